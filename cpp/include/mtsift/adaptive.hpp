// The estimator for field data. It weights each window and bin by its own noise, combines all
// references, and draws the tensor from the remote's B to the local one towards a smooth curve.
#pragma once

#include <span>
#include <vector>

#include "mtsift/estimate.hpp"

namespace mtsift {

struct AdaptiveOptions {
  // How many of the roles' references, from the first on, are a remote's B. The rest are E.
  std::size_t magnetic_references = 1;
  bool smooth = true;  // the tensor, over period. Z itself never is.
  // The same bands, gathered with `short_windows`. One is used where its noise comes and goes
  // within the longer windows, so that it gives clearly smaller errors.
  std::span<const BandData> short_windows{};
};

// An estimate, with the grounds for trusting it. Differences are shares of |Z|, or plain for a
// tipper alone, and count only as far as the errors cannot explain them.
struct AdaptiveBand {
  Estimate estimate;
  double field_error = 0;            // relative, of the natural B as the references give it
  double halves_difference = 0;      // between the first and the second half of the record
  double references_difference = 0;  // the largest between one pair of references and all
  double correlated_share = 0;       // of E's power: what goes with the B that they do not predict
};

// Single site if there are no references. A window needs only one of them.
std::vector<AdaptiveBand> adaptive(const std::vector<BandData>& bands, const Roles& roles,
                                   const AdaptiveOptions& options, const RobustOptions& robust,
                                   const Workers& workers);

}  // namespace mtsift
