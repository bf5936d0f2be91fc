// Polyphase filters, in float64: a fluxgate's signal is 1e-7 of its reading.
#include "vector.hpp"

namespace mtsift::simd::MTSIFT_ISA {

namespace {

// The four phases of the filter lie in the four lanes, so the samples are used where they are.
template <int kOutputs>
inline void decimate_some(const double* samples, const double* taps, double* out) {
  using Phases = double __attribute__((vector_size(32)));
  using Pair = double __attribute__((vector_size(16)));
  Phases sums[kOutputs] = {};
#pragma GCC unroll 1
  for (int tap = 0; tap < kTaps; tap += 4) {
    Phases weights, values;
    __builtin_memcpy(&weights, taps + tap, sizeof weights);
    for (int i = 0; i < kOutputs; ++i) {
      __builtin_memcpy(&values, samples + 4 * i + tap, sizeof values);
      sums[i] += weights * values;
    }
  }
  for (int i = 0; i < kOutputs; ++i) {
    const Pair pair = Pair{sums[i][0], sums[i][1]} + Pair{sums[i][2], sums[i][3]};
    out[i] = pair[0] + pair[1];
  }
}

}  // namespace

void decimate(const double* samples, const double* taps, double* out, std::size_t count) {
  constexpr int kAtOnce = kDoubleLanes < 4 ? 4 : 8;
  std::size_t i = 0;
  for (; i + kAtOnce <= count; i += kAtOnce) decimate_some<kAtOnce>(samples + 4 * i, taps, out + i);
  for (; i < count; ++i) decimate_some<1>(samples + 4 * i, taps, out + i);
}

void add_filtered(const double* samples, const double* taps, int length, double* out,
                  std::size_t count) {
  constexpr int kVectors = 8, kAtOnce = kVectors * kDoubleLanes;
  std::size_t i = 0;
  for (; i + kAtOnce <= count; i += kAtOnce) {
    Doubles sums[kVectors];
    for (int v = 0; v < kVectors; ++v) sums[v] = load(out + i + v * kDoubleLanes);
#pragma GCC unroll 1
    for (int tap = 0; tap < length; ++tap) {
      for (int v = 0; v < kVectors; ++v)
        sums[v] += taps[tap] * load(samples + i + tap + v * kDoubleLanes);
    }
    for (int v = 0; v < kVectors; ++v) store(out + i + v * kDoubleLanes, sums[v]);
  }
  for (; i < count; ++i) {
    for (int tap = 0; tap < length; ++tap) out[i] += taps[tap] * samples[i + tap];
  }
}

void interpolate(const double* samples, double first, double step, const double* table, int taps,
                 int phases, double* out, std::size_t count) {
  for (std::size_t i = 0; i < count; ++i) {
    const double position = first + step * static_cast<double>(i);
    const auto whole = static_cast<std::ptrdiff_t>(position);
    const double phase = (position - static_cast<double>(whole)) * phases;
    const int row = static_cast<int>(phase);
    const double* weights = table + static_cast<std::ptrdiff_t>(row) * taps;
    Doubles before{}, after{};
    for (int tap = 0; tap < taps; tap += kDoubleLanes) {
      const Doubles values = load(samples + whole + tap);
      before += values * load(weights + tap);
      after += values * load(weights + taps + tap);
    }
    out[i] = total(before + (after - before) * (phase - row));
  }
}

}  // namespace mtsift::simd::MTSIFT_ISA
