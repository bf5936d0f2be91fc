// Linear combinations, powers and crosspowers of the rows of tiles.
#include "vector.hpp"

namespace mtsift::simd::MTSIFT_ISA {
namespace {

template <int kTerms, bool kAdd>
void mix_terms(Tiles tiles, const Term* given, float* out, int out_rows) {
  Term terms[kTerms];
  for (int i = 0; i < kTerms; ++i) terms[i] = given[i];
  for_each_vector(tiles, 0, tiles.count, [&](const float* data, std::size_t tile, int lane) {
    float* row = out + tile * out_rows * kRow + lane;
    Complex sum = kAdd ? load_row(row) : Complex{};
    for (const Term& term : terms) {
      sum = add_times(sum, load_row(data + term.source * kRow), term.re, term.im);
    }
    store_row(row, sum);
  });
}

void scale_row(Tiles tiles, Term term, float* out, int out_rows) {
  for_each_vector(tiles, 0, tiles.count, [&](const float* data, std::size_t tile, int lane) {
    store_row(out + tile * out_rows * kRow + lane,
              load_row(data + term.source * kRow) * (Floats{} + term.re));
  });
}

}  // namespace

void mix(Tiles tiles, const Term* terms, int count, float* out, int out_rows) {
  if (count == 1 && terms[0].im == 0) return scale_row(tiles, terms[0], out, out_rows);
  int done = 2 - count % 2;
  (done == 1 ? mix_terms<1, false> : mix_terms<2, false>)(tiles, terms, out, out_rows);
  for (; done < count; done += 2) mix_terms<2, true>(tiles, terms + done, out, out_rows);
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

void add_products(Tiles tiles, int references, float weight, float* out) {
  for_each_vector(tiles, 0, tiles.count, [&](const float* data, std::size_t tile, int lane) {
    float* own = out + tile * tiles.rows * references * kRow + lane;
    for (int j = 0; j < references; ++j) {
      const Complex reference =
          load_row(data + (tiles.rows - references + j) * kRow) * (Floats{} + weight);
      for (int row = 0; row < tiles.rows; ++row) {
        float* at = own + (row * references + j) * kRow;
        store_row(at, add_times_conjugate(load_row(at), load_row(data + row * kRow), reference));
      }
    }
  });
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
