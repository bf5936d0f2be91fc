// Brings a band's coefficients to the vector kernels: all of them in chunks, or a sample at once.
#pragma once

#include <span>
#include <vector>

#include "mtsift/crosspower.hpp"
#include "simd/kernels.hpp"
#include "support/buffer.hpp"

namespace mtsift {

inline constexpr std::size_t kChunkTiles = 16;
inline constexpr std::size_t kChunkWindows = kChunkTiles * kTileWindows;

class TileBuffer {
 public:
  TileBuffer(Eigen::Index rows, std::size_t count)
      : rows_(static_cast<int>(rows)), count_(count), values_(rows * count * kRowFloats) {}
  float* data() const { return values_.data(); }
  simd::Tiles view() const { return {values_.data(), rows_, count_}; }

 private:
  int rows_;
  std::size_t count_;
  Buffer<float> values_;
};

// A Mix as lists of its nonzero terms.
class Mixer {
 public:
  explicit Mixer(const Mix& mix);
  Mixer(const Mix& mix, const BandData& band, const BandData::Piece& piece, int bin);
  simd::Tiles apply(simd::Tiles source, float* out) const;

 private:
  std::vector<std::vector<simd::Term>> rows_;
};

// Reads one piece of a band, mixed into rows, a chunk of tiles and a bin at a time.
class ChunkReader {
 public:
  ChunkReader(const BandData& band, const BandData::Piece& piece, const Mix& mix);
  // The tiles from `first_tile` on, as many as a chunk or the piece holds.
  simd::Tiles read(std::size_t first_tile, int bin);
  // The stored tiles, for fetching ahead; none if they are on disk or past the end.
  simd::Tiles peek(std::size_t first_tile, int bin);
  // The windows of that chunk within a mask of all windows.
  std::span<const std::uint8_t> chunk_of(const std::vector<std::uint8_t>& mask,
                                         std::size_t first_tile) const;

 private:
  const BandData::Piece& piece_;
  std::vector<Mixer> mixers_;
  TileBuffer mixed_;
  std::vector<float> scratch_;
};

bool any(std::span<const std::uint8_t> mask);

// One in each `stride` of the piece's tiles that hold a kept window. Its place among them varies,
// since noise that repeats could meet every tile of an even sample.
std::vector<std::size_t> kept_tiles(const BandData::Piece& piece, std::size_t stride = 1);

// A few thousand of a band's coefficients, spread evenly over time; all of them if it is small.
// What has to iterate does so here, in the cache.
class Sample {
 public:
  explicit Sample(const BandData& band);

  bool complete() const { return complete_; }
  double independent_count() const { return independent_count_; }
  const std::vector<float>& weights() const { return weights_; }
  // The weights, with zeros outside masks by piece and window.
  std::vector<float> weights(const std::vector<std::vector<std::uint8_t>>& masks) const;
  simd::Tiles channels() const { return channels_.view(); }
  TileBuffer mixed(const Mix& mix) const;

 private:
  std::vector<std::pair<std::size_t, std::size_t>> origins_;  // each tile's piece and place in it
  TileBuffer channels_{0, 0};
  std::vector<float> weights_;
  bool complete_;
  double independent_count_;
};

// Quantiles over up to 1024 of the places that have weight.
class Quantiles {
 public:
  explicit Quantiles(std::span<const float> weights);
  double of(std::span<const float> values, double share);

 private:
  std::vector<std::uint32_t> places_;
  std::vector<float> picked_;
};

// Sums weight * x_i * conj(x_j) onto the lower triangle, and mirrors it.
void add_crosspower(simd::Tiles tiles, const float* weights, Eigen::MatrixXcd& sums);

// Multiplies the weights by those of a screen on some of the rows. `powers` is scratch.
void apply_screen(simd::Tiles tiles, int first_row, int rows, Screen::Kind kind, double limit,
                  float* weights, float* powers);

struct Whitening {
  // Makes the rows' ordinary values uncorrelated and of unit power. A direction that holds only
  // rounding error gets a row of zeros.
  Eigen::MatrixXcd matrix;
  Eigen::MatrixXcd crosspower;  // the rows' own, with outliers weighted down
};

Whitening whiten(const Sample& sample, const Mix& rows);

}  // namespace mtsift
