// Kernels on plain series.
#include "bindings.hpp"
#include "mtsift/error.hpp"
#include "mtsift/resample.hpp"
#include "mtsift/rotation.hpp"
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
                        int threads) {
  Array<double> result(count);
  const auto in = view(samples);
  const auto out = writable(result);
  released(threads, [&](const Workers& workers) { resample(in, first, step, out, workers); });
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

Array<double> filtered(const std::vector<Array<double>>& series,
                       const std::vector<Array<double>>& taps, std::size_t count, int threads) {
  Array<double> result(count);
  const auto out = writable(result);
  released(threads, [&, inputs = views(series), weights = views(taps)](const Workers& workers) {
    add_filtered(inputs, weights, out, workers);
  });
  return result;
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

}  // namespace

void bind_series(py::module_& module) {
  py::enum_<Taper>(module, "Taper").value("hann", Taper::hann).value("slepian", Taper::slepian);
  module.def("taper", make_taper, "taper"_a, "length"_a);
  module.def("decimation_taps", decimation_taps);
  module.def("decimate", decimated, "samples"_a, "threads"_a);
  module.def("resample", resampled, "samples"_a, "first"_a, "step"_a, "count"_a, "threads"_a);
  module.def("add_filtered", filtered, "series"_a, "taps"_a, "count"_a, "threads"_a);
  module.def("rerotate", rerotated, "series"_a, "dips"_a, "scales"_a, "mean_heading"_a,
             "residual"_a, "threads"_a);
  module.def("resample_reach", resample_reach, "step"_a);
  module.def("windowed_fft", windowed_fft, "samples"_a, "length"_a, "hop"_a, "first_bin"_a,
             "bins"_a, "taper"_a, "threads"_a);
}

}  // namespace mtsift::python
