#include "mtsift/separation.hpp"

#include <algorithm>
#include <cmath>

#include "estimators/half_space.hpp"
#include "estimators/separation_tensor.hpp"
#include "mtsift/error.hpp"
#include "support/linalg.hpp"

namespace mtsift {
namespace {

using Eigen::MatrixXcd;

// Eigenvalues of A^H A under this share of the largest are the rounding error of float64.
constexpr double kPseudoInverseFloor = 1e-15;
// The references swap if the second leaves under this share of the first's residual, or has over
// this multiple of its coherence with the local field. Both are empirical.
constexpr double kSwapResidualRatio = 0.9;
constexpr double kSwapCoherenceRatio = 1.3;
// The default is rr-rr if the second has over this share of the first's coherence. Empirical.
constexpr double kSecondReferenceCoherenceRatio = 0.6;
// The natural field counts as at least this share of the local power: a floor for a divisor.
constexpr double kLeastNaturalShare = 1e-9;
// A residual under 1e-5 of the field, here squared, is too near the rounding error of float32.
constexpr double kLeastResidualShare = 1e-10;
// Under rr-rr, an axis is separated if most of its residual is local noise.
constexpr double kLeastLocalShare = 0.5;
// Noise along an axis is resolved if its coefficient exceeds three standard errors, here squared.
constexpr double kResolvedVariances = 9;

MatrixXcd pseudo_inverse(const MatrixXcd& matrix) {
  const MatrixXcd directions = components(product(matrix.adjoint(), matrix), kPseudoInverseFloor);
  return product(product(directions.adjoint(), directions), matrix.adjoint());
}

// The robust crosspower of a sample of a band, from which that of any two mixes follows.
struct ChannelCrosspower {
  MatrixXcd power;  // by channel

  MatrixXcd between(const Mix& a, const Mix& b) const {
    return product(product(a, power), b.adjoint());
  }
  // The part of `output` that goes with `input`.
  Mix predicted(const Mix& output, const Mix& input, const Mix& reference) const {
    return product(product(between(output, reference), pseudo_inverse(between(input, reference))),
                   input);
  }
  double residual_power(const Mix& output, const Mix& input) const {
    const Mix residual = output - predicted(output, input, input);
    return between(residual, residual).trace().real();
  }
  Eigen::Vector2d coherence(const Mix& output, const Mix& input) const {
    const Mix part = predicted(output, input, input);
    return between(part, part)
        .diagonal()
        .real()
        .cwiseQuotient(between(output, output).diagonal().real())
        .cwiseMin(1);
  }
};

struct Plan {
  Mix outputs, local, first, second;
  SeparationMode mode;
  bool swapped = false;

  const Mix& tensor_reference() const { return mode == SeparationMode::ls_ls ? first : second; }
};

double median(std::vector<double> values) {
  std::erase_if(values, [](double value) { return !std::isfinite(value); });
  if (values.empty()) return 1;
  std::ranges::nth_element(values, values.begin() + std::ssize(values) / 2);
  return values[values.size() / 2];
}

// Picks the solution of eq. 24 with the smaller residual, and uses the second reference unless it
// knows much less of the local field than the first.
void choose_references(Plan& plan, const std::vector<ChannelCrosspower>& crosspowers,
                       bool may_swap) {
  if (plan.second.rows() == 0 && plan.mode == SeparationMode::automatic)
    plan.mode = SeparationMode::ls_ls;
  if (plan.mode == SeparationMode::ls_ls) return;
  std::vector<double> residuals, coherences;
  for (const ChannelCrosspower& crosspower : crosspowers) {
    residuals.push_back(crosspower.residual_power(plan.outputs, stack(plan.second, plan.local)) /
                        crosspower.residual_power(plan.outputs, stack(plan.first, plan.local)));
    coherences.push_back(crosspower.coherence(plan.local, plan.second).sum() /
                         crosspower.coherence(plan.local, plan.first).sum());
  }
  double coherence = median(coherences);
  if (may_swap && (median(residuals) < kSwapResidualRatio || coherence > kSwapCoherenceRatio)) {
    plan.swapped = true;
    plan.first.swap(plan.second);
    coherence = 1 / coherence;
  }
  if (plan.mode == SeparationMode::automatic)
    plan.mode =
        coherence > kSecondReferenceCoherenceRatio ? SeparationMode::rr_rr : SeparationMode::ls_ls;
}

// The local noise in B along its principal axes.
struct NoiseAxes {
  MatrixXcd axes, power;  // the power is of the local noise alone, as far as the mode can tell
  Eigen::Vector2d powers;
  std::array<bool, 2> separable{};

  NoiseAxes(const Plan& plan, const ChannelCrosspower& crosspower) {
    const Mix residual =
        plan.local - crosspower.predicted(plan.local, plan.first, plan.tensor_reference());
    const auto [totals, vectors] = eigenpairs(crosspower.between(residual, residual));
    const MatrixXcd shared = crosspower.between(residual, plan.local);
    const MatrixXcd field = crosspower.between(plan.local, plan.local);
    axes = vectors;
    power = 0.5 * (shared + shared.adjoint());
    const Eigen::Vector2d local = transformed(axes.adjoint(), power).diagonal().real();
    powers = local.cwiseMax(0) / std::max(0.5 * (field - power).trace().real(),
                                          kLeastNaturalShare * field.trace().real());
    for (int axis = 0; axis < 2; ++axis) {
      // An axis whose residual is mostly the remote's noise would only bring that noise into Z.
      separable[axis] =
          totals[axis] > kLeastResidualShare * field.trace().real() &&
          (plan.mode != SeparationMode::rr_rr || local[axis] > kLeastLocalShare * totals[axis]);
    }
  }
};

// Fixed weights like those that the first stage had, so that both stages hear the same noise.
std::vector<Screen> screens_for(const BandData& band, const Plan& plan,
                                const ChannelCrosspower& crosspower, const Mix& noise,
                                Weights weights, double leverage_limit) {
  std::vector<Screen> screens;
  if (weights == Weights::none) return screens;
  // With a second reference they must not depend on the first, whose noise is in the residual.
  const bool by_second = plan.mode == SeparationMode::rr_rr;
  screens.push_back(make_screen(
      band,
      by_second ? plan.local - crosspower.predicted(plan.local, plan.second, plan.first) : noise,
      weights == Weights::huber ? Screen::Kind::huber : Screen::Kind::bisquare));
  if (weights == Weights::bounded) {
    screens.push_back(
        make_screen(band, by_second ? plan.second : plan.first, Screen::Kind::leverage));
    screens.back().limit = leverage_limit;
  }
  return screens;
}

// The fit for some linear combinations of the coefficients.
Fit combined(const Fit& fit, const MatrixXcd& combinations) {
  const MatrixXcd each = MatrixXcd::Identity(fit.coefficients.rows(), fit.coefficients.rows());
  return {product(fit.coefficients, combinations),
          product(kronecker(each, combinations.transpose()), fit.influence), fit.outputs};
}

void describe_noise(const Plan& plan, const ChannelCrosspower& crosspower, const NoiseAxes& noise,
                    const Fit& fit, const std::vector<int>& rows, SeparatedBand& result) {
  result.axes = noise.axes;
  result.axis_powers = noise.powers;
  result.shares.setConstant(std::nan(""));
  const MatrixXcd natural = crosspower.between(plan.local, plan.local) - noise.power;
  const Eigen::VectorXd totals = crosspower.between(plan.outputs, plan.outputs).diagonal().real();
  for (Eigen::Index i = 0; i < std::ssize(rows); ++i) {
    if (fit.outputs[i].status > Status::not_converged) continue;
    Eigen::Array3d parts(transformed(result.signal.response.row(rows[i]), natural)(0).real(),
                         transformed(result.noise.response.row(rows[i]), noise.power)(0).real(), 0);
    parts = parts.max(0.0);
    parts[2] = std::max(0.0, totals[i] - parts.sum());
    result.shares.row(rows[i]) = parts / parts.sum();
    for (int axis = 0; axis < 2; ++axis) {
      const double variance = fit.influence.row(4 * i + 2 + axis).squaredNorm();
      result.resolved[axis] |=
          std::norm(fit.coefficients(i, 2 + axis)) > kResolvedVariances * variance;
    }
  }
}

// Eq. 18, with the noise in its principal axes. Along an axis that is not separated, the local
// field stays whole, which is plain remote reference.
SeparatedBand second_stage(const BandData& band, const Plan& plan,
                           const ChannelCrosspower& crosspower, const SeparationTensor& tensor,
                           const std::vector<int>& rows, const RobustOptions& options,
                           const Workers& workers) {
  const NoiseAxes noise(plan, crosspower);
  MatrixXcd along = noise.axes.adjoint();
  for (int axis = 0; axis < 2; ++axis) {
    if (!noise.separable[axis]) along.row(axis).setZero();
  }
  const MatrixXcd projection = product(along.adjoint(), along);
  const Mix residual = plan.local - product(tensor.value, plan.first);
  const Regression regression{
      plan.outputs, stack(plan.local - product(projection, residual), product(along, residual)),
      plan.mode == SeparationMode::rr_rr ? stack(plan.second, product(along, plan.local)) : Mix(),
      screens_for(band, plan, crosspower, residual, options.weights, tensor.leverage_limit)};
  Fit fit = regress(band, regression, options, workers);
  for (Fit::Output& output : fit.outputs) {
    if (!tensor.converged) output.status = std::max(output.status, Status::not_converged);
  }

  Fit signal = combined(fit, MatrixXcd::Identity(4, 2));
  const Fit correlated = combined(fit, stack(MatrixXcd::Zero(2, 2), along));
  SeparatedBand result;
  result.noise = make_estimate(band, correlated, rows);
  result.textbook_covariance = make_estimate(band, signal, rows).covariance;

  // An error dT in the tensor reaches Z as (Z_cn - Z) dT T^-1.
  const MatrixXcd sensitivity = product(correlated.coefficients - signal.coefficients, projection);
  const MatrixXcd carried = product(kronecker(sensitivity.array().isFinite().select(sensitivity, 0),
                                              pseudo_inverse(tensor.value).transpose()),
                                    tensor.influence);
  const Eigen::Index blocks = carried.cols() - 4;
  signal.influence.conservativeResizeLike(
      MatrixXcd::Zero(carried.rows(), signal.influence.cols() + 4));
  signal.influence.leftCols(blocks) += carried.leftCols(blocks);
  signal.influence.rightCols(4) = carried.rightCols(4);
  result.signal = make_estimate(band, signal, rows);
  result.signal.reference_coherence = crosspower.coherence(plan.local, plan.first);

  result.separation = tensor.value;
  result.unsmoothed = tensor.unsmoothed;
  result.separation_covariance = product(tensor.influence, tensor.influence.adjoint());
  describe_noise(plan, crosspower, noise, fit, rows, result);
  return result;
}

}  // namespace

Separation signal_noise_separation(const std::vector<BandData>& bands, const Roles& roles,
                                   const SeparationOptions& options, const RobustOptions& robust,
                                   const Workers& workers) {
  const bool needs_two =
      options.mode == SeparationMode::rr_ls || options.mode == SeparationMode::rr_rr;
  require(!roles.references.empty() && !bands.empty(),
          "signal-noise separation needs a remote and some bands");
  require(!needs_two || roles.references.size() > 1,
          "the modes rr-ls and rr-rr need a second reference");
  const int channels = bands[0].channels;
  const std::vector<int> rows = roles.outputs().first;
  Plan plan{pick(roles.outputs().second, channels), pick({roles.bx, roles.by}, channels),
            pick(roles.references[0], channels),
            roles.references.size() > 1 ? pick(roles.references[1], channels) : Mix(),
            options.mode};

  const Mix all = stack(stack(plan.outputs, plan.local), stack(plan.first, plan.second));
  const auto crosspowers = map_bands(bands, workers, [&](const BandData& band) {
    return ChannelCrosspower{transformed(all.adjoint(), robust_crosspower(band, all))};
  });
  choose_references(plan, crosspowers, options.may_swap);

  std::vector<SeparationTensor> tensors(bands.size());
  for_each_band(bands, workers, [&](std::size_t i) {
    const Regression regression{
        plan.local, plan.first, plan.mode == SeparationMode::ls_ls ? Mix() : plan.second, {}};
    tensors[i] =
        fit_tensor(bands[i], regression, NoiseAxes(plan, crosspowers[i]).axes, robust, workers);
  });
  if (options.smooth) smooth_tensors(bands, tensors, workers);

  Separation result{plan.mode, plan.swapped, std::vector<SeparatedBand>(bands.size())};
  for_each_band(bands, workers, [&](std::size_t i) {
    if (!tensors[i].found) {
      const Fit none{
          {}, {}, std::vector<Fit::Output>(rows.size(), {Status::collinear, 0, 0, 0, 1, {}, {}})};
      result.bands[i].signal = make_estimate(bands[i], none, rows);
      result.bands[i].noise = result.bands[i].signal;
      return;
    }
    // Band by band, the bins are scaled as for remote reference, which LS-LS then equals. To cancel
    // strong noise, whose impedance is flat, they must be left alone.
    const BandData band =
        bands[i].sloped(roles.electric(), options.smooth ? 0 : kHalfSpaceExponent);
    result.bands[i] = second_stage(band, plan, crosspowers[i], tensors[i], rows, robust, workers);
  });
  return result;
}

}  // namespace mtsift
