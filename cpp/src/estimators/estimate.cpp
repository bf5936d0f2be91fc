#include "mtsift/estimate.hpp"

#include <Eigen/LU>
#include <algorithm>
#include <limits>

#include "estimators/half_space.hpp"
#include "estimators/references.hpp"
#include "support/linalg.hpp"

namespace mtsift {
namespace {

// With this many blocks, an output's own covariance and the pooled one count alike. Empirical.
constexpr double kPoolingBlocks = 6;
// A variance from n blocks is off by more than this over the root of n only by rare chance.
constexpr double kChanceErrors = 4;

}  // namespace

std::vector<int> Roles::electric() const {
  std::vector<int> present;
  for (const int channel : {ex, ey}) {
    if (channel >= 0) present.push_back(channel);
  }
  return present;
}

std::pair<std::vector<int>, std::vector<int>> Roles::outputs() const {
  std::vector<int> rows, channels;
  for (int row = 0; const int channel : {ex, ey, bz}) {
    if (channel >= 0) {
      rows.push_back(row);
      channels.push_back(channel);
    }
    ++row;
  }
  return {rows, channels};
}

Needs Roles::needs(bool all_references) const {
  Needs needs{{{bx, by}}, {}};
  const std::vector<int> leading = electric().empty() ? outputs().second : electric();
  for (const int channel : leading) needs.back().push_back({channel});
  if (all_references) {
    for (const auto& pair : references) needs.push_back({pair});
  } else if (!references.empty()) {
    needs.push_back(references);
  }
  return needs;
}

std::vector<int> Roles::equalised() const {
  std::vector<int> channels{bx, by};
  if (!references.empty())
    channels.insert(channels.end(), references[0].begin(), references[0].end());
  return channels;
}

Eigen::MatrixXcd separable_covariance(const Eigen::MatrixXcd& covariance) {
  const Eigen::Index outputs = covariance.rows() / 2;
  const auto block = [&](Eigen::Index i, Eigen::Index k) {
    return covariance.block<2, 2>(2 * i, 2 * k);
  };
  Eigen::Matrix2cd among_inputs = Eigen::Matrix2cd::Identity();
  Eigen::Matrix2cd inverse = among_inputs;
  const auto among_outputs = [&](Eigen::Index i, Eigen::Index k) {
    return (inverse * block(i, k)).trace() / 2.0;
  };
  for (int iteration = 0; iteration < 4; ++iteration) {
    among_inputs.setZero();
    for (Eigen::Index i = 0; i < outputs; ++i) {
      if (const double size = among_outputs(i, i).real(); size > 0)
        among_inputs += block(i, i) / size;
    }
    const double trace = among_inputs.trace().real();
    if (!(trace > 0)) return covariance;
    among_inputs += 1e-14 * trace * Eigen::Matrix2cd::Identity();
    inverse = among_inputs.inverse();
  }
  Eigen::MatrixXcd separable(covariance.rows(), covariance.cols());
  for (Eigen::Index i = 0; i < outputs; ++i) {
    for (Eigen::Index k = 0; k < outputs; ++k)
      separable.block<2, 2>(2 * i, 2 * k) = among_outputs(i, k) * among_inputs;
  }
  return separable;
}

Estimate make_estimate(const BandData& band, const Fit& fit, const std::vector<int>& rows) {
  constexpr double kNan = std::numeric_limits<double>::quiet_NaN();
  Estimate estimate;
  estimate.period = 1 / band.frequency;
  estimate.response.setConstant({kNan, kNan});
  Eigen::MatrixXcd influence = Eigen::MatrixXcd::Zero(6, fit.influence.cols());
  for (Eigen::Index i = 0; i < std::ssize(rows); ++i) {
    estimate.outputs[rows[i]] = fit.outputs[i];
    if (fit.outputs[i].status > Status::not_converged) continue;
    estimate.response.row(rows[i]) = fit.coefficients.row(i);
    influence.middleRows<2>(2 * rows[i]) = fit.influence.middleRows<2>(2 * i);
  }
  // From few blocks a covariance is noisy, and the separable form pools the outputs' evidence.
  const Eigen::MatrixXcd own = product(influence, influence.adjoint());
  const double blocks =
      std::min(static_cast<double>(influence.cols()),
               static_cast<double>(band.windows()) / band.overlap_factor(band.pieces[0]));
  const double pooled = kPoolingBlocks / (kPoolingBlocks + blocks);
  estimate.covariance = (1 - pooled) * own + pooled * separable_covariance(own);
  return estimate;
}

Estimate remote_reference(const BandData& band, const Roles& roles, const RobustOptions& options,
                          const Workers& workers) {
  const auto [rows, outputs] = roles.outputs();
  const Mix inputs = pick({roles.bx, roles.by}, band.channels);
  References references{{}, Eigen::Vector2d::Zero()};
  if (!roles.references.empty()) references = combine_references(band, inputs, roles.references);
  const Fit fit =
      regress(band.sloped(roles.electric(), kHalfSpaceExponent),
              {pick(outputs, band.channels), inputs, references.rows, {}}, options, workers);
  Estimate estimate = make_estimate(band, fit, rows);
  estimate.reference_coherence = references.coherence;
  if (options.weights == Weights::none) {
    // Plain least squares keeps its textbook form, which EMTF's files hold exactly, unless the
    // outputs' errors differ from that by more than chance.
    const Eigen::MatrixXcd separable = separable_covariance(estimate.covariance);
    const Eigen::ArrayXd own = estimate.covariance.diagonal().real();
    const Eigen::ArrayXd apart = (separable.diagonal().real().array() - own).abs();
    const double chance = kChanceErrors / std::sqrt(static_cast<double>(fit.influence.cols()));
    if ((apart <= chance * own).all()) estimate.covariance = separable;
  }
  return estimate;
}

}  // namespace mtsift
