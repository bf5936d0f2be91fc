// Several remotes as one.
#pragma once

#include "mtsift/band.hpp"

namespace mtsift {

// A further component counts as far as its power exceeds this many times chance. Empirical.
inline constexpr double kComponentSignificance = 3;

struct References {
  Mix rows;                   // the two combinations that best predict the inputs
  Eigen::Vector2d coherence;  // squared, of each input with them
};

// The two-stage reference of Chave and Thomson (2004). A remote counts as zero where it has a gap.
References combine_references(const BandData& band, const Mix& inputs,
                              const std::vector<std::vector<int>>& pairs);

}  // namespace mtsift
