// Sums, logarithms and weights of values that go by window.
#include "vector.hpp"

namespace mtsift::simd::MTSIFT_ISA {
namespace {

using Integers = int __attribute__((vector_size(MTSIFT_VECTOR_BYTES)));

// ln 2 in two parts, of which the first has few enough bits for its multiples to be exact.
constexpr float kLn2High = 0.693359375F, kLn2Low = -2.12194440e-4F;
constexpr float kLargestExponent = 87;
// A window's power counts up to the exponential of this, in units of its level.
constexpr float kLargestExcess = 60;

inline Floats least(Floats a, Floats b) { return a < b ? a : b; }
inline Floats greatest(Floats a, Floats b) { return a > b ? a : b; }

// With x = 2^e m and m within a root of two of one, ln m = 2 atanh((m - 1) / (m + 1)).
inline Floats logarithm(Floats x) {
  constexpr int kRootHalf = 0x3f3504f3;
  const Integers exponent = (reinterpret_cast<Integers>(x) - kRootHalf) >> 23;
  const auto m = reinterpret_cast<Floats>(reinterpret_cast<Integers>(x) - exponent * (1 << 23));
  const Floats s = (m - 1) / (m + 1), u = s * s, e = __builtin_convertvector(exponent, Floats);
  const Floats series = 2 * s * (1 + u * (1 / 3.0F + u * (1 / 5.0F + u * (1 / 7.0F))));
  return e * kLn2High + (series + e * kLn2Low);
}

// 2^n times Taylor's series of what is left, which is within half of ln 2.
inline Floats exponential(Floats x) {
  constexpr float kRounder = 0x1.8p23F;
  x = greatest(least(x, Floats{} + kLargestExponent), Floats{} - kLargestExponent);
  const Floats n = (x * 1.44269504F + kRounder) - kRounder;
  const Floats r = x - n * kLn2High - n * kLn2Low;
  const Floats series =
      1 + r * (1 + r * (1 / 2.0F +
                        r * (1 / 6.0F + r * (1 / 24.0F + r * (1 / 120.0F + r * (1 / 720.0F))))));
  return series * reinterpret_cast<Floats>((__builtin_convertvector(n, Integers) + 127) << 23);
}

// Calls visit(read, write), which move a whole vector of an array, or the few values at its end.
template <class Visit>
inline void for_each_value(std::size_t count, Visit visit) {
  std::size_t i = 0;
  for (; i + kLanes <= count; i += kLanes) {
    visit([&](const float* from) { return load(from + i); },
          [&](float* to, Floats value) { store(to + i, value); });
  }
  if (i == count) return;
  const std::size_t bytes = (count - i) * sizeof(float);
  visit(
      [&](const float* from) {
        Floats value{};
        __builtin_memcpy(&value, from + i, bytes);
        return value;
      },
      [&](float* to, Floats value) { __builtin_memcpy(to + i, &value, bytes); });
}

}  // namespace

double dot(const float* first, const float* second, std::size_t count) {
  constexpr std::size_t kEach = kTilesPerSum * kTile;
  constexpr int kVectors = 4;
  double all = 0;
  for (std::size_t start = 0; start < count; start += kEach) {
    const std::size_t end = count - start < kEach ? count : start + kEach;
    Floats sums[kVectors] = {};
    std::size_t i = start;
    for (; i + kVectors * kLanes <= end; i += kVectors * kLanes) {
      for (int v = 0; v < kVectors; ++v) {
        const Floats value = load(first + i + v * kLanes);
        sums[v] += second ? value * load(second + i + v * kLanes) : value;
      }
    }
    for_each_value(end - i, [&](auto read, auto) {
      sums[0] += second ? read(first + i) * read(second + i) : read(first + i);
    });
    all += total((sums[0] + sums[1]) + (sums[2] + sums[3]));
  }
  return all;
}

void logarithms(float* values, std::size_t count) {
  for_each_value(count, [&](auto read, auto write) { write(values, logarithm(read(values))); });
}

void exponentials(float* values, std::size_t count) {
  for_each_value(count, [&](auto read, auto write) { write(values, exponential(read(values))); });
}

void student(const StudentPass& given, std::size_t count) {
  const StudentPass pass = given;
  const Floats quiet = Floats{} + pass.log_quiet;
  for_each_value(count, [&](auto read, auto write) {
    const Floats logs = read(pass.logs), predicted = read(pass.predicted);
    const Floats usual = predicted + pass.bias;
    // A quiet window among loud ones has a level of its own, though chance can take it lower.
    const Floats lowered = usual + pass.own_share * (logs - predicted);
    const auto has_own = (usual > quiet) & (logs < predicted);
    const Floats log_level = has_own ? greatest(lowered, quiet) : usual;
    const auto follows = has_own & (lowered > quiet);
    const Floats level_slope = follows ? Floats{} + pass.own_share : Floats{};
    const Floats level = exponential(log_level);
    const Floats own =
        pass.independent * exponential(least(logs - log_level, Floats{} + kLargestExcess));
    const Floats trust = (pass.freedom + pass.independent) / (pass.freedom + own);
    const Floats trust_slope = (pass.huber ? 0.5F : 1.0F) * own / (pass.freedom + own);
    write(pass.levels, level);
    write(pass.weights, (pass.huber ? root(trust) : trust) / level);
    write(pass.slopes, level_slope + trust_slope * (1 - level_slope));
  });
}

}  // namespace mtsift::simd::MTSIFT_ISA
