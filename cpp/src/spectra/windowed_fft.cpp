#include "mtsift/windowed_fft.hpp"

#include <bit>
#include <cmath>
#include <numbers>

#include "mtsift/error.hpp"
#include "simd/kernels.hpp"

namespace mtsift {
namespace {

static_assert(kTileWindows == simd::kTile);
using std::numbers::pi;

// The leading eigenvector of Slepian's (1978) tridiagonal matrix, by inverse iteration from a
// shift just above the spectrum, which keeps the elimination stable.
Eigen::VectorXd slepian(int n, double time_bandwidth) {
  Eigen::VectorXd diagonal(n), beside(n + 1);
  for (int i = 0; i <= n; ++i) beside[i] = 0.5 * i * (n - i);
  for (int i = 0; i < n; ++i) {
    diagonal[i] = std::pow(0.5 * (n - 1) - i, 2) * std::cos(2 * pi * time_bandwidth / n);
  }
  const double shift = (diagonal + beside.head(n) + beside.tail(n)).maxCoeff();
  Eigen::VectorXd pivots = shift - diagonal.array();
  Eigen::VectorXd taper = Eigen::VectorXd::Ones(n);
  for (int i = 1; i < n; ++i) pivots[i] -= beside[i] * beside[i] / pivots[i - 1];
  for (int iteration = 0; iteration < 40; ++iteration) {
    for (int i = 1; i < n; ++i) taper[i] += beside[i] * taper[i - 1] / pivots[i - 1];
    taper[n - 1] /= pivots[n - 1];
    for (int i = n - 2; i >= 0; --i)
      taper[i] = (taper[i] + beside[i + 1] * taper[i + 1]) / pivots[i];
    taper.normalize();
  }
  return taper;
}

// Where radix-4 steps, and a last one of radix 2 if need be, leave a bin.
int position_of(int bin, int size) {
  if (size <= 2) return bin;
  return bin % 4 * (size / 4) + position_of(bin / 4, size / 4);
}

}  // namespace

Eigen::VectorXd make_taper(Taper taper, int length) {
  if (taper == Taper::slepian) return slepian(length, 2);
  const Eigen::ArrayXd angles = Eigen::ArrayXd::LinSpaced(length, 0, length - 1) * (pi / length);
  return angles.sin().square().matrix().normalized();
}

WindowedFft::WindowedFft(int length, Taper taper) : length_(length) {
  require(length >= 32 && length <= 65536 && std::has_single_bit(static_cast<unsigned>(length)),
          "the window must be a power of two from 32 to 65536");
  taper_ = make_taper(taper, length);
  for (int i = 0; i < length; ++i) {
    taper_floats_.push_back(static_cast<float>(taper_[i]));
    twiddles_.push_back(static_cast<float>(std::cos(2 * pi * i / length)));
    twiddles_.push_back(static_cast<float>(-std::sin(2 * pi * i / length)));
    if (i < length / 2) positions_.push_back(position_of(i, length / 2));
  }
}

std::size_t WindowedFft::window_count(std::size_t samples, int hop) const {
  return samples <= static_cast<std::size_t>(length_) ? 0 : (samples - length_ - 1) / hop + 1;
}

void WindowedFft::transform(std::span<const double> samples, int hop, int first_bin, int bins,
                            std::span<std::complex<float>> out, const Workers& workers) const {
  const std::size_t windows = window_count(samples.size(), hop);
  require(out.size() == windows * bins, "the output must hold every window's bins");
  const std::vector<std::complex<float>> gains(bins, 1);
  workers.run_ranges(windows, 1024, [&](std::size_t first, std::size_t last, int) {
    std::vector<float> scratch, rows(static_cast<std::size_t>(bins) * kRowFloats);
    WindowState states[kTileWindows];
    for (std::size_t tile = first; tile < last; tile += kTileWindows) {
      const int count = static_cast<int>(std::min<std::size_t>(kTileWindows, last - tile));
      transform_tile(samples.data() + tile * hop, true, count, hop, first_bin, gains, rows.data(),
                     kRowFloats, states, scratch);
      for (int lane = 0; lane < count; ++lane) {
        const float gap = states[lane] == WindowState::gap ? std::nanf("") : 0;
        for (int bin = 0; bin < bins; ++bin) {
          const float* row = rows.data() + bin * kRowFloats + lane;
          out[(tile + lane) * bins + bin] = {row[0] + gap, row[kTileWindows] + gap};
        }
      }
    }
  });
}

void WindowedFft::transform_tile(const double* samples, bool differenced, int windows, int hop,
                                 int first_bin, std::span<const std::complex<float>> gains,
                                 float* out, std::size_t bin_stride, WindowState* states,
                                 std::vector<float>& scratch) const {
  const int bins = static_cast<int>(gains.size());
  require(windows > 0 && windows <= kTileWindows && hop > 0, "the hop must be a sample or more");
  require(first_bin >= 0 && first_bin + bins <= length_ / 2 + 1,
          "the bins must lie between 0 and half the window");
  scratch.resize(34 * static_cast<std::size_t>(length_) + 16);
  simd::kernels().windowed_fft({length_, taper_floats_.data(), twiddles_.data(), positions_.data()},
                               {samples, differenced, windows, hop, first_bin, bins,
                                reinterpret_cast<const float*>(gains.data()), out, bin_stride,
                                reinterpret_cast<std::uint8_t*>(states), scratch.data()});
}

}  // namespace mtsift
