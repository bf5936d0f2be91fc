#include "bands/tiles.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <random>

#include "spectra/store.hpp"
#include "support/linalg.hpp"

namespace mtsift {
namespace {

Mix with_gains(Mix mix, const BandData& band, const BandData::Piece& piece, int bin) {
  for (int channel = 0; channel < band.channels; ++channel)
    mix.col(channel) *= band.gain(piece, bin, channel);
  return mix;
}

// Whitens by this crosspower as far as float32 sums can tell. Rows that are closer to collinear
// than that come apart on the next round. It is triangular, so that the rounding error of a row
// made by cancellation stays out of the rows before it.
Eigen::MatrixXcd inverse_root(Eigen::MatrixXcd crosspower) {
  const Eigen::Index size = crosspower.rows();
  const Eigen::VectorXd powers = crosspower.diagonal().real();
  crosspower.diagonal() *= 1 + 2e-6;  // rounding must not leave it indefinite
  Eigen::MatrixXcd root = Eigen::MatrixXcd::Identity(size, size);
  for (Eigen::Index k = 0; k < size; ++k) {
    const double left = powers[k] > 0 ? std::max(crosspower(k, k).real(), 1e-6 * powers[k]) : 1;
    for (Eigen::Index i = k + 1; i < size; ++i) {
      const std::complex<double> share = crosspower(i, k) / left;
      root.row(i) -= share * root.row(k);
      crosspower.row(i) -= share * crosspower.row(k);
    }
    root.row(k) /= std::sqrt(left);
  }
  return root;
}

}  // namespace

Mixer::Mixer(const Mix& mix) : rows_(mix.rows()) {
  for (int row = 0; row < mix.rows(); ++row) {
    for (int source = 0; source < mix.cols(); ++source) {
      const std::complex<float> factor(mix(row, source));
      if (factor != 0.0F) rows_[row].push_back({source, factor.real(), factor.imag()});
    }
    if (rows_[row].empty()) rows_[row].push_back({0, 0, 0});
  }
}

Mixer::Mixer(const Mix& mix, const BandData& band, const BandData::Piece& piece, int bin)
    : Mixer(with_gains(mix, band, piece, bin)) {}

simd::Tiles Mixer::apply(simd::Tiles source, float* out) const {
  const int rows = static_cast<int>(rows_.size());
  for (std::size_t first = 0; first < source.count; first += kChunkTiles) {
    const simd::Tiles chunk{source.data + first * source.rows * kRowFloats, source.rows,
                            std::min(kChunkTiles, source.count - first)};
    for (int row = 0; row < rows; ++row) {
      simd::kernels().mix(chunk, rows_[row].data(), static_cast<int>(rows_[row].size()),
                          out + (first * rows + row) * kRowFloats, rows);
    }
  }
  return {out, rows, source.count};
}

ChunkReader::ChunkReader(const BandData& band, const BandData::Piece& piece, const Mix& mix)
    : piece_(piece), mixed_(mix.rows(), kChunkTiles) {
  for (int bin = 0; bin < piece.bins(); ++bin) mixers_.emplace_back(mix, band, piece, bin);
}

simd::Tiles ChunkReader::read(std::size_t first_tile, int bin) {
  const Level& level = *piece_.level;
  const std::size_t count = std::min(kChunkTiles, level.tiles - first_tile);
  const float* stored = level.read(piece_.first_bin + bin, first_tile, count, scratch_);
  return mixers_[bin].apply({stored, level.channels, count}, mixed_.data());
}

simd::Tiles ChunkReader::peek(std::size_t first_tile, int bin) {
  const Level& level = *piece_.level;
  if (first_tile >= level.tiles || level.store->on_disk()) return {};
  const std::size_t count = std::min(kChunkTiles, level.tiles - first_tile);
  return {level.read(piece_.first_bin + bin, first_tile, count, scratch_), level.channels, count};
}

std::span<const std::uint8_t> ChunkReader::chunk_of(const std::vector<std::uint8_t>& mask,
                                                    std::size_t first_tile) const {
  const std::size_t first = first_tile * kTileWindows;
  return std::span(mask).subspan(first, std::min(kChunkWindows, mask.size() - first));
}

bool any(std::span<const std::uint8_t> mask) {
  return std::ranges::any_of(mask, [](std::uint8_t kept) { return kept != 0; });
}

std::vector<std::size_t> kept_tiles(const BandData::Piece& piece, std::size_t stride) {
  std::vector<std::size_t> tiles;
  std::size_t seen = 0;
  std::size_t chosen = 0;
  std::mt19937 random;  // the standard fixes its sequence, so results are the same everywhere
  for (std::size_t tile = 0; tile < piece.level->tiles; ++tile) {
    if (!any(std::span(piece.keep).subspan(tile * kTileWindows, kTileWindows))) continue;
    if (seen % stride == 0) chosen = random() % stride;
    if (seen % stride == chosen) tiles.push_back(tile);
    ++seen;
  }
  return tiles;
}

Sample::Sample(const BandData& band) {
  constexpr std::size_t kWindows = 1024;
  const std::size_t stride = std::max<std::size_t>(1, band.windows() / kWindows);
  complete_ = stride == 1;
  independent_count_ = band.independent_count() / static_cast<double>(stride);

  std::vector<std::vector<std::size_t>> chosen;
  std::size_t count = 0;
  for (const auto& piece : band.pieces) {
    chosen.push_back(kept_tiles(piece, stride));
    count += chosen.back().size() * piece.bins();
  }
  channels_ = TileBuffer(band.channels, count);
  weights_.reserve(count * kTileWindows);

  std::vector<float> scratch;
  for (std::size_t index = 0; index < band.pieces.size(); ++index) {
    const auto& piece = band.pieces[index];
    for (int bin = 0; bin < piece.bins(); ++bin) {
      const Mixer equalise(Mix::Identity(band.channels, band.channels), band, piece, bin);
      for (const std::size_t tile : chosen[index]) {
        equalise.apply(
            {piece.level->read(piece.first_bin + bin, tile, 1, scratch), band.channels, 1},
            channels_.data() + origins_.size() * piece.level->tile_floats());
        origins_.emplace_back(index, tile);
        for (int lane = 0; lane < kTileWindows; ++lane) {
          weights_.push_back(
              static_cast<float>(piece.keep[tile * kTileWindows + lane] * piece.weights[bin]));
        }
      }
    }
  }
}

std::vector<float> Sample::weights(const std::vector<std::vector<std::uint8_t>>& masks) const {
  std::vector<float> masked = weights_;
  for (std::size_t i = 0; i < origins_.size(); ++i) {
    const std::uint8_t* mask = masks[origins_[i].first].data() + origins_[i].second * kTileWindows;
    for (int lane = 0; lane < kTileWindows; ++lane) masked[i * kTileWindows + lane] *= mask[lane];
  }
  return masked;
}

TileBuffer Sample::mixed(const Mix& mix) const {
  TileBuffer rows(mix.rows(), origins_.size());
  Mixer(mix).apply(channels_.view(), rows.data());
  return rows;
}

Quantiles::Quantiles(std::span<const float> weights) {
  constexpr std::size_t kMost = 1024;
  for (std::uint32_t i = 0; i < weights.size(); ++i) {
    if (weights[i] > 0) places_.push_back(i);
  }
  if (const std::size_t all = places_.size(); all > kMost) {
    for (std::size_t i = 0; i < kMost; ++i) places_[i] = places_[i * all / kMost];
    places_.resize(kMost);
  }
  picked_.resize(places_.size());
}

double Quantiles::of(std::span<const float> values, double share) {
  if (places_.empty()) return 0;
  std::ranges::transform(places_, picked_.begin(), [&](std::uint32_t i) { return values[i]; });
  const auto at =
      picked_.begin() + static_cast<std::ptrdiff_t>(share * static_cast<double>(picked_.size()));
  std::ranges::nth_element(picked_, at);
  return *at;
}

void add_crosspower(simd::Tiles tiles, const float* weights, Eigen::MatrixXcd& sums) {
  simd::kernels().crosspower(tiles, weights, reinterpret_cast<double*>(sums.data()));
  sums.diagonal().imag().setZero();
  sums = Eigen::MatrixXcd(sums.selfadjointView<Eigen::Lower>());
}

void apply_screen(simd::Tiles tiles, int first_row, int rows, Screen::Kind kind, double limit,
                  float* weights, float* powers) {
  using simd::Shape;
  const bool leverage = kind == Screen::Kind::leverage;
  const Shape shape = leverage                      ? Shape::leverage
                      : kind == Screen::Kind::huber ? Shape::huber
                                                    : Shape::bisquare;
  // The tail of a sum of powers moves out more slowly than its mean.
  const double ordinary = leverage ? rows : std::sqrt(rows);
  simd::kernels().power(tiles, first_row, rows, powers);
  simd::kernels().weigh(powers, static_cast<float>(1 / (ordinary * limit)), shape, weights,
                        tiles.count * kTileWindows);
}

Whitening whiten(const Sample& sample, const Mix& rows) {
  std::vector<Eigen::Index> present;
  for (Eigen::Index row = 0; row < rows.rows(); ++row) {
    if (!rows.row(row).isZero(0)) present.push_back(row);
  }
  if (std::ssize(present) < rows.rows()) {
    const Eigen::MatrixXcd zeros = Eigen::MatrixXcd::Zero(rows.rows(), rows.rows());
    if (present.empty()) return {zeros, zeros};
    const Whitening part = whiten(sample, rows(present, Eigen::indexing::all));
    Whitening whole{zeros, zeros};
    whole.matrix(present, present) = part.matrix;
    whole.crosspower(present, present) = part.crosspower;
    return whole;
  }

  constexpr int kRounds = 4;
  const Eigen::Index size = rows.rows();
  Eigen::MatrixXcd matrix = Eigen::MatrixXcd::Identity(size, size);
  Eigen::MatrixXcd crosspower = matrix;
  std::vector<float> weights = sample.weights();
  std::vector<float> powers(weights.size());
  Quantiles quantiles(weights);

  for (int round = 0; round < kRounds; ++round) {
    const TileBuffer tiles = sample.mixed(product(matrix, rows));
    double ordinary = 1;
    if (round > 0) {
      simd::kernels().power(tiles.view(), 0, static_cast<int>(size), powers.data());
      // The median of a sum of n unit exponentials is close to n - 0.31.
      ordinary = std::max(1e-30, quantiles.of(powers, 0.5)) / (static_cast<double>(size) - 0.31);
      weights = sample.weights();
      simd::kernels().weigh(powers.data(),
                            static_cast<float>(1 / (ordinary * static_cast<double>(size))),
                            simd::Shape::leverage, weights.data(), weights.size());
    }
    Eigen::MatrixXcd sums = Eigen::MatrixXcd::Zero(size, size);
    add_crosspower(tiles.view(), weights.data(), sums);
    sums /= std::max(1e-30, std::reduce(weights.begin(), weights.end(), 0.0));
    crosspower = transformed(inverse(matrix), sums);
    matrix = product(inverse_root(sums), matrix);
    // From the weighted mean, which heavy tails raise, to the median.
    if (round == kRounds - 1)
      matrix *=
          std::sqrt(std::max(1e-30, sums.trace().real()) / static_cast<double>(size) / ordinary);
  }

  // A row of unit power that is the difference of terms 1e5 times larger is their rounding error.
  Eigen::VectorXd channel_powers = Eigen::VectorXd::Zero(rows.cols());
  for (int channel = 0; channel < rows.cols(); ++channel) {
    if (rows.col(channel).isZero(0)) continue;
    simd::kernels().power(sample.channels(), channel, 1, powers.data());
    channel_powers[channel] =
        std::inner_product(powers.begin(), powers.end(), weights.begin(), 0.0);
  }
  channel_powers /= std::max(1e-30, std::reduce(weights.begin(), weights.end(), 0.0));
  const Eigen::VectorXd terms = product(matrix, rows).cwiseAbs2().lazyProduct(channel_powers);
  for (Eigen::Index row = 0; row < size; ++row) {
    if (!(terms[row] > 1e-3 && terms[row] < 1e10)) matrix.row(row).setZero();
  }
  return {matrix, crosspower};
}

}  // namespace mtsift
