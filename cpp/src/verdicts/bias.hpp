// Tests for bias that do not trust the remote.
#pragma once

#include <vector>

#include "mtsift/estimate.hpp"
#include "verdicts/sounding.hpp"

namespace mtsift {

// The tests take so many bands a decade.
inline constexpr double kBiasBandsPerDecade = 4;

// The earth gives one Z in all parts of a record. Noise that the remote shares, pulsations and a
// changing instrument mostly do not. By band and output, this has how far two halves of the windows
// differ beyond chance, as a share of the response.
struct Disagreement {
  Eigen::ArrayXd periods;
  Eigen::ArrayX3d in_time;  // early and late, or the first and the last quarter
  Eigen::ArrayX3d in_kind;  // strong and weak fields, their polarisations, quiet and noisy windows
  bool is_referenced = false;

  // At these periods and by output: the share of the response that may be bias, and whether that
  // or its neighbours' is too much.
  std::pair<Eigen::ArrayX3d, Eigen::Array<bool, Eigen::Dynamic, 3>> at(
      const Eigen::ArrayXd& wanted) const;
};

// In those bands that have enough windows with all the channels.
Disagreement disagreement_of(const std::vector<BandData>& bands, const Roles& roles,
                             const Workers& workers);

// What those shares add to the six variances. A tipper's is plain, and no share.
Eigen::Array<double, 6, 1> disagreement_variances(Response response, const Eigen::Array3d& shares);

// From the crosspower of the local and a remote B, and its band's independent count: B is noisy,
// and what it shares with the remote is stronger here in one direction.
bool sees_local_source(const Eigen::MatrixXcd& power, double count);

// The bands that a source may bias, if a remote sees it at those periods.
Flags near_shared_source(const Eigen::ArrayXd& periods, const std::vector<double>& seen_at);

}  // namespace mtsift
