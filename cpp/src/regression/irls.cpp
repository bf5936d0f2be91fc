// The driver of a regression: it sets the outputs up, fits them on a sample (sample_fit.hpp) and
// then on the band (band_passes.hpp), and records the result with its errors.
#include "mtsift/irls.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "mtsift/error.hpp"
#include "regression/band_passes.hpp"
#include "regression/sample_fit.hpp"
#include "support/linalg.hpp"

namespace mtsift {
namespace {

// An output needs this many independent coefficients for each input. Empirical.
constexpr double kLeastCountPerInput = 2;
// With no more than this share of the band's windows, an output is fitted on its own. Empirical.
constexpr double kSparseShare = 0.5;
// The shift to the band's centre is a first-order one, and good to about a third. Empirical.
constexpr double kShiftOverItsError = 3;

std::vector<int> channels_in(const Mix& row) {
  std::vector<int> channels;
  for (int channel = 0; channel < row.cols(); ++channel) {
    if (row(0, channel) != 0.0) channels.push_back(channel);
  }
  return channels;
}

void record(const OutputFit& output, const Design& design, const BandData& band,
            Eigen::Index first_block, Fit& fit) {
  const simd::RegressionSums& sums = output.sums;
  if (!(sums.weight > 0 && sums.power > 0)) return;
  int lost = 0;
  const Eigen::MatrixXcd restore = output.size * design.input_whitening.matrix.transpose();
  const Eigen::MatrixXcd sensitivity =
      product(restore, inverse_normal(sums, design.inputs, &lost)) * weight_feedback(sums);
  const Eigen::MatrixXcd scores =
      output.by_block->scores(band.independent_count() * sums.weight / sums.prior);
  const bool robust = output.state.shape != simd::Shape::flat;
  const double variance = product(inverse_normal(sums, design.inputs), scores).squaredNorm();
  const Eigen::VectorXcd shift = robust ? centring(output.by_bin, design.inputs, variance)
                                        : Eigen::VectorXcd::Zero(design.inputs);
  fit.coefficients.row(output.index) =
      product(restore, output.state.coefficients + shift).transpose();
  fit.influence.block(output.index * design.inputs, first_block + scores.cols(), design.inputs, 1) =
      product(restore, shift / kShiftOverItsError);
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
  std::vector<OutputFit> outputs;
  std::vector<float> powers(sample.weights().size());
  for (const Eigen::Index index : chosen) {
    const Mix row = regression.outputs.row(index);
    Masks masks;
    for (auto& piece : band.narrowed({{channels_in(row)}}).pieces)
      masks.push_back(std::move(piece.keep));
    simd::kernels().power(sample.mixed(row).view(), 0, 1, powers.data());
    const double median = Quantiles(sample.weights(masks)).of(powers, 0.5);
    const double size = median > 0 ? std::sqrt(median) : 1;
    const int output_row = design.append(row / size);
    const IrlsState start(design.inputs, output_row, 0, design.reference_row);
    outputs.push_back({index, std::move(masks), size, start});
  }

  const TileBuffer tiles = sample.mixed(design.rows);
  workers.run(outputs.size(), [&](std::size_t i, int) {
    OutputFit& output = outputs[i];
    output.tiles = tiles.view();
    output.powers.resize(powers.size());
    output.set_prior(sample, design, output.powers);
    output.quantiles.emplace(output.prior);
    output.converged = iterate_on_sample(output, sample, options);
  });
  if (!regression.screens && options.weights == Weights::bounded) {
    loosen_leverage(design, sample, outputs, options);
    for (OutputFit& output : outputs)
      fit.outputs[output.index].leverage_limit = design.screens[0].limit;
  }
  fit_on_band(band, design, blocks, sample.complete(), outputs, options, workers);
  for (const OutputFit& output : outputs) record(output, design, band, first_block, fit);
}

}  // namespace

Eigen::MatrixXcd Fit::covariance() const { return product(influence, influence.adjoint()); }

Fit regress(const BandData& band, const Regression& regression, const RobustOptions& options,
            const Workers& workers) {
  const Eigen::Index inputs = regression.inputs.rows();
  const Eigen::Index outputs = regression.outputs.rows();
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
    if (!own.enough() ||
        own.independent_count() < kLeastCountPerInput * static_cast<double>(inputs))
      continue;
    if (static_cast<double>(own.windows()) > kSparseShare * static_cast<double>(band.windows())) {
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
