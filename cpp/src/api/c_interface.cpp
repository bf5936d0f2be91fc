#include <cmath>
#include <cstdio>
#include <new>

#include "mtsift/error.hpp"
#include "mtsift/mtsift.h"
#include "mtsift/process.hpp"

namespace {

thread_local char last_error[512];

int with_message(int status, const char* message) {
  std::snprintf(last_error, sizeof last_error, "%s", message);
  return status;
}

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
                   mtsift_estimate* estimates, int capacity, int* count) try {
  using namespace mtsift;
  require(stations && count && station_count > 0 && length > 0 && (estimates || capacity <= 0),
          "a station, its length and room for the result are needed");
  *count = 0;
  require(method >= MTSIFT_REMOTE_REFERENCE && method <= MTSIFT_ADAPTIVE,
          "the method is not an mtsift_method");
  require(weights >= MTSIFT_BOUNDED && weights <= MTSIFT_BISQUARE,
          "the weights are not an mtsift_weights");
  ProcessOptions options;
  options.method =
      std::array{Method::remote_reference, Method::separation, Method::adaptive}[method];
  options.robust.weights =
      std::array{Weights::bounded, Weights::none, Weights::huber, Weights::bisquare}[weights];
  options.threads = threads;
  std::vector<Station> remotes;
  for (int i = 1; i < station_count; ++i) remotes.push_back(viewed(stations[i], length));

  const auto found = process(viewed(stations[0], length), remotes, sample_rate, options);
  *count = static_cast<int>(found.size());
  if (*count > capacity)
    return with_message(MTSIFT_TOO_MANY_PERIODS, "there are more periods than the capacity");
  for (int i = 0; i < *count; ++i) estimates[i] = flattened(found[i]);
  return with_message(MTSIFT_OK, "");
} catch (const mtsift::Error& error) {
  return with_message(MTSIFT_BAD_INPUT, error.what());
} catch (const std::bad_alloc&) {
  return with_message(MTSIFT_OUT_OF_MEMORY, "out of memory");
} catch (const std::exception& error) {
  return with_message(MTSIFT_FAILED, error.what());
}

const char* mtsift_last_error(void) { return last_error; }
