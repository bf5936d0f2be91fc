#include "series/line_frame.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "mtsift/resample.hpp"
#include "support/order.hpp"

namespace mtsift {
namespace {

using Complex = std::complex<double>;

constexpr double kTurn = 2 * std::numbers::pi;
// With fewer cycles than this, a line with a quadratic envelope is hard to tell from a trend.
constexpr double kFewestCycles = 4;
// Hann weights let about 1e-4 of a line into the fit of one that is this many bins away.
constexpr double kIndependentBins = 48;
// Empirical: passes over lines that are closer than that, and over lines beside a gap.
constexpr int kSweepsIfClose = 2;
constexpr int kSweepsAtGap = 4;
// Noise exceeds this many times its median power in one bin of 4000.
constexpr double kStandsOut = 12;
// The search reaches at least this far, so that most of its bins lie outside the line's main lobe.
constexpr double kLeastSearchBins = 8;
// It reaches no further than this, which bounds its cost.
constexpr double kMostSearchBins = 128;
constexpr int kTrialsPerBin = 2;

// Where a frequency appears, from 0 to 1/2.
double folded(double frequency) { return std::abs(frequency - std::round(frequency)); }

double hann(std::size_t index, std::size_t count) {
  const double sine = std::sin(std::numbers::pi * (index + 0.5) / count);
  return sine * sine;
}

std::array<double, 5> moments_of(const std::vector<double>& weights,
                                 const std::vector<double>& time) {
  std::array<double, 5> moments{};
  for (std::size_t i = 0; i < weights.size(); ++i) {
    double term = weights[i];
    for (double& moment : moments) {
      moment += term;
      term *= time[i];
    }
  }
  return moments;
}

// The turns from one part of a frame to the next, for the trials from -reach to reach.
struct Trials {
  Trials(int reach, std::size_t parts)
      : count(2 * reach + 1), re((count + 7) / 8 * 8), im(re.size()) {
    Complex step = std::polar(1.0, kTurn * reach / kTrialsPerBin / parts);
    const Complex next = std::polar(1.0, -kTurn / kTrialsPerBin / parts);
    for (std::size_t i = 0; i < count; ++i, step *= next) {
      re[i] = step.real();
      im[i] = step.imag();
    }
  }

  std::size_t count;
  std::vector<double> re, im;
};

// The power at each trial, in units of its median.
std::vector<double> periodogram(const std::vector<Complex>& parts, const Trials& trials) {
  std::vector<double> power(trials.re.size());
  simd::kernels().periodogram(reinterpret_cast<const double*>(parts.data()), parts.size(),
                              trials.re.data(), trials.im.data(), power.data(), power.size());
  power.resize(trials.count);
  std::vector<double> sorted = power;
  const double median = nth_smallest(std::span(sorted), trials.count / 2);
  for (double& value : power) value = median > 0 ? value / median : 0;
  return power;
}

}  // namespace

LineFrame::LineFrame(std::size_t length, std::size_t channels)
    : count_(length - 1), taper_(length), values_(length), channels_(channels) {
  // The kernels take whole vectors. The padding has no weight.
  const std::size_t padded = (count_ + 7) / 8 * 8;
  ones_.assign(padded, 1);
  for (auto* values : {&time_, &hann_, &cosine_, &sine_}) values->resize(padded);
  for (std::size_t i = 0; i < count_; ++i) {
    time_[i] = (2.0 * i + 1) / count_ - 1;
    hann_[i] = hann(i, count_);
  }
  for (std::size_t i = 0; i < length; ++i) taper_[i] = hann(i, length);
  hann_moments_ = moments_of(hann_, time_);
}

void LineFrame::fit(std::span<const std::span<const double>> channels, std::size_t first,
                    std::span<const LineFamily> families) {
  for (std::size_t i = 0; i < channels.size(); ++i) load(&channels[i][first], channels_[i]);
  frequencies_.clear();
  for (const LineFamily& family : families) {
    const double fundamental = follow(family);
    for (const int multiple : family.multiples) {
      frequencies_.push_back(multiple * fundamental);
      for (Channel& channel : channels_) channel.envelopes.emplace_back();
      fit_line(frequencies_.size() - 1);
    }
  }
  for (int left = sweeps() - 1; left > 0; --left) {
    for (std::size_t line = 0; line < frequencies_.size(); ++line) fit_line(line);
  }
}

void LineFrame::load(const double* samples, Channel& channel) const {
  if (channel.known != count_) channel.weights = hann_;
  channel.increments.resize(hann_.size());
  channel.known = count_;
  const std::span increments(channel.increments.data(), count_);
  for (std::size_t i = 0; i < count_; ++i) increments[i] = samples[i + 1] - samples[i];
  const bool has_gaps = !all_finite(increments);
  for (std::size_t i = 0; has_gaps && i < count_; ++i) {
    if (std::isfinite(increments[i])) continue;
    increments[i] = 0;
    channel.weights[i] = 0;
    --channel.known;
  }
  channel.moments = channel.known == count_ ? hann_moments_ : moments_of(channel.weights, time_);
  if (channel.known > 0) {
    const double sum = simd::kernels().weighted_dot(increments.data(), ones_.data(),
                                                    channel.weights.data(), count_);
    const double trend = sum / channel.moments[0];
    for (double& increment : increments) increment -= trend;
  }
  channel.residual = channel.increments;
  channel.envelopes.clear();
}

// By the addition theorems from a short table, which is far cheaper than a sine a sample.
void LineFrame::tune(double frequency) {
  const std::size_t size = cosine_.size();
  const std::size_t table = std::min<std::size_t>(128, size);
  const Complex step = std::polar(1.0, kTurn * frequency);
  Complex phasor = 1;
  for (std::size_t i = 0; i < table; ++i) {
    cosine_[i] = phasor.real();
    sine_[i] = phasor.imag();
    phasor *= step;
  }
  const Complex stride = phasor;
  for (std::size_t first = table; first < size; first += table) {
    const std::size_t count = std::min(table, size - first);
    for (std::size_t i = 0; i < count; ++i) {
      const double cosine = cosine_[i];
      const double sine = sine_[i];
      cosine_[first + i] = cosine * phasor.real() - sine * phasor.imag();
      sine_[first + i] = sine * phasor.real() + cosine * phasor.imag();
    }
    phasor *= stride;
  }
}

simd::Carrier LineFrame::carrier() const {
  return {cosine_.data(), sine_.data(), time_.data(), time_.size()};
}

// The weighted residual, shifted down by the carrier and summed over equal parts of the frame.
std::vector<Complex> LineFrame::baseband(const Channel& channel, std::size_t parts) const {
  std::vector<Complex> sums(parts);
  const auto count = static_cast<double>(count_);
  for (std::size_t part = 0, i = 0; part < parts; ++part) {
    const auto end = static_cast<std::size_t>((part + 1) * count / parts);
    double re = 0, im = 0;
    for (; i < end; ++i) {
      const double value = channel.residual[i] * channel.weights[i];
      re += value * cosine_[i];
      im -= value * sine_[i];
    }
    sums[part] = {re, im};
  }
  return sums;
}

// The fundamental in this frame. Where its strongest line does not stand out, it is the given one:
// to follow the noise would be to take the most signal.
double LineFrame::follow(const LineFamily& family) {
  if (family.wander == 0) return family.fundamental;
  const int multiple = family.multiples.front();
  const double bins = std::min(multiple * family.wander * count_, kMostSearchBins);
  const int allowed = static_cast<int>(std::ceil(bins * kTrialsPerBin));
  const int reach = std::max<int>(allowed + 1, kLeastSearchBins * kTrialsPerBin);
  const std::size_t parts = std::min<std::size_t>(count_, 8 * reach / kTrialsPerBin);
  tune(multiple * family.fundamental);
  const Trials trials(reach, parts);
  std::vector<double> power(trials.count);
  for (const Channel& channel : channels_) {
    const auto own = periodogram(baseband(channel, parts), trials);
    for (std::size_t i = 0; i < power.size(); ++i) power[i] += own[i] / channels_.size();
  }
  const auto centre = power.begin() + reach;
  const auto peak = std::max_element(centre - allowed, centre + allowed + 1);
  if (!(*peak > kStandsOut)) return family.fundamental;
  // The top of the main lobe is nearly a Gaussian.
  const double rise = std::log(*peak / peak[-1]);
  const double fall = std::log(*peak / peak[1]);
  const double between = (rise - fall) / (rise + fall) / 2;
  const double trial = (peak - centre) + (std::abs(between) <= 0.5 ? between : 0);
  return family.fundamental + trial / kTrialsPerBin / count_ / multiple;
}

NormalEquations LineFrame::equations(const Channel& channel) const {
  double with_cosine[5][2];
  simd::kernels().carrier_moments(carrier(), cosine_.data(), channel.weights.data(), true,
                                  &with_cosine[0][0]);
  // Keeps the sine of a line at the Nyquist frequency, which no sample sees, from being fitted.
  const double ridge = 1e-12 * channel.moments[0];
  NormalEquations normal(6);
  for (std::size_t row = 0; row < 6; ++row) {
    for (std::size_t column = 0; column <= row; ++column) {
      const std::size_t power = row / 2 + column / 2;
      const std::size_t sines = row % 2 + column % 2;
      normal(row, column) =
          sines < 2 ? with_cosine[power][sines] : channel.moments[power] - with_cosine[power][0];
    }
    normal(row, row) += ridge;
  }
  normal.factor();
  return normal;
}

// Fits the line to the residual, and adds that to what it had.
void LineFrame::fit_line(std::size_t line) {
  tune(frequencies_[line]);
  NormalEquations normal;
  bool for_intact = false;  // channels without gaps share their equations
  for (Channel& channel : channels_) {
    if (folded(frequencies_[line]) * channel.known < kFewestCycles) continue;
    const bool intact = channel.known == count_;
    if (!(intact && for_intact)) normal = equations(channel);
    for_intact = intact;
    Envelope change;
    simd::kernels().carrier_moments(carrier(), channel.residual.data(), channel.weights.data(),
                                    false, change.data());
    normal.solve(change);
    simd::kernels().subtract_carrier(carrier(), change.data(), channel.residual.data());
    for (std::size_t i = 0; i < change.size(); ++i) channel.envelopes[line][i] += change[i];
  }
}

// Lines are fitted one at a time, so those that leak into each other need several passes.
int LineFrame::sweeps() const {
  if (frequencies_.size() < 2) return 1;
  for (const Channel& channel : channels_) {
    if (channel.known > 0 && channel.known < count_) return kSweepsAtGap;
  }
  std::vector<double> seen;
  for (const double frequency : frequencies_) seen.push_back(folded(frequency));
  std::ranges::sort(seen);
  const auto close = [&](double low, double high) {
    return (high - low) * count_ < kIndependentBins;
  };
  return std::ranges::adjacent_find(seen, close) != seen.end() ? kSweepsIfClose : 1;
}

// Q at a sample, from the envelope of the increments: P(t) = Q(t + step) z - Q(t), where z is the
// carrier's turn in one sample.
Complex LineFrame::amplitude(const Channel& channel, std::size_t line, std::size_t at) const {
  const Envelope& envelope = channel.envelopes[line];
  if (envelope == Envelope{}) return 0;
  const auto p = [&](int power) { return Complex(envelope[2 * power], -envelope[2 * power + 1]); };
  const Complex z = std::polar(1.0, kTurn * frequencies_[line]);
  const double step = 2.0 / count_;
  const Complex q2 = p(2) / (z - 1.0);
  const Complex q1 = (p(1) - 2 * step * z * q2) / (z - 1.0);
  const Complex q0 = (p(0) - step * z * (q1 + step * q2)) / (z - 1.0);
  const double t = time_[0] + step * at;
  return q0 + t * (q1 + t * q2);
}

void LineFrame::add_to(std::size_t index, double* lines, double* tapers) {
  const Channel& channel = channels_[index];
  // A frame that is mostly a gap gives way to its neighbour.
  const double trust = std::pow(channel.moments[0] / hann_moments_[0], 4);
  double value = 0;
  for (std::size_t line = 0; line < frequencies_.size(); ++line) {
    value += amplitude(channel, line, 0).real();
  }
  const double *increments = channel.increments.data(), *residual = channel.residual.data();
  values_[0] = value;
  double* values = values_.data();
  for (std::size_t i = 0; i < count_; ++i) values[i + 1] = value += increments[i] - residual[i];
  simd::kernels().add_tapered(values, taper_.data(), trust, lines, tapers, values_.size());
}

void LineFrame::add_continuation(std::size_t channel, std::span<double> out) const {
  for (std::size_t line = 0; line < frequencies_.size(); ++line) {
    const Complex step = std::polar(1.0, kTurn * frequencies_[line]);
    Complex value = amplitude(channels_[channel], line, count_) *
                    std::polar(1.0, kTurn * frequencies_[line] * count_);
    for (double& sample : out) {
      sample += value.real();
      value *= step;
    }
  }
}

}  // namespace mtsift
