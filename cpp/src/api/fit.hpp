// The estimator that a Method names, over all bands.
#pragma once

#include <functional>
#include <vector>

#include "mtsift/process.hpp"

namespace mtsift {

// The bands that have a value. The evidence is the adaptive estimator's, or empty.
struct FittedBands {
  bool had_windows = false;
  std::vector<Estimate> estimates;
  std::vector<AdaptiveBand> evidence;
};

using Gather = std::function<std::vector<BandData>(const GatherOptions&)>;

// The first `magnetic` of the references are the remotes' B, and the rest their E. The roles lose
// those that the method does not use.
FittedBands fit_bands(const Gather& gather, Roles& roles, std::size_t magnetic,
                      const ProcessOptions& options, const Workers& workers);

}  // namespace mtsift
