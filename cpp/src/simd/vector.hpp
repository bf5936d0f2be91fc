// Vectors of the width that MTSIFT_ISA has, on the vector extensions of GCC and Clang.
#pragma once

#include "kernels.hpp"

namespace mtsift::simd::MTSIFT_ISA {

constexpr int kLanes = MTSIFT_VECTOR_BYTES / 4;
constexpr int kDoubleLanes = MTSIFT_VECTOR_BYTES / 8;

using Floats = float __attribute__((vector_size(MTSIFT_VECTOR_BYTES)));
using Doubles = double __attribute__((vector_size(MTSIFT_VECTOR_BYTES)));
using TwoDoubles = double __attribute__((vector_size(16)));
using FourFloats = float __attribute__((vector_size(16)));

template <class Vector>
inline Vector load_as(const void* from) {
  Vector value;
  __builtin_memcpy(&value, from, sizeof value);
  return value;
}

inline Floats load(const float* from) { return load_as<Floats>(from); }
inline Doubles load(const double* from) { return load_as<Doubles>(from); }

template <class Vector>
inline void store(void* to, Vector value) {
  __builtin_memcpy(to, &value, sizeof value);
}

inline double total(Floats value) {
  FourFloats sum{};
  for (int i = 0; i < kLanes; i += 4) {
    sum += FourFloats{value[i], value[i + 1], value[i + 2], value[i + 3]};
  }
  return (sum[0] + sum[2]) + (sum[1] + sum[3]);
}

inline double total(Doubles value) {
  TwoDoubles sum{value[0], value[1]};
  for (int i = 2; i < kDoubleLanes; i += 2) sum += TwoDoubles{value[i], value[i + 1]};
  return sum[0] + sum[1];
}

inline Floats root(Floats value) {
  for (int i = 0; i < kLanes; ++i) value[i] = __builtin_sqrtf(value[i]);
  return value;
}

inline Doubles root(Doubles value) {
  for (int i = 0; i < kDoubleLanes; ++i) value[i] = __builtin_sqrt(value[i]);
  return value;
}

struct Complex {
  Floats re, im;
};

inline Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
inline Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
inline Complex operator*(Complex a, Floats b) { return {a.re * b, a.im * b}; }
inline Floats norm(Complex a) { return a.re * a.re + a.im * a.im; }

inline Complex times(Complex a, float re, float im) {
  return {a.re * re - a.im * im, a.re * im + a.im * re};
}

// These two are spelled so that each product fuses with a sum.
inline Complex add_times(Complex sum, Complex a, float re, float im) {
  return {sum.re + a.re * re - a.im * im, sum.im + a.re * im + a.im * re};
}

inline Complex add_times_conjugate(Complex sum, Complex a, Complex b) {
  return {sum.re + a.re * b.re + a.im * b.im, sum.im + a.im * b.re - a.re * b.im};
}

inline Complex load_row(const float* row) { return {load(row), load(row + kTile)}; }

inline void store_row(float* row, Complex value) {
  store(row, value.re);
  store(row + kTile, value.im);
}

inline void add_total(double* sum, Complex value) {
  sum[0] += total(value.re);
  sum[1] += total(value.im);
}

// Calls visit(tile data at a lane, tile, lane) for each vector of windows in tiles [first, last).
template <class Visit>
inline void for_each_vector(Tiles tiles, std::size_t first, std::size_t last, Visit visit) {
  for (std::size_t tile = first; tile < last; ++tile) {
    const float* data = tiles.data + tile * tiles.rows * kRow;
    for (int lane = 0; lane < kTile; lane += kLanes) visit(data + lane, tile, lane);
  }
}

// Sums run in float32 over this many tiles, which also stay in the first-level cache, and in
// float64 from there on.
constexpr std::size_t kTilesPerSum = 16;

template <class Visit>
inline void for_each_sum(std::size_t tiles, Visit visit) {
  for (std::size_t first = 0; first < tiles; first += kTilesPerSum) {
    visit(first, first + kTilesPerSum < tiles ? first + kTilesPerSum : tiles);
  }
}

void polyphase(const double*, const Polyphase&, double*, std::size_t);
void decimate(const double*, const double*, int, double*, std::size_t);
void quadruple(const double*, const double*, const double*, double*, std::size_t);
double sum(const double*, std::size_t);
void extremes(const double*, std::size_t, double&, double&);
double largest_step(const double*, std::size_t);
void interpolate(const double*, double, double, const double*, int, int, double*, std::size_t);
void add_filtered(const Filter*, std::size_t, double, double*, std::size_t, std::size_t);
void rotate(Rotation, std::size_t, std::size_t);
void windowed_fft(FftPlan, FftTile);
void mix(Tiles, Mixing, float*, Tiles);
double mixed_power(Tiles, Mixing, float, float*, const float*, Tiles);
void mixed_products(Tiles, ProductsPass, Tiles);
void power(Tiles, int, int, float*);
void weigh(const float*, float, Shape, float*, std::size_t);
void crosspower(Tiles, const float*, double*);
void split_crosspower(const double* const*, std::size_t, const double*, std::size_t, double*);
void sum_rows(Tiles, int, int, const float*, double*);
void regress(Tiles, const RegressionPass&, RegressionSums&);
double dot(const float*, const float*, std::size_t);
void logarithms(float*, std::size_t);
void exponentials(float*, std::size_t);
void student(const StudentPass&, std::size_t);
bool eliminate(double*, int, int);
double increments(const double*, const double*, double*, std::size_t);
void less_constant(const double*, double, double*, std::size_t);
void tune(double, double, double*, double*, std::size_t);
void baseband(Carrier, const double*, const double*, std::size_t, double*);
void carrier_moments(Carrier, const double*, const double*, bool, double*);
void subtract_carrier(Carrier, const double*, double*);
void periodogram(const double*, std::size_t, const double*, const double*, double*, double*,
                 std::size_t);
void blend(const Blend&, std::size_t);
void subtract_blend(const double*, const double*, const double*, double*, std::size_t);
double weighted_dot(const double*, const double*, const double*, std::size_t);

}  // namespace mtsift::simd::MTSIFT_ISA
