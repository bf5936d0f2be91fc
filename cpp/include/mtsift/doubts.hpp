// The grounds on which a band is not to be trusted. docs/verdicts.md explains each.
#pragma once

#include <array>
#include <cstdint>

namespace mtsift {

enum Doubt : std::uint32_t {
  kLargeErrors = 1 << 0,
  kNotConverged = 1 << 1,
  kLowCoherence = 1 << 2,
  kWeakReferences = 1 << 3,
  kHalvesDisagree = 1 << 4,
  kReferencesDisagree = 1 << 5,
  kLine = 1 << 6,
  kNoEarth = 1 << 7,
  kNearField = 1 << 8,
  kSharedNoise = 1 << 9,
  kPartsDisagree = 1 << 10,
};

// Against the rows of ex, ey and bz. A row with none is reliable.
using Doubts = std::array<std::uint32_t, 3>;

}  // namespace mtsift
