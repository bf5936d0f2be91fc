// The design matrix of a regression: the whitened rows that the kernels work on.
#pragma once

#include <vector>

#include "bands/tiles.hpp"
#include "mtsift/irls.hpp"

namespace mtsift {

// The rows are the inputs, the references, the screens, then the outputs.
struct Design {
  struct RowScreen {
    int first_row, rows;
    Screen::Kind kind;
    double limit = 1;
  };

  Mix rows;
  int inputs, reference_row = 0;
  Eigen::Index absent = 0;  // inputs that are left out on purpose
  Whitening input_whitening;
  std::vector<RowScreen> screens{};

  Design(const Sample& sample, const Regression& regression, Weights weights);

  bool has_references() const { return reference_row != 0; }
  // Returns the first of the new rows.
  int append(const Mix& more);
  // Multiplies the weights by those of each screen, and leaves the last one's powers in `powers`.
  void screen(simd::Tiles tiles, float* weights, float* powers) const;
};

}  // namespace mtsift
