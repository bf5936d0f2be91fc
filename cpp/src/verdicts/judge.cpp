#include "verdicts/judge.hpp"

#include <algorithm>
#include <cmath>

#include "mtsift/error.hpp"
#include "verdicts/thresholds.hpp"

namespace mtsift {
namespace {

using Eigen::ArrayXd;
using Eigen::Index;

// Of a band's weighted coefficients, about this share is independent under the default windows.
constexpr double kIndependentShare = 0.4;
// A peak of power this high explains a jump in Z. Pulsations and Schumann resonances stand less
// far above their neighbours than the next.
constexpr double kPeak = 3;
constexpr double kStrongPeak = 30;

// What the tests need of each band. The coherence and the noise are of its leading rows.
struct Summary {
  ArrayXd periods;
  Eigen::ArrayX3d errors;  // as a share of each row of Z, and plain for the tipper
  ArrayXd coherence, noise, count, remote_coherence;

  Summary(const std::vector<Estimate>& estimates, const Roles& roles)
      : periods(periods_of(estimates)), errors(periods.size(), 3) {
    coherence = remote_coherence = ArrayXd::Ones(periods.size());
    noise = count = ArrayXd::Zero(periods.size());
    for (Index i = 0; i < periods.size(); ++i) {
      const Estimate& own = estimates[i];
      for (int row = 0; row < 3; ++row) {
        const double variance = own.covariance.diagonal().segment<2>(2 * row).real().sum();
        errors(i, row) = std::sqrt(variance) / (row < 2 ? own.response.row(row).norm() : 1);
        const Fit::Output& output = own.outputs[row];
        if ((row == 2) != roles.electric().empty()) continue;
        if (output.count != 0) coherence[i] = std::min(coherence[i], output.coherence);
        noise[i] = std::max(noise[i], output.scale * output.scale);
        count[i] = std::max(count[i], output.count);
      }
      if (!roles.references.empty()) remote_coherence[i] = own.reference_coherence.minCoeff();
    }
  }
};

ArrayXd column_of(const std::vector<AdaptiveBand>& evidence, double AdaptiveBand::* member) {
  ArrayXd values(evidence.size());
  for (Index i = 0; i < values.size(); ++i) values[i] = evidence[i].*member;
  return values;
}

void doubt_precision(const std::vector<Estimate>& estimates, const Summary& bands, bool is_alone,
                     std::vector<Doubts>& doubts) {
  for (Index i = 0; i < bands.periods.size(); ++i) {
    Eigen::Array3d bias = Eigen::Array3d::Zero();
    if (is_alone) bias = bias_with_no_remote(estimates[i]);
    bias[2] *= estimates[i].response.row(2).norm();
    for (int row = 0; row < 3; ++row) {
      const double error = bands.errors(i, row);
      if (!(error <= limit::kLargestError)) doubts[i][row] |= kLargeErrors;
      if (std::hypot(error, bias[row]) > limit::kLargestError)
        doubts[i][row] |= bias[row] > error ? kLowCoherence : kLargeErrors;
      if (estimates[i].outputs[row].status == Status::not_converged)
        doubts[i][row] |= kNotConverged;
    }
  }
}

// A B that the references hardly give draws Z towards the single-site estimate.
Flags has_weak_references(const Summary& bands, const std::vector<AdaptiveBand>& evidence) {
  if (!evidence.empty())
    return !(column_of(evidence, &AdaptiveBand::field_error) <= limit::kTellingError);
  const ArrayXd& coherence = bands.remote_coherence;
  if (!(coherence != 0).any()) return Flags::Zero(coherence.size());
  const double squared = limit::kTellingError * limit::kTellingError;
  return 1 - coherence > squared * kIndependentShare * bands.count * coherence;
}

// The curves of each row of Z, and last that of the whole.
std::vector<Sounding> curves_of(const std::vector<Estimate>& estimates, const Summary& bands,
                                const Flags& weak) {
  std::vector<Eigen::Matrix2d> variances;
  for (const Estimate& own : estimates)
    variances.emplace_back(own.covariance.diagonal().head<4>().real().reshaped(2, 2).transpose());
  std::vector<Sounding> curves;
  for (int curve = 0; curve < 3; ++curve) {
    Impedances z;
    Flags tested = Flags::Zero(weak.size());
    for (Index i = 0; i < weak.size(); ++i) {
      Eigen::Matrix2cd& own = z.emplace_back(estimates[i].response.topRows<2>());
      for (int row = 0; row < 2; ++row) {
        const double error = bands.errors(i, row);
        if (curve == 2 ? !(error < limit::kTellingError) : row != curve) {
          own.row(row).setConstant(NAN);
        } else {
          tested[i] |= error <= limit::kLargestError && !weak[i];
        }
      }
    }
    curves.emplace_back(bands.periods, std::move(z), variances, tested);
  }
  return curves;
}

void doubt_shape(const std::vector<Sounding>& curves, const Summary& bands,
                 std::vector<Doubts>& doubts) {
  const ArrayXd signal =
      bands.noise * bands.coherence / (1 - bands.coherence).max(1e-12) * bands.remote_coherence;
  const ArrayXd heights = peak_heights(bands.periods, signal);
  const std::array jumps{curves[0].jumps(), curves[1].jumps()};
  const auto strong = periods_where(bands.periods, heights > kStrongPeak);
  const Flags lines = within_reach(bands.periods, strong, limit::kBandReach) ||
                      ((jumps[0] || jumps[1]) && heights > kPeak);
  add_doubt(doubts, kLine, lines);
  const Flags impossible = curves[2].impossible();
  for (int row = 0; row < 2; ++row) {
    const Flags wrong = (impossible || curves[2].reflected(row) || jumps[row]) && !lines;
    add_doubt(doubts, kNoEarth, wrong, row, row + 1);
  }
}

// A thin conductive cover gives a real, constant Z too, but leaves B as the remote has it. With no
// remote, one row that shows a source counts against all outputs, since it is in B as well.
void doubt_source(const std::vector<Sounding>& curves, const Summary& bands, bool is_alone,
                  const std::vector<AdaptiveBand>& evidence, std::vector<Doubts>& doubts) {
  Flags near = curves[2].near_field();
  if (is_alone) near = near || curves[0].near_field() || curves[1].near_field();
  if (is_alone || curves[2].is_beyond_thin_cover()) {
    if (near.count() >= limit::kShowingBands)
      near = within_reach(bands.periods, periods_where(bands.periods, near), limit::kNoiseReach);
    return add_doubt(doubts, kNearField, near);
  }
  Flags noisy = bands.remote_coherence < 1 - limit::kTellingShare;
  if (!evidence.empty()) {
    // Where Z is the noise's own, E follows even the part of B that the remote does not explain.
    noisy = (noisy && bands.coherence > 1 - limit::kTellingShare) ||
            column_of(evidence, &AdaptiveBand::correlated_share) > limit::kTellingShare;
  }
  near = near && noisy;
  add_doubt(doubts, kNearField, near);
  // The noise has passed for signal there, so the remote sees it, at the other periods too.
  if (near.count() >= limit::kShowingBands) add_doubt(doubts, kSharedNoise, noisy && !near);
}

}  // namespace

std::vector<Doubts> judge(const std::vector<Estimate>& estimates, const Roles& roles,
                          const std::vector<AdaptiveBand>& evidence) {
  require(evidence.empty() || evidence.size() == estimates.size(), "each band needs its evidence");
  const Summary bands(estimates, roles);
  const bool is_alone = roles.references.empty();
  std::vector<Doubts> doubts(estimates.size());
  doubt_precision(estimates, bands, is_alone, doubts);
  const Flags weak =
      is_alone ? Flags::Zero(std::ssize(doubts)) : has_weak_references(bands, evidence);
  add_doubt(doubts, kWeakReferences, weak);
  // Half of a difference between the halves is the bias of their mean.
  add_doubt(doubts, kHalvesDisagree,
            column_of(evidence, &AdaptiveBand::halves_difference) > 2 * limit::kLargestBias);
  add_doubt(doubts, kReferencesDisagree,
            column_of(evidence, &AdaptiveBand::references_difference) > limit::kLargestBias);
  if (roles.electric().empty()) return doubts;
  const auto curves = curves_of(estimates, bands, weak);
  doubt_shape(curves, bands, doubts);
  doubt_source(curves, bands, is_alone, evidence, doubts);
  return doubts;
}

// Noise in bx or by shrinks that column in all rows, by anything up to its ratio to the signal.
// Each dipole bounds that ratio, since such noise would cost it coherence.
Eigen::Array3d bias_with_no_remote(const Estimate& estimate) {
  Eigen::Array<double, 3, 2> shares = estimate.response.array().abs2();
  shares.colwise() /= shares.rowwise().sum().eval();
  Eigen::Array22d bounds;
  for (int row = 0; row < 2; ++row)
    bounds.row(row) =
        (1 / std::clamp(estimate.outputs[row].coherence, 1e-3, 1.0) - 1) / shares.row(row);
  const auto least = [&](int column) { return std::fmin(bounds(0, column), bounds(1, column)); };
  Eigen::Array3d squares = Eigen::Array3d::Zero();
  for (int column = 0; column < 2; ++column) {
    // A lone dipole cannot bound the channel that it hardly sees.
    const double ratio =
        bounds.col(column).hasNaN() ? std::fmin(least(0), least(1)) : least(column);
    const Eigen::Array3d terms = shares.col(column) * ratio * ratio;
    squares += terms.isNaN().select(0, terms.min(1e300));
  }
  return (squares / 3).sqrt();
}

Eigen::Array<double, 6, 1> bias_variances(const Response& response, const Eigen::Array3d& shares) {
  Eigen::Array<double, 6, 1> variances;
  for (int row = 0; row < 3; ++row) {
    Eigen::Array2d powers = response.row(row).array().abs2();
    if (powers.hasNaN()) powers.setZero();
    variances.segment<2>(2 * row) = shares[row] * shares[row] * (powers + powers.mean()) / 2;
  }
  return variances;
}

ArrayXd periods_of(const std::vector<Estimate>& estimates) {
  ArrayXd periods(estimates.size());
  for (Index i = 0; i < periods.size(); ++i) periods[i] = estimates[i].period;
  return periods;
}

void add_doubt(std::vector<Doubts>& doubts, Doubt doubt, const Flags& bands, int first, int last) {
  for (Index i = 0; i < bands.size(); ++i) {
    for (int row = first; row < last && bands[i]; ++row) doubts[i][row] |= doubt;
  }
}

}  // namespace mtsift
