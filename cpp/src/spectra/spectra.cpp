#include "mtsift/spectra.hpp"

#include <algorithm>
#include <cmath>

#include "mtsift/error.hpp"
#include "mtsift/resample.hpp"
#include "spectra/channel_tiles.hpp"
#include "spectra/store.hpp"

namespace mtsift {
namespace {

// After each bin of a group, so that the bins fall in different sets of the cache.
constexpr std::size_t kSpacerFloats = kCacheLine / sizeof(float);

int hop_for(const std::vector<Segment>& segments, double rate, int depth,
            const SpectraOptions& options) {
  double samples = 0;
  for (const Segment& segment : segments) {
    if (segment.sample_rate == rate) samples += segment.length / std::pow(kDecimation, depth);
  }
  int hop = usual_hop(options.window, depth);
  while (samples / hop > options.most_windows && hop < kWidestHop * options.window) hop *= 2;
  return hop;
}

Level& level_for(std::vector<Level>& levels, const std::vector<Segment>& segments, double rate,
                 int depth, int channels, const SpectraOptions& options) {
  for (Level& level : levels) {
    if (level.base_rate == rate && level.depth == depth) return level;
  }
  Level& level = levels.emplace_back();
  level.base_rate = rate;
  level.sample_rate = rate / std::pow(kDecimation, depth);
  level.depth = depth;
  level.hop = hop_for(segments, rate, depth, options);
  level.channels = channels;
  return level;
}

std::size_t bytes(const Level* level) { return level->stored_floats() * sizeof(float); }

// The small levels have first call on memory. If the large ones go to disk anyway, filling the rest
// of it gains little time, and the estimators need room too.
void make_stores(std::vector<Level>& levels, const SpectraOptions& options) {
  std::vector<Level*> by_size;
  std::size_t total = 0;
  for (Level& level : levels) total += bytes(by_size.emplace_back(&level));
  std::ranges::stable_sort(by_size, {}, bytes);
  std::size_t memory = total <= options.memory_limit ? total : options.memory_limit / 4;
  for (Level* level : by_size) {
    const bool fits = bytes(level) <= memory;
    if (fits) memory -= bytes(level);
    level->store =
        fits ? std::make_shared<Store>(bytes(level) / sizeof(float))
             : std::make_shared<Store>(options.spill_folder, level->bins * level->bin_stride(0));
  }
}

}  // namespace

std::size_t Level::stored_floats() const {
  const std::size_t groups = (tiles + kGroupTiles - 1) / kGroupTiles;
  return bins * (tiles * tile_floats() + groups * kSpacerFloats);
}

std::size_t Level::bin_stride(std::size_t tile) const {
  const std::size_t first = tile - tile % kGroupTiles;
  return std::min(kGroupTiles, tiles - first) * tile_floats() + kSpacerFloats;
}

std::size_t Level::place(int bin, std::size_t tile) const {
  return tile / kGroupTiles * bins * bin_stride(0) + (bin - first_bin) * bin_stride(tile) +
         tile % kGroupTiles * tile_floats();
}

const float* Level::read(int bin, std::size_t first_tile, std::size_t count,
                         std::vector<float>& scratch) const {
  if (first_tile % kGroupTiles + count <= kGroupTiles)
    return store->read(place(bin, first_tile), count * tile_floats(), scratch);
  std::vector<float> one;
  scratch.resize(count * tile_floats());
  for (std::size_t i = 0; i < count; ++i)
    std::copy_n(read(bin, first_tile + i, 1, one), tile_floats(), &scratch[i * tile_floats()]);
  return scratch.data();
}

Spectra::Spectra(std::vector<Segment> segments, int channels, const SpectraOptions& options)
    : segments_(std::move(segments)), channels_(channels), fft_(options.window, options.taper) {
  require(channels > 0, "spectra need a channel");
  const int window = options.window;
  for (std::size_t index = 0; index < segments_.size(); ++index) {
    const Segment& segment = segments_[index];
    require(segment.sample_rate > 0 && std::isfinite(segment.sample_rate),
            "the sample rate must be a positive number");
    double start = segment.start;
    std::size_t length = segment.length;
    for (int depth = 0; fft_.window_count(length, 1) > 0; ++depth) {
      Level& level = level_for(levels_, segments_, segment.sample_rate, depth, channels, options);
      const std::size_t windows = fft_.window_count(length, level.hop);
      level.parts.push_back(
          {index, level.tiles, windows, start + 0.5 * window / level.sample_rate, {}});
      level.tiles += (windows + kTileWindows - 1) / kTileWindows;
      start += 0.5 * (kDecimationTaps - 1) / level.sample_rate;
      length = decimated_length(length);
    }
  }

  for (Level& level : levels_) {
    choose_bins(level, level.windows(), window, options.upper_bins);
    level.valid.assign(channels * level.windows(), 0);
    for (Level::Part& part : level.parts) part.usable.setConstant(channels, level.bins, false);
  }
  make_stores(levels_, options);
}

Spectra::Spectra(std::vector<Segment> segments, std::vector<Level> levels, int channels,
                 WindowedFft fft)
    : segments_(std::move(segments)),
      channels_(channels),
      fft_(std::move(fft)),
      levels_(std::move(levels)) {}

int Spectra::depths(std::size_t segment) const {
  int count = 0;
  std::size_t length = segments_.at(segment).length;
  for (; fft_.window_count(length, 1) > 0; length = decimated_length(length)) ++count;
  return count;
}

bool Spectra::spilled() const {
  return std::ranges::any_of(levels_, [](const Level& level) { return level.store->on_disk(); });
}

std::size_t Spectra::bytes_in_memory() const {
  std::size_t total = 0;
  for (const Level& level : levels_) total += level.store->on_disk() ? 0 : bytes(&level);
  return total;
}

std::size_t Spectra::valid_windows(int channel) const {
  require(channel >= 0 && channel < channels_, "a channel's index is out of range");
  std::size_t count = 0;
  for (const Level& level : levels_) {
    const auto valid = std::span(level.valid).subspan(channel * level.windows(), level.windows());
    count += std::ranges::count(valid, 1);
  }
  return count;
}

void Spectra::write(std::size_t segment, std::span<const std::span<const double>> samples,
                    const Workers& workers, Calibration calibration) {
  for (const auto& channel : samples) {
    require(channel.size() == segments_.at(segment).length,
            "every channel must have the segment's length");
  }
  for (SegmentWriter writer(*this, segment, std::move(calibration)); !writer.done();) {
    const auto [first, last] = writer.wanted();
    std::vector<std::span<const double>> block;
    for (const auto& channel : samples) block.push_back(channel.subspan(first, last - first));
    writer.push(block, workers);
  }
}

}  // namespace mtsift
