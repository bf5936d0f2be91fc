// Weights for windows and bins that are the inverse of their own noise.
#pragma once

#include "mtsift/irls.hpp"
#include "regression/window_sums.hpp"

namespace mtsift {

struct NoiseWeights {
  WindowValues values;  // of mean one over the kept windows
  // By how much the weights' dependence on their own residuals lengthens an error.
  double feedback = 1;
};

// The power of each of these rows in the bins to either side of the band, with each bin in units
// of its own mean. They are empty for a large band, whose windows have neighbours enough in time.
std::vector<WindowValues> side_powers(const BandData& band, const std::vector<Mix>& rows,
                                      const std::vector<const WindowValues*>& weights,
                                      const Workers& workers);

// From the power of each window's residuals, of its neighbours', and any `side_powers`. `kept` is
// one or zero.
// With `select`, windows that are far noisier than the quietest fall away faster still, as they
// must where their noise can bias the estimate.
NoiseWeights weigh_by_noise(const BandData& band, const WindowValues& powers,
                            const WindowValues& sides, const WindowValues& kept, Weights scheme,
                            bool select);

// Weights down the windows whose power stands out from that of their neighbours.
void screen_spikes(const BandData& band, const WindowValues& powers, WindowValues& weights);

// Weights against the references' own noise, from their power and from its two parts: what the
// local channels do not predict, and what they do. `weights` tell which windows are usual.
WindowValues screen_references(const WindowValues& powers, const WindowValues& unpredicted,
                               const WindowValues& predicted, const WindowValues& weights);

// The band with less weight on the bins that stand out in any of these powers, as a line does.
BandData without_noisy_bins(const BandData& band, const std::vector<const Powers*>& powers);

// Scales to a mean of one over the windows that have weight.
void normalise(WindowValues& weights);

// The share of those windows that the weights are worth, after Kish.
double effective_share(const WindowValues& weights);

double weighted_mean(const WindowValues& values, const WindowValues& weights);

// Over the windows that have weight.
double quantile(const WindowValues& values, const WindowValues& weights, double share);

}  // namespace mtsift
