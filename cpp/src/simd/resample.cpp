// Polyphase filters, in float64: a fluxgate's signal is 1e-7 of its reading.
#include "vector.hpp"

namespace mtsift::simd::MTSIFT_ISA {

namespace {

// The phases lie in the lanes, so the samples are used where they are and no sum crosses lanes.
template <int kAdvances>
inline void filter_some(const double* samples, const Polyphase& filter, double* out) {
  const std::ptrdiff_t advance = filter.advance;
  for (int phase = 0; phase < kPhases; phase += kDoubleLanes) {
    Doubles sums[kAdvances] = {};
    const int end = filter.offsets[phase + kDoubleLanes - 1] + filter.taps;
#pragma GCC unroll 2
    for (std::ptrdiff_t t = filter.offsets[phase]; t < end; ++t) {
      const Doubles weights = load(filter.weights + kPhases * t + phase);
      for (int i = 0; i < kAdvances; ++i) sums[i] += weights * samples[advance * i + t];
    }
    for (int i = 0; i < kAdvances; ++i) store(out + kPhases * i + phase, sums[i]);
  }
}

#if MTSIFT_VECTOR_BYTES > 16
using Narrow = double __attribute__((vector_size(32)));
#else
using Narrow = Doubles;
#endif
constexpr int kNarrowLanes = sizeof(Narrow) / sizeof(double);

// Each output's taps lie along the lanes. Neighbours share their loads if the length is known.
template <int kOutputs, int kLength>
inline void decimate_some(const double* samples, const double* taps, int length, double* out) {
  Narrow sums[kOutputs] = {};
#pragma GCC unroll 12
  for (int k = 0; k < (kLength ? kLength : length); k += kNarrowLanes) {
    const auto weights = load_as<Narrow>(taps + k);
    for (int i = 0; i < kOutputs; ++i) sums[i] += weights * load_as<Narrow>(samples + 4 * i + k);
  }
  for (int i = 0; i < kOutputs; ++i) {
    TwoDoubles sum{sums[i][0], sums[i][1]};
    if (kNarrowLanes > 2) sum += TwoDoubles{sums[i][kNarrowLanes - 2], sums[i][kNarrowLanes - 1]};
    out[i] = sum[0] + sum[1];
  }
}

template <int kLength>
void decimate_by(const double* samples, const double* taps, int length, double* __restrict out,
                 std::size_t count) {
  constexpr int kAtOnce = 8, kBytesAhead = 2048;
  std::size_t i = 0;
  for (; i + kAtOnce <= count; i += kAtOnce) {
    const auto ahead = reinterpret_cast<std::uintptr_t>(samples + 4 * i + length) + kBytesAhead;
    for (int line = 0; line < 4 * kAtOnce * 8; line += 64)
      __builtin_prefetch(reinterpret_cast<const void*>(ahead + line));
    decimate_some<kAtOnce, kLength>(samples + 4 * i, taps, length, out + i);
  }
  for (; i < count; ++i) decimate_some<1, kLength>(samples + 4 * i, taps, length, out + i);
}

// The taps for three quarters mirror those for one, and those for a half mirror themselves. So
// pairs of samples are added and subtracted first.
inline void quadruple_some(const double* samples, const double (&taps)[kUpTaps / 2][3],
                           double* out) {
  Doubles even{}, odd{}, half{};
#pragma GCC unroll 12
  for (int k = 0; k < kUpTaps / 2; ++k) {
    const Doubles early = load(samples + k), late = load(samples + kUpTaps - 1 - k);
    even += taps[k][0] * (early + late);
    odd += taps[k][1] * (early - late);
    half += taps[k][2] * (early + late);
  }
  const Doubles own = load(samples + kUpTaps / 2 - 1), first = even + odd, third = even - odd;
  for (int i = 0; i < kDoubleLanes; ++i) {
    store(out + 4 * i, TwoDoubles{own[i], first[i]});
    store(out + 4 * i + 2, TwoDoubles{half[i], third[i]});
  }
}

// So many vectors of outputs, or one output. Taps that lie a vector apart share their loads.
template <class Vector, int kVectors>
inline void add_some(const Filter* filters, std::size_t count, double constant, double* out,
                     std::size_t at) {
  constexpr int kShared = 4, kRound = kShared * kDoubleLanes;
  Vector sums[kVectors];
  for (Vector& sum : sums) sum = Vector{} + constant;
  for (const Filter* filter = filters; filter != filters + count; ++filter) {
    const double *samples = filter->samples + at, *taps = filter->taps;
    const double* const end = taps + filter->length;
    for (; end - taps >= kRound; taps += kRound, samples += kRound) {
#pragma GCC unroll 1
      for (int lane = 0; lane < kDoubleLanes; ++lane) {
#pragma GCC unroll 16
        for (int place = 0; place < kVectors + kShared - 1; ++place) {
          const auto values = load_as<Vector>(samples + lane + place * kDoubleLanes);
#pragma GCC unroll 4
          for (int k = 0; k < kShared; ++k) {
            if (place >= k && place - k < kVectors)
              sums[place - k] += taps[lane + k * kDoubleLanes] * values;
          }
        }
      }
    }
#pragma GCC unroll 1
    for (; taps != end; ++taps, ++samples) {
      for (int v = 0; v < kVectors; ++v)
        sums[v] += *taps * load_as<Vector>(samples + v * kDoubleLanes);
    }
  }
  for (int v = 0; v < kVectors; ++v) store(out + at + v * kDoubleLanes, sums[v]);
}

// Consecutive outputs, each between two rows of weights by a share that grows by `slope`.
template <int kVectors>
inline void interpolate_stretch(const double* samples, const double* weights, int taps,
                                double share, double slope, double* out) {
  Doubles before[kVectors] = {}, after[kVectors] = {};
  for (int tap = 0; tap < taps; ++tap) {
    for (int v = 0; v < kVectors; ++v) {
      const Doubles values = load(samples + tap + v * kDoubleLanes);
      before[v] += weights[tap] * values;
      after[v] += weights[taps + tap] * values;
    }
  }
  Doubles places{};
  for (int lane = 0; lane < kDoubleLanes; ++lane) places[lane] = lane;
  for (int v = 0; v < kVectors; ++v, places += kDoubleLanes)
    store(out + v * kDoubleLanes, before[v] + (after[v] - before[v]) * (share + slope * places));
}

}  // namespace

void quadruple(const double* samples, const double* quarter, const double* half, double* out,
               std::size_t count) {
  double taps[kUpTaps / 2][3];
  for (int k = 0; k < kUpTaps / 2; ++k) {
    taps[k][0] = (quarter[k] + quarter[kUpTaps - 1 - k]) / 2;
    taps[k][1] = (quarter[k] - quarter[kUpTaps - 1 - k]) / 2;
    taps[k][2] = half[k];
  }
  std::size_t i = 0;
  for (; i + kDoubleLanes <= count; i += kDoubleLanes)
    quadruple_some(samples + i, taps, out + 4 * i);
  if (i == count) return;
  double rest[kUpTaps + kDoubleLanes] = {}, found[4 * kDoubleLanes];
  __builtin_memcpy(rest, samples + i, (count - i + kUpTaps - 1) * sizeof(double));
  quadruple_some(rest, taps, found);
  __builtin_memcpy(out + 4 * i, found, 4 * (count - i) * sizeof(double));
}

void decimate(const double* samples, const double* taps, int length, double* out,
              std::size_t count) {
  (length == 36   ? decimate_by<36>
   : length == 48 ? decimate_by<48>
                  : decimate_by<0>)(samples, taps, length, out, count);
}

void polyphase(const double* samples, const Polyphase& filter, double* out, std::size_t count) {
  constexpr int kAtOnce = 8;
  const std::size_t advances = count / kPhases;
  std::size_t i = 0;
  for (; i + kAtOnce <= advances; i += kAtOnce) {
    const auto ahead = reinterpret_cast<std::uintptr_t>(samples + filter.advance * i + filter.taps);
    for (int line = 0; line < filter.advance; ++line)
      __builtin_prefetch(reinterpret_cast<const void*>(ahead + 64 * (2 * filter.advance + line)));
    filter_some<kAtOnce>(samples + filter.advance * i, filter, out + kPhases * i);
  }
  for (; i < advances; ++i) filter_some<1>(samples + filter.advance * i, filter, out + kPhases * i);
  for (std::size_t phase = 0; phase < count % kPhases; ++phase) {
    // In a vector too, so that it rounds as the others do.
    Doubles last{};
    for (int t = filter.offsets[phase]; t < filter.offsets[phase] + filter.taps; ++t)
      last += (Doubles{} + filter.weights[kPhases * t + phase]) * samples[filter.advance * i + t];
    out[kPhases * i + phase] = last[0];
  }
}

double sum(const double* values, std::size_t count) {
  constexpr int kVectors = 4, kAtOnce = kVectors * kDoubleLanes;
  Doubles sums[kVectors] = {};
  std::size_t i = 0;
  for (; i + kAtOnce <= count; i += kAtOnce) {
    for (int v = 0; v < kVectors; ++v) sums[v] += load(values + i + v * kDoubleLanes);
  }
  double all = total((sums[0] + sums[1]) + (sums[2] + sums[3]));
  for (; i < count; ++i) all += values[i];
  return all;
}

double weighted_dot(const double* first, const double* second, const double* weights,
                    std::size_t count) {
  Doubles sums{};
  std::size_t i = 0;
  for (; i + kDoubleLanes <= count; i += kDoubleLanes) {
    sums += load(first + i) * load(second + i) * load(weights + i);
  }
  double sum = total(sums);
  for (; i < count; ++i) sum += first[i] * second[i] * weights[i];
  return sum;
}

void extremes(const double* values, std::size_t count, double& least, double& greatest) {
  constexpr int kVectors = 2, kAtOnce = kVectors * kDoubleLanes;
  least = __builtin_inf();
  greatest = -least;
  Doubles lows[kVectors] = {Doubles{} + least, Doubles{} + least};
  Doubles highs[kVectors] = {-lows[0], -lows[0]};
  std::size_t i = 0;
  for (; i + kAtOnce <= count; i += kAtOnce) {
    for (int v = 0; v < kVectors; ++v) {
      const Doubles own = load(values + i + v * kDoubleLanes);
      lows[v] = own < lows[v] ? own : lows[v];
      highs[v] = own > highs[v] ? own : highs[v];
    }
  }
  const auto widen = [&](double low, double high) {
    least = low < least ? low : least;
    greatest = high > greatest ? high : greatest;
  };
  for (; i < count; ++i) widen(values[i], values[i]);
  for (int v = 0; v < kVectors; ++v) {
    for (int lane = 0; lane < kDoubleLanes; ++lane) widen(lows[v][lane], highs[v][lane]);
  }
}

double largest_step(const double* values, std::size_t count) {
  Doubles squares{};
  std::size_t i = 1;
  for (; i + kDoubleLanes <= count; i += kDoubleLanes) {
    const Doubles step = load(values + i) - load(values + i - 1);
    squares = step * step > squares ? step * step : squares;
  }
  double square = 0;
  for (int lane = 0; lane < kDoubleLanes; ++lane)
    square = squares[lane] > square ? squares[lane] : square;
  for (; i < count; ++i) {
    const double step = values[i] - values[i - 1];
    square = step * step > square ? step * step : square;
  }
  return __builtin_sqrt(square);
}

void add_filtered(const Filter* filters, std::size_t count, double constant, double* out,
                  std::size_t first, std::size_t last) {
  constexpr int kVectors = 8, kAtOnce = kVectors * kDoubleLanes;
  for (; first + kAtOnce <= last; first += kAtOnce)
    add_some<Doubles, kVectors>(filters, count, constant, out, first);
  for (; first < last; ++first) add_some<double, 1>(filters, count, constant, out, first);
}

void interpolate(const double* samples, double first, double step, const double* table, int taps,
                 int phases, double* out, std::size_t count) {
  // Under a clock's drift, long stretches of outputs lie between the same two rows of the table.
  constexpr int kVectors = 4, kAtOnce = kVectors * kDoubleLanes;
  const bool is_drift = __builtin_fabs(step - 1) * phases * kAtOnce < 1;
  for (std::size_t i = 0; i < count;) {
    const double position = first + step * static_cast<double>(i);
    const auto whole = static_cast<std::ptrdiff_t>(position);
    const double phase = (position - static_cast<double>(whole)) * phases;
    const int row = static_cast<int>(phase);
    const double* weights = table + static_cast<std::ptrdiff_t>(row) * taps;
    const double slope = (step - 1) * phases, last_share = phase - row + slope * (kAtOnce - 1);
    if (is_drift && i + kAtOnce <= count && last_share >= 0 && last_share <= 1) {
      interpolate_stretch<kVectors>(samples + whole, weights, taps, phase - row, slope, out + i);
      i += kAtOnce;
      continue;
    }
    Doubles before{}, after{};
    for (int tap = 0; tap < taps; tap += kDoubleLanes) {
      const Doubles values = load(samples + whole + tap);
      before += values * load(weights + tap);
      after += values * load(weights + taps + tap);
    }
    out[i++] = total(before + (after - before) * (phase - row));
  }
}

}  // namespace mtsift::simd::MTSIFT_ISA
