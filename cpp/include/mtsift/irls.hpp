// Robust complex regression on two or four inputs, by iteratively reweighted least squares.
#pragma once

#include <Eigen/Core>
#include <optional>
#include <vector>

#include "mtsift/crosspower.hpp"

namespace mtsift {

// Each scheme starts from the result of the one before. `bounded` is bisquare with leverage
// weights.
enum class Weights { none, huber, bisquare, bounded };

struct RobustOptions {
  Weights weights = Weights::bounded;
  double tolerance = 0.02;  // in standard errors
  int max_iterations = 100;
};

// Solves sum(weight * (output - coefficients * inputs) * conj(references)) = 0 for each output.
struct Regression {
  Mix outputs, inputs;  // an input of zeros is left out, and its coefficient is zero
  Mix references;       // with no rows, the inputs are their own references
  // In place of the leverage of the references, which is what `bounded` screens by.
  std::optional<std::vector<Screen>> screens;
};

enum class Status { converged, not_converged, collinear, no_data };

struct Fit {
  struct Output {
    Status status = Status::no_data;
    double count = 0;           // the summed weights
    double coherence = 0;       // squared, between the output and its prediction
    double scale = 0;           // the rms residual of the undisturbed coefficients
    double leverage_limit = 1;  // as in Screen
    std::vector<double> block_times, block_weights;
  };

  Eigen::MatrixXcd coefficients;  // by output and input; NaN without data
  // Each block of windows' share in the error: a column a block, a row a coefficient
  // (output-major). Regressions on one band share their blocks, so errors can be carried through by
  // linear algebra.
  Eigen::MatrixXcd influence;
  std::vector<Output> outputs;

  Eigen::MatrixXcd covariance() const;
};

Fit regress(const BandData& band, const Regression& regression, const RobustOptions& options,
            const Workers& workers);

}  // namespace mtsift
