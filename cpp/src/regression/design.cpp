#include "regression/design.hpp"

#include "support/linalg.hpp"

namespace mtsift {

Design::Design(const Sample& sample, const Regression& regression, Weights weights)
    : inputs(static_cast<int>(regression.inputs.rows())),
      input_whitening(whiten(sample, regression.inputs)) {
  append(product(input_whitening.matrix, regression.inputs));
  absent = (regression.inputs.rowwise().squaredNorm().array() == 0).count();
  if (regression.references.rows() > 0) {
    reference_row =
        append(product(whiten(sample, regression.references).matrix, regression.references));
  }
  // Leverage goes by the references alone. Weights that looked at noisy inputs would be
  // correlated with the residuals, and bias the estimate.
  if (!regression.screens && weights == Weights::bounded) {
    screens.push_back({reference_row, inputs, Screen::Kind::leverage});
  }
  for (const Screen& screen : regression.screens.value_or(std::vector<Screen>())) {
    const int first_row = append(screen.rows);
    screens.push_back({first_row, static_cast<int>(screen.rows.rows()), screen.kind, screen.limit});
  }
}

int Design::append(const Mix& more) {
  const auto first = static_cast<int>(rows.rows());
  rows = stack(rows, more);
  return first;
}

void Design::screen(simd::Tiles tiles, float* weights, float* powers) const {
  for (const auto& [first_row, count, kind, limit] : screens) {
    apply_screen(tiles, first_row, count, kind, limit, weights, powers);
  }
}

}  // namespace mtsift
