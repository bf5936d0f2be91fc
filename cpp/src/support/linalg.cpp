#include "support/linalg.hpp"

#include <Eigen/Eigenvalues>
#include <Eigen/LU>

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

Eigen::MatrixXcd product(const Eigen::MatrixXcd& a, const Eigen::MatrixXcd& b) { return a * b; }

Eigen::MatrixXcd transformed(const Eigen::MatrixXcd& a, const Eigen::MatrixXcd& b) {
  return product(product(a, b), a.adjoint());
}

}  // namespace mtsift
