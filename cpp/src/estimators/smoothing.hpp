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

// Gaussian-process regression over log period, averaged by marginal likelihood over smoothness,
// size and a local feature. The values should be of order one, and the curves vary about alike.
Curves smooth_curves(const std::vector<const BandData*>& bands, const Curves& estimates,
                     const Workers& workers);

}  // namespace mtsift
