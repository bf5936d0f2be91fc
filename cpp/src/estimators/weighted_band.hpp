// The adaptive estimator's work within one band: weights, references, and the sums under them.
#pragma once

#include <Eigen/Core>
#include <optional>
#include <vector>

#include "estimators/projection.hpp"
#include "mtsift/adaptive.hpp"

namespace mtsift {

// What one output's weights give. Its response is output / field, and the tensor field / remote.
struct WeightedOutput {
  Fit::Output summary;
  Projection output, field;
  std::optional<Projection> remote;  // the B of the remote that the tensor is from
  Eigen::ArrayXd shares;             // each block's in the weighted power of the references
  double blocks = 0;                 // how many independent ones those are worth
};

struct WeightedBand {
  std::vector<WeightedOutput> outputs;  // those that the roles have
  double effective_share = 1;           // of the windows, under the weights
  double offset = 0;                    // ln(the weighted frequency / the band's)
  Eigen::Vector2d reference_coherence = Eigen::Vector2d::Zero();
  double references_difference = 0, correlated_share = 0;  // as in AdaptiveBand
};

// `remote` is the place among the roles' references of the pair that the tensor is from.
WeightedBand fit_noise_weighted(const BandData& band, const Roles& roles,
                                std::optional<std::size_t> remote, const RobustOptions& options,
                                const Workers& workers);

}  // namespace mtsift
