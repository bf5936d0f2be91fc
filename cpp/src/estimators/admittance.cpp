#include <algorithm>
#include <cmath>

#include "estimators/half_space.hpp"
#include "estimators/references.hpp"
#include "mtsift/error.hpp"
#include "mtsift/estimate.hpp"
#include "support/linalg.hpp"

namespace mtsift {
namespace {

// One station cannot tell that share. The admittance is for noise that is mostly in B, and allows
// for this much in E: about what simulated seafloor stations have after re-rotation.
constexpr double kElectricNoiseShare = 0.15;

}  // namespace

Estimate admittance(const BandData& band, const Roles& roles, const RobustOptions& options,
                    const Workers& workers) {
  require(roles.electric().size() == 2, "the admittance needs both ex and ey");
  std::vector<int> magnetic{roles.bx, roles.by};
  if (roles.bz >= 0) magnetic.push_back(roles.bz);
  const Mix electric = pick(roles.electric(), band.channels);
  const Mix references =
      roles.references.empty() ? Mix() : combine_references(band, electric, roles.references).rows;
  Fit fit = regress(band.sloped(roles.electric(), kHalfSpaceExponent),
                    {pick(magnetic, band.channels), electric, references, {}}, options, workers);

  // B = A E and bz = a E, so Z = A^-1 and the tipper is a Z. Each row of Z rests on both of A's.
  const Eigen::MatrixXcd z = inverse(fit.coefficients.topRows(2));
  const Status worse =
      z.allFinite() ? std::max(fit.outputs[0].status, fit.outputs[1].status) : Status::collinear;
  for (Fit::Output& output : fit.outputs) output.status = std::max(output.status, worse);
  const Eigen::Index outputs = fit.coefficients.rows();
  Eigen::MatrixXcd sensitivity = Eigen::MatrixXcd::Identity(outputs, outputs);
  fit.coefficients = product(fit.coefficients, z);
  fit.coefficients.topRows(2) = z;
  sensitivity.leftCols(2) = -fit.coefficients;
  fit.influence = product(kronecker(sensitivity, z.transpose()), fit.influence);
  Estimate estimate = make_estimate(band, fit, roles.outputs().first);
  // Without references, noise in E raises each column of Z by its share in that B's residual.
  for (int element = 0; element < 4 && roles.references.empty(); ++element) {
    const double unexplained = 1 - fit.outputs[element % 2].coherence;
    const double bias =
        kElectricNoiseShare * unexplained * std::abs(estimate.response(element / 2, element % 2));
    if (std::isfinite(bias)) estimate.covariance(element, element) += bias * bias;
  }
  return estimate;
}

}  // namespace mtsift
