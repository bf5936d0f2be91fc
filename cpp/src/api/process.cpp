#include "mtsift/process.hpp"

#include "api/fit.hpp"
#include "mtsift/error.hpp"

namespace mtsift {

std::vector<Estimate> process(Station local, std::span<const Station> remotes, double sample_rate,
                              const ProcessOptions& options) {
  const Workers workers(options.threads);
  const std::size_t length = local.bx.size();
  require(length > 0 && !local.by.empty(), "the local station needs bx and by");
  std::array<std::vector<double>, 3> levelled;
  if (!local.tilt_x.empty() || !local.tilt_y.empty()) {
    require(!local.bz.empty(), "re-rotation needs bz");
    for (auto& component : levelled) component.resize(length);
    rerotate({local.bx, local.by, local.bz}, {local.tilt_x, local.tilt_y, {}, options.tilt},
             {levelled[0], levelled[1], levelled[2]}, workers);
    local = {local.ex, local.ey, levelled[0], levelled[1], levelled[2]};
  }

  std::vector<std::span<const double>> channels;
  const auto add = [&](std::span<const double> channel) {
    if (channel.empty()) return -1;
    channels.push_back(channel);
    return static_cast<int>(channels.size()) - 1;
  };
  Roles roles{add(local.ex), add(local.ey), add(local.bz), add(local.bx), add(local.by), {}, {}};
  require(!roles.outputs().first.empty(), "the local station needs ex, ey or bz");
  for (const Station& remote : remotes) {
    require(!remote.bx.empty() && !remote.by.empty(), "a remote needs bx and by");
    roles.references.push_back({add(remote.bx), add(remote.by)});
  }
  for (const Station& remote : remotes) {
    if (options.method == Method::adaptive && !remote.ex.empty() && !remote.ey.empty())
      roles.references.push_back({add(remote.ex), add(remote.ey)});
  }

  Spectra spectra({{sample_rate, length}}, static_cast<int>(channels.size()), options.spectra);
  spectra.write(0, channels, workers);
  const auto edges = default_bands(spectra.segments(), options.bands_per_decade);
  const auto gather = [&](const GatherOptions& gathering) {
    return gather_bands(spectra, edges, gathering, workers);
  };
  FittedBands fitted = fit_bands(gather, roles, remotes.size(), options, workers);
  require(fitted.had_windows,
          "no band can be estimated: the record is too short, or a channel is stuck or all gaps");
  require(!fitted.estimates.empty(),
          "no band can be estimated: bx and by, or the remote's, are collinear");
  return std::move(fitted.estimates);
}

}  // namespace mtsift
