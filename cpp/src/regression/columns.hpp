// Robust regression on a caller's own observations.
#pragma once

#include <span>
#include <vector>

#include "mtsift/irls.hpp"

namespace mtsift {

struct ColumnFit {
  Fit fit;
  std::vector<int> blocks;  // by column, its block in the fit; -1 if it was left out
};

// The rows are the outputs, the inputs, and any references, of which more than the inputs are
// combined. Columns that are not finite are left out. Errors may go together among columns of one
// label, or without labels among neighbours. It throws if the coefficients are not determined.
ColumnFit regress_columns(const Eigen::MatrixXcf& values, int outputs, int inputs,
                          std::span<const std::int32_t> labels, const RobustOptions& options,
                          const Workers& workers);

}  // namespace mtsift
