#include <algorithm>

#include "mtsift/band.hpp"
#include "mtsift/error.hpp"
#include "spectra/store.hpp"

namespace mtsift {

Observations::Observations(const Eigen::MatrixXcf& values) : level_(std::make_unique<Level>()) {
  require(values.size() > 0 && values.allFinite(),
          "observations must be finite, and there must be some");
  const auto count = static_cast<std::size_t>(values.cols());
  Level& level = *level_;
  level.base_rate = level.sample_rate = 1;
  level.hop = level.bins = 1;
  level.channels = static_cast<int>(values.rows());
  level.tiles = (count + kTileWindows - 1) / kTileWindows;
  level.parts.push_back({0, 0, count, 0, {}});
  level.parts[0].usable.setConstant(level.channels, 1, true);
  level.valid.assign(level.channels * level.windows(), 1);

  std::vector<float> tiles(level.stored_floats());
  for (std::size_t i = 0; i < count; ++i) {
    float* at = tiles.data() + level.place(0, i / kTileWindows) + i % kTileWindows;
    for (const std::complex<float> value : values.col(static_cast<Eigen::Index>(i))) {
      at[0] = value.real();
      at[kTileWindows] = value.imag();
      at += kRowFloats;
    }
  }
  level.store = std::make_shared<Store>(tiles.size());
  level.store->write(0, tiles);

  std::vector<std::uint8_t> keep(level.windows(), 0);
  std::fill_n(keep.begin(), count, 1);
  band_ = {1,
           level.channels,
           nullptr,
           {{&level, 0, {1.0}, {0.0}, std::move(keep)}},
           Eigen::VectorXd::Zero(level.channels)};
}

}  // namespace mtsift
