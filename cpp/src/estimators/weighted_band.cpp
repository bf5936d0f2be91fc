#include "estimators/weighted_band.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numeric>

#include "bands/tiles.hpp"
#include "estimators/array_power.hpp"
#include "estimators/half_space.hpp"
#include "regression/noise_weights.hpp"
#include "support/linalg.hpp"

namespace mtsift {
namespace {

using Eigen::MatrixXcd;

// The tensor's remote must cover this share of the windows, since the rest are then left out.
constexpr double kLeastRemoteCover = 0.8;
// An output with less than this share of the band is sparse.
constexpr double kLeastCover = 0.5;
// At the start, a window loses weight past this many times the usual ratio of E to B. Empirical.
constexpr double kStartingRatio = 4;
// With no references, the quietest tenth of the windows has its full weight at the start.
constexpr double kLeadingQuantile = 0.9;
// So many windows are enough to start the fit, and so many to mix and compare the references.
constexpr double kStartingWindows = 4096;
constexpr double kAmpleWindows = 16384;
// The weights have settled once a step changes the residuals' power by less than this share, or is
// shorter than this many standard errors. Both are empirical.
constexpr double kSettledPower = 0.02;
constexpr double kSettledErrors = 0.5;
// Weights by window settle in a few rounds, or else swing within the errors. Empirical.
constexpr int kMostRounds = 10;
// A step after that many counts as not converged if it is longer than this many standard errors.
constexpr double kUnsettledErrors = 2;
// However few the blocks, the fit is taken to leave this share of the noise in them.
constexpr double kLeastUnabsorbed = 0.2;
// The references' power along their weaker axis, as a share, below which it is rounding error.
constexpr double kLeastReferencePower = 1e-6;

// Rows that are flattened one after the other, as a matrix of two columns.
MatrixXcd unflattened(const Eigen::VectorXcd& flat) {
  return flat.reshaped(2, flat.size() / 2).transpose();
}

// The band's rows. Pairs are whitened, so that float32 sums hold strongly polarised fields.
struct ArrayRows {
  BandData band;
  Mix outputs;
  Eigen::Index leading;  // the first so many outputs are E, or else there is only bz
  MatrixXcd field_whitening, remote_whitening;
  Mix field, remote;
  std::vector<Mix> pairs;

  ArrayRows(const BandData& given, const Roles& roles, std::optional<std::size_t> tensor_remote)
      : band(given.sloped(roles.electric(), kHalfSpaceExponent)),
        outputs(pick(roles.outputs().second, given.channels)),
        leading(std::max<Eigen::Index>(1, std::ssize(roles.electric()))) {
    std::size_t chosen = roles.references.size();
    if (tensor_remote) {
      BandData covered = band.narrowed({{roles.references[*tensor_remote]}});
      if (covered.enough() && covered.windows() >= kLeastRemoteCover * band.windows()) {
        band = std::move(covered);
        chosen = *tensor_remote;
      }
    }
    const Sample sample(band);
    field = pick({roles.bx, roles.by}, band.channels);
    field_whitening = whiten(sample, field).matrix;
    field = product(field_whitening, field);
    const auto serving = band.serving(roles.references);
    for (std::size_t i = 0; i < roles.references.size(); ++i) {
      if (std::ranges::count(serving, roles.references[i]) == 0) continue;
      const BandData own = band.narrowed({{roles.references[i]}});
      if (!own.enough()) continue;
      const Mix pair = pick(roles.references[i], band.channels);
      const bool whole = own.windows() == band.windows();
      const MatrixXcd whitening = (whole ? whiten(sample, pair) : whiten(Sample(own), pair)).matrix;
      pairs.push_back(product(whitening, pair));
      if (i == chosen && inverse(whitening).allFinite()) {
        remote = pairs.back();
        remote_whitening = whitening;
      }
    }
  }

  Mix array() const {
    Mix rows = stack(outputs.topRows(leading), field);
    for (const Mix& pair : pairs) rows = stack(rows, pair);
    return rows;
  }
};

// One output on its way.
struct RowFit {
  Eigen::Index index;
  WindowValues kept;
  double count;  // of independent coefficients
  NoiseWeights weights{};
  MatrixXcd response = MatrixXcd::Zero(1, 2);  // to the whitened field
  Powers residual{};
};

std::vector<const WindowValues*> weights_of(const std::vector<RowFit>& outputs) {
  std::vector<const WindowValues*> weights;
  for (const RowFit& output : outputs) weights.push_back(&output.weights.values);
  return weights;
}

// Every window counts alike in B, so that loud ones cannot take the start. A quiet E earns
// nothing, since a dead dipole is the quietest of all.
void set_starting_weights(const ArrayRows& design, const BandData& band, Weights scheme,
                          std::vector<RowFit>& outputs, const Workers& workers) {
  for (RowFit& output : outputs) output.weights.values = output.kept;
  if (scheme == Weights::none) return;
  std::vector<Mix> groups;
  for (const RowFit& output : outputs) groups.push_back(design.outputs.row(output.index));
  groups.push_back(product(inverse(design.field_whitening), design.field));
  groups.insert(groups.end(), design.pairs.begin(), design.pairs.end());
  const WindowValues kept = kept_windows(band);
  const auto powers = group_powers(band, groups, {groups.size(), &kept}, workers);

  const WindowValues& field = powers[outputs.size()].by_window;
  const WindowValues inverse_field =
      weigh_by_noise(band, field, {}, kept, Weights::bisquare, false).values;
  WindowValues shared = inverse_field;
  if (design.pairs.empty()) {
    // Coherent noise would then be a solution too, so the quietest windows must lead.
    const auto most = static_cast<float>(quantile(shared, kept, kLeadingQuantile));
    for (float& weight : shared) weight *= std::min(1.0F, weight / most);
  }
  for (std::size_t i = outputs.size() + 1; i < groups.size(); ++i)
    screen_spikes(band, powers[i].by_window, shared);
  workers.run(outputs.size(), [&](std::size_t i, int) {
    WindowValues& weights = outputs[i].weights.values;
    WindowValues ratios = powers[i].by_window;
    for (std::size_t k = 0; k < ratios.size(); ++k) ratios[k] *= inverse_field[k];
    const auto limit = static_cast<float>(kStartingRatio * quantile(ratios, weights, 0.5));
    for (std::size_t k = 0; k < ratios.size(); ++k)
      weights[k] *= ratios[k] > limit ? shared[k] * limit / ratios[k] : shared[k];
    normalise(weights);
  });
}

// The inverse of the summed noise of the leading outputs that each window has.
WindowValues common_weights(const ArrayRows& design, const std::vector<RowFit>& outputs) {
  WindowValues noise(outputs[0].kept.size()), counts(noise.size());
  for (const RowFit& output : outputs) {
    if (output.index >= design.leading) continue;
    for (std::size_t i = 0; i < noise.size(); ++i) {
      noise[i] += output.kept[i] / std::max(output.weights.values[i], 1e-30F);
      counts[i] += output.kept[i];
    }
  }
  for (std::size_t i = 0; i < noise.size(); ++i)
    noise[i] = counts[i] > 0 ? counts[i] / noise[i] : 0;
  normalise(noise);
  return noise;
}

// Nothing if the references are collinear under the output's weights.
std::optional<WeightedOutput> project(const ArrayRows& design, const Blocks& blocks,
                                      const RowFit& output, const MatrixXcd& products) {
  const Eigen::Index rows = products.rows() / 2 - 2;
  const MatrixXcd totals = unflattened(products.rowwise().sum());
  const Eigen::VectorXd powers = eigenpairs(totals.bottomRows(2)).values;
  if (!(powers[1] > kLeastReferencePower * powers[0])) return {};
  const MatrixXcd solve = inverse(totals.bottomRows(2));
  const MatrixXcd value = product(totals.topRows(rows), solve);

  WeightedOutput found;
  found.shares = (products.row(2 * rows) + products.row(2 * rows + 3)).real().transpose();
  found.shares /= found.shares.sum();
  const Eigen::Map<const Eigen::ArrayXd> overlap(blocks.overlap_factors.data(), blocks.count());
  found.blocks = 1 / (found.shares.square() * overlap).sum();
  // The fit has absorbed part of the noise: most of all that of the blocks that dominate it.
  const double absorbed =
      1 / found.blocks + 1 / (output.count * effective_share(output.weights.values));
  const Eigen::VectorXd scales =
      (overlap / std::max(kLeastUnabsorbed, 1 - absorbed)).sqrt() * output.weights.feedback;
  MatrixXcd less_fitted(rows, rows + 2);
  less_fitted << unit_matrix(rows), -value;
  const MatrixXcd influence =
      product(kronecker(less_fitted, solve.transpose()), products) * scales.asDiagonal();
  const auto part = [&](Eigen::Index first, Eigen::Index count) {
    return Projection{value.middleRows(first, count), influence.middleRows(2 * first, 2 * count)};
  };
  found.output = part(0, 1);
  found.field = part(1, 2);
  if (design.remote.rows() > 0) found.remote = part(3, 2);
  return found;
}

// The weights by block and their sum, on a scale on which the best block has one.
void describe_weights(const BandData& band, const Blocks& blocks, const RowFit& output,
                      Fit::Output& summary) {
  std::vector<double> sums(blocks.count()), counts(blocks.count());
  double coefficients = 0;
  std::size_t window = 0;
  for (std::size_t index = 0; index < band.pieces.size(); ++index) {
    const auto& piece = band.pieces[index];
    const double bins = std::reduce(piece.weights.begin(), piece.weights.end());
    const auto& of_window = blocks.of_window[index];
    for (auto first = of_window.begin(); first != of_window.end();) {
      const auto last =
          std::find_if(first, of_window.end(), [&](auto block) { return block != *first; });
      const std::size_t place = first - of_window.begin(), count = last - first;
      sums[*first] += simd::kernels().dot(&output.weights.values[window + place], nullptr, count);
      counts[*first] += std::accumulate(&piece.keep[place], &piece.keep[place] + count, 0);
      first = last;
    }
    coefficients += bins * simd::kernels().dot(&output.kept[window], nullptr, of_window.size());
    window += of_window.size();
  }
  for (std::size_t i = 0; i < sums.size(); ++i) sums[i] /= counts[i];
  const double best = std::ranges::max(sums);
  for (double& sum : sums) sum /= best;
  summary.block_times = blocks.times;
  summary.block_weights = std::move(sums);
  summary.count = coefficients * effective_share(output.weights.values);
}

// Where the weighted signal lies in the band: ln(its frequency / the band's).
double signal_offset(const BandData& band, const Powers& references) {
  double sum = 0, total = 0;
  auto power = references.by_bin.begin();
  for (const auto& piece : band.pieces) {
    for (int bin = 0; bin < piece.bins(); ++bin) {
      const double weight = piece.weights[bin] * *power++ * static_cast<double>(piece.windows());
      sum += weight * piece.offsets[bin];
      total += weight;
    }
  }
  return total > 0 ? sum / total : 0;
}

// Keeps an even part of the chunks that have weight, with at least `windows` windows in all.
BandData subsample_windows(BandData band, const WindowValues& weights, double windows) {
  const auto every = static_cast<std::size_t>(static_cast<double>(band.windows()) / windows);
  std::size_t before = 0, seen = 0;
  for (auto& piece : band.pieces) {
    for (std::size_t first = 0; every > 1 && first < piece.keep.size(); first += kChunkWindows) {
      const std::size_t count = std::min(kChunkWindows, piece.keep.size() - first);
      const bool has_weight = simd::kernels().dot(&weights[before + first], nullptr, count) > 0;
      if (has_weight && seen++ % every != 0) std::fill_n(&piece.keep[first], count, 0);
    }
    before += piece.keep.size();
  }
  return band;
}

// Alternates between the response and the weights that its residuals give.
class Iteration {
 public:
  Iteration(ArrayRows design, std::vector<RowFit> outputs, Weights scheme, const Workers& workers)
      : design_(std::move(design)),
        band_(design_.band),
        blocks_(band_),
        array_(design_.array()),
        outputs_(std::move(outputs)),
        scheme_(scheme),
        workers_(workers) {
    start();
  }

  // Fits under the present weights. Returns the longest step that matters, in standard errors.
  double fit() {
    common_ = common_weights(design_, outputs_);
    const double share = effective_share(common_);
    const BandData summed = subsample_windows(band_, common_, kAmpleWindows / share);
    power_.emplace(crosspower(summed, array_, common_, workers_), design_.leading,
                   summed.independent_count() * share);
    references_ = product(power_->references(), array_);
    Mix rows;
    for (const RowFit& output : outputs_) rows = stack(rows, design_.outputs.row(output.index));
    const auto products = block_products(band_, blocks_, rows,
                                         stack(stack(design_.field, design_.remote), references_),
                                         weights_of(outputs_), workers_);
    const MatrixXcd field = unit_matrix(array_.rows()).middleRows(design_.leading, 2);
    double longest = 0;
    found_.clear();
    for (std::size_t i = 0; i < outputs_.size(); ++i) {
      RowFit& output = outputs_[i];
      auto& found = found_.emplace_back(project(design_, blocks_, output, products[i]));
      const MatrixXcd solve = found ? inverse(found->field.value) : MatrixXcd();
      if (!found || !solve.allFinite()) {
        found.reset();
        continue;
      }
      const MatrixXcd response = product(found->output.value, solve);
      const MatrixXcd step = response - output.response;
      output.response = response;
      found->summary.status = Status::converged;
      if (output.residual.by_window.empty()) continue;
      const double noise = weighted_mean(output.residual.by_window, output.weights.values);
      const double change = transformed(step, power_->between(field, field))(0).real();
      if (change < kSettledPower * noise) continue;
      const double error =
          product(solve.transpose(), found->output.residual(response, found->field)).norm();
      const double length = step.norm() / std::max(error, kTiny);
      if (length > kUnsettledErrors) found->summary.status = Status::not_converged;
      longest = std::max(longest, length);
    }
    return longest;
  }

  void reweigh() {
    std::vector<Mix> groups;
    for (const RowFit& output : outputs_)
      groups.push_back(design_.outputs.row(output.index) - product(output.response, design_.field));
    const auto sides = side_powers(design_.band, groups, weights_of(outputs_), workers_);
    groups.push_back(references_);
    const bool referenced = !design_.pairs.empty();
    const bool screened = referenced && scheme_ == Weights::bounded;
    if (screened) {
      const Mix noise = product(power_->reference_noise(), array_);
      groups.insert(groups.end(), {noise, references_ - noise});
    }
    auto weights = weights_of(outputs_);
    weights.resize(groups.size(), &common_);
    auto powers = group_powers(band_, groups, weights, workers_);

    const Powers& references = powers[outputs_.size()];
    if (scheme_ != Weights::none) {
      std::vector<const Powers*> judged{&references};
      for (std::size_t i = 0; i < outputs_.size(); ++i) {
        if (outputs_[i].index < design_.leading) judged.push_back(&powers[i]);
      }
      band_ = without_noisy_bins(design_.band, judged);
    }
    offset_ = signal_offset(band_, references);
    const WindowValues screen =
        screened ? screen_references(references.by_window, powers[outputs_.size() + 1].by_window,
                                     powers.back().by_window, common_)
                 : WindowValues();
    workers_.run(outputs_.size(), [&](std::size_t i, int) {
      RowFit& output = outputs_[i];
      output.residual = std::move(powers[i]);
      output.weights = weigh_by_noise(band_, output.residual.by_window, sides[i], output.kept,
                                      scheme_, !referenced);
      for (std::size_t k = 0; k < screen.size(); ++k) output.weights.values[k] *= screen[k];
    });
  }

  void finish(bool relative, WeightedBand& result) {
    const MatrixXcd unwhitening = inverse(design_.field_whitening);
    const MatrixXcd field = unit_matrix(array_.rows()).middleRows(design_.leading, 2);
    for (std::size_t i = 0; i < outputs_.size(); ++i) {
      const RowFit& output = outputs_[i];
      WeightedOutput& own = result.outputs[output.index];
      own.summary.status = Status::collinear;
      if (!found_[i]) continue;
      own = std::move(*found_[i]);
      own.field = own.field.left(unwhitening);
      if (own.remote) own.remote = own.remote->left(inverse(design_.remote_whitening));
      describe_weights(band_, blocks_, output, own.summary);
      const double noise = weighted_mean(output.residual.by_window, output.weights.values);
      own.summary.scale = std::sqrt(noise);
      const double predicted =
          transformed(output.response, power_->between(field, field))(0).real();
      own.summary.coherence = predicted / std::max(predicted + noise, kTiny);
    }
    result.offset = offset_;
    result.effective_share = effective_share(common_);
    if (design_.pairs.empty()) return;
    result.reference_coherence = power_->coherence(unwhitening);
    result.references_difference = power_->references_difference(design_.field_whitening, relative);
    result.correlated_share = power_->correlated_share();
  }

 private:
  // On a part of a large band, unless the quietest windows must be found or an output is sparse.
  void start() {
    std::vector<RowFit> whole = outputs_;
    const auto is_sparse = [&](const RowFit& output) {
      return output.count < kLeastCover * band_.independent_count();
    };
    if (!design_.pairs.empty() && std::ranges::none_of(outputs_, is_sparse)) {
      band_ = subsample_windows(band_, kept_windows(band_), kStartingWindows);
      const WindowValues part = kept_windows(band_);
      for (RowFit& output : outputs_)
        std::ranges::transform(output.kept, part, output.kept.begin(), std::multiplies());
    }
    set_starting_weights(design_, band_, scheme_, outputs_, workers_);
    fit();
    band_ = design_.band;
    for (std::size_t i = 0; i < outputs_.size(); ++i) outputs_[i].kept = std::move(whole[i].kept);
  }

  ArrayRows design_;
  BandData band_;  // with the present weights of the bins
  Blocks blocks_;
  Mix array_, references_;
  std::vector<RowFit> outputs_;
  Weights scheme_;
  const Workers& workers_;
  WindowValues common_;
  std::optional<ArrayPower> power_;
  std::vector<std::optional<WeightedOutput>> found_;
  double offset_ = 0;
};

}  // namespace

WeightedBand fit_noise_weighted(const BandData& band, const Roles& roles,
                                std::optional<std::size_t> remote, const RobustOptions& options,
                                const Workers& workers) {
  ArrayRows design(band, roles, remote);
  const std::vector<int> channels = roles.outputs().second;
  WeightedBand result{std::vector<WeightedOutput>(channels.size())};
  std::vector<RowFit> outputs;
  for (Eigen::Index i = 0; i < std::ssize(channels); ++i) {
    const BandData own = design.band.narrowed({{{channels[i]}}});
    if (own.enough()) outputs.push_back({i, kept_windows(own), own.independent_count()});
  }
  const bool lost_references = design.pairs.empty() && !roles.references.empty();
  if (outputs.empty() || outputs[0].index >= design.leading || lost_references) return result;
  if (!inverse(design.field_whitening).allFinite()) {
    for (const RowFit& output : outputs)
      result.outputs[output.index].summary.status = Status::collinear;
    return result;
  }

  Iteration iteration(std::move(design), std::move(outputs), options.weights, workers);
  for (int round = 0; round < std::clamp(options.max_iterations, 1, kMostRounds); ++round) {
    iteration.reweigh();
    if (iteration.fit() < kSettledErrors) break;
  }
  iteration.finish(!roles.electric().empty(), result);
  return result;
}

}  // namespace mtsift
