// Decompositions of small complex matrices. They are slow to compile, so it is done once.
#pragma once

#include <Eigen/Core>

namespace mtsift {

// A floor for divisors that may be zero: close to the smallest normal float64.
inline constexpr double kTiny = 1e-300;

// Of a Hermitian matrix, the largest first.
struct Eigenpairs {
  Eigen::VectorXd values;
  Eigen::MatrixXcd vectors;
};

Eigenpairs eigenpairs(const Eigen::MatrixXcd& hermitian);

Eigen::MatrixXcd inverse(const Eigen::MatrixXcd& matrix);

// Principal components of unit power, strongest first, as combinations of the rows that have this
// crosspower. Those weaker than `floor` times the strongest are zero.
Eigen::MatrixXcd components(const Eigen::MatrixXcd& crosspower, double floor = 1e-9);

// The Kronecker product. With matrices flattened row by row, kronecker(a, b^T) takes x to a x b.
Eigen::MatrixXcd kronecker(const Eigen::MatrixXcd& a, const Eigen::MatrixXcd& b);

// a b, and a b a^H.
Eigen::MatrixXcd product(const Eigen::MatrixXcd& a, const Eigen::MatrixXcd& b);
Eigen::MatrixXcd transformed(const Eigen::MatrixXcd& a, const Eigen::MatrixXcd& b);

}  // namespace mtsift
