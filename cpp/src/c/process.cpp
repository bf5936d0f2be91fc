// The C calls that take a whole record, or a caller's own coefficients.
#include <cmath>

#include "c/status.hpp"
#include "regression/columns.hpp"

namespace {

mtsift::Station viewed(const mtsift_station& station, std::size_t length) {
  const auto view = [&](const double* samples) { return std::span(samples, samples ? length : 0); };
  return {view(station.ex), view(station.ey),     view(station.bx),    view(station.by),
          view(station.bz), view(station.tilt_x), view(station.tilt_y)};
}

mtsift_estimate flattened(const mtsift::Estimate& estimate) {
  mtsift_estimate flat{estimate.period, {}, {}};
  for (int i = 0; i < 6; ++i) {
    const auto value = estimate.response(i / 2, i % 2);
    flat.values[i][0] = value.real();
    flat.values[i][1] = value.imag();
    flat.variances[i] = std::isnan(value.real()) ? value.real() : estimate.covariance(i, i).real();
  }
  return flat;
}

}  // namespace

int mtsift_process(const mtsift_station* stations, int station_count, int64_t length,
                   double sample_rate, int method, int weights, int threads,
                   mtsift_estimate* estimates, int capacity, int* count) {
  using namespace mtsift;
  return c::guarded([&]() -> int {
    require(stations && count && station_count > 0 && length > 0 && (estimates || capacity <= 0),
            "a station, its length and room for the result are needed");
    *count = 0;
    ProcessOptions options{c::method_of(method), {c::weights_of(weights)}};
    options.threads = threads;
    std::vector<Station> remotes;
    for (int i = 1; i < station_count; ++i) remotes.push_back(viewed(stations[i], length));

    const auto found = process(viewed(stations[0], length), remotes, sample_rate, options);
    *count = static_cast<int>(found.size());
    if (*count > capacity) return c::too_many_periods();
    for (int i = 0; i < *count; ++i) estimates[i] = flattened(found[i]);
    return MTSIFT_OK;
  });
}

int mtsift_regress(const float* complex_rows, int outputs, int inputs, int references,
                   int64_t columns, const int32_t* blocks, int weights, double* coefficients,
                   double* covariance) {
  using namespace mtsift;
  return c::guarded([&]() -> int {
    require(complex_rows && coefficients && columns > 0 && columns < int64_t{1} << 32,
            "rows, the number of their columns, and room for the coefficients are needed");
    for (const int rows : {outputs, inputs, references})
      require(rows >= 0 && rows <= 64, "there may be up to 64 outputs and references");
    const RobustOptions options{c::weights_of(weights)};
    const Eigen::Map<const Eigen::MatrixXcf> by_row(
        reinterpret_cast<const std::complex<float>*>(complex_rows), columns,
        outputs + inputs + references);
    const Fit fit = regress_columns(by_row.transpose(), outputs, inputs,
                                    std::span(blocks, blocks ? columns : 0), options, Workers(1))
                        .fit;
    const auto write = [](const Eigen::MatrixXcd& matrix, double* out) {
      Eigen::Map<Eigen::MatrixXcd>(reinterpret_cast<std::complex<double>*>(out), matrix.cols(),
                                   matrix.rows()) = matrix.transpose();
    };
    write(fit.coefficients, coefficients);
    if (covariance) write(fit.covariance(), covariance);
    return MTSIFT_OK;
  });
}
