// Signal-noise separation (Larsen et al. 1996, in the forms of Oettinger et al. 2001).
#pragma once

#include <Eigen/Core>
#include <array>
#include <vector>

#include "mtsift/estimate.hpp"

namespace mtsift {

// How the separation tensor and then the impedance are found: by least squares, or with the
// second reference (Oettinger's Table 1).
enum class SeparationMode { automatic, ls_ls, rr_ls, rr_rr };

struct SeparationOptions {
  SeparationMode mode = SeparationMode::automatic;
  bool smooth = true;    // the separation tensor, over period
  bool may_swap = true;  // the two references, if the second is clearly the quieter (eq. 24)
};

struct SeparatedBand {
  Estimate signal;                          // with the separation tensor's error carried through
  Estimate noise;                           // zero along axes that were not separated
  Eigen::Matrix2cd separation, unsmoothed;  // local B from the reference's (eq. 16)
  Eigen::Matrix4cd separation_covariance;
  Covariance textbook_covariance;  // of the signal's response, were that tensor exact
  Eigen::Matrix3d shares;          // of each output's power: signal, correlated noise, neither
  Eigen::Matrix2cd axes;           // columns: the principal axes of the noise in B, major first
  Eigen::Vector2d axis_powers;     // in units of the natural field's
  std::array<bool, 2> resolved{};  // whether noise along each axis shows in the outputs
};

struct Separation {
  SeparationMode mode;
  bool swapped;
  std::vector<SeparatedBand> bands;
};

// Uses the first of the roles' references, and the second if the mode calls for it.
Separation signal_noise_separation(const std::vector<BandData>& bands, const Roles& roles,
                                   const SeparationOptions& options, const RobustOptions& robust,
                                   const Workers& workers);

}  // namespace mtsift
