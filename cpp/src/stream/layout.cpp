#include "stream/layout.hpp"

#include <algorithm>
#include <cmath>
#include <string>

#include "mtsift/error.hpp"

namespace mtsift {
namespace {

constexpr int kMostStations = 32;
constexpr std::array kFieldNames{"ex", "ey", "bx", "by", "bz", "tilt_x", "tilt_y"};
// The sine of the least angle between two sensors.
constexpr double kLeastSine = 0.15;

void require_of(const StreamChannel& channel, bool condition, const char* fault) {
  if (condition) return;
  throw Error(std::string(kFieldNames[static_cast<int>(channel.field)]) + " of station " +
              std::to_string(channel.station) + " " + fault);
}

void check_calibration(const StreamChannel& channel) {
  require_of(channel, std::isnormal(channel.gain), "needs a gain that is not zero, such as 1");
  require_of(channel, !std::isinf(channel.azimuth), "needs an azimuth in degrees, or NaN");
  const std::vector<double>& at = channel.frequencies;
  if (at.empty() && channel.response.empty()) return;
  require_of(channel, channel.field < Field::tilt_x,
             "takes no table: give the tiltmeter's lag and arm");
  bool is_sound = at.size() > 1 && at.size() == channel.response.size();
  for (std::size_t i = 0; is_sound && i < at.size(); ++i) {
    is_sound = std::isfinite(at[i]) && at[i] > (i > 0 ? at[i - 1] * (1 + 1e-12) : 0) &&
               std::isnormal(std::norm(channel.response[i]));
  }
  require_of(
      channel, is_sound,
      "needs a table of two or more ascending frequencies, each with a value that is not zero");
}

double usual_azimuth(const StreamChannel& channel) {
  return channel.field == Field::ex || channel.field == Field::bx ? 0 : 90;
}

bool is_on_axis(const StreamChannel& channel) {
  return std::isnan(channel.azimuth) ||
         std::remainder(channel.azimuth - usual_azimuth(channel), 360) == 0;
}

// From two sensors to north and east.
Eigen::Matrix2d to_north_east(const StreamChannel& x, const StreamChannel& y) {
  const auto radians = [](const StreamChannel& own) {
    return (std::isnan(own.azimuth) ? usual_azimuth(own) : own.azimuth) * kDegree;
  };
  const double first = radians(x), second = radians(y), sine = std::sin(second - first);
  require_of(y, std::abs(sine) > kLeastSine,
             "lies nearly parallel to x: give its azimuth, such as 90");
  return Eigen::Matrix2d{{std::sin(second), -std::sin(first)},
                         {-std::cos(second), std::cos(first)}} /
         sine;
}

}  // namespace

StreamLayout::StreamLayout(std::vector<StreamChannel> given) : channels(std::move(given)) {
  require(!channels.empty(), "a stream needs channels");
  for (const StreamChannel& channel : channels) {
    require(channel.station >= 0 && channel.station < kMostStations,
            "a channel's station must be from 0 to 31");
    require(channel.field >= Field::ex && channel.field <= Field::tilt_y,
            "a channel's field is not known");
    check_calibration(channel);
    if (std::ssize(places) <= channel.station) {
      places.resize(channel.station + 1, {-1, -1, -1, -1, -1, -1, -1});
      frame_sizes.resize(places.size());
    }
    require_of(channel, place(channel.station, channel.field) < 0, "is listed twice");
    require_of(channel, channel.station == 0 || channel.field < Field::tilt_x,
               "cannot be used: level a remote first");
    places[channel.station][static_cast<int>(channel.field)] = static_cast<int>(columns.size());
    columns.push_back(frame_sizes[channel.station]++);
  }

  using enum Field;
  roles = {place(0, ex), place(0, ey), place(0, bz), place(0, bx), place(0, by), {}, {}};
  require(roles.bx >= 0 && roles.by >= 0, "the local station needs bx and by");
  require(!roles.outputs().first.empty(), "the local station needs ex, ey or bz");
  if (has_tilt() || place(0, tilt_y) >= 0) {
    calibration.may_rest = {place(0, tilt_x), place(0, tilt_y)};
    require(std::ranges::min(calibration.may_rest) >= 0 && roles.bz >= 0,
            "re-rotation needs tilt_x, tilt_y and bz");
    for (const int other : {roles.by, roles.bz}) {
      require_of(channels[other], channels[other].response == channels[roles.bx].response,
                 "needs the table of bx, since re-rotation mixes them");
    }
  }
  for (const auto& [x, y] : {std::pair(bx, by), std::pair(ex, ey)}) {
    for (int station = 0; station < std::ssize(places); ++station) {
      const int first = place(station, x), second = place(station, y);
      if (first < 0 || second < 0) {
        require(x == ex, "each remote needs bx and by, and their numbers must run on from 1");
        if (const int lone = std::max(first, second); lone >= 0)
          require_of(channels[lone], is_on_axis(channels[lone]),
                     "is off its axis, and has no second dipole to turn it with");
        continue;
      }
      if (station > 0) roles.references.push_back({first, second});
      if (!is_on_axis(channels[first]) || !is_on_axis(channels[second]))
        calibration.turns.push_back(
            {first, second, to_north_east(channels[first], channels[second])});
    }
  }
  magnetic_references = places.size() - 1;
}

void check_options(const StreamOptions& options, const StreamLayout& layout) {
  require(options.sample_rate > 1e-9 && options.sample_rate < 1e9,
          "the sample rate must be a positive number, in Hz");
  require(options.method != Method::separation || layout.magnetic_references > 0,
          "separation needs a remote");
  require(options.threads >= 0 && options.threads <= 1024, "the threads must be from 0 to 1024");
  require(options.memory_limit >= std::size_t{1} << 20,
          "the memory limit must be a megabyte or more");
  require(options.horizon >= 0 && std::isfinite(options.horizon),
          "the horizon must be 0, or a number of seconds");
  require(options.mains == 0 || (options.mains > 1e-5 * options.sample_rate && options.mains < 1e9),
          "the mains must be 0, or a frequency in Hz");
  const TiltResponse& tiltmeter = options.tiltmeter;
  require(std::abs(tiltmeter.lag) < 1e4 && std::isfinite(tiltmeter.arm + tiltmeter.misalignment),
          "the tiltmeter's lag, arm and misalignment must be numbers");
  require(options.bands.size() <= 300, "there may be up to 300 bands");
  for (const Band& band : options.bands)
    require(band.low > 0 && band.high > band.low && std::isfinite(band.high),
            "a band needs two positive, different edges");
}

}  // namespace mtsift
