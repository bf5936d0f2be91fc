#include <cmath>

#include "mtsift/error.hpp"
#include "mtsift/pulses.hpp"
#include "support/instruction_sets.hpp"
#include "support/simulation.hpp"

namespace mtsift::test {
namespace {

MTSIFT_SUITE_ON_EACH_INSTRUCTION_SET(Pulses);

using Starts = std::vector<std::int64_t>;

// Four samples of two channels each.
const Series kTick{100, 20, -60, -10, 20, 5, -5, 0};
const Series kTock{10, 90, 30, 40, -10, -30, 0, -20};

struct TwoChannels {
  Series first, second;

  void add(const Series& shape, std::size_t start, double amplitude) {
    for (std::size_t n = 0; n < 4; ++n) {
      first[start + n] += amplitude * shape[2 * n];
      second[start + n] += amplitude * shape[2 * n + 1];
    }
  }

  std::vector<PulseTrain> fit(int threads = 1) const {
    const std::vector<std::span<const double>> channels{first, second};
    const std::vector<PulseKind> kinds{{kTick, 1, 4, 0}, {kTock, 1, 4, 0}};
    return fit_pulses(channels, kinds, 40, Workers(threads));
  }
};

TEST_P(Pulses, AreFoundOnceEachInNoiseOnAnyNumberOfThreads) {
  TwoChannels data{white_noise(70000, 1), white_noise(70000, 2)};
  const Starts starts{0, 500, 32767, 32790, 65536, 69996};
  for (const auto start : starts) data.add(kTick, start, 1.5);
  const auto trains = data.fit();
  EXPECT_EQ(trains[0].starts, starts);
  EXPECT_TRUE(trains[1].starts.empty());
  for (const double amplitude : trains[0].amplitudes) EXPECT_NEAR(amplitude, 1.5, 0.04);
  EXPECT_EQ(data.fit(3)[0].amplitudes, trains[0].amplitudes);
}

TEST_P(Pulses, ThatOverlapAreToldApart) {
  for (std::int64_t start = 47; start <= 53; ++start) {
    TwoChannels data{Series(100), Series(100)};
    data.add(kTick, 50, 0.8);
    data.add(kTock, start, 1.3);
    const auto trains = data.fit();
    ASSERT_EQ(trains[0].starts, Starts{50});
    ASSERT_EQ(trains[1].starts, Starts{start});
    EXPECT_NEAR(trains[0].amplitudes[0], 0.8, 1e-9);
    EXPECT_NEAR(trains[1].amplitudes[0], 1.3, 1e-9);
  }
}

TEST_P(Pulses, AreFittedToWhatAGapLeaves) {
  TwoChannels data{Series(100), Series(100)};
  data.add(kTick, 50, 2);
  data.first[51] = NAN;
  const auto trains = data.fit();
  ASSERT_EQ(trains[0].starts, Starts{50});
  EXPECT_NEAR(trains[0].amplitudes[0], 2, 1e-9);
}

TEST_P(Pulses, LeaveTheirNetStepInAllLaterSamples) {
  Series out(7);
  subtract_pulses(Series(7, 100), Starts{-1, 3, 6}, Series{1, 2, 1}, Series{5, -3}, 1, 10, out);
  EXPECT_EQ(out, (Series{88, 88, 88, 78, 84, 84, 79}));
  EXPECT_THROW(subtract_pulses(Series(7), Starts{1}, Series{}, Series{5}, 1, 0, out), Error);
}

}  // namespace
}  // namespace mtsift::test
