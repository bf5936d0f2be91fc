#include "verdicts/sounding.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "mtsift/error.hpp"
#include "mtsift/rotation.hpp"
#include "support/linalg.hpp"
#include "verdicts/thresholds.hpp"

namespace mtsift {
namespace {

using Eigen::ArrayXd;
using Eigen::Index;
using Eigen::Matrix2cd;

// Bands within this many decades are neighbours: three to either side by default.
constexpr double kNeighbourhood = 0.4;
// Over a layered earth the phase lies within 0 and 90 degrees, and ln |Z| falls by 0 to 1 for each
// 1 in ln T (Weidelt 1972). These margins leave room for an earth in three dimensions.
constexpr double kPhaseMargin = 15 * kDegree;
constexpr double kSlopeMargin = 0.35;
// A near field has a phase of 0 or 180 degrees and a slope of 0, and a half-space 45 and -0.5.
constexpr double kNearFieldPhase = 10 * kDegree;
constexpr double kNearFieldSlope = 0.2;
// Past this period, in seconds, the phase off a coast no longer lies opposite its quadrant.
constexpr double kBeyondCoast = 950;

// NaN if none is finite.
double known_median(std::vector<double> values) {
  std::erase_if(values, [](double value) { return !std::isfinite(value); });
  if (values.empty()) return NAN;
  std::ranges::sort(values);
  return (values[(values.size() - 1) / 2] + values[values.size() / 2]) / 2;
}

struct Neighbour {
  Index band;
  double step;  // ln(its period / that of the band in question)
};

// Of these bands, the nearest `count` to either side within the neighbourhood.
std::vector<Neighbour> neighbours(const ArrayXd& periods, const Flags& among, Index band,
                                  int count) {
  std::vector<Neighbour> found;
  for (const int side : {-1, 1}) {
    int left = count;
    for (Index other = band + side; other >= 0 && other < periods.size(); other += side) {
      const double step = std::log(periods[other] / periods[band]);
      if (left == 0 || !(std::abs(step) < std::log(10.0) * kNeighbourhood)) break;
      if (!among[other] || step == 0) continue;
      found.push_back({other, step});
      --left;
    }
  }
  return found;
}

// The larger first: Eggers's (1982) eigenvalues, which are TE and TM on any axes.
std::array<std::complex<double>, 2> modes_of(const Matrix2cd& z) {
  const auto mean = (z(0, 1) - z(1, 0)) / 2.0;
  auto half = std::sqrt(mean * mean - z(0, 0) * z(1, 1) + z(0, 1) * z(1, 0));
  if ((half * std::conj(mean)).real() < 0) half = -half;
  return {mean + half, mean - half};
}

// Whether each mode has a layered earth's phase, within a margin in radians.
Eigen::Array<bool, 2, 1> in_quadrant(const Matrix2cd& z, double margin) {
  const auto modes = modes_of(z);
  const auto is_inside = [&](std::complex<double> mode) {
    return std::abs(mode) > 1e-9 * std::abs(modes[0]) &&
           std::abs(std::arg(mode * std::complex(1.0, -1.0))) < 45 * kDegree + margin;
  };
  return {is_inside(modes[0]), is_inside(modes[1])};
}

}  // namespace

Sounding::Sounding(ArrayXd periods, Impedances z, const std::vector<Eigen::Matrix2d>& variances,
                   Flags tested)
    : periods_(std::move(periods)),
      z_(std::move(z)),
      tested_(std::move(tested)),
      sizes_(periods_.size()),
      errors_(periods_.size()) {
  require(std::ssize(z_) == periods_.size() && variances.size() == z_.size() &&
              tested_.size() == periods_.size(),
          "a sounding needs Z, its variances and a flag at each period");
  for (Index i = 0; i < periods_.size(); ++i) {
    double variance = 0;
    for (int k = 0; k < 4; ++k) {
      if (std::isfinite(std::norm(z_[i](k)))) {
        variance += variances[i](k);
      } else {
        z_[i](k) = 0;
      }
    }
    sizes_[i] = std::max(z_[i].norm(), kTiny);
    errors_[i] = std::sqrt(variance) / sizes_[i];
  }
}

// Of ln |Z| against ln T, with their errors: the median towards the neighbours, as one may be bad.
std::pair<ArrayXd, ArrayXd> Sounding::slopes(const ArrayXd& sizes) const {
  ArrayXd values = ArrayXd::Constant(sizes.size(), NAN), errors = values;
  for (Index i = 0; i < sizes.size(); ++i) {
    std::vector<double> own_values, own_errors;
    for (const auto [other, step] : neighbours(periods_, tested_, i, 3)) {
      own_values.push_back(std::log(sizes[other] / sizes[i]) / step);
      own_errors.push_back(std::hypot(errors_[other], errors_[i]) / std::abs(step));
    }
    if (own_values.size() < 3) continue;
    values[i] = known_median(own_values);
    errors[i] = known_median(own_errors);
  }
  return {values, errors};
}

Flags Sounding::near_field() const {
  Flags near = tested_ && slopes(sizes_).first.abs() < kNearFieldSlope;
  for (Index i = 0; i < near.size(); ++i)
    near[i] &= z_[i].imag().norm() < std::sin(kNearFieldPhase) * sizes_[i];
  return near;
}

// Over a cover of conductance S, 1/Z = mu S + 1/Z_basement, so the imaginary part tells.
bool Sounding::is_beyond_thin_cover() const {
  const Flags near = near_field();
  if (near.count() < limit::kShowingBands) return false;
  std::vector<double> sines, errors;
  for (Index i = 0; i < near.size(); ++i) {
    if (!near[i]) continue;
    sines.push_back(std::sin(std::arg(modes_of(z_[i])[0])));
    errors.push_back(errors_[i]);
  }
  const double sine =
      std::abs(known_median(sines)) + known_median(errors) / std::sqrt(sines.size());
  return (near && 0.1 * periods_ * sizes_.square() > 2 * sine * sine * limit::kMostResistivity)
      .any();
}

// Off a coast one mode has a cusp, and its phase goes through all four quadrants.
Flags Sounding::impossible() const {
  Flags wrong = Flags::Constant(periods_.size(), true);
  for (int mode = 0; mode < 2; ++mode) {
    ArrayXd sizes(periods_.size());
    for (Index i = 0; i < sizes.size(); ++i)
      sizes[i] = std::max(std::abs(modes_of(z_[i])[mode]), kTiny);
    const auto [slope, error] = slopes(sizes);
    for (Index i = 0; i < sizes.size(); ++i) {
      wrong[i] &= !in_quadrant(z_[i], kPhaseMargin + limit::kErrors * errors_[i])[mode] ||
                  std::abs(slope[i] + 0.5) > 0.5 + kSlopeMargin + limit::kErrors * error[i];
    }
  }
  const ArrayXd rho = 0.1 * periods_ * sizes_.square();
  return tested_ && (wrong || rho < limit::kLeastResistivity || rho > limit::kMostResistivity);
}

Flags Sounding::reflected(int row) const {
  Impedances z;
  for (Index i = 0; i < tested_.size(); ++i) {
    if (tested_[i]) z.push_back(z_[i]);
  }
  std::vector<Impedances> changed;
  for (const double azimuth : {0, 90, 15, 30, 45, 60, 75, 105, 120, 135, 150, 165}) {
    const Eigen::Vector2cd along(std::cos(azimuth * kDegree), std::sin(azimuth * kDegree));
    const Matrix2cd reflection = Matrix2cd::Identity() - 2.0 * along * along.transpose();
    for (Matrix2cd& own : changed.emplace_back(z)) own = (reflection * own).eval();
  }
  const auto found = mending_change(periods_where(periods_, tested_), z, changed);
  // The first two changes leave the other row as it is.
  return found && *found != 1 - row ? tested_ : Flags::Zero(tested_.size());
}

// The cusp at a coast is a pole of Z, through which 1/Z runs straight.
Flags Sounding::jumps() const {
  Impedances flat, inverted;
  for (Index i = 0; i < periods_.size(); ++i) {
    flat.emplace_back(z_[i] * std::sqrt(periods_[i]));
    inverted.emplace_back(flat[i].conjugate() / std::max(flat[i].squaredNorm(), kTiny));
  }
  return off_lines(flat) && off_lines(inverted);
}

Flags Sounding::off_lines(const Impedances& curve) const {
  const auto variance = [&](Index i) { return errors_[i] * errors_[i] * curve[i].squaredNorm(); };
  Flags off = tested_;
  for (Index i = 0; i < off.size(); ++i) {
    const auto others = neighbours(periods_, tested_, i, 2);
    off[i] &= others.size() >= 3;
    for (const Neighbour& start : others) {
      for (const Neighbour& end : others) {
        if (start.step >= end.step) continue;
        const double share = start.step / (start.step - end.step);
        const Matrix2cd line = (1 - share) * curve[start.band] + share * curve[end.band];
        const double chance = variance(i) + std::pow(1 - share, 2) * variance(start.band) +
                              share * share * variance(end.band);
        const double allowed = std::hypot(2 * limit::kLargestBias * curve[i].norm(),
                                          limit::kErrors * std::sqrt(chance));
        off[i] &= !((line - curve[i]).norm() <= allowed);
      }
    }
  }
  return off;
}

// Inland both modes must come right. Off a coast one stays wrong, so the other tells, or else the
// longest periods do.
std::optional<int> mending_change(const std::vector<double>& periods, const Impedances& z,
                                  const std::vector<Impedances>& changed) {
  require(periods.size() == z.size() &&
              std::ranges::all_of(changed, [&](const auto& own) { return own.size() == z.size(); }),
          "each curve needs Z at each period");
  if (std::ssize(z) < limit::kShowingBands) return {};
  const auto is_whole = [](const Matrix2cd& own) {
    return (own.rowwise().norm().array() > 0).all();
  };
  const bool has_whole = std::ranges::count_if(z, is_whole) >= limit::kShowingBands;
  std::vector<std::size_t> bands;
  for (std::size_t i = 0; i < z.size(); ++i) {
    if (!has_whole || is_whole(z[i])) bands.push_back(i);
  }
  const auto share_of = [&](const Impedances& curve, auto test) {
    const auto count = std::ranges::count_if(bands, [&](std::size_t i) { return test(curve[i]); });
    return static_cast<double>(count) / static_cast<double>(bands.size());
  };
  // A near field is real, and its sign is that of its source.
  const auto is_telling = [](const Matrix2cd& own) {
    return std::abs(std::sin(std::arg(modes_of(own)[0]))) > std::sin(kNearFieldPhase);
  };
  if (share_of(z, is_telling) < 1 - limit::kMost) return {};

  const auto both = [](const Matrix2cd& own) { return in_quadrant(own, kPhaseMargin).all(); };
  const auto either = [](const Matrix2cd& own) { return in_quadrant(own, 0).any(); };
  const auto right_at_end = [&](const Impedances& curve) {
    return both(curve[bands.end()[-2]]) + both(curve[bands.back()]);
  };
  const bool is_wrong_at_end = periods[bands.end()[-2]] > kBeyondCoast && right_at_end(z) == 0;
  const double both_before = share_of(z, both), either_before = share_of(z, either);
  std::vector<double> scores;
  for (const Impedances& curve : changed) {
    const double both_after = share_of(curve, both), either_after = share_of(curve, either);
    const bool mends =
        (both_after >= limit::kMost && both_before <= 1 - limit::kMost) ||
        (either_after >= limit::kMost && either_after - either_before >= 1 - limit::kMost) ||
        (is_wrong_at_end && right_at_end(curve) == 2);
    scores.push_back(mends ? both_after + either_after : -1);
  }
  const double best = scores.empty() ? -1 : std::ranges::max(scores);
  if (best < 0) return {};
  const auto is_near_best = [&](double score) { return score >= best - (1 - limit::kMost) / 2; };
  return static_cast<int>(std::ranges::find_if(scores, is_near_best) - scores.begin());
}

ArrayXd peak_heights(const ArrayXd& periods, const ArrayXd& powers) {
  const Flags known = powers.isFinite() && powers > 0;
  ArrayXd heights = ArrayXd::Ones(periods.size());
  for (Index i = 0; i < periods.size(); ++i) {
    const auto others = neighbours(periods, known, i, 3);
    std::vector<double> trends;
    for (const Neighbour& before : others) {
      for (const Neighbour& after : others) {
        if (before.step > 0 || after.step < 0) continue;
        const double share = before.step / (before.step - after.step);
        trends.push_back(
            std::lerp(std::log(powers[before.band]), std::log(powers[after.band]), share));
      }
    }
    if (known[i] && !trends.empty()) heights[i] = powers[i] / std::exp(known_median(trends));
  }
  return heights;
}

Flags within_reach(const ArrayXd& periods, const std::vector<double>& of, double factor) {
  // Bands lie whole decades apart, and rounding must not decide on those.
  const double reach = std::log(factor) + 1e-9;
  Flags near = Flags::Zero(periods.size());
  for (const double period : of) near = near || (periods / period).log().abs() <= reach;
  return near;
}

std::vector<double> periods_where(const ArrayXd& periods, const Flags& flags) {
  std::vector<double> chosen;
  for (Index i = 0; i < periods.size(); ++i) {
    if (flags[i]) chosen.push_back(periods[i]);
  }
  return chosen;
}

}  // namespace mtsift
