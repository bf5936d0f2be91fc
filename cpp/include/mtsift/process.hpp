// From arrays of samples to an impedance with errors, in one call.
#pragma once

#include <span>
#include <vector>

#include "mtsift/adaptive.hpp"
#include "mtsift/estimate.hpp"
#include "mtsift/rotation.hpp"
#include "mtsift/separation.hpp"

namespace mtsift {

// In mV/km, nT and degrees, along north and east, with NaN for gaps. Channels that were not
// recorded are empty. All others, of all stations, are simultaneous and equally long.
struct Station {
  std::span<const double> ex{}, ey{}, bx{}, by{}, bz{}, tilt_x{}, tilt_y{};
};

enum class Method { remote_reference, separation, adaptive };

struct ProcessOptions {
  Method method = Method::remote_reference;  // single site if there are no remotes
  RobustOptions robust{};
  SeparationOptions separation{};
  SpectraOptions spectra{};
  TiltKind tilt = TiltKind::dip;
  double bands_per_decade = 8;
  int threads = 0;
};

// Method::adaptive takes the E of a remote that has it as references too.
// By ascending period. A local station with tilt is re-rotated first. Throws Error on bad input.
std::vector<Estimate> process(Station local, std::span<const Station> remotes, double sample_rate,
                              const ProcessOptions& options = {});

}  // namespace mtsift
