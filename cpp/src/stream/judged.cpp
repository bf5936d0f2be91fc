#include "stream/judged.hpp"

#include <algorithm>

#include "api/fit.hpp"
#include "support/linalg.hpp"
#include "verdicts/bias.hpp"
#include "verdicts/judge.hpp"
#include "verdicts/thresholds.hpp"

namespace mtsift {
namespace {

// Re-rotation leaves the fluxgate's offsets, the tiltmeter's noise and the E that the motion
// induces, all of which follow the tilt. One projection of E and B takes them out, and keeps E = Z
// B.
void cancel_tilt(BandData& band, const StreamLayout& layout) {
  std::vector<int> fields{layout.roles.bx, layout.roles.by};
  for (const int output : layout.roles.outputs().second) {
    if (2 * band.narrowed({{{output}}}).windows() >= band.windows()) fields.push_back(output);
  }
  const Mix local = pick(fields, band.channels),
            tilt = pick(layout.calibration.may_rest, band.channels);
  const BandData whole = band.narrowed({{fields}});
  if (whole.independent_count() < limit::kLeastCount) return;
  const Eigen::MatrixXcd power = robust_crosspower(whole, stack(local, tilt));
  const Eigen::MatrixXcd whitening = components(power.bottomRightCorner(2, 2));
  const Eigen::MatrixXcd response =
      product(power.topRightCorner(local.rows(), 2), product(whitening.adjoint(), whitening));
  if (!response.allFinite()) return;
  band.cleaning = Mix::Identity(band.channels, band.channels) -
                  product(product(local.adjoint(), response), tilt);
}

// The periods at which this remote's B shows a source near the station.
std::vector<double> shared_periods(const std::vector<BandData>& bands, const Roles& roles,
                                   const std::vector<int>& remote) {
  const std::vector<int> channels{roles.bx, roles.by, remote[0], remote[1]};
  std::vector<double> periods;
  for (const BandData& band : bands) {
    const BandData own = band.narrowed({{channels}});
    const double count = own.independent_count();
    if (count > limit::kLeastCount &&
        sees_local_source(robust_crosspower(own, pick(channels, own.channels)), count))
      periods.push_back(1 / own.frequency);
  }
  return periods;
}

}  // namespace

std::vector<JudgedEstimate> judged_estimates(const Spectra& spectra, const StreamLayout& layout,
                                             const StreamOptions& options, double since,
                                             const Workers& workers) {
  const auto gather_in = [&](const std::vector<Band>& edges, GatherOptions gathering) {
    if (options.horizon > 0) gathering.excluded = {{-HUGE_VAL, since}};
    auto bands = gather_bands(spectra, edges, gathering, workers);
    if (layout.has_tilt())
      for_each_band(bands, workers, [&](std::size_t i) { cancel_tilt(bands[i], layout); });
    return bands;
  };
  const auto edges = options.bands.empty() ? default_bands(spectra.segments()) : options.bands;
  Roles roles = layout.roles;
  FittedBands fitted =
      fit_bands([&](const GatherOptions& gathering) { return gather_in(edges, gathering); }, roles,
                layout.magnetic_references, {options.method, options.robust}, workers);
  if (fitted.estimates.empty()) return {};
  std::vector<Doubts> doubts = judge(fitted.estimates, roles, fitted.evidence);

  roles.references.resize(std::min(roles.references.size(), layout.magnetic_references));
  const auto broad = gather_in(default_bands(spectra.segments(), kBiasBandsPerDecade),
                               {roles.needs(), roles.equalised()});
  const Eigen::ArrayXd periods = periods_of(fitted.estimates);
  const auto [biases, is_biased] = disagreement_of(broad, roles, workers).at(periods);
  for (int row = 0; row < 3; ++row)
    add_doubt(doubts, kPartsDisagree, is_biased.col(row), row, row + 1);
  for (const auto& remote : roles.references)
    add_doubt(doubts, kSharedNoise,
              near_shared_source(periods, shared_periods(broad, roles, remote)));

  std::vector<JudgedEstimate> judged;
  for (Eigen::Index i = 0; i < periods.size(); ++i) {
    Estimate& estimate = fitted.estimates[i];
    auto added = disagreement_variances(estimate.response, biases.row(i));
    if (roles.references.empty() && !fitted.evidence.empty())
      added += bias_variances(estimate.response, bias_with_no_remote(estimate));
    estimate.covariance.diagonal().real() += added.matrix();
    judged.push_back({std::move(estimate), doubts[i]});
  }
  return judged;
}

}  // namespace mtsift
