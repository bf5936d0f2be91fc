// A record that has no stated end.
#include "mtsift/stream.hpp"

#include "bindings.hpp"

namespace mtsift::python {

void bind_stream(py::module_& module) {
  // The station, the field, the azimuth, the gain, and the table's frequencies and values.
  using Listed =
      std::tuple<int, int, double, double, std::vector<double>, std::vector<std::complex<double>>>;
  py::class_<Stream>(module, "Stream")
      .def(py::init([](const std::vector<Listed>& listed, double sample_rate, int method,
                       Weights weights, int threads,
                       const std::vector<std::pair<double, double>>& edges,
                       std::optional<std::size_t> memory_limit, double horizon, double mains,
                       bool dips, double lag, double arm, double misalignment) {
             std::vector<StreamChannel> channels;
             for (const auto& [station, field, azimuth, gain, frequencies, response] : listed)
               channels.push_back(
                   {station, static_cast<Field>(field), azimuth, gain, frequencies, response});
             StreamOptions options{sample_rate, static_cast<Method>(method), {weights}, threads};
             for (const auto& [low, high] : edges) options.bands.push_back({low, high});
             options.memory_limit = memory_limit.value_or(options.memory_limit);
             options.horizon = horizon;
             options.mains = mains;
             options.tiltmeter = {dips ? TiltKind::dip : TiltKind::pitch_roll, lag, arm,
                                  misalignment};
             return std::make_unique<Stream>(std::move(channels), std::move(options));
           }),
           "channels"_a, "sample_rate"_a, "method"_a, "weights"_a, "threads"_a, "edges"_a,
           "memory_limit"_a, "horizon"_a, "mains"_a, "dips"_a, "lag"_a, "arm"_a, "misalignment"_a)
      .def(
          "push",
          [](Stream& stream, int station, std::int64_t first_sample, const Array<double>& frames) {
            const auto given = view(frames);
            const py::gil_scoped_release release;
            return stream.push(station, first_sample, given);
          },
          "station"_a, "first_sample"_a, "frames"_a)
      .def("next_sample", &Stream::next_sample, "station"_a,
           py::call_guard<py::gil_scoped_release>())
      .def("current", [](const Stream& stream) {
        const py::gil_scoped_release release;
        std::vector<std::pair<Estimate, Doubts>> bands;
        for (auto& [estimate, doubts] : stream.current(signal_poll()))
          bands.emplace_back(std::move(estimate), doubts);
        return bands;
      });
}

}  // namespace mtsift::python
