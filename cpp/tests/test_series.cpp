#include <cmath>
#include <numbers>

#include "mtsift/error.hpp"
#include "mtsift/resample.hpp"
#include "mtsift/rotation.hpp"
#include "support/instruction_sets.hpp"
#include "support/simulation.hpp"

namespace mtsift::test {
namespace {

MTSIFT_SUITE_ON_EACH_INSTRUCTION_SET(Resampling);
MTSIFT_SUITE_ON_EACH_INSTRUCTION_SET(Rerotation);

double tone_at(double frequency, double position) {
  return std::sin(2 * std::numbers::pi * frequency * position + 0.3);
}

Series tone(double frequency, std::size_t length) {
  Series series(length);
  for (std::size_t i = 0; i < length; ++i) series[i] = tone_at(frequency, i);
  return series;
}

Series decimated(const Series& series) {
  Series out(decimated_length(series.size()));
  decimate(series, out, Workers(1));
  return out;
}

TEST_P(Resampling, DecimationDelaysALowToneByHalfItsTaps) {
  const Series out = decimated(tone(0.02, 1001));
  ASSERT_EQ(out.size(), 242U);
  for (std::size_t j = 0; j < out.size(); ++j)
    ASSERT_NEAR(out[j], decimation_gain(0.02) * tone_at(0.02, 4 * j + 17.5), 1e-12);
  EXPECT_NEAR(decimation_gain(0), 1, 1e-14);
}

TEST_P(Resampling, FollowsAToneAtStepsWhoseFractionsRepeat) {
  const Series series = tone(0.004, 30'000);
  for (const double step : {0.125, 0.25, 1.0, 2.5, 4.0, 16.0}) {
    Series out(1501);
    resample(series, 500.3, step, out, Workers(1));
    for (std::size_t i = 0; i < out.size(); ++i)
      ASSERT_NEAR(out[i], tone_at(0.004, 500.3 + step * i), 5e-5) << "at the step " << step;
  }
}

TEST_P(Resampling, DecimationRejectsAliasesBy110Decibels) {
  for (const double frequency : {0.19, 0.24, 0.31, 0.44, 0.49}) {
    for (const double value : decimated(tone(frequency, 300)))
      ASSERT_LT(std::abs(value), std::pow(10, -110.0 / 20)) << frequency;
  }
}

TEST_P(Resampling, DecimationClosesAShortGapAndShrinksALongOne) {
  Series series(1000, 7.0);
  std::fill_n(&series[100], 3, NAN);
  std::fill_n(&series[416], 40, NAN);
  const Series out = decimated(series);
  for (std::size_t j = 0; j < out.size(); ++j) {
    if (j >= 100 && j < 110) {
      ASSERT_TRUE(std::isnan(out[j])) << j;
    } else {
      ASSERT_NEAR(out[j], 7, 1e-12) << j;
    }
  }
}

TEST_P(Resampling, GivesAToneOnAnyGrid) {
  for (const double step : {0.37, 1.0, 2.6}) {
    const double frequency = 0.3 / std::max(1.0, step);
    Series out(101);
    resample(tone(frequency, 500), 100.25, step, out, Workers(1));
    for (std::size_t i = 0; i < out.size(); ++i)
      ASSERT_NEAR(out[i], tone_at(frequency, 100.25 + i * step), 1e-4) << step;
  }
}

TEST_P(Resampling, GivesNanInGapsAndOutOfRange) {
  Series series(50, 2.0);
  series[20] = NAN;
  Series out(60);
  resample(series, -4.9, 1, out, Workers(1));
  for (int i = 0; i < 60; ++i) {
    const int nearest = i - 5;
    EXPECT_EQ(std::isnan(out[i]), nearest < 0 || nearest == 20 || nearest >= 50) << i;
  }
  EXPECT_THROW(resample(series, 0, 0, out, Workers(1)), Error);
}

TEST_P(Resampling, FiltersAreSummedAsInAPlainLoop) {
  const Series first = white_noise(107, 1), second = white_noise(101, 2), taps = white_noise(7, 3);
  const Series one_tap{-2};
  const std::span<const double> series[]{first, second}, filters[]{taps, one_tap};
  Series out(101);
  add_filtered(series, filters, out, Workers(1));
  for (std::size_t i = 0; i < out.size(); ++i) {
    double expected = -2 * second[i];
    for (std::size_t k = 0; k < taps.size(); ++k) expected += taps[k] * first[i + k];
    ASSERT_NEAR(out[i], expected, 1e-12);
  }
}

using Vector = std::array<double, 3>;

// A vector's components in axes of which `from` has been rotated towards `to`.
Vector in_rotated_axes(Vector v, int from, int to, double degrees) {
  const double cosine = std::cos(degrees * kDegree), sine = std::sin(degrees * kDegree);
  const Vector old = v;
  v[from] = cosine * old[from] + sine * old[to];
  v[to] = cosine * old[to] - sine * old[from];
  return v;
}

TEST_P(Rerotation, RecoversASteadyFieldFromASwingingSensor) {
  constexpr std::size_t kLength = 203;  // leaves a part of a vector at the end
  const Vector field{18000, 1500, 45000};
  for (const TiltKind kind : {TiltKind::dip, TiltKind::pitch_roll}) {
    Series pitch(kLength), tilt_y(kLength), heading(kLength);
    std::array<Series, 3> sensed, level;
    for (std::size_t i = 0; i < kLength; ++i) {
      const double swing = 0.3 * i;  // degrees: small tilts and large take different paths
      const double roll = swing * tone_at(0.07, i);
      pitch[i] = swing * tone_at(0.11, i);
      heading[i] = 5.0 * i - 400;
      const auto in_sensor_axes = [&](Vector v) {
        v = in_rotated_axes(v, 0, 1, heading[i]);
        v = in_rotated_axes(v, 0, 2, pitch[i]);
        return in_rotated_axes(v, 1, 2, roll);
      };
      const double dip = std::asin(in_sensor_axes({0, 0, 1})[1]) / kDegree;
      tilt_y[i] = kind == TiltKind::dip ? dip : roll;
      for (int axis = 0; axis < 3; ++axis) sensed[axis].push_back(in_sensor_axes(field)[axis]);
    }
    for (Series& component : level) component.resize(kLength);
    rerotate({sensed[0], sensed[1], sensed[2]}, {pitch, tilt_y, heading, kind},
             {level[0], level[1], level[2]}, Workers(1));
    for (int axis = 0; axis < 3; ++axis) {
      for (const double value : level[axis]) ASSERT_NEAR(value, field[axis], 1e-8);
    }
  }
}

TEST_P(Rerotation, GivesNanForImpossibleDipsAndRefusesUnequalLengths) {
  const Series one{1}, steep{60}, two{1, 2};
  Series x(1), y(1), z(1);
  rerotate({one, one, one}, {steep, steep}, {x, y, z}, Workers(1));
  EXPECT_TRUE(std::isnan(x[0]) && std::isnan(y[0]) && std::isnan(z[0]));
  EXPECT_THROW(rerotate({one, two, one}, {one, one}, {x, y, z}, Workers(1)), Error);
}

}  // namespace
}  // namespace mtsift::test
