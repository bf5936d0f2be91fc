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
    std::ranges::fill(out[i], 0.0);
  }
  std::vector tapers(channels.size(), std::vector<double>(length));
  frame = std::min(frame, length);
  if (frame >= kShortestFrame) {
    const auto starts = frame_starts(length, frame);
    std::vector<std::optional<LineFrame>> fits(workers.threads());
    // Frames that are three apart never overlap, so threads can add them at once.
    for (std::size_t pass = 0; pass < 3; ++pass) {
      workers.run((starts.size() + 2 - pass) / 3, [&](std::size_t task, int worker) {
        const std::size_t start = starts[3 * task + pass];
        auto& fit = fits[worker];
        if (!fit) fit.emplace(frame, channels.size());
        fit->fit(channels, start, families);
        for (std::size_t i = 0; i < channels.size(); ++i) {
          fit->add_to(i, &out[i][start], &tapers[i][start]);
        }
      });
    }
  }
  workers.run(channels.size(), [&](std::size_t i, int) {
    for (std::size_t n = 0; n < length; ++n) {
      out[i][n] = channels[i][n] - (tapers[i][n] > 0 ? out[i][n] / tapers[i][n] : 0);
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
