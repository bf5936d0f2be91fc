#include "mtsift/crosspower.hpp"

#include <algorithm>
#include <array>
#include <numeric>

#include "bands/tiles.hpp"
#include "mtsift/error.hpp"
#include "support/linalg.hpp"

namespace mtsift {
namespace {

std::complex<float> value_at(simd::Tiles tiles, int row, std::size_t window) {
  const float* value =
      tiles.data + (window / kTileWindows * tiles.rows + row) * kRowFloats + window % kTileWindows;
  return {value[0], value[kTileWindows]};
}

// The weighted mean, where reweigh(tiles, the first window's place in the band, weights) has a say.
template <class Reweigh>
Eigen::MatrixXcd mean_crosspower(const BandData& band, const Mix& rows, const Workers& workers,
                                 Reweigh reweigh) {
  const Eigen::MatrixXcd zeros = Eigen::MatrixXcd::Zero(rows.rows(), rows.rows());
  std::vector<Eigen::MatrixXcd> sums(slice_count(band), zeros);
  std::vector<double> totals(sums.size());
  for_each_chunk(band, rows, workers, [&](Chunk& chunk) {
    const auto kept = chunk.within(chunk.piece().keep);
    alignas(64) std::array<float, kChunkWindows> room;
    const std::span weights(room.data(), kept.size());
    for (int bin = 0; bin < chunk.piece().bins(); ++bin) {
      const simd::Tiles tiles = chunk.read(bin);
      const auto weight = static_cast<float>(chunk.piece().weights[bin]);
      for (std::size_t i = 0; i < weights.size(); ++i) weights[i] = kept[i] * weight;
      reweigh(tiles, chunk.place, weights);
      totals[chunk.slice] += simd::kernels().dot(weights.data(), nullptr, weights.size());
      add_crosspower(tiles, weights.data(), sums[chunk.slice]);
    }
  });
  const double total = std::accumulate(totals.begin(), totals.end(), 0.0);
  require(total > 0, "a crosspower needs some weight");
  for (std::size_t slice = 1; slice < sums.size(); ++slice) sums[0] += sums[slice];
  mirror(sums[0]);
  return sums[0] / total;
}

}  // namespace

Screen make_screen(const BandData& band, const Mix& rows, Screen::Kind kind) {
  return {product(whiten(Sample(band), rows).matrix, rows), kind};
}

Eigen::MatrixXcd crosspower(const BandData& band, const Mix& rows,
                            std::span<const float> window_weights, const Workers& workers) {
  return mean_crosspower(
      band, rows, workers, [&](simd::Tiles, std::size_t first, std::span<float> weights) {
        if (first >= window_weights.size()) return;
        const std::size_t count = std::min(weights.size(), window_weights.size() - first);
        for (std::size_t i = 0; i < count; ++i) weights[i] *= window_weights[first + i];
      });
}

Eigen::MatrixXcd screened_crosspower(const BandData& band, const Screen& screen,
                                     const Workers& workers) {
  return mean_crosspower(band, screen.rows, workers,
                         [&](simd::Tiles tiles, std::size_t, std::span<float> weights) {
                           std::array<float, kChunkWindows> powers;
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
  require(rows.cols() == band.channels, "a mix needs a column for each channel");
  // Of a copy that keeps only the grouped windows, only their tiles are read.
  BandData::Piece grouped = piece;
  for (std::size_t i = 0; i < groups.size(); ++i) grouped.keep[i] &= groups[i] >= 0;
  const std::vector<std::size_t> tiles = kept_tiles(grouped);
  const TileBuffer mixed(size, 1);
  std::vector<float> scratch;
  // In float64, since one group may be far more coherent than float32 can tell.
  std::vector<double> re(size), im(size);
  for (int bin = 0; bin < piece.bins(); ++bin) {
    const Mixer mixer(rows, band, piece, bin);
    for (const std::size_t tile : tiles) {
      const float* stored = piece.level->read(piece.first_bin + bin, tile, 1, scratch);
      mixer.apply({stored, band.channels, 1}, mixed.data());
      for (std::size_t i = 0, window = tile * kTileWindows; i < kTileWindows; ++i, ++window) {
        if (!grouped.keep[window]) continue;
        std::complex<double>* sum = &sums(0, groups[window]);
        for (int row = 0; row < size; ++row) {
          const std::complex<float> value = value_at(mixed.view(), row, i);
          re[row] = value.real();
          im[row] = value.imag();
          const double a = piece.weights[bin] * re[row], b = piece.weights[bin] * im[row];
          for (int above = 0; above <= row; ++above) {
            sum[row * size + above] +=
                std::complex<double>(re[above] * a + im[above] * b, im[above] * a - re[above] * b);
          }
        }
      }
    }
  }
  for (Eigen::Index group = 0; group < sums.cols(); ++group) {
    std::complex<double>* sum = &sums(0, group);
    for (int row = 0; row < size; ++row) {
      sum[row * size + row].imag(0);
      for (int above = 0; above < row; ++above)
        sum[above * size + row] = std::conj(sum[row * size + above]);
    }
  }
  return sums;
}

std::pair<Eigen::MatrixXcf, Eigen::VectorXf> coefficients(const BandData& band, const Mix& rows) {
  Eigen::Index count = 0, column = 0;
  for (const auto& piece : band.pieces) count += std::ranges::count(piece.keep, 1) * piece.bins();
  Eigen::MatrixXcf values(rows.rows(), count);
  Eigen::VectorXf weights(count);
  for_each_chunk(band, rows, Workers(1), [&](Chunk& chunk) {
    const auto kept = chunk.within(chunk.piece().keep);
    const int bins = chunk.piece().bins();
    for (int bin = 0; bin < bins; ++bin) {
      const simd::Tiles tiles = chunk.read(bin);
      Eigen::Index own = column + bin;
      for (std::size_t i = 0; i < kept.size(); ++i) {
        if (!kept[i]) continue;
        for (int row = 0; row < tiles.rows; ++row) values(row, own) = value_at(tiles, row, i);
        weights[own] = static_cast<float>(chunk.piece().weights[bin]);
        own += bins;
      }
    }
    column += std::ranges::count(kept, 1) * bins;
  });
  return {std::move(values), std::move(weights)};
}

}  // namespace mtsift
