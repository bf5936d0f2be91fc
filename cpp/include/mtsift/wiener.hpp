// How channels follow noise references, bin by bin, once a remote's field is allowed for.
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

}  // namespace mtsift
