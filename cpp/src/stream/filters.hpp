// What a stream does to its samples before the cascade.
#pragma once

#include <span>
#include <vector>

#include "mtsift/stream.hpp"

namespace mtsift {

// Recursive notches at the mains and its harmonics, for one channel. All channels get the same, so
// Z does not change. After a gap the output is a gap too, until the notches have settled.
class MainsFilter {
 public:
  MainsFilter(double mains, double sample_rate);
  void apply(std::span<double> samples);
  void restart() { settled_ = 0; }

 private:
  struct Notch {
    double gain, pull, damping;
    double first = 0, second = 0;  // its state
  };

  std::vector<Notch> notches_;
  std::size_t settling_ = 0, settled_ = 0;  // in samples
  double offset_ = 0;
};

// Symmetric about the middle one: the taps that undo a tiltmeter's lag and arm.
std::vector<double> tilt_taps(const TiltResponse& tiltmeter, double sample_rate);

// By bin of a window at this sample rate, what undoes the channel's table. It is NaN beyond that.
Eigen::RowVectorXcd table_gains(const StreamChannel& channel, double sample_rate, int window);

}  // namespace mtsift
