// impedance_cpp FILE SAMPLE_RATE rr|sns|adaptive
//
// FILE holds nine float64 series end to end: ex, ey, bx, by, bz, tilt_x, tilt_y, and a remote's bx
// and by. Prints the period, then each element's real part, imaginary part and variance.
#include <cmath>
#include <cstdio>
#include <filesystem>
#include <fstream>
#include <mtsift/process.hpp>
#include <string>

int main(int count, char** words) try {
  if (count != 4) throw std::runtime_error("usage: impedance_cpp FILE SAMPLE_RATE rr|sns|adaptive");
  const std::size_t length = std::filesystem::file_size(words[1]) / sizeof(double) / 9;
  std::vector<double> samples(9 * length);
  std::ifstream(words[1], std::ios::binary)
      .read(reinterpret_cast<char*>(samples.data()), samples.size() * sizeof(double));
  const auto series = [&](std::size_t i) { return std::span(samples).subspan(i * length, length); };

  const mtsift::Station local{series(0), series(1), series(2), series(3),
                              series(4), series(5), series(6)};
  const mtsift::Station remotes[]{{.bx = series(7), .by = series(8)}};
  mtsift::ProcessOptions options;
  if (std::string(words[3]) == "sns") options.method = mtsift::Method::separation;
  if (std::string(words[3]) == "adaptive") options.method = mtsift::Method::adaptive;

  for (const mtsift::Estimate& estimate :
       mtsift::process(local, remotes, std::stod(words[2]), options)) {
    std::printf("%.12g", estimate.period);
    for (int i = 0; i < 6; ++i) {
      const std::complex<double> value = estimate.response(i / 2, i % 2);
      // Without data the value is NaN and the covariance zero.
      const double variance = std::isnan(value.real()) ? NAN : estimate.covariance(i, i).real();
      std::printf(" %.12g %.12g %.12g", value.real(), value.imag(), variance);
    }
    std::printf("\n");
  }
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
