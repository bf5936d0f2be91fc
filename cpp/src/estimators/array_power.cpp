#include "estimators/array_power.hpp"

#include <algorithm>
#include <cmath>

#include "estimators/references.hpp"
#include "support/linalg.hpp"

namespace mtsift {
namespace {

using Eigen::MatrixXcd;

// Components weaker than this share of the strongest are the rounding error of float32 sums.
constexpr double kWeakestComponent = 1e-6;
// A difference is put down to chance up to this many times its variance. For an error in one
// complex value, one band in 400 goes further; for errors in several, fewer.
constexpr double kChanceVariances = 6;
// A pair whose own estimate of B is worse than this is too weak to disagree: past a third, the
// error of a ratio is far from linear.
constexpr double kWeakestPair = 1.0 / 3;

}  // namespace

double unexplained_size(double squared, double variance) {
  const double excess = squared - kChanceVariances * variance;
  return excess > 0 ? std::sqrt(excess) : 0;
}

ArrayPower::ArrayPower(MatrixXcd crosspower, Eigen::Index outputs, double count)
    : power_(std::move(crosspower)), outputs_(outputs), locals_(outputs + 2), count_(count) {
  references_ =
      whitened(power_.rows() > locals_ + 2 ? combine_pairs() : rows(power_.rows() - 2, 2));
}

MatrixXcd ArrayPower::rows(Eigen::Index first, Eigen::Index count) const {
  return MatrixXcd::Identity(power_.rows(), power_.rows()).middleRows(first, count);
}

MatrixXcd ArrayPower::between(const MatrixXcd& first, const MatrixXcd& second) const {
  return product(product(first, power_), second.adjoint());
}

MatrixXcd ArrayPower::whitened(const MatrixXcd& combinations) const {
  MatrixXcd scaled = combinations;
  const MatrixXcd powers = between(combinations, combinations);
  for (Eigen::Index i = 0; i < scaled.rows(); ++i)
    scaled.row(i) *= powers(i, i).real() > 0 ? 1 / std::sqrt(powers(i, i).real()) : 0;
  return product(components(between(scaled, scaled), kWeakestComponent), scaled);
}

MatrixXcd ArrayPower::unpredicted(const MatrixXcd& target, const MatrixXcd& from) const {
  const MatrixXcd basis = whitened(from);
  return target - product(between(target, basis), basis);
}

// The two leading canonical variates against all local channels. E tells the natural field where B
// is drowned, and the two together cancel noise that they share.
MatrixXcd ArrayPower::combine_pairs() const {
  // With each pair whitened, the first two components are the field that they share.
  MatrixXcd pairs;
  for (Eigen::Index i = locals_; i < power_.rows(); i += 2)
    pairs = stack(pairs, whitened(rows(i, 2)));
  const MatrixXcd shared = whitened(pairs);
  const MatrixXcd across = between(whitened(rows(0, locals_)), shared);
  const auto [coherences, variates] = eigenpairs(product(across, across.adjoint()));
  MatrixXcd loadings = product(variates.leftCols(2).adjoint(), across);

  // The others count only as far as they are significant. Fitted to the local noise, they would
  // bring back its bias.
  const double chance = std::max(0.0, 2 - coherences[0] - coherences[1]) / count_;
  const double least_power = kComponentSignificance * chance;
  for (Eigen::Index i = 2; i < loadings.cols(); ++i) {
    const double power = loadings.col(i).squaredNorm();
    loadings.col(i) *= power > least_power ? 1 - least_power / power : 0;
  }
  return product(loadings, shared);
}

MatrixXcd ArrayPower::reference_noise() const { return unpredicted(references_, rows(0, locals_)); }

Eigen::Vector2d ArrayPower::coherence(const MatrixXcd& axes) const {
  const MatrixXcd field = product(axes, rows(outputs_, 2));
  const MatrixXcd explained = between(field, references_);
  const MatrixXcd powers = between(field, field);
  return {std::min(1.0, explained.row(0).squaredNorm() / powers(0, 0).real()),
          std::min(1.0, explained.row(1).squaredNorm() / powers(1, 1).real())};
}

double ArrayPower::references_difference(const MatrixXcd& whitening, bool relative) const {
  if (power_.rows() <= locals_ + 2) return 0;
  const MatrixXcd outputs = rows(0, outputs_);
  const MatrixXcd field = rows(outputs_, 2);
  const MatrixXcd response =
      product(between(outputs, references_), inverse(between(field, references_)));
  const MatrixXcd residual = outputs - product(response, field);
  const double noise = between(residual, residual).trace().real();
  double largest = 0;
  for (Eigen::Index i = locals_; i < power_.rows(); i += 2) {
    const MatrixXcd pair = whitened(rows(i, 2));
    const MatrixXcd solve = inverse(between(field, pair));
    const double field_variance = transformed(solve, between(field, field)).trace().real() / count_;
    if (!(field_variance < kWeakestPair * kWeakestPair)) continue;
    const MatrixXcd sensitivity = product(solve, whitening);
    const double squared = product(between(residual, pair), sensitivity).squaredNorm();
    // The two estimates share their errors as far as the pair is like the combined references.
    const MatrixXcd apart = product(sensitivity.adjoint(), unpredicted(pair, references_));
    const double variance = noise * between(apart, apart).trace().real() / count_;
    largest = std::max(largest, unexplained_size(squared, variance));
  }
  return relative && largest > 0 ? largest / product(response, whitening).norm() : largest;
}

double ArrayPower::correlated_share() const {
  if (power_.rows() == locals_) return 0;
  const MatrixXcd outputs = rows(0, outputs_);
  const MatrixXcd noise = whitened(unpredicted(rows(outputs_, 2), references_));
  return between(outputs, noise).squaredNorm() / between(outputs, outputs).trace().real();
}

}  // namespace mtsift
