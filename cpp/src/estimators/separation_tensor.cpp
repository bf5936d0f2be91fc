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

}  // namespace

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

void smooth_tensors(const std::vector<BandData>& bands, std::vector<SeparationTensor>& tensors,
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
  if (n < kLeastBandsToSmooth) return;
  std::ranges::nth_element(sizes, sizes.begin() + n / 2);
  // Real axes keep the rows causal. Noise from one source is linearly polarised, and has them.
  MatrixXcd axes = common_axes(found);
  const double angle = 0.5 * std::atan2(2 * std::real(axes(0, 0) * std::conj(axes(1, 0))),
                                        std::norm(axes(0, 0)) - std::norm(axes(1, 0)));
  axes << std::cos(angle), -std::sin(angle), std::sin(angle), std::cos(angle);
  const MatrixXcd to_axes = kronecker(axes.adjoint(), identity()) / sizes[n / 2];
  const MatrixXcd from_axes = inverse(to_axes);

  Curves estimates{MatrixXcd(n, 4), Eigen::MatrixXd(n, 4)};
  for (Eigen::Index i = 0; i < n; ++i) {
    found[i]->influence = product(to_axes, found[i]->influence);
    estimates.values.row(i) = product(to_axes, found[i]->value.transpose().reshaped()).transpose();
    // A variance from few windows can be small by chance, and would then pin the curve.
    const double windows =
        static_cast<double>(used[i]->windows()) / used[i]->overlap_factor(used[i]->pieces[0]);
    estimates.variances.row(i) =
        (1 + 2 / windows) * found[i]->influence.rowwise().squaredNorm().transpose();
  }
  const Curves smooth = smooth_curves(used, estimates, workers);

  for (Eigen::Index i = 0; i < n; ++i) {
    // The band's own error survives in the share by which smoothing has not cut the variance.
    const Eigen::Array4d variances = smooth.variances.row(i);
    const Eigen::Array4d own =
        (variances / estimates.variances.row(i).transpose().array().max(kTiny)).min(1.0);
    MatrixXcd influence = own.matrix().asDiagonal() * found[i]->influence;
    influence.rightCols(4).diagonal() = (variances * (1 - own)).sqrt().cast<std::complex<double>>();
    found[i]->influence = product(from_axes, influence);
    found[i]->value =
        product(from_axes, smooth.values.row(i).transpose()).reshaped(2, 2).transpose();
  }
}

}  // namespace mtsift
