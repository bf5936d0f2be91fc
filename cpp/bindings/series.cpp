// Kernels on plain series.
#include "bindings.hpp"
#include "mtsift/error.hpp"
#include "mtsift/lines.hpp"
#include "mtsift/pulses.hpp"
#include "mtsift/resample.hpp"
#include "mtsift/rotation.hpp"
#include "mtsift/wiener.hpp"
#include "mtsift/windowed_fft.hpp"

namespace mtsift::python {
namespace {

Array<double> decimated(const Array<double>& samples, int threads) {
  Array<double> result(decimated_length(samples.size()));
  const auto in = view(samples);
  const auto out = writable(result);
  released(threads, [&](const Workers& workers) { decimate(in, out, workers); });
  return result;
}

Array<double> resampled(const Array<double>& samples, double first, double step, std::size_t count,
                        int threads, bool narrow) {
  Array<double> result(count);
  const auto in = view(samples);
  const auto out = writable(result);
  released(threads, [&](const Workers& workers) {
    resample(in, first, step, out, workers, narrow ? Passband::narrow : Passband::wide);
  });
  return result;
}

Array<std::complex<float>> windowed_fft(const Array<double>& samples, int length, int hop,
                                        int first_bin, int bins, Taper taper, int threads) {
  require(hop > 0 && bins > 0, "the hop and the number of bins must be positive");
  const WindowedFft fft(length, taper);
  Array<std::complex<float>> result(
      {fft.window_count(samples.size(), hop), static_cast<std::size_t>(bins)});
  const auto in = view(samples);
  const auto out = writable(result);
  released(threads,
           [&](const Workers& workers) { fft.transform(in, hop, first_bin, bins, out, workers); });
  return result;
}

// Taps go by output and series. They are centred on the series, or empty. Tells whether all the
// outputs are finite. It is one call, since a thread may have to wait for the GIL after each.
bool filtered(const std::vector<Array<double>>& series,
              const std::vector<std::vector<Array<double>>>& taps, std::vector<Array<double>> into,
              int threads, const std::vector<double>& constants) {
  require(taps.size() == into.size() && constants.size() == into.size(),
          "each output needs its taps and its constant");
  struct Sum {
    std::span<double> out;
    std::vector<std::span<const double>> series{}, taps{};
  };
  std::vector<Sum> sums;
  for (std::size_t i = 0; i < into.size(); ++i) {
    Sum& sum = sums.emplace_back(Sum{writable(into[i])});
    for (std::size_t j = 0; j < taps[i].size(); ++j) {
      if (taps[i][j].size() == 0) continue;
      const auto samples = view(series.at(j));
      const std::size_t needed = sum.out.size() + taps[i][j].size() - 1;
      require(needed <= samples.size(), "a series must reach as far as its taps");
      sum.series.push_back(samples.subspan((samples.size() - needed) / 2, needed));
      sum.taps.push_back(view(taps[i][j]));
    }
  }
  return released(threads, [&](const Workers& workers) {
    bool finite = true;
    for (std::size_t i = 0; i < sums.size(); ++i) {
      add_filtered(sums[i].series, sums[i].taps, sums[i].out, workers, constants[i]);
      finite = finite && all_finite(sums[i].out);
    }
    return finite;
  });
}

// `series` are bx, by, bz, tilt_x, tilt_y and the heading, which may be empty.
std::vector<Array<double>> rerotated(const std::vector<Array<double>>& series, bool dips,
                                     std::array<double, 3> scales, double mean_heading,
                                     const Eigen::Matrix3d& residual, int threads) {
  require(series.size() == 6, "re-rotation takes three fields, two tilts and a heading");
  const auto in = views(series);
  std::vector<Array<double>> result;
  for (int axis = 0; axis < 3; ++axis) result.emplace_back(in[0].size());
  const std::array out{writable(result[0]), writable(result[1]), writable(result[2])};
  const Attitude attitude{in[3],  in[4],       in[5], dips ? TiltKind::dip : TiltKind::pitch_roll,
                          scales, mean_heading};
  released(threads, [&](const Workers& workers) {
    rerotate({in[0], in[1], in[2]}, attitude, out, workers, residual);
  });
  return result;
}

// A family is its fundamental, its wander and its multiples.
using FamilyTuple = std::tuple<double, double, std::vector<int>>;

std::vector<Array<double>> without_lines(const std::vector<Array<double>>& series,
                                         const std::vector<FamilyTuple>& given, std::size_t frame,
                                         int threads) {
  std::vector<LineFamily> families;
  for (const auto& [fundamental, wander, multiples] : given) {
    families.push_back({fundamental, wander, multiples});
  }
  std::vector<Array<double>> result;
  std::vector<std::span<double>> out;
  for (const auto& channel : series) out.push_back(writable(result.emplace_back(channel.size())));
  released(threads, [&, in = views(series)](const Workers& workers) {
    remove_lines(in, families, frame, out, workers);
  });
  return result;
}

Array<double> continued_lines(const Array<double>& samples, const std::vector<double>& frequencies,
                              std::size_t count) {
  Array<double> result(count);
  const auto in = view(samples);
  const auto out = writable(result);
  released(1, [&](const Workers&) { continue_lines(in, frequencies, out); });
  return result;
}

// Each kind's shapes are (rank, width, channels). Gives each kind's starts and amplitudes.
std::vector<std::pair<Array<std::int64_t>, Array<double>>> fitted_pulses(
    const std::vector<Array<double>>& series, const std::vector<Array<double>>& shapes,
    const std::vector<std::size_t>& peaks, double trigger, int threads) {
  require(shapes.size() == peaks.size(), "each kind of pulse needs its peak");
  std::vector<PulseKind> kinds;
  for (std::size_t kind = 0; kind < shapes.size(); ++kind) {
    require(shapes[kind].ndim() == 3, "shapes must be (rank, width, channels)");
    kinds.push_back({view(shapes[kind]), static_cast<std::size_t>(shapes[kind].shape(0)),
                     static_cast<std::size_t>(shapes[kind].shape(1)), peaks[kind]});
  }
  const auto trains = released(threads, [&, in = views(series)](const Workers& workers) {
    return fit_pulses(in, kinds, trigger, workers);
  });
  std::vector<std::pair<Array<std::int64_t>, Array<double>>> result;
  for (const PulseTrain& train : trains) {
    result.emplace_back(to_array(train.starts), to_array(train.amplitudes));
  }
  return result;
}

Array<double> without_pulses(const Array<double>& samples, const Array<std::int64_t>& starts,
                             const Array<double>& amplitudes, const Array<double>& increments,
                             double level) {
  require(increments.ndim() == 2, "increments must be (rank, width)");
  Array<double> result(samples.size());
  const auto out = writable(result);
  const std::size_t rank = increments.shape(0);
  released(1, [&](const Workers&) {
    subtract_pulses(view(samples), view(starts), view(amplitudes), view(increments), rank, level,
                    out);
  });
  return result;
}

using Coefficients = std::vector<Array<std::complex<float>>>;

py::tuple summed_for_wiener(const Coefficients& references, const Coefficients& remote,
                            const Coefficients& outputs, const Array<std::int64_t>& windows,
                            const Array<std::int64_t>& edges) {
  require(!outputs.empty() && outputs[0].ndim() == 2, "coefficients must be (windows, bins)");
  const auto bins = static_cast<std::size_t>(outputs[0].shape(1));
  const WienerData data{views(references), views(remote), views(outputs), bins,
                        view(windows),     view(edges)};
  const WienerSums sums = released(1, [&](const Workers&) { return wiener_sums(data); });
  return py::make_tuple(to_array(sums.partial), to_array(sums.powers), to_array(sums.left));
}

// A level is its equations among the references and with the output, and its windows.
using LevelTuple =
    std::tuple<Array<std::complex<double>>, Array<std::complex<double>>, std::size_t>;

std::vector<WienerTaps> taps_for_wiener(const std::vector<LevelTuple>& given, std::size_t window,
                                        double lowest, const std::vector<double>& limits) {
  std::vector<WienerLevel> levels;
  for (const auto& [among, cross, windows] : given)
    levels.push_back({view(among), view(cross), windows});
  return released(1, [&](const Workers&) { return wiener_taps(levels, {window, lowest, limits}); });
}

}  // namespace

void bind_series(py::module_& module) {
  py::enum_<Taper>(module, "Taper").value("hann", Taper::hann).value("slepian", Taper::slepian);
  module.def("taper", make_taper, "taper"_a, "length"_a);
  module.def("decimation_taps", decimation_taps);
  module.def("decimate", decimated, "samples"_a, "threads"_a);
  module.def("resample", resampled, "samples"_a, "first"_a, "step"_a, "count"_a, "threads"_a,
             "narrow"_a = false);
  module.def("add_filtered", filtered, "series"_a, "taps"_a, "into"_a.noconvert(), "threads"_a,
             "constants"_a);
  module.def("rerotate", rerotated, "series"_a, "dips"_a, "scales"_a, "mean_heading"_a,
             "residual"_a, "threads"_a);
  module.def("remove_lines", without_lines, "series"_a, "families"_a, "frame"_a, "threads"_a);
  module.def("continue_lines", continued_lines, "samples"_a, "frequencies"_a, "count"_a);
  module.def("fit_pulses", fitted_pulses, "series"_a, "shapes"_a, "peaks"_a, "trigger"_a,
             "threads"_a);
  module.def("subtract_pulses", without_pulses, "samples"_a, "starts"_a, "amplitudes"_a,
             "increments"_a, "level"_a);
  module.def(
      "all_finite",
      [](const Array<double>& values) {
        const auto given = view(values);
        const py::gil_scoped_release release;
        return all_finite(given);
      },
      "values"_a);
  module.def(
      "extremes",
      [](const Array<double>& values) {
        const auto given = view(values);
        const py::gil_scoped_release release;
        return extremes(given);
      },
      "values"_a);
  module.def("wiener_sums", summed_for_wiener, "references"_a, "remote"_a, "outputs"_a, "windows"_a,
             "edges"_a);
  module.def("wiener_taps", taps_for_wiener, "levels"_a, "window"_a, "lowest"_a, "limits"_a);
  module.attr("WIENER_LOWEST_BIN") = kWienerLowestBin;
  module.attr("WIENER_LOWEST") = kWienerLowest;
  module.attr("WIENER_HIGHEST") = kWienerHighest;
  module.def("resample_reach", resample_reach, "step"_a);
  module.def("windowed_fft", windowed_fft, "samples"_a, "length"_a, "hop"_a, "first_bin"_a,
             "bins"_a, "taper"_a, "threads"_a);
}

}  // namespace mtsift::python
