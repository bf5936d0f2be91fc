// Impedance and tipper in one band, from one station or with remote references.
#pragma once

#include <Eigen/Core>
#include <array>
#include <vector>

#include "mtsift/irls.hpp"

namespace mtsift {

// Where the fields are among the channels of Spectra; -1 for those that were not recorded.
struct Roles {
  int ex = -1, ey = -1, bz = -1, bx = -1, by = -1;
  std::vector<std::vector<int>> references;  // a pair of channels for each remote
  std::vector<int> others;                   // further channels of the array, for multi_station

  std::vector<int> electric() const;
  // Where ex, ey and bz are present, their rows in a response (0 to 2) and their channels.
  std::pair<std::vector<int>, std::vector<int>> outputs() const;
  // Both inputs, an output, and any one reference or all of them.
  Needs needs(bool all_references = false) const;
  // The channels whose spectrum sets the weight of each bin in the estimate.
  std::vector<int> equalised() const;
};

using Response = Eigen::Matrix<std::complex<double>, 3, 2>;    // ex, ey and bz from bx and by
using Covariance = Eigen::Matrix<std::complex<double>, 6, 6>;  // of a Response, row by row

struct Estimate {
  double period = 0;
  Response response;      // NaN in rows without data
  Covariance covariance;  // zero in those rows
  std::array<Fit::Output, 3> outputs;
  Eigen::Vector2d reference_coherence = Eigen::Vector2d::Zero();  // of bx and by, squared
  // From multi_station: the coherent sources, and the eigenvalues in units of the noise.
  int sources = 0;
  Eigen::VectorXd eigenvalues;
};

// Gamble et al. (1979); single site if there are no references. Several references are combined
// into the pair that best predicts the local field.
Estimate remote_reference(const BandData& band, const Roles& roles, const RobustOptions& options,
                          const Workers& workers);

// B regressed on E, and inverted: unbiased by noise in B (Neska et al. 2013, section 5).
Estimate admittance(const BandData& band, const Roles& roles, const RobustOptions& options,
                    const Workers& workers);

// Egbert's (1997) errors-in-variables estimate, from the two leading principal components of all
// channels in units of their own noise. Where more than two sources are coherent, the components
// would mix them, and the references alone define the field.
Estimate multi_station(const BandData& band, const Roles& roles, const RobustOptions& options,
                       const Workers& workers);

// The nearest covariance of the form N (x) S, among outputs and among two inputs: the one that
// EMTF's files hold.
Eigen::MatrixXcd separable_covariance(const Eigen::MatrixXcd& covariance);

// An Estimate from coefficients and their influence, whose rows belong at `rows` of the response.
Estimate make_estimate(const BandData& band, const Fit& fit, const std::vector<int>& rows);

}  // namespace mtsift
