#include <cmath>

#include "mtsift/error.hpp"
#include "support/instruction_sets.hpp"
#include "support/simulation.hpp"

namespace mtsift::test {
namespace {

MTSIFT_SUITE_ON_EACH_INSTRUCTION_SET(Estimators);
MTSIFT_SUITE_ON_EACH_INSTRUCTION_SET(Separating);

using Estimator = Estimate(const BandData&, const Roles&, const RobustOptions&, const Workers&);

std::vector<Estimate> estimated(Estimator* estimator, const Spectra& spectra, int remotes,
                                int bands, Weights weights = Weights::bounded) {
  const Roles roles = Survey::roles(remotes);
  std::vector<Estimate> estimates;
  for (const BandData& band : short_bands(spectra, roles, bands))
    estimates.push_back(estimator(band, roles, {weights}, Workers(1)));
  return estimates;
}

Separation separated(const Spectra& spectra, int remotes, int bands,
                     const SeparationOptions& options, Weights weights = Weights::bounded) {
  const Roles roles = Survey::roles(remotes);
  return signal_noise_separation(short_bands(spectra, roles, bands), roles, options, {weights},
                                 Workers(1));
}

void expect_true_within_errors(const std::vector<Estimate>& estimates, double tolerance) {
  for (const Estimate& estimate : estimates) EXPECT_LT(impedance_error(estimate), tolerance);
  const double misfit = normalised_misfit(estimates);
  EXPECT_GT(misfit, 0.3);
  EXPECT_LT(misfit, 2.5);
}

TEST_P(Estimators, AllFindTheResponseOfAQuietStation) {
  const Spectra spectra = Survey().spectra();
  const std::tuple<const char*, Estimator*, int> cases[]{
      {"single site", remote_reference, 0},        {"remote reference", remote_reference, 1},
      {"two remotes", remote_reference, 2},        {"admittance", admittance, 0},
      {"admittance with a remote", admittance, 1}, {"multi-station", multi_station, 2}};
  for (const auto& [name, estimator, remotes] : cases) {
    SCOPED_TRACE(name);
    expect_true_within_errors(estimated(estimator, spectra, remotes, 2), 0.01);
  }
}

TEST_P(Estimators, NoiseInBBiasesOnlySingleSite) {
  const Spectra spectra = Survey({.magnetic_noise = 0.5}).spectra();
  // The signal's share of B's power.
  EXPECT_NEAR(impedance_gain(estimated(remote_reference, spectra, 0, 1)[0]), 1 / 1.25, 0.05);
  expect_true_within_errors(estimated(remote_reference, spectra, 1, 2), 0.1);
  expect_true_within_errors(estimated(admittance, spectra, 0, 2), 0.1);
  expect_true_within_errors(estimated(multi_station, spectra, 1, 2), 0.1);
}

TEST_P(Estimators, NoiseInEBiasesTheAdmittanceUpUnlessThereIsARemote) {
  const Spectra spectra = Survey({.electric_noise = 0.5}).spectra();
  EXPECT_NEAR(impedance_gain(estimated(admittance, spectra, 0, 1)[0]), 1.25, 0.08);
  expect_true_within_errors(estimated(admittance, spectra, 1, 2), 0.1);
}

TEST_P(Estimators, RobustWeightsResistSpikes) {
  Survey survey;
  for (std::size_t i = 500; i < 8000; i += 1500) survey.channels[Survey::ex][i] += 50;
  const Spectra spectra = survey.spectra();
  EXPECT_GT(impedance_error(estimated(remote_reference, spectra, 1, 1, Weights::none)[0]), 0.1);
  EXPECT_LT(impedance_error(estimated(remote_reference, spectra, 1, 1)[0]), 0.01);
}

TEST_P(Estimators, AGapCostsOnlyItsOwnChannel) {
  Survey survey;
  std::fill_n(survey.channels[Survey::ey].begin(), 6000, NAN);
  std::ranges::fill(survey.channels[Survey::bz], NAN);
  const Estimate estimate = estimated(remote_reference, survey.spectra(), 1, 1)[0];
  EXPECT_LT(impedance_error(estimate), 0.01);
  EXPECT_NEAR(estimate.outputs[1].count / estimate.outputs[0].count, 1 - 6000.0 / 8192, 0.03);
  EXPECT_EQ(estimate.outputs[2].status, Status::no_data);
  EXPECT_TRUE(std::isnan(estimate.response(2, 0).real()));
}

TEST_P(Estimators, MultiStationCountsTheCoherentSources) {
  EXPECT_EQ(estimated(multi_station, Survey().spectra(), 2, 1)[0].sources, 2);
  const Spectra disturbed = Survey({.correlated_noise = 0.3}).spectra();
  const Estimate estimate = estimated(multi_station, disturbed, 2, 1)[0];
  EXPECT_EQ(estimate.sources, 4);
  EXPECT_LT(impedance_error(estimate), 0.1);
}

TEST_P(Separating, FindsBothResponsesAndTheTensorInEachMode) {
  const Spectra spectra = Survey({.correlated_noise = 0.5}).spectra();
  for (const auto mode : {SeparationMode::ls_ls, SeparationMode::rr_ls, SeparationMode::rr_rr}) {
    SCOPED_TRACE(static_cast<int>(mode));
    const Separation result = separated(spectra, 2, 4, {mode, true, false});
    EXPECT_EQ(result.mode, mode);
    std::vector<Estimate> signals;
    for (const SeparatedBand& band : result.bands) {
      signals.push_back(band.signal);
      EXPECT_LT(relative_error(band.noise.response, Survey::noise_response()), 0.03);
      EXPECT_LT(relative_error(band.separation, Survey::separation_tensor()), 0.05);
      EXPECT_TRUE(band.resolved[0] && band.resolved[1]);
    }
    expect_true_within_errors(signals, 0.1);
  }
}

TEST_P(Separating, PlainLsLsIsRemoteReference) {
  const Spectra spectra = Survey({.correlated_noise = 0.5}).spectra();
  const Separation result = separated(spectra, 1, 1, {.smooth = false}, Weights::none);
  const Estimate expected = estimated(remote_reference, spectra, 1, 1, Weights::none)[0];
  EXPECT_EQ(result.mode, SeparationMode::ls_ls);
  EXPECT_LT(relative_error(result.bands[0].signal.response, expected.response), 1e-4);
  EXPECT_LT(relative_error(result.bands[0].signal.covariance, expected.covariance), 0.2);
}

TEST_P(Separating, ChoosesTheModeAndTheOrderByTheRemotes) {
  Survey survey({.correlated_noise = 0.5});
  EXPECT_EQ(separated(survey.spectra(), 2, 1, {}).mode, SeparationMode::rr_rr);
  survey.channels[Survey::remote1_bx] = white_noise(8192, 1);
  survey.channels[Survey::remote1_by] = white_noise(8192, 2);
  const Separation result = separated(survey.spectra(), 2, 1, {});
  EXPECT_TRUE(result.swapped);
  EXPECT_EQ(result.mode, SeparationMode::ls_ls);
  EXPECT_LT(impedance_error(result.bands[0].signal), 0.15);
}

TEST(EstimatorInputs, AreChecked) {
  const Spectra spectra = Survey().spectra();
  EXPECT_THROW(separated(spectra, 0, 1, {}), Error);
  EXPECT_THROW(separated(spectra, 1, 1, {SeparationMode::rr_rr}), Error);
  Roles roles = Survey::roles(0);
  roles.ey = -1;
  EXPECT_THROW(admittance(short_bands(spectra, roles, 1)[0], roles, {}, Workers(1)), Error);
}

}  // namespace
}  // namespace mtsift::test
