// Brings a band's coefficients to the vector kernels: all of them in chunks, or a sample at once.
#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "mtsift/crosspower.hpp"
#include "simd/kernels.hpp"
#include "support/buffer.hpp"

namespace mtsift {

inline constexpr std::size_t kChunkTiles = kGroupTiles;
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
  simd::Tiles apply(simd::Tiles source, float* out, simd::Tiles ahead = {}) const;
  simd::Mixing rows(int first, int count) const { return {terms_.data(), &firsts_[first], count}; }
  simd::Mixing rows() const { return rows(0, static_cast<int>(firsts_.size()) - 1); }

 private:
  std::vector<simd::Term> terms_;
  std::vector<int> firsts_{0};
};

// A stretch of one piece's windows, and the reader of its bins.
class Chunk {
 public:
  std::size_t slice;       // see for_each_chunk
  std::size_t index;       // of the piece
  std::size_t first_tile;  // in the piece
  std::size_t place;       // of its first window, with the pieces end to end
  int first_bin;           // of the piece, likewise

  const BandData::Piece& piece() const { return *piece_; }
  std::size_t tiles() const { return std::min(kChunkTiles, piece_->level->tiles - first_tile); }
  // Its part of values by window of the piece.
  template <class Values>
  auto within(const Values& values) const {
    return std::span(values).subspan(first_tile * kTileWindows, tiles() * kTileWindows);
  }
  // A bin's stored tiles. Those of any further bins follow, `bin_stride` floats apart.
  simd::Tiles stored(int bin, int bins = 1);
  std::size_t bin_stride() const { return piece_->level->bin_stride(first_tile); }
  // Those that will be read after them; none if they are on disk or past the end.
  simd::Tiles after(int bin, int bins = 1) const;
  const Mixer& mixer(int bin) const { return mixers_[bin]; }
  // One bin, mixed into rows. Meanwhile the tiles `ahead` come into the cache.
  simd::Tiles read(int bin, simd::Tiles ahead);
  simd::Tiles read(int bin) { return read(bin, after(bin)); }
  // Room for so many floats, which lasts as long as the slice.
  float* scratch(std::size_t floats);

 private:
  friend void for_each_chunk(const BandData&, const Mix&, const Workers&,
                             const std::function<void(Chunk&)>&, std::size_t);
  const BandData::Piece* piece_;
  const Mixer* mixers_;  // by bin
  std::size_t stride_;   // in tiles, to the next chunk
  TileBuffer mixed_{0, 0};
  Buffer<float> scratch_;
  std::vector<float> from_disk_;
};

// Takes an even share of the tiles, of which so many are left to give out.
inline simd::Tiles take_share(simd::Tiles& tiles, std::size_t shares) {
  const simd::Tiles share{tiles.data, tiles.rows, tiles.count / shares};
  tiles.data += share.count * tiles.rows * kRowFloats;
  tiles.count -= share.count;
  return share;
}

// Visits one in `every` of the chunks, if it holds a kept window. Threads share a large band by
// slices, and the chunks of one slice come in order. So sums that are kept by slice, and added up
// afterwards, are the same for any number of threads.
void for_each_chunk(const BandData& band, const Mix& rows, const Workers& workers,
                    const std::function<void(Chunk&)>& visit, std::size_t every = 1);
std::size_t slice_count(const BandData& band);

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

// Sums weight * x_i * conj(x_j) onto the lower triangle.
void add_crosspower(simd::Tiles tiles, const float* weights, Eigen::MatrixXcd& sums);
// Fills the upper triangle from the lower.
void mirror(Eigen::MatrixXcd& crosspower);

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
