// The iteration runs on a sample of the band, where passes are cheap and medians affordable. A
// large band then needs one or two passes over all its coefficients.
#include "mtsift/irls.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <utility>

#include "bands/tiles.hpp"
#include "mtsift/error.hpp"
#include "regression/irls_state.hpp"
#include "regression/sandwich.hpp"
#include "support/linalg.hpp"

namespace mtsift {
namespace {

using Masks = std::vector<std::vector<std::uint8_t>>;  // by piece and window
using simd::Shape;

// The whitened rows that the kernels work on: inputs, references, screens, then outputs.
struct Design {
  struct RowScreen {
    int first_row, rows;
    Screen::Kind kind;
    double limit = 1;
  };

  Mix rows;
  int inputs, reference_row = 0;
  Eigen::Index absent = 0;  // inputs that are left out on purpose
  Whitening input_whitening;
  std::vector<RowScreen> screens{};

  Design(const Sample& sample, const Regression& regression, Weights weights)
      : inputs(static_cast<int>(regression.inputs.rows())),
        input_whitening(whiten(sample, regression.inputs)) {
    append(product(input_whitening.matrix, regression.inputs));
    absent = (regression.inputs.rowwise().squaredNorm().array() == 0).count();
    if (regression.references.rows() > 0) {
      reference_row =
          append(product(whiten(sample, regression.references).matrix, regression.references));
    }
    // Leverage goes by the references alone. Weights that looked at noisy inputs would be
    // correlated with the residuals, and bias the estimate.
    if (!regression.screens && weights == Weights::bounded) {
      screens.push_back({reference_row, inputs, Screen::Kind::leverage});
    }
    for (const Screen& screen : regression.screens.value_or(std::vector<Screen>())) {
      screens.push_back(
          {append(screen.rows), static_cast<int>(screen.rows.rows()), screen.kind, screen.limit});
    }
  }

  int append(const Mix& more) {
    const auto first = static_cast<int>(rows.rows());
    rows = stack(rows, more);
    return first;
  }

  void screen(simd::Tiles tiles, float* weights, float* powers) const {
    for (const auto& [first_row, count, kind, limit] : screens) {
      apply_screen(tiles, first_row, count, kind, limit, weights, powers);
    }
  }
};

struct Output {
  Eigen::Index index;
  Masks masks;
  double size;  // by which its row was divided
  IrlsState state;
  bool converged = true, finished = false;
  double last_distance = 0;       // of a step on the band, in standard errors
  std::vector<BinSums> by_bin{};  // of all pieces
  simd::RegressionSums sums{};
  std::optional<BlockSums> by_block{};

  // On the sample.
  simd::Tiles tiles{};
  std::vector<float> prior{}, powers{};
  std::optional<Quantiles> quantiles{};
  double median = 0;

  simd::RegressionSums sample_pass() {
    simd::RegressionPass pass = state.next_pass(prior.data());
    pass.powers = powers.data();
    simd::RegressionSums sample_sums{};
    simd::kernels().regress(tiles, pass, sample_sums);
    return sample_sums;
  }

  // The band's sums tell how far off the scale was; returns the logarithm of that.
  double measure_scale() {
    return state.shape == Shape::bisquare ? state.rescale(bisquare_variance(sums)) : 0;
  }

  // The sample tells how the last step has moved the scale.
  void carry_scale() {
    if (state.shape == Shape::flat) return;
    sample_pass();
    const double before = std::exchange(median, quantiles->of(powers, 0.5));
    if (before > 0) state.rescale(state.variance * median / before);
  }
};

std::vector<int> channels_in(const Mix& row) {
  std::vector<int> channels;
  for (int channel = 0; channel < row.cols(); ++channel) {
    if (row(0, channel) != 0.0) channels.push_back(channel);
  }
  return channels;
}

// Least squares, then Huber's weights, which have one solution, then the bisquare from there.
bool iterate_on_sample(Output& output, const Sample& sample, const RobustOptions& options) {
  const double independent = sample.independent_count();
  const double tolerance = options.tolerance * (sample.complete() ? 1 : 10);
  IrlsState& state = output.state;
  const double freedom = independent / std::max(1.0, independent - state.pass.inputs);
  const auto variance_from = [&](double share) {
    return freedom * output.quantiles->of(output.powers, share) / -std::log(1 - share);
  };
  const auto converge = [&](double within) {
    for (int iteration = 0; iteration < options.max_iterations; ++iteration) {
      const simd::RegressionSums sums = output.sample_pass();
      const double distance = state.step(sums);
      const double next =
          state.shape == Shape::huber ? variance_from(0.5) : freedom * bisquare_variance(sums);
      if (std::max(distance, 2 * state.rescale(next)) < within) return true;
    }
    return false;
  };

  if (state.shape == Shape::bisquare) return converge(tolerance);  // again, with other priors
  state.step(output.sample_pass());
  if (options.weights == Weights::none) return true;
  output.sample_pass();
  state.begin(Shape::huber, variance_from(0.5));
  if (options.weights == Weights::huber) return converge(tolerance);
  converge(std::max(tolerance, 0.5));
  // The lower quartile finds the quiet coefficients even when they are a minority.
  state.begin(Shape::bisquare, variance_from(independent > 60 ? 0.25 : 0.5));
  return converge(tolerance);
}

// The variance of an output's coefficients on the sample, under its present prior weights.
double sample_variance(Output& output, const std::vector<float>& reference_powers) {
  const simd::RegressionSums sums = output.sample_pass();
  std::vector<float> weights = output.prior;
  simd::kernels().weigh(output.powers.data(), static_cast<float>(1 / output.state.variance),
                        output.state.shape, weights.data(), weights.size());
  double scatter = 0;
  for (std::size_t i = 0; i < weights.size(); ++i)
    scatter += weights[i] * output.powers[i] * weights[i] * reference_powers[i];
  return scatter * inverse_normal(sums, output.state.pass.inputs).squaredNorm();
}

// A tight limit on leverage is the safe start. Where the signal comes in bursts over a steady noise
// it would waste the best data, so it is loosened if that clearly cuts the errors.
void loosen_leverage(Design& design, const Sample& sample, std::vector<Output>& outputs,
                     const RobustOptions& options) {
  const simd::Tiles tiles = outputs[0].tiles;
  std::vector<float> powers(sample.weights().size());
  const auto set_prior = [&](Output& output) {
    output.prior = sample.weights(output.masks);
    design.screen(tiles, output.prior.data(), powers.data());
  };
  const auto log_variance = [&](double limit) {
    design.screens[0].limit = limit;
    double sum = 0;
    for (Output& output : outputs) {
      set_prior(output);
      // Without references, noisy inputs bias the tight fit, which then takes bursts for outliers.
      const IrlsState tight = output.state;
      if (limit > 1 && design.reference_row == 0) iterate_on_sample(output, sample, options);
      sum += std::log(sample_variance(output, powers));
      output.state = tight;
    }
    return sum / static_cast<double>(outputs.size());
  };
  double best = 1, least = log_variance(best) + std::log(0.75);
  for (const double limit : {6.0, 36.0}) {
    const double found = log_variance(limit);
    if (!(found < least)) break;
    best = limit;
    least = found + std::log(0.9);
  }
  if (design.screens[0].limit == best) return;
  design.screens[0].limit = best;
  for (Output& output : outputs) set_prior(output);
}

// Sums over every so many chunks of the band, for each output that is not finished.
void pass_over_band(const BandData& band, const Design& design, std::vector<Output>& outputs,
                    std::size_t every, const Workers& workers) {
  for (Output& output : outputs) {
    if (output.finished) continue;
    output.by_bin.clear();
    for (const auto& piece : band.pieces) {
      for (const double offset : piece.offsets) output.by_bin.push_back({offset});
    }
  }
  alignas(64) std::array<float, kChunkWindows> shared{}, prior{}, powers{};
  const std::size_t floats = kChunkTiles * (design.inputs + 1) * kRowFloats;
  const Buffer<float> by_window(outputs.size() * floats);
  for (std::size_t index = 0, bins_before = 0; index < band.pieces.size();
       bins_before += band.pieces[index++].bins()) {
    const auto& piece = band.pieces[index];
    ChunkReader reader(band, piece, design.rows);
    for (std::size_t first = 0; first < piece.level->tiles; first += every * kChunkTiles) {
      const auto kept = reader.chunk_of(piece.keep, first);
      if (!any(kept)) continue;
      if (first % (16 * kChunkTiles) == 0) workers.checkpoint();
      if (every == 1) std::fill_n(by_window.data(), outputs.size() * floats, 0.0F);
      for (int bin = 0; bin < piece.bins(); ++bin) {
        const simd::Tiles tiles = reader.read(first, bin);
        simd::Tiles ahead = bin + 1 < piece.bins() ? reader.peek(first, bin + 1)
                                                   : reader.peek(first + every * kChunkTiles, 0);
        shared.fill(static_cast<float>(piece.weights[bin]));
        design.screen(tiles, shared.data(), powers.data());
        for (std::size_t i = 0; i < outputs.size(); ++i) {
          Output& output = outputs[i];
          if (output.finished) continue;
          const auto mask = reader.chunk_of(output.masks[index], first);
          for (std::size_t k = 0; k < mask.size(); ++k) prior[k] = shared[k] * mask[k];
          simd::RegressionPass pass = output.state.next_pass(prior.data());
          pass.ahead = std::exchange(ahead, {});
          if (every == 1) pass.by_window = by_window.data() + i * floats;
          simd::kernels().regress(tiles, pass, output.by_bin[bins_before + bin].sums);
        }
      }
      for (std::size_t i = 0; i < outputs.size(); ++i) {
        if (outputs[i].finished || every > 1) continue;
        outputs[i].by_block->add(by_window.data() + i * floats, index, first * kTileWindows,
                                 kept.size());
      }
    }
  }
}

// Where the references are weak, the sample leaves the fit far from linear. Half the band then
// brings it as close as the whole would, for the purpose of the next step.
void approach(const BandData& band, const Design& design, std::vector<Output>& outputs,
              const RobustOptions& options, const Workers& workers) {
  const auto is_far = [&](Output& output) {
    const simd::RegressionSums sums = output.sample_pass();
    output.median = output.quantiles->of(output.powers, 0.5);
    output.state.begin(output.state.shape, output.state.variance);
    return sums.power / design.inputs * inverse_normal(sums, design.inputs).squaredNorm() >
           options.tolerance;
  };
  if (std::ranges::count_if(outputs, is_far) == 0 || options.weights == Weights::none) return;
  pass_over_band(band, design, outputs, 2, workers);
  for (Output& output : outputs) {
    output.sums = total(output.by_bin);
    if (!(output.sums.weight > 100)) continue;
    output.last_distance = std::numbers::sqrt2 * output.state.step(output.sums);
    output.measure_scale();
    output.carry_scale();
  }
}

void polish(const BandData& band, const Design& design, const Blocks& blocks, bool sampled_all,
            std::vector<Output>& outputs, const RobustOptions& options, const Workers& workers) {
  for (int pass = 0; !std::ranges::all_of(outputs, &Output::finished); ++pass) {
    for (Output& output : outputs) {
      if (!output.finished) output.by_block.emplace(design.inputs, blocks);
    }
    pass_over_band(band, design, outputs, 1, workers);
    for (Output& output : outputs) {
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
          state.last_step.squaredNorm() / state.variance < 0.5 * options.tolerance &&
          weight_feedback(output.sums) < 1.25;
      const double before = std::exchange(output.last_distance, distance);
      const double left = linear ? 0.0125 : distance < 0.5 * before ? distance / before : 0.5;
      output.converged =
          std::max(left * distance, 0.75 * output.measure_scale()) < 12.5 * options.tolerance;
      // Unweighted, a second pass takes out the rounding error of the first.
      output.finished = (output.converged && (pass > 0 || state.shape != Shape::flat)) ||
                        pass >= options.max_iterations / 4;
      if (!output.finished) output.carry_scale();
    }
  }
}

void record(const Output& output, const Design& design, const BandData& band,
            Eigen::Index first_block, Fit& fit) {
  const simd::RegressionSums& sums = output.sums;
  if (!(sums.weight > 0 && sums.power > 0)) return;
  int lost = 0;
  const Eigen::MatrixXcd restore = output.size * design.input_whitening.matrix.transpose();
  const Eigen::MatrixXcd sensitivity =
      product(restore, inverse_normal(sums, design.inputs, &lost)) * weight_feedback(sums);
  const Eigen::MatrixXcd scores =
      output.by_block->scores(band.independent_count() * sums.weight / sums.prior);
  const bool robust = output.state.shape != Shape::flat;
  const double variance = product(inverse_normal(sums, design.inputs), scores).squaredNorm();
  const Eigen::VectorXcd shift = robust ? centring(output.by_bin, design.inputs, variance)
                                        : Eigen::VectorXcd::Zero(design.inputs);
  fit.coefficients.row(output.index) =
      product(restore, output.state.coefficients + shift).transpose();
  // The shift is a first-order one, and good to about a third.
  fit.influence.block(output.index * design.inputs, first_block + scores.cols(), design.inputs, 1) =
      product(restore, shift / 3);
  fit.influence.block(output.index * design.inputs, first_block, design.inputs, scores.cols()) =
      product(sensitivity, scores);

  Fit::Output& result = fit.outputs[output.index];
  result.status = lost > design.absent ? Status::collinear
                  : output.converged   ? Status::converged
                                       : Status::not_converged;
  result.count = sums.weight;
  result.scale =
      output.size * std::sqrt(robust ? output.state.variance : sums.residual_power / sums.weight);
  const std::complex<double> shared(sums.output_power - sums.output_residual[0],
                                    sums.output_residual[1]);
  const double predicted = sums.output_power - 2 * sums.output_residual[0] + sums.residual_power;
  result.coherence =
      predicted > 0 ? std::min(1.0, std::norm(shared) / (sums.output_power * predicted)) : 0;
  output.by_block->describe(result);
}

// Fits some of the outputs, and gives them new columns of the influence.
void fit_outputs(const BandData& band, const Regression& regression,
                 const std::vector<Eigen::Index>& chosen, const RobustOptions& options,
                 const Workers& workers, Fit& fit) {
  const Blocks blocks(band);
  const Eigen::Index first_block = fit.influence.cols();
  fit.influence.conservativeResizeLike(
      Eigen::MatrixXcd::Zero(fit.influence.rows(), first_block + blocks.count() + 1));
  if (chosen.empty()) return;

  const Sample sample(band);
  Design design(sample, regression, options.weights);
  std::vector<Output> outputs;
  std::vector<float> powers(sample.weights().size());
  for (const Eigen::Index index : chosen) {
    const Mix row = regression.outputs.row(index);
    Masks masks;
    for (auto& piece : band.narrowed({{channels_in(row)}}).pieces)
      masks.push_back(std::move(piece.keep));
    simd::kernels().power(sample.mixed(row).view(), 0, 1, powers.data());
    const double median = Quantiles(sample.weights(masks)).of(powers, 0.5),
                 size = median > 0 ? std::sqrt(median) : 1;
    outputs.push_back({index,
                       std::move(masks),
                       size,
                       {design.inputs, design.append(row / size), 0, design.reference_row}});
  }

  const TileBuffer tiles = sample.mixed(design.rows);
  for (Output& output : outputs) {
    output.tiles = tiles.view();
    output.prior = sample.weights(output.masks);
    output.powers.resize(output.prior.size());
    design.screen(tiles.view(), output.prior.data(), powers.data());
    output.quantiles.emplace(output.prior);
    output.converged = iterate_on_sample(output, sample, options);
  }
  if (!regression.screens && options.weights == Weights::bounded) {
    loosen_leverage(design, sample, outputs, options);
    for (Output& output : outputs) {
      fit.outputs[output.index].leverage_limit = design.screens[0].limit;
      if (design.screens[0].limit > 1)
        output.converged = iterate_on_sample(output, sample, options);
    }
  }
  if (!sample.complete()) approach(band, design, outputs, options, workers);
  polish(band, design, blocks, sample.complete(), outputs, options, workers);
  for (const Output& output : outputs) record(output, design, band, first_block, fit);
}

}  // namespace

Eigen::MatrixXcd Fit::covariance() const { return product(influence, influence.adjoint()); }

Fit regress(const BandData& band, const Regression& regression, const RobustOptions& options,
            const Workers& workers) {
  const Eigen::Index inputs = regression.inputs.rows(), outputs = regression.outputs.rows();
  const Eigen::Index references = regression.references.rows();
  require(inputs == 2 || inputs == 4, "a regression takes two or four inputs");
  require(references == 0 || references == inputs,
          "a regression takes as many references as inputs, or none");
  require(regression.inputs.cols() == band.channels && regression.outputs.cols() == band.channels &&
              (references == 0 || regression.references.cols() == band.channels),
          "a mix needs a column for each channel");

  constexpr double kNan = std::numeric_limits<double>::quiet_NaN();
  Fit fit{Eigen::MatrixXcd::Constant(outputs, inputs, {kNan, kNan}),
          Eigen::MatrixXcd(outputs * inputs, 0), std::vector<Fit::Output>(outputs)};
  // An output that is mostly gaps gets a sample and blocks of its own.
  std::vector<Eigen::Index> common;
  std::vector<std::pair<Eigen::Index, BandData>> sparse;
  for (Eigen::Index index = 0; index < outputs; ++index) {
    BandData own = band.narrowed({{channels_in(regression.outputs.row(index))}});
    if (!own.enough() || own.independent_count() < 2.0 * static_cast<double>(inputs)) continue;
    if (2 * own.windows() > band.windows()) {
      common.push_back(index);
    } else {
      sparse.emplace_back(index, std::move(own));
    }
  }
  fit_outputs(band, regression, common, options, workers, fit);
  for (const auto& [index, own] : sparse)
    fit_outputs(own, regression, {index}, options, workers, fit);
  return fit;
}

}  // namespace mtsift
