#include <algorithm>
#include <cmath>
#include <numeric>

#include "mtsift/error.hpp"
#include "mtsift/wiener.hpp"
#include "series/power_matrix.hpp"
#include "simd/kernels.hpp"
#include "support/buffer.hpp"
#include "support/order.hpp"

namespace mtsift {
namespace {

constexpr int kWeightingRounds = 3;
// At first a window counts up to this many times the reference's power in the strongest tenth, so
// that a spike in a reference cannot set the fit.
constexpr double kLargestLeverage = 10;

// The median, or the mean where most are zero.
double usual_power(std::span<const double> powers, std::vector<double>& scratch) {
  scratch.assign(powers.begin(), powers.end());
  const double median = nth_smallest(std::span(scratch), powers.size() / 2);
  return median > 0 ? median : std::reduce(powers.begin(), powers.end()) / powers.size() + 1e-300;
}

// Fits one group of bins at a time. Channels are numbered references, remote and outputs.
class WienerFit {
 public:
  WienerFit(const WienerData& data, WienerSums& sums)
      : data_(data),
        sums_(sums),
        inputs_(data.references.size() + data.remote.size()),
        windows_(data.windows.size()),
        width_((windows_ + 7) / 8 * 8),
        weights_(data.outputs.size(), AlignedVector<double>(width_)),
        powers_(width_),
        residual_(2 * width_),
        matrix_(inputs_ + 1),
        solved_(inputs_ + 1) {
    for (const auto* kind : {&data.references, &data.remote, &data.outputs})
      channels_.insert(channels_.end(), kind->begin(), kind->end());
    values_.resize(channels_.size() * 2 * width_);
    levels_.resize(channels_.size());
    for (std::size_t channel = 0; channel <= inputs_; ++channel) rows_.push_back(row(channel));
  }

  void fit(std::size_t first_bin, std::size_t last_bin) {
    const std::size_t references = data_.references.size();
    for (int round = 0; round <= kWeightingRounds; ++round) {
      for (auto& levels : levels_) levels.assign(windows_, 0);
      for (std::size_t bin = first_bin; bin < last_bin; ++bin) {
        load(bin);
        for (std::size_t i = 0; round == 0 && i < references; ++i) add_level(i, row(i));
        for (std::size_t output = 0; output < weights_.size(); ++output) {
          if (round == 0) {
            add_level(inputs_ + output, row(inputs_ + output));
            continue;
          }
          regress(output);
          if (round == kWeightingRounds) {
            record(output, bin);
          } else {
            add_level(inputs_ + output, residual(output));
          }
        }
      }
      if (round < kWeightingRounds) weigh_by_levels();
      for (std::size_t i = 0; round == 0 && i < references; ++i) limit_leverage(levels_[i]);
    }
  }

 private:
  // The real parts by window, and then the imaginary ones.
  double* row(std::size_t channel) { return &values_[2 * channel * width_]; }

  void load(std::size_t bin) {
    for (std::size_t channel = 0; channel < channels_.size(); ++channel) {
      double* own = row(channel);
      for (std::size_t i = 0; i < windows_; ++i) {
        const std::complex<float> value = channels_[channel][data_.windows[i] * data_.bins + bin];
        const bool known = !std::isnan(value.real());
        own[i] = known ? value.real() : 0;
        own[width_ + i] = known ? value.imag() : 0;
      }
    }
  }

  // In units of the bin's usual power, so that neither a line nor a spike sets the scale.
  void add_level(std::size_t channel, const double* values) {
    for (std::size_t i = 0; i < windows_; ++i)
      powers_[i] = values[i] * values[i] + values[width_ + i] * values[width_ + i];
    const double share = 1 / usual_power(std::span(powers_).first(windows_), scratch_);
    for (std::size_t i = 0; i < windows_; ++i) levels_[channel][i] += share * powers_[i];
  }

  void weigh_by_levels() {
    for (std::size_t output = 0; output < weights_.size(); ++output) {
      const std::vector<double>& levels = levels_[inputs_ + output];
      const double usual = usual_power(levels, scratch_);
      for (std::size_t i = 0; i < windows_; ++i)
        weights_[output][i] = usual / std::max(usual, levels[i]);
    }
  }

  void limit_leverage(const std::vector<double>& levels) {
    const double usual = usual_power(levels, scratch_);
    const double strong = nth_smallest(std::span(scratch_), 9 * windows_ / 10);
    const double limit = std::max(kLargestLeverage * strong, usual);
    for (auto& weights : weights_) {
      for (std::size_t i = 0; i < windows_; ++i) weights[i] *= limit / std::max(limit, levels[i]);
    }
  }

  void regress(std::size_t output) {
    rows_.back() = row(inputs_ + output);
    simd::kernels().split_crosspower(rows_.data(), rows_.size(), weights_[output].data(), width_,
                                     reinterpret_cast<double*>(&matrix_(0, 0)));
    solved_ = matrix_;
    solved_.regress_on(0, inputs_);
  }

  const double* residual(std::size_t output) {
    double *re = residual_.data(), *im = re + width_;
    const double* own = row(inputs_ + output);
    for (std::size_t k = 0; k < inputs_; ++k, own = re) {
      const double *input = row(k), a = solved_(k, inputs_).real(), b = solved_(k, inputs_).imag();
      for (std::size_t i = 0; i < width_; ++i)
        re[i] = own[i] - a * input[i] + b * input[width_ + i];
      for (std::size_t i = 0; i < width_; ++i)
        im[i] = own[width_ + i] - a * input[width_ + i] - b * input[i];
    }
    return re;
  }

  void record(std::size_t output, std::size_t bin) {
    const std::size_t size = data_.references.size() + 1, place = output * data_.bins + bin;
    const auto channel = [&](std::size_t i) { return i + 1 < size ? i : inputs_; };
    sums_.left[place] = solved_(inputs_, inputs_).real();
    for (std::size_t i = 0; i < size; ++i)
      sums_.powers[place * size + i] = matrix_(channel(i), channel(i)).real();
    matrix_.regress_on(size - 1, inputs_);
    for (std::size_t i = 0; i < size * size; ++i)
      sums_.partial[place * size * size + i] = matrix_(channel(i / size), channel(i % size));
  }

  const WienerData& data_;
  WienerSums& sums_;
  WienerData::Channels channels_;
  std::size_t inputs_, windows_, width_;        // the windows, padded to whole vectors
  std::vector<AlignedVector<double>> weights_;  // by output
  std::vector<std::vector<double>> levels_;     // by channel: each window's power in these bins
  AlignedVector<double> values_, powers_, residual_;
  std::vector<const double*> rows_;
  std::vector<double> scratch_;
  PowerMatrix matrix_, solved_;
};

}  // namespace

WienerSums wiener_sums(const WienerData& data) {
  require(!data.references.empty() && !data.outputs.empty() && !data.windows.empty(),
          "a Wiener filter needs a reference, an output and a window");
  require(data.edges.size() > 1 && std::ranges::is_sorted(data.edges) && data.edges.front() == 0 &&
              data.edges.back() == static_cast<std::int64_t>(data.bins),
          "the edges must run from zero to the number of bins");
  const auto [first, last] = std::ranges::minmax(data.windows);
  for (const auto* kind : {&data.references, &data.remote, &data.outputs}) {
    for (const auto& channel : *kind)
      require(first >= 0 && (last + 1) * data.bins <= channel.size(), "a window is out of range");
  }
  const std::size_t size = data.references.size() + 1, count = data.outputs.size() * data.bins;
  WienerSums sums{std::vector<std::complex<double>>(count * size * size),
                  std::vector<double>(count * size), std::vector<double>(count)};
  WienerFit fit(data, sums);
  for (std::size_t i = 1; i < data.edges.size(); ++i) fit.fit(data.edges[i - 1], data.edges[i]);
  return sums;
}

}  // namespace mtsift
