// One output's way to its solution: the weighted solve, and the scale of the residuals.
#pragma once

#include <Eigen/Core>
#include <vector>

#include "simd/kernels.hpp"

namespace mtsift {

// Works on whitened inputs and references and an output of about unit power.
struct IrlsState {
  simd::RegressionPass pass;  // the rows; the rest is filled from the members below
  Eigen::VectorXcd coefficients, last_step;
  simd::Shape shape = simd::Shape::flat;
  double variance = 1;
  double damping = 1;

  IrlsState(int inputs, int output_row, int input_row, int reference_row);
  simd::RegressionPass next_pass(const float* prior) const;
  void begin(simd::Shape next_shape, double next_variance);

  // Moves towards the solution under the weights of these sums. Returns how far it was, in
  // standard errors.
  double step(const simd::RegressionSums& sums);

  // Sets the variance, and returns by what share it changed.
  double rescale(double next_variance);
};

// Maps the total score to the change in the coefficients; zero along directions that the data do
// not determine, whose number goes to `lost`.
Eigen::MatrixXcd inverse_normal(const simd::RegressionSums& sums, int inputs, int* lost = nullptr);

// By how much the weights' own dependence on the coefficients lengthens a step and an error.
double weight_feedback(const simd::RegressionSums& sums);

struct BinSums {
  double offset;  // ln(the bin's frequency / the band's)
  simd::RegressionSums sums{};
};

simd::RegressionSums total(const std::vector<BinSums>& bins);

// Robust weights favour the quieter bins, which moves an estimate off the band's centre. This moves
// it back along the slope that the bins show, if that is clear against the estimate's `variance`.
Eigen::VectorXcd centring(const std::vector<BinSums>& bins, int inputs, double variance);

// The variance of Gaussian residuals that would give these sums under bisquare weights.
double bisquare_variance(const simd::RegressionSums& sums);

}  // namespace mtsift
