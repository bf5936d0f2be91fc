// The verdicts that need only spectra, and the thresholds that Python's checks share with them.
#include "bands/sampled_powers.hpp"
#include "bindings.hpp"
#include "verdicts/bias.hpp"
#include "verdicts/judge.hpp"
#include "verdicts/thresholds.hpp"

namespace mtsift::python {

void bind_verdicts(py::module_& module) {
  using namespace limit;
  module.attr("thresholds") = py::dict(
      "errors"_a = kErrors, "largest_bias"_a = kLargestBias, "largest_error"_a = kLargestError,
      "telling_error"_a = kTellingError, "beyond_chance"_a = kBeyondChance,
      "least_groups"_a = kLeastGroups, "showing_bands"_a = kShowingBands, "most"_a = kMost,
      "band_reach"_a = kBandReach, "coherent"_a = kCoherent, "telling_share"_a = kTellingShare,
      "clear_ratio"_a = kClearRatio, "equal_gain"_a = kEqualGain, "least_count"_a = kLeastCount,
      "most_counted"_a = kMostCounted, "least_resistivity"_a = kLeastResistivity,
      "most_resistivity"_a = kMostResistivity, "bias_bands_per_decade"_a = kBiasBandsPerDecade);

  py::class_<Sounding>(module, "Sounding")
      .def(py::init<Eigen::ArrayXd, Impedances, std::vector<Eigen::Matrix2d>, Flags>(), "periods"_a,
           "z"_a, "variances"_a, "tested"_a)
      .def("near_field", &Sounding::near_field)
      .def("impossible", &Sounding::impossible)
      .def("reflected", &Sounding::reflected, "row"_a)
      .def("jumps", &Sounding::jumps);
  py::class_<Disagreement>(module, "Disagreement").def("at", &Disagreement::at, "periods"_a);
  module.def("mending_change", mending_change, "periods"_a, "z"_a, "changed"_a);
  module.def("judge", judge, "estimates"_a, "roles"_a, "evidence"_a);
  module.def(
      "single_site_variances",
      [](const Estimate& own) { return bias_variances(own.response, bias_with_no_remote(own)); },
      "estimate"_a);
  module.def(
      "disagreement_of",
      [](const std::vector<BandData>& bands, const Roles& roles, int threads) {
        return released(threads, [&](const Workers& workers) {
          return disagreement_of(bands, roles, workers);
        });
      },
      "bands"_a, "roles"_a, "threads"_a);
  module.def("disagreement_variances", disagreement_variances, "response"_a, "shares"_a);
  module.def(
      "sees_local_source",
      [](const Eigen::Matrix4cd& power, double count) { return sees_local_source(power, count); },
      "power"_a, "count"_a);
  module.def("near_shared_source", near_shared_source, "periods"_a, "seen_at"_a);
  module.def(
      "sampled_powers",
      [](const BandData& band, const Mix& rows, std::size_t most) {
        const auto found =
            released(1, [&](const Workers&) { return sampled_powers(band, rows, most); });
        return py::make_tuple(to_array(found.powers), to_array(found.times), found.independent);
      },
      "band"_a, "rows"_a, "most"_a);
}

}  // namespace mtsift::python
