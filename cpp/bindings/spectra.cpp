// Spectra, and the bands that draw on them.
#include "mtsift/spectra.hpp"

#include "bindings.hpp"
#include "mtsift/crosspower.hpp"
#include "mtsift/error.hpp"
#include "spectra/given.hpp"

namespace mtsift::python {
namespace {

using Copies = std::vector<std::tuple<int, const Spectra*, int>>;
using Turns = std::vector<std::tuple<int, int, Eigen::Matrix2d>>;

std::unique_ptr<SegmentWriter> make_writer(Spectra& spectra, std::size_t segment,
                                           std::vector<Eigen::MatrixXcd> gains, const Turns& turns,
                                           std::vector<int> may_rest, const Copies& copies,
                                           std::size_t block_length) {
  Calibration calibration{std::move(gains), {}, {}, std::move(may_rest)};
  for (const auto& [channel, source, source_channel] : copies)
    calibration.copies.push_back({channel, source, source_channel});
  for (const auto& [x, y, matrix] : turns) calibration.turns.push_back({x, y, matrix});
  return std::make_unique<SegmentWriter>(spectra, segment, std::move(calibration), block_length);
}

void push(SegmentWriter& writer, const std::vector<Array<double>>& block, int threads) {
  const auto channels = views(block);
  released(threads, [&](const Workers& workers) { writer.push(channels, workers); });
}

// Each band keeps its spectra alive.
py::list gather(const py::object& spectra, const std::vector<std::pair<double, double>>& edges,
                const Needs& needs, const std::vector<int>& equalise,
                const std::vector<std::pair<double, double>>& excluded, bool short_windows,
                int threads) {
  std::vector<Band> bands;
  for (const auto& [low, high] : edges) bands.push_back({low, high});
  const auto& source = spectra.cast<const Spectra&>();
  auto found = released(threads, [&](const Workers& workers) {
    return gather_bands(source, bands, {needs, equalise, excluded, short_windows}, workers);
  });
  py::list list;
  for (BandData& band : found) {
    py::object item = py::cast(std::move(band));
    item.attr("_spectra") = spectra;
    list.append(item);
  }
  return list;
}

void restrict_windows(BandData& band, std::size_t piece, const Array<bool>& mask) {
  auto& keep = band.pieces.at(piece).keep;
  require(mask.size() == std::ssize(keep), "a mask needs an entry for each window");
  for (std::size_t i = 0; i < keep.size(); ++i) keep[i] &= view(mask)[i];
}

void bind_bands(py::module_& module) {
  py::class_<BandData::Piece>(module, "Piece")
      .def_property_readonly("keep",
                             [](const BandData::Piece& piece) { return to_array(piece.keep); })
      .def_property_readonly("times",
                             [](const BandData::Piece& piece) { return to_array(piece.times()); })
      .def_property_readonly("hop_seconds", [](const BandData::Piece& piece) {
        return piece.level->hop / piece.level->sample_rate;
      });
  const py::call_guard<py::gil_scoped_release> no_gil;
  py::class_<BandData>(module, "BandData", py::dynamic_attr())
      .def_readonly("frequency", &BandData::frequency)
      .def(
          "bin_frequencies",
          [](const BandData& band, std::size_t index) {
            const BandData::Piece& piece = band.pieces.at(index);
            const double width = piece.level->sample_rate / band.fft->length();
            std::vector<double> frequencies;
            for (int bin = 0; bin < piece.bins(); ++bin)
              frequencies.push_back((piece.first_bin + bin) * width);
            return to_array(frequencies);
          },
          "piece"_a)
      .def_readwrite("barred", &BandData::barred)
      .def_readonly("pieces", &BandData::pieces)
      .def("windows", &BandData::windows)
      .def("independent_count", &BandData::independent_count)
      .def("enough", &BandData::enough)
      .def("restrict", restrict_windows, "piece"_a, "mask"_a)
      .def("narrowed", &BandData::narrowed, "needs"_a, py::keep_alive<0, 1>())
      .def("sloped", &BandData::sloped, "channels"_a, "slope"_a, py::keep_alive<0, 1>())
      .def("coefficients", coefficients, "rows"_a, no_gil)
      .def("robust_crosspower", robust_crosspower, "rows"_a, no_gil)
      .def(
          "crosspower",
          [](const BandData& band, const Mix& rows, const Array<float>& weights) {
            return released(1, [&, given = view(weights)](const Workers&) {
              return crosspower(band, rows, given);
            });
          },
          "rows"_a, "window_weights"_a)
      .def(
          "grouped_crosspowers",
          [](const BandData& band, std::size_t piece, const Mix& rows,
             const Array<std::int64_t>& groups) {
            return released(1, [&, given = view(groups)](const Workers&) {
              return grouped_crosspowers(band, piece, rows, given);
            });
          },
          "piece"_a, "rows"_a, "groups"_a);
  py::class_<Observations>(module, "Observations")
      .def(py::init<const Eigen::MatrixXcf&>(), "values"_a, no_gil)
      .def_property_readonly("band", &Observations::band);
}

}  // namespace

void bind_spectra(py::module_& module) {
  bind_bands(module);
  py::class_<Segment>(module, "Segment")
      .def(py::init<double, std::size_t, double>(), "sample_rate"_a, "length"_a, "start"_a)
      .def_readonly("sample_rate", &Segment::sample_rate);
  py::class_<SegmentWriter>(module, "SegmentWriter").def("push", push, "block"_a, "threads"_a);
  py::class_<Spectra>(module, "Spectra")
      .def(py::init([](std::vector<Segment> segments, int channels, int window, Taper taper,
                       std::size_t memory_limit, const std::string& folder, bool upper_bins,
                       std::optional<std::size_t> most_windows) {
             SpectraOptions options{window, taper, memory_limit, folder, upper_bins};
             if (most_windows) options.most_windows = *most_windows;
             return Spectra(std::move(segments), channels, options);
           }),
           "segments"_a, "channels"_a, "window"_a, "taper"_a, "memory_limit"_a, "spill_folder"_a,
           "upper_bins"_a, "most_windows"_a)
      .def("depths", &Spectra::depths, "segment"_a)
      .def("blocks", &Spectra::blocks, "segment"_a, "block_length"_a)
      .def("bytes_in_memory", &Spectra::bytes_in_memory)
      .def("spilled", &Spectra::spilled)
      .def("valid_windows", &Spectra::valid_windows, "channel"_a)
      .def("writer", make_writer, "segment"_a, "gains"_a, "turns"_a, "may_rest"_a, "copies"_a,
           "block_length"_a, py::keep_alive<0, 1>())
      .def("gather", gather, "edges"_a, "needs"_a, "equalise"_a, "excluded"_a, "short_windows"_a,
           "threads"_a);
  // The values, the sample rate, the hop, the first bin, the runs, and whether it was prewhitened.
  using Given = std::tuple<Array<std::complex<float>>, double, int, int,
                           std::vector<std::pair<std::size_t, double>>, bool>;
  module.def(
      "spectra_from",
      [](const std::vector<Given>& given, int channels, int window, const Segment& segment) {
        std::vector<GivenLevel> levels;
        for (const auto& [values, rate, hop, first_bin, runs, prewhitened] : given)
          levels.push_back({view(values), rate, hop, first_bin, static_cast<int>(values.shape(2)),
                            runs, prewhitened});
        const py::gil_scoped_release release;
        return spectra_from(levels, channels, window, segment);
      },
      "levels"_a, "channels"_a, "window"_a, "segment"_a);
  module.def(
      "default_bands",
      [](const std::vector<Segment>& segments, double per_decade, double shortest_samples) {
        std::vector<std::pair<double, double>> edges;
        for (const Band& band : default_bands(segments, per_decade, shortest_samples))
          edges.emplace_back(band.low, band.high);
        return edges;
      },
      "segments"_a, "per_decade"_a, "shortest_samples"_a);
}

}  // namespace mtsift::python
