// Regression coefficients that carry their errors through linear algebra.
#pragma once

#include <Eigen/Core>

namespace mtsift {

inline Eigen::MatrixXcd unit_matrix(Eigen::Index size) {
  return Eigen::MatrixXcd::Identity(size, size);
}

// Some channels regressed on the two combined references, with their errors.
struct Projection {
  Eigen::MatrixXcd value;      // by channel and reference
  Eigen::MatrixXcd influence;  // as in Fit: a row for each element, row by row

  // The same for linear combinations of the channels, or of the references.
  Projection left(const Eigen::MatrixXcd& combinations) const;
  Projection right(const Eigen::MatrixXcd& combinations) const;
  // The influence of these channels less `transfer` times the others.
  Eigen::MatrixXcd residual(const Eigen::MatrixXcd& transfer, const Projection& other) const;
  // For two channels: the error as a share of the value, along the direction known worst.
  double relative_error() const;
};

}  // namespace mtsift
