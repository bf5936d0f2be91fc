#include "regression/window_sums.hpp"

#include <algorithm>
#include <numeric>

#include "bands/tiles.hpp"

namespace mtsift {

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
  std::vector<std::vector<double>> by_slice(slice_count(band),
                                            std::vector<double>(groups.size() * first_bins.back()));
  for_each_chunk(band, rows, workers, [&](Chunk& chunk) {
    const auto& piece = chunk.piece();
    const double total = std::reduce(piece.weights.begin(), piece.weights.end());
    for (int bin = 0; bin < piece.bins(); ++bin) {
      const simd::Tiles tiles = chunk.stored(bin);
      simd::Tiles ahead = chunk.after(bin);
      const auto share = static_cast<float>(piece.weights[bin] / total);
      int row = 0;
      for (std::size_t i = 0; i < groups.size(); ++i) {
        const simd::Mixing group = chunk.mixer(bin).rows(row, static_cast<int>(groups[i].rows()));
        row += group.rows;
        by_slice[chunk.slice][i * first_bins.back() + chunk.first_bin + bin] +=
            simd::kernels().mixed_power(tiles, group, share, &found[i].by_window[chunk.place],
                                        weights[i]->data() + chunk.place,
                                        take_share(ahead, groups.size() - i));
      }
    }
  });

  for (std::size_t i = 0; i < groups.size(); ++i) {
    const float* first = weights[i]->data();
    for (std::size_t index = 0; index < band.pieces.size(); ++index) {
      const std::size_t count = band.pieces[index].keep.size();
      const double total = simd::kernels().dot(first, nullptr, count);
      for (int bin = first_bins[index]; bin < first_bins[index + 1] && total > 0; ++bin) {
        for (const auto& sums : by_slice)
          found[i].by_bin[bin] += sums[i * first_bins.back() + bin] / total;
      }
      first += count;
    }
  }
  return found;
}

std::vector<Eigen::MatrixXcd> block_products(const BandData& band, const Blocks& blocks,
                                             const Mix& outputs, const Mix& shared,
                                             const std::vector<const WindowValues*>& weights,
                                             const Workers& workers) {
  const Mix rows = stack(outputs, shared);
  const auto own_rows = static_cast<int>(2 * outputs.rows());
  const auto shared_rows = static_cast<int>(2 * shared.rows());
  const Eigen::Index height = 2 + shared_rows;
  // By slice, the outputs' sums one above the other.
  std::vector<Eigen::MatrixXcd> by_slice(slice_count(band));
  const std::size_t tile_floats = 2 * rows.rows() * kRowFloats;
  for_each_chunk(band, rows, workers, [&](Chunk& chunk) {
    const auto& piece = chunk.piece();
    float* mixed = chunk.scratch((kChunkTiles + 2) * tile_floats);
    float* products = mixed + 2 * tile_floats;
    std::vector<simd::Mixing> mixings(piece.bins());
    for (int bin = 0; bin < piece.bins(); ++bin) mixings[bin] = chunk.mixer(bin).rows();
    simd::kernels().mixed_products(
        chunk.stored(0, piece.bins()),
        {piece.bins(), chunk.bin_stride(), mixings.data(), piece.weights.data(), mixed, products},
        chunk.after(0, piece.bins()));
    Eigen::MatrixXcd& sums = by_slice[chunk.slice];
    if (sums.size() == 0) sums.setZero(height * outputs.rows(), blocks.count());
    const simd::Tiles tiles{products, own_rows + shared_rows, chunk.tiles()};
    const std::uint16_t* of_window = chunk.within(blocks.of_window[chunk.index]).data();
    for (int i = 0; i < outputs.rows(); ++i) {
      const float* own = weights[i]->data() + chunk.place;
      add_to_blocks(tiles, 2 * i, 2, own, of_window, &sums(height * i, 0), sums.rows());
      add_to_blocks(tiles, own_rows, shared_rows, own, of_window, &sums(height * i + 2, 0),
                    sums.rows());
    }
  });
  std::vector<Eigen::MatrixXcd> found(outputs.rows(),
                                      Eigen::MatrixXcd::Zero(height, blocks.count()));
  for (const Eigen::MatrixXcd& sums : by_slice) {
    for (Eigen::Index i = 0; i < outputs.rows() && sums.size() > 0; ++i)
      found[i] += sums.middleRows(height * i, height);
  }
  return found;
}

}  // namespace mtsift
