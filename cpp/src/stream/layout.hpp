// A stream's channels, checked and given their roles.
#pragma once

#include <array>
#include <vector>

#include "mtsift/stream.hpp"

namespace mtsift {

struct StreamLayout {
  // Throws if the channels do not make a station and its remotes.
  explicit StreamLayout(std::vector<StreamChannel> given);

  // The place of a station's channel among all; -1 if it has none.
  int place(int station, Field field) const { return places[station][static_cast<int>(field)]; }
  bool has_tilt() const { return place(0, Field::tilt_x) >= 0; }

  std::vector<StreamChannel> channels;
  std::vector<std::array<int, 7>> places;  // by station and field
  std::vector<std::size_t> columns;        // by channel, its place in its station's frames
  std::vector<std::size_t> frame_sizes;    // by station
  Roles roles;                             // with the remotes' B, and then their E
  std::size_t magnetic_references = 0;
  Calibration calibration;  // but for its gains
};

void check_options(const StreamOptions& options, const StreamLayout& layout);

}  // namespace mtsift
