#include "mtsift/resample.hpp"

#include <algorithm>
#include <cmath>
#include <complex>
#include <limits>
#include <numbers>
#include <numeric>
#include <utility>
#include <vector>

#include "mtsift/error.hpp"
#include "simd/kernels.hpp"

namespace mtsift {
namespace {

using Index = std::ptrdiff_t;
using std::numbers::pi;
constexpr double kNan = std::numeric_limits<double>::quiet_NaN();
constexpr Index kLongestBridge = 16;
// Past this step a PhaseTable would not fit into the first-level cache.
constexpr double kLargestPhasedStep = 16;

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

int resample_taps(double step, Passband passband = Passband::wide) {
  const double eights = simd::kUpTaps / (passband == Passband::narrow ? 16.0 : 8.0);
  return 8 * static_cast<int>(std::ceil(eights * std::max(1.0, step) - 0.01));
}

// The taps for each of `phases + 1` fractions of a sample. They take longer to make than a short
// block takes to resample, so the last ones are kept: for going up in rate, and for going down with
// each passband.
const std::vector<double>& interpolation_table(double stretch, Passband passband, int phases) {
  const bool narrow = passband == Passband::narrow;
  const int taps = resample_taps(stretch, passband);
  thread_local std::array<std::pair<double, std::vector<double>>, 3> kept{};
  auto& [kept_stretch, table] = kept[narrow ? 2 : stretch > 1];
  if (kept_stretch == stretch) return table;
  table.resize(static_cast<std::size_t>(phases + 1) * taps);
  for (int phase = 0; phase <= phases; ++phase) {
    low_pass(taps / 2 - 1 + static_cast<double>(phase) / phases, taps / 2.0, 0.5 / stretch,
             narrow ? 9 : 9.5,
             std::span(table).subspan(static_cast<std::size_t>(phase) * taps, taps));
  }
  kept_stretch = stretch;
  return table;
}

// A filter whose outputs lie at the same fractions of a sample again after simd::kPhases of them.
class PhaseTable {
 public:
  // set_taps(phase, taps) returns the place of that phase's first tap.
  template <class SetTaps>
  PhaseTable(int taps, int advance, SetTaps set_taps)
      : weights_(static_cast<std::size_t>(simd::kPhases) * (advance + taps + 1)),
        filter_{weights_.data(), {}, taps, advance} {
    std::vector<double> own(taps);
    for (int phase = 0; phase < simd::kPhases; ++phase) {
      const int offset = filter_.offsets[phase] = set_taps(phase, std::span(own));
      for (int tap = 0; tap < taps; ++tap)
        weights_[simd::kPhases * (offset + tap) + phase] = own[tap];
    }
  }
  PhaseTable(const PhaseTable&) = delete;

  void apply(const double* samples, std::span<double> out) const {
    simd::kernels().polyphase(samples, filter_, out.data(), out.size());
  }

 private:
  std::vector<double> weights_;
  simd::Polyphase filter_;
};

// At the positions (skipped + i) / 4.
void quadruple(const double* samples, std::size_t skipped, const double* quarter,
               const double* half, std::span<double> out) {
  while (!out.empty()) {
    if (const std::size_t whole = out.size() / 4; whole > 0 && skipped == 0) {
      simd::kernels().quadruple(samples, quarter, half, out.data(), whole);
      samples += whole;
      out = out.subspan(4 * whole);
      continue;
    }
    std::array<double, 4> four;
    simd::kernels().quadruple(samples++, quarter, half, four.data(), 1);
    const std::size_t count = std::min(out.size(), 4 - skipped);
    std::copy_n(four.begin() + std::exchange(skipped, 0), count, out.begin());
    out = out.subspan(count);
  }
}

// At the positions first + i * step, where `first` is under one.
void interpolate(const double* samples, double first, double step, const std::vector<double>& table,
                 int taps, int phases, std::span<double> out) {
  // A cascade's steps, up and down by four, have kernels of their own.
  if (step == 0.25 && 4 * first == std::round(4 * first)) {
    return quadruple(samples, static_cast<std::size_t>(4 * first), &table[phases / 4 * taps],
                     &table[phases / 2 * taps], out);
  }
  if (step == 4 && first == 0)
    return simd::kernels().decimate(samples, table.data(), taps, out.data(), out.size());
  const double advance = simd::kPhases * step;
  if (advance != std::round(advance) || step > kLargestPhasedStep) {
    simd::kernels().interpolate(samples, first, step, table.data(), taps, phases, out.data(),
                                out.size());
    return;
  }
  const PhaseTable filter(taps, static_cast<int>(advance), [&](int phase, std::span<double> own) {
    const double position = first + step * phase;
    const double row = (position - std::floor(position)) * phases;
    const double* before = table.data() + static_cast<Index>(row) * taps;
    for (int tap = 0; tap < taps; ++tap)
      own[tap] = before[tap] + (before[taps + tap] - before[tap]) * (row - std::floor(row));
    return static_cast<int>(position);
  });
  filter.apply(samples, out);
}

}  // namespace

bool all_finite(std::span<const double> values) {
  return std::isfinite(simd::kernels().sum(values.data(), values.size()));
}

std::pair<double, double> extremes(std::span<const double> values) {
  std::pair<double, double> found;
  simd::kernels().extremes(values.data(), values.size(), found.first, found.second);
  return found;
}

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
  const auto filter = [&](const double* from) {
    simd::kernels().decimate(from, decimation_taps().data(), kDecimationTaps, out.data(),
                             out.size());
  };
  filter(samples.data() + first);
  if (all_finite(out)) return;

  filter(bridged(samples, first, last, kDecimationTaps).data());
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
                  const Workers& workers, double constant) {
  require(series.size() == taps.size(), "each series needs its taps");
  std::vector<simd::Filter> filters;
  for (std::size_t j = 0; j < series.size(); ++j) {
    require(series[j].size() + 1 == out.size() + taps[j].size(),
            "a series must reach as far as its taps");
    filters.push_back({series[j].data(), taps[j].data(), static_cast<int>(taps[j].size())});
  }
  workers.run_ranges(out.size(), 8192, [&](std::size_t first, std::size_t last, int) {
    simd::kernels().add_filtered(filters.data(), filters.size(), constant, out.data(), first, last);
  });
}

std::size_t resample_reach(double step) { return 2 * resample_taps(step) + 2 * kLongestBridge; }

void resample(std::span<const double> samples, double first, double step, std::span<double> out,
              const Workers& workers, Passband passband) {
  require(step > 0 && step < 1e7 && std::abs(first) < 1e15,
          "resample needs a finite position and a step between 0 and 1e7");
  require(step > 1 || passband == Passband::wide, "a narrow passband is for going down in rate");
  const double stretch = std::max(1.0, step);
  const int taps = resample_taps(step, passband);
  const int phases = static_cast<int>(std::ceil(256 / stretch));
  const int lead = taps / 2 - 1;
  const std::vector<double>& table = interpolation_table(stretch, passband, phases);

  const auto chunk = static_cast<std::size_t>(std::ceil(8192 / stretch));
  workers.run_ranges(out.size(), chunk, [&](std::size_t begin, std::size_t end, int) {
    const auto part = out.subspan(begin, end - begin);
    const double start = first + step * static_cast<double>(begin);
    const double whole = std::floor(start);
    const Index from = static_cast<Index>(whole) - lead;
    const Index to = from + static_cast<Index>(step * static_cast<double>(part.size())) + taps + 2;
    if (from >= 0 && to <= std::ssize(samples)) {
      interpolate(samples.data() + from, start - whole, step, table, taps, phases, part);
      if (all_finite(step < 1 ? samples.subspan(from, to - from) : part)) return;
    }
    const auto filled = bridged(samples, from, to, taps + kLongestBridge);
    interpolate(filled.data(), start - whole, step, table, taps, phases, part);
    for (std::size_t i = 0; i < part.size(); ++i) {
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
