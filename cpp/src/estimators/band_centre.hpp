// An estimate is a mean over its band, and is reported at the band's centre.
#pragma once

#include <vector>

#include "mtsift/estimate.hpp"

namespace mtsift {

// Weights that favour some bins put estimate `index` at ln(f / the band's) = `offset`, and a tensor
// T with dT / d ln f = `tensor_slope` T moves it further. This moves it back, along the slope that
// its neighbours show as far as they show one. The error from the curvature within the band stays
// in, and is added to the variance.
Estimate centred(const std::vector<Estimate>& estimates, std::size_t index, const BandData& band,
                 double offset, const Eigen::Matrix2cd& tensor_slope);

}  // namespace mtsift
