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
        if (room == 0) {
          room = size;
          times.push_back(part.first_time + static_cast<double>(i) * level.hop / level.sample_rate);
          capacities.push_back(0);
          overlap_factors.push_back(overlap);
        }
        --room;
        blocks[window] = static_cast<std::uint16_t>(times.size() - 1);
        capacities.back() += window_weight;
      }
    }
  }
}

BlockSums::BlockSums(int inputs, const Blocks& blocks)
    : blocks_(&blocks), sums_(Eigen::MatrixXcd::Zero(inputs + 1, blocks.count())) {}

void BlockSums::add(const float* by_window, std::size_t piece, std::size_t first,
                    std::size_t windows) {
  const std::uint16_t* blocks = blocks_->of_window[piece].data() + first;
  const Eigen::Index rows = sums_.rows();
  for (std::size_t tile = 0; tile < windows / kTileWindows; ++tile, blocks += kTileWindows) {
    const bool one_block = std::all_of(blocks, blocks + kTileWindows,
                                       [&](std::uint16_t block) { return block == blocks[0]; });
    for (Eigen::Index row = 0; row < rows; ++row, by_window += kRowFloats) {
      const Eigen::Map<const Eigen::Array<float, kTileWindows, 2>> parts(by_window);
      if (one_block) {
        sums_(row, blocks[0]) += std::complex<double>(parts.col(0).sum(), parts.col(1).sum());
        continue;
      }
      for (int lane = 0; lane < kTileWindows; ++lane)
        sums_(row, blocks[lane]) += std::complex<double>(parts(lane, 0), parts(lane, 1));
    }
  }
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
