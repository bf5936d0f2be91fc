// Filters in time: the cascade's decimation by four, resampling to any grid, and short FIRs.
#pragma once

#include <array>
#include <cstddef>
#include <span>
#include <utility>

#include "mtsift/workers.hpp"

namespace mtsift {

inline constexpr int kDecimation = 4;
inline constexpr int kDecimationTaps = 36;

// Rejects by 110 dB all that would alias into the lowest quarter of the new sample rate.
const std::array<double, kDecimationTaps>& decimation_taps();

// The filter's gain at a frequency in cycles per input sample. Spectra are corrected for it.
double decimation_gain(double frequency);

std::size_t decimated_length(std::size_t length);

// out[j] filters samples[first + 4j, first + 4j + 36). Gaps are bridged, and an output is NaN only
// if its four central samples are, so a gap shrinks from level to level until it closes.
void decimate(std::span<const double> samples, std::size_t first, std::span<double> out);

// The same for a whole series.
void decimate(std::span<const double> samples, std::span<double> out, const Workers& workers);

// Up to 0.37 of the slower rate, or in half the time up to 0.25 of it.
enum class Passband { wide, narrow };

// out[i] is the series at the position first + i * step, by a windowed sinc that is exact to 1e-4
// in the passband. It is NaN where the nearest sample is a gap or out of range.
void resample(std::span<const double> samples, double first, double step, std::span<double> out,
              const Workers& workers, Passband passband = Passband::wide);

// Whether a series has no gap.
bool all_finite(std::span<const double> values);

// The least and the greatest value, leaving out NaN. With none they are plus and minus infinity.
std::pair<double, double> extremes(std::span<const double> values);

// out[i] is the constant plus the sum over j and k of taps[j][k] * series[j][i + k].
void add_filtered(std::span<const std::span<const double>> series,
                  std::span<const std::span<const double>> taps, std::span<double> out,
                  const Workers& workers, double constant = 0);

// How many samples to either side of a position `resample` looks at.
std::size_t resample_reach(double step);

}  // namespace mtsift
