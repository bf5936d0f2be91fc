#include "spectra/wild_samples.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include "simd/kernels.hpp"
#include "support/order.hpp"

namespace mtsift {
namespace {

// A wild sample is this many usual steps from its neighbours on both sides. No signal does that
// behind an anti-alias filter, and robust weights cope with less.
constexpr double kWildSteps = 3000;
// Decimation makes it about ten times smaller, and a natural field's steps up to four times larger.
constexpr double kSuspectSteps = 50;
// Up to so many in a row.
constexpr std::size_t kLongestRun = 4;
constexpr std::size_t kProbes = 31;

// The median of some steps between neighbours, from all over the stretch. Zero if it has none.
double usual_step(std::span<const double> samples) {
  std::array<double, kProbes> steps{};
  std::size_t count = 0;
  const std::size_t stride = std::max<std::size_t>(1, samples.size() / kProbes);
  for (std::size_t i = 1; i < samples.size() && count < kProbes; i += stride) {
    const double step = std::abs(samples[i] - samples[i - 1]);
    if (step > 0) steps[count++] = step;
  }
  if (count < kProbes / 2) return 0;
  return nth_smallest(std::span(steps).first(count), count / 2);
}

}  // namespace

bool may_hold_wild_sample(std::span<const double> decimated) {
  const double limit = kSuspectSteps * usual_step(decimated);
  return limit > 0 && simd::kernels().largest_step(decimated.data(), decimated.size()) > limit;
}

std::vector<double> without_wild_samples(std::span<const double> samples) {
  std::vector<double> cleaned;
  const double least = kWildSteps * usual_step(samples);
  if (!(least > 0)) return cleaned;
  for (std::size_t first = 1; first + 1 < samples.size(); ++first) {
    const double before = samples[first - 1], jump = std::abs(samples[first] - before);
    if (!(jump > least)) continue;
    const std::size_t from = first - std::min(first, kProbes);
    const double limit =
        kWildSteps *
        usual_step(samples.subspan(from).first(std::min(samples.size() - from, 2 * kProbes)));
    const auto is_wild = [&](std::size_t i) { return std::abs(samples[i] - before) > limit / 2; };
    std::size_t last = first;
    while (last < samples.size() && last - first <= kLongestRun && is_wild(last)) ++last;
    // A step, or a pulse with a tail, does not come back at once.
    const bool comes_back = last < samples.size() && last - first <= kLongestRun &&
                            std::abs(samples[last] - before) < limit / 100;
    if (!(limit > 0 && jump > limit && comes_back)) continue;
    if (cleaned.empty()) cleaned.assign(samples.begin(), samples.end());
    std::fill(cleaned.begin() + first, cleaned.begin() + last,
              std::numeric_limits<double>::quiet_NaN());
    first = last;
  }
  return cleaned;
}

}  // namespace mtsift
