#include "estimators/separation_tensor.hpp"

#include <algorithm>
#include <cmath>

#include "estimators/smoothing.hpp"
#include "support/linalg.hpp"

namespace mtsift {
namespace {

using Eigen::MatrixXcd;

// Fewer bands than this say too little about smoothness, and are left as they are. Empirical.
constexpr Eigen::Index kLeastBandsToSmooth = 4;

// For values of order one, the squared rounding error of float32 sums.
constexpr double kLeastVariance = 1e-12;
// From this many windows, the correlations of a tensor's errors are believed by half. Empirical.
constexpr double kCorrelationWindows = 8;
// Keeps the other bands' evidence finite where they add nothing to a band's own.
constexpr double kMostOwnShare = 0.999;

// In axes that make T nearly diagonal, its diagonal varies this much more than the rest. Empirical.
constexpr double kDiagonalVariation = 2;

const MatrixXcd& identity() {
  static const MatrixXcd matrix = MatrixXcd::Identity(2, 2);
  return matrix;
}

// The axes in which the tensor's two rows have the most nearly independent errors over all bands.
MatrixXcd common_axes(const std::vector<SeparationTensor*>& tensors) {
  MatrixXcd sum = MatrixXcd::Zero(2, 2);
  for (const SeparationTensor* tensor : tensors) {
    const MatrixXcd all = product(tensor->influence, tensor->influence.adjoint());
    MatrixXcd rows(2, 2);
    rows << all(0, 0) + all(1, 1), all(0, 2) + all(1, 3), all(2, 0) + all(3, 1),
        all(2, 2) + all(3, 3);
    const Eigen::VectorXd powers = eigenpairs(rows).values;
    if (powers[1] > 0) sum += rows / std::sqrt(powers[0] * powers[1]);
  }
  return eigenpairs(sum).vectors;
}

// The rotation that the tensors are most like, in radians.
double angle_between_stations(const std::vector<SeparationTensor*>& tensors) {
  std::complex<double> sum = 0;
  for (const SeparationTensor* tensor : tensors) {
    const MatrixXcd& value = tensor->value;
    const std::complex<double> turn(value.trace().real(), (value(0, 1) - value(1, 0)).real());
    sum += turn / std::max(tensor->influence.squaredNorm(), kLeastVariance);
  }
  return std::arg(sum);
}

struct Posterior {
  MatrixXcd value, covariance;
  MatrixXcd own_share;  // what is left in it of the band's own error
};

// Combines a band's own estimate with what the other bands say of it. The smooth curve already
// holds the band, though with independent elements, and that is first taken out again.
Posterior draw_towards(const Eigen::VectorXcd& own, const MatrixXcd& covariance,
                       const Eigen::VectorXcd& smooth, const Eigen::VectorXd& smooth_variances) {
  const Eigen::ArrayXd variances = covariance.diagonal().real();
  const Eigen::ArrayXd others = 1 - (smooth_variances.array() / variances).min(kMostOwnShare);
  const MatrixXcd apart = (own - smooth).array() / others.cast<std::complex<double>>();
  const Eigen::ArrayXd prior = variances * (1 - others) / others;

  MatrixXcd total = covariance;
  total.diagonal().real() += prior.matrix();
  const MatrixXcd gain = product(covariance, inverse(total));
  const MatrixXcd own_share = MatrixXcd::Identity(4, 4) - gain;
  return {own - product(gain, apart), product(own_share, covariance), own_share};
}

}  // namespace

MatrixXcd hermitian_root(const MatrixXcd& covariance) {
  const auto [powers, axes] = eigenpairs(covariance);
  return transformed(axes,
                     powers.cwiseMax(0).cwiseSqrt().cast<std::complex<double>>().asDiagonal());
}

SeparationTensor fit_tensor(const BandData& band, const Regression& regression,
                            const MatrixXcd& axes, const RobustOptions& options,
                            const Workers& workers) {
  Regression rotated = regression;
  rotated.outputs = product(axes.adjoint(), regression.outputs);
  const Fit fit = regress(band, rotated, options, workers);
  const Status status = std::max(fit.outputs[0].status, fit.outputs[1].status);
  if (status > Status::not_converged) return {};
  const MatrixXcd value = product(axes, fit.coefficients);
  MatrixXcd influence = MatrixXcd::Zero(4, fit.influence.cols() + 4);
  influence.leftCols(fit.influence.cols()) = product(kronecker(axes, identity()), fit.influence);
  return {true,      status == Status::converged,  value, value,
          influence, fit.outputs[0].leverage_limit};
}

bool smooth_tensors(const std::vector<BandData>& bands, std::vector<SeparationTensor>& tensors,
                    const Workers& workers) {
  std::vector<const BandData*> used;
  std::vector<SeparationTensor*> found;
  std::vector<double> sizes;
  for (std::size_t i = 0; i < bands.size(); ++i) {
    if (!tensors[i].found) continue;
    used.push_back(&bands[i]);
    found.push_back(&tensors[i]);
    sizes.push_back(tensors[i].value.norm() / std::sqrt(2.0));
  }
  const Eigen::Index n = std::ssize(found);
  if (n < kLeastBandsToSmooth) return false;
  std::ranges::nth_element(sizes, sizes.begin() + n / 2);
  // Real axes keep the rows causal. Noise from one source is linearly polarised, and has them.
  MatrixXcd axes = common_axes(found);
  const double angle = 0.5 * std::atan2(2 * std::real(axes(0, 0) * std::conj(axes(1, 0))),
                                        std::norm(axes(0, 0)) - std::norm(axes(1, 0)));
  axes << std::cos(angle), -std::sin(angle), std::sin(angle), std::cos(angle);
  // With the remote's axes turned alike, and by the angle between the stations, the tensor is
  // nearly diagonal, whichever way the sensors point.
  const double remote_angle = angle + angle_between_stations(found);
  MatrixXcd remote_axes(2, 2);
  remote_axes << std::cos(remote_angle), -std::sin(remote_angle), std::sin(remote_angle),
      std::cos(remote_angle);
  MatrixXcd to_axes = kronecker(axes.adjoint(), remote_axes.adjoint()) / sizes[n / 2];
  to_axes.middleRows(1, 2) *= kDiagonalVariation;
  const MatrixXcd from_axes = inverse(to_axes);

  std::vector<MatrixXcd> covariances;
  Curves estimates{MatrixXcd(n, 4), Eigen::MatrixXd(n, 4)};
  for (Eigen::Index i = 0; i < n; ++i) {
    found[i]->influence = product(to_axes, found[i]->influence);
    estimates.values.row(i) = product(to_axes, found[i]->value.transpose().reshaped()).transpose();
    // A variance from few windows can be small by chance, and would then pin the curve.
    const double windows =
        static_cast<double>(used[i]->windows()) / used[i]->overlap_factor(used[i]->pieces[0]);
    MatrixXcd covariance =
        (1 + 2 / windows) * product(found[i]->influence, found[i]->influence.adjoint());
    estimates.variances.row(i) = covariance.diagonal().real().cwiseMax(kLeastVariance).transpose();
    covariance *= windows / (windows + kCorrelationWindows);
    covariance.diagonal() = estimates.variances.row(i).transpose().cast<std::complex<double>>();
    covariances.push_back(covariance);
  }
  const Curves smooth = smooth_curves(used, estimates, workers);

  for (Eigen::Index i = 0; i < n; ++i) {
    const Posterior drawn =
        draw_towards(estimates.values.row(i).transpose(), covariances[i],
                     smooth.values.row(i).transpose(), smooth.variances.row(i).transpose());
    MatrixXcd influence = product(drawn.own_share, found[i]->influence);
    influence.rightCols(4) =
        hermitian_root(drawn.covariance - transformed(drawn.own_share, covariances[i]));
    found[i]->influence = product(from_axes, influence);
    found[i]->value = product(from_axes, drawn.value).reshaped(2, 2).transpose();
  }
  return true;
}

}  // namespace mtsift
