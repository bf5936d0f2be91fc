#include "regression/sample_fit.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace mtsift {
namespace {

using simd::Shape;

// The variance of an output's coefficients on the sample, under its present prior weights.
double sample_variance(OutputFit& output, const std::vector<float>& reference_powers) {
  const simd::RegressionSums sums = output.sample_pass();
  std::vector<float> weights = output.prior;
  simd::kernels().weigh(output.powers.data(), static_cast<float>(1 / output.state.variance),
                        output.state.shape, weights.data(), weights.size());
  double scatter = 0;
  for (std::size_t i = 0; i < weights.size(); ++i)
    scatter += weights[i] * output.powers[i] * weights[i] * reference_powers[i];
  return scatter * inverse_normal(sums, output.state.pass.inputs).squaredNorm();
}

}  // namespace

bool iterate_on_sample(OutputFit& output, const Sample& sample, const RobustOptions& options) {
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

void loosen_leverage(Design& design, const Sample& sample, std::vector<OutputFit>& outputs,
                     const RobustOptions& options) {
  std::vector<float> powers(sample.weights().size());
  const auto log_variance = [&](double limit) {
    design.screens[0].limit = limit;
    double sum = 0;
    for (OutputFit& output : outputs) {
      output.set_prior(sample, design, powers);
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
  for (OutputFit& output : outputs) output.set_prior(sample, design, powers);
}

}  // namespace mtsift
