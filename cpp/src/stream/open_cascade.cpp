#include "stream/open_cascade.hpp"

#include <algorithm>
#include <cmath>

#include "bands/tiles.hpp"
#include "spectra/store.hpp"

namespace mtsift {
namespace {

// As many as SegmentWriter takes at a time, so that the two find the same wild samples.
constexpr std::size_t kStepTiles = kGroupTiles / 2;

double decimation_delay(const Level& level) {
  return 0.5 * (kDecimationTaps - 1) / level.sample_rate;
}

}  // namespace

OpenCascade::OpenCascade(Settings settings) : settings_(std::move(settings)) { stage_at(0); }

OpenCascade::Stage& OpenCascade::stage_at(std::size_t depth) {
  if (depth < stages_.size()) return stages_[depth];
  Level shape;
  shape.base_rate = settings_.sample_rate;
  shape.sample_rate = settings_.sample_rate / std::pow(kDecimation, depth);
  shape.depth = static_cast<int>(depth);
  shape.hop = usual_hop(kWindow, shape.depth);
  shape.channels = settings_.channels;
  shape.tiles = kGroupTiles;
  choose_bins(shape, 0, kWindow, settings_.upper_bins);
  Stage stage{shape, {shape, kWindow, settings_.gains_at(shape.sample_rate)}};
  join_usable(settings_.calibration.turns, stage.gains.usable);
  stage.waiting.resize(shape.channels);
  if (depth > 0) stage.start = stages_.back().start + decimation_delay(stages_.back().shape);
  return stages_.emplace_back(std::move(stage));
}

void OpenCascade::open(double start) {
  for (Stage& stage : stages_) {
    stage.start = start;
    stage.origin = stage.next_tile = 0;
    for (auto& channel : stage.waiting) channel.clear();
    start += decimation_delay(stage.shape);
  }
}

std::vector<std::span<double>> OpenCascade::extend(std::size_t count) {
  return extend(stages_[0], count);
}

std::vector<std::span<double>> OpenCascade::extend(Stage& stage, std::size_t count) {
  std::vector<std::span<double>> room;
  for (auto& channel : stage.waiting) {
    channel.resize(channel.size() + count);
    room.push_back(std::span(channel).last(count));
  }
  return room;
}

void OpenCascade::advance() {
  for (std::size_t depth = 0; depth < stages_.size(); ++depth) {
    while (step(depth, false)) continue;
  }
}

void OpenCascade::close() {
  for (std::size_t depth = 0; depth < stages_.size(); ++depth) {
    while (step(depth, true)) continue;
    finish_group(stages_[depth]);
  }
}

bool OpenCascade::step(std::size_t depth, bool closing) {
  Stage& stage = stages_[depth];
  const Level& shape = stage.shape;
  const std::size_t length = stage.origin + stage.waiting[0].size();
  const std::size_t tile_samples = static_cast<std::size_t>(kTileWindows) * shape.hop;
  const std::size_t first = stage.next_tile, last = first + kStepTiles;
  const std::size_t all_windows = fft_.window_count(length, shape.hop);
  if (closing ? all_windows <= first * kTileWindows
              : length < last * tile_samples + kWindow + kHalo)
    return false;

  // The last tile passes on all that is left.
  const std::size_t all_slower = decimated_length(length);
  const auto slower_before = [&](std::size_t tile) {
    if (tile * kTileWindows >= all_windows) return all_slower;
    return std::min(all_slower, tile * tile_samples / kDecimation);
  };
  const auto slower = extend(stage_at(depth + 1), slower_before(last) - slower_before(first));

  Group& group = stage.filling;
  if (group.windows == 0) {
    group.tiles.assign(shape.stored_floats(), 0);
    group.valid.assign(shape.channels * shape.windows(), 0);
    group.first_time = stage.start + (first * tile_samples + 0.5 * kWindow) / shape.sample_rate;
  }
  const TileRun run{fft_,
                    shape,
                    std::min(all_windows, last * kTileWindows) - first * kTileWindows,
                    group.tiles.data() + shape.place(shape.first_bin, first % kGroupTiles),
                    shape.bin_stride(0),
                    group.valid.data() + group.windows,
                    shape.windows()};
  const auto [from, to] = samples_for(first, last, tile_samples, kWindow, length);
  const std::size_t needed = std::min(length, last * tile_samples - kHalo);
  for (int channel = 0; channel < shape.channels; ++channel) {
    std::vector<double>& samples = stage.waiting[channel];
    run.transform(channel, stage.gains,
                  std::ranges::count(settings_.calibration.may_rest, channel) > 0,
                  std::span(samples).subspan(from - stage.origin, to - from),
                  first * tile_samples - from, slower[channel], scratch_);
    samples.erase(samples.begin(),
                  samples.begin() + static_cast<std::ptrdiff_t>(needed - stage.origin));
  }
  for (const auto& turn : settings_.calibration.turns) run.turn(turn);
  stage.origin = needed;
  stage.next_tile = last;
  group.windows += run.windows;
  if (group.windows == shape.windows()) finish_group(stage);
  return true;
}

void OpenCascade::finish_group(Stage& stage) {
  Group group = std::exchange(stage.filling, {});
  if (!any(group.valid)) return;
  const double now = group.first_time;
  stage.groups.push_back(std::make_shared<const Group>(std::move(group)));
  forget(now);
}

void OpenCascade::forget(double now) {
  std::size_t bytes = 0;
  for (Stage& stage : stages_) {
    const double span = (stage.shape.windows() + 4) * stage.hop_seconds();
    while (settings_.horizon > 0 && !stage.groups.empty() &&
           stage.groups.front()->first_time + span < now - settings_.horizon) {
      stage.groups.pop_front();
    }
    bytes += stage.groups.size() * stage.shape.stored_floats() * sizeof(float);
  }
  while (bytes > settings_.memory_limit) {
    Stage& largest =
        *std::ranges::max_element(stages_, {}, [](const Stage& own) { return own.groups.size(); });
    if (largest.groups.size() <= 2) return;
    largest.groups.pop_front();
    bytes -= largest.shape.stored_floats() * sizeof(float);
  }
}

Spectra OpenCascade::spectra(const Segment& whole) const {
  std::vector<Level> levels;
  for (const Stage& stage : stages_) {
    if (stage.groups.empty()) continue;
    Level level = stage.shape;
    level.tiles = stage.groups.size() * kGroupTiles;
    std::size_t tiles = 0;
    for (const auto& group : stage.groups)
      tiles += (group->windows + kTileWindows - 1) / kTileWindows;
    // The bins that Spectra would have kept, so that each band comes from the same level.
    choose_bins(level, tiles * kTileWindows, kWindow, settings_.upper_bins);
    level.valid.resize(level.channels * level.windows());
    std::vector<const float*> stripes;
    for (const auto& group : stage.groups) {
      const std::size_t first_tile = stripes.size() * kGroupTiles, size = stage.shape.windows();
      level.parts.push_back({0, first_tile, group->windows, group->first_time,
                             stage.gains.usable.rightCols(level.bins)});
      for (int channel = 0; channel < level.channels; ++channel) {
        std::copy_n(&group->valid[channel * size], size,
                    &level.valid[channel * level.windows() + first_tile * kTileWindows]);
      }
      stripes.push_back(group->tiles.data() + stage.shape.place(level.first_bin, 0));
    }
    level.store = std::make_shared<Store>(std::move(stripes), level.bins * level.bin_stride(0));
    levels.push_back(std::move(level));
  }
  return {{whole}, std::move(levels), settings_.channels, fft_};
}

}  // namespace mtsift
