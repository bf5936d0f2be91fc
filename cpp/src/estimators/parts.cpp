#include "estimators/parts.hpp"

#include <algorithm>
#include <array>
#include <numeric>
#include <vector>

#include "mtsift/error.hpp"
#include "support/linalg.hpp"
#include "support/order.hpp"

namespace mtsift {
namespace {

using Eigen::ArrayXd;
using Eigen::Matrix2cd;
using Eigen::RowVector2cd;
using GroupPowers = Eigen::Map<const Eigen::Matrix<std::complex<double>, -1, -1, Eigen::RowMajor>>;

constexpr int kWeightingRounds = 3;
// No group counts for more than so many times the median strength of the reference.
constexpr double kStrongestGroup = 4;

// Between the two nearest values, as NumPy has it.
double quantile_of(ArrayXd values, double share) {
  const double place = share * static_cast<double>(values.size() - 1);
  const auto rank = static_cast<std::size_t>(place);
  const std::span all(values.data(), values.size());
  const double below = nth_smallest(all, rank);
  const double above = nth_smallest(all, std::min(rank + 1, all.size() - 1));
  return below + (place - static_cast<double>(rank)) * (above - below);
}

Matrix2cd inverse_of_two(const Matrix2cd& m) {
  return Matrix2cd{{m(1, 1), -m(0, 1)}, {-m(1, 0), m(0, 0)}} /
         (m(0, 0) * m(1, 1) - m(0, 1) * m(1, 0));
}

// The groups' crosspowers with the reference R, which is B as all the references predict it.
struct Groups {
  std::vector<GroupPowers> powers;
  int outputs;
  ArrayXd bounded;                          // weights under which no channel exceeds its median
  std::vector<RowVector2cd> output{};       // <E R*>, by group and then output
  std::vector<Matrix2cd> field{};           // <B R*>
  ArrayXd strength{}, along{}, diagonal{};  // the power of R, and its linear polarisations

  Eigen::Index size() const { return std::ssize(powers); }
};

Groups groups_of(std::span<const std::complex<double>> powers, int channels, int outputs) {
  const auto count = static_cast<Eigen::Index>(powers.size()) / (channels * channels);
  Groups groups{{}, outputs, ArrayXd::Ones(count)};
  for (Eigen::Index g = 0; g < count; ++g)
    groups.powers.emplace_back(powers.data() + g * channels * channels, channels, channels);
  for (int channel = 0; channel < channels; ++channel) {
    ArrayXd own(count);
    for (Eigen::Index g = 0; g < count; ++g) own[g] = groups.powers[g](channel, channel).real();
    groups.bounded = groups.bounded.min(quantile_of(own, 0.5) / own.max(kTiny));
  }
  Eigen::MatrixXcd mean = Eigen::MatrixXcd::Zero(channels, channels);
  for (Eigen::Index g = 0; g < count; ++g) mean += groups.bounded[g] * groups.powers[g];

  const int first = channels > outputs + 2 ? outputs + 2 : outputs, guides = channels - first;
  const Eigen::MatrixXcd whitening = components(mean.block(first, first, guides, guides), 1e-10);
  const Eigen::MatrixXcd predictor =
      product(mean.block(outputs, first, 2, guides), product(whitening.adjoint(), whitening));
  std::vector<Matrix2cd> references;
  Matrix2cd usual = Matrix2cd::Zero();
  for (Eigen::Index g = 0; g < count; ++g) {
    const auto across = [&](int row) {
      RowVector2cd sum = RowVector2cd::Zero();
      for (int k = 0; k < guides; ++k)
        sum += groups.powers[g](row, first + k) * predictor.col(k).head<2>().adjoint();
      return sum;
    };
    for (int row = 0; row < outputs; ++row) groups.output.push_back(across(row));
    groups.field.emplace_back() << across(outputs), across(outputs + 1);
    Matrix2cd& reference = references.emplace_back(Matrix2cd::Zero());
    for (int k = 0; k < guides; ++k) reference += predictor.col(k).head<2>() * across(first + k);
    usual += groups.bounded[g] * reference;
  }
  usual = inverse_of_two(usual / groups.bounded.sum());
  groups.strength = groups.along = groups.diagonal = ArrayXd(count);
  for (Eigen::Index g = 0; const Matrix2cd& reference : references) {
    const double total = reference.trace().real();
    groups.strength[g] = (usual * reference).trace().real();
    groups.along[g] = (reference(0, 0) - reference(1, 1)).real() / total;
    groups.diagonal[g++] = 2 * reference(0, 1).real() / total;
  }
  return groups;
}

Matrix2cd inverse_field(const Groups& groups, const ArrayXd& weights) {
  Matrix2cd sum = Matrix2cd::Zero();
  for (Eigen::Index g = 0; g < groups.size(); ++g) sum += weights[g] * groups.field[g];
  return inverse_of_two(sum);
}

// One output's fit to all the groups, each weighted by the power of its residual.
struct WholeFit {
  RowVector2cd response;
  ArrayXd weights, noise;
};

WholeFit whole_fit(const Groups& groups, int output) {
  const ArrayXd leverage =
      (groups.strength / (kStrongestGroup * quantile_of(groups.strength, 0.5))).max(1.0);
  WholeFit fit{{}, groups.bounded, ArrayXd(groups.size())};
  const int b = groups.outputs;
  for (int round = 0; round < kWeightingRounds; ++round) {
    RowVector2cd sum = RowVector2cd::Zero();
    for (Eigen::Index g = 0; g < groups.size(); ++g)
      sum += fit.weights[g] * groups.output[g * groups.outputs + output];
    const RowVector2cd z = fit.response = sum * inverse_field(groups, fit.weights);
    for (Eigen::Index g = 0; const GroupPowers& power : groups.powers) {
      const RowVector2cd left = z * power.block<2, 2>(b, b) - 2.0 * power.block<1, 2>(output, b);
      fit.noise[g++] = (power(output, output) + z.dot(left)).real();
    }
    fit.weights = 1 / (fit.noise + 2 * quantile_of(fit.noise, 0.25)) / leverage;
  }
  return fit;
}

// 1 for the groups with the lowest keys, up to half of the information, and else 0.
ArrayXd lower_half(ArrayXd keys, const ArrayXd& information) {
  keys = keys.isNaN().select(HUGE_VAL, keys);
  std::vector<Eigen::Index> order(keys.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](Eigen::Index g) { return keys[g]; });
  ArrayXd is_lower(keys.size());
  double left = information.sum() / 2;
  for (const Eigen::Index g : order) is_lower[g] = (left -= information[g]) >= 0;
  return is_lower;
}

// The squared difference between the estimates under two sets of weights, and its variance.
std::pair<double, double> difference_of(const Groups& groups,
                                        const std::vector<RowVector2cd>& moments,
                                        const std::array<ArrayXd, 2>& halves) {
  // What each group adds to its half's departure from the whole.
  std::vector<RowVector2cd> pulls(groups.size(), RowVector2cd::Zero());
  RowVector2cd difference = RowVector2cd::Zero();
  for (double sign = 1; const ArrayXd& weights : halves) {
    const Matrix2cd solve = sign * inverse_field(groups, weights);
    RowVector2cd departure = RowVector2cd::Zero();
    for (Eigen::Index g = 0; g < groups.size(); ++g) departure += weights[g] * moments[g];
    const double total = (weights * groups.strength).sum();
    for (Eigen::Index g = 0; g < groups.size(); ++g) {
      if (weights[g] != 0)
        pulls[g] += weights[g] * (moments[g] - groups.strength[g] / total * departure) * solve;
    }
    difference += departure * solve;
    sign = -sign;
  }
  double variance = 0, neighbours = 0;  // since neighbouring windows overlap
  for (std::size_t g = 0; g < pulls.size(); ++g) {
    variance += pulls[g].squaredNorm();
    if (g > 0) neighbours += pulls[g - 1].dot(pulls[g]).real();
  }
  return {difference.squaredNorm(), variance + 2 * std::max(neighbours, 0.0)};
}

}  // namespace

Halves halves_of(std::span<const std::complex<double>> powers, int channels, int outputs) {
  require(outputs > 0 && channels >= outputs + 2 && std::ssize(powers) >= channels * channels,
          "halves need groups with an output, bx and by");
  const Groups groups = groups_of(powers, channels, outputs);
  const auto count = static_cast<double>(groups.size());
  const ArrayXd places = ArrayXd::LinSpaced(groups.size(), 0, count - 1);
  Halves halves{Eigen::MatrixXd(kWaysToHalve, outputs), Eigen::MatrixXd(kWaysToHalve, outputs),
                Eigen::MatrixXcd(outputs, 2)};
  for (int output = 0; output < outputs; ++output) {
    const WholeFit fit = whole_fit(groups, output);
    halves.response.row(output) = fit.response;
    std::vector<RowVector2cd> moments;
    for (Eigen::Index g = 0; g < groups.size(); ++g)
      moments.emplace_back(groups.output[g * outputs + output] - fit.response * groups.field[g]);
    const std::array keys{&places,       &places,          &groups.strength,
                          &groups.along, &groups.diagonal, &fit.noise};
    for (int way = 0; way < kWaysToHalve; ++way) {
      ArrayXd first = lower_half(*keys[way], fit.weights * groups.strength), second = 1 - first;
      // The weights may all lie to one side of a change, so the second way takes the two ends.
      if (way == 1) {
        first = (places < count / 4).cast<double>();
        second = (places >= 3 * count / 4).cast<double>();
      }
      std::tie(halves.squared_differences(way, output), halves.variances(way, output)) =
          difference_of(groups, moments, {first * fit.weights, second * fit.weights});
    }
  }
  return halves;
}

}  // namespace mtsift
