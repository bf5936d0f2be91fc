// Each output has its own weights, and under them its own tensor T, which is smoothed over period.
// N = B - T B_r holds no signal, so it is a control variate: its regression is subtracted from
// <E R*> and <B R*>. docs/methods.md has the equations, under "The adaptive estimator".
#include "mtsift/adaptive.hpp"

#include <algorithm>
#include <cmath>

#include "estimators/array_power.hpp"
#include "estimators/band_centre.hpp"
#include "estimators/separation_tensor.hpp"
#include "estimators/weighted_band.hpp"
#include "mtsift/error.hpp"
#include "support/linalg.hpp"

namespace mtsift {
namespace {

using Eigen::MatrixXcd;

// The first remote gives the tensor unless another tells this much more of the local fields.
constexpr double kBetterRemote = 1.05;
// The remotes are compared on every so many bands: two a decade by default.
constexpr std::size_t kBandsPerComparison = 4;
// Fewer independent blocks than this cannot show how the errors of Z and T go together. Empirical.
constexpr double kLeastBlocks = 6;
// Past this relative error of the remote's B, the error of T, a ratio, is far from linear.
constexpr double kWeakestRemote = 1.0 / 3;
// Weak references widen the errors by no more than this, though Fieller's circle has no bound.
constexpr double kMostWidening = 2;
// A noise this far below B in power is the rounding error of float32 sums, and tells nothing.
constexpr double kRoundingVariance = 1e-11;
// Short windows blur Z over period. They are tried only past this relative error, far above that
// blur, and where the weights are worth less than this share of the windows. Both are empirical.
constexpr double kLeastErrorForShortWindows = 0.01;
constexpr double kUnsteadyShare = 0.85;
// They are used if they cut the variance, and move Z by less than this many
// variances.
constexpr double kShortWindowsShift = 4;

// The magnetic references that best predict the local channels, over the time that they cover.
// A smooth curve needs all bands, so a remote that is barred in some is passed over.
std::optional<std::size_t> tensor_remote(const std::vector<BandData>& bands, const Roles& roles,
                                         std::size_t magnetic, const Workers& workers) {
  if (magnetic == 0) return {};
  if (magnetic == 1) return 0;
  std::vector<double> scores(magnetic);
  workers.run(magnetic, [&](std::size_t remote, int) {
    const auto is_barred = [&](const BandData& band) {
      return std::ranges::count(band.barred, roles.references[remote][0]) > 0;
    };
    if (std::ranges::any_of(bands, is_barred)) return;
    std::vector<int> array = roles.electric();
    const Eigen::Index outputs = std::ssize(array);
    array.insert(array.end(), {roles.bx, roles.by});
    array.insert(array.end(), roles.references[remote].begin(), roles.references[remote].end());
    for (std::size_t i = 0; i < bands.size(); i += kBandsPerComparison) {
      const BandData own = bands[i].narrowed({{roles.references[remote]}});
      if (!own.enough()) continue;
      const ArrayPower power(robust_crosspower(own, pick(array, own.channels)), outputs, 1);
      const MatrixXcd noise = power.reference_noise();
      const double explained =
          (power.between(power.references(), power.references()) - power.between(noise, noise))
              .trace()
              .real();
      scores[remote] += explained * own.windows() / bands[i].windows();
    }
  });
  scores[0] *= kBetterRemote;
  return std::ranges::max_element(scores) - scores.begin();
}

bool has_value(const WeightedOutput& found) {
  return found.summary.status <= Status::not_converged;
}

SeparationTensor own_tensor(const WeightedOutput& found) {
  if (!has_value(found) || !found.remote || found.blocks < kLeastBlocks) return {};
  if (found.remote->relative_error() > kWeakestRemote) return {};
  const MatrixXcd solve = inverse(found.remote->value);
  const MatrixXcd value = product(found.field.value, solve);
  const Projection errors{value, found.field.residual(value, *found.remote)};
  MatrixXcd influence = MatrixXcd::Zero(4, errors.influence.cols() + 4);
  influence.leftCols(errors.influence.cols()) = errors.right(solve).influence;
  return {true, true, value, value, influence};
}

// The crosspower among the channels of two influences, summed over blocks and references.
MatrixXcd among_channels(const MatrixXcd& first, const MatrixXcd& second) {
  const MatrixXcd all = product(first, second.adjoint());
  MatrixXcd sums(first.rows() / 2, second.rows() / 2);
  for (Eigen::Index i = 0; i < sums.rows(); ++i) {
    for (Eigen::Index k = 0; k < sums.cols(); ++k)
      sums(i, k) = all(2 * i, 2 * k) + all(2 * i + 1, 2 * k + 1);
  }
  return sums;
}

// One row of the response.
struct Row {
  MatrixXcd value;
  MatrixXcd by_block;                             // the influence of the band's own blocks
  MatrixXcd from_tensor = MatrixXcd::Zero(2, 4);  // and of the smooth tensor's four errors
  double field_error;
};

Row solve_row(const WeightedOutput& found, const SeparationTensor& tensor) {
  Projection output = found.output, field = found.field;
  MatrixXcd output_share = MatrixXcd::Zero(1, 2), field_share = MatrixXcd::Zero(2, 2);
  double allowance = 1;
  if (tensor.found) {
    const Projection noise{field.value - product(tensor.value, found.remote->value),
                           field.residual(tensor.value, *found.remote)};
    const double rounding = kRoundingVariance * field.value.squaredNorm();
    const MatrixXcd solve = inverse(among_channels(noise.influence, noise.influence) +
                                    rounding * MatrixXcd::Identity(2, 2));
    const auto take_out = [&](Projection& from) {
      const MatrixXcd share = product(among_channels(from.influence, noise.influence), solve);
      from = {from.value - product(share, noise.value), from.residual(share, noise)};
      return share;
    };
    output_share = take_out(output);
    field_share = take_out(field);
    // Two coefficients are fitted to two scores a block, and their errors come back in the result.
    allowance = std::sqrt(found.blocks / (found.blocks - 2));
  }
  const MatrixXcd solve = inverse(field.value);
  Row row{product(output.value, solve), {}, MatrixXcd::Zero(2, 4), field.relative_error()};
  row.by_block = allowance * product(solve.transpose(), output.residual(row.value, field));
  if (!tensor.found) return row;

  // The symmetric root keeps the outputs' tensors, which are much alike, in step.
  const Projection errors =
      Projection{tensor.value,
                 hermitian_root(product(tensor.influence, tensor.influence.adjoint()))}
          .right(found.remote->value);
  row.from_tensor =
      errors.left(output_share - product(row.value, field_share)).right(solve).influence;
  row.field_error =
      std::hypot(row.field_error,
                 Projection{field.value, errors.left(field_share).influence}.relative_error());
  return row;
}

// Z is a ratio. Where its denominator is uncertain, Z is drawn towards the single-site value, at
// which the residuals are least. Fieller's 95 % circle is then wider than the linear one by this.
double weak_reference_factor(double field_error) {
  return 1 / std::sqrt(std::max(1 + std::log(0.05) * field_error * field_error,
                                1 / (kMostWidening * kMostWidening)));
}

// The leading outputs by plain remote reference, and their summed variance; infinite if one has
// no value. A variance from few blocks can be small by chance, and is raised for that.
std::pair<MatrixXcd, double> plain_estimate(const WeightedBand& band, const Roles& roles) {
  MatrixXcd values = MatrixXcd::Zero(std::max<Eigen::Index>(1, std::ssize(roles.electric())), 2);
  double variance = 0;
  for (Eigen::Index i = 0; i < values.rows(); ++i) {
    if (!has_value(band.outputs[i])) return {values, HUGE_VAL};
    const Row row = solve_row(band.outputs[i], {});
    values.row(i) = row.value;
    variance += row.by_block.squaredNorm() * (1 + 2 / band.outputs[i].blocks);
  }
  return {values, variance};
}

bool worth_trying(const BandData& shorter, const BandData& band, const WeightedBand& weighted,
                  const Roles& roles) {
  const auto [values, variance] = plain_estimate(weighted, roles);
  return shorter.windows() > band.windows() && weighted.effective_share < kUnsteadyShare &&
         std::sqrt(variance) > kLeastErrorForShortWindows * values.norm();
}

bool is_better(const WeightedBand& trial, const WeightedBand& band, const Roles& roles) {
  const auto [values, variance] = plain_estimate(band, roles);
  const auto [trial_values, trial_variance] = plain_estimate(trial, roles);
  return trial_variance < variance &&
         (trial_values - values).squaredNorm() < kShortWindowsShift * variance;
}

// The squared difference between the halves of the blocks that have data, and its variance.
std::pair<double, double> compare_halves(const Row& row, const Eigen::ArrayXd& shares) {
  std::vector<Eigen::Index> blocks;
  for (Eigen::Index i = 0; i < shares.size(); ++i) {
    if (shares[i] > 0) blocks.push_back(i);
  }
  Eigen::Vector2cd difference = Eigen::Vector2cd::Zero();
  double variance = 0;
  const auto middle = blocks.begin() + std::ssize(blocks) / 2;
  for (const auto half : {std::span(blocks.begin(), middle), std::span(middle, blocks.end())}) {
    double share = 0, squares = 0, scatter = 0;
    Eigen::Vector2cd sum = Eigen::Vector2cd::Zero();
    for (const Eigen::Index i : half) {
      share += shares[i];
      squares += shares[i] * shares[i];
      sum += row.by_block.col(i);
    }
    const double count = share * share / std::max(squares, kTiny);
    if (count < kLeastBlocks) return {0, 0};
    for (const Eigen::Index i : half)
      scatter += (row.by_block.col(i) - shares[i] / share * sum).squaredNorm();
    variance += scatter / (share * share) * count / (count - 1);
    difference = sum / share - difference;
  }
  return {difference.squaredNorm(), variance};
}

AdaptiveBand solve_band(const BandData& band, const WeightedBand& weighted,
                        const std::vector<const SeparationTensor*>& tensors, const Roles& roles) {
  const Eigen::Index outputs = std::ssize(weighted.outputs);
  const Eigen::Index electric = std::ssize(roles.electric());
  Eigen::Index blocks = 0;
  for (const WeightedOutput& found : weighted.outputs)
    blocks = std::max(blocks, found.shares.size());
  Fit fit{MatrixXcd::Zero(outputs, 2), MatrixXcd::Zero(2 * outputs, blocks + 4), {}};
  AdaptiveBand result;
  double size = 0, halves = 0, halves_variance = 0;
  for (Eigen::Index i = 0; i < outputs; ++i) {
    const WeightedOutput& found = weighted.outputs[i];
    fit.outputs.push_back(found.summary);
    if (!has_value(found)) continue;
    const Row row = solve_row(found, *tensors[i]);
    if (!row.value.allFinite() || !row.by_block.allFinite()) {
      fit.outputs[i].status = Status::collinear;
      continue;
    }
    fit.coefficients.row(i) = row.value;
    fit.influence.middleRows(2 * i, 2) << row.by_block, row.from_tensor;
    fit.influence.middleRows(2 * i, 2) *= weak_reference_factor(row.field_error);
    if (i >= electric && electric > 0) continue;
    const auto [squared, variance] = compare_halves(row, found.shares);
    halves += squared;
    halves_variance += variance;
    size += row.value.squaredNorm();
    result.field_error = std::max(result.field_error, row.field_error);
  }
  result.estimate = make_estimate(band, fit, roles.outputs().first);
  result.estimate.reference_coherence = weighted.reference_coherence;
  result.halves_difference = unexplained_size(halves, halves_variance);
  if (electric > 0 && size > 0) result.halves_difference /= std::sqrt(size);
  result.references_difference = weighted.references_difference;
  result.correlated_share = weighted.correlated_share;
  return result;
}

// dT / d ln f times the inverse of T, from the first output that has T in this band and beside it.
MatrixXcd tensor_slope(const std::vector<BandData>& bands,
                       const std::vector<std::vector<SeparationTensor>>& by_output, std::size_t i) {
  for (const auto& tensors : by_output) {
    const std::size_t before = i > 0 && tensors[i - 1].found ? i - 1 : i;
    const std::size_t after = i + 1 < bands.size() && tensors[i + 1].found ? i + 1 : i;
    if (!tensors[i].found) continue;
    const MatrixXcd slope =
        product(tensors[after].value - tensors[before].value, inverse(tensors[i].value)) /
        std::log(bands[after].frequency / bands[before].frequency);
    if (slope.allFinite()) return slope;
  }
  return MatrixXcd::Zero(2, 2);
}

}  // namespace

std::vector<AdaptiveBand> adaptive(const std::vector<BandData>& given, const Roles& roles,
                                   const AdaptiveOptions& options, const RobustOptions& robust,
                                   const Workers& workers) {
  const std::size_t outputs = roles.outputs().first.size();
  require(outputs > 0, "an estimate needs ex, ey or bz");
  for (const auto& pair : roles.references)
    require(pair.size() == 2, "a reference is a pair of channels");
  const std::size_t magnetic =
      options.smooth ? std::min(options.magnetic_references, roles.references.size()) : 0;
  const auto remote = tensor_remote(given, roles, magnetic, workers);
  std::vector<BandData> bands = given;
  std::vector<WeightedBand> weighted(bands.size());
  for_each_band(given, workers, [&](std::size_t i) {
    weighted[i] = fit_noise_weighted(given[i], roles, remote, robust, workers);
    const auto other =
        std::ranges::find(options.short_windows, given[i].frequency, &BandData::frequency);
    if (other == options.short_windows.end() || !worth_trying(*other, given[i], weighted[i], roles))
      return;
    WeightedBand trial = fit_noise_weighted(*other, roles, remote, robust, workers);
    if (!is_better(trial, weighted[i], roles)) return;
    bands[i] = *other;
    weighted[i] = std::move(trial);
  });

  std::vector<std::vector<SeparationTensor>> tensors(outputs);
  workers.run(outputs, [&](std::size_t output, int) {
    for (const WeightedBand& band : weighted)
      tensors[output].push_back(own_tensor(band.outputs[output]));
    if (!smooth_tensors(bands, tensors[output], workers)) tensors[output].assign(bands.size(), {});
  });

  std::vector<AdaptiveBand> results(bands.size());
  for_each_band(bands, workers, [&](std::size_t i) {
    std::vector<const SeparationTensor*> own;
    for (const auto& of_output : tensors) own.push_back(&of_output[i]);
    results[i] = solve_band(bands[i], weighted[i], own, roles);
  });
  std::vector<Estimate> uncentred;
  for (const AdaptiveBand& result : results) uncentred.push_back(result.estimate);
  for (std::size_t i = 0; i < results.size(); ++i) {
    results[i].estimate =
        centred(uncentred, i, bands[i], weighted[i].offset, tensor_slope(bands, tensors, i));
  }
  return results;
}

}  // namespace mtsift
