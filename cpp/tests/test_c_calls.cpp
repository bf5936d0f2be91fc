// The C calls as a careless program makes them. The sanitizers judge these as much as the checks.
#include <cmath>
#include <cstring>
#include <random>

#include "mtsift/mtsift.h"
#include "support/simulation.hpp"

namespace mtsift::test {
namespace {

class Careless {
 public:
  explicit Careless(unsigned seed) : random_(seed) {}

  int below(int count) { return static_cast<int>(random_() % count); }

  // Mostly the good value, so that most sequences get past their first call.
  template <class T>
  T mostly(T good, std::initializer_list<T> others) {
    return below(25) ? good : others.begin()[below(others.size())];
  }
  double number(double good) { return mostly(good, {0., -1., 1e-300, 1e300, nan(""), HUGE_VAL}); }
  int count(int good) { return mostly(good, {-1, 0, INT32_MIN}); }
  int choice(int count) { return mostly(below(count), {-1, 99, INT32_MAX}); }
  template <class T>
  T* pointer(T* good) {
    return mostly<T*>(good, {nullptr});
  }

  Series samples(int count) {
    Series values = white_noise(count, random_());
    const double scale = number(1);
    for (double& value : values) value *= scale;
    if (count > 0) values[below(count)] = number(0.5);
    return values;
  }

 private:
  std::mt19937 random_;
};

void expect_a_status(int status) {
  EXPECT_TRUE(status == MTSIFT_OK || status == MTSIFT_BAD_INPUT ||
              status == MTSIFT_TOO_MANY_PERIODS || status == MTSIFT_FRAMES_LOST)
      << status << ": " << mtsift_last_error();
  EXPECT_TRUE(status == MTSIFT_OK || std::strlen(mtsift_last_error()) > 10);
}

// The local station has `local` channels, and the remote two.
mtsift_stream* opened(Careless& user, int local) {
  const double edges[] = {user.number(8), user.number(12)};
  const double frequency[] = {user.number(1e-3), user.number(1)}, part[] = {user.number(1), 2};
  mtsift_options options;
  mtsift_default_options(&options);
  options.size = user.mostly<size_t>(options.size, {0, 8});
  options.sample_rate = user.number(1);
  options.method = user.choice(3);
  options.weights = user.choice(4);
  options.tilt_kind = user.choice(2);
  options.band_count = user.count(user.below(2));
  options.band_edges = user.pointer(edges);
  options.memory_limit = user.mostly<size_t>(8 << 20, {0, 1, SIZE_MAX});
  options.horizon = user.number(2000 * user.below(2));
  options.mains = user.number(0.1 * user.below(2));
  options.tilt_lag = user.number(user.below(2));
  options.tilt_arm = user.number(user.below(2));

  std::vector<mtsift_channel> channels(local + 2);
  for (int i = 0; i < local; ++i) mtsift_default_channel(&channels[i], 0, i);
  for (int i : {0, 1}) mtsift_default_channel(&channels[local + i], 1, MTSIFT_BX + i);
  mtsift_channel& one = channels[user.below(channels.size())];
  one.field = user.mostly(one.field, {-1, 7, INT32_MAX});
  one.station = user.mostly(one.station, {-1, 5, INT32_MAX});
  one.azimuth = user.number(NAN);
  one.gain = user.number(-2);
  one.points = user.count(2 * user.below(2));
  one.frequency = user.pointer(frequency);
  one.real = one.imaginary = part;

  mtsift_stream* stream = nullptr;
  const int status = mtsift_open(user.pointer(&options), user.pointer(channels.data()),
                                 user.count(channels.size()), user.pointer(&stream));
  expect_a_status(status);
  EXPECT_EQ(status == MTSIFT_OK, stream != nullptr);
  return stream;
}

int ask(Careless& user, mtsift_stream* stream) {
  std::vector<mtsift_band> bands(user.mostly(80, {1, 2}));
  bands[0].size = user.mostly<size_t>(sizeof(mtsift_band), {1});
  int count = 0;
  const int status = mtsift_current(user.pointer(stream), user.pointer(bands.data()),
                                    user.count(bands.size()), user.pointer(&count));
  expect_a_status(status);
  if (status != MTSIFT_OK) return 0;
  for (const mtsift_band& band : std::span(bands).first(count))
    for (int row = 0; row < 3; ++row)
      EXPECT_TRUE(band.row_doubts[row] || std::isfinite(band.values[2 * row][0]));
  return count;
}

TEST(CCalls, AnySequenceOnAStreamGivesStatuses) {
  int bands = 0;
  for (unsigned seed = 0; seed < 80; ++seed) {
    SCOPED_TRACE(seed);
    Careless user(seed);
    const int local = user.below(2) ? 5 : 7;
    mtsift_stream* stream = opened(user, local);
    int64_t next[2] = {0, 0};
    for (int call = 0; call < 16; ++call) {
      const int station = user.below(2), frames = user.below(200);
      const Series samples = user.samples(frames * (station ? 2 : local));
      const int64_t first = user.mostly<int64_t>(
          next[station], {-5, next[station] + 900, int64_t{1} << 40, INT64_MAX, INT64_MIN});
      const int status =
          mtsift_push(user.pointer(stream), user.mostly(station, {-1, 9}), first,
                      user.pointer(samples.data()), user.mostly<int64_t>(frames, {-1, INT64_MAX}));
      expect_a_status(status);
      if (status == MTSIFT_OK && frames > 0) next[station] = first + frames;
      if (user.below(16) == 0) bands += ask(user, stream);
    }
    bands += ask(user, stream);
    mtsift_close(stream);
  }
  EXPECT_GT(bands, 20);
}

TEST(CCalls, AnyRegressionGivesAStatus) {
  int fitted = 0;
  for (unsigned seed = 0; seed < 150; ++seed) {
    SCOPED_TRACE(seed);
    Careless user(seed);
    const int outputs = 1 + user.below(3), inputs = 2 + 2 * user.below(2);
    const int references = user.below(2) * (inputs + user.below(2)), columns = user.below(120);
    std::vector<float> rows;
    for (double value : user.samples(2 * (outputs + inputs + references) * columns))
      rows.push_back(std::abs(value) > 1e38 ? INFINITY : value);
    std::vector<int32_t> blocks(columns);
    for (int32_t& label : blocks) label = user.choice(30);
    Series coefficients(2 * outputs * inputs), covariance(2 * std::pow(outputs * inputs, 2));
    const int status = mtsift_regress(
        user.pointer(rows.data()), user.count(outputs), user.count(inputs), user.count(references),
        user.count(columns), user.below(2) ? blocks.data() : nullptr, user.choice(4),
        user.pointer(coefficients.data()), user.pointer(covariance.data()));
    expect_a_status(status);
    if (status != MTSIFT_OK) continue;
    ++fitted;
    for (double value : coefficients) EXPECT_TRUE(std::isfinite(value));
  }
  EXPECT_GT(fitted, 50);
}

}  // namespace
}  // namespace mtsift::test
