#include <algorithm>
#include <cmath>

#include "bands/tiles.hpp"
#include "estimators/half_space.hpp"
#include "mtsift/estimate.hpp"
#include "support/linalg.hpp"

namespace mtsift {
namespace {

// A channel joins the array if this share of the windows is left with it. Empirical.
constexpr double kLeastWindowShare = 0.8;
// The array's crosspower needs over this many independent coefficients a channel. Empirical.
constexpr double kLeastCountPerChannel = 2;
// A channel's noise is at least this share of what the others cannot predict of it. Empirical.
constexpr double kLeastNoiseShare = 0.02;
// The search for the noise: the largest factor of a step, the most steps, and the relative change
// at which it stops. All are empirical.
constexpr double kLargestNoiseStep = 10;
constexpr int kNoiseIterations = 60;
constexpr double kNoiseTolerance = 1e-4;
// A source exceeds the Marchenko-Pastur edge of noise eigenvalues by this margin. Empirical.
constexpr double kSourceMargin = 1.3;
// The largest |d ln(a response) / d ln f|, squared, as under the sea near a coast. Empirical.
constexpr double kSquaredSlope = 2;
// Two sources leave the misfit of n channels (n - 2)^2 - n degrees of freedom: none below five.
constexpr double kLeastChannelsForTwoSources = 5;
// The misfit may reach this multiple of a chi-square's mean, plus this many of its standard
// deviations. Both are empirical.
constexpr double kMisfitMeans = 1.5;
constexpr double kMisfitDeviations = 6;

// The variance of ln f within the band.
double spread_in_frequency(const BandData& band) {
  const BandData::Piece& piece = band.pieces[0];
  const Eigen::Map<const Eigen::ArrayXd> weights(piece.weights.data(), piece.bins());
  const Eigen::Map<const Eigen::ArrayXd> offsets(piece.offsets.data(), piece.bins());
  return (weights * offsets.square()).sum() / weights.sum();
}

// Of the crosspower with each channel in units of its noise.
Eigenpairs scaled_eigenpairs(const Eigen::MatrixXcd& crosspower, const Eigen::ArrayXd& noise) {
  const Eigen::VectorXd scales = noise.rsqrt();
  return eigenpairs(scales.asDiagonal() * crosspower * scales.asDiagonal());
}

// The noise powers that, with two common sources, explain the crosspower best. This is the fixed
// point at which Egbert's correction for noise in the predicting channels aims.
Eigen::ArrayXd two_source_noise(const Eigen::MatrixXcd& crosspower, Eigen::ArrayXd noise) {
  const Eigen::ArrayXd least = kLeastNoiseShare * noise;
  const Eigen::ArrayXd most = noise;
  for (int iteration = 0; iteration < kNoiseIterations; ++iteration) {
    const auto [values, vectors] = scaled_eigenpairs(crosspower, noise);
    const Eigen::Index rest = values.size() - 2;
    // What each channel holds of the other components, against what it would if they were noise.
    const Eigen::MatrixXd shares = vectors.rightCols(rest).cwiseAbs2();
    const Eigen::ArrayXd ratios =
        shares.lazyProduct(values.tail(rest)).array() / shares.rowwise().sum().array();
    const Eigen::ArrayXd steps = ratios.max(1 / kLargestNoiseStep).min(kLargestNoiseStep);
    const Eigen::ArrayXd next = (noise * steps).max(least).min(most);
    const double change = (next / noise - 1).abs().maxCoeff();
    noise = next;
    if (change < kNoiseTolerance) break;
  }
  return noise;
}

// The crosspower of the whole band, or nothing if some channels are copies of others.
std::optional<Eigen::MatrixXcd> array_crosspower(const BandData& band, const Mix& rows,
                                                 Weights weights, const Workers& workers) {
  const Eigen::MatrixXcd whitening = whiten(Sample(band), rows).matrix;
  if ((whitening.rowwise().squaredNorm().array() == 0).any()) return {};
  const Screen screen{product(whitening, rows),
                      weights == Weights::huber ? Screen::Kind::huber : Screen::Kind::leverage};
  return transformed(inverse(whitening), weights == Weights::none
                                             ? crosspower(band, screen.rows, {}, workers)
                                             : screened_crosspower(band, screen, workers));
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
  BandData band = given.sloped(roles.electric(), kHalfSpaceExponent);
  for (const int channel : optional) {
    BandData with = band.narrowed({{{channel}}});
    const double share = static_cast<double>(with.windows()) / static_cast<double>(given.windows());
    if (share < kLeastWindowShare || !with.enough()) continue;
    array.push_back(channel);
    band = std::move(with);
  }

  const auto size = static_cast<double>(array.size());
  const double count = band.independent_count();
  const Mix all = pick(array, band.channels);
  const auto power = size > 2 && count > kLeastCountPerChannel * size
                         ? array_crosspower(band, all, options.weights, workers)
                         : std::nullopt;
  if (!power) return remote_reference(given, roles, options, workers);

  // What the other channels cannot predict bounds a channel's noise from above.
  const Eigen::ArrayXd unpredicted = inverse(*power).diagonal().real().cwiseInverse();
  const Eigen::VectorXd eigenvalues =
      scaled_eigenpairs(*power, unpredicted * count / (count - size + 1)).values;
  const double noise_edge = std::pow(1 + std::sqrt(size / count), 2);
  // Responses change across the band, which would pass for further sources where the noise is low.
  Eigen::ArrayXd least = Eigen::ArrayXd::Constant(eigenvalues.size(), kSourceMargin * noise_edge);
  least.tail(least.size() - 2) += kSquaredSlope * spread_in_frequency(band) * eigenvalues[0];
  const auto sources = (eigenvalues.array() > least).count();
  const Eigen::ArrayXd noise = two_source_noise(*power, unpredicted);
  const auto [values, vectors] = scaled_eigenpairs(*power, noise);
  const double misfit = count * (values.tail(values.size() - 2).array() - 1).square().sum();
  const double freedom = std::max(1.0, (size - 2) * (size - 2) - size);
  const double largest_misfit = kMisfitMeans * freedom + kMisfitDeviations * std::sqrt(2 * freedom);
  const bool two_suffice =
      size >= kLeastChannelsForTwoSources && sources <= 2 && misfit < largest_misfit;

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
