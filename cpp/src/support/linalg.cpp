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

Eigen::MatrixXcd sandwiching(const Eigen::MatrixXcd& a, const Eigen::MatrixXcd& b) {
  Eigen::MatrixXcd whole(a.rows() * b.cols(), a.cols() * b.rows());
  for (Eigen::Index i = 0; i < a.rows(); ++i) {
    for (Eigen::Index k = 0; k < a.cols(); ++k)
      whole.block(i * b.cols(), k * b.rows(), b.cols(), b.rows()) = a(i, k) * b.transpose();
  }
  return whole;
}

Eigen::MatrixXcd product(const Eigen::MatrixXcd& a, const Eigen::MatrixXcd& b) { return a * b; }

Eigen::MatrixXcd transformed(const Eigen::MatrixXcd& a, const Eigen::MatrixXcd& b) {
  return product(product(a, b), a.adjoint());
}

}  // namespace mtsift
