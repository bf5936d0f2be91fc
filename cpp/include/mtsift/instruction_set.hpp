// Which build of the vector kernels runs.
#pragma once

#include <string>
#include <vector>

namespace mtsift {

// Those of "baseline", "avx2" and "avx512" that this processor runs, slowest first.
std::vector<std::string> instruction_sets();

// The fastest, unless the environment variable MTSIFT_ISA names another.
std::string instruction_set();

// Switches the whole process. For tests and benchmarks.
void use_instruction_set(const std::string& name);

}  // namespace mtsift
