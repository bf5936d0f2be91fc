#include "mtsift/pulses.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <queue>
#include <tuple>

#include "mtsift/error.hpp"
#include "series/normal_equations.hpp"
#include "simd/kernels.hpp"

namespace mtsift {
namespace {

using Index = std::int64_t;

// Empirical: a fit outside these multiples of the typical pulse is of something else.
constexpr double kLeastAmplitude = 0.2;
constexpr double kMostAmplitude = 5;
// Empirical: noise and the timing between samples move a pulse's peak by up to this many samples.
constexpr Index kShift = 3;
// Pulses this close may have been taken for one, so the first one's kind and place are reopened.
constexpr Index kCollision = 2 * kShift + 2;
// At most this many neighbours are refitted with a new pulse, which bounds the cost.
constexpr std::size_t kMostNeighbours = 3;
// At most this many peaks are tried for each width of each kind, the strongest first. A kind has at
// most one pulse in a width, and the bound keeps the cost in proportion to the length.
constexpr Index kTrialsPerWidth = 2;
// The least number of samples in one task.
constexpr Index kChunk = 32768;

struct Pulse {
  std::size_t kind;
  Index start;
  std::vector<double> amplitudes{};
  std::vector<double> projections{};  // of the residual on each shape
  bool on_trial = true;
  bool intact = true;  // whether it meets no gap
};

// Matching pursuit in one part of a series: from the strongest peak down, the pulse that explains
// most is added, and those that it overlaps are fitted again with it.
class Pursuit {
 public:
  // Takes the samples [first, last), which may reach outside the series.
  Pursuit(std::span<const std::span<const double>> channels, Index first, Index last,
          std::span<const PulseKind> kinds, Index widest, double trigger)
      : kinds_(kinds),
        channels_(std::ssize(channels)),
        length_(last - first),
        widest_(widest),
        trigger_(trigger),
        residual_(length_ * channels_),
        known_(residual_.size()),
        unexplained_(length_),
        gaps_before_(length_ + 1) {
    const Index end = std::min<Index>(last, std::ssize(channels[0]));
    for (Index channel = 0; channel < channels_; ++channel) {
      for (Index n = std::max<Index>(first, 0); n < end; ++n) {
        if (!std::isfinite(channels[channel][n])) continue;
        residual_[(n - first) * channels_ + channel] = channels[channel][n];
        known_[(n - first) * channels_ + channel] = 1;
      }
    }
    for (Index n = 0; n < length_; ++n) {
      const auto sample = known_.begin() + n * channels_;
      gaps_before_[n + 1] = gaps_before_[n] + std::count(sample, sample + channels_, 0.0);
    }
  }

  // By their starts, counted from `first`.
  const std::multimap<Index, Pulse>& run(const Workers& workers) {
    Index trials = 0;
    for (const PulseKind& kind : kinds_) trials += kTrialsPerWidth * (length_ / kind.width + 1);
    // A pulse that another one hid shows once that is gone.
    for (std::size_t round = 0; round <= kinds_.size(); ++round) {
      bool added = false;
      for (auto waiting = peaks(); !waiting.empty() && trials > 0;) {
        const auto [expected, peak] = waiting.top();
        waiting.pop();
        const double left = power(peak);
        if (left <= trigger_ || left == unexplained_[peak]) continue;
        // A peak that was mostly a pulse's ringing goes back in line with what is left of it.
        if (left < expected / 2) {
          waiting.emplace(left, peak);
          continue;
        }
        workers.checkpoint();
        --trials;
        if (add_near(peak)) {
          added = true;
        } else {
          unexplained_[peak] = power(peak);
        }
      }
      if (!added) break;
    }
    return pulses_;
  }

 private:
  double power(Index sample) const {
    double sum = 0;
    for (Index i = sample * channels_; i < (sample + 1) * channels_; ++i) {
      sum += known_[i] * residual_[i] * residual_[i];
    }
    return sum;
  }

  // The strongest first. Any pulse that is tried at one of them lies within the samples.
  std::priority_queue<std::pair<double, Index>> peaks() const {
    std::priority_queue<std::pair<double, Index>> by_power;
    const Index margin = widest_ + kCollision + kShift;
    for (Index n = margin; n < length_ - margin; ++n) {
      const double here = power(n);
      if (here > trigger_ && here >= power(n - 1) && here > power(n + 1)) by_power.emplace(here, n);
    }
    return by_power;
  }

  Index width(const Pulse& pulse) const { return kinds_[pulse.kind].width; }
  Index peak_of(const Pulse& pulse) const { return pulse.start + kinds_[pulse.kind].peak; }

  const double* shape(const Pulse& pulse, std::size_t index, Index sample) const {
    return &kinds_[pulse.kind].shapes[(index * width(pulse) + sample - pulse.start) * channels_];
  }

  void add_to_residual(const Pulse& pulse, double sign) {
    double* values = &residual_[pulse.start * channels_];
    for (std::size_t index = 0; index < pulse.amplitudes.size(); ++index) {
      const double* own = shape(pulse, index, pulse.start);
      const double amplitude = sign * pulse.amplitudes[index];
      for (Index i = 0; i < width(pulse) * channels_; ++i) values[i] += amplitude * own[i];
    }
  }

  void project(Pulse& pulse) const {
    const Index offset = pulse.start * channels_;
    const Index count = width(pulse) * channels_;
    pulse.intact = gaps_before_[pulse.start] == gaps_before_[pulse.start + width(pulse)];
    pulse.projections.clear();
    for (std::size_t index = 0; index < kinds_[pulse.kind].rank; ++index) {
      pulse.projections.push_back(simd::kernels().weighted_dot(
          shape(pulse, index, pulse.start), &residual_[offset], &known_[offset], count));
    }
  }

  // The products of two pulses' shapes, by the first one's. Away from gaps they depend only on the
  // kinds and the lag, so they are kept. The result holds until the next call.
  const std::vector<double>& overlaps(const Pulse& pulse, const Pulse& other) {
    const bool intact = pulse.intact || other.intact;
    auto& products =
        intact ? overlaps_[{pulse.kind, other.kind, other.start - pulse.start}] : beside_gap_;
    if (intact && !products.empty()) return products;
    products.clear();
    const Index first = std::max(pulse.start, other.start);
    const Index last = std::min(pulse.start + width(pulse), other.start + width(other));
    for (std::size_t i = 0; i < kinds_[pulse.kind].rank; ++i) {
      for (std::size_t j = 0; j < kinds_[other.kind].rank; ++j) {
        double& product = products.emplace_back();
        if (first >= last) continue;
        product =
            simd::kernels().weighted_dot(shape(pulse, i, first), shape(other, j, first),
                                         &known_[first * channels_], (last - first) * channels_);
      }
    }
    return products;
  }

  // Sets the amplitudes. Returns the power that they explain, or zero if a pulse that is on trial
  // is implausible.
  double fit(std::vector<Pulse>& group) {
    std::vector<double> values;
    std::vector<std::size_t> offsets;
    for (const Pulse& pulse : group) {
      offsets.push_back(values.size());
      values.insert(values.end(), pulse.projections.begin(), pulse.projections.end());
    }
    NormalEquations normal(values.size());
    for (std::size_t row = 0; row < group.size(); ++row) {
      for (std::size_t column = 0; column <= row; ++column) {
        auto product = overlaps(group[row], group[column]).begin();
        for (std::size_t i = 0; i < group[row].projections.size(); ++i) {
          for (std::size_t j = 0; j < group[column].projections.size(); ++j) {
            normal(offsets[row] + i, offsets[column] + j) = *product++;
          }
        }
      }
    }
    normal.factor();
    const double explained = normal.solve(values);
    bool plausible = true;
    auto next = values.begin();
    for (Pulse& pulse : group) {
      pulse.amplitudes.assign(next, next + kinds_[pulse.kind].rank);
      next += kinds_[pulse.kind].rank;
      const double size = pulse.amplitudes[0];
      if (pulse.on_trial && !(size > kLeastAmplitude && size < kMostAmplitude)) plausible = false;
    }
    return plausible ? explained : 0;
  }

  std::vector<Pulse> candidates(Index peak) const {
    std::vector<Pulse> pulses;
    for (std::size_t kind = 0; kind < kinds_.size(); ++kind) {
      const Index start = peak - static_cast<Index>(kinds_[kind].peak);
      for (Index shift = -kShift; shift <= kShift; ++shift) {
        project(pulses.emplace_back(Pulse{kind, start + shift}));
      }
    }
    return pulses;
  }

  // Takes the nearest pulses out of the fit, the nearest first.
  std::vector<Pulse> take_neighbours(Index peak) {
    std::vector<std::multimap<Index, Pulse>::iterator> near;
    const auto end = pulses_.upper_bound(peak + widest_);
    for (auto it = pulses_.lower_bound(peak - widest_); it != end; ++it) near.push_back(it);
    std::ranges::stable_sort(near, {},
                             [&](auto it) { return std::abs(peak_of(it->second) - peak); });
    near.resize(std::min(near.size(), kMostNeighbours));
    std::vector<Pulse> taken;
    for (const auto it : near) {
      add_to_residual(it->second, 1);
      taken.push_back(std::move(it->second));
      pulses_.erase(it);
    }
    for (Pulse& pulse : taken) {
      pulse.on_trial = false;
      project(pulse);
    }
    return taken;
  }

  // Puts at `place` in the group the candidate with which the group explains most, if any suits.
  double choose(std::vector<Pulse>& group, std::size_t place, const std::vector<Pulse>& choices) {
    std::vector<Pulse> trial = group;
    double most = 0;
    for (const Pulse& pulse : choices) {
      trial[place] = pulse;
      const double explained = fit(trial);
      if (explained <= most) continue;
      most = explained;
      group = trial;
    }
    return most;
  }

  bool collides(Index peak) const {
    const auto is_close = [&](const auto& entry) {
      return std::abs(peak_of(entry.second) - peak) <= kCollision;
    };
    return std::any_of(pulses_.lower_bound(peak - widest_ - kCollision),
                       pulses_.upper_bound(peak + kCollision), is_close);
  }

  bool add_near(Index peak) {
    const bool collision = collides(peak);
    // Short of a collision the neighbours hardly bear on the choice, and fits with them are slow.
    std::vector<Pulse> newcomers(1);
    if (!collision && choose(newcomers, 0, candidates(peak)) <= trigger_) return false;
    std::vector<Pulse> best = take_neighbours(peak);
    const std::size_t before = best.size();
    const double needed = fit(best) + trigger_;
    if (collision) {
      newcomers = candidates(peak);
    } else {
      project(newcomers[0]);
    }
    std::vector<Pulse> group = best;
    group.emplace_back();
    double explained = choose(group, before, newcomers);
    if (collision && explained > 0) {
      explained = std::max(explained, choose(group, 0, candidates(peak_of(group[0]))));
      explained = std::max(explained, choose(group, before, newcomers));
    }
    if (explained > needed) best = group;
    for (const Pulse& pulse : best) {
      add_to_residual(pulse, -1);
      pulses_.emplace(pulse.start, pulse);
    }
    return best.size() > before;
  }

  std::span<const PulseKind> kinds_;
  Index channels_, length_, widest_;
  double trigger_;
  std::vector<double> residual_, known_;  // by sample, then channel
  std::vector<double> unexplained_;       // a peak's power when no pulse suited it
  std::vector<Index> gaps_before_;
  std::multimap<Index, Pulse> pulses_;
  std::map<std::tuple<std::size_t, std::size_t, Index>, std::vector<double>> overlaps_;
  std::vector<double> beside_gap_;
};

}  // namespace

std::vector<PulseTrain> fit_pulses(std::span<const std::span<const double>> channels,
                                   std::span<const PulseKind> kinds, double trigger,
                                   const Workers& workers) {
  require(!channels.empty() && trigger > 0, "pulses need a channel, and a trigger above zero");
  const Index length = std::ssize(channels[0]);
  for (const auto channel : channels) {
    require(std::ssize(channel) == length, "the channels must all have the same length");
  }
  Index widest = 0;
  for (const PulseKind& kind : kinds) {
    require(kind.rank > 0 && kind.peak < kind.width &&
                kind.shapes.size() == kind.rank * kind.width * channels.size(),
            "a pulse's shapes must match its rank, its peak and the channels");
    widest = std::max<Index>(widest, kind.width);
  }
  // Each task also fits the pulses that overlap its own, and needs room for those.
  const Index margin = 3 * (widest + kCollision + kShift);
  const Index chunk = std::max(kChunk, 4 * margin);
  std::vector<std::vector<Pulse>> found((length + chunk - 1) / chunk);
  workers.run(found.size(), [&](std::size_t task, int) {
    const Index first = task * chunk;
    const Index last = std::min(length, first + chunk);
    Pursuit pursuit(channels, first - margin, last + margin, kinds, widest, trigger);
    for (auto [start, pulse] : pursuit.run(workers)) {
      pulse.start = start + first - margin;
      const Index owner = std::clamp<Index>(pulse.start, 0, length - 1);
      if (owner >= first && owner < last) found[task].push_back(std::move(pulse));
    }
  });
  std::vector<PulseTrain> trains(kinds.size());
  for (const auto& pulses : found) {
    for (const Pulse& pulse : pulses) {
      PulseTrain& train = trains[pulse.kind];
      train.starts.push_back(pulse.start);
      for (const double amplitude : pulse.amplitudes) train.amplitudes.push_back(amplitude);
    }
  }
  return trains;
}

void subtract_pulses(std::span<const double> samples, std::span<const std::int64_t> starts,
                     std::span<const double> amplitudes, std::span<const double> increments,
                     std::size_t rank, double level, std::span<double> out) {
  require(rank > 0 && increments.size() % rank == 0 && amplitudes.size() == starts.size() * rank,
          "each pulse needs an amplitude for each shape");
  require(out.size() == samples.size(), "the output must be as long as the samples");
  const Index width = increments.size() / rank;
  std::ranges::fill(out, 0.0);
  for (std::size_t pulse = 0; pulse < starts.size(); ++pulse) {
    const Index start = starts[pulse];
    const Index end = std::min<Index>(width, std::ssize(out) - start);
    for (std::size_t index = 0; index < rank; ++index) {
      const double amplitude = amplitudes[pulse * rank + index];
      for (Index i = 0; i < end; ++i) {
        double& target = start + i < 0 ? level : out[start + i];
        target += amplitude * increments[index * width + i];
      }
    }
  }
  for (std::size_t n = 0; n < out.size(); ++n) {
    level += out[n];
    out[n] = samples[n] - level;
  }
}

}  // namespace mtsift
