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

// By Horner's rule, for the even and the odd values at once, since each step waits for the last.
void periodogram(const double* values, std::size_t length, const double* steps_re,
                 const double* steps_im, double* powers, std::size_t count) {
  for (std::size_t i = 0; i < count; i += kDoubleLanes) {
    const Doubles step_re = load(steps_re + i), step_im = load(steps_im + i);
    const Doubles twice_re = step_re * step_re - step_im * step_im,
                  twice_im = 2 * step_re * step_im;
    Doubles re[2] = {}, im[2] = {};
    std::size_t k = length / 2 * 2;
    if (k < length) {
      re[0] += values[2 * k];
      im[0] += values[2 * k + 1];
    }
    for (; k > 0; k -= 2) {
      for (int odd = 0; odd < 2; ++odd) {
        const double* value = values + 2 * (k - 2 + odd);
        const Doubles before = re[odd];
        re[odd] = value[0] + before * twice_re - im[odd] * twice_im;
        im[odd] = value[1] + before * twice_im + im[odd] * twice_re;
      }
    }
    const Doubles sum_re = re[0] + re[1] * step_re - im[1] * step_im;
    const Doubles sum_im = im[0] + re[1] * step_im + im[1] * step_re;
    store(powers + i, sum_re * sum_re + sum_im * sum_im);
  }
}

void add_tapered(const double* values, const double* taper, double scale, double* __restrict sums,
                 double* __restrict tapers, std::size_t count) {
  for (std::size_t i = 0; i < count; ++i) {
    sums[i] += scale * taper[i] * values[i];
    tapers[i] += scale * taper[i];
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
