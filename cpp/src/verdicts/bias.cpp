#include "verdicts/bias.hpp"

#include <algorithm>
#include <cmath>

#include "bands/sampled_powers.hpp"
#include "estimators/parts.hpp"
#include "support/linalg.hpp"
#include "verdicts/judge.hpp"
#include "verdicts/thresholds.hpp"

namespace mtsift {
namespace {

using Eigen::ArrayXd;
using Eigen::Index;
using ByWay = Eigen::Array<double, kWaysToHalve, 3>;  // and by output

constexpr std::size_t kGroupsOfWindows = 256;
// The first so many ways halve the record in time.
constexpr int kWaysInTime = 2;
constexpr int kWaysInKind = kWaysToHalve - kWaysInTime;
// Chance seldom takes the excess of the ratios over 1, summed over all bands, past this many times
// the root of their number.
constexpr double kBeyondChanceInAll = 1.5;

// The squared differences less their variances, as shares of the response, and their ratios.
struct HalvesApart {
  ByWay excess = ByWay::Zero(), ratios = ByWay::Ones();
};

HalvesApart halves_apart(const BandData& band, const Mix& rows, const std::vector<int>& places) {
  const Halves halves = halves_of(sampled_powers(band, rows, kGroupsOfWindows).powers,
                                  static_cast<int>(rows.rows()), static_cast<int>(places.size()));
  HalvesApart apart;
  for (Index output = 0; output < std::ssize(places); ++output) {
    const double size = places[output] == 2 ? 1 : halves.response.row(output).squaredNorm();
    for (int way = 0; way < kWaysToHalve; ++way) {
      const double squared = halves.squared_differences(way, output) / size;
      const double chance = halves.variances(way, output) / size;
      if (std::isnan(squared / chance)) continue;
      apart.excess(way, places[output]) = squared - chance;
      apart.ratios(way, places[output]) = std::min(squared / chance, 2 * limit::kBeyondChance);
    }
  }
  return apart;
}

}  // namespace

Disagreement disagreement_of(const std::vector<BandData>& given, const Roles& roles,
                             const Workers& workers) {
  const std::vector<int> places = roles.outputs().first;
  std::vector<int> channels = roles.outputs().second;
  channels.insert(channels.end(), {roles.bx, roles.by});
  for (const auto& pair : roles.references)
    channels.insert(channels.end(), pair.begin(), pair.end());
  std::vector<BandData> bands;
  for (const BandData& band : given) {
    BandData whole = band.narrowed({{channels}});
    if (whole.windows() >= limit::kLeastGroups) bands.push_back(std::move(whole));
  }
  const auto found = map_bands(bands, workers, [&](const BandData& band) {
    return halves_apart(band, pick(channels, band.channels), places);
  });

  const Index count = std::ssize(bands);
  Disagreement result{ArrayXd(count), Eigen::ArrayX3d(count, 3), Eigen::ArrayX3d(count, 3),
                      !roles.references.empty()};
  double surplus = 0;
  for (Index i = 0; i < count; ++i) {
    result.periods[i] = 1 / bands[i].frequency;
    surplus += found[i].ratios.bottomLeftCorner<kWaysInKind, 2>().mean() - 1;
  }
  // Steady noise may show only in the sum over all bands and kinds of split.
  const bool is_steady = result.is_referenced && surplus > kBeyondChanceInAll * std::sqrt(count);
  for (Index i = 0; i < count; ++i) {
    // A bias reaches the neighbouring bands, and chance does not, so no band decides by itself.
    const Flags near =
        within_reach(result.periods, {result.periods[i]}, limit::kBandReach * limit::kBandReach);
    ByWay pooled = ByWay::Zero();
    for (Index k = 0; k < count; ++k) pooled += near[k] * found[k].ratios;
    pooled /= static_cast<double>(std::max<Index>(3, near.count()));
    const ByWay excess =
        (pooled > limit::kBeyondChance).select(found[i].excess.max(0.0).sqrt(), ByWay::Zero());
    result.in_time.row(i) = excess.topRows<kWaysInTime>().colwise().maxCoeff();
    result.in_kind.row(i) = excess.bottomRows<kWaysInKind>().colwise().maxCoeff();
    if (!is_steady) continue;
    const auto mean = found[i].excess.bottomRows<kWaysInKind>().colwise().mean().eval();
    result.in_kind.row(i) = result.in_kind.row(i).max(mean.max(0.0).sqrt());
  }
  return result;
}

std::pair<Eigen::ArrayX3d, Eigen::Array<bool, Eigen::Dynamic, 3>> Disagreement::at(
    const ArrayXd& wanted) const {
  // Noise that the remote shares is in both halves, in B and so in all outputs, and at other
  // periods too. With no remote the errors hold such bias already.
  std::vector<double> noisy;
  if (is_referenced)
    noisy = periods_where(periods, (in_kind.leftCols<2>() > limit::kLargestBias).rowwise().any());
  Eigen::ArrayX3d biases = Eigen::ArrayX3d::Zero(wanted.size(), 3);
  for (Index i = 0; i < wanted.size() && periods.size() > 0; ++i) {
    Index nearest = 0;
    (periods / wanted[i]).log().abs().minCoeff(&nearest);
    biases.row(i) = (in_time.row(nearest) / 2).max(in_kind.row(nearest) / (is_referenced ? 1 : 2));
  }
  return {biases,
          biases > limit::kLargestBias || near_shared_source(wanted, noisy).replicate<1, 3>()};
}

Eigen::Array<double, 6, 1> disagreement_variances(Response response, const Eigen::Array3d& shares) {
  response.row(2).setConstant(std::sqrt(0.5));
  return bias_variances(response, shares);
}

// Noise of the remote's own, and the sea, only weaken B. A wrong gain has no direction.
bool sees_local_source(const Eigen::MatrixXcd& power, double count) {
  const auto pseudo_inverse = [](const Eigen::MatrixXcd& own) {
    const Eigen::MatrixXcd whitening = components(own, 1e-15);
    return product(whitening.adjoint(), whitening);
  };
  const Eigen::MatrixXcd local = power.topLeftCorner(2, 2);
  const Eigen::MatrixXcd solve = pseudo_inverse(power.bottomRightCorner(2, 2));
  const Eigen::MatrixXcd tensor = product(power.topRightCorner(2, 2), solve);
  const Eigen::MatrixXcd residual = local - product(tensor, power.bottomLeftCorner(2, 2));
  if (!(product(pseudo_inverse(local), residual).trace().real() > limit::kTellingShare))
    return false;
  // The tensor's singular values, and the error of the larger.
  const auto [squares, outgoing] = eigenpairs(product(tensor, tensor.adjoint()));
  const Eigen::MatrixXcd incoming = eigenpairs(product(tensor.adjoint(), tensor)).vectors;
  const double variance = std::abs(transformed(outgoing.col(0).adjoint(), residual)(0) *
                                   transformed(incoming.col(0).adjoint(), solve)(0)) /
                          std::min(count, limit::kMostCounted);
  const double smaller = std::sqrt(std::max(squares[1], 0.0));
  return std::sqrt(squares[0]) - 2 * std::sqrt(variance) >
         std::max(limit::kEqualGain, limit::kClearRatio * smaller);
}

Flags near_shared_source(const ArrayXd& periods, const std::vector<double>& seen_at) {
  if (seen_at.size() < 2) return Flags::Zero(periods.size());
  return within_reach(periods, seen_at, limit::kNoiseReach);
}

}  // namespace mtsift
