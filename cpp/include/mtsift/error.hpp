// The exception that bad input raises.
#pragma once

#include <stdexcept>
#include <string>

namespace mtsift {

struct Error : std::runtime_error {
  using std::runtime_error::runtime_error;
};

inline void require(bool condition, const char* message) {
  if (!condition) throw Error(message);
}

}  // namespace mtsift
