#include "c/status.hpp"

#include <cstdio>

namespace {

thread_local char last_error[512];

}  // namespace

int mtsift::c::with_message(int status, const char* message) {
  std::snprintf(last_error, sizeof last_error, "%s", message);
  return status;
}

const char* mtsift_last_error(void) { return last_error; }

const char* mtsift_version(void) { return MTSIFT_VERSION; }
