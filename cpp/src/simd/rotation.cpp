// An exact rotation for every sample.
#include "vector.hpp"

namespace mtsift::simd::MTSIFT_ISA {
namespace {

constexpr double kPi = 3.14159265358979323846;

// Taylor's series to the 19th power is exact in float64 within a quarter turn of a multiple of pi.
inline Doubles sine(Doubles angle) {
  using Bits = decltype(angle < angle);
  constexpr double kRounder = 0x1.8p52;  // leaves the nearest integer in the lowest bits
  const Doubles shifted = angle * (1 / kPi) + kRounder;
  const Doubles x = angle - (shifted - kRounder) * kPi, u = x * x, v = u * u;
  const Doubles even =
      1 +
      v * (1 / 120.0 + v * (1 / 362880.0 + v * (1 / 6227020800.0 + v * (1 / 355687428096000.0))));
  const Doubles odd =
      1 / 6.0 + v * (1 / 5040.0 + v * (1 / 39916800.0 +
                                       v * (1 / 1307674368000.0 + v * (1 / 121645100408832000.0))));
  const Doubles value = x * (even - u * odd);
  return (reinterpret_cast<Bits>(shifted) & 1) != 0 ? -value : value;
}

inline Doubles cosine(Doubles angle) { return sine(angle + kPi / 2); }

// Tilts are nearly always small, and then half as many terms are exact.
inline bool are_small(Doubles first, Doubles second) {
  const auto large = first * first + second * second > 0.16;
  long long any = 0;
  for (int i = 0; i < kDoubleLanes; ++i) any |= large[i];
  return any == 0;
}

inline Doubles small_sine(Doubles x) {
  const Doubles u = x * x, v = u * u;
  return x * (1 + v * (1 / 120.0 + v * (1 / 362880.0)) -
              u * (1 / 6.0 + v * (1 / 5040.0 + v * (1 / 39916800.0))));
}

inline Doubles small_cosine(Doubles x) {
  const Doubles u = x * x, v = u * u;
  return 1 + v * (1 / 24.0 + v * (1 / 40320.0 + v * (1 / 479001600.0))) -
         u * (1 / 2.0 + v * (1 / 720.0 + v * (1 / 3628800.0)));
}

// Read and write move a whole vector, or the few samples at the end.
template <class Read, class Write>
[[gnu::always_inline]] inline void rotate_vector(const Rotation& rotation, Read read, Write write) {
  const Doubles tilt_x = read(rotation.tilt[0]), tilt_y = read(rotation.tilt[1]);
  const Doubles pitch = tilt_x * rotation.scales[0], second = tilt_y * rotation.scales[1];
  const bool small = are_small(pitch, second);
  const Doubles sin_pitch = small ? small_sine(pitch) : sine(pitch);
  const Doubles cos_pitch = small ? small_cosine(pitch) : cosine(pitch);
  Doubles sin_roll = small ? small_sine(second) : sine(second), cos_roll;
  if (rotation.dips) {
    // In this form the root does not wait for the division.
    const Doubles secant = 1 / cos_pitch;
    cos_roll = root(cos_pitch * cos_pitch - sin_roll * sin_roll) * (secant < 0 ? -secant : secant);
    sin_roll *= secant;
  } else {
    cos_roll = cosine(second);
  }

  const Doubles x = read(rotation.field[0]), y = read(rotation.field[1]),
                z = read(rotation.field[2]);
  const Doubles unrolled = sin_roll * y + cos_roll * z;
  Doubles level[3] = {cos_pitch * x - sin_pitch * unrolled, cos_roll * y - sin_roll * z,
                      sin_pitch * x + cos_pitch * unrolled};
  if (rotation.heading) {
    const Doubles heading = read(rotation.heading) * rotation.scales[2] - rotation.heading_offset;
    const Doubles sin = sine(heading), cos = cosine(heading), ahead = level[0];
    level[0] = cos * ahead - sin * level[1];
    level[1] = sin * ahead + cos * level[1];
  }
#pragma GCC unroll 3
  for (int axis = 0; axis < 3; ++axis) {
    const double* residual = rotation.residual[axis];
    write(rotation.out[axis],
          level[axis] - residual[0] - residual[1] * tilt_x - residual[2] * tilt_y);
  }
}

}  // namespace

void rotate(const Rotation rotation, std::size_t first, std::size_t last) {
  std::size_t i = first;
  for (; i + kDoubleLanes <= last; i += kDoubleLanes) {
    rotate_vector(
        rotation, [&](const double* from) { return load(from + i); },
        [&](double* to, Doubles value) { store(to + i, value); });
  }
  if (i == last) return;
  const std::size_t bytes = (last - i) * sizeof(double);
  rotate_vector(
      rotation,
      [&](const double* from) {
        Doubles value{};
        __builtin_memcpy(&value, from + i, bytes);
        return value;
      },
      [&](double* to, Doubles value) { __builtin_memcpy(to + i, &value, bytes); });
}

}  // namespace mtsift::simd::MTSIFT_ISA
