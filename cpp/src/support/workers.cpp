#include "mtsift/workers.hpp"

#include <algorithm>
#include <chrono>
#include <future>
#include <vector>

#ifdef __linux__
#include <sched.h>
#endif

namespace mtsift {
namespace {

struct Stopped {};

int available_cores() {
#ifdef __linux__
  // A batch scheduler grants fewer cores than the machine has.
  cpu_set_t granted;
  if (sched_getaffinity(0, sizeof granted, &granted) == 0) return CPU_COUNT(&granted);
#endif
  return std::max(1, static_cast<int>(std::thread::hardware_concurrency()));
}

}  // namespace

Workers::Workers(int threads, std::function<void()> poll)
    : threads_(threads > 0 ? threads : available_cores()), poll_(std::move(poll)) {}

void Workers::checkpoint() const {
  if (stopping_.load(std::memory_order_relaxed)) throw Stopped{};
  if (poll_ && std::this_thread::get_id() == caller_) poll_();
}

void Workers::run(std::size_t count, const std::function<void(std::size_t, int)>& task) const {
  std::atomic<std::size_t> next = 0;
  std::exception_ptr failure;
  const auto guarded = [&](const auto& action) {
    try {
      action();
    } catch (...) {
      if (!stopping_.exchange(true)) failure = std::current_exception();
    }
  };
  const auto work = [&](int worker) {
    guarded([&] {
      for (std::size_t index = next++; index < count; index = next++) {
        checkpoint();
        task(index, worker);
      }
    });
  };

  std::vector<std::future<void>> helpers;
  for (int worker = 1; worker < threads_ && static_cast<std::size_t>(worker) < count; ++worker) {
    helpers.push_back(std::async(std::launch::async, work, worker));
  }
  work(0);
  for (auto& helper : helpers) {
    while (helper.wait_for(std::chrono::milliseconds(20)) != std::future_status::ready) {
      guarded([&] { checkpoint(); });
    }
  }
  stopping_ = false;
  if (failure) std::rethrow_exception(failure);
}

void Workers::run_ranges(std::size_t count, std::size_t each,
                         const std::function<void(std::size_t, std::size_t, int)>& task) const {
  run((count + each - 1) / each, [&](std::size_t index, int worker) {
    task(index * each, std::min(count, (index + 1) * each), worker);
  });
}

}  // namespace mtsift
