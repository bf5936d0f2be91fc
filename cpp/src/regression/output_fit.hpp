// The work in progress on one output of a regression.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "regression/design.hpp"
#include "regression/irls_state.hpp"
#include "regression/sandwich.hpp"

namespace mtsift {

using Masks = std::vector<std::vector<std::uint8_t>>;  // by piece and window

struct OutputFit {
  Eigen::Index index;
  Masks masks;
  double size;  // by which its row was divided
  IrlsState state;
  bool converged = true;

  // On the sample.
  simd::Tiles tiles{};
  std::vector<float> prior{}, powers{};  // the weights before the robust ones; squared residuals
  std::optional<Quantiles> quantiles{};
  double median = 0;  // of the powers

  // On the band.
  bool finished = false;
  double last_distance = 0;       // of a step, in standard errors
  std::vector<BinSums> by_bin{};  // of all pieces
  simd::RegressionSums sums{};
  std::optional<BlockSums> by_block{};

  // The sample's weights, within this output's masks and under the design's screens.
  // `screen_powers` gets the powers that the last screen went by.
  void set_prior(const Sample& sample, const Design& design, std::vector<float>& screen_powers) {
    prior = sample.weights(masks);
    design.screen(tiles, prior.data(), screen_powers.data());
  }

  // The sums over the sample in the present state. It also sets the powers.
  simd::RegressionSums sample_pass() {
    simd::RegressionPass pass = state.next_pass(prior.data());
    pass.powers = powers.data();
    simd::RegressionSums sample_sums{};
    simd::kernels().regress(tiles, pass, sample_sums);
    return sample_sums;
  }
};

}  // namespace mtsift
