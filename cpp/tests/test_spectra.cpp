#include <cmath>
#include <filesystem>
#include <numbers>
#include <numeric>
#include <random>
#include <type_traits>

#include "mtsift/error.hpp"
#include "support/instruction_sets.hpp"
#include "support/simulation.hpp"

namespace mtsift::test {
namespace {

MTSIFT_SUITE_ON_EACH_INSTRUCTION_SET(Fft);
MTSIFT_SUITE_ON_EACH_INSTRUCTION_SET(Cascade);
MTSIFT_SUITE_ON_EACH_INSTRUCTION_SET(Spill);

static_assert(std::is_same_v<Demands, GatherOptions>, "released programs use the old name");

Spectra spectra_of(const Series& series, double sample_rate = 1) {
  Spectra spectra({{sample_rate, series.size()}}, 1);
  const std::span<const double> channels[]{series};
  spectra.write(0, channels, Workers(1));
  return spectra;
}

TEST_P(Fft, IsThePlainSumOverDetrendedTaperedDifferences) {
  constexpr int kWindows = 19;  // a tile and a part of one
  for (const int length : {32, 64, 128}) {
    const WindowedFft fft(length, length == 64 ? Taper::slepian : Taper::hann);
    const int hop = length / 2;
    const int bins = length / 2 + 1;
    Series series = white_noise((kWindows - 1) * hop + length + 1, 1);
    for (double& value : series) value += 45000;  // would swamp float32
    std::vector<std::complex<float>> out(kWindows * bins);
    fft.transform(series, hop, 0, bins, out, Workers(1));
    const double* taper = fft.taper().data();
    for (const int window : {0, 7, 15, 18}) {
      const double* x = &series[window * hop];
      const double mean = (x[length] - x[0]) / length;
      for (int bin = 0; bin < bins; ++bin) {
        Complex sum = 0;
        for (int i = 0; i < length; ++i) {
          sum += (x[i + 1] - x[i] - mean) * taper[i] *
                 std::polar(1.0, -2 * std::numbers::pi * bin * i / length);
        }
        ASSERT_LT(std::abs(Complex(out[window * bins + bin]) - sum), 1e-5) << length << " " << bin;
      }
    }
  }
}

TEST_P(Fft, LosesOnlyTheWindowsThatHoldAGap) {
  Series series = white_noise(321, 1);
  series[100] = NAN;
  std::vector<std::complex<float>> out(19);
  WindowedFft(32, Taper::hann).transform(series, 16, 5, 1, out, Workers(1));
  for (int window = 0; window < 19; ++window)
    EXPECT_EQ(std::isnan(out[window].real()), window == 5 || window == 6) << window;
  EXPECT_THROW(WindowedFft(100, Taper::hann), Error);
}

TEST_P(Cascade, GivesTheDensityOfARandomWalkOnEachLevel) {
  constexpr double kRate = 8;
  Series walk = white_noise(1 << 16, 1);
  std::partial_sum(walk.begin(), walk.end(), walk.begin());
  const Spectra spectra = spectra_of(walk, kRate);
  const auto bands =
      gather_bands(spectra, {{0.9, 1.2}, {0.25, 0.33}, {0.06, 0.08}}, {{{{0}}}, {0}}, Workers(1));
  ASSERT_EQ(bands.size(), 3U);
  for (int depth = 0; const BandData& band : bands) {
    EXPECT_EQ(band.pieces[0].level->depth, depth);
    const double density =
        2 / kRate / std::pow(2 * std::sin(std::numbers::pi * band.frequency / kRate), 2);
    EXPECT_NEAR(crosspower(band, pick({0}, 1))(0, 0).real() / density, 1,
                4 / std::sqrt(band.independent_count()));
    ++depth;
  }
}

TEST_P(Cascade, DoesNotDependOnTheBlocks) {
  Series series = white_noise(40'000, 1);
  std::fill_n(&series[4090], 300, NAN);
  Spectra spectra({{1, series.size()}}, 1);
  for (SegmentWriter writer(spectra, 0, {}, 4096); !writer.done();) {
    const auto [first, last] = writer.wanted();
    const Series block(series.begin() + first, series.begin() + last);
    const std::span<const double> channels[]{block};
    writer.push(channels, Workers(1));
  }
  EXPECT_TRUE(stored_coefficients(spectra) == stored_coefficients(spectra_of(series)));
}

TEST_P(Cascade, KeepsEverySoManyWindowsIfTheyMustBeFew) {
  Series series = white_noise(300'000, 1);
  std::fill_n(&series[40'900], 300, NAN);
  const Spectra all = spectra_of(series);
  SpectraOptions options;
  options.most_windows = 200;
  Spectra few({{1, series.size()}}, 1, options);
  for (SegmentWriter writer(few, 0, {}, 4096); !writer.done();) {
    const auto [first, last] = writer.wanted();
    const Series block(series.begin() + first, series.begin() + last);
    const std::span<const double> channels[]{block};
    writer.push(channels, Workers(1));
  }
  const auto real_part = [](const Level& level, std::size_t window) {
    std::vector<float> scratch;
    return level.read(10, window / kTileWindows, 1, scratch)[window % kTileWindows];
  };
  for (std::size_t depth = 0; const int hop : {kWidestHop * 128, 512, 128, 32}) {
    const Level &sparse = few.levels()[depth], &dense = all.levels()[depth];
    ASSERT_EQ(sparse.hop, hop);
    const std::size_t every = hop / dense.hop;
    ASSERT_EQ(sparse.parts[0].windows, (dense.parts[0].windows + every - 1) / every);
    for (std::size_t i = 0; i < sparse.parts[0].windows; ++i) {
      ASSERT_EQ(sparse.valid[i], dense.valid[i * every]) << depth << " " << i;
      ASSERT_EQ(real_part(sparse, i), real_part(dense, i * every)) << depth << " " << i;
    }
    ++depth;
  }
}

TEST_P(Cascade, CopiesOnlyFromSpectraOfTheSameWindowsAndBins) {
  const std::vector<Segment> segments{{1, 300'000}};
  const auto copy_from = [&](const SpectraOptions& options) {
    const Spectra source(segments, 1, options);
    Spectra spectra(segments, 1);
    Calibration calibration;
    calibration.copies.push_back({0, &source, 0});
    const SegmentWriter writer(spectra, 0, calibration);
  };
  SpectraOptions fewer_windows, more_bins;
  fewer_windows.most_windows = 200;
  more_bins.upper_bins = true;
  EXPECT_NO_THROW(copy_from({}));
  EXPECT_THROW(copy_from(fewer_windows), Error);
  EXPECT_THROW(copy_from(more_bins), Error);
}

TEST_P(Cascade, TakesAStuckChannelForNoData) {
  EXPECT_EQ(spectra_of(Series(3000, 5.0)).valid_windows(0), 0U);
  EXPECT_GT(spectra_of(white_noise(3000, 1)).valid_windows(0), 45U);
}

TEST_P(Cascade, RotatesAPairOfChannelsAndSharesTheirGaps) {
  Series x = white_noise(2000, 1);
  const Series y = white_noise(2000, 2);
  x[900] = NAN;
  Series north, east;
  for (std::size_t i = 0; i < x.size(); ++i) {
    north.push_back(0.6 * x[i] - 0.8 * y[i]);
    east.push_back(0.8 * x[i] + 0.6 * y[i]);
  }
  Calibration calibration;
  calibration.turns.push_back({0, 1, Eigen::Matrix2d{{0.6, -0.8}, {0.8, 0.6}}});
  Spectra spectra({{1, x.size()}}, 4);
  const std::span<const double> channels[]{x, y, north, east};
  spectra.write(0, channels, Workers(1), calibration);
  EXPECT_EQ(spectra.valid_windows(1), spectra.valid_windows(3));
  const auto bands = gather_bands(spectra, {{0.1, 0.13}}, {{{{0, 1}}}, {0}}, Workers(1));
  EXPECT_LT(relative_error(crosspower(bands.at(0), pick({0, 1}, 4)),
                           crosspower(bands.at(0), pick({2, 3}, 4))),
            1e-5);
}

TEST_P(Spill, ChangesNoCoefficientAndNoEstimate) {
  const Survey survey;
  const Roles roles = Survey::roles(1);
  const auto estimate = [&](const Spectra& spectra) {
    return remote_reference(short_bands(spectra, roles, 1)[0], roles, {}, Workers(1));
  };
  const Spectra in_memory = survey.spectra();
  EXPECT_FALSE(in_memory.spilled());
  for (const std::size_t limit : {0, 200'000}) {  // all levels on disk, then only the largest
    SpectraOptions options;
    options.memory_limit = limit;
    const Spectra on_disk = survey.spectra(options);
    EXPECT_TRUE(on_disk.spilled());
    EXPECT_TRUE(stored_coefficients(on_disk) == stored_coefficients(in_memory));
    EXPECT_EQ(relative_error(estimate(on_disk).response, estimate(in_memory).response), 0);
  }
}

TEST(SpillFolder, StaysEmptyAndIsNamedIfItIsMissing) {
  const std::string folder =
      testing::TempDir() + "mtsift-test-" + std::to_string(std::random_device()());
  const SpectraOptions options{128, Taper::hann, 0, folder};
  ASSERT_TRUE(std::filesystem::create_directory(folder));
  {
    const Spectra spectra({{1, 5000}}, 2, options);
    EXPECT_TRUE(spectra.spilled());
#ifndef _WIN32  // where an open file keeps its name until it is closed
    EXPECT_TRUE(std::filesystem::is_empty(folder));
#endif
  }
  EXPECT_TRUE(std::filesystem::is_empty(folder));
  std::filesystem::remove(folder);
  try {
    const Spectra spectra({{1, 5000}}, 2, options);
    FAIL() << "it spilled into a folder that is not there";
  } catch (const Error& error) {
    EXPECT_NE(std::string(error.what()).find(folder), std::string::npos);
  }
}

TEST(Bands, KeepNoWindowThatTouchesAnExcludedStretch) {
  const Spectra spectra = spectra_of(white_noise(4000, 1));
  const auto bands =
      gather_bands(spectra, {{0.1, 0.13}}, {{{{0}}}, {0}, {{1000, 1500}}}, Workers(1));
  const BandData::Piece& piece = bands.at(0).pieces.at(0);
  for (int window = 0; window < 61; ++window) {
    const int start = 64 * window;
    EXPECT_EQ(piece.keep[window] != 0, start + 128 <= 1000 || start >= 1500) << window;
  }
}

}  // namespace
}  // namespace mtsift::test
