#include <cmath>

#include "mtsift/error.hpp"
#include "mtsift/mtsift.h"
#include "support/instruction_sets.hpp"
#include "support/simulation.hpp"

namespace mtsift::test {
namespace {

MTSIFT_SUITE_ON_EACH_INSTRUCTION_SET(Process);
MTSIFT_SUITE_ON_EACH_INSTRUCTION_SET(CInterface);

// A local station without bz, and a remote.
struct CCall {
  static constexpr int kLength = 1024;
  Survey survey{{.samples = kLength}};
  mtsift_station stations[2]{};
  std::vector<mtsift_estimate> estimates{};
  int count = -1;

  CCall() {
    stations[0].ex = survey.channels[Survey::ex].data();
    stations[0].ey = survey.channels[Survey::ey].data();
    stations[0].bx = survey.channels[Survey::bx].data();
    stations[0].by = survey.channels[Survey::by].data();
    stations[1].bx = survey.channels[Survey::remote1_bx].data();
    stations[1].by = survey.channels[Survey::remote1_by].data();
  }

  int run(int method, int weights, int capacity = 20, double sample_rate = 1) {
    estimates = std::vector<mtsift_estimate>(capacity);
    return mtsift_process(stations, 2, kLength, sample_rate, method, weights, 1, estimates.data(),
                          capacity, &count);
  }
};

TEST_P(Process, LevelsATiltedStationAndGivesAscendingPeriods) {
  Survey survey({.samples = 4096});
  Series pitch = white_noise(4096, 1);
  const Series roll(4096, 0.0);
  for (std::size_t i = 0; i < pitch.size(); ++i) {
    const Complex level(survey.channels[Survey::bx][i] + 18000,
                        survey.channels[Survey::bz][i] + 45000);
    const Complex tilted = level * std::polar(1.0, -pitch[i] * kDegree);
    survey.channels[Survey::bx][i] = tilted.real();
    survey.channels[Survey::bz][i] = tilted.imag();
  }
  Station local = survey.local();
  local.tilt_x = pitch;
  local.tilt_y = roll;
  const auto estimates = process(local, survey.remotes(), 1, {.bands_per_decade = 4, .threads = 1});
  ASSERT_GE(estimates.size(), 5U);
  for (int i = 0; i < 5; ++i) {
    EXPECT_NEAR(estimates[i].period, std::pow(10, (i + 3) / 4.0), 1e-9);
    EXPECT_LT(impedance_error(estimates[i]), 0.03);
  }
}

TEST_P(CInterface, GivesTheImpedanceRowByRowAndNanForAMissingTipper) {
  CCall call;
  for (const int method : {MTSIFT_REMOTE_REFERENCE, MTSIFT_SEPARATION, MTSIFT_ADAPTIVE}) {
    ASSERT_EQ(call.run(method, MTSIFT_BOUNDED), MTSIFT_OK) << mtsift_last_error();
    EXPECT_STREQ(mtsift_last_error(), "");
    ASSERT_GE(call.count, 4);
    for (const mtsift_estimate& estimate : std::span(call.estimates).first(4)) {
      const Response truth = Survey::response(estimate.period);
      for (int i = 0; i < 4; ++i) {
        const Complex value(estimate.values[i][0], estimate.values[i][1]);
        const double error = std::sqrt(estimate.variances[i]);
        EXPECT_LT(std::abs(value - truth(i / 2, i % 2)), 4 * error);
        EXPECT_LT(error, 0.03 * std::abs(truth(0, 1)));
      }
      EXPECT_TRUE(std::isnan(estimate.values[4][0]) && std::isnan(estimate.variances[5]));
    }
  }
}

TEST(CErrors, TellHowMuchRoomIsNeeded) {
  CCall call;
  ASSERT_EQ(call.run(MTSIFT_REMOTE_REFERENCE, MTSIFT_NONE, 1), MTSIFT_TOO_MANY_PERIODS);
  EXPECT_EQ(call.run(MTSIFT_REMOTE_REFERENCE, MTSIFT_NONE, call.count), MTSIFT_OK);
}

TEST(CErrors, ComeBackAsAStatusAndAMessage) {
  const auto expect_refusal = [](int status, const std::string& words) {
    EXPECT_EQ(status, MTSIFT_BAD_INPUT) << words;
    const std::string message = mtsift_last_error();
    EXPECT_NE(message.find(words), std::string::npos) << message;
  };
  CCall call;
  expect_refusal(call.run(3, MTSIFT_NONE), "mtsift_method");
  expect_refusal(call.run(MTSIFT_SEPARATION, 4), "mtsift_weights");
  expect_refusal(call.run(MTSIFT_SEPARATION, MTSIFT_NONE, 20, NAN), "sample rate");
  expect_refusal(mtsift_process(nullptr, 1, 1, 1, 0, 0, 1, nullptr, 0, &call.count), "a station");
  call.stations[0].by = call.stations[0].bx;
  expect_refusal(call.run(MTSIFT_REMOTE_REFERENCE, MTSIFT_NONE), "collinear");
  std::ranges::fill(call.survey.channels[Survey::bx], NAN);
  expect_refusal(call.run(MTSIFT_REMOTE_REFERENCE, MTSIFT_NONE), "all gaps");
  call.stations[1].by = nullptr;
  expect_refusal(call.run(MTSIFT_REMOTE_REFERENCE, MTSIFT_NONE), "a remote needs bx and by");
  EXPECT_EQ(call.count, 0);
}

TEST(InstructionSets, DefaultToOneThatRunsAndRefuseOthers) {
  EXPECT_EQ(instruction_sets().front(), "baseline");
  EXPECT_EQ(std::ranges::count(instruction_sets(), instruction_set()), 1);
  EXPECT_THROW(use_instruction_set("abacus"), Error);
}

}  // namespace
}  // namespace mtsift::test
