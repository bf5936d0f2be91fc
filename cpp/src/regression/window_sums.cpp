#include "regression/window_sums.hpp"

#include <algorithm>
#include <array>
#include <numeric>

#include "bands/tiles.hpp"

namespace mtsift {
namespace {

using TileValues = std::array<float, kTileWindows>;

// Calls visit(reader, piece's index, first tile, first window's place in the band) for each chunk
// that holds a kept window.
template <class Visit>
void for_each_kept_chunk(const BandData& band, const Mix& rows, const Workers& workers,
                         Visit visit) {
  std::size_t before = 0;
  for (std::size_t index = 0; index < band.pieces.size(); ++index) {
    const auto& piece = band.pieces[index];
    ChunkReader reader(band, piece, rows);
    for (std::size_t first = 0; first < piece.level->tiles; first += kChunkTiles) {
      if (!any(reader.chunk_of(piece.keep, first))) continue;
      if (first % (kChunkTiles * kChunkTiles) == 0) workers.checkpoint();
      visit(reader, index, first, before + first * kTileWindows);
    }
    before += piece.keep.size();
  }
}

// By lanes, so that it vectorises.
double dot(const float* first, const float* second, std::size_t count) {
  TileValues sums{};
  for (std::size_t i = 0; i < count; i += kTileWindows) {
    for (int lane = 0; lane < kTileWindows; ++lane)
      sums[lane] += first[i + lane] * second[i + lane];
  }
  return std::reduce(sums.begin(), sums.end());
}

// Adds weight * row * conj(each of the last two rows) to `out`, by tile, row and then reference.
void add_products(simd::Tiles tiles, float weight, float* __restrict out) {
  for (std::size_t tile = 0; tile < tiles.count; ++tile) {
    const float* rows = tiles.data + tile * tiles.rows * kRowFloats;
    std::array<float, 2 * kRowFloats> references;
    for (std::size_t i = 0; i < references.size(); ++i)
      references[i] = weight * rows[(tiles.rows - 2) * kRowFloats + i];
    for (int row = 0; row < tiles.rows; ++row) {
      const float* re = rows + row * kRowFloats;
      const float* im = re + kTileWindows;
      for (int j = 0; j < 2; ++j, out += kRowFloats) {
        const float* other_re = references.data() + j * kRowFloats;
        const float* other_im = other_re + kTileWindows;
        for (int lane = 0; lane < kTileWindows; ++lane) {
          out[lane] += re[lane] * other_re[lane] + im[lane] * other_im[lane];
          out[kTileWindows + lane] += im[lane] * other_re[lane] - re[lane] * other_im[lane];
        }
      }
    }
  }
}

// Adds `count` of one tile's products, weighted, to the blocks' columns from `first_row` on.
void add_to_blocks(const float* products, Eigen::Index count, const float* weights,
                   const std::uint16_t* blocks, Eigen::Index first_row, Eigen::MatrixXcd& sums) {
  const bool one_block = std::count(blocks, blocks + kTileWindows, blocks[0]) == kTileWindows;
  for (Eigen::Index row = first_row; row < first_row + count; ++row, products += kRowFloats) {
    const float* imaginary = products + kTileWindows;
    if (one_block) {
      sums(row, blocks[0]) += std::complex<double>(dot(products, weights, kTileWindows),
                                                   dot(imaginary, weights, kTileWindows));
      continue;
    }
    for (int lane = 0; lane < kTileWindows; ++lane) {
      sums(row, blocks[lane]) +=
          std::complex<double>(weights[lane] * products[lane], weights[lane] * imaginary[lane]);
    }
  }
}

}  // namespace

WindowValues kept_windows(const BandData& band) {
  WindowValues kept;
  for (const auto& piece : band.pieces)
    kept.insert(kept.end(), piece.keep.begin(), piece.keep.end());
  return kept;
}

std::vector<Powers> group_powers(const BandData& band, const std::vector<Mix>& groups,
                                 const std::vector<const WindowValues*>& weights,
                                 const Workers& workers) {
  Mix rows;
  for (const Mix& group : groups) rows = stack(rows, group);
  std::vector<int> first_bins{0};
  for (const auto& piece : band.pieces) first_bins.push_back(first_bins.back() + piece.bins());
  std::vector<Powers> found(
      groups.size(), {WindowValues(weights[0]->size()), std::vector<double>(first_bins.back())});
  alignas(64) std::array<float, kChunkWindows> powers{};
  for_each_kept_chunk(
      band, rows, workers,
      [&](ChunkReader& reader, std::size_t index, std::size_t first, std::size_t place) {
        const auto& piece = band.pieces[index];
        const double total = std::reduce(piece.weights.begin(), piece.weights.end());
        for (int bin = 0; bin < piece.bins(); ++bin) {
          const simd::Tiles tiles = reader.read(first, bin);
          const std::size_t count = tiles.count * kTileWindows;
          const auto share = static_cast<float>(piece.weights[bin] / total);
          int row = 0;
          for (std::size_t i = 0; i < groups.size(); ++i) {
            simd::kernels().power(tiles, row, static_cast<int>(groups[i].rows()), powers.data());
            row += static_cast<int>(groups[i].rows());
            float* by_window = found[i].by_window.data() + place;
            for (std::size_t k = 0; k < count; ++k) by_window[k] += share * powers[k];
            found[i].by_bin[first_bins[index] + bin] +=
                dot(powers.data(), weights[i]->data() + place, count);
          }
        }
      });

  for (std::size_t i = 0; i < groups.size(); ++i) {
    auto first = weights[i]->begin();
    for (std::size_t index = 0; index < band.pieces.size(); ++index) {
      const auto last = first + std::ssize(band.pieces[index].keep);
      const double total = std::reduce(first, last, 0.0);
      for (int bin = first_bins[index]; bin < first_bins[index + 1] && total > 0; ++bin)
        found[i].by_bin[bin] /= total;
      first = last;
    }
  }
  return found;
}

std::vector<Eigen::MatrixXcd> block_products(const BandData& band, const Blocks& blocks,
                                             const Mix& outputs, const Mix& shared,
                                             const std::vector<const WindowValues*>& weights,
                                             const Workers& workers) {
  const Mix rows = stack(outputs, shared);
  std::vector<Eigen::MatrixXcd> sums(outputs.rows(),
                                     Eigen::MatrixXcd::Zero(2 + 2 * shared.rows(), blocks.count()));
  const std::size_t tile_floats = 2 * rows.rows() * kRowFloats;
  const Buffer<float> products(kChunkTiles * tile_floats);
  for_each_kept_chunk(
      band, rows, workers,
      [&](ChunkReader& reader, std::size_t index, std::size_t first, std::size_t place) {
        const auto& piece = band.pieces[index];
        const std::size_t tiles = std::min(kChunkTiles, piece.level->tiles - first);
        std::fill_n(products.data(), tiles * tile_floats, 0.0F);
        for (int bin = 0; bin < piece.bins(); ++bin) {
          add_products(reader.read(first, bin), static_cast<float>(piece.weights[bin]),
                       products.data());
        }
        for (std::size_t tile = 0; tile < tiles; ++tile) {
          const float* own = products.data() + tile * tile_floats;
          const float* common = own + 2 * outputs.rows() * kRowFloats;
          const auto* of_window = blocks.of_window[index].data() + (first + tile) * kTileWindows;
          for (Eigen::Index i = 0; i < outputs.rows(); ++i) {
            const float* by_lane = weights[i]->data() + place + tile * kTileWindows;
            add_to_blocks(own + 2 * i * kRowFloats, 2, by_lane, of_window, 0, sums[i]);
            add_to_blocks(common, 2 * shared.rows(), by_lane, of_window, 2, sums[i]);
          }
        }
      });
  return sums;
}

}  // namespace mtsift
