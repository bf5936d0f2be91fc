// Fourier coefficients of overlapping windows: prewhitened, detrended and tapered in one pass.
#pragma once

#include <Eigen/Core>
#include <cstdint>
#include <span>
#include <vector>

#include "mtsift/workers.hpp"

namespace mtsift {

// Coefficients are held in tiles of 16 windows, one window to a vector lane: 16 real parts, then
// 16 imaginary parts. A tile of several channels has one such row for each.
inline constexpr int kTileWindows = 16;
inline constexpr int kRowFloats = 2 * kTileWindows;

enum class Taper { hann, slepian };

enum class WindowState : std::uint8_t { gap, good, stuck };

// Periodic Hann, or the first Slepian sequence with a time-bandwidth product of 2. Unit energy.
Eigen::VectorXd make_taper(Taper taper, int length);

class WindowedFft {
 public:
  // `length` is a power of two from 32 to 65536.
  WindowedFft(int length, Taper taper);

  int length() const { return length_; }
  const Eigen::VectorXd& taper() const { return taper_; }

  // A window holds the first differences of length + 1 samples.
  std::size_t window_count(std::size_t samples, int hop) const;

  // Transforms every window of a series, into `out` by window and then bin. A window with a gap
  // comes out as NaN.
  void transform(std::span<const double> samples, int hop, int first_bin, int bins,
                 std::span<std::complex<float>> out, const Workers& workers) const;

  // Transforms up to 16 windows that start every `hop` samples. Bin first_bin + k, times gains[k],
  // goes to the row at out + k * bin_stride. Windows that are not good come out as zeros. Unless
  // `differenced`, neighbouring samples are added, which keeps the timing and does not prewhiten.
  void transform_tile(const double* samples, bool differenced, int windows, int hop, int first_bin,
                      std::span<const std::complex<float>> gains, float* out,
                      std::size_t bin_stride, WindowState* states,
                      std::vector<float>& scratch) const;

 private:
  int length_;
  Eigen::VectorXd taper_;
  std::vector<float> taper_floats_, twiddles_;
  std::vector<int> positions_;
};

}  // namespace mtsift
