// Workers, and each part of the library that shares work out. These also run under the thread
// sanitizer.
#include <atomic>
#include <chrono>
#include <cmath>
#include <future>
#include <latch>
#include <thread>

#include "mtsift/error.hpp"
#include "mtsift/mtsift.h"
#include "mtsift/resample.hpp"
#include "mtsift/table.hpp"
#include "support/instruction_sets.hpp"
#include "support/simulation.hpp"

namespace mtsift::test {
namespace {

MTSIFT_SUITE_ON_EACH_INSTRUCTION_SET(Threads);

constexpr int kThreads = 4;

struct Interrupt {};

// A long task, which ends early only by the exception of a checkpoint.
void work_until_stopped(const Workers& workers) {
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(30);
  while (std::chrono::steady_clock::now() < deadline) {
    workers.checkpoint();
    std::this_thread::yield();
  }
  ADD_FAILURE() << "the task was never stopped";
}

TEST(Workers, RunEachTaskOnceAndGiveEachThreadItsOwnNumber) {
  std::vector<int> runs(1000), by_worker(kThreads);
  Workers(kThreads).run_ranges(runs.size(), 7,
                               [&](std::size_t first, std::size_t last, int worker) {
                                 for (std::size_t i = first; i < last; ++i) ++runs.at(i);
                                 ++by_worker.at(worker);
                               });
  EXPECT_EQ(runs, std::vector<int>(1000, 1));
  EXPECT_EQ(by_worker[0] + by_worker[1] + by_worker[2] + by_worker[3], 143);
  Workers(kThreads).run(0, [](std::size_t, int) { ADD_FAILURE() << "there was nothing to do"; });
}

TEST(Workers, RethrowAFailureStopTheRestAndCanBeUsedAgain) {
  const Workers workers(kThreads);
  for (const int failing : {0, kThreads - 1}) {  // the calling thread, and another
    std::atomic<int> started = 0;
    const auto task = [&](std::size_t, int worker) {
      ++started;
      if (worker == failing) throw Error("bad");
      work_until_stopped(workers);
    };
    EXPECT_THROW(workers.run(100, task), Error);
    EXPECT_LE(started, kThreads);
  }
  std::atomic<int> done = 0;
  workers.run(100, [&](std::size_t, int) { ++done; });
  EXPECT_EQ(done, 100);
}

TEST(Workers, ShareTheTasksOfATaskAmongThreadsThatAreIdle) {
  const Workers workers(kThreads);
  std::latch all_started(kThreads);
  std::vector<std::atomic<int>> by_worker(kThreads);
  workers.run(1, [&](std::size_t, int) {
    workers.run(kThreads, [&](std::size_t, int worker) {
      ++by_worker.at(worker);
      all_started.arrive_and_wait();
    });
  });
  for (const auto& count : by_worker) EXPECT_EQ(count, 1);
}

TEST(Workers, EndATaskWhoseOwnTasksFailed) {
  const Workers workers(kThreads);
  const auto task = [&](std::size_t, int) {
    workers.run(50, [](std::size_t index, int) { require(index != 20, "it failed"); });
    ADD_FAILURE() << "the task went on without its results";
  };
  EXPECT_THROW(workers.run(3, task), Error);
}

TEST(Workers, DoNotChangeTheFitOfABandThatTheyShare) {
  // Three slices, of which the last is short.
  constexpr Eigen::Index kCount = 17'000;
  const Series noise = white_noise(6 * kCount, 1);
  Eigen::MatrixXcf values(3, kCount);
  for (Eigen::Index i = 0; i < values.size(); ++i)
    values(i) = std::complex<double>(noise[2 * i], noise[2 * i + 1]);
  for (Eigen::Index i = 0; i < kCount; ++i) values(0, i) += 2.0F * values(1, i);
  const Observations observations(values);
  const auto fitted = [&](int threads) {
    return regress(observations.band(), {pick({0}, 3), pick({1, 2}, 3), {}, {}}, {},
                   Workers(threads));
  };
  const Fit alone = fitted(1), shared = fitted(kThreads);
  EXPECT_LT(std::abs(alone.coefficients(0, 0) - 2.0), 0.03);
  EXPECT_NEAR(alone.covariance()(0, 0).real() * kCount, 1, 0.25);
  EXPECT_TRUE(shared.coefficients == alone.coefficients);
  EXPECT_TRUE(shared.influence == alone.influence);
}

TEST(Workers, PollOnTheCallingThreadWhileItWaitsForOthers) {
  const auto caller = std::this_thread::get_id();
  std::atomic<bool> other_started = false;
  bool caller_done = false;
  const Workers workers(2, [&] {
    EXPECT_EQ(std::this_thread::get_id(), caller);
    if (caller_done) throw Interrupt();
  });
  const auto task = [&](std::size_t, int worker) {
    if (worker > 0) {
      other_started = true;
      work_until_stopped(workers);
    } else {
      while (!other_started) std::this_thread::yield();
      caller_done = true;
    }
  };
  EXPECT_THROW(workers.run(2, task), Interrupt);
}

TEST(Workers, InterruptAnEstimate) {
  const Spectra spectra = Survey().spectra();
  const Roles roles = Survey::roles(1);
  const auto bands = short_bands(spectra, roles, 1);
  const Workers workers(kThreads, [] { throw Interrupt(); });
  EXPECT_THROW(remote_reference(bands[0], roles, {}, workers), Interrupt);
}

TEST_P(Threads, DoNotChangeTheSpectraInMemoryOrOnDisk) {
  Series series = white_noise(80'000, 1);
  std::fill_n(&series[16'300], 200, NAN);
  const auto written = [&](int threads, std::size_t memory_limit) {
    Spectra spectra({{1, series.size()}}, 1, {128, Taper::hann, memory_limit, {}});
    const std::span<const double> channels[]{series};
    spectra.write(0, channels, Workers(threads));
    return stored_coefficients(spectra);
  };
  const std::vector<float> expected = written(1, 1 << 30);
  EXPECT_TRUE(written(kThreads, 1 << 30) == expected);
  EXPECT_TRUE(written(kThreads, 0) == expected);
}

TEST_P(Threads, DoNotChangeResamplingOrRotation) {
  constexpr std::size_t kLength = 70'000;
  const Series series = white_noise(kLength, 1);
  const auto results = [&](int threads) {
    const Workers workers(threads);
    std::vector out{Series(decimated_length(kLength)), Series(kLength / 2), Series(kLength),
                    Series(kLength), Series(kLength)};
    decimate(series, out[0], workers);
    resample(series, 0.5, 1.9, out[1], workers);
    rerotate({series, series, series}, {series, series}, {out[2], out[3], out[4]}, workers);
    return out;
  };
  EXPECT_TRUE(results(kThreads) == results(1));
}

TEST_P(Threads, DoNotChangeAnyEstimateFromSpilledSpectra) {
  const Spectra spectra =
      Survey({.samples = 2048, .correlated_noise = 0.3}).spectra({128, Taper::hann, 0, {}});
  const Roles roles = Survey::roles(2);
  const auto bands = short_bands(spectra, roles, 4);
  const auto results = [&](int threads) {
    const Workers workers(threads);
    std::vector<Estimate> all;
    for (const auto estimator : {remote_reference, admittance, multi_station}) {
      const auto some = map_bands(bands, workers, [&](const BandData& band) {
        return estimator(band, roles, {}, workers);
      });
      all.insert(all.end(), some.begin(), some.end());
    }
    for (const auto& band : signal_noise_separation(bands, roles, {}, {}, workers).bands)
      all.push_back(band.signal);
    for (const auto& band : adaptive(bands, roles, {2}, {}, workers)) all.push_back(band.estimate);
    return all;
  };
  const std::vector<Estimate> threaded = results(kThreads), alone = results(1);
  ASSERT_EQ(threaded.size(), 20U);
  for (std::size_t i = 0; i < threaded.size(); ++i) {
    EXPECT_EQ(relative_error(threaded[i].response, alone[i].response), 0) << i;
    EXPECT_EQ(relative_error(threaded[i].covariance, alone[i].covariance), 0) << i;
  }
}

TEST(ThreadedText, KeepsTheOrderOfRowsAndTheLineOfAFault) {
  const Series written = white_noise(30'000, 1);
  const std::span<const double> columns[]{written};
  const std::string text =
      "# shifts all later parts\n" + format_table({}, columns, ',', Workers(kThreads)) + "oops\n";
  Series read(count_lines(text));
  const TableFormat format{',', '.', "v", DateOrder::unknown, {}};
  const TableRows rows = parse_table(text, format, read, read.size(), {}, Workers(kThreads));
  read.resize(rows.rows);
  EXPECT_TRUE(read == written);
  ASSERT_TRUE(rows.fault);
  EXPECT_EQ(rows.fault->line, 30'001U);
}

TEST(ThreadedCalls, EachHaveTheirOwnResultAndLastError) {
  const Survey survey({.samples = 1024});
  const Station local = survey.local();
  const mtsift_station station{local.ex.data(), local.ey.data(), local.bx.data(), local.by.data(),
                               nullptr,         nullptr,         nullptr};
  const auto call = [&](int weights) {
    mtsift_estimate estimates[20]{};
    int count = 0;
    mtsift_process(&station, 1, 1024, 1, MTSIFT_REMOTE_REFERENCE, weights, 2, estimates, 20,
                   &count);
    return std::pair(estimates[0].values[1][0], std::string(mtsift_last_error()));
  };
  auto first = std::async(std::launch::async, call, MTSIFT_HUBER);
  auto second = std::async(std::launch::async, call, MTSIFT_HUBER);
  const std::string refusal = call(-1).second;
  const auto result = first.get();
  EXPECT_EQ(second.get(), result);
  EXPECT_NEAR(result.first, Survey::response(std::pow(10, 5 / 8.0))(0, 1).real(), 0.1);
  EXPECT_EQ(result.second, "");
  EXPECT_NE(refusal, "");
  EXPECT_EQ(mtsift_last_error(), refusal);
}

}  // namespace
}  // namespace mtsift::test
