#include <algorithm>
#include <cmath>

#include "bands/tiles.hpp"
#include "mtsift/estimate.hpp"
#include "support/linalg.hpp"

namespace mtsift {
namespace {

// Of the crosspower with each channel in units of its noise.
Eigenpairs scaled_eigenpairs(const Eigen::MatrixXcd& crosspower, const Eigen::ArrayXd& noise) {
  const Eigen::VectorXd scales = noise.rsqrt();
  return eigenpairs(scales.asDiagonal() * crosspower * scales.asDiagonal());
}

// The noise powers that, with two common sources, explain the crosspower best. This is the fixed
// point at which Egbert's correction for noise in the predicting channels aims.
Eigen::ArrayXd two_source_noise(const Eigen::MatrixXcd& crosspower, Eigen::ArrayXd noise) {
  const Eigen::ArrayXd least = 0.02 * noise;
  const Eigen::ArrayXd most = noise;
  for (int iteration = 0; iteration < 60; ++iteration) {
    const auto [values, vectors] = scaled_eigenpairs(crosspower, noise);
    const Eigen::Index rest = values.size() - 2;
    // What each channel holds of the other components, against what it would if they were noise.
    const Eigen::MatrixXd shares = vectors.rightCols(rest).cwiseAbs2();
    const Eigen::ArrayXd ratios =
        shares.lazyProduct(values.tail(rest)).array() / shares.rowwise().sum().array();
    const Eigen::ArrayXd next = (noise * ratios.max(0.1).min(10.0)).max(least).min(most);
    const double change = (next / noise - 1).abs().maxCoeff();
    noise = next;
    if (change < 1e-4) break;
  }
  return noise;
}

// The crosspower of the whole band, or nothing if some channels are copies of others.
std::optional<Eigen::MatrixXcd> array_crosspower(const BandData& band, const Mix& rows,
                                                 Weights weights) {
  const Eigen::MatrixXcd whitening = whiten(Sample(band), rows).matrix;
  if ((whitening.rowwise().squaredNorm().array() == 0).any()) return {};
  const Screen screen{product(whitening, rows),
                      weights == Weights::huber ? Screen::Kind::huber : Screen::Kind::leverage};
  return transformed(inverse(whitening), weights == Weights::none
                                             ? crosspower(band, screen.rows)
                                             : screened_crosspower(band, screen));
}

}  // namespace

Estimate multi_station(const BandData& given, const Roles& roles, const RobustOptions& options,
                       const Workers& workers) {
  const auto [rows, outputs] = roles.outputs();
  std::vector<int> array{roles.bx, roles.by};
  std::vector<int> optional = outputs;
  for (const auto& pair : roles.references)
    optional.insert(optional.end(), pair.begin(), pair.end());
  optional.insert(optional.end(), roles.others.begin(), roles.others.end());
  // A channel joins the array unless its gaps would cost much of the record.
  BandData band = given.sloped(roles.electric(), 0.5);
  for (const int channel : optional) {
    BandData with = band.narrowed({{{channel}}});
    if (5 * with.windows() < 4 * given.windows() || !with.enough()) continue;
    array.push_back(channel);
    band = std::move(with);
  }

  const auto size = static_cast<double>(array.size());
  const double count = band.independent_count();
  const Mix all = pick(array, band.channels);
  const auto power =
      size > 2 && count > 2 * size ? array_crosspower(band, all, options.weights) : std::nullopt;
  if (!power) return remote_reference(given, roles, options, workers);

  // What the other channels cannot predict bounds a channel's noise from above.
  const Eigen::ArrayXd unpredicted = inverse(*power).diagonal().real().cwiseInverse();
  const Eigen::VectorXd eigenvalues =
      scaled_eigenpairs(*power, unpredicted * count / (count - size + 1)).values;
  const auto sources =
      (eigenvalues.array() > 1.3 * std::pow(1 + std::sqrt(size / count), 2)).count();
  const Eigen::ArrayXd noise = two_source_noise(*power, unpredicted);
  const auto [values, vectors] = scaled_eigenpairs(*power, noise);
  const double misfit = count * (values.tail(values.size() - 2).array() - 1).square().sum();
  const double freedom = std::max(1.0, (size - 2) * (size - 2) - size);
  // Two sources leave the noise of fewer than five channels undetermined.
  const bool two_suffice =
      size >= 5 && sources <= 2 && misfit < 1.5 * freedom + 6 * std::sqrt(2 * freedom);

  Estimate estimate;
  if (two_suffice || roles.references.empty()) {
    const Mix leading =
        product(vectors.leftCols(2).adjoint() * noise.rsqrt().matrix().asDiagonal(), all);
    const Regression regression{
        pick(outputs, band.channels), pick({roles.bx, roles.by}, band.channels), leading, {}};
    estimate = make_estimate(band, regress(band, regression, options, workers), rows);
  } else {
    estimate = remote_reference(given, roles, options, workers);
  }
  estimate.sources = static_cast<int>(sources);
  estimate.eigenvalues = eigenvalues;
  return estimate;
}

}  // namespace mtsift
