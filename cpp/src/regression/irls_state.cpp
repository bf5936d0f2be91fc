#include "regression/irls_state.hpp"

#include <Eigen/LU>
#include <algorithm>
#include <cmath>

#include "support/linalg.hpp"

namespace mtsift {
namespace {

// Residuals this far below the output are the rounding error of float32.
constexpr double kSmallestVariance = 1e-12;
// Within ten times that rounding error, a change of scale is only noise.
constexpr double kSmallestMeasurableVariance = 100 * kSmallestVariance;
// A relative step this small is under three epsilons of float32, in which the kernel works.
constexpr double kSmallestStep = 3e-7;
// Up to this condition number, sums with the seven digits of float32 leave an inverse two.
constexpr double kLargestCondition = 1e5;
// A singular value under 1e-6 of the largest, here squared, is the rounding error of float32.
constexpr double kSmallestSquaredSingularValue = 1e-12;
// The bisquare's slope can sum to zero or less, so it counts as at least this. Empirical.
constexpr double kLeastRelativeSlope = 0.4;
// The most by which the weights' feedback may lengthen a step. Empirical.
constexpr double kLongestStep = 1.5;
// A step that takes back more than this share of the last one is a swing. Empirical.
constexpr double kSwingShare = 0.5;
// The factors on the damping after a swing, and after any other step. Both are empirical.
constexpr double kDampingCut = 0.5;
constexpr double kDampingRecovery = 1.2;
// A slope across the bins counts as far as its power exceeds this many variances. Empirical.
constexpr double kSlopeSignificance = 2;

using Sums = Eigen::Array<double, sizeof(simd::RegressionSums) / sizeof(double), 1>;

Eigen::MatrixXcd normal_of(const simd::RegressionSums& sums, int inputs) {
  using Stored = Eigen::Matrix<std::complex<double>, 4, 4, Eigen::RowMajor>;
  return Eigen::Map<const Stored>(reinterpret_cast<const std::complex<double>*>(sums.normal))
      .topLeftCorner(inputs, inputs);
}

Eigen::VectorXcd score_of(const simd::RegressionSums& sums, int inputs) {
  return Eigen::Map<const Eigen::VectorXcd>(
      reinterpret_cast<const std::complex<double>*>(sums.score), inputs);
}

template <int kSize>
Eigen::MatrixXcd fixed_inverse(const simd::RegressionSums& sums, int* lost) {
  using Matrix = Eigen::Matrix<std::complex<double>, kSize, kSize>;
  const Matrix normal = normal_of(sums, kSize);
  if (lost) *lost = 0;
  const Matrix inverse = normal.inverse();
  if (inverse.allFinite() && inverse.norm() * normal.norm() < kLargestCondition) return inverse;

  const Eigen::MatrixXcd directions =
      components(product(normal.adjoint(), normal), kSmallestSquaredSingularValue);
  if (lost) *lost = static_cast<int>((directions.rowwise().squaredNorm().array() == 0).count());
  return product(product(directions.adjoint(), directions), normal.adjoint());
}

}  // namespace

Eigen::MatrixXcd inverse_normal(const simd::RegressionSums& sums, int inputs, int* lost) {
  return inputs == 2 ? fixed_inverse<2>(sums, lost) : fixed_inverse<4>(sums, lost);
}

double weight_feedback(const simd::RegressionSums& sums) {
  return sums.power > 0 ? sums.power / std::max(sums.slope, kLeastRelativeSlope * sums.power) : 1;
}

simd::RegressionSums total(const std::vector<BinSums>& bins) {
  simd::RegressionSums all{};
  for (const BinSums& bin : bins) {
    Eigen::Map<Sums>(reinterpret_cast<double*>(&all)) +=
        Eigen::Map<const Sums>(reinterpret_cast<const double*>(&bin.sums));
  }
  return all;
}

Eigen::VectorXcd centring(const std::vector<BinSums>& bins, int inputs, double variance) {
  const simd::RegressionSums all = total(bins);
  const Eigen::MatrixXcd solve = inverse_normal(all, inputs);
  double weight = 0, mean = 0, spread = 0;
  for (const auto& [offset, sums] : bins) {
    const double share = std::max(0.0, product(solve, normal_of(sums, inputs)).trace().real()) /
                         weight_feedback(sums);
    weight += share;
    mean += share * offset;
    spread += share * offset * offset;
  }
  mean /= weight;
  spread = spread / weight - mean * mean;
  // With most of the weight at one edge, this would be extrapolation.
  if (!(spread > mean * mean)) return Eigen::VectorXcd::Zero(inputs);
  Eigen::VectorXcd moment = Eigen::VectorXcd::Zero(inputs);
  for (const auto& [offset, sums] : bins) moment += (offset - mean) * score_of(sums, inputs);
  const Eigen::VectorXcd slope = product(solve, moment) / spread;
  const double clarity = std::max(
      0.0, 1 - kSlopeSignificance * variance / spread / std::max(kTiny, slope.squaredNorm()));
  return -mean * clarity * weight_feedback(all) * slope;
}

double bisquare_variance(const simd::RegressionSums& sums) {
  // E[w u] / E[w] for a unit exponential u.
  constexpr double c = simd::kBisquareLimit;
  constexpr double expected = (1 - 4 / c + 6 / (c * c)) / (1 - 2 / c + 2 / (c * c));
  return sums.weight > 0 ? sums.residual_power / sums.weight / expected : 1;
}

IrlsState::IrlsState(int inputs, int output_row, int input_row, int reference_row)
    : pass{inputs,  output_row, input_row, reference_row, {}, 1, simd::Shape::flat, nullptr,
           nullptr, nullptr,    {}},
      coefficients(Eigen::VectorXcd::Zero(inputs)),
      last_step(coefficients) {}

simd::RegressionPass IrlsState::next_pass(const float* prior) const {
  simd::RegressionPass next = pass;
  for (int k = 0; k < pass.inputs; ++k) {
    next.coefficients[2 * k] = static_cast<float>(coefficients[k].real());
    next.coefficients[2 * k + 1] = static_cast<float>(coefficients[k].imag());
  }
  next.inverse_variance = static_cast<float>(1 / variance);
  next.shape = shape;
  next.prior = prior;
  return next;
}

void IrlsState::begin(simd::Shape next_shape, double next_variance) {
  shape = next_shape;
  rescale(next_variance);
  last_step.setZero();
  damping = 1;
}

double IrlsState::rescale(double next_variance) {
  const double before = variance;
  variance = std::max(next_variance, kSmallestVariance);
  return variance < kSmallestMeasurableVariance ? 0 : std::abs(std::log(variance / before));
}

double IrlsState::step(const simd::RegressionSums& sums) {
  if (!(sums.weight > 0 && sums.power > 0)) return 0;
  const Eigen::VectorXcd score = score_of(sums, pass.inputs);
  const Eigen::VectorXcd change = product(inverse_normal(sums, pass.inputs), score) *
                                  std::min(kLongestStep, weight_feedback(sums));
  // With references the iteration has no objective to descend, and it can swing to and fro.
  const bool swinging = change.dot(last_step).real() < -kSwingShare * last_step.squaredNorm();
  damping = swinging ? kDampingCut * damping : std::min(1.0, kDampingRecovery * damping);
  last_step = change;
  // The pass saw the coefficients in float32.
  coefficients = coefficients.cast<std::complex<float>>().cast<std::complex<double>>().eval() +
                 damping * change;
  if (change.norm() <= kSmallestStep * std::max(1.0, coefficients.norm())) return 0;
  return score.norm() /
         std::sqrt(std::max(sums.residual_power / sums.weight, kSmallestVariance) * sums.power);
}

}  // namespace mtsift
