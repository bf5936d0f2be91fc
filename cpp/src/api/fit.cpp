#include "api/fit.hpp"

#include <algorithm>

namespace mtsift {

FittedBands fit_bands(const Gather& gather, Roles& roles, std::size_t magnetic,
                      const ProcessOptions& options, const Workers& workers) {
  const bool separating = options.method == Method::separation;
  if (options.method != Method::adaptive) roles.references.resize(magnetic);
  if (separating) {
    const std::size_t used = options.separation.mode == SeparationMode::ls_ls ? 1 : 2;
    roles.references.resize(std::min(used, magnetic));
  }
  GatherOptions gathering{roles.needs(separating), roles.equalised()};
  const auto bands = gather(gathering);
  FittedBands fitted{!bands.empty(), {}, {}};
  if (bands.empty()) return fitted;

  const Eigen::Index leading = roles.electric().empty() ? 3 : 2;
  const auto lacks_value = [&](const Estimate& estimate) {
    return !estimate.response.topRows(leading).array().isFinite().any();
  };
  if (separating) {
    for (auto& band :
         signal_noise_separation(bands, roles, options.separation, options.robust, workers).bands) {
      fitted.estimates.push_back(std::move(band.signal));
    }
  } else if (options.method == Method::adaptive) {
    gathering.short_windows = true;
    const auto shorter = gather(gathering);
    fitted.evidence = adaptive(bands, roles, {magnetic, true, shorter}, options.robust, workers);
    std::erase_if(fitted.evidence, [&](const auto& band) { return lacks_value(band.estimate); });
    for (const AdaptiveBand& band : fitted.evidence) fitted.estimates.push_back(band.estimate);
  } else {
    fitted.estimates = map_bands(bands, workers, [&](const BandData& band) {
      return remote_reference(band, roles, options.robust, workers);
    });
  }
  std::erase_if(fitted.estimates, lacks_value);
  return fitted;
}

}  // namespace mtsift
