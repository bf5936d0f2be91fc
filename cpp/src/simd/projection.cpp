// Sums and updates of the least-squares fits of lines and pulses, in float64.
#include "vector.hpp"

namespace mtsift::simd::MTSIFT_ISA {

namespace {

template <int kPowers>
void moments_of(Carrier carrier, const double* values, const double* weights, double* out) {
  Doubles sums[kPowers][2] = {};
  for (std::size_t i = 0; i < carrier.count; i += kDoubleLanes) {
    const Doubles time = load(carrier.time + i);
    const Doubles cosine = load(carrier.cosine + i);
    const Doubles sine = load(carrier.sine + i);
    Doubles term = load(values + i) * load(weights + i);
#pragma GCC unroll 5
    for (int power = 0; power < kPowers; ++power) {
      sums[power][0] += term * cosine;
      sums[power][1] += term * sine;
      term *= time;
    }
  }
  for (int power = 0; power < kPowers; ++power) {
    out[2 * power] = total(sums[power][0]);
    out[2 * power + 1] = total(sums[power][1]);
  }
}

}  // namespace

void carrier_moments(Carrier carrier, const double* values, const double* weights, bool quartic,
                     double* out) {
  if (quartic) {
    moments_of<5>(carrier, values, weights, out);
  } else {
    moments_of<3>(carrier, values, weights, out);
  }
}

void subtract_carrier(Carrier carrier, const double* envelope, double* values) {
  double terms[6];
  __builtin_memcpy(terms, envelope, sizeof terms);
  for (std::size_t i = 0; i < carrier.count; i += kDoubleLanes) {
    const Doubles time = load(carrier.time + i);
    const Doubles of_cosine = terms[0] + time * (terms[2] + time * terms[4]);
    const Doubles of_sine = terms[1] + time * (terms[3] + time * terms[5]);
    store(values + i, load(values + i) - of_cosine * load(carrier.cosine + i) -
                          of_sine * load(carrier.sine + i));
  }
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

}  // namespace mtsift::simd::MTSIFT_ISA
