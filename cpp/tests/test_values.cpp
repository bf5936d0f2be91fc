// The small kernels that stand in for the standard library's and Eigen's, against those.
#include <algorithm>
#include <cmath>
#include <numeric>

#include "simd/kernels.hpp"
#include "support/instruction_sets.hpp"
#include "support/order.hpp"
#include "support/simulation.hpp"

namespace mtsift::test {
namespace {

MTSIFT_SUITE_ON_EACH_INSTRUCTION_SET(Values);

TEST_P(Values, HaveTheirLogarithmsAndExponentialsOverAllOfFloat32) {
  std::vector<float> exponents(1003);
  for (std::size_t i = 0; i < exponents.size(); ++i) exponents[i] = 0.1697F * i - 85;
  std::vector<float> powers = exponents;
  simd::kernels().exponentials(powers.data(), powers.size());
  std::vector<float> logs = powers;
  simd::kernels().logarithms(logs.data(), logs.size());
  for (std::size_t i = 0; i < powers.size(); ++i) {
    ASSERT_NEAR(powers[i] / std::exp(double{exponents[i]}), 1, 4e-7);
    ASSERT_NEAR(logs[i], std::log(double{powers[i]}), 2e-7 * (1 + std::abs(logs[i])));
  }
}

TEST_P(Values, AreSummedToTheLastOne) {
  std::vector<float> values(601);
  std::iota(values.begin(), values.end(), 1);
  const std::vector<float> twos(values.size(), 2);
  for (const std::size_t count : {0, 1, 15, 256, 601}) {
    EXPECT_EQ(simd::kernels().dot(values.data(), nullptr, count), count * (count + 1) / 2);
    EXPECT_EQ(simd::kernels().dot(values.data(), twos.data(), count), count * (count + 1));
  }
}

// The matrix min(i, k) + 1 is U^T U for the U of all ones, and U^-T takes differences.
TEST_P(Values, AreEliminatedAsCholeskyWould) {
  constexpr int kSize = 45, kWidth = 48;
  std::vector<double> rows(kSize * kWidth);
  for (int i = 0; i < kSize; ++i) {
    for (int k = 0; k < kSize; ++k) rows[i * kWidth + k] = std::min(i, k) + 1;
    rows[i * kWidth + kSize] = (i + 1) * (i + 1);
  }
  std::vector<double> singular = rows;
  singular[7 * kWidth + 7] -= 1;
  EXPECT_FALSE(simd::kernels().eliminate(singular.data(), kSize, kWidth));
  ASSERT_TRUE(simd::kernels().eliminate(rows.data(), kSize, kWidth));
  for (int i = 0; i < kSize; ++i) {
    for (int k = i; k < kSize; ++k) ASSERT_EQ(rows[i * kWidth + k], 1);
    ASSERT_EQ(rows[i * kWidth + kSize], 2 * i + 1);
  }
}

TEST(Order, IsThatOfASortWithOrWithoutTies) {
  for (const double steps : {0.0, 2.0, 1e9}) {
    Series values = white_noise(200, 1);
    for (double& value : values) value = std::round(steps * value);
    Series sorted = values;
    std::ranges::sort(sorted);
    for (std::size_t rank = 0; rank < values.size(); ++rank)
      ASSERT_EQ(nth_smallest(std::span(values), rank), sorted[rank]);
  }
}

}  // namespace
}  // namespace mtsift::test
