#include <algorithm>
#include <cmath>

#include "mtsift/adaptive.hpp"
#include "support/instruction_sets.hpp"
#include "support/simulation.hpp"

namespace mtsift::test {
namespace {

MTSIFT_SUITE_ON_EACH_INSTRUCTION_SET(Adapting);

std::vector<AdaptiveBand> adapted(const Survey& survey, int remotes, int bands, bool smooth = true,
                                  Weights weights = Weights::bounded) {
  const Spectra spectra = survey.spectra();
  const Roles roles = Survey::roles(remotes);
  return adaptive(short_bands(spectra, roles, bands), roles,
                  {static_cast<std::size_t>(remotes), smooth}, {weights}, Workers(1));
}

TEST_P(Adapting, FindsTheResponseWithAnyNumberOfRemotes) {
  const Survey survey;
  for (int remotes = 0; remotes <= 2; ++remotes) {
    std::vector<Estimate> estimates;
    for (const AdaptiveBand& band : adapted(survey, remotes, 2)) {
      EXPECT_LT(impedance_error(band.estimate), 0.01);
      EXPECT_LT(band.halves_difference + band.references_difference, 0.01);
      estimates.push_back(band.estimate);
    }
    EXPECT_GT(normalised_misfit(estimates), 0.2);
    EXPECT_LT(normalised_misfit(estimates), 2.5);
  }
}

TEST(Adaptive, FindsTheQuietQuarterOfARecord) {
  Survey survey;
  const Series noise = white_noise(6000, 7);
  for (std::size_t i = 0; i < noise.size(); ++i) survey.channels[Survey::ex][i] += 30 * noise[i];
  EXPECT_GT(impedance_error(adapted(survey, 1, 1, false, Weights::none)[0].estimate), 0.1);
  EXPECT_LT(impedance_error(adapted(survey, 1, 1)[0].estimate), 0.01);
}

TEST(Adaptive, ASmoothTensorCutsTheErrorsOfCorrelatedNoise) {
  const Survey survey({.correlated_noise = 1});
  const auto plain = adapted(survey, 1, 5, false), smooth = adapted(survey, 1, 5);
  EXPECT_LT(smooth[4].estimate.covariance.trace().real(),
            0.5 * plain[4].estimate.covariance.trace().real());
  EXPECT_GT(smooth[4].correlated_share, 0.2);
}

TEST(Adaptive, AChangeOfGainShowsBetweenTheHalves) {
  Survey survey({.electric_noise = 0.5});
  for (const int channel : {Survey::ex, Survey::ey}) {
    for (std::size_t i = 0; i < 4096; ++i) survey.channels[channel][i] *= 1.5;
  }
  EXPECT_NEAR(adapted(survey, 1, 1)[0].halves_difference, 0.5 / 1.25, 0.15);
}

TEST(Adaptive, GapsAndCopiesGiveAStatusAndNoValue) {
  Survey survey;
  std::ranges::fill(survey.channels[Survey::bz], NAN);
  std::ranges::fill(survey.channels[Survey::remote1_bx], NAN);
  const Estimate estimate = adapted(survey, 2, 1)[0].estimate;
  EXPECT_LT(impedance_error(estimate), 0.01);
  EXPECT_EQ(estimate.outputs[2].status, Status::no_data);
  survey.channels[Survey::by] = survey.channels[Survey::bx];
  EXPECT_EQ(adapted(survey, 2, 1)[0].estimate.outputs[0].status, Status::collinear);
}

}  // namespace
}  // namespace mtsift::test
