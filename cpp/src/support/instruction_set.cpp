#include "mtsift/instruction_set.hpp"

#include <atomic>
#include <cstdlib>

#include "mtsift/error.hpp"
#include "simd/kernels.hpp"

namespace mtsift {
namespace simd {
namespace baseline {
extern const Kernels table;
}
namespace avx2 {
extern const Kernels table;
}
namespace avx512 {
extern const Kernels table;
}
}  // namespace simd

namespace {

struct Build {
  std::string name;
  const simd::Kernels* kernels;
};

const std::vector<Build>& builds() {
  static const std::vector<Build> supported = [] {
    std::vector<Build> found{{"baseline", &simd::baseline::table}};
#ifdef MTSIFT_X86_64
    const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (avx2) found.push_back({"avx2", &simd::avx2::table});
#ifdef MTSIFT_EMULATE_AVX512
    const bool avx512 = true;
#else
    const bool avx512 = avx2 && __builtin_cpu_supports("avx512f") &&
                        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl") &&
                        __builtin_cpu_supports("avx512bw");
#endif
    if (avx512) found.push_back({"avx512", &simd::avx512::table});
#endif
    return found;
  }();
  return supported;
}

const Build* named(const std::string& name) {
  std::string choices;
  for (const Build& build : builds()) {
    if (build.name == name) return &build;
    choices += " " + build.name;
  }
  throw Error("MTSIFT_ISA asks for '" + name +
              "'; unset it, or use one that this processor runs:" + choices);
}

std::atomic<const Build*>& current() {
  static std::atomic<const Build*> build = [] {
    const char* name = std::getenv("MTSIFT_ISA");
    return name && *name ? named(name) : &builds().back();
  }();
  return build;
}

}  // namespace

std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
  for (const Build& build : builds()) names.push_back(build.name);
  return names;
}

std::string instruction_set() { return current().load()->name; }

void use_instruction_set(const std::string& name) { current() = named(name); }

const simd::Kernels& simd::kernels() { return *current().load()->kernels; }

}  // namespace mtsift
