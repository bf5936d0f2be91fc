// One instruction set's kernels, as a table.
#include "vector.hpp"

namespace mtsift::simd::MTSIFT_ISA {

extern const Kernels table;
const Kernels table{polyphase,
                    decimate,
                    quadruple,
                    sum,
                    extremes,
                    largest_step,
                    interpolate,
                    add_filtered,
                    rotate,
                    windowed_fft,
                    mix,
                    mixed_power,
                    mixed_products,
                    power,
                    weigh,
                    crosspower,
                    split_crosspower,
                    sum_rows,
                    regress,
                    dot,
                    logarithms,
                    exponentials,
                    student,
                    eliminate,
                    increments,
                    less_constant,
                    tune,
                    baseband,
                    carrier_moments,
                    subtract_carrier,
                    periodogram,
                    blend,
                    subtract_blend,
                    weighted_dot};

}  // namespace mtsift::simd::MTSIFT_ISA
