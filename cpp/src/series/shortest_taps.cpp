#include "series/shortest_taps.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "series/power_matrix.hpp"
#include "simd/kernels.hpp"

namespace mtsift {
namespace {

using References = std::vector<std::size_t>;

// More taps must cut the power of the noise by this share of what is left, to be worth their time.
constexpr double kLeastGain = 0.02;
// By chance, a tap cuts about three samples' worth. It has to cut twice that.
constexpr double kSamplesForTap = 6;
// A window holds at least so many times a filter's reach.
constexpr std::size_t kReachesInWindow = 16;

// Taps to either side. A slower level needs some to fall off above its own frequencies.
std::vector<std::size_t> reaches_for(const TapsProblem& problem) {
  std::vector<std::size_t> reaches{0, 2, 8, 32};
  std::erase_if(reaches, [&](std::size_t reach) {
    return (reach < 8 && !problem.is_fastest) || kReachesInWindow * reach > problem.window;
  });
  return reaches;
}

// By how much the noise would fall if each frequency had a response of its own.
double greatest_gain(const Equations& equations) {
  const std::size_t count = equations[0].cross.size();
  PowerMatrix matrix(count + 1);
  double gain = 0;
  for (const BinEquations& own : equations) {
    for (std::size_t i = 0; i < count; ++i) {
      for (std::size_t j = 0; j < count; ++j) matrix(i, j) = own.at(i, j);
      matrix(i, count) = own.cross[i];
      matrix(count, i) = std::conj(own.cross[i]);
    }
    matrix(count, count) = 0;
    matrix.regress_on(0, count);
    gain -= matrix(count, count).real();
  }
  return gain;
}

// The sum of equations by lag, up to twice a reach.
class Correlations {
 public:
  Correlations(std::size_t references, std::size_t reach)
      : count_(references), reach_(reach), by_lag_(count_ * (count_ + 1) * (4 * reach + 1)) {}

  void add(const Equations& equations, std::size_t window) {
    const std::size_t lags = 2 * reach_ + 1;
    std::vector<double> cosines(lags), sines(lags);
    for (const BinEquations& own : equations) {
      const auto turn = std::polar(1.0, 2 * std::numbers::pi * own.bin / window);
      simd::kernels().tune(turn.real(), turn.imag(), cosines.data(), sines.data(), lags);
      for (std::size_t i = 0; i < count_; ++i) {
        for (std::size_t j = 0; j <= count_; ++j) {
          const std::complex<double> value = j < count_ ? own.at(i, j) : own.cross[i];
          double* centre = &by_lag_[place(i, j)];
          for (std::size_t lag = 0; lag < lags; ++lag)
            centre[lag] += value.real() * cosines[lag] - value.imag() * sines[lag];
          for (std::size_t lag = 1; lag < lags; ++lag)
            *(centre - lag) += value.real() * cosines[lag] + value.imag() * sines[lag];
        }
      }
    }
  }

  // The normal equations of those references' taps, end to end: rows [A | b], `width` apart.
  std::vector<double> system(const References& chosen, std::size_t width) const {
    const std::size_t length = 2 * reach_ + 1, size = chosen.size() * length;
    std::vector<double> rows(size * width);
    for (std::size_t row = 0; row < size; ++row) {
      const std::size_t i = chosen[row / length], tap = row % length;
      for (std::size_t k = 0; k < chosen.size(); ++k) {
        const double* last = &by_lag_[place(i, chosen[k]) + tap] + 1;
        std::reverse_copy(last - length, last, &rows[row * width + k * length]);
      }
      rows[row * width + size] = by_lag_[place(i, count_) + tap - reach_];
    }
    return rows;
  }

 private:
  // Of lag zero. The column after the references' is the output's.
  std::size_t place(std::size_t i, std::size_t j) const {
    return (i * (count_ + 1) + j) * (4 * reach_ + 1) + 2 * reach_;
  }

  std::size_t count_, reach_;
  std::vector<double> by_lag_;
};

// Of rows [A | b]. The ridge grows where rounding has left A indefinite.
std::vector<double> solution(const std::vector<double>& system, std::size_t size,
                             std::size_t width) {
  std::vector<double> values(size);
  for (double ridge = kPowerRidge; size > 0 && ridge < 1; ridge *= 100) {
    std::vector<double> rows = system;
    for (std::size_t i = 0; i < size; ++i) {
      double& power = rows[i * width + i];
      power = power > 0 ? (1 + ridge) * power : 1;
    }
    if (!simd::kernels().eliminate(rows.data(), static_cast<int>(size), static_cast<int>(width)))
      continue;
    for (std::size_t i = size; i-- > 0;) {
      const double* row = &rows[i * width];
      values[i] = row[size];
      for (std::size_t k = i + 1; k < size; ++k) values[i] -= row[k] * values[k];
      values[i] /= row[i];
    }
    break;
  }
  return values;
}

struct TapsTrial {
  double cost;  // the change in the noise, with a charge for the taps
  WienerTaps taps;
};

// Filters of one reach. `rank` is its place among those that are tried.
class TapsOfReach {
 public:
  TapsOfReach(const TapsProblem& problem, std::size_t reach, std::size_t rank)
      : count_(problem.judged[0].cross.size()),
        length_(2 * reach + 1),
        rank_(rank),
        problem_(&problem),
        judged_(count_, reach),
        bounded_(count_, reach) {
    judged_.add(problem.judged, problem.window);
    bounded_ = judged_;
    bounded_.add(problem.bounds, problem.window);
  }

  static double charge(const TapsProblem& problem, std::size_t taps, std::size_t rank) {
    const auto samples = static_cast<double>(problem.windows * problem.window);
    return taps > 0 ? kSamplesForTap * taps / samples + kLeastGain * (1 + rank) : 0;
  }

  TapsTrial trial(const References& chosen) const {
    const std::size_t size = chosen.size() * length_, width = (size + 8) / 8 * 8;
    const std::vector<double> values = solution(bounded_.system(chosen, width), size, width);
    const std::vector<double> rows = judged_.system(chosen, width);
    TapsTrial found{charge(*problem_, size, rank_),
                    WienerTaps(count_, std::vector<double>(length_))};
    for (std::size_t i = 0; i < size; ++i) {
      double change = -2 * rows[i * width + size];
      for (std::size_t k = 0; k < size; ++k) change += rows[i * width + k] * values[k];
      found.cost += values[i] * change;
      found.taps[chosen[i / length_]][i % length_] = values[i];
    }
    return found;
  }

 private:
  std::size_t count_, length_, rank_;
  const TapsProblem* problem_;
  Correlations judged_, bounded_;
};

}  // namespace

WienerTaps shortest_taps(const TapsProblem& problem) {
  const std::vector<std::size_t> reaches = reaches_for(problem);
  const double most = greatest_gain(problem.judged);
  References kept = problem.candidates;
  TapsOfReach filters(problem, reaches[0], 0);
  TapsTrial best = filters.trial(kept);
  for (std::size_t rank = 1; rank < reaches.size(); ++rank) {
    const std::size_t taps = kept.size() * (2 * reaches[rank] + 1);
    if (!(TapsOfReach::charge(problem, taps, rank) - most < best.cost)) continue;
    TapsOfReach longer(problem, reaches[rank], rank);
    if (TapsTrial trial = longer.trial(kept); trial.cost < best.cost) {
      best = std::move(trial);
      filters = std::move(longer);
    }
  }
  for (const std::size_t reference : problem.candidates) {
    References others = kept;
    std::erase(others, reference);
    if (TapsTrial trial = filters.trial(others); trial.cost < best.cost + kLeastGain / 2) {
      best = std::move(trial);
      kept = std::move(others);
    }
  }
  return best.cost < 0 ? best.taps : WienerTaps(best.taps.size(), {0.0});
}

}  // namespace mtsift
