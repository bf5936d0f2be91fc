// Spectra from Fourier coefficients that another code has made.
#pragma once

#include <complex>
#include <span>
#include <vector>

#include "mtsift/spectra.hpp"

namespace mtsift {

// Windows of one length, in the terms of a Level: a bin is sample_rate / window hertz wide.
struct GivenLevel {
  std::span<const std::complex<float>> values;  // by channel, window and bin; NaN is a gap
  double sample_rate;
  int hop, first_bin, bins;
  std::vector<std::pair<std::size_t, double>> runs;  // each one's windows, and the first's time
  bool prewhitened;
};

// The levels are by ascending length of their windows. The segment sets the default bands.
Spectra spectra_from(const std::vector<GivenLevel>& levels, int channels, int window,
                     const Segment& segment);

}  // namespace mtsift
