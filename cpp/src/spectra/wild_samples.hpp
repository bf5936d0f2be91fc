// Samples that no sensor gave, such as a flipped bit or a logger's error code. Decimation would
// spread one over so many of the long windows that no robust fit could do without them.
#pragma once

#include <span>
#include <vector>

namespace mtsift {

// A quick look at a decimated stretch, which lets nearly all pass.
bool may_hold_wild_sample(std::span<const double> decimated);

// The samples with the wild ones as gaps. Empty if there is none.
std::vector<double> without_wild_samples(std::span<const double> samples);

}  // namespace mtsift
