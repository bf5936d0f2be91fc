#include "estimators/references.hpp"

#include <algorithm>

#include "bands/tiles.hpp"
#include "mtsift/error.hpp"
#include "support/linalg.hpp"

namespace mtsift {

References combine_references(const BandData& band, const Mix& inputs,
                              const std::vector<std::vector<int>>& pairs) {
  Mix remotes;
  for (const auto& pair : band.serving(pairs)) {
    require(pair.size() == 2, "a reference is a pair of channels");
    remotes = stack(remotes, pick(pair, band.channels));
  }
  const Eigen::Index size = remotes.rows();
  const Sample sample(band);
  const Eigen::MatrixXcd all = whiten(sample, stack(inputs, remotes)).crosspower;
  const Eigen::MatrixXcd among = all.bottomRightCorner(size, size);

  // With each remote whitened, the first two components are the field that they share.
  Eigen::MatrixXcd each = Eigen::MatrixXcd::Zero(size, size);
  for (Eigen::Index i = 0; i < size; i += 2)
    each.block(i, i, 2, 2) = components(among.block(i, i, 2, 2));
  const Eigen::MatrixXcd shared = product(components(transformed(each, among)), each);
  Eigen::MatrixXcd loadings = product(all.topRightCorner(2, size), shared.adjoint());

  // The others count only as far as they are significant. Fitted to the local noise, they would
  // bring back its bias.
  const Eigen::MatrixXcd local = product(components(all.topLeftCorner(2, 2)), loadings);
  const double chance = std::max(0.0, 2 - local.squaredNorm()) / sample.independent_count();
  const double least_power = kComponentSignificance * chance;
  for (Eigen::Index i = 2; i < size; ++i) {
    const double power = local.col(i).squaredNorm();
    loadings.col(i) *= power > least_power ? 1 - least_power / power : 0;
  }
  const Eigen::Array2d powers = all.diagonal().head(2).real();
  const Eigen::Vector2d coherence =
      (loadings.rowwise().squaredNorm().array() / powers.max(kTiny)).min(1.0);
  return {size == 2 ? remotes : product(product(loadings, shared), remotes), coherence};
}

}  // namespace mtsift
