// The estimators, over all bands.
#include <algorithm>

#include "bindings.hpp"
#include "estimators/parts.hpp"
#include "mtsift/adaptive.hpp"
#include "mtsift/estimate.hpp"
#include "mtsift/separation.hpp"

namespace mtsift::python {
namespace {

using BandEstimator = Estimate (*)(const BandData&, const Roles&, const RobustOptions&,
                                   const Workers&);

void bind_band_estimator(py::module_& module, const char* name, BandEstimator estimator) {
  module.def(
      name,
      [estimator](const std::vector<BandData>& bands, const Roles& roles, Weights weights,
                  int threads) {
        return released(threads, [&](const Workers& workers) {
          return map_bands(bands, workers, [&](const BandData& band) {
            return estimator(band, roles, {weights}, workers);
          });
        });
      },
      "bands"_a, "roles"_a, "weights"_a, "threads"_a);
}

void bind_separation(py::module_& module) {
  py::enum_<SeparationMode>(module, "SeparationMode")
      .value("automatic", SeparationMode::automatic)
      .value("ls_ls", SeparationMode::ls_ls)
      .value("rr_ls", SeparationMode::rr_ls)
      .value("rr_rr", SeparationMode::rr_rr);
  py::class_<SeparatedBand>(module, "SeparatedBand")
      .def_readonly("signal", &SeparatedBand::signal)
      .def_readonly("noise", &SeparatedBand::noise)
      .def_readonly("separation", &SeparatedBand::separation)
      .def_readonly("separation_covariance", &SeparatedBand::separation_covariance)
      .def_readonly("unsmoothed", &SeparatedBand::unsmoothed)
      .def_readonly("textbook_covariance", &SeparatedBand::textbook_covariance)
      .def_readonly("shares", &SeparatedBand::shares)
      .def_readonly("axes", &SeparatedBand::axes)
      .def_readonly("axis_powers", &SeparatedBand::axis_powers)
      .def_readonly("resolved", &SeparatedBand::resolved);
  py::class_<Separation>(module, "Separation")
      .def_readonly("mode", &Separation::mode)
      .def_readonly("swapped", &Separation::swapped)
      .def_readonly("bands", &Separation::bands);
  module.def(
      "signal_noise_separation",
      [](const std::vector<BandData>& bands, const Roles& roles, SeparationMode mode, bool smooth,
         bool may_swap, Weights weights, int threads) {
        return released(threads, [&](const Workers& workers) {
          return signal_noise_separation(bands, roles, {mode, smooth, may_swap}, {weights},
                                         workers);
        });
      },
      "bands"_a, "roles"_a, "mode"_a, "smooth"_a, "may_swap"_a, "weights"_a, "threads"_a);
}

void bind_adaptive(py::module_& module) {
  py::class_<AdaptiveBand>(module, "AdaptiveBand")
      .def_readonly("estimate", &AdaptiveBand::estimate)
      .def_readonly("field_error", &AdaptiveBand::field_error)
      .def_readonly("halves_difference", &AdaptiveBand::halves_difference)
      .def_readonly("references_difference", &AdaptiveBand::references_difference)
      .def_readonly("correlated_share", &AdaptiveBand::correlated_share);
  module.def(
      "adaptive",
      [](const std::vector<BandData>& bands, const std::vector<BandData>& short_windows,
         const Roles& roles, std::size_t magnetic_references, bool smooth, Weights weights,
         int threads) {
        return released(threads, [&](const Workers& workers) {
          return adaptive(bands, roles, {magnetic_references, smooth, short_windows}, {weights},
                          workers);
        });
      },
      "bands"_a, "short_windows"_a, "roles"_a, "magnetic_references"_a, "smooth"_a, "weights"_a,
      "threads"_a);
}

}  // namespace

void bind_estimators(py::module_& module) {
  py::class_<Roles>(module, "Roles")
      .def(py::init<int, int, int, int, int, std::vector<std::vector<int>>, std::vector<int>>(),
           "ex"_a, "ey"_a, "bz"_a, "bx"_a, "by"_a, "references"_a, "others"_a)
      .def_readonly("references", &Roles::references)
      .def("needs", &Roles::needs, "all_references"_a = false)
      .def("equalised", &Roles::equalised);
  py::class_<Estimate>(module, "Estimate")
      .def(py::init([](double period, const Response& response, const Covariance& covariance,
                       const Eigen::Array3d& coherence, const Eigen::Array3d& scales, double count,
                       const Eigen::Vector2d& reference_coherence) {
             Estimate estimate{period, response, covariance, {}, reference_coherence, 0, {}};
             for (int row = 0; row < 3; ++row) {
               if (response.row(row).allFinite())
                 estimate.outputs[row] = {
                     Status::converged, count, coherence[row], scales[row], 1, {}, {}};
             }
             return estimate;
           }),
           "period"_a, "response"_a, "covariance"_a, "coherence"_a, "scales"_a, "count"_a,
           "reference_coherence"_a)
      .def_readonly("period", &Estimate::period)
      .def_readonly("response", &Estimate::response)
      .def_readonly("covariance", &Estimate::covariance)
      .def_readonly("outputs", &Estimate::outputs)
      .def(
          "has_status",
          [](const Estimate& estimate, Status status) {
            return std::ranges::count(estimate.outputs, status, &Fit::Output::status) > 0;
          },
          "status"_a)
      .def_readonly("sources", &Estimate::sources)
      .def_readonly("eigenvalues", &Estimate::eigenvalues)
      .def_readonly("reference_coherence", &Estimate::reference_coherence);
  bind_band_estimator(module, "remote_reference", remote_reference);
  bind_band_estimator(module, "admittance", admittance);
  bind_band_estimator(module, "multi_station", multi_station);
  module.def(
      "halves_of",
      [](const Array<std::complex<double>>& powers, int outputs) {
        const auto channels = static_cast<int>(powers.shape(2));
        const Halves halves = released(1, [&, given = view(powers)](const Workers&) {
          return halves_of(given, channels, outputs);
        });
        return py::make_tuple(halves.squared_differences, halves.variances, halves.response);
      },
      "powers"_a, "outputs"_a);
  bind_separation(module);
  bind_adaptive(module);
}

}  // namespace mtsift::python
