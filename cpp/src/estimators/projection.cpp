#include "estimators/projection.hpp"

#include <cmath>

#include "support/linalg.hpp"

namespace mtsift {

Projection Projection::left(const Eigen::MatrixXcd& combinations) const {
  return {product(combinations, value),
          product(kronecker(combinations, unit_matrix(2)), influence)};
}

Projection Projection::right(const Eigen::MatrixXcd& combinations) const {
  return {product(value, combinations),
          product(kronecker(unit_matrix(value.rows()), combinations.transpose()), influence)};
}

Eigen::MatrixXcd Projection::residual(const Eigen::MatrixXcd& transfer,
                                      const Projection& other) const {
  return influence - other.left(transfer).influence;
}

double Projection::relative_error() const {
  const double error = left(inverse(value)).influence.norm() / std::sqrt(2.0);
  return std::isfinite(error) ? error : HUGE_VAL;
}

}  // namespace mtsift
