// Robust regression on any rows of a band.
#include "bindings.hpp"
#include "mtsift/error.hpp"
#include "mtsift/irls.hpp"
#include "regression/columns.hpp"
#include "regression/noise_weights.hpp"

namespace mtsift::python {

void bind_regression(py::module_& module) {
  py::enum_<Weights>(module, "Weights")
      .value("none", Weights::none)
      .value("huber", Weights::huber)
      .value("bisquare", Weights::bisquare)
      .value("bounded", Weights::bounded);
  py::enum_<Status>(module, "Status")
      .value("converged", Status::converged)
      .value("not_converged", Status::not_converged)
      .value("collinear", Status::collinear)
      .value("no_data", Status::no_data);
  py::class_<Fit::Output>(module, "Output")
      .def_readonly("status", &Fit::Output::status)
      .def_readonly("count", &Fit::Output::count)
      .def_readonly("coherence", &Fit::Output::coherence)
      .def_readonly("scale", &Fit::Output::scale)
      .def_property_readonly("block_times",
                             [](const Fit::Output& output) { return to_array(output.block_times); })
      .def_property_readonly("block_weights", [](const Fit::Output& output) {
        return to_array(output.block_weights);
      });
  py::class_<Fit>(module, "Fit")
      .def_readonly("coefficients", &Fit::coefficients)
      .def_readonly("outputs", &Fit::outputs)
      .def("covariance", &Fit::covariance);

  module.def(
      "regress",
      [](const std::vector<BandData>& bands, const Mix& outputs, const Mix& inputs,
         const Mix& references, Weights weights, int threads, double tolerance,
         int max_iterations) {
        return released(threads, [&](const Workers& workers) {
          return map_bands(bands, workers, [&](const BandData& band) {
            return regress(band, {outputs, inputs, references, {}},
                           {weights, tolerance, max_iterations}, workers);
          });
        });
      },
      "bands"_a, "outputs"_a, "inputs"_a, "references"_a, "weights"_a, "threads"_a,
      "tolerance"_a = RobustOptions().tolerance,
      "max_iterations"_a = RobustOptions().max_iterations);

  module.def(
      "regress_columns",
      [](const Eigen::MatrixXcf& values, int outputs, int inputs, const Array<std::int32_t>& labels,
         Weights weights, double tolerance, int max_iterations) {
        ColumnFit found = released(1, [&, given = view(labels)](const Workers& workers) {
          return regress_columns(values, outputs, inputs, given,
                                 {weights, tolerance, max_iterations}, workers);
        });
        return std::pair(std::move(found.fit), to_array(found.blocks));
      },
      "values"_a, "outputs"_a, "inputs"_a, "labels"_a, "weights"_a, "tolerance"_a,
      "max_iterations"_a);

  // The tests compare this with the equations of docs/methods.md.
  module.def(
      "weigh_by_noise",
      [](const BandData& band, const WindowValues& powers, const WindowValues& sides,
         Weights weights, bool select) {
        const WindowValues kept = kept_windows(band);
        require(powers.size() == kept.size() && (sides.empty() || sides.size() == kept.size()),
                "the powers need an entry for each window");
        const NoiseWeights weighted = weigh_by_noise(band, powers, sides, kept, weights, select);
        return std::pair(to_array(weighted.values), weighted.feedback);
      },
      "band"_a, "powers"_a, "sides"_a, "weights"_a, "select"_a);
}

}  // namespace mtsift::python
