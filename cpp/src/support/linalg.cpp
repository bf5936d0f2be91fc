#include "support/linalg.hpp"

#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <vector>

#include "simd/kernels.hpp"

namespace mtsift {

Eigenpairs eigenpairs(const Eigen::MatrixXcd& hermitian) {
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXcd> solver(hermitian);
  return {solver.eigenvalues().reverse(), solver.eigenvectors().rowwise().reverse()};
}

Eigen::MatrixXcd inverse(const Eigen::MatrixXcd& matrix) { return matrix.inverse(); }

Eigen::MatrixXcd components(const Eigen::MatrixXcd& crosspower, double floor) {
  const auto [powers, vectors] = eigenpairs(crosspower);
  const Eigen::VectorXd scales =
      (powers.array() > floor * powers[0]).select(powers.array().rsqrt(), 0.0);
  return scales.asDiagonal() * vectors.adjoint();
}

Eigen::MatrixXcd kronecker(const Eigen::MatrixXcd& a, const Eigen::MatrixXcd& b) {
  Eigen::MatrixXcd whole(a.rows() * b.rows(), a.cols() * b.cols());
  for (Eigen::Index i = 0; i < a.rows(); ++i) {
    for (Eigen::Index k = 0; k < a.cols(); ++k)
      whole.block(i * b.rows(), k * b.cols(), b.rows(), b.cols()) = a(i, k) * b;
  }
  return whole;
}

Eigen::MatrixXcd product(const Eigen::MatrixXcd& a, const Eigen::MatrixXcd& b) {
  using Pair = double __attribute__((vector_size(16)));
  eigen_assert(a.cols() == b.rows());
  // Many of these matrices only pick or pair rows. A zero counts where it would carry a NaN on.
  const bool skips_zeros =
      b.cols() > a.rows() &&
      std::isfinite(simd::kernels().sum(reinterpret_cast<const double*>(b.data()), 2 * b.size()));
  Eigen::MatrixXcd result(a.rows(), b.cols());
  std::vector<std::pair<Eigen::Index, std::complex<double>>> terms;
  terms.reserve(a.cols());
  for (Eigen::Index i = 0; i < a.rows(); ++i) {
    terms.clear();
    for (Eigen::Index k = 0; k < a.cols(); ++k) {
      if (!skips_zeros || a(i, k) != 0.0) terms.emplace_back(k, a(i, k));
    }
    for (Eigen::Index j = 0; j < b.cols(); ++j) {
      // The two parts of a complex value side by side, times each part of the factor.
      Pair by_real{}, by_imaginary{};
      for (const auto& [k, factor] : terms) {
        const Pair value{b(k, j).real(), b(k, j).imag()};
        by_real += factor.real() * value;
        by_imaginary += factor.imag() * value;
      }
      result(i, j) = {by_real[0] - by_imaginary[1], by_real[1] + by_imaginary[0]};
    }
  }
  return result;
}

Eigen::MatrixXcd transformed(const Eigen::MatrixXcd& a, const Eigen::MatrixXcd& b) {
  return product(product(a, b), a.adjoint());
}

}  // namespace mtsift
