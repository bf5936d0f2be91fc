#include "support/bytes.hpp"

#include "mtsift/error.hpp"

namespace mtsift {
namespace {

// With the size known, the compiler does it in vectors.
template <std::size_t kSize>
void interleave_by(const std::uint8_t* __restrict planes, std::size_t size, std::size_t count,
                   std::uint8_t* __restrict out) {
  if (kSize > 0) size = kSize;
  for (std::size_t i = 0; i < count; ++i) {
    for (std::size_t byte = 0; byte < size; ++byte) out[i * size + byte] = planes[byte * count + i];
  }
}

}  // namespace

void interleave(std::span<const std::uint8_t> planes, std::size_t size,
                std::span<std::uint8_t> out) {
  require(size > 0 && planes.size() == out.size() && out.size() % size == 0,
          "the planes must fill whole values");
  const auto kernel = size == 1   ? interleave_by<1>
                      : size == 4 ? interleave_by<4>
                      : size == 8 ? interleave_by<8>
                                  : interleave_by<0>;
  kernel(planes.data(), size, out.size() / size, out.data());
}

}  // namespace mtsift
