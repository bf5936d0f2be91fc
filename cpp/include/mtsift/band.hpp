// Frequency bands, and the Fourier coefficients that each one draws on.
#pragma once

#include <Eigen/Core>
#include <cstdint>
#include <optional>
#include <vector>

#include "mtsift/spectra.hpp"

static_assert(
    EIGEN_MAX_ALIGN_BYTES == 64 && EIGEN_MAX_STATIC_ALIGN_BYTES == 16,
    "link to the CMake target mtsift::mtsift, which lays matrices out as the library does");

namespace mtsift {

struct Band {
  double low, high;  // Hz
  double centre() const { return 0.5 * (low + high); }
};

// Adjacent bands at the periods 10^(k / per_decade) s, from four samples to a tenth of the longest
// segment. The grid is the same for every station.
std::vector<Band> default_bands(const std::vector<Segment>& segments, double per_decade = 8,
                                double shortest_samples = 4);

// Each row is a linear combination of the channels.
using Mix = Eigen::MatrixXcd;

// The rows that pick these channels.
Mix pick(const std::vector<int>& chosen, int channels);

// One mix on top of the other.
Mix stack(const Mix& upper, const Mix& lower);

// The channels that a window must have to be of use: for each entry, one of its groups in full.
using Needs = std::vector<std::vector<std::vector<int>>>;

// What a band is gathered from.
struct GatherOptions {
  Needs needs;
  std::vector<int> equalise;  // the channels by whose spectrum the bins are equalised
  // Stretches of time, in order and apart, that no window may touch.
  std::vector<std::pair<double, double>> excluded{};
  // Takes the shortest windows that hold each band, in place of those that resolve it best.
  bool short_windows = false;
};

using Demands = GatherOptions;  // its name in release 0.1

// A band's coefficients in Spectra, which must outlive it.
struct BandData {
  // The share that comes from one sample rate.
  struct Piece {
    const Level* level;
    int first_bin;
    std::vector<double> weights;     // by bin: edge bins count in part
    std::vector<double> offsets;     // by bin: ln(its effective frequency / the band's)
    std::vector<std::uint8_t> keep;  // by window
    std::vector<int> labels{};  // by window, if given: errors go together where these are equal

    int bins() const { return static_cast<int>(weights.size()); }
    // Clears the windows in which the channel has no data.
    void require(int channel, std::vector<std::uint8_t>& mask) const;
    void narrow(const Needs& needs);
    std::size_t windows() const;  // that are kept
    // The centre of each window, in the segments' seconds.
    std::vector<double> times() const;
  };

  double frequency;
  int channels;
  const WindowedFft* fft;  // null for observations that are independent
  std::vector<Piece> pieces;
  // How each channel's amplitude goes with frequency, as a power. It is divided out, so that the
  // bins count alike.
  Eigen::VectorXd slopes;
  // Channels that share the local noise in this band, and so do not serve as references.
  std::vector<int> barred{};
  // If it is not empty, each channel is read as this combination of those that are stored.
  Mix cleaning{};

  double gain(const Piece& piece, int bin, int channel) const;
  std::size_t windows() const;
  // How many independent coefficients the kept windows are worth.
  double independent_count() const;
  // Whether they are enough for an estimate with an error bar.
  bool enough() const;
  // The factor by which the variance of sums over `block` windows falls short, because windows
  // overlap those of the next block.
  double overlap_factor(const Piece& piece, std::size_t block = 1) const;
  BandData narrowed(const Needs& needs) const;
  // Those of these pairs that are not barred; or all, if all are.
  std::vector<std::vector<int>> serving(const std::vector<std::vector<int>>& pairs) const;
  // The same band, with these channels expected to rise as frequency^slope against the others.
  BandData sloped(const std::vector<int>& chosen, double slope) const;
};

// The data of those bands that the record supports, each from the level that suits it.
std::vector<BandData> gather_bands(const Spectra& spectra, const std::vector<Band>& bands,
                                   const GatherOptions& options, const Workers& workers);

// Independent observations, a column each, in the shape of a band.
class Observations {
 public:
  explicit Observations(const Eigen::MatrixXcf& values);
  const BandData& band() const { return band_; }

 private:
  std::unique_ptr<Level> level_;
  BandData band_;
};

// Runs task(i) for each band, the largest first, so that the threads finish together.
void for_each_band(const std::vector<BandData>& bands, const Workers& workers,
                   const std::function<void(std::size_t)>& task);

template <class Task>
auto map_bands(const std::vector<BandData>& bands, const Workers& workers, Task task) {
  std::vector<decltype(task(bands[0]))> results(bands.size());
  for_each_band(bands, workers, [&](std::size_t i) { results[i] = task(bands[i]); });
  return results;
}

}  // namespace mtsift
