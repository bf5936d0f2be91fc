#include "spectra/given.hpp"

#include <algorithm>
#include <cmath>

#include "mtsift/error.hpp"
#include "spectra/store.hpp"

namespace mtsift {
namespace {

void copy_window(std::span<const std::complex<float>> bins, int channel, std::size_t window,
                 Level& level) {
  float power = 0;
  for (const std::complex<float> value : bins) power += std::norm(value);
  if (!(power > 0) || !std::isfinite(power)) return;
  level.valid[channel * level.windows() + window] = 1;
  for (int bin = 0; bin < level.bins; ++bin) {
    float* const at = level.store->memory() + channel * kRowFloats + window % kTileWindows +
                      level.place(level.first_bin + bin, window / kTileWindows);
    at[0] = bins[bin].real();
    at[kTileWindows] = bins[bin].imag();
  }
}

}  // namespace

Spectra spectra_from(const std::vector<GivenLevel>& given, int channels, int window,
                     const Segment& segment) {
  std::vector<Level> levels;
  for (const GivenLevel& own : given) {
    Level level{segment.sample_rate,
                own.sample_rate,
                static_cast<int>(levels.size()),
                own.hop,
                own.first_bin,
                own.bins,
                channels,
                0,
                {},
                {},
                {},
                own.prewhitened};
    std::size_t windows = 0;
    for (const auto& [count, time] : own.runs) {
      level.parts.push_back({0, level.tiles, count, time, {}});
      level.parts.back().usable.setConstant(channels, own.bins, true);
      level.tiles += (count + kTileWindows - 1) / kTileWindows;
      windows += count;
    }
    require(own.hop > 0 && own.first_bin > 0 && !own.values.empty() &&
                own.values.size() == channels * windows * own.bins,
            "a level needs a value for each channel, window and bin");
    level.valid.assign(channels * level.windows(), 0);
    level.store = std::make_shared<Store>(level.stored_floats());
    std::fill_n(level.store->memory(), level.stored_floats(), 0);
    std::size_t next = 0;
    for (int channel = 0; channel < channels; ++channel) {
      for (const Level::Part& part : level.parts) {
        for (std::size_t i = 0; i < part.windows; ++i, next += own.bins)
          copy_window(own.values.subspan(next, own.bins), channel,
                      part.first_tile * kTileWindows + i, level);
      }
    }
    levels.push_back(std::move(level));
  }
  return {{segment}, std::move(levels), channels, WindowedFft(window, Taper::hann)};
}

}  // namespace mtsift
