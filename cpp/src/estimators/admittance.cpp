#include <algorithm>

#include "estimators/half_space.hpp"
#include "estimators/references.hpp"
#include "mtsift/error.hpp"
#include "mtsift/estimate.hpp"
#include "support/linalg.hpp"

namespace mtsift {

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
  return make_estimate(band, fit, roles.outputs().first);
}

}  // namespace mtsift
