// The second stage of a regression: Newton steps on all of the band's coefficients, from the fit on
// the sample.
#pragma once

#include <vector>

#include "regression/output_fit.hpp"

namespace mtsift {

// Steps until little is left to go, which mostly takes one pass or two, and leaves each output with
// the sums of its last pass. If the sample was the whole band, one pass collects those sums.
void fit_on_band(const BandData& band, const Design& design, const Blocks& blocks, bool sampled_all,
                 std::vector<OutputFit>& outputs, const RobustOptions& options,
                 const Workers& workers);

}  // namespace mtsift
