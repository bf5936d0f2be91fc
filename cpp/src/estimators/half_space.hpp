// How the estimators scale a band's bins to its centre.
#pragma once

namespace mtsift {

// Over a half-space E / B rises as the root of frequency. Left in, that would count as noise.
inline constexpr double kHalfSpaceExponent = 0.5;

}  // namespace mtsift
