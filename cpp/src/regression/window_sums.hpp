// Passes over a band that keep its windows apart, for weights that go by window.
#pragma once

#include <Eigen/Core>
#include <vector>

#include "mtsift/band.hpp"
#include "regression/sandwich.hpp"

namespace mtsift {

// A value for each window of a band, with the pieces end to end.
using WindowValues = std::vector<float>;

// One where the band keeps a window, and zero elsewhere.
WindowValues kept_windows(const BandData& band);

struct Powers {
  WindowValues by_window;      // the mean over the bins
  std::vector<double> by_bin;  // the weighted mean over the windows, with the pieces end to end
};

// The summed power of each group of rows. Group i has its windows weighted by weights[i].
std::vector<Powers> group_powers(const BandData& band, const std::vector<Mix>& groups,
                                 const std::vector<const WindowValues*>& weights,
                                 const Workers& workers);

// For each output, by block, the sums of weight * x * conj(reference). Here x is that output and
// then the `shared` rows, whose last two are the references. A column is a block, and holds the
// products row by row.
std::vector<Eigen::MatrixXcd> block_products(const BandData& band, const Blocks& blocks,
                                             const Mix& outputs, const Mix& shared,
                                             const std::vector<const WindowValues*>& weights,
                                             const Workers& workers);

}  // namespace mtsift
