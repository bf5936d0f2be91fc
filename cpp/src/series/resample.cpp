#include "mtsift/resample.hpp"

#include <algorithm>
#include <cmath>
#include <complex>
#include <limits>
#include <numbers>
#include <numeric>
#include <vector>

#include "mtsift/error.hpp"
#include "simd/kernels.hpp"

namespace mtsift {
namespace {

static_assert(kDecimationTaps == simd::kTaps);

using Index = std::ptrdiff_t;
using std::numbers::pi;
constexpr double kNan = std::numeric_limits<double>::quiet_NaN();
constexpr Index kLongestBridge = 16;

// libc++ has no std::cyl_bessel_i.
double bessel_i0(double x) {
  double sum = 1, term = 1;
  for (int k = 1; term > 1e-17 * sum; ++k) {
    term *= x * x / (4.0 * k * k);
    sum += term;
  }
  return sum;
}

// A Kaiser-windowed sinc around `centre`, scaled to pass a constant unchanged.
void low_pass(double centre, double half_width, double cutoff, double beta,
              std::span<double> taps) {
  for (std::size_t i = 0; i < taps.size(); ++i) {
    const double t = static_cast<double>(i) - centre;
    const double x = 2 * pi * cutoff * t;
    const double inside = 1 - t * t / (half_width * half_width);
    taps[i] = inside < 0 ? 0 : (x == 0 ? 1 : std::sin(x) / x) * bessel_i0(beta * std::sqrt(inside));
  }
  const double sum = std::accumulate(taps.begin(), taps.end(), 0.0);
  for (double& tap : taps) tap /= sum;
}

bool is_gap(std::span<const double> samples, Index i) {
  return i < 0 || i >= std::ssize(samples) || !std::isfinite(samples[i]);
}

bool all_finite(std::span<const double> values) {
  std::array<double, 8> sums{};  // several, so that the loop vectorises
  std::size_t i = 0;
  for (; i + 8 <= values.size(); i += 8) {
    for (std::size_t k = 0; k < 8; ++k) sums[k] += values[i + k];
  }
  for (; i < values.size(); ++i) sums[0] += values[i];
  return std::isfinite(std::accumulate(sums.begin(), sums.end(), 0.0));
}

// samples[first, last) with short gaps as straight lines and long ones held from the nearer end.
// It looks only `reach` samples further, so that blocks of a series agree where they meet.
std::vector<double> bridged(std::span<const double> samples, Index first, Index last, Index reach) {
  std::vector<double> out(last - first);
  for (Index i = first - reach; i < last;) {
    if (!is_gap(samples, i)) {
      if (i >= first) out[i - first] = samples[i];
      ++i;
      continue;
    }
    Index end = i;
    while (end < last + reach && is_gap(samples, end)) ++end;
    const bool left = !is_gap(samples, i - 1), right = !is_gap(samples, end);
    const double before = left ? samples[i - 1] : right ? samples[end] : 0;
    const double after = right ? samples[end] : before;
    for (Index k = std::max(i, first); k < std::min(end, last); ++k) {
      const double share = static_cast<double>(k - i + 1) / static_cast<double>(end - i + 1);
      const double nearer_end = share > 0.5 ? 1 : 0;
      out[k - first] = before + (after - before) * (end - i <= kLongestBridge ? share : nearer_end);
    }
    i = end;
  }
  return out;
}

int resample_taps(double step) {
  return 8 * static_cast<int>(std::ceil(3 * std::max(1.0, step) - 0.01));
}

// The taps for each of `phases + 1` fractions of a sample. They take longer to make than a short
// block takes to resample, so the last ones for going up and for going down in rate are kept.
const std::vector<double>& interpolation_table(double stretch, int taps, int phases) {
  thread_local std::array<std::pair<double, std::vector<double>>, 2> kept{};
  auto& [kept_stretch, table] = kept[stretch > 1];
  if (kept_stretch == stretch) return table;
  table.resize(static_cast<std::size_t>(phases + 1) * taps);
  for (int phase = 0; phase <= phases; ++phase) {
    low_pass(taps / 2 - 1 + static_cast<double>(phase) / phases, taps / 2.0, 0.5 / stretch, 9.5,
             std::span(table).subspan(static_cast<std::size_t>(phase) * taps, taps));
  }
  kept_stretch = stretch;
  return table;
}

}  // namespace

const std::array<double, kDecimationTaps>& decimation_taps() {
  static const auto taps = [] {
    std::array<double, kDecimationTaps> designed{};
    const double centre = (kDecimationTaps - 1) / 2.0;
    low_pass(centre, centre, 0.078, 11.3, designed);
    return designed;
  }();
  return taps;
}

double decimation_gain(double frequency) {
  const std::complex<double> phasor = std::polar(1.0, 2 * pi * frequency);
  std::complex<double> sum = 0;
  for (const double tap : decimation_taps()) sum = sum * phasor + tap;
  return std::abs(sum);
}

std::size_t decimated_length(std::size_t length) {
  return length < kDecimationTaps ? 0 : (length - kDecimationTaps) / kDecimation + 1;
}

void decimate(std::span<const double> samples, std::size_t first, std::span<double> out) {
  if (out.empty()) return;
  const std::size_t last = first + kDecimation * (out.size() - 1) + kDecimationTaps;
  require(last <= samples.size(), "decimate needs more samples for that many outputs");
  const double* taps = decimation_taps().data();
  simd::kernels().decimate(samples.data() + first, taps, out.data(), out.size());
  if (all_finite(out)) return;

  const auto filled = bridged(samples, first, last, kDecimationTaps);
  simd::kernels().decimate(filled.data(), taps, out.data(), out.size());
  for (std::size_t j = 0; j < out.size(); ++j) {
    const auto central = samples.subspan(first + kDecimation * j + kDecimationTaps / 2 - 2, 4);
    if (std::ranges::none_of(central, [](double x) { return std::isfinite(x); })) out[j] = kNan;
  }
}

void decimate(std::span<const double> samples, std::span<double> out, const Workers& workers) {
  workers.run_ranges(out.size(), 8192, [&](std::size_t first, std::size_t last, int) {
    decimate(samples, kDecimation * first, out.subspan(first, last - first));
  });
}

void add_filtered(std::span<const std::span<const double>> series,
                  std::span<const std::span<const double>> taps, std::span<double> out,
                  const Workers& workers) {
  require(series.size() == taps.size(), "each series needs its taps");
  for (std::size_t j = 0; j < series.size(); ++j) {
    require(series[j].size() + 1 == out.size() + taps[j].size(),
            "a series must reach as far as its taps");
  }
  workers.run_ranges(out.size(), 8192, [&](std::size_t first, std::size_t last, int) {
    std::fill(out.begin() + first, out.begin() + last, 0.0);
    for (std::size_t j = 0; j < series.size(); ++j) {
      simd::kernels().add_filtered(series[j].data() + first, taps[j].data(),
                                   static_cast<int>(taps[j].size()), out.data() + first,
                                   last - first);
    }
  });
}

std::size_t resample_reach(double step) { return 2 * resample_taps(step) + 2 * kLongestBridge; }

void resample(std::span<const double> samples, double first, double step, std::span<double> out,
              const Workers& workers) {
  require(step > 0 && step < 1e7 && std::abs(first) < 1e15,
          "resample needs a finite position and a step between 0 and 1e7");
  const double stretch = std::max(1.0, step);
  const int taps = resample_taps(step);
  const int phases = static_cast<int>(std::ceil(256 / stretch));
  const int lead = taps / 2 - 1;
  const std::vector<double>& table = interpolation_table(stretch, taps, phases);

  const auto chunk = static_cast<std::size_t>(std::ceil(32768 / stretch));
  workers.run_ranges(out.size(), chunk, [&](std::size_t begin, std::size_t end, int) {
    const auto part = out.subspan(begin, end - begin);
    const double start = first + step * static_cast<double>(begin);
    const double whole = std::floor(start);
    const Index from = static_cast<Index>(whole) - lead;
    const Index to = from + static_cast<Index>(step * static_cast<double>(part.size())) + taps + 2;
    const bool whole_range = from >= 0 && to <= std::ssize(samples);
    const bool gapless = whole_range && all_finite(samples.subspan(from, to - from));
    const auto filled =
        gapless ? std::vector<double>() : bridged(samples, from, to, taps + kLongestBridge);
    simd::kernels().interpolate(gapless ? samples.data() + from : filled.data(), start - whole,
                                step, table.data(), taps, phases, part.data(), part.size());
    for (std::size_t i = 0; !gapless && i < part.size(); ++i) {
      const double position = start + step * static_cast<double>(i);
      // Going down in rate, an output stands for several samples, and one of them is enough.
      const auto low = static_cast<Index>(std::floor(position + 1 - stretch / 2));
      bool missing = true;
      for (Index k = low; missing && k < low + static_cast<Index>(stretch); ++k) {
        missing = is_gap(samples, k);
      }
      if (missing) part[i] = kNan;
    }
  });
}

}  // namespace mtsift
