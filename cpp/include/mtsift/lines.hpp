// Removal of narrow spectral lines. Frequencies are in cycles a sample, and NaN is a gap.
#pragma once

#include <span>
#include <vector>

#include "mtsift/workers.hpp"

namespace mtsift {

// Lines whose frequencies wander together.
struct LineFamily {
  double fundamental;
  double wander = 0;           // how far the fundamental may stray either way
  std::vector<int> multiples;  // the strongest first, which is followed; they may be aliased
};

// In frames that overlap by half, follows each family and fits each of its lines with an envelope
// that is quadratic in time. The fit is to the increments, with Hann weights, and is the same
// linear operation on all channels. It takes a band about 3 / frame wide with each line.
//
// Put the strongest family first. A part of a series that starts at a multiple of frame / 2 gives
// the same result as the whole, from one frame inside its ends. `out` must not overlap `channels`.
void remove_lines(std::span<const std::span<const double>> channels,
                  std::span<const LineFamily> families, std::size_t frame,
                  std::span<const std::span<double>> out, const Workers& workers);

// What would follow the samples if the lines went on as they end, and the rest stayed at its last
// value. All the samples are one frame, and the last must not be a gap.
void continue_lines(std::span<const double> samples, std::span<const double> frequencies,
                    std::span<double> out);

}  // namespace mtsift
