// Whether each band can be trusted, as far as the estimates themselves tell.
#pragma once

#include <vector>

#include "mtsift/adaptive.hpp"
#include "mtsift/doubts.hpp"
#include "verdicts/sounding.hpp"

namespace mtsift {

// The estimates are by ascending period, and each has a leading row. The evidence is the adaptive
// estimator's, for the same bands, or empty.
std::vector<Doubts> judge(const std::vector<Estimate>& estimates, const Roles& roles,
                          const std::vector<AdaptiveBand>& evidence);

// By output, the rms share by which noise in B may have drawn a single site's response down.
Eigen::Array3d bias_with_no_remote(const Estimate& estimate);

// What a bias of these shares of each output's response adds to the six variances.
Eigen::Array<double, 6, 1> bias_variances(const Response& response, const Eigen::Array3d& shares);

Eigen::ArrayXd periods_of(const std::vector<Estimate>& estimates);

// Sets the doubt against the rows [first, last) in the flagged bands.
void add_doubt(std::vector<Doubts>& doubts, Doubt doubt, const Flags& bands, int first = 0,
               int last = 3);

}  // namespace mtsift
