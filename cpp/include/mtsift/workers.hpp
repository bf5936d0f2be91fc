// Threads for one call into the library, and the way to interrupt them.
#pragma once

#include <atomic>
#include <cstddef>
#include <functional>
#include <thread>

namespace mtsift {

// No thread outlives a call, so the library is safe to fork and to call from several threads,
// each with Workers of its own. Tasks never depend on the thread count, and so neither do results.
class Workers {
 public:
  // `threads` = 0 takes every core. `poll` runs on the calling thread now and then, and may throw.
  explicit Workers(int threads = 0, std::function<void()> poll = {});

  int threads() const { return threads_; }

  // Runs task(index, worker) for each index, with worker < threads(). Rethrows the first exception.
  // A task may call `run` in turn, and threads that have run out of work then help it.
  void run(std::size_t count, const std::function<void(std::size_t, int)>& task) const;

  // Runs task(first, last, worker) over [0, count), `each` at a time.
  void run_ranges(std::size_t count, std::size_t each,
                  const std::function<void(std::size_t, std::size_t, int)>& task) const;

  // Long tasks call this between steps. It throws once the work is to stop.
  void checkpoint() const;

 private:
  class Team;

  int threads_;
  std::function<void()> poll_;
  std::thread::id caller_ = std::this_thread::get_id();
  mutable std::atomic<bool> stopping_ = false;
  mutable Team* team_ = nullptr;  // while the outermost `run` lasts
};

}  // namespace mtsift
