// SegmentWriter: each block is transformed and decimated while it is in the cache.
#include <algorithm>

#include "mtsift/error.hpp"
#include "mtsift/resample.hpp"
#include "mtsift/spectra.hpp"
#include "spectra/channel_tiles.hpp"
#include "spectra/store.hpp"

namespace mtsift {
namespace {

using Block = std::span<const std::span<const double>>;

std::size_t tiles_in_block(std::size_t block_length, std::size_t tile_samples) {
  return std::max<std::size_t>(1, block_length / tile_samples);
}

bool have_same_layout(const Level& one, const Level& other) {
  return one.hop == other.hop && one.first_bin == other.first_bin && one.bins == other.bins;
}

void copy_rows(const Level& source, int channel, std::size_t first_tile, std::size_t count,
               float* out, std::size_t tile_stride, std::size_t bin_stride,
               std::vector<float>& scratch) {
  for (int bin = 0; bin < source.bins; ++bin) {
    const float* rows =
        source.read(source.first_bin + bin, first_tile, count, scratch) + channel * kRowFloats;
    for (std::size_t tile = 0; tile < count; ++tile) {
      std::copy_n(rows + tile * source.tile_floats(), kRowFloats,
                  out + bin * bin_stride + tile * tile_stride);
    }
  }
}

// A whole group goes in one write, which costs a file system far less than one for each bin.
void spill(const Level& level, std::size_t first_tile, std::size_t count,
           std::span<const float> tiles) {
  if (count == kGroupTiles)
    return level.store->write(level.place(level.first_bin, first_tile), tiles);
  for (int bin = 0; bin < level.bins; ++bin) {
    level.store->write(
        level.place(level.first_bin + bin, first_tile),
        tiles.subspan(bin * level.bin_stride(first_tile), count * level.tile_floats()));
  }
}

}  // namespace

struct SegmentWriter::Cascade {
  // One segment on one level.
  struct Stage {
    Level* level;
    std::size_t level_index, part_index;
    Level::Part* part;
    std::size_t length, tiles, next_tile = 0;
    LevelGains gains;
    // Below the first level, the samples [origin, filled) wait here, `capacity` apart by channel.
    Buffer<double> waiting{};
    std::size_t capacity = 0, origin = 0, filled = 0;

    std::size_t tile_samples() const { return static_cast<std::size_t>(kTileWindows) * level->hop; }
    double* at(int channel, std::size_t sample) const {
      return waiting.data() + channel * capacity + (sample - origin);
    }
  };

  struct Scratch {
    TileScratch transform;
    std::vector<float> copied;
    AlignedVector<float> tiles;
  };

  const WindowedFft& fft;
  Calibration calibration;
  std::size_t block_length;
  std::vector<Stage> stages{};
  std::vector<Scratch> scratches{};

  void mark_usable(Stage& stage) const {
    stage.part->usable = stage.gains.usable;
    for (const auto& copy : calibration.copies) {
      const Level& source = copy.source->levels()[stage.level_index];
      stage.part->usable.row(copy.channel) =
          source.parts[stage.part_index].usable.row(copy.source_channel);
    }
    join_usable(calibration.turns, stage.part->usable);
  }

  const Calibration::Copy* copy_for(int channel) const {
    const auto found = std::ranges::find(calibration.copies, channel, &Calibration::Copy::channel);
    return found == calibration.copies.end() ? nullptr : &*found;
  }

  std::pair<std::size_t, std::size_t> range(const Stage& stage, std::size_t first,
                                            std::size_t last) const {
    return samples_for(first, last, stage.tile_samples(), fft.length(), stage.length);
  }

  std::size_t block_end() const {
    const Stage& top = stages[0];
    return std::min(top.tiles, top.next_tile + tiles_in_block(block_length, top.tile_samples()));
  }

  // Where the next level's samples from this tile begin. The last tile takes all that is left.
  std::size_t decimated_start(std::size_t depth, std::size_t tile) const {
    const Stage& stage = stages[depth];
    const std::size_t all = stages[depth + 1].length;
    return tile == stage.tiles ? all : std::min(all, tile * stage.tile_samples() / kDecimation);
  }

  std::span<double> decimated(std::size_t depth, int channel, std::size_t first,
                              std::size_t last) const {
    const std::size_t from = decimated_start(depth, first), to = decimated_start(depth, last);
    return {stages[depth + 1].at(channel, from), to - from};
  }

  // The tiles [first, last) lie in one group.
  void run_tiles(std::size_t depth, Block block, std::size_t origin, std::size_t first,
                 std::size_t last, Scratch& scratch) const {
    const Stage& stage = stages[depth];
    Level& level = *stage.level;
    const std::size_t count = last - first, windows = count * kTileWindows;
    const std::size_t first_tile = stage.part->first_tile + first;
    const std::size_t bin_stride = level.bin_stride(first_tile);
    const std::size_t place = level.place(level.first_bin, first_tile);
    if (level.store->on_disk()) scratch.tiles.resize(level.bins * bin_stride);
    float* const tiles =
        level.store->on_disk() ? scratch.tiles.data() : level.store->memory() + place;
    const TileRun run{fft,
                      level,
                      std::min(windows, stage.part->windows - first * kTileWindows),
                      tiles,
                      bin_stride,
                      level.valid.data() + first_tile * kTileWindows,
                      level.windows()};
    const auto [from, to] = range(stage, first, last);
    for (int channel = 0; channel < level.channels; ++channel) {
      if (const auto* copy = copy_for(channel)) {
        const Level& source = copy->source->levels()[stage.level_index];
        std::copy_n(source.valid.data() + copy->source_channel * source.windows() +
                        first_tile * kTileWindows,
                    windows, run.valid + channel * run.valid_stride);
        copy_rows(source, copy->source_channel, first_tile, count, tiles + channel * kRowFloats,
                  level.tile_floats(), bin_stride, scratch.copied);
        continue;
      }
      std::span<double> slower;
      if (depth + 1 < stages.size()) slower = decimated(depth, channel, first, last);
      run.transform(channel, stage.gains, std::ranges::count(calibration.may_rest, channel) > 0,
                    block[channel].subspan(from - origin, to - from),
                    first * stage.tile_samples() - from, slower, scratch.transform);
    }
    for (const auto& turn : calibration.turns) run.turn(turn);
    if (level.store->on_disk()) spill(level, first_tile, count, scratch.tiles);
  }

  // Does the stage's tiles up to `last`, then whatever that makes ready on the levels below.
  void advance(std::size_t depth, Block block, std::size_t origin, std::size_t last,
               const Workers& workers) {
    Stage& stage = stages[depth];
    const std::size_t first = stage.next_tile;
    const Level& level = *stage.level;
    const std::size_t each = level.store->on_disk() ? kGroupTiles : kGroupTiles / 2;
    // Tasks begin on the level's multiples of `each`, so that none reaches into another group.
    const std::size_t late = (stage.part->first_tile + first) % each;
    workers.run_ranges(
        late + last - first, each, [&](std::size_t from, std::size_t to, int worker) {
          const std::size_t end = first + to - late;
          level.store->claim_ahead(
              level.place(level.first_bin + level.bins, stage.part->first_tile + end - 1),
              workers.threads());
          run_tiles(depth, block, origin, first + std::max(from, late) - late, end,
                    scratches[worker]);
        });
    stage.next_tile = last;
    if (depth + 1 == stages.size()) return;

    Stage& below = stages[depth + 1];
    below.filled = decimated_start(depth, last);
    // All that is ready is taken, so that next to nothing has to be moved afterwards.
    std::size_t ready = below.next_tile;
    while (ready < below.tiles && range(below, 0, ready + 1).second <= below.filled) ++ready;
    const bool is_enough =
        2 * (ready - below.next_tile) * below.tile_samples() >= block_length / kDecimation;
    if (ready == below.next_tile || !(is_enough || ready == below.tiles)) return;
    std::vector<std::span<const double>> waiting;
    for (int channel = 0; channel < below.level->channels; ++channel) {
      waiting.emplace_back(below.at(channel, below.origin), below.filled - below.origin);
    }
    advance(depth + 1, waiting, below.origin, ready, workers);
    const std::size_t needed = std::min(below.filled, range(below, below.next_tile, 0).first);
    for (int channel = 0; channel < below.level->channels; ++channel) {
      if (copy_for(channel)) continue;
      std::copy(below.at(channel, needed), below.at(channel, below.filled),
                below.at(channel, below.origin));
    }
    below.origin = needed;
  }
};

std::vector<std::pair<std::size_t, std::size_t>> Spectra::blocks(std::size_t segment,
                                                                 std::size_t block_length) const {
  const Segment& own = segments_.at(segment);
  const auto level = std::ranges::find(levels_, own.sample_rate, &Level::base_rate);
  if (level == levels_.end()) return {};
  const std::size_t tile_samples = static_cast<std::size_t>(kTileWindows) * level->hop;
  const std::size_t tiles =
      (fft_.window_count(own.length, level->hop) + kTileWindows - 1) / kTileWindows;
  const std::size_t each = tiles_in_block(block_length, tile_samples);
  std::vector<std::pair<std::size_t, std::size_t>> spans;
  for (std::size_t first = 0; first < tiles; first += each)
    spans.push_back(
        samples_for(first, std::min(tiles, first + each), tile_samples, fft_.length(), own.length));
  return spans;
}

SegmentWriter::SegmentWriter(Spectra& spectra, std::size_t segment, Calibration calibration,
                             std::size_t block_length)
    : cascade_(new Cascade{spectra.fft_, std::move(calibration), block_length}) {
  const Calibration& given = cascade_->calibration;
  const int window = spectra.fft_.length();
  const int channels = spectra.channels_;
  require(given.gains.empty() || std::ssize(given.gains) == spectra.depths(segment),
          "a calibration needs gains for every depth");
  for (const auto& gains : given.gains) {
    require(gains.rows() == channels && gains.cols() == window / 2 + 1,
            "a calibration needs a gain for every channel and bin");
  }
  for (const auto& turn : given.turns) {
    require(std::min(turn.x, turn.y) >= 0 && std::max(turn.x, turn.y) < channels,
            "a calibration turns a channel that is not there");
  }

  for (const auto& copy : given.copies) {
    require(copy.channel >= 0 && copy.channel < channels && copy.source_channel >= 0 &&
                copy.source_channel < copy.source->channels() &&
                copy.source->segments() == spectra.segments() &&
                copy.source->fft().length() == window,
            "a channel can be copied only from spectra of the same segments");
    require(std::ranges::equal(copy.source->levels(), spectra.levels(), have_same_layout),
            "a channel can be copied only from spectra with the same upper_bins and most_windows");
  }

  std::size_t length = spectra.segments_.at(segment).length;
  for (Level& level : spectra.levels_) {
    const auto part = std::ranges::lower_bound(level.parts, segment, {}, &Level::Part::segment);
    if (part == level.parts.end() || part->segment != segment) continue;
    Cascade::Stage stage{
        &level,
        static_cast<std::size_t>(&level - spectra.levels_.data()),
        static_cast<std::size_t>(part - level.parts.begin()),
        &*part,
        length,
        (part->windows + kTileWindows - 1) / kTileWindows,
        0,
        {level, window, given.gains.empty() ? Eigen::MatrixXcd() : given.gains[level.depth]}};
    cascade_->mark_usable(stage);
    if (level.depth > 0) {
      // Under half a block of its own, what the level above adds at once, and the tiles' margins.
      const std::size_t margins = 3 * cascade_->stages[0].tile_samples() + 4 * kHalo;
      stage.capacity = std::min(length, 3 * block_length / (2 * kDecimation) + margins);
      stage.waiting = Buffer<double>(channels * stage.capacity);
    }
    cascade_->stages.push_back(std::move(stage));
    length = decimated_length(length);
  }
}

SegmentWriter::~SegmentWriter() = default;

bool SegmentWriter::done() const {
  const auto& stages = cascade_->stages;
  return stages.empty() || stages[0].next_tile == stages[0].tiles;
}

std::pair<std::size_t, std::size_t> SegmentWriter::wanted() const {
  require(!done(), "the segment is already written");
  const auto& top = cascade_->stages[0];
  return cascade_->range(top, top.next_tile, cascade_->block_end());
}

void SegmentWriter::push(Block samples, const Workers& workers) {
  const auto [first, last] = wanted();
  require(std::ssize(samples) == cascade_->stages[0].level->channels,
          "a block needs every channel");
  for (int channel = 0; channel < std::ssize(samples); ++channel) {
    require(samples[channel].size() == last - first || cascade_->copy_for(channel),
            "a block must hold the samples that are wanted");
  }
  cascade_->scratches.resize(workers.threads());
  // As one task, so that the same threads serve all the levels.
  workers.run(1, [&, origin = first](std::size_t, int) {
    cascade_->advance(0, samples, origin, cascade_->block_end(), workers);
  });
}

}  // namespace mtsift
