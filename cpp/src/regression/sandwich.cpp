#include "regression/sandwich.hpp"

#include <algorithm>
#include <numeric>

namespace mtsift {

Blocks::Blocks(const BandData& band) {
  // Large blocks are whole tiles, which can be summed across their lanes.
  const std::size_t least = (band.windows() + 255) / 256;
  const std::size_t size = least < kTileWindows ? least : least / kTileWindows * kTileWindows;
  for (const auto& piece : band.pieces) {
    const double overlap = band.overlap_factor(piece, size);
    const double window_weight = std::reduce(piece.weights.begin(), piece.weights.end());
    const Level& level = *piece.level;
    auto& blocks = of_window.emplace_back(piece.keep.size(), 0);
    std::size_t room = 0;
    for (const Level::Part& part : level.parts) {
      for (std::size_t i = 0; i < part.windows; ++i) {
        const std::size_t window = part.first_tile * kTileWindows + i;
        if (!piece.keep[window]) continue;
        // Labelled windows are all kept, and a block ends only between two labels.
        const bool goes_on =
            !piece.labels.empty() && i > 0 && piece.labels[i] == piece.labels[i - 1];
        if (room == 0 && !goes_on) {
          room = size;
          times.push_back(part.first_time + static_cast<double>(i) * level.hop / level.sample_rate);
          capacities.push_back(0);
          overlap_factors.push_back(overlap);
        }
        if (room > 0) --room;
        blocks[window] = static_cast<std::uint16_t>(times.size() - 1);
        capacities.back() += window_weight;
      }
    }
  }
}

BlockSums::BlockSums(int inputs, const Blocks& blocks)
    : blocks_(&blocks), sums_(Eigen::MatrixXcd::Zero(inputs + 1, blocks.count())) {}

void add_to_blocks(simd::Tiles tiles, int first_row, int rows, const float* weights,
                   const std::uint16_t* blocks, std::complex<double>* sums, std::size_t stride) {
  const std::size_t windows = tiles.count * kTileWindows;
  for (std::size_t first = 0, tile = 0; first < windows; first = tile * kTileWindows) {
    const float* data = tiles.data + tile * tiles.rows * kRowFloats;
    const auto is_within = [&](std::size_t other) {
      int apart = 0;
      for (int lane = 0; lane < kTileWindows; ++lane)
        apart |= blocks[other * kTileWindows + lane] ^ blocks[first];
      return apart == 0;
    };
    std::size_t count = 0;
    while (tile + count < tiles.count && is_within(tile + count)) ++count;
    tile += std::max<std::size_t>(1, count);
    if (count > 0) {
      simd::kernels().sum_rows({data, tiles.rows, count}, first_row, rows, weights + first,
                               reinterpret_cast<double*>(sums + blocks[first] * stride));
      continue;
    }
    for (int lane = 0; lane < kTileWindows; ++lane) {
      std::complex<double>* sum = sums + blocks[first + lane] * stride;
      const float* value = data + first_row * kRowFloats + lane;
      const float weight = weights[first + lane];
      for (int row = 0; row < rows; ++row, value += kRowFloats)
        sum[row] += std::complex<double>(weight * value[0], weight * value[kTileWindows]);
    }
  }
}

void BlockSums::add(const float* by_window, std::size_t piece, std::size_t first,
                    std::size_t windows) {
  static const std::vector<float> ones(kChunkWindows, 1);
  const auto rows = static_cast<int>(sums_.rows());
  add_to_blocks({by_window, rows, windows / kTileWindows}, 0, rows, ones.data(),
                blocks_->of_window[piece].data() + first, sums_.data(), rows);
}

Eigen::MatrixXcd BlockSums::scores(double independent_count) const {
  const Eigen::Index inputs = sums_.rows() - 1;
  const Eigen::Map<const Eigen::ArrayXd> overlap(blocks_->overlap_factors.data(), blocks_->count());
  Eigen::ArrayXd shares = sums_.row(inputs).imag();
  shares /= shares.sum();
  const auto raw = sums_.topRows(inputs);
  // The fit has absorbed part of the noise: most of all that of the blocks that dominate it.
  const double absorbed =
      (shares.square() * overlap).sum() + static_cast<double>(inputs - 1) / independent_count;
  const Eigen::VectorXd scales = (overlap / std::max(0.2, 1 - absorbed)).sqrt();
  return (raw - raw.rowwise().sum() * shares.matrix().transpose()) * scales.asDiagonal();
}

void BlockSums::describe(Fit::Output& output) const {
  output.block_times = blocks_->times;
  for (Eigen::Index block = 0; block < blocks_->count(); ++block) {
    output.block_weights.push_back(sums_(sums_.rows() - 1, block).real() /
                                   blocks_->capacities[block]);
  }
}

}  // namespace mtsift
