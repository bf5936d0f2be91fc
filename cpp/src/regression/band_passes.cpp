#include "regression/band_passes.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <utility>

namespace mtsift {
namespace {

using simd::Shape;

// A step on half the band is taken only from more than this summed weight. Empirical.
constexpr double kLeastHalfBandWeight = 100;
// A step is linear if it moves the residuals' power by less than this many tolerances, and the
// weights lengthen it by less than this factor. Both are empirical.
constexpr double kLinearStepPower = 0.5;
constexpr double kLinearFeedback = 1.25;
// The share of a step that is left to go after a linear one, and at most. Both are empirical.
constexpr double kLeftAfterLinearStep = 0.0125;
constexpr double kMostLeft = 0.5;
// How many standard errors a change of one in ln(variance) counts for. Empirical.
constexpr double kBandScaleWeight = 0.75;
// Makes the default tolerance a quarter of a standard error, which adds 1/16 to the variance.
constexpr double kBandSlack = 12.5;
// A pass over the band is dear, so it counts as this many of the iterations allowed. Empirical.
constexpr int kIterationsPerPass = 4;

// The band's sums tell how far off the scale was; returns the logarithm of that.
double measure_scale(OutputFit& output) {
  if (output.state.shape != Shape::bisquare) return 0;
  return output.state.rescale(bisquare_variance(output.sums));
}

// The sample tells how the last step has moved the scale.
void carry_scale(OutputFit& output) {
  if (output.state.shape == Shape::flat) return;
  output.sample_pass();
  const double before = output.median;
  output.median = output.quantiles->of(output.powers, 0.5);
  if (before > 0) output.state.rescale(output.state.variance * output.median / before);
}

// One output's sums over a slice of the band.
struct SliceSums {
  std::vector<BinSums> by_bin;
  std::optional<BlockSums> by_block;
};

void add_chunk(Chunk& chunk, const Design& design, const std::vector<OutputFit*>& outputs,
               std::vector<SliceSums>& sums) {
  alignas(64) std::array<float, kChunkWindows> shared, prior, powers;
  const bool by_block = sums[0].by_block.has_value();
  const std::size_t floats = kChunkTiles * (design.inputs + 1) * kRowFloats;
  float* by_window = chunk.scratch(outputs.size() * floats);
  if (by_block) std::fill_n(by_window, outputs.size() * floats, 0.0F);
  for (int bin = 0; bin < chunk.piece().bins(); ++bin) {
    const simd::Tiles tiles = chunk.read(bin, {});
    simd::Tiles ahead = chunk.after(bin);
    shared.fill(static_cast<float>(chunk.piece().weights[bin]));
    design.screen(tiles, shared.data(), powers.data());
    for (std::size_t i = 0; i < outputs.size(); ++i) {
      const auto mask = chunk.within(outputs[i]->masks[chunk.index]);
      for (std::size_t k = 0; k < mask.size(); ++k) prior[k] = shared[k] * mask[k];
      simd::RegressionPass pass = outputs[i]->state.next_pass(prior.data());
      // Each output fetches its share, so that the memory is busy throughout.
      pass.ahead = take_share(ahead, outputs.size() - i);
      if (by_block) pass.by_window = by_window + i * floats;
      simd::kernels().regress(tiles, pass, sums[i].by_bin[chunk.first_bin + bin].sums);
    }
  }
  for (std::size_t i = 0; by_block && i < outputs.size(); ++i) {
    sums[i].by_block->add(by_window + i * floats, chunk.index, chunk.first_tile * kTileWindows,
                          chunk.tiles() * kTileWindows);
  }
}

// Sums over every so many chunks of the band, for each output that is not finished.
void pass_over_band(const BandData& band, const Design& design, std::vector<OutputFit>& outputs,
                    std::size_t every, const Workers& workers) {
  std::vector<OutputFit*> unfinished;
  std::vector<SliceSums> empty;
  for (OutputFit& output : outputs) {
    if (output.finished) continue;
    output.by_bin.clear();
    for (const auto& piece : band.pieces) {
      for (const double offset : piece.offsets) output.by_bin.push_back({offset});
    }
    unfinished.push_back(&output);
    empty.push_back({output.by_bin, output.by_block});
  }
  std::vector slices(slice_count(band), empty);
  for_each_chunk(
      band, design.rows, workers,
      [&](Chunk& chunk) { add_chunk(chunk, design, unfinished, slices[chunk.slice]); }, every);
  for (const std::vector<SliceSums>& slice : slices) {
    for (std::size_t i = 0; i < slice.size(); ++i) {
      OutputFit& output = *unfinished[i];
      for (std::size_t bin = 0; bin < output.by_bin.size(); ++bin)
        output.by_bin[bin].sums = total({output.by_bin[bin], slice[i].by_bin[bin]});
      if (output.by_block) output.by_block->add(*slice[i].by_block);
    }
  }
}

// Where the references are weak, the sample leaves the fit far from linear. Half the band then
// brings it as close as the whole would, for the purpose of the next step.
void step_on_half_band(const BandData& band, const Design& design, std::vector<OutputFit>& outputs,
                       const RobustOptions& options, const Workers& workers) {
  bool any_far = false;
  for (OutputFit& output : outputs) {
    const simd::RegressionSums sums = output.sample_pass();
    output.median = output.quantiles->of(output.powers, 0.5);
    output.state.begin(output.state.shape, output.state.variance);
    // The coefficients' variance on the sample, in units of the residuals'.
    const double variance =
        sums.power / design.inputs * inverse_normal(sums, design.inputs).squaredNorm();
    if (variance > options.tolerance) any_far = true;
  }
  if (!any_far || options.weights == Weights::none) return;
  pass_over_band(band, design, outputs, 2, workers);
  for (OutputFit& output : outputs) {
    output.sums = total(output.by_bin);
    if (!(output.sums.weight > kLeastHalfBandWeight)) continue;
    // The whole band's standard errors are smaller by the root of two.
    output.last_distance = std::numbers::sqrt2 * output.state.step(output.sums);
    measure_scale(output);
    carry_scale(output);
  }
}

void step_on_whole_band(const BandData& band, const Design& design, const Blocks& blocks,
                        bool sampled_all, std::vector<OutputFit>& outputs,
                        const RobustOptions& options, const Workers& workers) {
  for (int pass = 0; !std::ranges::all_of(outputs, &OutputFit::finished); ++pass) {
    for (OutputFit& output : outputs) {
      if (!output.finished) output.by_block.emplace(design.inputs, blocks);
    }
    pass_over_band(band, design, outputs, 1, workers);
    for (OutputFit& output : outputs) {
      if (output.finished) continue;
      IrlsState& state = output.state;
      output.sums = total(output.by_bin);
      if (sampled_all) state.begin(state.shape, state.variance);
      const double distance = state.step(output.sums);
      if (sampled_all) {
        output.finished = true;
        continue;
      }
      // The share of a step that is left to go: next to none if it barely changes the residuals,
      // and otherwise no more than the last step left.
      const bool linear =
          state.last_step.squaredNorm() / state.variance < kLinearStepPower * options.tolerance &&
          weight_feedback(output.sums) < kLinearFeedback;
      const double before = output.last_distance;
      output.last_distance = distance;
      double left = distance < kMostLeft * before ? distance / before : kMostLeft;
      if (linear) left = kLeftAfterLinearStep;
      const double scale_change = measure_scale(output);
      output.converged = std::max(left * distance, kBandScaleWeight * scale_change) <
                         kBandSlack * options.tolerance;
      // Unweighted, a second pass takes out the rounding error of the first.
      output.finished = (output.converged && (pass > 0 || state.shape != Shape::flat)) ||
                        pass >= options.max_iterations / kIterationsPerPass;
      if (!output.finished) carry_scale(output);
    }
  }
}

}  // namespace

void fit_on_band(const BandData& band, const Design& design, const Blocks& blocks, bool sampled_all,
                 std::vector<OutputFit>& outputs, const RobustOptions& options,
                 const Workers& workers) {
  if (!sampled_all) step_on_half_band(band, design, outputs, options, workers);
  step_on_whole_band(band, design, blocks, sampled_all, outputs, options, workers);
}

}  // namespace mtsift
