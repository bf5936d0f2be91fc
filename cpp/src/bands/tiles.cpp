#include "bands/tiles.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <random>

#include "mtsift/error.hpp"
#include "spectra/store.hpp"
#include "support/linalg.hpp"
#include "support/order.hpp"

namespace mtsift {
namespace {

// A slice is about a millisecond of work.
constexpr std::size_t kSliceTiles = 32 * kChunkTiles;

Mix with_gains(Mix mix, const BandData& band, const BandData::Piece& piece, int bin) {
  for (int channel = 0; channel < band.channels; ++channel)
    mix.col(channel) *= band.gain(piece, bin, channel);
  return band.cleaning.size() > 0 ? product(mix, band.cleaning) : mix;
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

Mixer::Mixer(const Mix& mix) {
  terms_.reserve(mix.size());
  firsts_.reserve(mix.rows() + 1);
  for (int row = 0; row < mix.rows(); ++row) {
    for (int source = 0; source < mix.cols(); ++source) {
      const std::complex<float> factor(mix(row, source));
      if (factor != 0.0F) terms_.push_back({source, factor.real(), factor.imag()});
    }
    firsts_.push_back(static_cast<int>(terms_.size()));
  }
}

Mixer::Mixer(const Mix& mix, const BandData& band, const BandData::Piece& piece, int bin)
    : Mixer(with_gains(mix, band, piece, bin)) {}

simd::Tiles Mixer::apply(simd::Tiles source, float* out, simd::Tiles ahead) const {
  simd::kernels().mix(source, rows(), out, ahead);
  return {out, rows().rows, source.count};
}

simd::Tiles Chunk::stored(int bin, int bins) {
  const Level& level = *piece_->level;
  const std::size_t first = level.place(piece_->first_bin + bin, first_tile);
  const std::size_t floats = (bins - 1) * bin_stride() + tiles() * level.tile_floats();
  return {level.store->read(first, floats, from_disk_), level.channels, tiles()};
}

simd::Tiles Chunk::after(int bin, int bins) const {
  const Level& level = *piece_->level;
  const bool last = bin + bins == piece_->bins();
  const std::size_t tile = last ? first_tile + stride_ : first_tile;
  if (tile >= level.tiles || level.store->on_disk()) return {};
  std::vector<float> unused;
  return {level.read(piece_->first_bin + (last ? 0 : bin + bins), tile, 1, unused), level.channels,
          bins * std::min(kChunkTiles, level.tiles - tile)};
}

simd::Tiles Chunk::read(int bin, simd::Tiles ahead) {
  return mixers_[bin].apply(stored(bin), mixed_.data(), ahead);
}

float* Chunk::scratch(std::size_t floats) {
  if (!scratch_.data()) scratch_ = Buffer<float>(floats);
  return scratch_.data();
}

std::size_t slice_count(const BandData& band) {
  std::size_t count = 0;
  for (const auto& piece : band.pieces)
    count += (piece.level->tiles + kSliceTiles - 1) / kSliceTiles;
  return count;
}

void for_each_chunk(const BandData& band, const Mix& rows, const Workers& workers,
                    const std::function<void(Chunk&)>& visit, std::size_t every) {
  require(rows.cols() == band.channels, "a mix needs a column for each channel");
  struct Slice {
    std::size_t index, first_tile, windows_before;
    int bins_before;
  };
  std::vector<Slice> slices;
  std::vector<Mixer> mixers;
  std::size_t windows = 0;
  for (std::size_t index = 0; index < band.pieces.size(); ++index) {
    const auto& piece = band.pieces[index];
    for (std::size_t first = 0; first < piece.level->tiles; first += kSliceTiles)
      slices.push_back({index, first, windows, static_cast<int>(mixers.size())});
    for (int bin = 0; bin < piece.bins(); ++bin) mixers.emplace_back(rows, band, piece, bin);
    windows += piece.keep.size();
  }
  workers.run(slices.size(), [&](std::size_t number, int) {
    const Slice& slice = slices[number];
    Chunk chunk;
    chunk.slice = number;
    chunk.index = slice.index;
    chunk.first_bin = slice.bins_before;
    chunk.piece_ = &band.pieces[slice.index];
    chunk.mixers_ = &mixers[slice.bins_before];
    chunk.stride_ = every * kChunkTiles;
    chunk.mixed_ = TileBuffer(rows.rows(), kChunkTiles);
    const std::size_t end = std::min(slice.first_tile + kSliceTiles, chunk.piece().level->tiles);
    for (std::size_t first = slice.first_tile; first < end; first += chunk.stride_) {
      chunk.first_tile = first;
      chunk.place = slice.windows_before + first * kTileWindows;
      if (any(chunk.within(chunk.piece().keep))) visit(chunk);
    }
  });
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
  weights_.resize(count * kTileWindows);

  std::vector<float> scratch;
  for (std::size_t index = 0; index < band.pieces.size(); ++index) {
    const auto& piece = band.pieces[index];
    for (int bin = 0; bin < piece.bins(); ++bin) {
      const Mixer equalise(Mix::Identity(band.channels, band.channels), band, piece, bin);
      for (std::size_t i = 0; i < chosen[index].size(); ++i) {
        const std::size_t tile = chosen[index][i];
        simd::Tiles ahead{};
        if (i + 1 < chosen[index].size() && !piece.level->store->on_disk())
          ahead = {piece.level->read(piece.first_bin + bin, chosen[index][i + 1], 1, scratch),
                   band.channels, 1};
        equalise.apply(
            {piece.level->read(piece.first_bin + bin, tile, 1, scratch), band.channels, 1},
            channels_.data() + origins_.size() * piece.level->tile_floats(), ahead);
        const auto weight = static_cast<float>(piece.weights[bin]);
        std::ranges::transform(std::span(piece.keep).subspan(tile * kTileWindows, kTileWindows),
                               weights_.data() + origins_.size() * kTileWindows,
                               [&](std::uint8_t kept) { return kept * weight; });
        origins_.emplace_back(index, tile);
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
  const auto has_weight = [](float weight) { return weight > 0; };
  const std::size_t all = std::ranges::count_if(weights, has_weight);
  places_.resize(std::min(all, kMost));
  // Whole tiles are passed over by their counts.
  std::size_t place = 0, seen = 0;
  for (std::size_t i = 0; i < places_.size(); ++i) {
    const std::size_t rank = all > kMost ? i * all / kMost : i;
    for (; seen + kTileWindows <= rank; place += kTileWindows)
      seen += std::ranges::count_if(weights.subspan(place, kTileWindows), has_weight);
    for (; seen <= rank; ++place) seen += has_weight(weights[place]);
    places_[i] = static_cast<std::uint32_t>(place - 1);
  }
  picked_.resize(places_.size());
}

double Quantiles::of(std::span<const float> values, double share) {
  if (places_.empty()) return 0;
  std::ranges::transform(places_, picked_.begin(), [&](std::uint32_t i) { return values[i]; });
  return nth_smallest(std::span(picked_),
                      static_cast<std::size_t>(share * static_cast<double>(picked_.size())));
}

void add_crosspower(simd::Tiles tiles, const float* weights, Eigen::MatrixXcd& sums) {
  simd::kernels().crosspower(tiles, weights, reinterpret_cast<double*>(sums.data()));
}

void mirror(Eigen::MatrixXcd& crosspower) {
  for (Eigen::Index i = 0; i < crosspower.rows(); ++i) {
    crosspower(i, i).imag(0);
    for (Eigen::Index k = 0; k < i; ++k) crosspower(k, i) = std::conj(crosspower(i, k));
  }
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
    mirror(sums);
    sums /= std::max(1e-30, simd::kernels().dot(weights.data(), nullptr, weights.size()));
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
    channel_powers[channel] = simd::kernels().dot(powers.data(), weights.data(), weights.size());
  }
  channel_powers /= std::max(1e-30, simd::kernels().dot(weights.data(), nullptr, weights.size()));
  const Eigen::VectorXd terms = product(matrix, rows).cwiseAbs2().lazyProduct(channel_powers);
  for (Eigen::Index row = 0; row < size; ++row) {
    if (!(terms[row] > 1e-3 && terms[row] < 1e10)) matrix.row(row).setZero();
  }
  return {matrix, crosspower};
}

}  // namespace mtsift
