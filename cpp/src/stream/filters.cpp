#include "stream/filters.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include "mtsift/error.hpp"

namespace mtsift {
namespace {

constexpr double kTurn = 2 * std::numbers::pi;

// A notch's width, as a share of its frequency and at most of the mains'. A grid wanders by up to a
// thousandth, and two such notches in a row leave under a hundredth of that line.
constexpr double kNotchShare = 0.02;
constexpr double kWidestNotch = 0.2;
constexpr int kMostHarmonics = 100;
// A notch rings for so many of its time constants.
constexpr double kRinging = 14;

constexpr double kGravity = 9.81;
// Where the tiltmeter passes less than this, its noise would be all that undoing it brings back.
constexpr double kLeastPassed = 0.1;
constexpr double kLongestReach = 4096;

// ln(the table's value): linear in ln f. Below the table it goes on as a power of frequency, if it
// has settled to one.
class LogTable {
 public:
  explicit LogTable(const StreamChannel& channel) {
    for (std::size_t i = 0; i < channel.response.size(); ++i) {
      at_.push_back(std::log(channel.frequencies[i]));
      logs_.push_back(i == 0
                          ? std::log(channel.response[0])
                          : logs_.back() + std::log(channel.response[i] / channel.response[i - 1]));
    }
  }

  std::complex<double> operator()(double frequency) const {
    const double at = std::log(frequency);
    if (at > at_.back()) return NAN;
    if (at < at_[0]) {
      // A fluxgate tends to a constant, and a coil to i f. The phase closes in as f does.
      const double slope = (logs_[1] - logs_[0]).real() / (at_[1] - at_[0]),
                   power = std::round(slope);
      const double lag = std::remainder(logs_[0].imag() - power * kTurn / 4, kTurn / 2);
      if (std::abs(slope - power) > 0.15 || std::abs(lag) > 0.3) return NAN;
      return logs_[0] + std::complex(power * (at - at_[0]), lag * std::expm1(at - at_[0]));
    }
    const auto i = std::lower_bound(at_.begin() + 1, at_.end(), at) - at_.begin();
    return logs_[i - 1] + (logs_[i] - logs_[i - 1]) * ((at - at_[i - 1]) / (at_[i] - at_[i - 1]));
  }

 private:
  std::vector<double> at_;
  std::vector<std::complex<double>> logs_;
};

}  // namespace

MainsFilter::MainsFilter(double mains, double sample_rate) {
  const double cycles = mains / sample_rate;
  for (int k = 1; cycles > 0 && k <= kMostHarmonics && k * cycles < 0.5; ++k) {
    const double half_width =
        std::tan(kTurn / 2 * cycles * std::min(k * kNotchShare, kWidestNotch));
    const double gain = 1 / (1 + half_width);
    notches_.insert(notches_.end(), 2,
                    {gain, -2 * gain * std::cos(kTurn * k * cycles), 2 * gain - 1});
    settling_ = std::max(settling_, static_cast<std::size_t>(kRinging / half_width));
  }
}

void MainsFilter::apply(std::span<double> samples) {
  if (notches_.empty()) return;
  for (double& sample : samples) {
    if (std::isnan(sample)) {
      restart();
      continue;
    }
    if (settled_ == 0) {
      offset_ = sample;
      for (Notch& notch : notches_) notch.first = notch.second = 0;
    }
    double value = sample - offset_;
    for (Notch& notch : notches_) {
      const double out = notch.gain * value + notch.first;
      notch.first = notch.pull * (value - out) + notch.second;
      notch.second = notch.gain * value - notch.damping * out;
      value = out;
    }
    sample = ++settled_ > settling_ ? value + offset_ : NAN;
  }
}

std::vector<double> tilt_taps(const TiltResponse& tiltmeter, double sample_rate) {
  if (tiltmeter.lag == 0 && tiltmeter.arm == 0) return {1};
  // The acceleration's inverse dies away over the time of a pendulum as long as the arm.
  const double samples = 16 + 8 * sample_rate * std::sqrt(std::abs(tiltmeter.arm) / kGravity);
  require(samples <= kLongestReach, "the tiltmeter's arm is too long for this sample rate");
  const int reach = static_cast<int>(std::ceil(samples)), points = 8 * reach;
  std::vector<double> taps(2 * reach + 1), window(taps.size());
  for (int point = 0; point < points; ++point) {
    const double cycles = (point + 0.5) / (2 * points), omega = kTurn * cycles * sample_rate;
    const double passed = 1 + tiltmeter.arm * omega * omega / kGravity;
    const double undone = passed / std::max(passed * passed, kLeastPassed * kLeastPassed);
    std::complex<double> term = undone * std::complex(1.0, omega * tiltmeter.lag) *
                                std::polar(1.0 / points, kTurn * cycles * reach);
    const std::complex<double> turn = std::polar(1.0, -kTurn * cycles);
    for (double& tap : taps) {
      tap += term.real();
      term *= turn;
    }
  }
  for (int i = -reach; i <= reach; ++i) {
    // Nearly Kaiser's window of beta 7, without the Bessel function.
    const double across = static_cast<double>(i) / reach;
    window[i + reach] = std::exp(6.5 * (std::sqrt(1 - across * across) - 1));
    taps[i + reach] *= window[i + reach];
  }
  // The static tilt must come through as it is.
  const double missing =
      (1 - std::reduce(taps.begin(), taps.end())) / std::reduce(window.begin(), window.end());
  for (std::size_t i = 0; i < taps.size(); ++i) taps[i] += missing * window[i];
  return taps;
}

// A bin hears the response averaged over the main lobe of the Hann taper.
Eigen::RowVectorXcd table_gains(const StreamChannel& channel, double sample_rate, int window) {
  Eigen::RowVectorXcd gains = Eigen::RowVectorXcd::Ones(window / 2 + 1);
  if (channel.response.empty()) return gains;
  const LogTable table(channel);
  for (int bin = 0; bin < gains.size(); ++bin) {
    std::complex<double> sum = 0;
    double weights = 0;
    for (double offset = -1.75 + 1.0 / 32; offset < 1.75; offset += 1.0 / 16) {
      const double lobe = std::sin(kTurn / 2 * offset) / (offset * (1 - offset * offset));
      sum += lobe * lobe * std::exp(table((std::max(bin, 2) + offset) * sample_rate / window));
      weights += lobe * lobe;
    }
    gains[bin] = weights / sum;
  }
  return gains;
}

}  // namespace mtsift
