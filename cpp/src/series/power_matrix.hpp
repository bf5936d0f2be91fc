// Regressions among a few channels, from their crosspowers.
#pragma once

#include <complex>
#include <vector>

namespace mtsift {

// As a share of each power. It lets references be collinear or dead.
inline constexpr double kPowerRidge = 1e-10;

// A small Hermitian matrix, by row.
class PowerMatrix {
 public:
  explicit PowerMatrix(std::size_t size) : size_(size), values_(size * size) {}
  std::complex<double>& operator()(std::size_t row, std::size_t column) {
    return values_[row * size_ + column];
  }

  // Gauss and Jordan's steps on the channels [first, last). In the other channels' columns, their
  // rows are then the regression on them, and the other rows what that leaves.
  void regress_on(std::size_t first, std::size_t last) {
    PowerMatrix& self = *this;
    for (std::size_t k = first; k < last; ++k)
      self(k, k) += kPowerRidge * (self(k, k).real() > 0 ? self(k, k).real() : 1);
    for (std::size_t k = first; k < last; ++k) {
      const double scale = 1 / self(k, k).real();
      for (std::size_t column = 0; column < size_; ++column) {
        if (column >= first && column <= k) continue;
        const std::complex<double> share = self(k, column) *= scale;
        for (std::size_t row = 0; row < size_; ++row) {
          if (row != k) self(row, column) -= self(row, k) * share;
        }
      }
    }
  }

 private:
  std::size_t size_;
  std::vector<std::complex<double>> values_;
};

}  // namespace mtsift
