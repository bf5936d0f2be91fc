#include "mtsift/rotation.hpp"

#include "mtsift/error.hpp"
#include "simd/kernels.hpp"

namespace mtsift {

void rerotate(std::array<std::span<const double>, 3> field, const Attitude& attitude,
              std::array<std::span<double>, 3> out, const Workers& workers,
              const Eigen::Matrix3d& residual) {
  const std::size_t length = attitude.tilt_x.size();
  simd::Rotation rotation{};
  bool alike = attitude.tilt_y.size() == length &&
               (attitude.heading.empty() || attitude.heading.size() == length);
  for (int axis = 0; axis < 3; ++axis) {
    alike = alike && field[axis].size() == length && out[axis].size() == length;
    rotation.field[axis] = field[axis].data();
    rotation.out[axis] = out[axis].data();
    rotation.scales[axis] = attitude.scales[axis];
    for (int term = 0; term < 3; ++term) rotation.residual[axis][term] = residual(axis, term);
  }
  require(alike, "the fields and angles must all have the same length");
  rotation.tilt[0] = attitude.tilt_x.data();
  rotation.tilt[1] = attitude.tilt_y.data();
  rotation.heading = attitude.heading.empty() ? nullptr : attitude.heading.data();
  rotation.heading_offset = attitude.mean_heading;
  rotation.dips = attitude.kind == TiltKind::dip;
  // Long series go in ranges as large as a huge page, so that each thread faults in its own.
  const std::size_t each = length < (std::size_t{1} << 21) ? 32768 : 262144;
  workers.run_ranges(length, each, [&](std::size_t first, std::size_t last, int) {
    simd::kernels().rotate(rotation, first, last);
  });
}

}  // namespace mtsift
