// Small real least-squares problems, by Cholesky's factors.
#pragma once

#include <cmath>
#include <span>
#include <vector>

namespace mtsift {

// Fill the lower triangle, factor it once, and solve for any number of right-hand sides.
class NormalEquations {
 public:
  explicit NormalEquations(std::size_t size = 0) : size_(size), lower_(size * size) {}

  double& operator()(std::size_t row, std::size_t column) { return lower_[row * size_ + column]; }

  // An unknown that the data do not tell from those before it is left at zero.
  void factor() {
    // Well above the rounding of sums over 1e6 terms.
    constexpr double kDependent = 1e-9;
    for (std::size_t row = 0; row < size_; ++row) {
      double* own = &lower_[row * size_];
      double pivot = own[row];
      for (std::size_t column = 0; column < row; ++column) {
        const double* other = &lower_[column * size_];
        for (std::size_t k = 0; k < column; ++k) own[column] -= own[k] * other[k];
        own[column] *= other[column];
        pivot -= own[column] * own[column];
      }
      // The diagonal holds reciprocals.
      own[row] = pivot > kDependent * own[row] ? 1 / std::sqrt(pivot) : 0;
    }
  }

  // Turns a right-hand side into the solution, and returns the sum of squares that it explains.
  double solve(std::span<double> values) const {
    double explained = 0;
    for (std::size_t row = 0; row < size_; ++row) {
      for (std::size_t k = 0; k < row; ++k) values[row] -= lower_[row * size_ + k] * values[k];
      values[row] *= lower_[row * size_ + row];
      explained += values[row] * values[row];
    }
    for (std::size_t row = size_; row-- > 0;) {
      for (std::size_t k = row + 1; k < size_; ++k) {
        values[row] -= lower_[k * size_ + row] * values[k];
      }
      values[row] *= lower_[row * size_ + row];
    }
    return explained;
  }

 private:
  std::size_t size_;
  std::vector<double> lower_;
};

}  // namespace mtsift
