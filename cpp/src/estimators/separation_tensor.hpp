// The first stage of signal-noise separation: local B from the remote's, band by band and smooth.
#pragma once

#include <Eigen/Core>
#include <vector>

#include "mtsift/irls.hpp"

namespace mtsift {

// The symmetric square root of a covariance, in which negative eigenvalues count as zero.
Eigen::MatrixXcd hermitian_root(const Eigen::MatrixXcd& covariance);

struct SeparationTensor {
  bool found = false, converged = true;
  Eigen::MatrixXcd value, unsmoothed;
  // As in Fit. The columns are the band's blocks, and four more for the other bands' share.
  Eigen::MatrixXcd influence;
  double leverage_limit = 1;
};

// Regresses along the noise's principal axes: weights that differed between bx and by would leak
// the major axis's noise into the minor.
SeparationTensor fit_tensor(const BandData& band, const Regression& regression,
                            const Eigen::MatrixXcd& axes, const RobustOptions& options,
                            const Workers& workers);

// Draws each band's tensor towards the smooth curve through all, as far as its own data allow.
// Returns whether there were enough bands for that.
bool smooth_tensors(const std::vector<BandData>& bands, std::vector<SeparationTensor>& tensors,
                    const Workers& workers);

}  // namespace mtsift
