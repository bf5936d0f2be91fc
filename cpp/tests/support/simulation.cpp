#include "support/simulation.hpp"

#include <cmath>
#include <numbers>
#include <random>

namespace mtsift::test {
namespace {

using Spectrum = std::vector<Complex>;

constexpr double kEarth[2][2]{{1, 10}, {-8, -2}};  // Z at 1 Hz, but for its phase
constexpr Complex kTipper[2]{{0.2, 0.1}, {-0.3, 0.05}};
constexpr double kNoiseResponse[3][2]{{6, 2}, {-1, 5}, {0.8, 0.5}};
constexpr double kFromFirstRemote[2][2]{{1.1, 0.2}, {-0.1, 0.9}};
// The rough sizes of Z at 1 Hz and of the tipper, by which their noise is scaled.
constexpr double kEarthSize = 9;
constexpr double kTipperSize = 0.4;

// In place: x[n] becomes the sum over k of x[k] exp(2 pi i k n / size).
void inverse_fft(Complex* x, std::size_t size) {
  for (std::size_t i = 1, reversed = 0; i < size; ++i) {
    std::size_t bit = size / 2;
    for (; reversed & bit; bit /= 2) reversed ^= bit;
    reversed |= bit;
    if (i < reversed) std::swap(x[i], x[reversed]);
  }
  for (std::size_t half = 1; half < size; half *= 2) {
    for (std::size_t k = 0; k < half; ++k) {
      const Complex twiddle = std::polar(1.0, std::numbers::pi * k / half);
      for (std::size_t i = k; i < size; i += 2 * half) {
        const Complex odd = twiddle * x[i + half];
        x[i + half] = x[i] - odd;
        x[i] += odd;
      }
    }
  }
}

Complex element(int row, int column, double frequency) {
  return row == 2 ? kTipper[column] : kEarth[row][column] * std::sqrt(Complex(0, frequency));
}

}  // namespace

Series white_noise(std::size_t length, unsigned seed) {
  std::mt19937 engine(seed);
  std::normal_distribution<double> normal;
  Series series(length);
  for (double& value : series) value = normal(engine);
  return series;
}

Survey::Survey(const SurveyOptions& options) {
  const std::size_t n = options.samples;
  std::mt19937 engine(options.seed);
  std::normal_distribution<double> normal;
  std::vector<Spectrum> fourier(kChannels, Spectrum(n));
  for (std::size_t k = 1; k < n / 2; ++k) {
    const double frequency = static_cast<double>(k) / n;
    const auto draw = [&](double size) {
      return Complex{normal(engine), normal(engine)} * (size / k);
    };
    const Complex remote[2]{draw(1), draw(1)};
    const Complex source[2]{draw(options.correlated_noise), draw(options.correlated_noise)};
    Complex natural[2];
    for (int i = 0; i < 2; ++i) {
      natural[i] = kFromFirstRemote[i][0] * remote[0] + kFromFirstRemote[i][1] * remote[1];
      fourier[bx + i][k] = natural[i] + source[i] + draw(options.magnetic_noise);
      fourier[remote1_bx + i][k] = remote[i] + draw(options.remote_noise);
      fourier[remote2_bx + i][k] = remote[i] + draw(options.remote_noise);
    }
    for (int row = 0; row < 3; ++row) {
      const double size = row == 2 ? kTipperSize : kEarthSize * std::sqrt(frequency);
      Complex value = draw(options.electric_noise * size);
      for (int i = 0; i < 2; ++i)
        value += element(row, i, frequency) * natural[i] + kNoiseResponse[row][i] * source[i];
      fourier[row][k] = value;
    }
  }
  for (int channel = 0; channel < kChannels; ++channel) {
    inverse_fft(fourier[channel].data(), n);
    for (const Complex value : fourier[channel]) channels[channel].push_back(value.real());
  }
}

Response Survey::response(double period) {
  Response result;
  for (int i = 0; i < 6; ++i) result(i / 2, i % 2) = element(i / 2, i % 2, 1 / period);
  return result;
}

Response Survey::noise_response() {
  Response result;
  for (int i = 0; i < 6; ++i) result(i / 2, i % 2) = kNoiseResponse[i / 2][i % 2];
  return result;
}

Eigen::Matrix2cd Survey::separation_tensor() {
  Eigen::Matrix2cd result;
  for (int i = 0; i < 4; ++i) result(i / 2, i % 2) = kFromFirstRemote[i / 2][i % 2];
  return result;
}

Roles Survey::roles(int remotes) {
  Roles result{ex, ey, bz, bx, by, {{remote1_bx, remote1_by}, {remote2_bx, remote2_by}}, {}};
  result.references.resize(remotes);
  return result;
}

Station Survey::local() const {
  return {channels[ex], channels[ey], channels[bx], channels[by], channels[bz]};
}

std::vector<Station> Survey::remotes() const {
  return {{.bx = channels[remote1_bx], .by = channels[remote1_by]},
          {.bx = channels[remote2_bx], .by = channels[remote2_by]}};
}

std::vector<std::span<const double>> Survey::spans() const {
  return {channels.begin(), channels.end()};
}

Spectra Survey::spectra(const SpectraOptions& options, int threads) const {
  Spectra result({{1, channels[0].size()}}, kChannels, options);
  result.write(0, spans(), Workers(threads));
  return result;
}

std::vector<BandData> short_bands(const Spectra& spectra, const Roles& roles, int count) {
  std::vector<Band> bands = default_bands(spectra.segments());
  bands.erase(bands.begin());
  bands.resize(count);
  std::vector<BandData> gathered =
      gather_bands(spectra, bands, {roles.needs(), roles.equalised()}, Workers(1));
  // A test that loops over the bands must not pass for want of them.
  if (std::ssize(gathered) != count) throw std::logic_error("the spectra lack some of the bands");
  return gathered;
}

double relative_error(const Eigen::MatrixXcd& found, const Eigen::MatrixXcd& expected) {
  return (found - expected).norm() / expected.norm();
}

double impedance_error(const Estimate& estimate) {
  return relative_error(estimate.response.topRows(2), Survey::response(estimate.period).topRows(2));
}

double impedance_gain(const Estimate& estimate) {
  const Response truth = Survey::response(estimate.period);
  double shared = 0;
  double power = 0;
  for (int i = 0; i < 4; ++i) {
    shared += std::real(estimate.response(i / 2, i % 2) * std::conj(truth(i / 2, i % 2)));
    power += std::norm(truth(i / 2, i % 2));
  }
  return shared / power;
}

double normalised_misfit(const std::vector<Estimate>& estimates) {
  double sum = 0;
  for (const Estimate& estimate : estimates) {
    const Response truth = Survey::response(estimate.period);
    for (int i = 0; i < 6; ++i) {
      const Complex error = estimate.response(i / 2, i % 2) - truth(i / 2, i % 2);
      sum += std::norm(error) / estimate.covariance(i, i).real();
    }
  }
  return sum / static_cast<double>(6 * estimates.size());
}

std::vector<float> stored_coefficients(const Spectra& spectra) {
  std::vector<float> all, scratch;
  for (const Level& level : spectra.levels()) {
    for (int bin = level.first_bin; bin < level.first_bin + level.bins; ++bin) {
      const float* values = level.read(bin, 0, level.tiles, scratch);
      all.insert(all.end(), values, values + level.tiles * level.tile_floats());
    }
  }
  return all;
}

}  // namespace mtsift::test
