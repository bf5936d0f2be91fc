// What the weighted crosspower of a station and all its references tells.
#pragma once

#include <Eigen/Core>

namespace mtsift {

// The rows are the leading outputs (E, or else bz), the local B, and then pairs of references.
class ArrayPower {
 public:
  // `count` is of the independent coefficients in the crosspower.
  ArrayPower(Eigen::MatrixXcd crosspower, Eigen::Index outputs, double count);

  // Combinations of the rows, each of unit power: the two references that see the most of what the
  // local channels do, which is B itself for a single site. A row is zero if there is no such pair.
  const Eigen::MatrixXcd& references() const { return references_; }
  // The part of those that the local channels do not predict: the remotes' own noise.
  Eigen::MatrixXcd reference_noise() const;

  Eigen::MatrixXcd between(const Eigen::MatrixXcd& first, const Eigen::MatrixXcd& second) const;
  // Squared, of each of these combinations of the local B with the references.
  Eigen::Vector2d coherence(const Eigen::MatrixXcd& axes) const;
  // As in AdaptiveBand. `whitening` takes the local B to this crosspower's rows.
  double references_difference(const Eigen::MatrixXcd& whitening, bool relative) const;
  double correlated_share() const;

 private:
  Eigen::MatrixXcd rows(Eigen::Index first, Eigen::Index count) const;
  Eigen::MatrixXcd whitened(const Eigen::MatrixXcd& combinations) const;
  Eigen::MatrixXcd unpredicted(const Eigen::MatrixXcd& target, const Eigen::MatrixXcd& from) const;
  Eigen::MatrixXcd combine_pairs() const;

  Eigen::MatrixXcd power_;
  Eigen::Index outputs_, locals_;
  double count_;
  Eigen::MatrixXcd references_;
};

// How far a squared difference goes beyond what an error of this variance explains, as a size.
double unexplained_size(double squared, double variance);

}  // namespace mtsift
