#include "mtsift/stream.hpp"

#include <algorithm>
#include <cmath>
#include <mutex>
#include <optional>
#include <string>

#include "mtsift/error.hpp"
#include "stream/backlog.hpp"
#include "stream/filters.hpp"
#include "stream/judged.hpp"
#include "stream/layout.hpp"
#include "stream/open_cascade.hpp"

namespace mtsift {
namespace {

// The samples are taken in steps of this size, so that how they were pushed makes no difference.
constexpr std::int64_t kStepFrames = Backlog::kBlockFrames;
// After a longer gap the cascade begins anew, which bounds the time that a gap can take.
constexpr std::int64_t kLongestGap = 1 << 20;
// A double counts samples exactly up to here.
constexpr std::int64_t kLastSample = std::int64_t{1} << 52;

OpenCascade cascade_for(const StreamLayout& layout, const StreamOptions& options) {
  const auto gains_at = [&layout](double sample_rate) {
    Eigen::MatrixXcd gains(layout.channels.size(), OpenCascade::kWindow / 2 + 1);
    for (Eigen::Index i = 0; i < gains.rows(); ++i)
      gains.row(i) = table_gains(layout.channels[i], sample_rate, OpenCascade::kWindow);
    return gains;
  };
  const bool upper_bins =
      !options.bands.empty() && options.bands[0].centre() > options.sample_rate / 4;
  return OpenCascade({options.sample_rate, static_cast<int>(layout.channels.size()), upper_bins,
                      options.memory_limit, options.horizon, layout.calibration, gains_at});
}

StreamOptions checked(StreamOptions options, const StreamLayout& layout) {
  check_options(options, layout);
  std::ranges::stable_sort(options.bands, std::greater(), &Band::centre);
  return options;
}

}  // namespace

struct Stream::State {
  // What has been made of the samples before `position`.
  struct Progress {
    OpenCascade cascade;
    std::vector<MainsFilter> notches;  // by channel
    std::int64_t position = 0;
    std::int64_t longest = 0, opened = 0;  // the longest stretch so far, and where the last began
  };

  State(std::vector<StreamChannel> channels, StreamOptions given)
      : layout(std::move(channels)),
        options(checked(std::move(given), layout)),
        taps(layout.has_tilt() ? tilt_taps(options.tiltmeter, options.sample_rate)
                               : std::vector{1.0}),
        reach(std::ssize(taps) / 2),
        progress{
            cascade_for(layout, options),
            std::vector(layout.channels.size(), MainsFilter(options.mains, options.sample_rate))} {
    for (const std::size_t size : layout.frame_sizes) backlogs.emplace_back(size);
  }

  void require_station(int station) const {
    require(station >= 0 && station < std::ssize(backlogs), "the stream has no such station");
    require(!is_broken, "the stream ran out of memory in an earlier call: close it");
  }

  void read(int channel, std::int64_t first, std::span<double> out) const {
    const StreamChannel& own = layout.channels[channel];
    backlogs[own.station].read(layout.columns[channel], 1 / own.gain, first, out);
  }

  // Makes the tilt the true one, and levels B by it.
  void level(std::int64_t first, const std::vector<std::span<double>>& rows) const {
    const std::vector<int>& tilts = layout.calibration.may_rest;
    const std::size_t count = rows[0].size();
    std::array<std::vector<double>, 3> room;
    room.fill(std::vector<double>(count + 2 * reach));
    for (int axis = 0; axis < 2; ++axis) read(tilts[axis], first - reach, room[axis]);
    const std::array<std::span<const double>, 2> recorded{room[0], room[1]};
    const double angle = options.tiltmeter.misalignment * kDegree;
    const Eigen::Matrix2d turn{{std::cos(angle), -std::sin(angle)},
                               {std::sin(angle), std::cos(angle)}};
    const Workers alone(1);
    for (int axis = 0; axis < 2; ++axis) {
      std::array<std::vector<double>, 2> scaled{taps, taps};
      for (int k = 0; k < 2; ++k) {
        for (double& tap : scaled[k]) tap *= turn(axis, k);
      }
      add_filtered(recorded, std::array<std::span<const double>, 2>{scaled[0], scaled[1]},
                   rows[tilts[axis]], alone);
    }
    const std::array field{rows[layout.roles.bx], rows[layout.roles.by], rows[layout.roles.bz]};
    for (int axis = 0; axis < 3; ++axis) room[axis].assign(field[axis].begin(), field[axis].end());
    rerotate({room[0], room[1], room[2]},
             {rows[tilts[0]], rows[tilts[1]], {}, options.tiltmeter.kind}, field, alone);
  }

  void reopen(Progress& own, std::int64_t sample) const {
    own.position = own.opened = sample;
    own.cascade.open(static_cast<double>(sample - *origin) / options.sample_rate);
    for (MainsFilter& notch : own.notches) notch.restart();
  }

  // Takes the next step of samples, as far as the local station has any, or passes a long gap.
  void step(Progress& own) const {
    if (const auto next = backlogs[0].next_from(own.position); next - own.position > kLongestGap) {
      own.cascade.close();
      return reopen(own, next);
    }
    const std::int64_t count = std::min(kStepFrames, backlogs[0].end() - own.position);
    const auto rows = own.cascade.extend(count);
    for (int channel = 0; channel < std::ssize(rows); ++channel)
      read(channel, own.position, rows[channel]);
    if (layout.has_tilt()) level(own.position, rows);
    for (std::size_t channel = 0; channel < rows.size(); ++channel)
      own.notches[channel].apply(rows[channel]);
    own.cascade.advance();
    own.position += count;
    own.longest = std::max(own.longest, own.position - own.opened);
  }

  // Takes what all stations have reached, and more where too much is waiting. Returns the number
  // of frames that are lost.
  std::int64_t drain() {
    for (std::int64_t lost = 0;;) {
      std::size_t bytes = 0;
      for (Backlog& backlog : backlogs) {
        if (origin) backlog.drop_before(progress.position - reach);
        bytes += backlog.bytes();
      }
      const auto has_step = [&](const Backlog& own) {
        return origin && own.end() >= progress.position + kStepFrames + reach;
      };
      const bool is_full = bytes > std::max<std::size_t>(options.memory_limit / 2,
                                                         64 * kStepFrames * layout.channels.size());
      if (has_step(backlogs[0]) && (is_full || std::ranges::all_of(backlogs, has_step))) {
        step(progress);
      } else if (is_full) {
        lost += std::ranges::max_element(backlogs, {}, &Backlog::bytes)->drop_oldest();
      } else {
        return lost;
      }
    }
  }

  const StreamLayout layout;
  const StreamOptions options;
  const std::vector<double> taps;        // of the tilt
  const std::int64_t reach;              // of those, to either side
  std::vector<Backlog> backlogs{};       // by station
  std::optional<std::int64_t> origin{};  // the local station's first sample
  Progress progress;
  bool is_broken = false;
  std::mutex turn_lock{};
};

Stream::Stream(std::vector<StreamChannel> channels, StreamOptions options)
    : state_(std::make_unique<State>(std::move(channels), std::move(options))) {}

Stream::~Stream() = default;

std::int64_t Stream::push(int station, std::int64_t first, std::span<const double> frames) {
  State& state = *state_;
  const std::scoped_lock lock(state.turn_lock);
  state.require_station(station);
  const std::size_t width = state.layout.frame_sizes[station];
  const auto count = static_cast<std::int64_t>(frames.size() / width);
  require(frames.size() % width == 0,
          "each frame needs a sample of each of the station's channels");
  require(first > -kLastSample && first < kLastSample, "the first sample's number is out of range");
  if (count == 0) return 0;
  if (const std::int64_t end = state.backlogs[station].end(); first < end) {
    throw Error("station " + std::to_string(station) + " is at sample " + std::to_string(end) +
                " already, and cannot go back to " + std::to_string(first));
  }

  state.is_broken = true;  // unless all that follows succeeds
  if (station == 0 && !state.origin) {
    state.origin = first;
    state.reopen(state.progress, first);
  }
  std::int64_t lost = 0;
  if (state.origin)
    lost = std::max<std::int64_t>(
        0, std::min(first + count, state.progress.position) - std::max(first, *state.origin));
  for (std::int64_t done = 0; done < count; done += kStepFrames) {
    const std::int64_t size = std::min(kStepFrames, count - done);
    state.backlogs[station].append(first + done, frames.subspan(done * width, size * width));
    lost += state.drain();
  }
  state.is_broken = false;
  return lost;
}

std::vector<JudgedEstimate> Stream::current(std::function<void()> poll) const {
  State& state = *state_;
  std::unique_lock lock(state.turn_lock);
  state.require_station(0);
  if (!state.origin) return {};
  State::Progress ending = state.progress;
  while (ending.position < state.backlogs[0].end()) state.step(ending);
  const double rate = state.options.sample_rate, horizon = state.options.horizon;
  const double now = static_cast<double>(ending.position - *state.origin) / rate;
  lock.unlock();  // Pushes may go on, since the copy keeps its own groups alive.

  ending.cascade.close();
  const double length =
      std::min(static_cast<double>(ending.longest), horizon > 0 ? horizon * rate : HUGE_VAL);
  const Spectra spectra = ending.cascade.spectra({rate, static_cast<std::size_t>(length)});
  const Workers workers(state.options.threads, std::move(poll));
  return judged_estimates(spectra, state.layout, state.options, now - horizon, workers);
}

std::size_t Stream::frame_size(int station) const {
  const std::scoped_lock lock(state_->turn_lock);
  state_->require_station(station);
  return state_->layout.frame_sizes[station];
}

std::int64_t Stream::next_sample(int station) const {
  const std::scoped_lock lock(state_->turn_lock);
  state_->require_station(station);
  const std::int64_t end = state_->backlogs[station].end();
  return end < -kLastSample ? 0 : end;
}

}  // namespace mtsift
