#include "bands/sampled_powers.hpp"

#include <algorithm>
#include <map>
#include <numeric>

#include "mtsift/crosspower.hpp"
#include "mtsift/error.hpp"

namespace mtsift {

SampledPowers sampled_powers(const BandData& band, const Mix& rows, std::size_t most) {
  constexpr std::size_t kMostWindowsInGroup = 4;
  require(most > 0 && band.windows() > 0, "groups need windows");
  const auto hop_of = [](const BandData::Piece& piece) {
    return piece.level->hop / piece.level->sample_rate;
  };
  std::map<double, std::size_t> by_hop;
  for (const auto& piece : band.pieces) by_hop[hop_of(piece)] += piece.windows();
  const auto [hop, total] = *std::ranges::max_element(
      by_hop, {}, [](const auto& own) { return own.first * static_cast<double>(own.second); });
  const std::size_t size = std::clamp<std::size_t>(total / most, 1, kMostWindowsInGroup);
  const std::size_t groups = std::min(most, total);
  std::vector<std::int64_t> group_of(total, -1);
  for (std::size_t group = 0; group < groups; ++group)
    std::fill_n(&group_of[group * total / groups], size, static_cast<std::int64_t>(group));

  Eigen::MatrixXcd sums = Eigen::MatrixXcd::Zero(rows.rows() * rows.rows(), groups);
  std::vector<double> times(groups);
  auto next = group_of.begin();
  for (std::size_t index = 0; index < band.pieces.size(); ++index) {
    const auto& piece = band.pieces[index];
    if (hop_of(piece) != hop) continue;
    const std::vector<double> centres = piece.times();
    std::vector<std::int64_t> own(piece.keep.size(), -1);
    for (std::size_t i = 0; i < own.size(); ++i) {
      if (piece.keep[i] && (own[i] = *next++) >= 0) times[own[i]] = centres[i];
    }
    const Eigen::MatrixXcd found = grouped_crosspowers(band, index, rows, own);
    sums.leftCols(found.cols()) += found;
  }

  std::vector<Eigen::Index> order(groups);
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, {}, [&](Eigen::Index group) { return times[group]; });
  SampledPowers sampled;
  sampled.powers.reserve(sums.size());
  for (const Eigen::Index group : order) {
    // The sums are column by column, and Hermitian.
    for (const std::complex<double> power : sums.col(group))
      sampled.powers.push_back(std::conj(power));
    sampled.times.push_back(times[group]);
  }
  sampled.independent = size * band.independent_count() / static_cast<double>(band.windows());
  return sampled;
}

}  // namespace mtsift
