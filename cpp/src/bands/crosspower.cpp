#include "mtsift/crosspower.hpp"

#include <algorithm>
#include <array>
#include <numeric>

#include "bands/tiles.hpp"
#include "mtsift/error.hpp"
#include "support/linalg.hpp"

namespace mtsift {
namespace {

// Calls visit(tiles, first window, bin) for each bin of each chunk that holds a kept window.
template <class Visit>
void for_each_chunk(const BandData& band, const BandData::Piece& piece, const Mix& rows,
                    Visit visit) {
  require(rows.cols() == band.channels, "a mix needs a column for each channel");
  ChunkReader reader(band, piece, rows);
  for (std::size_t first = 0; first < piece.level->tiles; first += kChunkTiles) {
    if (!any(reader.chunk_of(piece.keep, first))) continue;
    for (int bin = 0; bin < piece.bins(); ++bin)
      visit(reader.read(first, bin), first * kTileWindows, bin);
  }
}

std::complex<float> value_at(simd::Tiles tiles, int row, std::size_t window) {
  const float* value =
      tiles.data + (window / kTileWindows * tiles.rows + row) * kRowFloats + window % kTileWindows;
  return {value[0], value[kTileWindows]};
}

// The weighted mean, where reweigh(tiles, the first window's place in the band, weights) has a say.
template <class Reweigh>
Eigen::MatrixXcd mean_crosspower(const BandData& band, const Mix& rows, Reweigh reweigh) {
  Eigen::MatrixXcd sums = Eigen::MatrixXcd::Zero(rows.rows(), rows.rows());
  std::array<float, kChunkWindows> chunk{};
  double total = 0;
  std::size_t before = 0;
  for (const auto& piece : band.pieces) {
    for_each_chunk(band, piece, rows, [&](simd::Tiles tiles, std::size_t first, int bin) {
      const std::span weights(chunk.data(), tiles.count * kTileWindows);
      for (std::size_t i = 0; i < weights.size(); ++i)
        weights[i] = piece.keep[first + i] * static_cast<float>(piece.weights[bin]);
      reweigh(tiles, before + first, weights);
      total += std::reduce(weights.begin(), weights.end(), 0.0);
      add_crosspower(tiles, weights.data(), sums);
    });
    before += piece.keep.size();
  }
  require(total > 0, "a crosspower needs some weight");
  return sums / total;
}

}  // namespace

Screen make_screen(const BandData& band, const Mix& rows, Screen::Kind kind) {
  return {product(whiten(Sample(band), rows).matrix, rows), kind};
}

Eigen::MatrixXcd crosspower(const BandData& band, const Mix& rows,
                            std::span<const float> window_weights) {
  return mean_crosspower(band, rows, [&](simd::Tiles, std::size_t first, std::span<float> weights) {
    for (std::size_t i = 0; i < weights.size() && first + i < window_weights.size(); ++i)
      weights[i] *= window_weights[first + i];
  });
}

Eigen::MatrixXcd screened_crosspower(const BandData& band, const Screen& screen) {
  std::array<float, kChunkWindows> powers{};
  return mean_crosspower(band, screen.rows,
                         [&](simd::Tiles tiles, std::size_t, std::span<float> weights) {
                           apply_screen(tiles, 0, tiles.rows, screen.kind, screen.limit,
                                        weights.data(), powers.data());
                         });
}

Eigen::MatrixXcd robust_crosspower(const BandData& band, const Mix& rows) {
  require(rows.cols() == band.channels, "a mix needs a column for each channel");
  return whiten(Sample(band), rows).crosspower;
}

Eigen::MatrixXcd grouped_crosspowers(const BandData& band, std::size_t index, const Mix& rows,
                                     std::span<const std::int64_t> groups) {
  const auto& piece = band.pieces.at(index);
  require(groups.size() == piece.keep.size(), "each window needs a group");
  const int size = static_cast<int>(rows.rows());
  Eigen::MatrixXcd sums =
      Eigen::MatrixXcd::Zero(size * size, std::max<std::int64_t>(0, std::ranges::max(groups) + 1));
  Eigen::VectorXcd values(size);
  for_each_chunk(band, piece, rows, [&](simd::Tiles tiles, std::size_t first, int bin) {
    for (std::size_t i = 0; i < tiles.count * kTileWindows; ++i) {
      if (!piece.keep[first + i] || groups[first + i] < 0) continue;
      for (int row = 0; row < size; ++row) values[row] = value_at(tiles, row, i);
      sums.col(groups[first + i]).reshaped(size, size).noalias() +=
          (piece.weights[bin] * values).lazyProduct(values.adjoint());
    }
  });
  return sums;
}

std::pair<Eigen::MatrixXcf, Eigen::VectorXf> coefficients(const BandData& band, const Mix& rows) {
  Eigen::Index count = 0, column = 0;
  for (const auto& piece : band.pieces) count += std::ranges::count(piece.keep, 1) * piece.bins();
  Eigen::MatrixXcf values(rows.rows(), count);
  Eigen::VectorXf weights(count);
  for (const auto& piece : band.pieces) {
    for_each_chunk(band, piece, rows, [&](simd::Tiles tiles, std::size_t first, int bin) {
      for (std::size_t i = 0; i < tiles.count * kTileWindows; ++i) {
        if (!piece.keep[first + i]) continue;
        for (int row = 0; row < tiles.rows; ++row) values(row, column) = value_at(tiles, row, i);
        weights[column++] = static_cast<float>(piece.weights[bin]);
      }
    });
  }
  return {std::move(values), std::move(weights)};
}

}  // namespace mtsift
