// The fewest taps that meet weighted normal equations by frequency.
#pragma once

#include <complex>
#include <vector>

#include "mtsift/wiener.hpp"

namespace mtsift {

struct BinEquations {
  BinEquations(std::size_t own_bin, std::size_t references)
      : bin(own_bin), among(references * references), cross(references) {}

  std::complex<double>& at(std::size_t i, std::size_t j) { return among[i * cross.size() + j]; }
  std::complex<double> at(std::size_t i, std::size_t j) const {
    return among[i * cross.size() + j];
  }
  void scale(double weight) {
    for (auto& value : among) value *= weight;
    for (auto& value : cross) value *= weight;
  }

  std::size_t bin;
  std::vector<std::complex<double>> among, cross;
};

using Equations = std::vector<BinEquations>;

struct TapsProblem {
  Equations judged;                     // by which a filter's worth is measured
  Equations bounds;                     // which enter only its fit
  std::vector<std::size_t> candidates;  // the references that may get taps
  std::size_t window, windows;
  bool is_fastest;
};

WienerTaps shortest_taps(const TapsProblem& problem);

}  // namespace mtsift
