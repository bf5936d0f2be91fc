#include "regression/columns.hpp"

#include <algorithm>

#include "mtsift/error.hpp"
#include "regression/sandwich.hpp"
#include "support/linalg.hpp"

namespace mtsift {

ColumnFit regress_columns(const Eigen::MatrixXcf& values, int outputs, int inputs,
                          std::span<const std::int32_t> labels, const RobustOptions& options,
                          const Workers& workers) {
  const Eigen::Index size = values.rows(), references = size - outputs - inputs;
  require(outputs > 0 && (inputs == 2 || inputs == 4),
          "a regression needs an output, and two or four inputs");
  require(references == 0 || references >= inputs,
          "there must be no references, or at least as many as inputs");
  require(labels.empty() || std::ssize(labels) == values.cols(),
          "blocks needs a label for each column");
  std::vector<Eigen::Index> order;
  for (Eigen::Index column = 0; column < values.cols(); ++column) {
    if (values.col(column).allFinite()) order.push_back(column);
  }
  if (!labels.empty())
    std::ranges::stable_sort(order, {}, [&](Eigen::Index i) { return labels[i]; });
  Eigen::MatrixXcf ordered(size, std::ssize(order));
  for (Eigen::Index i = 0; i < ordered.cols(); ++i) ordered.col(i) = values.col(order[i]);
  const Observations observations(ordered);
  BandData band = observations.band();
  if (!labels.empty()) {
    for (const Eigen::Index column : order) band.pieces[0].labels.push_back(labels[column]);
    require(labels[order.front()] != labels[order.back()], "errors need several blocks");
  }

  const Mix rows = Mix::Identity(size, size);
  Regression regression{
      rows.topRows(outputs), rows.middleRows(outputs, inputs), rows.bottomRows(references), {}};
  if (references > inputs) {
    // The inputs as all the references predict them.
    const Eigen::MatrixXcd power = robust_crosspower(band, rows.bottomRows(inputs + references));
    const Eigen::MatrixXcd whitening = components(power.bottomRightCorner(references, references));
    regression.references =
        product(product(power.topRightCorner(inputs, references), whitening.adjoint()),
                product(whitening, regression.references));
  }
  ColumnFit found{regress(band, regression, options, workers), std::vector(values.cols(), -1)};
  for (const Fit::Output& output : found.fit.outputs) {
    require(output.status <= Status::not_converged,
            "the coefficients are not determined: there are too few observations, or the inputs or"
            " references are collinear");
  }
  const Blocks blocks(band);
  for (std::size_t i = 0; i < order.size(); ++i) found.blocks[order[i]] = blocks.of_window[0][i];
  return found;
}

}  // namespace mtsift
