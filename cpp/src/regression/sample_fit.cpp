#include "regression/sample_fit.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

namespace mtsift {
namespace {

using simd::Shape;

// The tolerance is this much wider where passes over the band will finish the fit. Empirical.
constexpr double kPartialSampleSlack = 10;
// In standard errors: enough for Huber's fit where it only starts the bisquare. Empirical.
constexpr double kStartingTolerance = 0.5;
// How many standard errors a change of one in ln(variance) counts for. Empirical.
constexpr double kSampleScaleWeight = 2;
// Fewer independent coefficients than this make the lower quartile too unsteady. Empirical.
constexpr double kLeastCountForQuartile = 60;
// The looser limits on leverage that are tried in turn, in units of the tight one. Empirical.
constexpr std::array kLooserLimits{6.0, 36.0};
// To what share the first loosening, and then a further one, must cut the variance. Empirical.
constexpr double kFirstVarianceRatio = 0.75;
constexpr double kFurtherVarianceRatio = 0.9;

// The variance of an output's coefficients on the sample, under its present prior weights.
double sample_variance(OutputFit& output, const std::vector<float>& reference_powers) {
  const simd::RegressionSums sums = output.sample_pass();
  std::vector<float> weights = output.prior;
  simd::kernels().weigh(output.powers.data(), static_cast<float>(1 / output.state.variance),
                        output.state.shape, weights.data(), weights.size());
  for (std::size_t i = 0; i < weights.size(); ++i)
    weights[i] = weights[i] * output.powers[i] * weights[i];
  const double scatter =
      simd::kernels().dot(weights.data(), reference_powers.data(), weights.size());
  return scatter * inverse_normal(sums, output.state.pass.inputs).squaredNorm();
}

struct LeverageTrial {
  struct Refit {
    IrlsState state;
    bool converged;
  };

  double limit;
  double log_variance = 0;      // of the coefficients, averaged over the outputs
  std::vector<Refit> refits{};  // by output, if the trial had to fit them again
};

// Sets the limit and the priors that go with it, and leaves the outputs' states as they were.
LeverageTrial try_leverage_limit(double limit, Design& design, const Sample& sample,
                                 std::vector<OutputFit>& outputs, const RobustOptions& options) {
  design.screens[0].limit = limit;
  // Without references, noisy inputs bias the tight fit, which then takes bursts for outliers.
  const bool refit = limit > 1 && !design.has_references();
  LeverageTrial trial{limit};
  std::vector<float> reference_powers(sample.weights().size());
  for (OutputFit& output : outputs) {
    output.set_prior(sample, design, reference_powers);
    const IrlsState tight = output.state;
    if (refit) {
      const bool converged = iterate_on_sample(output, sample, options);
      trial.refits.push_back({output.state, converged});
    }
    trial.log_variance += std::log(sample_variance(output, reference_powers));
    output.state = tight;
  }
  trial.log_variance /= static_cast<double>(outputs.size());
  return trial;
}

}  // namespace

bool iterate_on_sample(OutputFit& output, const Sample& sample, const RobustOptions& options) {
  const double independent = sample.independent_count();
  const double tolerance = options.tolerance * (sample.complete() ? 1 : kPartialSampleSlack);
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
      const double scale_change = state.rescale(next);
      if (std::max(distance, kSampleScaleWeight * scale_change) < within) return true;
    }
    return false;
  };

  if (state.shape == Shape::bisquare) return converge(tolerance);  // again, with other priors
  state.step(output.sample_pass());
  if (options.weights == Weights::none) return true;
  output.sample_pass();
  state.begin(Shape::huber, variance_from(0.5));
  if (options.weights == Weights::huber) return converge(tolerance);
  converge(std::max(tolerance, kStartingTolerance));
  // The lower quartile finds the quiet coefficients even when they are a minority.
  state.begin(Shape::bisquare, variance_from(independent > kLeastCountForQuartile ? 0.25 : 0.5));
  return converge(tolerance);
}

void loosen_leverage(Design& design, const Sample& sample, std::vector<OutputFit>& outputs,
                     const RobustOptions& options) {
  LeverageTrial best = try_leverage_limit(1, design, sample, outputs, options);
  double variance_ratio = kFirstVarianceRatio;
  for (const double limit : kLooserLimits) {
    LeverageTrial trial = try_leverage_limit(limit, design, sample, outputs, options);
    if (!(trial.log_variance < best.log_variance + std::log(variance_ratio))) break;
    best = std::move(trial);
    variance_ratio = kFurtherVarianceRatio;
  }

  if (design.screens[0].limit != best.limit) {
    design.screens[0].limit = best.limit;
    std::vector<float> reference_powers(sample.weights().size());
    for (OutputFit& output : outputs) output.set_prior(sample, design, reference_powers);
  }
  if (best.limit == 1) return;
  for (std::size_t i = 0; i < outputs.size(); ++i) {
    if (best.refits.empty()) {
      outputs[i].converged = iterate_on_sample(outputs[i], sample, options);
    } else {
      outputs[i].state = std::move(best.refits[i].state);
      outputs[i].converged = best.refits[i].converged;
    }
  }
}

}  // namespace mtsift
