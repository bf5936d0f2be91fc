// One step of a cascade: a channel's samples to some tiles of a level, and to the next level.
#pragma once

#include <span>
#include <vector>

#include "mtsift/resample.hpp"
#include "mtsift/spectra.hpp"

namespace mtsift {

// Samples beyond some tiles' own that decimation and the bridging of gaps look at.
inline constexpr std::size_t kHalo = 2 * kDecimationTaps + 8;

// The samples, of so many, that the tiles [first, last) need.
std::pair<std::size_t, std::size_t> samples_for(std::size_t first, std::size_t last,
                                                std::size_t tile_samples, int window,
                                                std::size_t length);

// More overlap wins a little accuracy, and from the third level on it costs almost nothing.
inline int usual_hop(int window, int depth) { return window / (depth < 2 ? 2 : 4); }

// Sets the bins that a level of so many windows keeps.
void choose_bins(Level& level, std::size_t windows, int window, bool upper_bins);

// What each channel's kept bins are multiplied by on one level.
struct LevelGains {
  std::vector<std::vector<std::complex<float>>> factors;
  std::vector<bool> differenced;
  Eigen::Array<bool, Eigen::Dynamic, Eigen::Dynamic> usable;

  // `given` is as a Calibration has it for this depth, or empty for ones.
  LevelGains(const Level& level, int window, const Eigen::MatrixXcd& given);
};

// A turned pair has only the bins that both channels have.
void join_usable(const std::vector<Calibration::Turn>& turns,
                 Eigen::Array<bool, Eigen::Dynamic, Eigen::Dynamic>& usable);

struct TileScratch {
  std::vector<float> fft;
  std::vector<WindowState> states;
};

// Consecutive tiles of one group, as they are being written.
struct TileRun {
  const WindowedFft& fft;
  const Level& level;
  std::size_t windows;
  float* tiles;
  std::size_t bin_stride;
  std::uint8_t* valid;  // of the first channel
  std::size_t valid_stride;

  std::size_t count() const { return (windows + kTileWindows - 1) / kTileWindows; }
  // The first window begins `offset` into the samples, which are `samples_for` these tiles.
  // `slower` takes them decimated.
  void transform(int channel, const LevelGains& gains, bool may_rest,
                 std::span<const double> samples, std::size_t offset, std::span<double> slower,
                 TileScratch& scratch) const;
  void turn(const Calibration::Turn& turn) const;
};

}  // namespace mtsift
