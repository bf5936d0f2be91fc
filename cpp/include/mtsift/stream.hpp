// An estimate that follows a record with no stated end, in bounded memory.
#pragma once

#include <complex>
#include <cstdint>
#include <limits>
#include <memory>
#include <span>
#include <vector>

#include "mtsift/doubts.hpp"
#include "mtsift/process.hpp"

namespace mtsift {

enum class Field { ex, ey, bx, by, bz, tilt_x, tilt_y };

struct StreamChannel {
  int station = 0;  // 0 is the local one, and the remotes follow without a gap
  Field field = Field::ex;
  double azimuth = std::numeric_limits<double>::quiet_NaN();  // in degrees; NaN for north or east
  double gain = 1;  // recorded units for each mV/km, nT or degree
  // A table that multiplies the gain, by ascending frequency in Hz. It may be empty.
  std::vector<double> frequencies{};
  std::vector<std::complex<double>> response{};
};

// The tiltmeter reads (1 + arm w^2 / g) / (1 + i w lag) times the tilt, along axes that are turned
// clockwise from the magnetometer's by the misalignment.
struct TiltResponse {
  TiltKind kind = TiltKind::dip;
  double lag = 0, arm = 0, misalignment = 0;  // in seconds, metres and degrees
};

struct StreamOptions {
  double sample_rate = 1;
  Method method = Method::adaptive;
  RobustOptions robust{};
  int threads = 1;            // for `current`; 0 takes every core
  std::vector<Band> bands{};  // eight a decade if it is empty
  // In bytes, for the Fourier coefficients. Past it, the level that holds the most forgets its
  // oldest windows. Samples that wait for another station may take half as much again.
  std::size_t memory_limit = std::size_t{64} << 20;
  double horizon = 0;  // only the last so many seconds count; 0 keeps all that fits
  double mains = 0;    // in Hz: it and its harmonics are notched out
  TiltResponse tiltmeter{};
};

struct JudgedEstimate {
  Estimate estimate;
  Doubts doubts;
};

// Its calls may come from any threads, and take turns. They throw Error on bad input, and then
// leave the stream as it was.
class Stream {
 public:
  Stream(std::vector<StreamChannel> channels, StreamOptions options);
  ~Stream();

  // A frame has one sample of each of the station's channels, in the order in which they were
  // listed. All stations count their samples from one moment. NaN is a gap, and so is a jump in
  // `first_sample`. Returns the number of frames lost because the stations lay too far apart.
  std::int64_t push(int station, std::int64_t first_sample, std::span<const double> frames);

  // From all that has been pushed, by ascending period. It is empty while that is too little.
  std::vector<JudgedEstimate> current(std::function<void()> poll = {}) const;

  // The number of a station's channels, and of its next sample.
  std::size_t frame_size(int station) const;
  std::int64_t next_sample(int station) const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace mtsift
