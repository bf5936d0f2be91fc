// Errors from the scatter among blocks of whole windows, which holds whatever the noise's
// distribution and however neighbouring bins and windows are correlated.
#pragma once

#include <Eigen/Core>
#include <vector>

#include "bands/tiles.hpp"
#include "mtsift/irls.hpp"

namespace mtsift {

// A band's kept windows in a few hundred consecutive blocks.
struct Blocks {
  explicit Blocks(const BandData& band);

  std::vector<std::vector<std::uint16_t>> of_window;  // by piece
  std::vector<double> times, capacities;              // a capacity is the weight of a full block
  std::vector<double> overlap_factors;
  Eigen::Index count() const { return std::ssize(times); }
};

// One output's scores, weights and reference power, summed by block.
class BlockSums {
 public:
  BlockSums(int inputs, const Blocks& blocks);

  // Takes what the regression kernel left for a chunk's windows, from `first` on.
  void add(const float* by_window, std::size_t piece, std::size_t first, std::size_t windows);
  void add(const BlockSums& other) { sums_ += other.sums_; }

  // The scores, centred and scaled so that their outer products sum to the covariance of their
  // total.
  Eigen::MatrixXcd scores(double independent_count) const;
  void describe(Fit::Output& output) const;

 private:
  const Blocks* blocks_;
  Eigen::MatrixXcd sums_;  // the last row is (weight, power)
};

// Adds some rows of tiles, under weights by window, to the sums of each window's block. The blocks'
// sums lie `stride` apart.
void add_to_blocks(simd::Tiles tiles, int first_row, int rows, const float* weights,
                   const std::uint16_t* blocks, std::complex<double>* sums, std::size_t stride);

}  // namespace mtsift
