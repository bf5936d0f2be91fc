// Fourier coefficients of simultaneous channels on every level of a decimation cascade.
#pragma once

#include <Eigen/Core>
#include <cstdint>
#include <limits>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "mtsift/windowed_fft.hpp"
#include "mtsift/workers.hpp"

namespace mtsift {

class Spectra;
class Store;

// A stretch of time in which all channels share one sample grid and one calibration.
struct Segment {
  double sample_rate = 1;
  std::size_t length = 0;
  double start = 0;  // seconds from any fixed moment
  bool operator==(const Segment&) const = default;
};

struct SpectraOptions {
  int window = 128;
  Taper taper = Taper::hann;

  // Coefficients past this many bytes go to a nameless file in `spill_folder`.
  std::size_t memory_limit = std::numeric_limits<std::size_t>::max();
  std::string spill_folder;  // the system's temporary folder if empty

  // Keeps the bins above 0.29 of the sample rate too, for bands up to 0.4 of it.
  bool upper_bins = false;

  // For a survey of a long record: the windows of a level that would have more than this many are
  // set further apart, by up to kWidestHop of their lengths.
  std::size_t most_windows = std::numeric_limits<std::size_t>::max();
};

inline constexpr int kWidestHop = 8;

// As shares of the sample rate: the highest bin that is always kept, and with `upper_bins`.
inline constexpr double kUsualHighestBin = 0.29;
inline constexpr double kUpperHighestBin = 0.43;

// So many consecutive tiles are stored together, with all their bins.
inline constexpr std::size_t kGroupTiles = 16;

// The windows of all segments of one sample rate, decimated `depth` times.
struct Level {
  // One segment's windows. They begin on a new tile.
  struct Part {
    std::size_t segment, first_tile, windows;
    double first_time;                                          // of the first window's centre
    Eigen::Array<bool, Eigen::Dynamic, Eigen::Dynamic> usable;  // by channel and kept bin
  };

  double base_rate = 0, sample_rate = 0;
  int depth = 0, hop = 0, first_bin = 0, bins = 0, channels = 0;
  std::size_t tiles = 0;
  std::vector<Part> parts;
  std::vector<std::uint8_t> valid;  // by channel, then window
  // By group, then bin, tile and channel; in units per root hertz.
  std::shared_ptr<Store> store;
  bool prewhitened = true;  // before the taper; another code's coefficients may not have been

  std::size_t windows() const { return tiles * kTileWindows; }
  std::size_t tile_floats() const { return static_cast<std::size_t>(channels) * kRowFloats; }

  // In floats: the store's size, a tile's place in it, and from there to the next bin's.
  std::size_t stored_floats() const;
  std::size_t place(int bin, std::size_t tile) const;
  std::size_t bin_stride(std::size_t tile) const;

  // Consecutive tiles of one bin: in place if they are in memory and in one group, else copied to
  // `scratch`.
  const float* read(int bin, std::size_t first_tile, std::size_t count,
                    std::vector<float>& scratch) const;
};

// What turns a segment's recorded channels into fields along north and east.
struct Calibration {
  struct Turn {
    int x, y;
    Eigen::Matrix2d matrix;
  };
  // A channel that other Spectra of the same segments already hold. It needs no samples.
  struct Copy {
    int channel;
    const Spectra* source;
    int source_channel;
  };
  // For each depth, a factor by channel and bin (0 to window / 2). NaN marks a bin as unusable.
  // With none given, all factors are one.
  std::vector<Eigen::MatrixXcd> gains;
  std::vector<Turn> turns;
  std::vector<Copy> copies;
  std::vector<int> may_rest;  // channels, such as tilt, in which a constant is no fault
};

class Spectra {
 public:
  // Lays out the levels. Each segment must then be written, by `write` or by a SegmentWriter.
  Spectra(std::vector<Segment> segments, int channels, const SpectraOptions& options = {});
  // For the library's own use: takes levels that are written already.
  Spectra(std::vector<Segment> segments, std::vector<Level> levels, int channels, WindowedFft fft);

  // Writes a segment that is in memory as a whole.
  void write(std::size_t segment, std::span<const std::span<const double>> samples,
             const Workers& workers, Calibration calibration = {});

  // What a SegmentWriter of this block length will want in turn, for those who read ahead.
  std::vector<std::pair<std::size_t, std::size_t>> blocks(std::size_t segment,
                                                          std::size_t block_length) const;

  int channels() const { return channels_; }
  int depths(std::size_t segment) const;
  const std::vector<Segment>& segments() const { return segments_; }
  const std::vector<Level>& levels() const { return levels_; }
  const WindowedFft& fft() const { return fft_; }
  bool spilled() const;
  std::size_t bytes_in_memory() const;  // of the coefficients
  // How many of a channel's windows, on all levels, are neither gaps nor stuck.
  std::size_t valid_windows(int channel) const;

 private:
  friend class SegmentWriter;
  std::vector<Segment> segments_;
  int channels_;
  WindowedFft fft_;
  std::vector<Level> levels_;
};

// Takes one segment through the cascade a block at a time. The result does not depend on the size
// of the blocks.
class SegmentWriter {
 public:
  SegmentWriter(Spectra& spectra, std::size_t segment, Calibration calibration,
                std::size_t block_length = std::size_t{1} << 19);
  ~SegmentWriter();

  bool done() const;
  // The samples [first, second) that `push` takes next. Consecutive blocks overlap a little.
  std::pair<std::size_t, std::size_t> wanted() const;
  void push(std::span<const std::span<const double>> samples, const Workers& workers);

 private:
  struct Cascade;
  std::unique_ptr<Cascade> cascade_;
};

}  // namespace mtsift
