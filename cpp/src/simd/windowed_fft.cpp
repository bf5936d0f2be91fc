// A real FFT with one window in each vector lane, which leaves the butterflies free of shuffles.
#include "vector.hpp"

namespace mtsift::simd::MTSIFT_ISA {
namespace {

// Prewhitens in float64, after which float32 is enough.
void prewhiten(const double* samples, bool differenced, int count, float* out) {
  if (differenced) {
    for (int i = 0; i < count; ++i) out[i] = static_cast<float>(samples[i + 1] - samples[i]);
  } else {
    int known = 0;
    while (known < count && !__builtin_isfinite(samples[known])) ++known;
    const double offset = 2 * samples[known];
    for (int i = 0; i < count; ++i)
      out[i] = static_cast<float>(samples[i + 1] + samples[i] - offset);
  }
}

// Leaves out what lies between the windows. Returns how far apart they then begin.
int prewhiten(const FftTile& tile, int length, float* out) {
  const int hop = tile.hop < length ? tile.hop : length, used = (tile.windows - 1) * hop + length;
  if (hop == tile.hop) {
    prewhiten(tile.samples, tile.differenced, used, out);
  } else {
    for (std::ptrdiff_t i = 0; i < tile.windows; ++i)
      prewhiten(tile.samples + i * tile.hop, tile.differenced, length, out + i * length);
  }
  for (int i = used; i < (kTile - 1) * hop + length; ++i) out[i] = 0;
  return hop;
}

template <int... kPlaces>
Floats permute(Floats a, Floats b) {
#ifdef __clang__
  return __builtin_shufflevector(a, b, kPlaces...);
#else
  return __builtin_shuffle(a, b, decltype(a < b){kPlaces...});
#endif
}

// Within each quartet of lanes, the places 0 to 3 of `a` and 4 to 7 of `b`.
template <int... kPlaces>
Floats shuffle(Floats a, Floats b) {
  constexpr auto lane = [](int place) { return place < 4 ? place : place - 4 + kLanes; };
#if MTSIFT_VECTOR_BYTES == 16
  return permute<lane(kPlaces)...>(a, b);
#elif MTSIFT_VECTOR_BYTES == 32
  return permute<lane(kPlaces)..., 4 + lane(kPlaces)...>(a, b);
#else
  return permute<lane(kPlaces)..., 4 + lane(kPlaces)..., 8 + lane(kPlaces)...,
                 12 + lane(kPlaces)...>(a, b);
#endif
}

// Quartets of values that lie `stride` apart.
Floats quartets(const float* from, [[maybe_unused]] std::ptrdiff_t stride) {
#if MTSIFT_VECTOR_BYTES == 16
  return load(from);
#elif MTSIFT_VECTOR_BYTES == 32
  return permute<0, 1, 2, 3, 12, 13, 14, 15>(load(from), load(from + stride - 4));
#else
  const auto pair = [&](const float* first, const float* second) {
    return permute<0, 1, 2, 3, 20, 21, 22, 23, 8, 9, 10, 11, 28, 29, 30, 31>(load(first),
                                                                             load(second));
  };
  return permute<0, 1, 2, 3, 4, 5, 6, 7, 24, 25, 26, 27, 28, 29, 30, 31>(
      pair(from, from + stride - 4), pair(from + 2 * stride - 8, from + 3 * stride - 12));
#endif
}

// out[i][lane] = series[lane * hop + i], by 4 x 4 blocks side by side.
void transpose(const float* series, std::ptrdiff_t hop, int length, float* out) {
  for (int i = 0; i < length; i += 4, out += 4 * kLanes) {
    const auto row = [&](int k) { return quartets(series + k * hop + i, 4 * hop); };
    const Floats a = row(0), b = row(1), c = row(2), d = row(3);
    const Floats ab0 = shuffle<0, 4, 1, 5>(a, b), ab1 = shuffle<2, 6, 3, 7>(a, b);
    const Floats cd0 = shuffle<0, 4, 1, 5>(c, d), cd1 = shuffle<2, 6, 3, 7>(c, d);
    store(out, shuffle<0, 1, 4, 5>(ab0, cd0));
    store(out + kLanes, shuffle<2, 3, 6, 7>(ab0, cd0));
    store(out + 2 * kLanes, shuffle<0, 1, 4, 5>(ab1, cd1));
    store(out + 3 * kLanes, shuffle<2, 3, 6, 7>(ab1, cd1));
  }
}

// Even and odd samples are the real and imaginary parts of a series of half the length.
Complex get(const float* work, std::ptrdiff_t i) {
  return {load(work + 2 * i * kLanes), load(work + (2 * i + 1) * kLanes)};
}

void put(float* work, std::ptrdiff_t i, Complex value) {
  store(work + 2 * i * kLanes, value.re);
  store(work + (2 * i + 1) * kLanes, value.im);
}

Floats mean_of(const float* work, int length) {
  Complex even{}, odd{};
  for (int i = 0; i < length / 2; i += 2) {
    even = even + get(work, i);
    odd = odd + get(work, i + 1);
  }
  return (even.re + even.im + odd.re + odd.im) / static_cast<float>(length);
}

// Differences add up to the last sample less the first.
Floats mean_difference(const FftTile& tile, int first_window, int length) {
  Floats mean{};
  for (int i = 0; i < kLanes && first_window + i < tile.windows; ++i) {
    const double* window = tile.samples + (first_window + i) * tile.hop;
    mean[i] = static_cast<float>(window[length] - window[0]);
  }
  return mean / static_cast<float>(length);
}

// One radix-4 step of decimation in frequency, on the points i + (0, 1, 2, 3) * quarter.
template <bool kTwiddled, class Read>
inline void butterfly(float* __restrict work, std::ptrdiff_t i, std::ptrdiff_t quarter,
                      const float* twiddles, std::ptrdiff_t twiddle_step, Read read) {
  const Complex a = read(i), b = read(i + quarter);
  const Complex c = read(i + 2 * quarter), d = read(i + 3 * quarter);
  const Complex sum = a + c, other_sum = b + d, gap = a - c, other_gap = b - d;
  const Complex rotated{other_gap.im, -other_gap.re};
  const auto put_twiddled = [&](int k, Complex value) {
    if (kTwiddled)
      value = times(value, twiddles[2 * k * twiddle_step], twiddles[2 * k * twiddle_step + 1]);
    put(work, i + k * quarter, value);
  };
  put(work, i, sum + other_sum);
  put_twiddled(1, gap + rotated);
  put_twiddled(2, sum - other_sum);
  put_twiddled(3, gap - rotated);
}

// Detrends and tapers on the way into the first step. Returns the windows' energy. Meanwhile the
// place of each bin's output, `stride` apart from `ahead` on, comes into the cache.
Floats transform(const FftPlan& plan, Floats mean, float* work, const float* ahead,
                 std::size_t stride, int bins) {
  const int length = plan.length, half = length / 2;
  const float *taper = plan.taper, *twiddles = plan.twiddles;
  Complex energy{};
  const auto tapered = [&](std::ptrdiff_t i) {
    if (i < bins) {
      __builtin_prefetch(ahead + i * stride, 1);
      __builtin_prefetch(ahead + i * stride + kTile, 1);
    }
    const Complex raw = get(work, i);
    const Complex value{(raw.re - mean) * taper[2 * i], (raw.im - mean) * taper[2 * i + 1]};
    energy = {energy.re + value.re * value.re, energy.im + value.im * value.im};
    return value;
  };
  const auto plain = [&](std::ptrdiff_t i) { return get(work, i); };

  for (int i = 0; i < half / 4; ++i) butterfly<true>(work, i, half / 4, twiddles, 2 * i, tapered);
  int size = half / 4;
  for (; size > 4; size /= 4) {
    for (int i = 0; i < size / 4; ++i) {
      for (int first = 0; first < half; first += size) {
        butterfly<true>(work, first + i, size / 4, twiddles, i * (length / size), plain);
      }
    }
  }
  for (int first = 0; first < half; first += size) {
    if (size == 4) {
      butterfly<false>(work, first, 1, twiddles, 0, plain);
    } else {
      const Complex a = get(work, first), b = get(work, first + 1);
      put(work, first, a + b);
      put(work, first + 1, a - b);
    }
  }
  return energy.re + energy.im;
}

}  // namespace

void windowed_fft(const FftPlan plan, const FftTile tile) {
  const int half = plan.length / 2;
  const auto misalignment = reinterpret_cast<std::uintptr_t>(tile.scratch) % 64 / sizeof(float);
  float* work = tile.scratch + (16 - misalignment);
  float* series = work + kTile * plan.length;
  const int hop = prewhiten(tile, plan.length, series);

  for (int lane = 0; lane < kTile; lane += kLanes) {
    transpose(series + lane * hop, hop, plan.length, work);
    const Floats mean =
        tile.differenced ? mean_difference(tile, lane, plan.length) : mean_of(work, plan.length);
    const Floats energy =
        transform(plan, mean, work, tile.out, tile.bin_stride, lane == 0 ? tile.bins : 0);
    // A straight line is as stuck as a constant: it is how gaps are often filled.
    const auto finite = energy < 1e26F, good = finite & (energy > 1e-10F * mean * mean);
    for (int i = 0; i < kLanes; ++i) {
      tile.states[lane + i] = lane + i >= tile.windows || !finite[i] ? 0 : good[i] ? 1 : 2;
    }
    Floats used{};
    for (int i = 0; i < kLanes; ++i) used[i] = static_cast<float>(lane + i);
    const auto kept = good & (used < static_cast<float>(tile.windows));

    // Untangles the even and the odd samples' transforms, for the wanted bins only.
    for (std::ptrdiff_t k = 0; k < tile.bins; ++k) {
      const std::ptrdiff_t bin = tile.first_bin + k;
      const Complex a = get(work, plan.positions[bin & (half - 1)]);
      const Complex b = get(work, plan.positions[(half - bin) & (half - 1)]);
      const Complex even{a.re + b.re, a.im - b.im}, odd{a.im + b.im, b.re - a.re};
      const Complex twice =
          add_times(even, odd, plan.twiddles[2 * bin], plan.twiddles[2 * bin + 1]);
      const Complex value =
          times(twice, tile.gains[2 * k], tile.gains[2 * k + 1]) * (Floats{} + 0.5F);
      store_row(tile.out + k * tile.bin_stride + lane,
                {kept ? value.re : Floats{}, kept ? value.im : Floats{}});
    }
  }
}

}  // namespace mtsift::simd::MTSIFT_ISA
