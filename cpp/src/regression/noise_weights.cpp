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
// The regression starts from the belief, worth this many windows, that noise does not persist in
// time, and that it follows the side bins by this share. Both are empirical.
constexpr double kPriorWindows = 10;
constexpr double kUsualSideShare = 0.6;
// Enough for three shares to settle to a few per cent.
constexpr int kSweeps = 50;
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
constexpr double kSpikeRatio = simd::kLeverageLimit;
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

// The logarithms of one piece's kept windows, and their means over the neighbours.
class LogPowers {
 public:
  LogPowers(const BandData& band, const BandData::Piece& piece, const float* powers,
            const float* kept)
      : gap_(band.fft ? std::max(1, band.fft->length() / piece.level->hop / 2) : 1) {
    for (std::uint32_t i = 0; i < piece.keep.size(); ++i) {
      if (!(kept[i] > 0)) continue;
      places.push_back(i);
      logs.push_back(std::log(std::max(powers[i], kLeastPower)));
      running_.push_back(running_.back() + logs.back());
    }
    mean = running_.back() / static_cast<double>(std::max<std::size_t>(1, logs.size()));
  }

  double near(std::ptrdiff_t i) const { return around(i, gap_, gap_ * (1 + kNearWindows)); }
  double far(std::ptrdiff_t i) const {
    return around(i, gap_ * (1 + kNearWindows), gap_ * (1 + kFarWindows));
  }
  double independent_windows() const { return static_cast<double>(logs.size()) / gap_; }

  std::vector<std::uint32_t> places;
  std::vector<float> logs;
  double mean;

 private:
  // The mean at the distances [first, last) to both sides, less that of all.
  double around(std::ptrdiff_t i, std::ptrdiff_t first, std::ptrdiff_t last) const {
    const auto at = [&](std::ptrdiff_t k) {
      return std::clamp<std::ptrdiff_t>(k, 0, std::ssize(logs));
    };
    const std::ptrdiff_t edges[]{at(i - last + 1), at(i - first + 1), at(i + first), at(i + last)};
    const auto count = static_cast<double>(edges[1] - edges[0] + edges[3] - edges[2]);
    const double sum =
        running_[edges[1]] - running_[edges[0]] + running_[edges[3]] - running_[edges[2]];
    return count > 0 ? sum / count - mean : 0;
  }

  int gap_;  // to the first neighbour that hardly overlaps
  std::vector<double> running_{0.0};
};

// Each window's log power as its neighbours in time and frequency predict it. `chance` is the
// variance of a log power, and `sides` may be null.
Eigen::ArrayXf predicted_logs(const LogPowers& powers, const float* sides, double chance) {
  const std::ptrdiff_t count = std::ssize(powers.logs);
  if (count == 0) return {};
  Eigen::Array<float, Eigen::Dynamic, 3> predictors(count, 3);
  for (std::ptrdiff_t i = 0; i < count; ++i) {
    predictors(i, 0) = static_cast<float>(powers.near(i));
    predictors(i, 1) = static_cast<float>(powers.far(i));
    predictors(i, 2) = sides ? std::log(std::max(sides[powers.places[i]], kLeastPower)) : 0;
  }
  predictors.col(2) -= predictors.col(2).mean();
  const auto mean = static_cast<float>(powers.mean);
  const auto own = Eigen::Map<const Eigen::ArrayXf>(powers.logs.data(), count) - mean;

  const double ridge = kPriorWindows * chance * count / powers.independent_windows();
  Eigen::Vector3d shares(0, 0, kUsualSideShare);
  Eigen::Matrix3d normal = ridge * Eigen::Matrix3d::Identity();
  Eigen::Vector3d moments = ridge * shares;
  for (int i = 0; i < 3; ++i) {
    moments[i] += (own * predictors.col(i)).sum();
    for (int k = 0; k < 3; ++k) normal(i, k) += (predictors.col(i) * predictors.col(k)).sum();
  }
  // Least squares with each share from 0 to 1, one at a time.
  for (int sweep = 0; sweep < kSweeps; ++sweep) {
    for (int i = 0; i < 3; ++i) {
      const double step = (moments[i] - normal.row(i).dot(shares)) / normal(i, i);
      shares[i] = std::clamp(shares[i] + step, 0.0, 1.0);
    }
  }
  const Eigen::Vector3f used = shares.cast<float>();
  return mean + used[0] * predictors.col(0) + used[1] * predictors.col(1) +
         used[2] * predictors.col(2);
}

// How much more the windows scatter about their prediction than chance would make them.
struct Scatter {
  double freedom;    // of Student's t, from the bulk of the windows
  double own_share;  // how far a window that is quieter than predicted is believed

  Scatter(const LogPowers& powers, const Eigen::ArrayXf& predicted, double chance) {
    double clipped = 0, below = 0, count_below = 1;
    for (Eigen::Index i = 0; i < predicted.size(); ++i) {
      const double deviation = powers.logs[i] - predicted[i];
      clipped += std::min(deviation * deviation, kScatterClip * kScatterClip * chance);
      if (deviation >= 0) continue;
      below += deviation * deviation;
      ++count_below;
    }
    const double by_chance = chance * (1 + 2 / std::sqrt(powers.independent_windows()));
    const double excess = clipped / static_cast<double>(predicted.size()) - by_chance;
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
  const bool huber = scheme == Weights::huber;
  WindowValues weights(kept.size()), levels(kept.size());
  double total = 0, slope = 0;
  std::size_t before = 0;
  for (const auto& piece : band.pieces) {
    const LogPowers logs(band, piece, powers.data() + before, kept.data() + before);
    // The logarithm of a mean of n unit exponentials has this variance, and is low by this bias.
    const double n = count_in_window(band, piece);
    const double chance = (1 + (0.5 + 1 / (6 * n)) / n) / n;
    const auto bias = static_cast<float>((0.5 + 1 / (12 * n)) / n);
    const Eigen::ArrayXf predicted =
        predicted_logs(logs, sides.empty() ? nullptr : sides.data() + before, chance);
    const auto [freedom, own_share] = Scatter(logs, predicted, chance);
    const double quiet = quiet_level(std::span(powers).subspan(before, piece.keep.size()),
                                     std::span(kept).subspan(before, piece.keep.size()), n);
    for (Eigen::Index i = 0; i < predicted.size(); ++i) {
      const std::size_t window = before + logs.places[i];
      double level = std::exp(predicted[i] + bias);
      double level_slope = 0;  // of its logarithm against that of the window's own power
      // A quiet window among loud ones has a level of its own, though chance can take it lower.
      if (own_share > 0 && level > quiet && logs.logs[i] < predicted[i]) {
        level *= std::exp(static_cast<float>(own_share) * (logs.logs[i] - predicted[i]));
        level_slope = level > quiet ? own_share : 0;
        level = std::max(level, quiet);
      }
      levels[window] = static_cast<float>(level);
      const double own = n * powers[window] / level;
      const double trust = (freedom + n) / (freedom + own);
      const double weight = (huber ? std::sqrt(trust) : trust) / level;
      const double trust_slope = (huber ? 0.5 : 1) * own / (freedom + own);
      weights[window] = static_cast<float>(weight);
      total += weight;
      slope += weight * (level_slope + trust_slope * (1 - level_slope)) / n;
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
    for (std::ptrdiff_t i = 0; i < std::ssize(logs.logs); ++i) {
      const double excess = std::exp(logs.logs[i] - logs.mean - logs.far(i)) / kSpikeRatio;
      float& weight = weights[before + logs.places[i]];
      weight = static_cast<float>(weight / (1 + excess * excess));
    }
    before += piece.keep.size();
  }
}

WindowValues screen_references(const WindowValues& powers, const WindowValues& unpredicted,
                               const WindowValues& predicted, const WindowValues& weights) {
  const double usual_noise =
      std::min(weighted_mean(unpredicted, weights), quantile(unpredicted, weights, 0.5));
  const double limit = kReferenceNoiseRatio * std::max(usual_noise, kLeastReferenceNoise);
  const double usual_signal = weighted_mean(predicted, weights) + kLeastPower;
  WindowValues screen(powers.size());
  for (std::size_t i = 0; i < screen.size(); ++i) {
    // Local noise spoils the prediction too, but then that is the louder of the two.
    const double blame = std::min(1.0F, powers[i] / (predicted[i] + kLeastPower));
    // In a storm, what cannot be predicted grows with what can.
    const double excess =
        unpredicted[i] * blame * blame / (limit * std::max(1.0, predicted[i] / usual_signal));
    screen[i] = static_cast<float>(1 / (1 + excess * excess));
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
  const double total = std::reduce(weights.begin(), weights.end(), 0.0);
  if (!(total > 0)) return;
  const auto count = std::ranges::count_if(weights, [](float weight) { return weight > 0; });
  const double scale = static_cast<double>(count) / total;
  for (float& weight : weights) weight = static_cast<float>(weight * scale);
}

double effective_share(const WindowValues& weights) {
  double count = 0, sum = 0, squares = 0;
  for (const double weight : weights) {
    if (weight > 0) ++count;
    sum += weight;
    squares += weight * weight;
  }
  return squares > 0 ? sum * sum / (squares * count) : 0;
}

double weighted_mean(const WindowValues& values, const WindowValues& weights) {
  return std::inner_product(values.begin(), values.end(), weights.begin(), 0.0) /
         std::reduce(weights.begin(), weights.end(), 0.0);
}

double quantile(const WindowValues& values, const WindowValues& weights, double share) {
  return Quantiles(weights).of(values, share);
}

}  // namespace mtsift
