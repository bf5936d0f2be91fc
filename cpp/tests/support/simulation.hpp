// A simulated station and two remotes whose transfer functions are known exactly. The series are
// made without the library.
#pragma once

#include <array>
#include <complex>
#include <span>
#include <vector>

#include "mtsift/process.hpp"

namespace mtsift::test {

using Complex = std::complex<double>;
using Series = std::vector<double>;

// Gaussian, of unit variance.
Series white_noise(std::size_t length, unsigned seed);

// Noise is given as an amplitude relative to the natural signal's, the same at all periods.
struct SurveyOptions {
  std::size_t samples = 1 << 13;  // a power of two, at 1 Hz
  double electric_noise = 0.02;   // in ex, ey and bz
  double magnetic_noise = 0.02;   // in the local bx and by
  double remote_noise = 0.02;
  double correlated_noise = 0;  // a source in the local B that reaches E through noise_response
  unsigned seed = 1;
};

// The power of the natural field falls as 1 / f^2.
struct Survey {
  enum Channel { ex, ey, bz, bx, by, remote1_bx, remote1_by, remote2_bx, remote2_by, kChannels };

  explicit Survey(const SurveyOptions& options = {});

  // Z rises as the root of i f, as over a half-space. All six elements differ.
  static Response response(double period);
  // Of the correlated noise: real and flat, as near a grounded source.
  static Response noise_response();
  // The natural local B from the first remote's.
  static Eigen::Matrix2cd separation_tensor();

  static Roles roles(int remotes);
  Station local() const;
  std::vector<Station> remotes() const;
  std::vector<std::span<const double>> spans() const;
  Spectra spectra(const SpectraOptions& options = {}, int threads = 1) const;

  std::array<Series, kChannels> channels;
};

// Adjacent bands, eight a decade, from 5.6 s up. The spectra must outlive them.
std::vector<BandData> short_bands(const Spectra& spectra, const Roles& roles, int count);

// The norm of the difference, over that of `expected`. NaN if either holds one.
double relative_error(const Eigen::MatrixXcd& found, const Eigen::MatrixXcd& expected);

// The same, for an estimate's Z against the survey's.
double impedance_error(const Estimate& estimate);

// The factor that takes the survey's Z closest to an estimate's.
double impedance_gain(const Estimate& estimate);

// The mean over Z and the tipper of |error|^2 / variance: about one if the errors are honest.
double normalised_misfit(const std::vector<Estimate>& estimates);

// Every stored coefficient, level by level.
std::vector<float> stored_coefficients(const Spectra& spectra);

}  // namespace mtsift::test
