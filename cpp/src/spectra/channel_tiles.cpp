#include "spectra/channel_tiles.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "spectra/wild_samples.hpp"

namespace mtsift {
namespace {

// Levels with fewer windows than this keep their lowest bins too, for the longest periods.
constexpr std::size_t kManyWindows = 8192;

// Undoes the difference and the decimation filters, and scales to units per root hertz.
std::complex<double> density_gain(const Level& level, double frequency, bool differenced) {
  std::complex<double> gain =
      std::polar(1.0, 2 * std::numbers::pi * frequency) + (differenced ? -1.0 : 1.0);
  for (int depth = 0; depth < level.depth; ++depth) {
    frequency /= kDecimation;
    gain *= decimation_gain(frequency);
  }
  return std::sqrt(2 / level.sample_rate) / gain;
}

void rotate_rows(float* x, float* y, const Eigen::Matrix2f& matrix) {
  for (int i = 0; i < kRowFloats; ++i) {
    const float old_x = x[i];
    x[i] = matrix(0, 0) * old_x + matrix(0, 1) * y[i];
    y[i] = matrix(1, 0) * old_x + matrix(1, 1) * y[i];
  }
}

// A stuck stretch becomes a gap, or it would pass for data in the longer windows.
void drop_stuck(std::span<const WindowState> states, std::size_t each, std::span<double> slower) {
  for (std::size_t window = 0; window < states.size(); ++window) {
    if (states[window] != WindowState::stuck) continue;
    for (std::size_t i = window * each; i < std::min(slower.size(), (window + 1) * each); ++i)
      slower[i] = std::numeric_limits<double>::quiet_NaN();
  }
}

}  // namespace

std::pair<std::size_t, std::size_t> samples_for(std::size_t first, std::size_t last,
                                                std::size_t tile_samples, int window,
                                                std::size_t length) {
  const std::size_t from = first * tile_samples, to = last * tile_samples;
  return {from - std::min(from, kHalo), std::min(length, to + window + kHalo)};
}

void choose_bins(Level& level, std::size_t windows, int window, bool upper_bins) {
  const double highest = level.depth > 0 ? 0.25 : upper_bins ? kUpperHighestBin : kUsualHighestBin;
  level.first_bin = windows < kManyWindows ? 2 : std::max(2, 5 * window / 128);
  level.bins = static_cast<int>(std::lround(highest * window)) + 1 - level.first_bin;
}

LevelGains::LevelGains(const Level& level, int window, const Eigen::MatrixXcd& given)
    : factors(level.channels), usable(level.channels, level.bins) {
  std::array<std::vector<std::complex<double>>, 2> densities;  // by whether it is differenced
  for (int channel = 0; channel < level.channels; ++channel) {
    const auto gain = [&](int bin) { return given.size() == 0 ? 1.0 : given(channel, bin); };
    // Where a response rises with frequency, as a coil's does, the sensor has prewhitened.
    const bool rises = std::abs(gain(window / 16)) > 2 * std::abs(gain(window / 4));
    differenced.push_back(!rises);
    auto& density = densities[!rises];
    for (int k = static_cast<int>(density.size()); k < level.bins; ++k)
      density.push_back(
          density_gain(level, static_cast<double>(level.first_bin + k) / window, !rises));
    for (int k = 0; k < level.bins; ++k) {
      const std::complex<double> own = gain(level.first_bin + k);
      usable(channel, k) = std::isfinite(std::norm(own));
      factors[channel].emplace_back(usable(channel, k) ? own * density[k] : 0.0);
    }
  }
}

void join_usable(const std::vector<Calibration::Turn>& turns,
                 Eigen::Array<bool, Eigen::Dynamic, Eigen::Dynamic>& usable) {
  for (const auto& turn : turns) {
    usable.row(turn.x) = (usable.row(turn.x) && usable.row(turn.y)).eval();
    usable.row(turn.y) = usable.row(turn.x);
  }
}

void TileRun::transform(int channel, const LevelGains& gains, bool may_rest,
                        std::span<const double> samples, std::size_t offset,
                        std::span<double> slower, TileScratch& scratch) const {
  scratch.states.resize(count() * kTileWindows);
  const auto write = [&](std::span<const double> series) {
    // First, since it has the most to compute while the samples come from memory.
    if (!slower.empty()) decimate(series, offset, slower);
    for (std::size_t tile = 0; tile < count(); ++tile) {
      const std::size_t first = tile * kTileWindows;
      fft.transform_tile(series.data() + offset + first * level.hop, gains.differenced[channel],
                         static_cast<int>(std::min<std::size_t>(kTileWindows, windows - first)),
                         level.hop, level.first_bin, gains.factors[channel],
                         tiles + tile * level.tile_floats() + channel * kRowFloats, bin_stride,
                         &scratch.states[first], scratch.fft);
    }
    if (may_rest) std::ranges::replace(scratch.states, WindowState::stuck, WindowState::good);
    std::ranges::transform(scratch.states, valid + channel * valid_stride,
                           [](WindowState state) { return state == WindowState::good; });
    drop_stuck(scratch.states, level.hop / kDecimation, slower);
  };
  write(samples);
  if (level.depth > 0 || slower.empty() || !may_hold_wild_sample(slower)) return;
  const std::vector<double> cleaned = without_wild_samples(samples);
  if (!cleaned.empty()) write(cleaned);
}

void TileRun::turn(const Calibration::Turn& turn) const {
  std::uint8_t *valid_x = valid + turn.x * valid_stride, *valid_y = valid + turn.y * valid_stride;
  for (std::size_t i = 0; i < windows; ++i) {
    // An x that lies along its axis needs no y, and keeps its windows where that has gaps.
    if (turn.matrix(0, 1) != 0) valid_x[i] &= valid_y[i];
    valid_y[i] &= valid_x[i];
  }
  const Eigen::Matrix2f matrix = turn.matrix.cast<float>();
  for (int bin = 0; bin < level.bins; ++bin) {
    for (std::size_t tile = 0; tile < count(); ++tile) {
      float* const rows = tiles + bin * bin_stride + tile * level.tile_floats();
      rotate_rows(rows + turn.x * kRowFloats, rows + turn.y * kRowFloats, matrix);
    }
  }
}

}  // namespace mtsift
