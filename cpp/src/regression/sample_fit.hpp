// The first stage of a regression: the iteration on a sample of the band, where passes are cheap
// and medians affordable.
#pragma once

#include <vector>

#include "regression/output_fit.hpp"

namespace mtsift {

// Least squares, then Huber's weights, which have one solution, then the bisquare from there.
// Returns whether it converged.
bool iterate_on_sample(OutputFit& output, const Sample& sample, const RobustOptions& options);

// A tight limit on leverage is the safe start. Where the signal comes in bursts over a steady noise
// it would waste the best data, so it is loosened if that clearly cuts the errors. The outputs
// are left fitted at the limit that is chosen.
void loosen_leverage(Design& design, const Sample& sample, std::vector<OutputFit>& outputs,
                     const RobustOptions& options);

}  // namespace mtsift
