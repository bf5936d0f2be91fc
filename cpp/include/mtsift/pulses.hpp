// Fitting and subtraction of transients whose shapes are known. NaN is a gap.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "mtsift/workers.hpp"

namespace mtsift {

// A pulse is a sum of `rank` shapes, with amplitudes that all channels share. A typical pulse has
// the first shape once; the others stand for its timing between the samples and changes of form.
struct PulseKind {
  std::span<const double> shapes;  // by shape, then sample, then channel
  std::size_t rank, width;
  std::size_t peak;  // the sample at which it is strongest
};

struct PulseTrain {
  std::vector<std::int64_t> starts;  // ascending; a pulse may reach past an end of the series
  std::vector<double> amplitudes;    // by pulse, then shape
};

// Each kind's pulses, by least squares, in channels whose background is white with unit variance.
// They are sought where the power, summed over the channels, exceeds `trigger`, and must explain
// as much. Pulses that overlap are fitted together.
std::vector<PulseTrain> fit_pulses(std::span<const std::span<const double>> channels,
                                   std::span<const PulseKind> kinds, double trigger,
                                   const Workers& workers);

// Takes `level` and the pulses from one channel. `increments` are the first differences of the
// `rank` shapes, so a pulse's net step stays in all the samples after it.
void subtract_pulses(std::span<const double> samples, std::span<const std::int64_t> starts,
                     std::span<const double> amplitudes, std::span<const double> increments,
                     std::size_t rank, double level, std::span<double> out);

}  // namespace mtsift
