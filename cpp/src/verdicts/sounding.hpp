// What a sounding curve shows of its own faults. Each test gives a flag for each band.
#pragma once

#include <Eigen/Core>
#include <optional>
#include <vector>

namespace mtsift {

using Flags = Eigen::Array<bool, Eigen::Dynamic, 1>;
using Impedances = std::vector<Eigen::Matrix2cd>;

// Z by ascending period, and the bands whose errors let them be tested. NaN counts as zero.
class Sounding {
 public:
  Sounding(Eigen::ArrayXd periods, Impedances z, const std::vector<Eigen::Matrix2d>& variances,
           Flags tested);

  // Real and constant, as beside a grounded source, or over a thin conductive cover.
  Flags near_field() const;
  // Whether it is so nearly real that such a cover would need a basement which no rock gives.
  bool is_beyond_thin_cover() const;
  // A resistivity that no earth gives, or a slope or phase that is wrong in both modes.
  Flags impossible() const;
  // The tested bands, if a reversed or swapped sensor seems to have changed this row.
  Flags reflected(int row) const;
  // Off every line through two of its neighbours, in Z and in 1/Z.
  Flags jumps() const;

 private:
  std::pair<Eigen::ArrayXd, Eigen::ArrayXd> slopes(const Eigen::ArrayXd& sizes) const;
  Flags off_lines(const Impedances& curve) const;

  Eigen::ArrayXd periods_;
  Impedances z_;
  Flags tested_;
  Eigen::ArrayXd sizes_, errors_;  // the norm of Z, and its relative error
};

// The place of the first change of signs that makes Z an earth's, if Z needs one.
std::optional<int> mending_change(const std::vector<double>& periods, const Impedances& z,
                                  const std::vector<Impedances>& changed);

// How many times each band's power stands above the trend of its neighbours'.
Eigen::ArrayXd peak_heights(const Eigen::ArrayXd& periods, const Eigen::ArrayXd& powers);

// The bands within this factor of any of those periods.
Flags within_reach(const Eigen::ArrayXd& periods, const std::vector<double>& of, double factor);

// The periods at which the flag is set.
std::vector<double> periods_where(const Eigen::ArrayXd& periods, const Flags& flags);

}  // namespace mtsift
