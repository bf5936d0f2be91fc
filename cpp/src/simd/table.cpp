// One instruction set's kernels, as a table.
#include "vector.hpp"

namespace mtsift::simd::MTSIFT_ISA {

extern const Kernels table;
const Kernels table{
    decimate, interpolate, add_filtered, rotate,          windowed_fft,     mix,         power,
    weigh,    crosspower,  regress,      carrier_moments, subtract_carrier, weighted_dot};

}  // namespace mtsift::simd::MTSIFT_ISA
