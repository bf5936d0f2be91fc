// Real and imaginary parts are stacked, so that a prior can tie them together.
#include "estimators/smoothing.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>

#include "simd/kernels.hpp"

namespace mtsift {
namespace {

using Eigen::ArrayXd;
using Eigen::ArrayXXd;
using Eigen::MatrixXd;

// In decades: the spacing of relaxation times, and their reach past the bands. Both are empirical.
constexpr double kTauStep = 0.2;
constexpr double kTauMargin = 2.5;
// In bins squared: makes neighbouring bins correlate by exp(-1 / 1.24), near the Hann taper's 4/9.
constexpr double kLobeSpread = 0.62;
// exp(-100) is nothing beside one, and larger exponents would underflow.
constexpr double kLargestExponent = 100;
// The share of a band's error that is its own, whatever its overlap with others. Empirical.
constexpr double kOwnErrorShare = 0.1;
// For values of order one, the squared rounding error of float32 sums.
constexpr double kSmallestErrorVariance = 1e-12;
// In decades: the priors' correlation lengths, from about one band to much of a sounding.
constexpr std::array kCorrelationLengths{0.15, 0.4, 1.0, 2.5};
// The free prior's lengths are this much longer, as no relaxation smooths it. Empirical.
constexpr double kFreeLengthFactor = 2;
// The priors' sizes: a geometric grid over three decades, for values of order one. Empirical.
constexpr double kLargestSize = 2;
constexpr double kSmallestSize = 0.002;
constexpr double kSizeRatio = 2.5;
// The standard deviation of the curves' log sizes about their common one. Empirical.
constexpr double kSizeScatter = 0.6;
// In decades: the half-widths of a local feature that is a resonance, from one band to a few, and
// the width of one that is a bell, as where a remote's own noise lowers T. All are empirical.
constexpr std::array kResonanceWidths{0.06, 0.15};
constexpr double kBellWidth = 0.2;
// The rms heights that a feature may have, for values of order one.
constexpr std::array kFeatureHeights{0.01, 0.03, 0.1, 0.3};
// A model with less weight than this is dropped.
constexpr double kLeastWeight = 1e-3;
// The cost in log likelihood of a failed factorisation: beyond any real one, yet finite.
constexpr double kFailure = 1e300;

// The same block for the real and for the imaginary parts.
MatrixXd block_diagonal(const MatrixXd& block) {
  MatrixXd both = MatrixXd::Zero(2 * block.rows(), 2 * block.cols());
  both.topLeftCorner(block.rows(), block.cols()) = block;
  both.bottomRightCorner(block.rows(), block.cols()) = block;
  return both;
}

ArrayXXd distances(const ArrayXd& x, double length) {
  return (x.replicate(1, x.size()) - x.transpose().replicate(x.size(), 1)).abs() / length;
}

// Induction is causal: a sum of relaxations 1 / (1 + i w tau) with real strengths, here smooth in
// log tau. The phase then tells how the amplitude goes on into bands that are drowned in noise.
MatrixXd causal_prior(const ArrayXd& log_periods, double length) {
  const double first = log_periods.minCoeff() - kTauMargin;
  const auto count =
      static_cast<Eigen::Index>((log_periods.maxCoeff() + kTauMargin - first) / kTauStep) + 1;
  const ArrayXd log_taus =
      first + kTauStep * ArrayXd::LinSpaced(count, 0, static_cast<double>(count - 1));
  MatrixXd relaxations(2 * log_periods.size(), count);
  for (Eigen::Index k = 0; k < count; ++k) {
    const ArrayXd x = (std::log(10.0) * (log_taus[k] - log_periods)).exp();
    relaxations.col(k) << kTauStep / (1 + x.square()), -kTauStep * x / (1 + x.square());
  }
  const MatrixXd strengths = (-0.5 * distances(log_taus, length).square()).exp();
  const MatrixXd spread = relaxations.lazyProduct(strengths);
  return spread.lazyProduct(relaxations.transpose());
}

// For what is not causal, as when a clock is off: Matern 5/2 in both parts.
MatrixXd free_prior(const ArrayXd& log_periods, double length) {
  const ArrayXXd r = std::sqrt(5.0) * distances(log_periods, length);
  return block_diagonal(0.5 * (1 + r + r.square() / 3) * (-r).exp());
}

// Neighbouring bands hear some of the same frequencies, each bin through a lobe that is close to a
// Gaussian.
MatrixXd error_correlation(const std::vector<const BandData*>& bands) {
  const auto overlap = [](const BandData& first, const BandData& second) {
    const auto &a = first.pieces[0], &b = second.pieces[0];
    const double step_a = a.level->sample_rate / first.fft->length();
    const double step_b = b.level->sample_rate / second.fft->length();
    const double spread = kLobeSpread * (step_a * step_a + step_b * step_b);
    double sum = 0;
    for (int i = 0; i < a.bins(); ++i) {
      for (int k = 0; k < b.bins(); ++k) {
        const double apart = (a.first_bin + i) * step_a - (b.first_bin + k) * step_b;
        sum += a.weights[i] * b.weights[k] *
               std::exp(-std::min(kLargestExponent, apart * apart / spread));
      }
    }
    return sum / std::sqrt(spread);
  };
  const Eigen::Index n = std::ssize(bands);
  MatrixXd overlaps(n, n);
  for (Eigen::Index i = 0; i < n; ++i) {
    for (Eigen::Index k = 0; k <= i; ++k) {
      overlaps(i, k) = overlap(*bands[i], *bands[k]);
      overlaps(k, i) = overlaps(i, k);
    }
  }
  const Eigen::VectorXd scales = overlaps.diagonal().array().rsqrt();
  // Weights differ from band to band, so not even equal bands would have equal errors.
  return (1 - kOwnErrorShare) * (scales.asDiagonal() * overlaps * scales.asDiagonal()) +
         kOwnErrorShare * MatrixXd::Identity(n, n);
}

struct Model {
  MatrixXd prior;
  MatrixXd means{}, variances{};
};

// With prior + errors = L L^T, the columns of `solved` are the rows of L^-1 [data | more].
struct Whitened {
  MatrixXd solved;
  double log_determinant;  // of L
};

// `more` holds its columns as rows, and may be empty. Nothing if the sum is not positive.
std::optional<Whitened> whitened(const MatrixXd& prior, const MatrixXd& errors,
                                 const Eigen::VectorXd& data, const MatrixXd& more) {
  const Eigen::Index size = data.size();
  const Eigen::Index width = (size + 1 + more.rows() + 7) / 8 * 8;
  MatrixXd system = MatrixXd::Zero(width, size);
  system.topRows(size) = prior + errors;
  system.row(size) = data.transpose();
  if (more.size() > 0) system.middleRows(size + 1, more.rows()) = more;
  if (!simd::kernels().eliminate(system.data(), static_cast<int>(size), static_cast<int>(width)))
    return {};
  return Whitened{system.middleRows(size, 1 + more.rows()), system.diagonal().array().log().sum()};
}

// Shares in proportion to the exponentials, and the logarithm of their sum.
std::pair<ArrayXd, double> normalised(const ArrayXd& logs) {
  const ArrayXd shares = (logs - logs.maxCoeff()).max(-kLargestExponent).exp();
  return {shares / shares.sum(), logs.maxCoeff() + std::log(shares.sum())};
}

// By model and curve, from their log likelihoods. The models come in groups of one shape, which the
// curves share. Their sizes scatter about a common one, so that a curve which is drowned in noise
// is not taken to be flat while the others are seen to vary.
ArrayXXd model_weights(const ArrayXXd& logs, Eigen::Index shapes) {
  const Eigen::Index sizes = logs.rows() / shapes;
  const ArrayXd log_sizes =
      -std::log(kSizeRatio) * ArrayXd::LinSpaced(sizes, 0, static_cast<double>(sizes - 1));
  std::vector<ArrayXXd> given_common(logs.rows(), ArrayXXd(sizes, logs.cols()));
  ArrayXd evidence(logs.rows());
  for (Eigen::Index model = 0; model < logs.rows(); ++model) {
    const double common = log_sizes[model % sizes];
    // The prior is uniform in the variance. One that is uniform in its logarithm would take
    // structure at the limit of detection for none, and its errors would be too small.
    evidence[model] = 2 * common;
    ArrayXd prior = -0.5 * ((log_sizes - common) / kSizeScatter).square();
    prior -= normalised(prior).second;
    for (Eigen::Index curve = 0; curve < logs.cols(); ++curve) {
      const auto [shares, sum] =
          normalised(prior + logs.col(curve).segment(model / sizes * sizes, sizes));
      given_common[model].col(curve) = shares;
      evidence[model] += sum;
    }
  }
  const ArrayXd shares = normalised(evidence).first;
  ArrayXXd weights = ArrayXXd::Zero(logs.rows(), logs.cols());
  for (Eigen::Index model = 0; model < logs.rows(); ++model)
    weights.middleRows(model / sizes * sizes, sizes) += shares[model] * given_common[model];
  weights = (weights < kLeastWeight).select(0, weights);
  return weights.rowwise() / weights.colwise().sum();
}

// The local features that a curve may have, centred on each band. A feature has two rows, for the
// real and the imaginary part of its height.
MatrixXd feature_shapes(const ArrayXd& log_periods) {
  std::vector<Eigen::ArrayXcd> features;
  for (const double centre : log_periods) {
    const ArrayXd apart = log_periods - centre;
    for (const double width : kResonanceWidths)
      features.emplace_back((1 - std::complex(0.0, 1 / width) * apart).inverse());
    features.emplace_back((-0.5 * (apart / kBellWidth).square()).max(-kLargestExponent).exp());
  }
  MatrixXd shapes(2 * features.size(), 2 * log_periods.size());
  for (Eigen::Index i = 0; const Eigen::ArrayXcd& feature : features) {
    shapes.row(i++) << feature.real().transpose(), feature.imag().transpose();
    shapes.row(i++) << -feature.imag().transpose(), feature.real().transpose();
  }
  return shapes;
}

// The regression of one curve on each row of the shapes, on top of its smooth prior. The two parts
// of a height are taken to be independent.
struct FeatureFit {
  MatrixXd solved;  // as in Whitened, for the shapes and then the errors
  // By row of the shapes and by rms height: the posterior, and its log odds against no feature.
  ArrayXXd heights, variances, log_odds;

  FeatureFit(Whitened system, Eigen::Index rows) : solved(std::move(system.solved)) {
    ArrayXd scores = ArrayXd::Zero(rows), information = ArrayXd::Zero(rows);
    for (Eigen::Index k = 0; k < solved.cols(); ++k) {
      scores += solved(0, k) * solved.col(k).segment(1, rows).array();
      information += solved.col(k).segment(1, rows).array().square();
    }
    heights = variances = log_odds = ArrayXXd(rows, kFeatureHeights.size());
    for (Eigen::Index k = 0; k < heights.cols(); ++k) {
      const double prior = kFeatureHeights[k] * kFeatureHeights[k] / 2;
      variances.col(k) = (information + 1 / prior).inverse();
      heights.col(k) = scores * variances.col(k);
      log_odds.col(k) = 0.5 * (scores * heights.col(k) + (variances.col(k) / prior).log());
    }
  }

  // What the smooth curve would leave of this row of the shapes.
  ArrayXd unfitted(Eigen::Index row) const {
    ArrayXd left = ArrayXd::Zero(solved.cols());
    for (Eigen::Index k = 0; k < solved.cols(); ++k)
      left += solved(1 + row, k) * solved.col(k).tail(solved.cols()).array();
    return left;
  }
};

// Averages over one local feature, or at even odds none. The curves share its place, shape and rms
// height, so the quiet ones tell where the noisy ones are in doubt.
void add_local_feature(const ArrayXd& log_periods, const std::vector<MatrixXd>& priors,
                       const std::vector<MatrixXd>& errors, const MatrixXd& data, MatrixXd& means,
                       MatrixXd& variances) {
  const MatrixXd shapes = feature_shapes(log_periods);
  const Eigen::Index size = data.rows(), features = shapes.rows() / 2;
  const Eigen::Index choices = features * std::ssize(kFeatureHeights);
  ArrayXd log_odds = ArrayXd::Constant(choices + 1, -std::log(static_cast<double>(choices)));
  log_odds[choices] = 0;
  std::vector<FeatureFit> fits;
  MatrixXd more(shapes.rows() + size, size);
  for (Eigen::Index curve = 0; curve < data.cols(); ++curve) {
    more << shapes, errors[curve];
    auto system = whitened(priors[curve], errors[curve], data.col(curve), more);
    if (!system) return;
    const FeatureFit& fit = fits.emplace_back(std::move(*system), shapes.rows());
    log_odds.head(choices) += fit.log_odds.reshaped(2, choices).colwise().sum().transpose();
  }
  const ArrayXXd chances =
      normalised(log_odds).first.head(choices).reshaped(features, choices / features);

  for (Eigen::Index curve = 0; const FeatureFit& fit : fits) {
    ArrayXd shift = ArrayXd::Zero(size), squares = ArrayXd::Zero(size);
    for (Eigen::Index feature = 0; feature < features; ++feature) {
      if (chances.row(feature).sum() < kLeastWeight) continue;
      const Eigen::Index real = 2 * feature, imag = real + 1;
      const ArrayXd by_real = fit.unfitted(real), by_imag = fit.unfitted(imag);
      for (Eigen::Index k = 0; k < chances.cols(); ++k) {
        const auto change = fit.heights(real, k) * by_real + fit.heights(imag, k) * by_imag;
        shift += chances(feature, k) * change;
        squares +=
            chances(feature, k) * (change.square() + fit.variances(real, k) * by_real.square() +
                                   fit.variances(imag, k) * by_imag.square());
      }
    }
    means.col(curve).array() += shift;
    variances.col(curve++).array() += squares - shift.square();
  }
}

}  // namespace

Curves smooth_curves(const std::vector<const BandData*>& bands, const Curves& estimates,
                     const Workers& workers) {
  const Eigen::Index n = std::ssize(bands);
  const Eigen::Index curves = estimates.values.cols();
  ArrayXd log_periods(n);
  for (Eigen::Index i = 0; i < n; ++i) log_periods[i] = -std::log10(bands[i]->frequency);
  MatrixXd data(2 * n, curves);
  data << estimates.values.real(), estimates.values.imag();
  const MatrixXd correlation = error_correlation(bands);
  std::vector<MatrixXd> errors;
  for (Eigen::Index curve = 0; curve < curves; ++curve) {
    const Eigen::VectorXd sizes =
        (estimates.variances.col(curve).array().max(kSmallestErrorVariance) / 2).sqrt();
    errors.push_back(block_diagonal(sizes.asDiagonal() * correlation * sizes.asDiagonal()));
  }

  std::vector<Model> models;
  for (const bool causal : {true, false}) {
    MatrixXd constant = block_diagonal(MatrixXd::Ones(n, n));
    if (causal) constant.bottomRightCorner(n, n).setZero();
    for (const double length : kCorrelationLengths) {
      const MatrixXd shape = causal ? causal_prior(log_periods, length)
                                    : free_prior(log_periods, kFreeLengthFactor * length);
      for (double size = kLargestSize; size > kSmallestSize; size /= kSizeRatio)
        models.push_back({constant + size * size * shape});
    }
  }
  ArrayXXd logs(models.size(), curves);
  workers.run(models.size(), [&](std::size_t i, int) {
    for (Eigen::Index curve = 0; curve < curves; ++curve) {
      const auto found = whitened(models[i].prior, errors[curve], data.col(curve), {});
      const double term =
          found ? 0.5 * found->solved.squaredNorm() + found->log_determinant : kFailure;
      logs(i, curve) = std::isfinite(term) ? -term : -kFailure;
    }
  });
  const ArrayXXd weights = model_weights(logs, 2 * std::ssize(kCorrelationLengths));
  if ((weights > 0 && logs <= -kFailure).any()) return estimates;

  workers.run(models.size(), [&](std::size_t i, int) {
    Model& model = models[i];
    model.means.setZero(2 * n, curves);
    model.variances.setZero(2 * n, curves);
    for (Eigen::Index curve = 0; curve < curves; ++curve) {
      if (weights(i, curve) == 0) continue;
      const MatrixXd solved =
          whitened(model.prior, errors[curve], data.col(curve), model.prior).value().solved;
      model.variances.col(curve) = model.prior.diagonal();
      for (Eigen::Index k = 0; k < solved.cols(); ++k) {
        const auto explained = solved.col(k).tail(2 * n);
        model.means.col(curve) += solved(0, k) * explained;
        model.variances.col(curve) -= explained.cwiseAbs2();
      }
    }
  });
  MatrixXd means = MatrixXd::Zero(2 * n, curves);
  MatrixXd variances = MatrixXd::Zero(2 * n, curves);
  for (std::size_t i = 0; i < models.size(); ++i)
    means.array() += models[i].means.array().rowwise() * weights.row(i);
  for (std::size_t i = 0; i < models.size(); ++i) {
    const MatrixXd own = models[i].variances.cwiseMax(0) + (models[i].means - means).cwiseAbs2();
    variances.array() += own.array().rowwise() * weights.row(i);
  }
  std::vector<MatrixXd> priors(curves, MatrixXd::Zero(2 * n, 2 * n));
  for (Eigen::Index curve = 0; curve < curves; ++curve) {
    for (std::size_t i = 0; i < models.size(); ++i) {
      if (weights(i, curve) > 0) priors[curve] += weights(i, curve) * models[i].prior;
    }
  }
  add_local_feature(log_periods, priors, errors, data, means, variances);
  Curves smooth{Eigen::MatrixXcd(n, curves), variances.topRows(n) + variances.bottomRows(n)};
  smooth.values.real() = means.topRows(n);
  smooth.values.imag() = means.bottomRows(n);
  return smooth;
}

}  // namespace mtsift
