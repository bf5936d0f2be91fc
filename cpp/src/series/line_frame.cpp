#include "series/line_frame.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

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
// It sums the frame in parts, of which the furthest trial has at least so many to a cycle.
constexpr int kPartsPerCycle = 8;
// The kernels take whole vectors, of up to so many values. The padding has no weight.
constexpr std::size_t kPadding = 8;

// Where a frequency appears, from 0 to 1/2.
double folded(double frequency) { return std::abs(frequency - std::round(frequency)); }

double hann(std::size_t index, std::size_t count) {
  const double sine = std::sin(std::numbers::pi * (index + 0.5) / count);
  return sine * sine;
}

std::array<double, 5> moments_of(std::span<const double> weights, std::span<const double> time) {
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

std::size_t padded(std::size_t count) { return (count + kPadding - 1) / kPadding * kPadding; }

// The search for a line's frequency, in the trials from -reach to reach about the carrier's.
class Search {
 public:
  Search(int reach, std::size_t count)
      : reach_(reach),
        cosines_(padded(reach + 1)),
        sines_(cosines_.size()),
        forward_(cosines_.size()),
        backward_(cosines_.size()),
        sorted_(2 * reach + 1) {
    each_ = std::max<std::size_t>(1, padded(count) * kTrialsPerBin / (kPartsPerCycle * reach));
    if (each_ > kPadding) each_ -= each_ % kPadding;
    parts_.resize(2 * ((padded(count) + each_ - 1) / each_));
    const Complex turn = std::polar(1.0, kTurn / kTrialsPerBin * each_ / count);
    simd::kernels().tune(turn.real(), turn.imag(), cosines_.data(), sines_.data(), sines_.size());
  }

  // Adds a share of the power at each trial, in units of its median.
  void add(simd::Carrier carrier, const double* values, const double* weights, double share,
           std::vector<double>& power) {
    simd::kernels().baseband(carrier, values, weights, each_, parts_.data());
    simd::kernels().periodogram(parts_.data(), parts_.size() / 2, cosines_.data(), sines_.data(),
                                forward_.data(), backward_.data(), cosines_.size());
    const auto at = [&](int i) {
      return i < reach_ ? forward_[reach_ - i] : backward_[i - reach_];
    };
    for (int i = 0; i <= 2 * reach_; ++i) sorted_[i] = at(i);
    const double median = nth_smallest(std::span(sorted_), reach_);
    if (!(median > 0)) return;
    for (int i = 0; i <= 2 * reach_; ++i) power[i] += share / median * at(i);
  }

 private:
  int reach_;
  std::size_t each_;  // increments in a part
  std::vector<double> parts_, cosines_, sines_, forward_, backward_, sorted_;
};

}  // namespace

LineFrame::LineFrame(std::size_t length, std::size_t channels)
    : count_(length - 1), channels_(channels) {
  const std::size_t size = padded(count_);
  for (auto* values : {&time_, &hann_, &cosine_, &sine_}) values->resize(size);
  taper_.resize(size + kPadding);
  steps_.resize(size + 2 * kPadding);
  for (Channel& channel : channels_) {
    for (auto* values : {&channel.increments, &channel.residual}) values->resize(size);
    for (auto* sums : {&channel.lines, &channel.tapers}) sums->resize(length + taper_.size());
  }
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
  double* increments = channel.increments.data();
  double sum = simd::kernels().increments(samples, hann_.data(), increments, count_);
  channel.known = count_;
  channel.weights = hann_.data();
  channel.moments = hann_moments_;
  if (!std::isfinite(sum)) {
    channel.gappy_weights = hann_;
    channel.weights = channel.gappy_weights.data();
    sum = 0;
    for (std::size_t i = 0; i < count_; ++i) {
      if (!std::isfinite(increments[i])) {
        increments[i] = channel.gappy_weights[i] = 0;
        --channel.known;
      }
      sum += increments[i] * hann_[i];
    }
    channel.moments = moments_of(channel.gappy_weights, time_);
  }
  channel.trend = channel.known > 0 ? sum / channel.moments[0] : 0;
  simd::kernels().less_constant(increments, channel.trend, channel.residual.data(), hann_.size());
  channel.envelopes.clear();
}

void LineFrame::tune(double frequency) {
  const Complex turn = std::polar(1.0, kTurn * frequency);
  simd::kernels().tune(turn.real(), turn.imag(), cosine_.data(), sine_.data(), cosine_.size());
}

simd::Carrier LineFrame::carrier() const {
  return {cosine_.data(), sine_.data(), time_.data(), time_.size()};
}

// The fundamental in this frame. Where its strongest line does not stand out, it is the given one:
// to follow the noise would be to take the most signal.
double LineFrame::follow(const LineFamily& family) {
  if (family.wander == 0) return family.fundamental;
  const int multiple = family.multiples.front();
  const double bins = std::min(multiple * family.wander * count_, kMostSearchBins);
  const int allowed = static_cast<int>(std::ceil(bins * kTrialsPerBin));
  const int reach = std::max<int>(allowed + 1, kLeastSearchBins * kTrialsPerBin);
  tune(multiple * family.fundamental);
  Search search(reach, count_);
  std::vector<double> power(2 * reach + 1);
  for (const Channel& channel : channels_)
    search.add(carrier(), channel.residual.data(), channel.weights, 1.0 / channels_.size(), power);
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
  simd::kernels().carrier_moments(carrier(), cosine_.data(), channel.weights, true,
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
    simd::kernels().carrier_moments(carrier(), channel.residual.data(), channel.weights, false,
                                    change.data());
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
  const Complex undo = std::conj(z - 1.0) / std::norm(z - 1.0);
  const Complex q2 = p(2) * undo;
  const Complex q1 = (p(1) - 2 * step * z * q2) * undo;
  const Complex q0 = (p(0) - step * z * (q1 + step * q2)) * undo;
  const double t = time_[0] + step * at;
  return q0 + t * (q1 + t * q2);
}

void LineFrame::blend(std::size_t shift) {
  for (Channel& channel : channels_) {
    // A frame that is mostly a gap gives way to its neighbour.
    const double share = channel.moments[0] / hann_moments_[0];
    const double trust = share * share * share * share;
    double first = 0;
    for (std::size_t line = 0; line < frequencies_.size(); ++line)
      first += amplitude(channel, line, 0).real();
    simd::kernels().blend({channel.increments.data(), channel.residual.data(), channel.trend, first,
                           steps_.data() + kPadding - 1, taper_.data(), trust, channel.lines.data(),
                           channel.tapers.data(), shift},
                          hann_.size());
  }
}

void LineFrame::subtract(std::size_t channel, std::size_t first, const double* samples,
                         std::span<double> out) const {
  const Channel& own = channels_[channel];
  simd::kernels().subtract_blend(samples, &own.lines[first], &own.tapers[first], out.data(),
                                 out.size());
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
