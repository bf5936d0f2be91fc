// A window's noise is predicted from its neighbours' by a regression of logarithms, which finds out
// how far the noise of this band persists. Its own residuals then update that prediction, as in
// Student's t. On steady Gaussian noise both steps leave the weights nearly equal.
#include "regression/noise_weights.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <span>

#include "bands/tiles.hpp"

namespace mtsift {
namespace {

// Keeps logarithms and inverses within float32.
constexpr float kLeastPower = 1e-30F;
// The near and the far neighbours to each side, in windows that hardly overlap. Empirical.
constexpr std::ptrdiff_t kNearWindows = 2;
constexpr std::ptrdiff_t kFarWindows = 12;
// Ridge prior for the regression of log noise power: no correlation in time, and this coefficient
// for the side bins, with the weight of this many windows. Both are empirical.
constexpr double kPriorWindows = 10;
constexpr double kUsualSideShare = 0.6;
// The regression's coefficients have settled once a sweep moves them by less than this.
constexpr double kSettledShares = 1e-5;
constexpr int kMostSweeps = 1000;
// Side bins reach from half the band's frequency to four times it, for bands of up to this many
// windows. Past that they gain little, and would cost more than the band itself.
constexpr std::size_t kMostWindowsForSides = 1024;
// Student's degrees of freedom, in complex values. At the most, outliers still lose their weight
// while Gaussian noise costs under 1 % in variance.
constexpr double kLeastFreedom = 1;
constexpr double kMostFreedom = 16;
// In standard deviations of a log power. Clipped there, rare spikes do not pass for a wide scatter.
constexpr double kScatterClip = 3;
// Below its mean, the logarithm of a power scatters by up to this many times its whole variance.
constexpr double kLowerSkew = 1.5;
// However much the weights follow their own residuals, errors grow by no more than this.
constexpr double kMostFeedback = 2.5;
// Selection halves the weight at this many times the noise of this quantile of windows. Empirical.
constexpr double kSelectionRatio = 30;
constexpr double kQuietShare = 0.1;
// A spike has this many times the power of its neighbours: as in the limit on leverage.
constexpr float kSpikeRatio = simd::kLeverageLimit;
// A window's weight is halved at this many times the references' usual noise. On Gaussian noise
// that costs about 1 % in variance. Under this share of their power, their noise does no harm.
constexpr double kReferenceNoiseRatio = 6;
constexpr double kLeastReferenceNoise = 0.004;
// The quiet level of a band is taken from this quantile of its windows, which lies so many standard
// deviations down. Empirical: a smaller share is noisy, and a larger one misses short pauses.
constexpr double kQuietQuantile = 0.16;
constexpr double kQuietDeviations = 1;
// A bin is noisy past this many times the power of the band's lower third, and so many standard
// errors more. A smooth spectrum stays within the first; the second is empirical.
constexpr double kNoisyBinRatio = 2;
constexpr double kNoisyBinErrors = 8;
// Keeps a trace of each bin, so that a band is never left without weight.
constexpr double kLeastBinWeight = 1e-12;

double dot(std::span<const float> first, std::span<const float> second) {
  return simd::kernels().dot(first.data(), second.data(), first.size());
}

double sum_of(std::span<const float> values) {
  return simd::kernels().dot(values.data(), nullptr, values.size());
}

double mean_of(std::span<const float> values) {
  return sum_of(values) / static_cast<double>(std::max<std::size_t>(1, values.size()));
}

// The logarithms of one piece's kept windows, and their means over the neighbours.
class LogPowers {
 public:
  LogPowers(const BandData& band, const BandData::Piece& piece, const float* powers,
            const float* kept)
      : places(piece.keep.size()),
        gap_(band.fft ? std::max(1, band.fft->length() / piece.level->hop / 2) : 1) {
    std::size_t count = 0;
    for (std::uint32_t i = 0; i < piece.keep.size(); ++i) {
      places[count] = i;
      count += kept[i] > 0;
    }
    places.resize(count);
    logs = logs_of(powers);
    mean = static_cast<float>(mean_of(logs));
    deviations.resize(count);
    running_.resize(count + 1);
    double sum = 0;
    for (std::size_t i = 0; i < count; ++i) {
      deviations[i] = logs[i] - mean;
      running_[i + 1] = sum += deviations[i];
    }
  }

  // Of other values of the piece, in the same windows.
  WindowValues logs_of(const float* values) const {
    WindowValues own(places.size());
    for (std::size_t i = 0; i < own.size(); ++i) own[i] = std::max(values[places[i]], kLeastPower);
    simd::kernels().logarithms(own.data(), own.size());
    return own;
  }

  WindowValues near() const { return around(gap_, gap_ * (1 + kNearWindows)); }
  WindowValues far() const { return around(gap_ * (1 + kNearWindows), gap_ * (1 + kFarWindows)); }
  double independent_windows() const { return static_cast<double>(logs.size()) / gap_; }

  std::vector<std::uint32_t> places;
  WindowValues logs, deviations;  // from their mean
  float mean;

 private:
  // For each window, the mean deviation at the distances [first, last) to both sides.
  WindowValues around(std::ptrdiff_t first, std::ptrdiff_t last) const {
    const std::ptrdiff_t count = std::ssize(logs);
    WindowValues means(count);
    const double* sums = running_.data();
    const double share = 0.5 / static_cast<double>(last - first);
    for (std::ptrdiff_t i = last; i < count - last; ++i) {
      means[i] = static_cast<float>(
          share * (sums[i - first + 1] - sums[i - last + 1] + sums[i + last] - sums[i + first]));
    }
    const auto at = [&](std::ptrdiff_t k) { return std::clamp<std::ptrdiff_t>(k, 0, count); };
    for (std::ptrdiff_t i = 0; i < count; ++i) {
      if (i == last) i = std::max(i, count - last);
      const std::ptrdiff_t edges[]{at(i - last + 1), at(i - first + 1), at(i + first),
                                   at(i + last)};
      const auto held = static_cast<double>(edges[1] - edges[0] + edges[3] - edges[2]);
      const double sum = sums[edges[1]] - sums[edges[0]] + sums[edges[3]] - sums[edges[2]];
      means[i] = held > 0 ? static_cast<float>(sum / held) : 0;
    }
    return means;
  }

  int gap_;  // to the first neighbour that hardly overlaps
  std::vector<double> running_;
};

// Each window's log power as its neighbours in time and frequency predict it. `chance` is the
// variance of a log power, and `sides` may be null.
WindowValues predicted_logs(const LogPowers& powers, const float* sides, double chance) {
  const std::size_t count = powers.logs.size();
  if (count == 0) return {};
  std::vector<WindowValues> predictors;
  predictors.push_back(powers.near());
  predictors.push_back(powers.far());
  if (sides) {
    WindowValues& logs = predictors.emplace_back(powers.logs_of(sides));
    const auto mean = static_cast<float>(mean_of(logs));
    for (float& value : logs) value -= mean;
  }

  const double ridge = kPriorWindows * chance * count / powers.independent_windows();
  Eigen::Vector3d shares(0, 0, kUsualSideShare);
  Eigen::Matrix3d normal = ridge * Eigen::Matrix3d::Identity();
  Eigen::Vector3d moments = ridge * shares;
  for (int i = 0; i < std::ssize(predictors); ++i) {
    moments[i] += dot(powers.deviations, predictors[i]);
    for (int k = 0; k <= i; ++k) normal(k, i) = normal(i, k) += dot(predictors[i], predictors[k]);
  }
  // Least squares with each share from 0 to 1, one at a time.
  for (int sweep = 0; sweep < kMostSweeps; ++sweep) {
    const Eigen::Vector3d before = shares;
    for (int i = 0; i < 3; ++i) {
      const double step = (moments[i] - normal.row(i).dot(shares)) / normal(i, i);
      shares[i] = std::clamp(shares[i] + step, 0.0, 1.0);
    }
    if ((shares - before).norm() < kSettledShares) break;
  }
  WindowValues predicted(count, powers.mean);
  for (int i = 0; i < std::ssize(predictors); ++i) {
    const auto share = static_cast<float>(shares[i]);
    for (std::size_t k = 0; k < count; ++k) predicted[k] += share * predictors[i][k];
  }
  return predicted;
}

// How much more the windows scatter about their prediction than chance would make them.
struct Scatter {
  double freedom;    // of Student's t, from the bulk of the windows
  double own_share;  // how far a window that is quieter than predicted is believed

  Scatter(const LogPowers& powers, const WindowValues& predicted, double chance) {
    WindowValues clipped(predicted.size()), negative(predicted.size());
    const auto clip = static_cast<float>(kScatterClip * kScatterClip * chance);
    for (std::size_t i = 0; i < predicted.size(); ++i) {
      const float deviation = powers.logs[i] - predicted[i];
      clipped[i] = std::min(deviation * deviation, clip);
      negative[i] = std::min(deviation, 0.0F);
    }
    const double below = dot(negative, negative);
    const auto count_below = 1.0 + std::ranges::count_if(negative, [](float x) { return x < 0; });
    const double by_chance = chance * (1 + 2 / std::sqrt(powers.independent_windows()));
    const double excess = mean_of(clipped) - by_chance;
    freedom = std::max(kLeastFreedom, 1 / std::max(excess, 1 / kMostFreedom));
    own_share = std::max(0.0, 1 - kLowerSkew * by_chance * count_below / (below + kLeastPower));
  }
};

// The noise of the quietest windows, if they are as many as the quantile takes. A mean of n unit
// exponentials has its quantiles from Wilson and Hilferty (1931).
double quiet_level(std::span<const float> powers, std::span<const float> kept, double n) {
  const double root = 1 - 1 / (9 * n) - kQuietDeviations / (3 * std::sqrt(n));
  return Quantiles(kept).of(powers, kQuietQuantile) / (root * root * root);
}

// The independent coefficients in one window.
double count_in_window(const BandData& band, const BandData::Piece& piece) {
  const BandData::Piece one{piece.level, piece.first_bin, piece.weights, piece.offsets, {1}};
  const BandData window{band.frequency, band.channels, band.fft, {one}, {}};
  return window.independent_count() * band.overlap_factor(piece);
}

}  // namespace

std::vector<WindowValues> side_powers(const BandData& band, const std::vector<Mix>& rows,
                                      const std::vector<const WindowValues*>& weights,
                                      const Workers& workers) {
  std::vector<WindowValues> found(rows.size());
  if (!band.fft || band.pieces.size() > 1 || band.windows() > kMostWindowsForSides) return found;
  const BandData::Piece& own = band.pieces[0];
  const Level& level = *own.level;
  const double centre = band.frequency * band.fft->length() / level.sample_rate;
  BandData wide = band;
  BandData::Piece& piece = wide.pieces[0];
  piece = {&level, std::max(level.first_bin, static_cast<int>(centre / 2)), {}, {}, own.keep};
  for (int bin = piece.first_bin; bin < level.first_bin + level.bins && bin <= 4 * centre; ++bin) {
    // The next bin to either side still hears the band's own residuals.
    piece.weights.push_back(bin < own.first_bin - 1 || bin > own.first_bin + own.bins() ? 1 : 0);
    piece.offsets.push_back(std::log(bin / centre));
  }
  const std::vector<double> beside = piece.weights;
  if (std::ranges::count(beside, 1.0) == 0) return found;
  const std::vector<Powers> means = group_powers(wide, rows, weights, workers);
  for (std::size_t i = 0; i < rows.size(); ++i) {
    for (int bin = 0; bin < piece.bins(); ++bin)
      piece.weights[bin] = means[i].by_bin[bin] > 0 ? beside[bin] / means[i].by_bin[bin] : 0;
    if (std::ranges::max(piece.weights) == 0) continue;
    found[i] = group_powers(wide, {rows[i]}, {weights[i]}, workers)[0].by_window;
  }
  return found;
}

NoiseWeights weigh_by_noise(const BandData& band, const WindowValues& powers,
                            const WindowValues& sides, const WindowValues& kept, Weights scheme,
                            bool select) {
  if (scheme == Weights::none) return {kept};
  WindowValues weights(kept.size()), levels(kept.size());
  double total = 0, slope = 0;
  std::size_t before = 0;
  for (const auto& piece : band.pieces) {
    const LogPowers logs(band, piece, powers.data() + before, kept.data() + before);
    // The logarithm of a mean of n unit exponentials has this variance, and is low by this bias.
    const double n = count_in_window(band, piece);
    const double chance = (1 + (0.5 + 1 / (6 * n)) / n) / n;
    const auto bias = static_cast<float>((0.5 + 1 / (12 * n)) / n);
    const WindowValues predicted =
        predicted_logs(logs, sides.empty() ? nullptr : sides.data() + before, chance);
    const auto [freedom, own_share] = Scatter(logs, predicted, chance);
    const double quiet = quiet_level(std::span(powers).subspan(before, piece.keep.size()),
                                     std::span(kept).subspan(before, piece.keep.size()), n);
    const std::size_t count = predicted.size();
    WindowValues own_levels(count), own_weights(count), slopes(count);
    simd::kernels().student(
        {logs.logs.data(), predicted.data(), bias, static_cast<float>(std::log(quiet)),
         static_cast<float>(own_share), static_cast<float>(freedom), static_cast<float>(n),
         scheme == Weights::huber, own_levels.data(), own_weights.data(), slopes.data()},
        count);
    total += sum_of(own_weights);
    slope += dot(own_weights, slopes) / n;
    for (std::size_t i = 0; i < count; ++i) {
      levels[before + logs.places[i]] = own_levels[i];
      weights[before + logs.places[i]] = own_weights[i];
    }
    before += piece.keep.size();
  }
  if (select) {
    const double limit = kSelectionRatio * quantile(levels, kept, kQuietShare);
    for (std::size_t i = 0; i < weights.size(); ++i)
      weights[i] = static_cast<float>(weights[i] / (1 + levels[i] / limit));
  }
  normalise(weights);
  return {std::move(weights), total / std::max(total - slope, total / kMostFeedback)};
}

void screen_spikes(const BandData& band, const WindowValues& powers, WindowValues& weights) {
  std::size_t before = 0;
  for (const auto& piece : band.pieces) {
    // A gap has no power, and is passed over.
    const LogPowers logs(band, piece, powers.data() + before, powers.data() + before);
    WindowValues ratios = logs.far();
    for (std::size_t i = 0; i < ratios.size(); ++i) ratios[i] = logs.deviations[i] - ratios[i];
    simd::kernels().exponentials(ratios.data(), ratios.size());
    for (std::size_t i = 0; i < ratios.size(); ++i) {
      const float excess = ratios[i] * (1 / kSpikeRatio);
      weights[before + logs.places[i]] /= 1 + excess * excess;
    }
    before += piece.keep.size();
  }
}

WindowValues screen_references(const WindowValues& powers, const WindowValues& unpredicted,
                               const WindowValues& predicted, const WindowValues& weights) {
  const double usual_noise =
      std::min(weighted_mean(unpredicted, weights), quantile(unpredicted, weights, 0.5));
  const auto limit =
      static_cast<float>(kReferenceNoiseRatio * std::max(usual_noise, kLeastReferenceNoise));
  const auto usual_signal = static_cast<float>(weighted_mean(predicted, weights) + kLeastPower);
  WindowValues screen(powers.size());
  for (std::size_t i = 0; i < screen.size(); ++i) {
    // Local noise spoils the prediction too, but then that is the louder of the two.
    const float expected = predicted[i] + kLeastPower;
    const float blame = std::min(powers[i], expected) / expected;
    // In a storm, what cannot be predicted grows with what can.
    const float storm = std::max(usual_signal, expected) / usual_signal;
    const float excess = unpredicted[i] * blame * blame / (limit * storm);
    screen[i] = 1 / (1 + excess * excess);
  }
  return screen;
}

BandData without_noisy_bins(const BandData& band, const std::vector<const Powers*>& powers) {
  BandData weighted = band;
  std::size_t before = 0;
  for (auto& piece : weighted.pieces) {
    const double windows = static_cast<double>(piece.windows()) / band.overlap_factor(piece);
    const double limit = kNoisyBinRatio + kNoisyBinErrors / std::sqrt(std::max(1.0, windows));
    std::vector<double> excess(piece.bins(), 1);
    for (const Powers* group : powers) {
      const auto own = std::span(group->by_bin).subspan(before, piece.bins());
      std::vector<double> ordered(own.begin(), own.end());
      std::ranges::sort(ordered);
      const double quiet = ordered[(ordered.size() - 1) / 3];
      for (int bin = 0; bin < piece.bins() && quiet > 0; ++bin)
        excess[bin] = std::max(excess[bin], own[bin] / (limit * quiet));
    }
    // Faster than the inverse, since a line that the references share is a bias and not a noise.
    for (int bin = 0; bin < piece.bins(); ++bin)
      piece.weights[bin] *= std::max(kLeastBinWeight, 1 / (excess[bin] * excess[bin]));
    before += piece.bins();
  }
  return weighted;
}

void normalise(WindowValues& weights) {
  const double total = sum_of(weights);
  if (!(total > 0)) return;
  const auto count = std::ranges::count_if(weights, [](float weight) { return weight > 0; });
  const double scale = static_cast<double>(count) / total;
  for (float& weight : weights) weight = static_cast<float>(weight * scale);
}

double effective_share(const WindowValues& weights) {
  const auto count = std::ranges::count_if(weights, [](float weight) { return weight > 0; });
  const double sum = sum_of(weights), squares = dot(weights, weights);
  return squares > 0 ? sum * sum / (squares * static_cast<double>(count)) : 0;
}

double weighted_mean(const WindowValues& values, const WindowValues& weights) {
  return dot(values, weights) / sum_of(weights);
}

double quantile(const WindowValues& values, const WindowValues& weights, double share) {
  return Quantiles(weights).of(values, share);
}

}  // namespace mtsift
