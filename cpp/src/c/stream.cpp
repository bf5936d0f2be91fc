// The C calls of a stream.
#include "mtsift/stream.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <string>

#include "c/status.hpp"

struct mtsift_stream {
  mtsift::Stream stream;
};

namespace {

using mtsift::require;

static_assert(+MTSIFT_TILT_Y == static_cast<int>(mtsift::Field::tilt_y) &&
              +MTSIFT_PARTS_DISAGREE == +mtsift::kPartsDisagree);

mtsift::StreamOptions options_of(const mtsift_options& given) {
  require(given.size == sizeof given,
          "the options' size is wrong: begin with mtsift_default_options");
  require(given.tilt_kind == MTSIFT_DIP || given.tilt_kind == MTSIFT_PITCH_ROLL,
          "the kind of tilt is not an mtsift_tilt_kind");
  require(given.band_count == 0 || (given.band_count > 0 && given.band_edges),
          "each band needs its two periods");
  mtsift::StreamOptions options{given.sample_rate,
                                mtsift::c::method_of(given.method),
                                {mtsift::c::weights_of(given.weights)},
                                given.threads};
  for (int i = 0; i < given.band_count; ++i) {
    const double first = 1 / given.band_edges[2 * i], second = 1 / given.band_edges[2 * i + 1];
    options.bands.push_back(first < second ? mtsift::Band{first, second}
                                           : mtsift::Band{second, first});
  }
  if (given.memory_limit > 0) options.memory_limit = given.memory_limit;
  options.horizon = given.horizon;
  options.mains = given.mains;
  options.tiltmeter = {static_cast<mtsift::TiltKind>(given.tilt_kind), given.tilt_lag,
                       given.tilt_arm, given.tilt_misalignment};
  return options;
}

mtsift::StreamChannel channel_of(const mtsift_channel& given) {
  require(given.size == sizeof given,
          "a channel's size is wrong: begin with mtsift_default_channel");
  require(
      given.points == 0 || (given.points > 0 && given.frequency && given.real && given.imaginary),
      "a channel's table needs its frequencies, and both parts of its values");
  mtsift::StreamChannel channel{given.station, static_cast<mtsift::Field>(given.field),
                                given.azimuth, given.gain};
  for (int i = 0; i < given.points; ++i) {
    channel.frequencies.push_back(given.frequency[i]);
    channel.response.emplace_back(given.real[i], given.imaginary[i]);
  }
  return channel;
}

mtsift_band band_of(const mtsift::JudgedEstimate& judged) {
  const mtsift::Estimate& estimate = judged.estimate;
  const auto value = [&](int i) { return estimate.response(i / 2, i % 2); };
  const auto is_known = [&](int i) { return !std::isnan(value(i).real()); };
  mtsift_band band{};
  band.size = sizeof band;
  band.period = estimate.period;
  for (int i = 0; i < 6; ++i) {
    band.values[i][0] = value(i).real();
    band.values[i][1] = value(i).imag();
    for (int k = 0; k < 6; ++k) {
      const bool are_known = is_known(i) && is_known(k);
      band.covariance[i][k][0] = are_known ? estimate.covariance(i, k).real() : NAN;
      band.covariance[i][k][1] = are_known ? estimate.covariance(i, k).imag() : NAN;
    }
  }
  const bool has_z = is_known(0) || is_known(2);
  for (int row = 0; row < 3; ++row) {
    band.coherence[row] = estimate.outputs[row].coherence;
    band.counts[row] = estimate.outputs[row].count;
    band.row_doubts[row] = is_known(2 * row) ? judged.doubts[row] : +MTSIFT_LARGE_ERRORS;
    if (is_known(2 * row) && (row < 2 || !has_z)) band.doubts |= judged.doubts[row];
  }
  std::ranges::copy(estimate.reference_coherence, band.remote_coherence);
  return band;
}

}  // namespace

void mtsift_default_options(mtsift_options* options) {
  if (!options) return;
  *options = {};
  options->size = sizeof *options;
  options->method = MTSIFT_ADAPTIVE;
  options->threads = 1;
  options->memory_limit = mtsift::StreamOptions().memory_limit;
}

void mtsift_default_channel(mtsift_channel* channel, int station, int field) {
  if (channel) *channel = {sizeof *channel, station, field, NAN, 1, 0, nullptr, nullptr, nullptr};
}

int mtsift_open(const mtsift_options* options, const mtsift_channel* channels, int count,
                mtsift_stream** stream) {
  return mtsift::c::guarded([&]() -> int {
    if (stream) *stream = nullptr;
    require(options && channels && count > 0 && stream,
            "options, channels and room for the stream are needed");
    std::vector<mtsift::StreamChannel> listed;
    for (int i = 0; i < count; ++i) listed.push_back(channel_of(channels[i]));
    *stream = new mtsift_stream{{std::move(listed), options_of(*options)}};
    return MTSIFT_OK;
  });
}

int mtsift_push(mtsift_stream* stream, int station, int64_t first_sample, const double* frames,
                int64_t count) {
  return mtsift::c::guarded([&]() -> int {
    require(stream && count >= 0 && count < int64_t{1} << 40 && (frames || count == 0),
            "a stream, frames and their number are needed");
    const std::span all(frames, count * stream->stream.frame_size(station));
    const std::int64_t lost = stream->stream.push(station, first_sample, all);
    if (lost == 0) return MTSIFT_OK;
    const std::string message = std::to_string(lost) +
                                " frames are lost, since the stations lay too far apart: push them "
                                "by turns, or raise the memory limit";
    return mtsift::c::with_message(MTSIFT_FRAMES_LOST, message.c_str());
  });
}

int mtsift_current(mtsift_stream* stream, mtsift_band* bands, int capacity, int* count) {
  return mtsift::c::guarded([&]() -> int {
    if (count) *count = 0;
    require(stream && count && (bands || capacity <= 0),
            "a stream and room for the result are needed");
    require(capacity <= 0 || bands->size == sizeof *bands || bands->size == 0,
            "the first band's size must be sizeof(mtsift_band)");
    const auto found = stream->stream.current();
    *count = static_cast<int>(found.size());
    if (*count > std::max(capacity, 0)) return mtsift::c::too_many_periods();
    std::ranges::transform(found, bands, band_of);
    return MTSIFT_OK;
  });
}

void mtsift_close(mtsift_stream* stream) { delete stream; }
