#include <cmath>
#include <random>

#include "mtsift/error.hpp"
#include "support/instruction_sets.hpp"
#include "support/simulation.hpp"

namespace mtsift::test {
namespace {

MTSIFT_SUITE_ON_EACH_INSTRUCTION_SET(Regress);

constexpr Complex kCoefficients[2]{{2, -1}, {-0.5, 3}};
// The sample holds all of the first count, and the second needs passes over the band.
constexpr int kCounts[]{1000, 6000};

// An output, two inputs and two references. Sizes are rms values, and the signal's is one.
struct Problem {
  double output_noise = 0.1, input_noise = 0, reference_noise = 0;
  double burst = 1;    // the signal's size in every twentieth observation
  double outlier = 0;  // added to every tenth output, as a multiple of the first input

  Eigen::MatrixXcf values(int count) const {
    std::mt19937 engine(1);
    std::normal_distribution<double> normal(0, std::sqrt(0.5));
    const auto draw = [&](double size) { return size * Complex{normal(engine), normal(engine)}; };
    Eigen::MatrixXcf result(5, count);
    for (int i = 0; i < count; ++i) {
      Complex output = draw(output_noise);
      for (int k = 0; k < 2; ++k) {
        const Complex signal = draw(i % 20 == 0 ? burst : 1);
        output += kCoefficients[k] * signal;
        if (k == 0 && i % 10 == 0) output += outlier * signal;
        result(1 + k, i) = signal + draw(input_noise);
        result(3 + k, i) = signal + draw(reference_noise);
      }
      result(0, i) = output;
    }
    return result;
  }
};

Fit fitted(const Eigen::MatrixXcf& values, Weights weights, bool with_references = false) {
  const Observations observations(values);
  const Mix references = with_references ? pick({3, 4}, 5) : Mix();
  return regress(observations.band(), {pick({0}, 5), pick({1, 2}, 5), references, {}}, {weights},
                 Workers(1));
}

double largest_error(const Fit& fit) {
  return std::max(std::abs(fit.coefficients(0, 0) - kCoefficients[0]),
                  std::abs(fit.coefficients(0, 1) - kCoefficients[1]));
}

TEST_P(Regress, UnweightedSolvesTheNormalEquations) {
  for (const int count : kCounts) {
    const Eigen::MatrixXcf values = Problem{0.5, 0.3, 0.3}.values(count);
    for (const int reference : {1, 3}) {
      Complex sums[2][3]{};  // by reference, then output and inputs
      for (int i = 0; i < count; ++i) {
        const std::complex<float>* x = &values(0, i);
        for (int j = 0; j < 2; ++j) {
          for (int k = 0; k < 3; ++k) sums[j][k] += Complex(x[k] * std::conj(x[reference + j]));
        }
      }
      const Complex determinant = sums[0][1] * sums[1][2] - sums[0][2] * sums[1][1];
      const Complex first = (sums[0][0] * sums[1][2] - sums[0][2] * sums[1][0]) / determinant;
      const Complex second = (sums[0][1] * sums[1][0] - sums[0][0] * sums[1][1]) / determinant;
      const Fit fit = fitted(values, Weights::none, reference == 3);
      EXPECT_LT(std::abs(fit.coefficients(0, 0) - first), 1e-5);
      EXPECT_LT(std::abs(fit.coefficients(0, 1) - second), 1e-5);
    }
  }
}

TEST_P(Regress, GivesTheTextbookErrorsOnGaussianNoise) {
  for (const int count : kCounts) {
    const Eigen::MatrixXcf values = Problem{}.values(count);
    const double variance = 0.1 * 0.1 / count;
    for (const Weights weights :
         {Weights::none, Weights::huber, Weights::bisquare, Weights::bounded}) {
      const Fit fit = fitted(values, weights);
      EXPECT_EQ(fit.outputs[0].status, Status::converged);
      EXPECT_NEAR(fit.outputs[0].scale, 0.1, 0.01);
      EXPECT_NEAR(fit.covariance()(0, 0).real() / variance, 1, 0.3);
      EXPECT_LT(largest_error(fit), 3 * std::sqrt(variance));
      EXPECT_EQ(fit.outputs[0].leverage_limit, 1);
    }
  }
}

TEST_P(Regress, RobustWeightsResistOutliers) {
  for (const int count : kCounts) {
    const Eigen::MatrixXcf values = Problem{.outlier = 30}.values(count);
    EXPECT_NEAR(largest_error(fitted(values, Weights::none)), 30 / 10.0, 1);
    EXPECT_LT(largest_error(fitted(values, Weights::huber)), 0.05);
    EXPECT_LT(largest_error(fitted(values, Weights::bisquare)), 0.01);
    EXPECT_LT(largest_error(fitted(values, Weights::bounded)), 0.01);
  }
}

TEST_P(Regress, LoosensTheLeverageLimitForBurstsOfSignal) {
  for (const int count : kCounts) {
    const Eigen::MatrixXcf values = Problem{.burst = 20}.values(count);
    // What the quiet observations alone would give.
    const double quiet_variance = 0.1 * 0.1 / count;
    for (const bool with_references : {false, true}) {
      const Fit fit = fitted(values, Weights::bounded, with_references);
      const double variance = fit.covariance()(0, 0).real();
      EXPECT_EQ(fit.outputs[0].status, Status::converged);
      EXPECT_GT(fit.outputs[0].leverage_limit, 1);
      EXPECT_LT(variance, quiet_variance / 4);
      EXPECT_LT(largest_error(fit), 3 * std::sqrt(variance));
    }
  }
}

TEST_P(Regress, ConvergesOnWeakReferences) {
  constexpr int kCount = 8000;
  const Fit fit = fitted(Problem{1, 0, 6}.values(kCount), Weights::bounded, true);
  const double variance = (1 + 6.0 * 6.0) / kCount;
  EXPECT_EQ(fit.outputs[0].status, Status::converged);
  EXPECT_NEAR(fit.covariance()(0, 0).real() / variance, 1.1, 0.5);
  EXPECT_LT(largest_error(fit), 3 * std::sqrt(variance));
}

TEST_P(Regress, ReportsCollinearInputsAndTooFewData) {
  Eigen::MatrixXcf values = Problem{}.values(200);
  for (int i = 0; i < 200; ++i) values(2, i) = 2.0F * values(1, i);
  EXPECT_EQ(fitted(values, Weights::bounded).outputs[0].status, Status::collinear);
  const Fit few = fitted(Problem{}.values(3), Weights::bounded);
  EXPECT_EQ(few.outputs[0].status, Status::no_data);
  EXPECT_TRUE(std::isnan(few.coefficients(0, 0).real()));
}

TEST(RegressionShapes, AreChecked) {
  const Observations observations(Problem{}.values(50));
  const auto run = [&](const Mix& inputs, const Mix& references) {
    regress(observations.band(), {pick({0}, 5), inputs, references, {}}, {}, Workers(1));
  };
  EXPECT_THROW(run(pick({1, 2, 3}, 5), {}), Error);
  EXPECT_THROW(run(pick({1, 2}, 5), pick({3}, 5)), Error);
  EXPECT_THROW(run(pick({1, 2}, 4), {}), Error);
}

}  // namespace
}  // namespace mtsift::test
