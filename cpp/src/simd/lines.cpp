// The passes over a frame in which lines are fitted, in float64.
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

double increments(const double* samples, const double* weights, double* out, std::size_t count) {
  Doubles sums[2] = {};
  std::size_t i = 0;
  for (; i + 2 * kDoubleLanes <= count; i += 2 * kDoubleLanes) {
    for (int v = 0; v < 2; ++v) {
      const std::size_t at = i + v * kDoubleLanes;
      const Doubles step = load(samples + at + 1) - load(samples + at);
      store(out + at, step);
      sums[v] += step * load(weights + at);
    }
  }
  double sum = total(sums[0] + sums[1]);
  for (; i < count; ++i) {
    out[i] = samples[i + 1] - samples[i];
    sum += out[i] * weights[i];
  }
  return sum;
}

void less_constant(const double* values, double constant, double* out, std::size_t count) {
  for (std::size_t i = 0; i < count; i += kDoubleLanes) store(out + i, load(values + i) - constant);
}

// By the addition theorems, each round doubles the part that is filled.
void tune(double turn_re, double turn_im, double* cosine, double* sine, std::size_t count) {
  cosine[0] = 1;
  sine[0] = 0;
  for (std::size_t filled = 1; filled < count; filled *= 2) {
    const std::size_t more = filled < count - filled ? filled : count - filled;
    const double* __restrict old_cosine = cosine, * __restrict old_sine = sine;
    double* __restrict new_cosine = cosine + filled, * __restrict new_sine = sine + filled;
    for (std::size_t i = 0; i < more; ++i) {
      new_cosine[i] = old_cosine[i] * turn_re - old_sine[i] * turn_im;
      new_sine[i] = old_sine[i] * turn_re + old_cosine[i] * turn_im;
    }
    const double twice_re = turn_re * turn_re - turn_im * turn_im;
    turn_im *= 2 * turn_re;
    turn_re = twice_re;
  }
}

void baseband(Carrier carrier, const double* values, const double* weights, std::size_t each,
              double* out) {
  for (std::size_t i = 0; i < carrier.count; out += 2) {
    const std::size_t end = i + each < carrier.count ? i + each : carrier.count;
    Doubles re{}, im{};
    for (; i + kDoubleLanes <= end; i += kDoubleLanes) {
      const Doubles value = load(values + i) * load(weights + i);
      re += value * load(carrier.cosine + i);
      im -= value * load(carrier.sine + i);
    }
    out[0] = total(re);
    out[1] = total(im);
    for (; i < end; ++i) {
      out[0] += values[i] * weights[i] * carrier.cosine[i];
      out[1] -= values[i] * weights[i] * carrier.sine[i];
    }
  }
}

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

// Goertzel's recursion, which gives an angle and its negative at once.
void periodogram(const double* values, std::size_t length, const double* cosines,
                 const double* sines, double* forward, double* backward, std::size_t count) {
  constexpr int kVectors = kDoubleLanes < 8 ? 2 : 1;  // since each step waits for the last
  for (std::size_t i = 0; i < count; i += kVectors * kDoubleLanes) {
    Doubles twice_cosine[kVectors], last[kVectors][2] = {}, before[kVectors][2] = {};
    for (int v = 0; v < kVectors; ++v) twice_cosine[v] = 2 * load(cosines + i + v * kDoubleLanes);
    for (std::size_t k = length; k-- > 0;) {
      for (int v = 0; v < kVectors; ++v) {
        for (int part = 0; part < 2; ++part) {
          const Doubles rest = values[2 * k + part] - before[v][part];
          before[v][part] = last[v][part];
          last[v][part] = rest + twice_cosine[v] * last[v][part];
        }
      }
    }
    for (int v = 0; v < kVectors; ++v) {
      const std::size_t at = i + v * kDoubleLanes;
      const Doubles re = last[v][0] - load(cosines + at) * before[v][0];
      const Doubles im = last[v][1] - load(cosines + at) * before[v][1];
      const Doubles odd_re = -load(sines + at) * before[v][1];
      const Doubles odd_im = load(sines + at) * before[v][0];
      store(forward + at, (re + odd_re) * (re + odd_re) + (im + odd_im) * (im + odd_im));
      store(backward + at, (re - odd_re) * (re - odd_re) + (im - odd_im) * (im - odd_im));
    }
  }
}

void blend(const Blend& given, std::size_t count) {
  const Blend frame = given;
  for (std::size_t i = 0; i < count; i += kDoubleLanes) {
    store(frame.steps + 1 + i, load(frame.increments + i) - frame.trend - load(frame.residual + i));
  }
  // Each lane goes on by a vector's worth of steps, so that no sum crosses lanes.
  Doubles values = Doubles{} + frame.first;
  for (std::size_t i = 0; i <= count; i += kDoubleLanes) {
    Doubles steps = load(frame.steps + i);
    for (int back = 1; back < kDoubleLanes; ++back) steps += load(frame.steps + i - back);
    values += steps;
    const Doubles taper = frame.trust * load(frame.taper + i);
    store(frame.lines + i, load(frame.lines + frame.shift + i) + taper * values);
    store(frame.tapers + i, load(frame.tapers + frame.shift + i) + taper);
  }
}

void subtract_blend(const double* samples, const double* lines, const double* tapers, double* out,
                    std::size_t count) {
  constexpr double kLeastTaper = 1e-300;  // where no frame has a taper, none has a line
  for (std::size_t i = 0; i < count; ++i)
    out[i] = samples[i] - lines[i] / (tapers[i] + kLeastTaper);
}

}  // namespace mtsift::simd::MTSIFT_ISA
