#include "estimators/band_centre.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "estimators/array_power.hpp"
#include "estimators/half_space.hpp"
#include "support/linalg.hpp"

namespace mtsift {
namespace {

// The slope of ln Z against ln f lies within 0.5 of a half-space's. This is its usual distance.
constexpr double kUsualSlope = 0.25;
// The share by which neighbouring bands may misjudge that slope, through curvature. Empirical.
constexpr double kSlopeError = 0.3;

// The second derivative of Z against ln f, as a share of Z and without a half-space's part. Layers
// that differ tenfold give 0.15 in rms, of which the largest show in the neighbours and count as
// they are. This is for the rest.
constexpr double kUsualCurvature = 0.1;
// In bins squared, the variance of the frequencies that a bin hears through the Hann taper.
constexpr double kLobeVariance = 1.0 / 3;

// The variance of ln f over what a band hears.
double frequency_spread(const BandData& band) {
  double sum = 0, total = 0;
  for (const auto& piece : band.pieces) {
    for (int k = 0; k < piece.bins() && band.fft; ++k) {
      const double bin = piece.first_bin + k;
      sum += piece.weights[k] * (piece.offsets[k] * piece.offsets[k] + kLobeVariance / (bin * bin));
      total += piece.weights[k];
    }
  }
  return total > 0 ? sum / total : 0;
}

struct Derivative {
  std::complex<double> value;
  double variance = 0;
};

// A sum over three bands of one element, without a half-space's rise between them.
Derivative combine(const std::array<const Estimate*, 3>& bands,
                   const std::array<double, 3>& factors, int element) {
  const double exponent = element < 4 ? kHalfSpaceExponent : 0;
  Derivative sum;
  for (std::size_t k = 0; k < bands.size(); ++k) {
    const double factor = factors[k] * std::pow(bands[k]->period / bands[1]->period, exponent);
    sum.value += factor * bands[k]->response(element / 2, element % 2);
    sum.variance += factor * factor * bands[k]->covariance(element, element).real();
  }
  return std::isfinite(std::norm(sum.value)) ? sum : Derivative{0, HUGE_VAL};
}

}  // namespace

Estimate centred(const std::vector<Estimate>& estimates, std::size_t index, const BandData& band,
                 double offset, const Eigen::Matrix2cd& tensor_slope) {
  const std::array bands{&estimates[index > 0 ? index - 1 : index], &estimates[index],
                         &estimates[std::min(index + 1, estimates.size() - 1)]};
  const double before = std::log(bands[1]->period / bands[0]->period);
  const double after = std::log(bands[2]->period / bands[1]->period);
  const double span = before + after;
  const double spread = frequency_spread(band);
  // The sums hold Z T, so the side of the band at which T is larger counts for more.
  const Eigen::Matrix2cd offsets = offset * Eigen::Matrix2cd::Identity() + spread * tensor_slope;
  Estimate estimate = estimates[index];
  for (int element = 0; element < 6; ++element) {
    const double size = estimates[index].response.row(element / 2).squaredNorm() / 2;
    if (!(size > 0)) continue;
    const double usual = kUsualSlope * kUsualSlope * size;
    std::complex<double> shift = 0;
    double doubt = 0;
    for (int input = 0; input < 2; ++input) {
      const Derivative slope = combine(bands, {1 / span, 0, -1 / span}, element / 2 * 2 + input);
      const double trust = usual / (usual + slope.variance);
      shift += trust * slope.value * offsets(input, element % 2);
      doubt += (1 - trust) * usual * std::norm(offsets(input, element % 2));
    }
    estimate.response(element / 2, element % 2) -= shift;

    const Derivative bend =
        combine(bands, {2 / (before * span), -2 / (before * after), 2 / (after * span)}, element);
    const double curvature = std::max(kUsualCurvature * std::sqrt(size),
                                      unexplained_size(std::norm(bend.value), bend.variance));
    estimate.covariance(element, element) +=
        doubt + std::norm(kSlopeError * shift) + std::norm(curvature * spread / 2);
  }
  return estimate;
}

}  // namespace mtsift
