// Weighted crosspowers of any number of channels: entry (i, j) is of weight * x_i * conj(x_j).
#pragma once

#include <Eigen/Core>
#include <span>

#include "mtsift/band.hpp"

namespace mtsift {

// A weight that falls with the summed power of some rows.
struct Screen {
  enum class Kind { leverage, huber, bisquare };
  Mix rows;
  Kind kind;
  double limit = 1;  // stretches the powers that are kept
};

// The screen that keeps the rows' ordinary values and weights down the rest.
Screen make_screen(const BandData& band, const Mix& rows, Screen::Kind kind);

// The mean over a band's kept windows, which may have weights (those of all pieces, end to end).
Eigen::MatrixXcd crosspower(const BandData& band, const Mix& rows,
                            std::span<const float> window_weights = {},
                            const Workers& workers = Workers(1));

// The mean of a screen's own rows, under its weights.
Eigen::MatrixXcd screened_crosspower(const BandData& band, const Screen& screen,
                                     const Workers& workers = Workers(1));

// The mean over a spread of the band's windows, with outliers weighted down.
Eigen::MatrixXcd robust_crosspower(const BandData& band, const Mix& rows);

// The sums over groups of one piece's kept windows: a flattened matrix in each column.
Eigen::MatrixXcd grouped_crosspowers(const BandData& band, std::size_t piece, const Mix& rows,
                                     std::span<const std::int64_t> group_of_window);

// The band's equalised coefficients in the kept windows, a column each by window and then bin,
// and their weights.
std::pair<Eigen::MatrixXcf, Eigen::VectorXf> coefficients(const BandData& band, const Mix& rows);

}  // namespace mtsift
