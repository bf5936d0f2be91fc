// Smooth curves through complex estimates by band, with the smoothness chosen from the data.
#pragma once

#include <Eigen/Core>

#include "mtsift/band.hpp"

namespace mtsift {

// A row for each band, a column for each curve.
struct Curves {
  Eigen::MatrixXcd values;
  Eigen::MatrixXd variances;
};

// Gaussian-process regression over log period, averaged over smoothness and size by marginal
// likelihood. The curves share those. Their values should be of order one.
Curves smooth_curves(const std::vector<const BandData*>& bands, const Curves& estimates,
                     const Workers& workers);

}  // namespace mtsift
