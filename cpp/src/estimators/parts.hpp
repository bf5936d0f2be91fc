// How far the estimates from two halves of a band differ, for several ways of halving it.
#pragma once

#include <Eigen/Core>
#include <span>

namespace mtsift {

// Early and late; the first and the last quarter; by the reference's power; by each of its two
// linear polarisations; and by the power of the residual.
inline constexpr int kWaysToHalve = 6;

struct Halves {
  Eigen::MatrixXd squared_differences, variances;  // by way and output
  Eigen::MatrixXcd response;                       // by output, from all the groups
};

// `powers` has a square crosspower matrix for each group of windows, row by row and in the order of
// time. Its channels are the outputs, then bx and by, then any references. A singular fit gives
// NaN.
Halves halves_of(std::span<const std::complex<double>> powers, int channels, int outputs);

}  // namespace mtsift
