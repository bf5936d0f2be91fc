#include "mtsift/band.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "mtsift/error.hpp"

namespace mtsift {

using Piece = BandData::Piece;

std::vector<Band> default_bands(const std::vector<Segment>& segments, double per_decade,
                                double shortest_samples) {
  require(per_decade >= 1 && per_decade <= 100, "there must be 1 to 100 bands a decade");
  double shortest = std::numeric_limits<double>::infinity(), longest = 0;
  for (const Segment& segment : segments) {
    shortest = std::min(shortest, shortest_samples / segment.sample_rate);
    longest = std::max(longest, 0.1 * static_cast<double>(segment.length) / segment.sample_rate);
  }
  const double ratio = std::pow(10, 1 / per_decade);
  std::vector<Band> bands;
  for (double k = std::ceil(per_decade * std::log10(shortest) - 1e-9);
       std::pow(ratio, k) <= longest; ++k) {
    const double low = 2 / std::pow(10, k / per_decade) / (1 + ratio);
    bands.push_back({low, low * ratio});
  }
  return bands;
}

Mix pick(const std::vector<int>& chosen, int channels) {
  Mix mix = Mix::Zero(std::ssize(chosen), channels);
  for (int row = 0; row < mix.rows(); ++row) {
    require(chosen[row] >= 0 && chosen[row] < channels, "a channel's index is out of range");
    mix(row, chosen[row]) = 1;
  }
  return mix;
}

Mix stack(const Mix& upper, const Mix& lower) {
  if (upper.rows() == 0) return lower;
  if (lower.rows() == 0) return upper;
  Mix both(upper.rows() + lower.rows(), upper.cols());
  both << upper, lower;
  return both;
}

void Piece::require(int channel, std::vector<std::uint8_t>& mask) const {
  mtsift::require(channel >= 0 && channel < level->channels, "a channel's index is out of range");
  const auto valid = level->valid.begin() + static_cast<std::ptrdiff_t>(channel * level->windows());
  std::transform(mask.begin(), mask.end(), valid, mask.begin(), std::bit_and<std::uint8_t>());
  for (const Level::Part& part : level->parts) {
    if (part.usable.row(channel).segment(first_bin - level->first_bin, bins()).all()) continue;
    std::fill_n(mask.data() + part.first_tile * kTileWindows, part.windows, 0);
  }
}

void Piece::narrow(const Needs& needs) {
  for (const auto& groups : needs) {
    std::vector<std::uint8_t> met(keep.size(), 0);
    for (const auto& group : groups) {
      std::vector<std::uint8_t> whole = keep;
      for (const int channel : group) require(channel, whole);
      std::transform(met.begin(), met.end(), whole.begin(), met.begin(),
                     std::bit_or<std::uint8_t>());
    }
    keep = std::move(met);
  }
}

std::size_t Piece::windows() const { return std::accumulate(keep.begin(), keep.end(), 0U); }

std::vector<double> Piece::times() const {
  std::vector<double> times(level->windows(), std::numeric_limits<double>::quiet_NaN());
  for (const Level::Part& part : level->parts) {
    for (std::size_t i = 0; i < part.windows; ++i) {
      times[part.first_tile * kTileWindows + i] =
          part.first_time + static_cast<double>(i) * level->hop / level->sample_rate;
    }
  }
  return times;
}

double BandData::gain(const Piece& piece, int bin, int channel) const {
  return std::exp(-slopes[channel] * piece.offsets[bin]);
}

std::size_t BandData::windows() const {
  std::size_t count = 0;
  for (const Piece& piece : pieces) count += piece.windows();
  return count;
}

double BandData::overlap_factor(const Piece& piece, std::size_t block) const {
  if (!fft) return 1;
  const Eigen::ArrayXd squared = fft->taper().array().square();
  double all = 1, within = 1;
  for (int lag = 1, shared = fft->length() - piece.level->hop; shared > 0;
       ++lag, shared -= piece.level->hop) {
    const double correlation =
        (squared.head(shared) * squared.tail(shared)).sum() / squared.square().sum();
    all += 2 * correlation;
    within += 2 * correlation * std::max(0.0, 1 - lag / static_cast<double>(block));
  }
  return all / within;
}

double BandData::independent_count() const {
  // Squared correlations of bins one and two apart under Hann; the Slepian taper's are close.
  const double next = fft ? 0.444 : 0, second = fft ? 0.028 : 0;
  double count = 0;
  for (const Piece& piece : pieces) {
    const auto& w = piece.weights;
    double sum = 0, squares = 0;
    for (std::size_t k = 0; k < w.size(); ++k) {
      sum += w[k];
      squares +=
          w[k] * (w[k] + (k > 0 ? 2 * next * w[k - 1] : 0) + (k > 1 ? 2 * second * w[k - 2] : 0));
    }
    count += static_cast<double>(piece.windows()) / overlap_factor(piece) * sum * sum / squares;
  }
  return count;
}

bool BandData::enough() const { return independent_count() >= 6 && windows() >= 4; }

BandData BandData::narrowed(const Needs& needs) const {
  BandData band = *this;
  for (Piece& piece : band.pieces) piece.narrow(needs);
  return band;
}

std::vector<std::vector<int>> BandData::serving(const std::vector<std::vector<int>>& pairs) const {
  auto left = pairs;
  std::erase_if(left, [&](const std::vector<int>& pair) {
    return std::ranges::find_first_of(pair, barred) != pair.end();
  });
  return left.empty() ? pairs : left;
}

BandData BandData::sloped(const std::vector<int>& chosen, double slope) const {
  BandData band = *this;
  band.slopes += slope * pick(chosen, channels).real().colwise().sum().transpose();
  return band;
}

void for_each_band(const std::vector<BandData>& bands, const Workers& workers,
                   const std::function<void(std::size_t)>& task) {
  std::vector<std::pair<std::size_t, std::size_t>> by_size;
  for (std::size_t i = 0; i < bands.size(); ++i) {
    std::size_t size = 0;
    for (const Piece& piece : bands[i].pieces) size += piece.keep.size() * piece.bins();
    by_size.emplace_back(size, i);
  }
  std::ranges::sort(by_size, std::greater());
  workers.run(bands.size(), [&](std::size_t rank, int) { task(by_size[rank].second); });
}

}  // namespace mtsift
