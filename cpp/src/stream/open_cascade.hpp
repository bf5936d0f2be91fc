// The cascade of Spectra for a record that has no known length. A copy shares the finished groups
// of tiles, so it is cheap to make one, close it, and estimate from it while the record goes on.
#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <vector>

#include "spectra/channel_tiles.hpp"
#include "support/buffer.hpp"

namespace mtsift {

class OpenCascade {
 public:
  struct Settings {
    double sample_rate;
    int channels;
    bool upper_bins;
    std::size_t memory_limit;
    double horizon;
    Calibration calibration;                           // but for its gains
    std::function<Eigen::MatrixXcd(double)> gains_at;  // those, on a level of this sample rate
  };

  static constexpr int kWindow = 128;

  explicit OpenCascade(Settings settings);

  // Begins a stretch of samples at so many seconds. The one before must have been closed.
  void open(double start);
  // Room for so many more samples in each channel, which are to be filled in before `advance`.
  std::vector<std::span<double>> extend(std::size_t count);
  void advance();
  // Ends the stretch, and takes in its unfinished tiles.
  void close();

  // Of a closed cascade, which must outlive them.
  Spectra spectra(const Segment& whole) const;

 private:
  struct Group {
    AlignedVector<float> tiles;
    std::vector<std::uint8_t> valid;  // by channel, then window
    std::size_t windows = 0;
    double first_time = 0;
  };

  struct Stage {
    Level shape;  // of one group
    LevelGains gains;
    double start = 0;                       // the time of the stretch's first sample on this level
    std::size_t origin = 0, next_tile = 0;  // from that sample
    std::vector<std::vector<double>> waiting{};  // by channel, from the origin on
    Group filling{};
    std::deque<std::shared_ptr<const Group>> groups{};

    double hop_seconds() const { return shape.hop / shape.sample_rate; }
  };

  Stage& stage_at(std::size_t depth);
  std::vector<std::span<double>> extend(Stage& stage, std::size_t count);
  // Does the next few tiles, if they are ready. Returns whether they were.
  bool step(std::size_t depth, bool closing);
  void finish_group(Stage& stage);
  void forget(double now);

  Settings settings_;
  WindowedFft fft_{kWindow, Taper::hann};
  std::deque<Stage> stages_;
  TileScratch scratch_;
};

}  // namespace mtsift
