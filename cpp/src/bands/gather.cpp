// Chooses each band's level and bins, and balances the bins about its centre.
#include <algorithm>
#include <cmath>
#include <numbers>

#include "bands/tiles.hpp"
#include "mtsift/band.hpp"
#include "mtsift/error.hpp"

namespace mtsift {
namespace {

using Piece = BandData::Piece;
using std::numbers::pi;

// Bands sit on bins 7 to 28 of 128, and as low as 3 when no longer windows are to be had.
constexpr double kHighestCentre = 28.3 / 128, kLowestCentreBin = 3;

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

std::optional<Piece> piece_on(const Level& level, int window, const Band& band,
                              const GatherOptions& options) {
  const double per_hertz = window / level.sample_rate;
  const double centre = band.centre() * per_hertz;
  const double lowest = level.first_bin - 0.5;
  const double highest = lowest + level.bins;
  if (centre < std::max(kLowestCentreBin, lowest + 1) || centre > highest - 1) return {};
  if (level.depth > 0 && centre > kHighestCentre * window) return {};
  // A bin to either side lets the weights be balanced about the centre.
  const double low = std::clamp(band.low * per_hertz, lowest, centre - 0.6);
  const double high = std::clamp(band.high * per_hertz, centre + 0.6, highest);
  if (high - low < 0.6 * (band.high - band.low) * per_hertz) return {};

  Piece piece{&level, static_cast<int>(std::lround(low + 0.05)), {}, {}, {}};
  for (int bin = piece.first_bin; bin <= std::lround(high - 0.05); ++bin) {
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
                                const GatherOptions& options) {
  const auto seconds = [](const Piece& piece) {
    return static_cast<double>(piece.windows()) * piece.level->hop / piece.level->sample_rate;
  };
  std::optional<Piece> best;
  for (auto level = spectra.levels().rbegin(); level != spectra.levels().rend(); ++level) {
    if (level->base_rate != rate) continue;
    auto piece = piece_on(*level, spectra.fft().length(), band, options);
    if (piece && (!best || seconds(*piece) > 1.5 * seconds(*best))) best = std::move(piece);
  }
  return best;
}

// The power of frequency that the channels' power follows in and next to the piece's bins.
double spectral_slope(const Piece& piece, const std::vector<int>& channels) {
  const Level& level = *piece.level;
  const int first = std::max(level.first_bin, piece.first_bin - 2);
  const int bins =
      std::min(level.first_bin + level.bins, piece.first_bin + piece.bins() + 2) - first;
  Eigen::ArrayXd logs = Eigen::ArrayXd::LinSpaced(bins, first, first + bins - 1).log();
  logs -= logs.mean();

  // Ordinary fields fall as 1 / f^2, and that guess is worth this many windows.
  double count = 64, sum = -2 * count;
  std::vector<float> scratch;
  Eigen::ArrayXXf powers(kTileWindows * channels.size(), bins);
  for (const std::size_t tile :
       kept_tiles(piece, std::clamp<std::size_t>(piece.windows() / 512, 1, 64))) {
    for (int bin = 0; bin < bins; ++bin) {
      const simd::Tiles stored{level.read(first + bin, tile, 1, scratch), level.channels, 1};
      for (std::size_t i = 0; i < channels.size(); ++i) {
        simd::kernels().power(stored, channels[i], 1, &powers(i * kTileWindows, bin));
      }
    }
    const Eigen::VectorXf slopes =
        powers.log().matrix() * (logs / logs.square().sum()).cast<float>().matrix();
    for (Eigen::Index i = 0; i < slopes.size(); ++i) {
      if (!piece.keep[tile * kTileWindows + i % kTileWindows] || !std::isfinite(slopes[i]))
        continue;
      sum += slopes[i];
      ++count;
    }
  }
  return std::clamp(sum / count, -14.0, 10.0);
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
    offsets[k] += std::clamp((slope + 1.75) * spread / bin, -0.3, 0.3) / bin;
  }
  for (int iteration = 0; iteration < 8; ++iteration) {
    weights *= (-(weights * offsets).sum() / (weights * offsets.square()).sum() * offsets).exp();
  }
  weights /= weights.maxCoeff();
}

std::optional<BandData> gather_band(const Spectra& spectra, const Band& band,
                                    const GatherOptions& options) {
  require(band.low > 0 && band.high > band.low, "a band needs two positive, different edges");
  pick(options.equalise, spectra.channels());  // checks the indices
  BandData data{band.centre(), spectra.channels(), &spectra.fft(), {}, {}};
  for (const Level& top : spectra.levels()) {
    if (top.depth > 0) continue;
    if (auto piece = best_piece(spectra, top.base_rate, band, options))
      data.pieces.push_back(std::move(*piece));
  }
  if (data.pieces.empty()) return {};
  const double slope =
      spectral_slope(*std::ranges::max_element(data.pieces, {}, &Piece::windows), options.equalise);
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
