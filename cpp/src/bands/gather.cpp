// Chooses each band's level and bins, and balances the bins about its centre.
#include <algorithm>
#include <cmath>
#include <functional>
#include <numbers>

#include "bands/tiles.hpp"
#include "mtsift/band.hpp"
#include "mtsift/error.hpp"
#include "spectra/store.hpp"

namespace mtsift {
namespace {

using Piece = BandData::Piece;
using std::numbers::pi;

// Bands sit on bins 7 to 28 of 128, and as low as 3 when no longer windows are to be had.
// At eight bands a decade, the highest then ends in bin 32, the last that is free of aliases.
constexpr double kHighestCentre = 28.3 / 128;
constexpr double kLowestCentreBin = 3;  // one above the lowest that Spectra keeps
// In bins: over a half, so that a band has two bins and its weights can be balanced.
constexpr double kLeastHalfWidth = 0.6;
// The share of a band's width that a level must hold. Empirical.
constexpr double kLeastWidthShare = 0.6;
// An edge bin with less than this share in the band is not worth reading. Empirical.
constexpr double kLeastBinShare = 0.05;
// A shallower level must cover this many times as long to replace a deeper one. Empirical.
constexpr double kLeastTimeGain = 1.5;

// The spectrum's slope is measured over this many more bins to either side. Empirical.
constexpr int kSlopeMarginBins = 2;
// The power of ordinary fields falls as 1 / f^2.
constexpr double kOrdinarySlope = -2;
// How many windows that guess is worth. Empirical.
constexpr double kOrdinarySlopeWindows = 64;
// To save time it is measured on about this many windows, but on at least every 64th tile.
constexpr std::size_t kSlopeWindows = 512;
constexpr std::size_t kLongestSlopeStride = 64;
// How far a slope is believed to lie from the ordinary one. Empirical.
constexpr double kSlopeRange = 12;

// Prewhitening adds 2 to the slope, and the curvature of a half-space's root of f takes 1/4 off.
constexpr double kHalfSpaceSlope = 1.75;
// In bins: the shift is a first-order one, and is not trusted beyond this. Empirical.
constexpr double kLargestShift = 0.3;
// Newton steps that tilt the weights. They converge quadratically, so this is ample.
constexpr int kBalancingSteps = 8;

void exclude(Piece& piece, double half_window,
             const std::vector<std::pair<double, double>>& stretches) {
  if (stretches.empty()) return;
  const std::vector<double> times = piece.times();
  for (std::size_t i = 0; i < times.size(); ++i) {
    const auto next = std::ranges::upper_bound(stretches, times[i] - half_window, {},
                                               &std::pair<double, double>::second);
    if (next != stretches.end() && next->first < times[i] + half_window) piece.keep[i] = 0;
  }
}

int usual_bins(const Level& level, int window) {
  return std::min(level.bins,
                  static_cast<int>(std::lround(kUsualHighestBin * window)) + 1 - level.first_bin);
}

double seconds(const Piece& piece) {
  return static_cast<double>(piece.windows()) * piece.level->hop / piece.level->sample_rate;
}

std::optional<Piece> piece_on(const Level& level, int window, const Band& band,
                              const GatherOptions& options, bool upper_bins) {
  const double per_hertz = window / level.sample_rate;
  const double centre = band.centre() * per_hertz;
  const double lowest = level.first_bin - 0.5;
  const double highest = lowest + (upper_bins ? level.bins : usual_bins(level, window));
  if (centre < std::max(kLowestCentreBin, lowest + 1) || centre > highest - 1) return {};
  if (level.depth > 0 && centre > kHighestCentre * window) return {};
  const double low = std::clamp(band.low * per_hertz, lowest, centre - kLeastHalfWidth);
  const double high = std::clamp(band.high * per_hertz, centre + kLeastHalfWidth, highest);
  if (high - low < kLeastWidthShare * (band.high - band.low) * per_hertz) return {};

  Piece piece{&level, static_cast<int>(std::lround(low + kLeastBinShare)), {}, {}, {}};
  for (int bin = piece.first_bin; bin <= std::lround(high - kLeastBinShare); ++bin) {
    piece.weights.push_back(std::min(high, bin + 0.5) - std::max(low, bin - 0.5));
    piece.offsets.push_back(std::log(bin / centre));
  }
  piece.keep.assign(level.windows(), 1);
  piece.narrow(options.needs);
  exclude(piece, 0.5 * window / level.sample_rate, options.excluded);
  if (!any(piece.keep)) return {};
  return piece;
}

// The deepest level that holds the band, unless gaps or short runs have cost it too much time.
std::optional<Piece> best_piece(const Spectra& spectra, double rate, const Band& band,
                                const GatherOptions& options, bool upper_bins) {
  std::optional<Piece> best;
  for (auto level = spectra.levels().rbegin(); level != spectra.levels().rend(); ++level) {
    if (level->base_rate != rate) continue;
    auto piece = piece_on(*level, spectra.fft().length(), band, options, upper_bins);
    if (piece &&
        (!best || options.short_windows || seconds(*piece) > kLeastTimeGain * seconds(*best)))
      best = std::move(piece);
  }
  return best;
}

// The stretches of time that the piece's windows cover, in order and apart.
std::vector<std::pair<double, double>> covered(const Piece& piece, int window) {
  const double half = 0.5 * window / piece.level->sample_rate;
  const std::vector<double> times = piece.times();
  std::vector<std::pair<double, double>> stretches;
  for (std::size_t i = 0; i < times.size(); ++i) {
    if (!piece.keep[i]) continue;
    if (stretches.empty() || times[i] - half > stretches.back().second)
      stretches.emplace_back(times[i] - half, times[i]);
    stretches.back().second = std::max(stretches.back().second, times[i] + half);
  }
  return stretches;
}

// Rates that ran side by side saw the same field, so each moment counts once: at the rate that has
// the band for the longest time.
void count_once(std::vector<Piece>& pieces, int window) {
  std::ranges::stable_sort(pieces, std::greater(), seconds);
  for (std::size_t better = 0; better + 1 < pieces.size(); ++better) {
    const auto taken = covered(pieces[better], window);
    for (Piece& piece : std::span(pieces).subspan(better + 1))
      exclude(piece, 0.5 * window / piece.level->sample_rate, taken);
  }
  std::erase_if(pieces, [](const Piece& piece) { return !any(piece.keep); });
}

// The upper bins lie on the flank of the logger's anti-alias filter, and serve only if no rate has
// the band below them.
std::vector<Piece> pieces_of(const Spectra& spectra, const Band& band,
                             const GatherOptions& options) {
  std::vector<Piece> pieces;
  for (const bool upper_bins : {false, true}) {
    for (const Level& top : spectra.levels()) {
      if (top.depth > 0) continue;
      if (auto piece = best_piece(spectra, top.base_rate, band, options, upper_bins))
        pieces.push_back(std::move(*piece));
    }
    if (!pieces.empty()) break;
  }
  if (pieces.size() > 1) count_once(pieces, spectra.fft().length());
  return pieces;
}

// The power of frequency that the channels' power follows in and next to the piece's bins.
double spectral_slope(const Piece& piece, const std::vector<int>& channels, int window) {
  const Level& level = *piece.level;
  const int first = std::max(level.first_bin, piece.first_bin - kSlopeMarginBins);
  const int end = piece.first_bin + piece.bins();
  const int bins =
      std::max(end, std::min(level.first_bin + usual_bins(level, window), end + kSlopeMarginBins)) -
      first;
  Eigen::ArrayXd logs = Eigen::ArrayXd::LinSpaced(bins, first, first + bins - 1).log();
  logs -= logs.mean();
  const Eigen::VectorXf shares = (logs / logs.square().sum()).cast<float>();

  double count = kOrdinarySlopeWindows;
  double sum = kOrdinarySlope * count;
  std::vector<float> scratch;
  Eigen::ArrayXXf powers(kTileWindows * channels.size(), bins);
  const auto stride =
      std::clamp<std::size_t>(piece.windows() / kSlopeWindows, 1, kLongestSlopeStride);
  for (const std::size_t tile : kept_tiles(piece, stride)) {
    // The bins lie far apart, and arrive sooner if all are asked for at once.
    for (int bin = 0; bin < bins && !level.store->on_disk(); ++bin) {
      for (const int channel : channels) {
        const float* row = level.read(first + bin, tile, 1, scratch) + channel * kRowFloats;
        __builtin_prefetch(row);
        __builtin_prefetch(row + kTileWindows);
      }
    }
    for (int bin = 0; bin < bins; ++bin) {
      const simd::Tiles stored{level.read(first + bin, tile, 1, scratch), level.channels, 1};
      for (std::size_t i = 0; i < channels.size(); ++i) {
        simd::kernels().power(stored, channels[i], 1, &powers(i * kTileWindows, bin));
      }
    }
    Eigen::ArrayXf least = powers.col(0), slopes = Eigen::ArrayXf::Zero(powers.rows());
    for (int bin = 1; bin < bins; ++bin) least = least.min(powers.col(bin));
    simd::kernels().logarithms(powers.data(), powers.size());
    for (int bin = 0; bin < bins; ++bin) slopes += shares[bin] * powers.col(bin);
    for (Eigen::Index i = 0; i < slopes.size(); ++i) {
      if (!piece.keep[tile * kTileWindows + i % kTileWindows] || !std::isnormal(least[i])) continue;
      sum += slopes[i];
      ++count;
    }
  }
  return std::clamp(sum / count, kOrdinarySlope - kSlopeRange, kOrdinarySlope + kSlopeRange);
}

// A bin hears its neighbourhood through the taper, and more from the side where the prewhitened
// spectrum is stronger. This moves each bin to the frequency at which it has a half-space right,
// then tilts the weights until the band's mean log frequency is its centre.
void centre_weights(Piece& piece, const WindowedFft& fft, double slope) {
  const Eigen::VectorXd& taper = fft.taper();
  const Eigen::Index n = taper.size();
  const double spread =
      (taper.tail(n - 1) - taper.head(n - 1)).squaredNorm() * std::pow(n / (2 * pi), 2);
  Eigen::Map<Eigen::ArrayXd> weights(piece.weights.data(), piece.bins());
  Eigen::Map<Eigen::ArrayXd> offsets(piece.offsets.data(), piece.bins());
  for (int k = 0; k < piece.bins(); ++k) {
    const double bin = piece.first_bin + k;
    const double shift = (slope + kHalfSpaceSlope - 2 * !piece.level->prewhitened) * spread / bin;
    offsets[k] += std::clamp(shift, -kLargestShift, kLargestShift) / bin;
  }
  for (int iteration = 0; iteration < kBalancingSteps; ++iteration) {
    weights *= (-(weights * offsets).sum() / (weights * offsets.square()).sum() * offsets).exp();
  }
  weights /= weights.maxCoeff();
}

std::optional<BandData> gather_band(const Spectra& spectra, const Band& band,
                                    const GatherOptions& options) {
  require(band.low > 0 && band.high > band.low, "a band needs two positive, different edges");
  pick(options.equalise, spectra.channels());  // checks the indices
  BandData data{
      band.centre(), spectra.channels(), &spectra.fft(), pieces_of(spectra, band, options), {}};
  if (data.pieces.empty()) return {};
  const double slope = spectral_slope(*std::ranges::max_element(data.pieces, {}, &Piece::windows),
                                      options.equalise, spectra.fft().length());
  data.slopes.setConstant(data.channels, slope / 2);
  for (Piece& piece : data.pieces) centre_weights(piece, spectra.fft(), slope);
  if (!data.enough()) return {};
  return data;
}

}  // namespace

std::vector<BandData> gather_bands(const Spectra& spectra, const std::vector<Band>& bands,
                                   const GatherOptions& options, const Workers& workers) {
  std::vector<std::optional<BandData>> found(bands.size());
  workers.run(bands.size(),
              [&](std::size_t i, int) { found[i] = gather_band(spectra, bands[i], options); });
  std::vector<BandData> supported;
  for (auto& band : found) {
    if (band) supported.push_back(std::move(*band));
  }
  return supported;
}

}  // namespace mtsift
