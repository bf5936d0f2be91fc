#include "mtsift/lines.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "mtsift/error.hpp"
#include "series/line_frame.hpp"

namespace mtsift {
namespace {

// A frame needs more increments than the six unknowns of a line.
constexpr std::size_t kShortestFrame = 8;
// A task takes at least so many frames and samples, and fits the frames at its ends for itself.
constexpr std::size_t kFramesInTask = 8;
constexpr std::size_t kSamplesInTask = 1 << 14;

void check(std::span<const LineFamily> families) {
  for (const LineFamily& family : families) {
    require(std::isfinite(family.fundamental) && family.fundamental > 0,
            "a line's frequency must be above zero");
    require(std::isfinite(family.wander) && family.wander >= 0,
            "a line's wander must not be negative");
    require(!family.multiples.empty() && std::ranges::min(family.multiples) > 0,
            "a family of lines needs multiples, all above zero");
  }
}

// The last frame ends with the series.
std::vector<std::size_t> frame_starts(std::size_t length, std::size_t frame) {
  std::vector<std::size_t> starts;
  for (std::size_t start = 0; start + frame < length; start += frame / 2) starts.push_back(start);
  starts.push_back(length - frame);
  return starts;
}

}  // namespace

void remove_lines(std::span<const std::span<const double>> channels,
                  std::span<const LineFamily> families, std::size_t frame,
                  std::span<const std::span<double>> out, const Workers& workers) {
  check(families);
  require(frame >= kShortestFrame && frame % 2 == 0, "a frame must be even, and 8 samples or more");
  require(!channels.empty() && out.size() == channels.size(), "each channel needs an output");
  const std::size_t length = channels[0].size();
  for (std::size_t i = 0; i < channels.size(); ++i) {
    require(channels[i].size() == length && out[i].size() == length,
            "the channels must all have the same length");
  }
  frame = std::min(frame, length);
  if (frame < kShortestFrame) {
    for (std::size_t i = 0; i < channels.size(); ++i)
      std::ranges::copy(channels[i], out[i].begin());
    return;
  }
  const auto starts = frame_starts(length, frame);
  const std::size_t each = frame * std::max(kFramesInTask, kSamplesInTask / frame);
  std::vector<std::optional<LineFrame>> fits(workers.threads());
  workers.run_ranges(length, each, [&](std::size_t first, std::size_t last, int worker) {
    auto& fit = fits[worker];
    if (!fit) fit.emplace(frame, channels.size());
    const auto begin = std::ranges::partition_point(
        starts, [&](std::size_t start) { return start + frame <= first; });
    const auto end = std::ranges::lower_bound(starts, last);
    for (auto start = begin; start != end; ++start) {
      workers.checkpoint();
      fit->fit(channels, *start, families);
      fit->blend(start == begin ? frame : *start - start[-1]);
      // No later frame reaches these samples.
      const std::size_t from = std::max(first, *start), to = start + 1 == end ? last : start[1];
      for (std::size_t i = 0; i < channels.size() && from < to; ++i)
        fit->subtract(i, from - *start, &channels[i][from], out[i].subspan(from, to - from));
    }
  });
}

void continue_lines(std::span<const double> samples, std::span<const double> frequencies,
                    std::span<double> out) {
  require(!samples.empty(), "there are no samples to continue");
  std::vector<LineFamily> families;
  for (const double frequency : frequencies) families.push_back({frequency, 0, {1}});
  check(families);
  std::vector<double> lines(out.size() + 1);
  if (samples.size() >= kShortestFrame) {
    LineFrame fit(samples.size(), 1);
    fit.fit({&samples, 1}, 0, families);
    fit.add_continuation(0, lines);
  }
  for (std::size_t i = 0; i < out.size(); ++i) out[i] = samples.back() - lines[0] + lines[i + 1];
}

}  // namespace mtsift
