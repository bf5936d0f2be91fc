// What the C calls share: no exception may leave them.
#pragma once

#include <array>
#include <exception>
#include <new>

#include "mtsift/error.hpp"
#include "mtsift/mtsift.h"
#include "mtsift/process.hpp"

namespace mtsift::c {

int with_message(int status, const char* message);

// Returns the status that `work` gives, or that of what it throws.
template <class Work>
int guarded(Work work) noexcept {
  try {
    with_message(MTSIFT_OK, "");
    return work();
  } catch (const Error& error) {
    return with_message(MTSIFT_BAD_INPUT, error.what());
  } catch (const std::bad_alloc&) {
    return with_message(MTSIFT_OUT_OF_MEMORY, "out of memory");
  } catch (const std::exception& error) {
    return with_message(MTSIFT_FAILED, error.what());
  }
}

inline Method method_of(int method) {
  require(method >= MTSIFT_REMOTE_REFERENCE && method <= MTSIFT_ADAPTIVE,
          "the method is not an mtsift_method");
  return std::array{Method::remote_reference, Method::separation, Method::adaptive}[method];
}

inline Weights weights_of(int weights) {
  require(weights >= MTSIFT_BOUNDED && weights <= MTSIFT_BISQUARE,
          "the weights are not an mtsift_weights");
  return std::array{Weights::bounded, Weights::none, Weights::huber, Weights::bisquare}[weights];
}

inline int too_many_periods() {
  return with_message(MTSIFT_TOO_MANY_PERIODS, "there are more periods than the capacity");
}

}  // namespace mtsift::c
