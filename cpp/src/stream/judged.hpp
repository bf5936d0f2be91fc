// From a stream's spectra to its estimates and their verdicts.
#pragma once

#include <vector>

#include "stream/layout.hpp"

namespace mtsift {

// Only the windows that begin after `since` count.
std::vector<JudgedEstimate> judged_estimates(const Spectra& spectra, const StreamLayout& layout,
                                             const StreamOptions& options, double since,
                                             const Workers& workers);

}  // namespace mtsift
