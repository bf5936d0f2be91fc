// Point-to-point re-rotation of a swinging magnetometer (Neska et al. 2013, section 3.1).
#pragma once

#include <Eigen/Core>
#include <array>
#include <numbers>
#include <span>

#include "mtsift/workers.hpp"

namespace mtsift {

inline constexpr double kDegree = std::numbers::pi / 180;

// In both, tilt_x is the dip of the x axis below the horizontal. tilt_y is the dip of the y axis,
// or else the roll about x that takes y down.
enum class TiltKind { dip, pitch_roll };

struct Attitude {
  std::span<const double> tilt_x, tilt_y;
  std::span<const double> heading{};  // of x, clockwise from north; may be empty
  TiltKind kind = TiltKind::dip;
  std::array<double, 3> scales{kDegree, kDegree,
                               kDegree};  // from those three to radians, with sign
  double mean_heading = 0;                // in radians: where the x axis of the result points
};

// The field in the level frame. NaN where an input is, or where two dips cannot both be true.
// Row i of `residual`, times (1, tilt_x, tilt_y), is then taken from component i.
void rerotate(std::array<std::span<const double>, 3> field, const Attitude& attitude,
              std::array<std::span<double>, 3> out, const Workers& workers,
              const Eigen::Matrix3d& residual = Eigen::Matrix3d::Zero());

}  // namespace mtsift
