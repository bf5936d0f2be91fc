// The fit of lines to one frame of several channels.
#pragma once

#include <array>
#include <complex>
#include <span>
#include <vector>

#include "mtsift/lines.hpp"
#include "series/normal_equations.hpp"
#include "simd/kernels.hpp"
#include "support/buffer.hpp"

namespace mtsift {

// A line is Re(Q(t) exp(2 pi i f n)) at sample n, with Q quadratic in t, which runs from -1 to 1.
// Its increments have the same form. They are what is fitted, as their background is nearly white.
class LineFrame {
 public:
  LineFrame(std::size_t length, std::size_t channels);

  // To the frame that starts at sample `first`.
  void fit(std::span<const std::span<const double>> channels, std::size_t first,
           std::span<const LineFamily> families);

  // Blends the lines with those of the frames before, of which the last began `shift` samples
  // earlier. A shift of a whole frame starts afresh.
  void blend(std::size_t shift);

  // The frame's samples from `first` on, less the blended lines.
  void subtract(std::size_t channel, std::size_t first, const double* samples,
                std::span<double> out) const;

  // Adds the channel's lines from the frame's last sample on, with their envelopes held.
  void add_continuation(std::size_t channel, std::span<double> out) const;

 private:
  using Envelope = std::array<double, 6>;  // of the cosine and the sine, by power of t

  struct Channel {
    AlignedVector<double> increments, residual;
    double trend = 0;  // the increments' weighted mean
    AlignedVector<double> gappy_weights;
    const double* weights = nullptr;  // zero in gaps
    std::array<double, 5> moments{};  // the sums of weights * t^k
    std::size_t known = 0;
    std::vector<Envelope> envelopes;      // of the increments, by line
    AlignedVector<double> lines, tapers;  // summed over the frames so far, from this one's start
  };

  void load(const double* samples, Channel& channel) const;
  void tune(double frequency);
  simd::Carrier carrier() const;
  double follow(const LineFamily& family);
  NormalEquations equations(const Channel& channel) const;
  void fit_line(std::size_t line);
  int sweeps() const;
  std::complex<double> amplitude(const Channel& channel, std::size_t line, std::size_t at) const;

  std::size_t count_;  // of increments
  AlignedVector<double> time_, hann_, taper_, cosine_, sine_;
  AlignedVector<double> steps_;  // room for one channel's lines
  std::array<double, 5> hann_moments_;
  std::vector<Channel> channels_;
  std::vector<double> frequencies_;
};

}  // namespace mtsift
