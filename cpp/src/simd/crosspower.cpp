// Linear combinations, powers and crosspowers of the rows of tiles.
#include "vector.hpp"

namespace mtsift::simd::MTSIFT_ISA {
namespace {

constexpr int kRowVectors = kTile / kLanes;
// So many tiles share each term's factors, and their sums still fit in registers.
constexpr int kTilesAtOnce = 4 / kRowVectors;

template <int kTiles>
struct Rows {
  Complex parts[kTiles][kRowVectors];
};

template <int kTiles>
struct Count {};

// Calls visit(the first tile, Count<how many>).
template <class Visit>
inline void for_each_few(std::size_t tiles, Visit visit) {
  std::size_t tile = 0;
  for (; tile + kTilesAtOnce <= tiles; tile += kTilesAtOnce) visit(tile, Count<kTilesAtOnce>{});
  for (; tile < tiles; ++tile) visit(tile, Count<1>{});
}

// One mixed row of the tiles from `data` on, which lie `stride` floats apart.
template <int kTiles>
[[gnu::always_inline]] inline Rows<kTiles> mixed_row(const float* data, std::size_t stride,
                                                     Mixing mixing, int row) {
  Rows<kTiles> sum{};
  const Term* const end = mixing.terms + mixing.firsts[row + 1];
  for (const Term* term = mixing.terms + mixing.firsts[row]; term != end; ++term) {
    const float* source = data + std::ptrdiff_t{term->source} * kRow;
    for (int t = 0; t < kTiles; ++t, source += stride) {
      for (int v = 0; v < kRowVectors; ++v) {
        sum.parts[t][v] =
            add_times(sum.parts[t][v], load_row(source + v * kLanes), term->re, term->im);
      }
    }
  }
  return sum;
}

template <int kTiles>
[[gnu::always_inline]] inline void mix_tiles(const float* data, std::size_t stride, Mixing mixing,
                                             float* out) {
  const std::size_t out_stride = static_cast<std::size_t>(mixing.rows) * kRow;
  for (int row = 0; row < mixing.rows; ++row, out += kRow) {
    const auto mixed = mixed_row<kTiles>(data, stride, mixing, row);
    for (int t = 0; t < kTiles; ++t) {
      for (int v = 0; v < kRowVectors; ++v)
        store_row(out + t * out_stride + v * kLanes, mixed.parts[t][v]);
    }
  }
}

// Of one tile. They start afresh unless `add`.
inline void add_products(const float* tile, int rows, float weight, bool add, float* out) {
  for (int lane = 0; lane < kTile; lane += kLanes) {
    const float* const pair = tile + (rows - 2) * kRow + lane;
    const Complex first = load_row(pair) * (Floats{} + weight);
    const Complex second = load_row(pair + kRow) * (Floats{} + weight);
    float* at = out + lane;
    for (const float* own = tile + lane; own <= pair + kRow; own += kRow, at += 2 * kRow) {
      const Complex row = load_row(own);
      store_row(at, add_times_conjugate(add ? load_row(at) : Complex{}, row, first));
      store_row(at + kRow, add_times_conjugate(add ? load_row(at + kRow) : Complex{}, row, second));
    }
  }
}

// Fetches tiles in so many even steps. Asked for at once, they would hold up the arithmetic.
class Prefetch {
 public:
  Prefetch(Tiles ahead, std::size_t steps)
      : next_(ahead.data),
        rows_left_(ahead.count * ahead.rows),
        each_(steps ? (rows_left_ + steps - 1) / steps : 0) {}

  void step(std::size_t steps) {
    const std::size_t rows = steps * each_ < rows_left_ ? steps * each_ : rows_left_;
    rows_left_ -= rows;
    for (const float* const end = next_ + rows * kRow; next_ != end; next_ += kRow) {
      __builtin_prefetch(next_, 0, 2);
      __builtin_prefetch(next_ + kTile, 0, 2);
    }
  }

 private:
  const float* next_;
  std::size_t rows_left_, each_;
};

}  // namespace

void mix(Tiles tiles, Mixing mixing, float* out, Tiles ahead) {
  Prefetch prefetch(ahead, tiles.count);
  const std::size_t stride = static_cast<std::size_t>(tiles.rows) * kRow;
  for_each_few(tiles.count, [&]<int kTiles>(std::size_t tile, Count<kTiles>) {
    prefetch.step(kTiles);
    mix_tiles<kTiles>(tiles.data + tile * stride, stride, mixing, out + tile * mixing.rows * kRow);
  });
}

double mixed_power(Tiles tiles, Mixing mixing, float share, float* by_window, const float* weights,
                   Tiles ahead) {
  Prefetch prefetch(ahead, tiles.count * mixing.rows);
  const std::size_t stride = static_cast<std::size_t>(tiles.rows) * kRow;
  Floats sum{};
  for (int row = 0; row < mixing.rows; ++row) {
    for_each_few(tiles.count, [&]<int kTiles>(std::size_t tile, Count<kTiles>) {
      prefetch.step(kTiles);
      const auto mixed = mixed_row<kTiles>(tiles.data + tile * stride, stride, mixing, row);
      Floats weighted{};
      for (int t = 0; t < kTiles; ++t) {
        for (int v = 0; v < kRowVectors; ++v) {
          const std::size_t at = (tile + t) * kTile + v * kLanes;
          const Floats own = norm(mixed.parts[t][v]);
          store(by_window + at, load(by_window + at) + share * own);
          weighted += own * load(weights + at);
        }
      }
      sum += weighted;
    });
  }
  return total(sum);
}

// A few tiles at a time, so that their sums stay in the first-level cache from bin to bin.
void mixed_products(Tiles tiles, ProductsPass pass, Tiles ahead) {
  Prefetch prefetch(ahead, tiles.count * pass.bins);
  const std::size_t stride = static_cast<std::size_t>(tiles.rows) * kRow;
  const int rows = pass.mixings[0].rows;
  for_each_few(tiles.count, [&]<int kTiles>(std::size_t tile, Count<kTiles>) {
    for (int bin = 0; bin < pass.bins; ++bin) {
      prefetch.step(kTiles);
      mix_tiles<kTiles>(tiles.data + bin * pass.bin_stride + tile * stride, stride,
                        pass.mixings[bin], pass.mixed);
      for (int t = 0; t < kTiles; ++t) {
        add_products(pass.mixed + t * rows * kRow, rows, static_cast<float>(pass.weights[bin]),
                     bin > 0, pass.out + (tile + t) * 2 * rows * kRow);
      }
    }
  });
}

void power(Tiles tiles, int first_row, int rows, float* out) {
  for_each_vector(tiles, 0, tiles.count, [&](const float* data, std::size_t tile, int lane) {
    Floats sum{};
    for (int row = first_row; row < first_row + rows; ++row) {
      sum += norm(load_row(data + row * kRow));
    }
    store(out + tile * kTile + lane, sum);
  });
}

void crosspower(Tiles tiles, const float* weights, double* sums) {
  for_each_sum(tiles.count, [&](std::size_t first, std::size_t last) {
    for (int j = 0; j < tiles.rows; ++j) {
      // Two rows at a time share the weighted factor; an odd one out is done twice.
      for (int i = j; i < tiles.rows; i += 2) {
        const int next = i + 1 < tiles.rows ? i + 1 : i;
        Complex sum{}, next_sum{};
        for_each_vector(tiles, first, last, [&](const float* data, std::size_t tile, int lane) {
          const Complex weighted = load_row(data + j * kRow) * load(weights + tile * kTile + lane);
          sum = add_times_conjugate(sum, load_row(data + i * kRow), weighted);
          next_sum = add_times_conjugate(next_sum, load_row(data + next * kRow), weighted);
        });
        add_total(sums + 2 * (j * tiles.rows + i), sum);
        if (next != i) add_total(sums + 2 * (j * tiles.rows + next), next_sum);
      }
    }
  });
}

void split_crosspower(const double* const* rows, std::size_t count, const double* weights,
                      std::size_t width, double* sums) {
  for (std::size_t j = 0; j < count; ++j) {
    // As above, two rows at a time.
    for (std::size_t i = j; i < count; i += 2) {
      const std::size_t own[2] = {i, i + 1 < count ? i + 1 : i};
      Doubles parts[2][4] = {};
      for (std::size_t at = 0; at < width; at += kDoubleLanes) {
        const Doubles re = load(weights + at) * load(rows[j] + at);
        const Doubles im = load(weights + at) * load(rows[j] + width + at);
        for (int k = 0; k < 2; ++k) {
          parts[k][0] += re * load(rows[own[k]] + at);
          parts[k][1] += im * load(rows[own[k]] + width + at);
          parts[k][2] += re * load(rows[own[k]] + width + at);
          parts[k][3] += im * load(rows[own[k]] + at);
        }
      }
      for (int k = 0; k < 2; ++k) {
        double *above = sums + 2 * (j * count + own[k]), *below = sums + 2 * (own[k] * count + j);
        above[0] = below[0] = total(parts[k][0] + parts[k][1]);
        above[1] = own[k] == j ? 0 : total(parts[k][2] - parts[k][3]);
        below[1] = -above[1];
      }
    }
  }
}

void sum_rows(Tiles tiles, int first_row, int rows, const float* weights, double* sums) {
  for_each_sum(tiles.count, [&](std::size_t first, std::size_t last) {
    for (int row = 0; row < rows; ++row) {
      Complex sum{};
      for_each_vector(tiles, first, last, [&](const float* data, std::size_t tile, int lane) {
        sum = sum + load_row(data + (first_row + row) * kRow) * load(weights + tile * kTile + lane);
      });
      add_total(sums + 2 * row, sum);
    }
  });
}

}  // namespace mtsift::simd::MTSIFT_ISA
