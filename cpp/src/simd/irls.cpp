// One pass of robust regression: residuals, their weights, and the weighted sums.
#include "vector.hpp"

namespace mtsift::simd::MTSIFT_ISA {
namespace {

struct Weight {
  Floats value, slope;  // w(u) and d(w u)/du
};

inline Weight weight_of(Floats u, Shape shape) {
  const Floats one = Floats{} + 1.0F;
  switch (shape) {
    case Shape::huber: {
      const auto inside = u <= kHuberLimit;
      const Floats falling = root(kHuberLimit / (inside ? one : u));
      return {inside ? one : falling, inside ? one : 0.5F * falling};
    }
    case Shape::bisquare: {
      const Floats left = u < kBisquareLimit ? 1.0F - u * (1 / kBisquareLimit) : Floats{};
      return {left * left, left * (3.0F * left - 2.0F)};
    }
    case Shape::leverage: {
      const Floats excess = u * (1 / kLeverageLimit);
      return {excess < 1e6F ? 1.0F / (1.0F + excess * excess) : Floats{}, one};
    }
    default:
      return {one, one};
  }
}

// Weights and weighted residuals of up to kTilesPerSum tiles, between the two halves of a pass.
struct Weighted {
  alignas(64) float weights[kTilesPerSum * kTile];
  alignas(64) float residuals[kTilesPerSum * kRow];
};

template <int kInputs, Shape kShape>
void weigh_residuals(Tiles tiles, std::size_t first, std::size_t last, const RegressionPass pass,
                     Weighted& weighted, RegressionSums& sums) {
  Floats priors{}, weights{}, residual_power{}, output_power{}, powers{}, slopes{};
  Complex output_residual{};
  // Cache lines to fetch: in all, and with each tile.
  const std::size_t lines = pass.ahead.count * pass.ahead.rows * kRow / 16;
  const std::size_t each = (lines + tiles.count - 1) / tiles.count;
  for_each_vector(tiles, first, last, [&](const float* data, std::size_t tile, int lane) {
    if (lane == 0) {
      for (std::size_t line = tile * each; line < (tile + 1) * each && line < lines; ++line)
        __builtin_prefetch(pass.ahead.data + 16 * line, 0, 2);
    }
    const Complex output = load_row(data + pass.output_row * kRow);
    Complex residual = output;
    Floats power{};
    for (int k = 0; k < kInputs; ++k) {
      residual = add_times(residual, load_row(data + (pass.input_row + k) * kRow),
                           -pass.coefficients[2 * k], -pass.coefficients[2 * k + 1]);
      power += norm(load_row(data + (pass.reference_row + k) * kRow));
    }
    const Floats squared = norm(residual), prior = load(pass.prior + tile * kTile + lane);
    const Weight robust = weight_of(squared * pass.inverse_variance, kShape);
    const Floats weight = prior * robust.value;
    store(weighted.weights + (tile - first) * kTile + lane, weight);
    store_row(weighted.residuals + (tile - first) * kRow + lane, residual * weight);
    priors += prior;
    weights += weight;
    residual_power += weight * squared;
    powers += weight * power;
    slopes += prior * robust.slope * power;
    if (pass.powers) store(pass.powers + tile * kTile + lane, squared);
    if (pass.by_window) {
      output_power += weight * norm(output);
      output_residual = add_times_conjugate(output_residual, output, residual * weight);
      float* row = pass.by_window + (tile * (kInputs + 1) + kInputs) * kRow + lane;
      store_row(row, load_row(row) + Complex{weight, weight * power});
    }
  });
  sums.prior += total(priors);
  sums.weight += total(weights);
  sums.residual_power += total(residual_power);
  sums.output_power += total(output_power);
  sums.power += total(powers);
  sums.slope += total(slopes);
  add_total(sums.output_residual, output_residual);
}

// One reference at a time, so that the sums fit in registers.
template <int kInputs>
void sum_reference(Tiles tiles, std::size_t first, std::size_t last, const RegressionPass pass,
                   int j, const Weighted& weighted, RegressionSums& sums) {
  Complex normal[kInputs] = {}, score{};
  for_each_vector(tiles, first, last, [&](const float* data, std::size_t tile, int lane) {
    const Complex reference = load_row(data + (pass.reference_row + j) * kRow);
    const Complex residual = load_row(weighted.residuals + (tile - first) * kRow + lane);
    const Complex term{residual.re * reference.re + residual.im * reference.im,
                       residual.im * reference.re - residual.re * reference.im};
    score = score + term;
    if (pass.by_window) {
      float* row = pass.by_window + (tile * (kInputs + 1) + j) * kRow + lane;
      store_row(row, load_row(row) + term);
    }
    const Complex factor = reference * load(weighted.weights + (tile - first) * kTile + lane);
    for (int k = 0; k < kInputs; ++k) {
      normal[k] =
          add_times_conjugate(normal[k], load_row(data + (pass.input_row + k) * kRow), factor);
    }
  });
  add_total(sums.score[j], score);
  for (int k = 0; k < kInputs; ++k) add_total(sums.normal[j][k], normal[k]);
}

template <int kInputs>
void regress_on(Tiles tiles, const RegressionPass& pass, RegressionSums& sums) {
  const auto weigh = pass.shape == Shape::huber      ? weigh_residuals<kInputs, Shape::huber>
                     : pass.shape == Shape::bisquare ? weigh_residuals<kInputs, Shape::bisquare>
                                                     : weigh_residuals<kInputs, Shape::flat>;
  Weighted weighted;
  for_each_sum(tiles.count, [&](std::size_t first, std::size_t last) {
    weigh(tiles, first, last, pass, weighted, sums);
    for (int j = 0; j < kInputs; ++j) {
      sum_reference<kInputs>(tiles, first, last, pass, j, weighted, sums);
    }
  });
}

}  // namespace

void weigh(const float* powers, float scale, Shape shape, float* weights, std::size_t count) {
  for (std::size_t i = 0; i < count; i += kLanes) {
    store(weights + i, load(weights + i) * weight_of(load(powers + i) * scale, shape).value);
  }
}

void regress(Tiles tiles, const RegressionPass& pass, RegressionSums& sums) {
  (pass.inputs == 2 ? regress_on<2> : regress_on<4>)(tiles, pass, sums);
}

}  // namespace mtsift::simd::MTSIFT_ISA
