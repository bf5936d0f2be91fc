#include <algorithm>
#include <cmath>
#include <numbers>

#include "mtsift/error.hpp"
#include "mtsift/lines.hpp"
#include "support/instruction_sets.hpp"
#include "support/simulation.hpp"

namespace mtsift::test {
namespace {

MTSIFT_SUITE_ON_EACH_INSTRUCTION_SET(Lines);

// A line near 0.1 cycles a sample whose amplitude grows, and its seventh harmonic, aliased.
double hum_at(double n, double frequency) {
  const double phase = 2 * std::numbers::pi * frequency * n;
  return (1 + n / 9000) * std::sin(phase + 1) + 0.2 * std::cos(7 * phase);
}

Series hum_on(Series background, double frequency) {
  for (std::size_t n = 0; n < background.size(); ++n) background[n] += hum_at(n, frequency);
  return background;
}

Series without_hum(const Series& samples, double wander, int threads = 1) {
  Series cleaned(samples.size());
  const std::vector<std::span<const double>> in{samples};
  const std::vector<std::span<double>> out{cleaned};
  remove_lines(in, std::vector<LineFamily>{{0.1, wander, {1, 7}}}, 1000, out, Workers(threads));
  return cleaned;
}

TEST_P(Lines, GoUpToTheEndsAndLeaveATrend) {
  Series trend(4321);
  for (std::size_t n = 0; n < trend.size(); ++n) trend[n] = 5e4 + 0.01 * n;
  const Series cleaned = without_hum(hum_on(trend, 0.1), 0);
  for (std::size_t n = 0; n < trend.size(); ++n) ASSERT_NEAR(cleaned[n], trend[n], 1e-4) << n;
}

TEST_P(Lines, AreFollowedAwayFromTheGivenFrequency) {
  const Series samples = hum_on(Series(3000), 0.1033);
  for (const double left : without_hum(samples, 0.005)) ASSERT_NEAR(left, 0, 1e-3);
  EXPECT_GT(std::ranges::max(without_hum(samples, 0)), 0.5);
}

TEST_P(Lines, GoUpToAGapWhichStays) {
  Series samples = hum_on(Series(5000), 0.1);
  std::fill(samples.begin() + 1700, samples.begin() + 3100, NAN);
  const Series cleaned = without_hum(samples, 0);
  for (std::size_t n = 0; n < samples.size(); ++n) {
    ASSERT_EQ(std::isnan(cleaned[n]), std::isnan(samples[n]));
    ASSERT_FALSE(std::abs(cleaned[n]) > 2e-3) << n;
  }
}

TEST_P(Lines, AreTheSameOnAnyNumberOfThreads) {
  const Series samples = hum_on(white_noise(9876, 1), 0.1002);
  EXPECT_EQ(without_hum(samples, 0.001, 1), without_hum(samples, 0.001, 3));
}

TEST_P(Lines, LeaveAFewSamplesAlone) {
  for (const std::size_t length : {0, 1, 7, 9}) {
    const Series samples = white_noise(length, 2);
    EXPECT_EQ(without_hum(samples, 0.001), samples);
  }
}

TEST_P(Lines, GoOnPastTheEnd) {
  const auto tone = [](double n) { return 3 + std::sin(0.7 * n + 1); };
  Series samples(500), next(100);
  for (std::size_t n = 0; n < samples.size(); ++n) samples[n] = tone(n);
  continue_lines(samples, Series{0.35 / std::numbers::pi}, next);
  for (std::size_t n = 0; n < next.size(); ++n) ASSERT_NEAR(next[n], tone(500 + n), 1e-5);
  EXPECT_THROW(continue_lines(samples, Series{-0.1}, next), Error);
}

}  // namespace
}  // namespace mtsift::test
