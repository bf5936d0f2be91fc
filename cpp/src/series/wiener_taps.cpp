// The filters are fitted level by level, each to what the faster ones have left, by least squares
// weighted with the references' own spectra. So a filter is most exact where the noise is
// strongest.
#include <algorithm>
#include <cmath>
#include <numbers>

#include "mtsift/error.hpp"
#include "mtsift/resample.hpp"
#include "mtsift/wiener.hpp"
#include "series/shortest_taps.hpp"

namespace mtsift {
namespace {

// In cycles a sample. Resampling passes something up to here, where a slower level's filter must
// therefore be quiet.
constexpr double kPassedUpTo = 0.63;
// The weight of the bins that a slower level answers for. They only keep the filter in bounds.
constexpr double kWeightBelow = 0.1;
// Past its limit a reference predicts nothing, but keeps this share of weight for a sane filter.
constexpr double kIdleShare = 1e-3;

std::complex<double> response_at(std::span<const double> taps, double frequency) {
  const double angle = 2 * std::numbers::pi * frequency;
  const std::complex<double> advance = std::polar(1.0, angle);
  std::complex<double> sum = 0;
  for (const double tap : taps) sum = sum * advance + tap;
  return sum * std::polar(1.0, -angle * static_cast<double>(taps.size() / 2));
}

// The equations of one level, in the bins of its own windows.
class LevelEquations {
 public:
  LevelEquations(const WienerDesign& design, std::size_t depth)
      : window_(design.window), count_(design.limits.size()) {
    for (const double limit : design.limits)
      limits_.push_back(limit * std::pow(kDecimation, depth));
  }

  double frequency(const BinEquations& own) const { return static_cast<double>(own.bin) / window_; }

  // For what the faster levels' taps leave.
  Equations of(const WienerLevel& level, std::span<const WienerTaps> faster) const {
    Equations all;
    for (std::size_t k = 0; k < level.cross.size() / count_; ++k) {
      BinEquations& own = all.emplace_back(k + kWienerLowestBin, count_);
      std::ranges::copy(level.among.subspan(k * count_ * count_, count_ * count_),
                        own.among.begin());
      std::ranges::copy(level.cross.subspan(k * count_, count_), own.cross.begin());
      for (std::size_t above = 0; above < faster.size(); ++above) {
        const double there = frequency(own) / std::pow(kDecimation, faster.size() - above);
        for (std::size_t j = 0; j < count_; ++j) {
          const std::complex<double> taken = response_at(faster[above][j], there);
          for (std::size_t i = 0; i < count_; ++i) own.cross[i] -= own.at(i, j) * taken;
        }
      }
    }
    return all;
  }

  void apply_limits(Equations& part) const {
    for (std::size_t i = 0; i < count_; ++i) {
      double least = HUGE_VAL;
      for (BinEquations& own : part) {
        if (frequency(own) <= limits_[i]) {
          least = std::min(least, own.at(i, i).real());
          continue;
        }
        own.cross[i] = 0;
        for (std::size_t j = 0; j < count_; ++j) own.at(i, j) = own.at(j, i) = 0;
        own.at(i, i) = least < HUGE_VAL ? kIdleShare * least : 0;
      }
    }
  }

  // Asks for no change at the frequencies that the next faster level has dealt with.
  Equations above(const WienerLevel& faster, double scale) const {
    Equations near = of(faster, {});
    for (BinEquations& own : near) own.bin *= kDecimation;
    std::erase_if(near, [&](const BinEquations& own) {
      return frequency(own) <= kWienerHighest || frequency(own) >= kPassedUpTo;
    });
    apply_limits(near);
    for (BinEquations& own : near) {
      const double passed = std::min(1.0, (kPassedUpTo - frequency(own)) / (kPassedUpTo - 0.5));
      own.scale(kDecimation * scale / frequency(own) * passed * passed);
      std::ranges::fill(own.cross, 0);
    }
    return near;
  }

  // With no bin that outweighs the level's own lowest octave.
  Equations bounded(Equations below, const Equations& own) const {
    apply_limits(below);
    const BinEquations edge = lowest_octave(own);
    for (BinEquations& bin : below) {
      double excess = 0;  // stays so if no reference reaches the level's own frequencies
      for (std::size_t i = 0; i < count_; ++i) {
        if (edge.at(i, i).real() > 0)
          excess = std::max(excess, bin.at(i, i).real() / edge.at(i, i).real());
      }
      bin.scale(excess > 0 ? kWeightBelow / excess : 0);
    }
    return below;
  }

  // Asks for the lowest octave's response at all lower frequencies.
  Equations held(const Equations& own) const {
    BinEquations edge = lowest_octave(own);
    edge.scale(kWeightBelow);
    Equations below;
    for (edge.bin = 0; edge.bin < own[0].bin; ++edge.bin) below.push_back(edge);
    return below;
  }

  // The references that reach the level's own frequencies.
  std::vector<std::size_t> candidates(const Equations& own) const {
    std::vector<std::size_t> found;
    for (std::size_t i = 0; i < count_; ++i) {
      if (limits_[i] > frequency(own[0])) found.push_back(i);
    }
    return found;
  }

 private:
  // The real part of its mean.
  BinEquations lowest_octave(const Equations& own) const {
    BinEquations mean(0, count_);
    std::size_t bins = 0;
    for (; bins < own.size() && own[bins].bin < 2 * own[0].bin; ++bins) {
      for (std::size_t i = 0; i < count_ * count_; ++i) mean.among[i] += own[bins].among[i].real();
      for (std::size_t i = 0; i < count_; ++i) mean.cross[i] += own[bins].cross[i].real();
    }
    mean.scale(1 / static_cast<double>(bins));
    return mean;
  }

  std::size_t window_, count_;
  std::vector<double> limits_;
};

}  // namespace

std::vector<WienerTaps> wiener_taps(std::span<const WienerLevel> levels,
                                    const WienerDesign& design) {
  const std::size_t count = design.limits.size();
  require(count > 0 && design.window >= 128,
          "a Wiener filter needs a reference, and windows of 128");
  std::vector<WienerTaps> found;
  for (std::size_t depth = 0; depth < levels.size(); ++depth) {
    const WienerLevel& level = levels[depth];
    require(level.cross.size() % count == 0 && level.among.size() == count * level.cross.size(),
            "a level needs the equations of every reference");
    const bool is_last = depth + 1 == levels.size();
    const double lowest = is_last ? design.lowest * std::pow(kDecimation, depth) : kWienerLowest;
    const LevelEquations equations(design, depth);
    Equations below = equations.of(level, found);
    const auto first = std::ranges::partition_point(
        below, [&](const BinEquations& bin) { return equations.frequency(bin) < lowest; });
    Equations own(first, below.end());
    below.erase(first, below.end());
    require(!own.empty(), "a level has no bin above the lowest frequency");

    // Each octave counts the same.
    double total = 0;
    for (const BinEquations& bin : own) total += 1 / equations.frequency(bin);
    equations.apply_limits(own);
    for (BinEquations& bin : own) bin.scale(1 / (equations.frequency(bin) * total));
    TapsProblem problem{own,
                        is_last ? equations.held(own) : equations.bounded(below, own),
                        equations.candidates(own),
                        design.window,
                        level.windows,
                        depth == 0};
    if (depth > 0) {
      const Equations above = equations.above(levels[depth - 1], 1 / total);
      problem.judged.insert(problem.judged.end(), above.begin(), above.end());
    }
    found.push_back(shortest_taps(problem));
  }
  return found;
}

}  // namespace mtsift
