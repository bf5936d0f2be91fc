// A Wiener filter by period: how channels follow noise references once a remote's field is allowed
// for, and the short filters, at a cascade of rates, that take that out.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

namespace mtsift {

// Each channel's Fourier coefficients go by window, then bin. A gap counts as zero.
struct WienerData {
  using Channels = std::vector<std::span<const std::complex<float>>>;
  Channels references, remote, outputs;
  std::size_t bins;
  std::span<const std::int64_t> windows;  // those to use
  std::span<const std::int64_t> edges;    // of the groups of bins in which a window has one weight
};

// Sums over the windows, by output and bin.
struct WienerSums {
  // Then by row and column, conj(row) * column among the references and last the output, without
  // what the remote explains of them.
  std::vector<std::complex<double>> partial;
  std::vector<double> powers;  // then by row: the same channels' whole powers
  std::vector<double> left;    // the power of the output's residual
};

// Each window is weighted by its own noise, in a few rounds.
WienerSums wiener_sums(const WienerData& data);

// Lower bins hear the trend through the taper.
inline constexpr std::size_t kWienerLowestBin = 3;
// In cycles a sample, a slower level answers for these frequencies. The fastest goes on up to a
// half, and the slowest down to its lowest bin.
inline constexpr double kWienerLowest = 1.0 / 16, kWienerHighest = 1.0 / 4;

// One output's normal equations by bin, in units of what the references leave of it.
struct WienerLevel {
  std::span<const std::complex<double>> among;  // by bin, row and column
  std::span<const std::complex<double>> cross;  // by bin and row
  std::size_t windows;
};

// Frequencies are in cycles a sample of the fastest level.
struct WienerDesign {
  std::size_t window;
  double lowest;               // the response is held below it
  std::vector<double> limits;  // above which each reference holds nothing
};

// By reference, centred, and zero for one that is of no use.
using WienerTaps = std::vector<std::vector<double>>;

// For each level, a quarter as fast as the one before, the shortest filters that take out all that
// the references can predict.
std::vector<WienerTaps> wiener_taps(std::span<const WienerLevel> levels,
                                    const WienerDesign& design);

}  // namespace mtsift
