// Crosspowers of an even spread of a band's windows, at a cost that no record exceeds.
#pragma once

#include <complex>
#include <vector>

#include "mtsift/band.hpp"

namespace mtsift {

// By group of consecutive windows, in the order of time.
struct SampledPowers {
  std::vector<std::complex<double>> powers;  // a square matrix for each group, row by row
  std::vector<double> times;
  double independent = 0;  // the number of such coefficients in a group
};

// At most so many groups, from the windows of the length that covers most of the time.
SampledPowers sampled_powers(const BandData& band, const Mix& rows, std::size_t most);

}  // namespace mtsift
