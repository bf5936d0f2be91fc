// Bytes as files hold them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

namespace mtsift {

// From `size` planes of equal length to values of `size` bytes, one from each plane.
void interleave(std::span<const std::uint8_t> planes, std::size_t size,
                std::span<std::uint8_t> out);

}  // namespace mtsift
