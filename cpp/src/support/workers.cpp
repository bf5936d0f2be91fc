#include "mtsift/workers.hpp"

#include <algorithm>
#include <chrono>
#include <condition_variable>
#include <mutex>
#include <system_error>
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

// The threads of one outermost `run`, and the jobs that they share.
class Workers::Team {
 public:
  using Task = std::function<void(std::size_t, int)>;

  explicit Team(const Workers& workers) : workers_(workers) { workers_.team_ = this; }

  ~Team() {
    {
      const std::scoped_lock lock(mutex_);
      dismissed_ = true;
    }
    changed_.notify_all();
    for (std::thread& helper : helpers_) helper.join();
    workers_.team_ = nullptr;
    workers_.stopping_ = false;
  }

  // Returns once each task has run, or the work has stopped and none is running.
  void finish(std::size_t count, const Task& task) {
    Job job{task, count};
    std::unique_lock lock(mutex_);
    const bool outermost = jobs_.empty();
    const int worker = number_of_this_thread();
    jobs_.push_back(&job);
    hire(count - 1);
    if (count > 1) changed_.notify_all();
    while (job.next < job.count || job.running > 0) {
      // Within a task a thread takes no other job, whose tasks might share its scratch space.
      if (Job* open = outermost ? open_job() : job.next < job.count ? &job : nullptr) {
        perform(*open, worker, lock);
      } else if (changed_.wait_for(lock, kPollInterval) == std::cv_status::timeout) {
        unlocked(lock, [&] { workers_.checkpoint(); });
      }
    }
    std::erase(jobs_, &job);
  }

  std::exception_ptr failure() const { return failure_; }

 private:
  struct Job {
    const Task& task;
    std::size_t count, next = 0, running = 0;
  };
  static constexpr std::chrono::milliseconds kPollInterval{20};

  int number_of_this_thread() const {
    const auto own = std::ranges::find(helpers_, std::this_thread::get_id(), &std::thread::get_id);
    return own == helpers_.end() ? 0 : 1 + static_cast<int>(own - helpers_.begin());
  }

  void hire(std::size_t wanted) {
    try {
      for (; wanted > 0 && std::ssize(helpers_) + 1 < workers_.threads_; --wanted)
        helpers_.emplace_back(&Team::help, this, 1 + static_cast<int>(helpers_.size()));
    } catch (const std::system_error&) {
      // The system grants no more threads, and those that there are do the work.
    }
  }

  void help(int worker) {
    std::unique_lock lock(mutex_);
    while (!dismissed_) {
      if (Job* open = open_job()) {
        perform(*open, worker, lock);
      } else {
        changed_.wait(lock);
      }
    }
  }

  // The oldest, since its tasks are the largest.
  Job* open_job() const {
    const auto open = std::ranges::find_if(jobs_, [](Job* job) { return job->next < job->count; });
    return open == jobs_.end() ? nullptr : *open;
  }

  void perform(Job& job, int worker, std::unique_lock<std::mutex>& lock) {
    const std::size_t index = job.next++;
    ++job.running;
    unlocked(lock, [&] {
      workers_.checkpoint();
      job.task(index, worker);
    });
    if (workers_.stopping_) job.next = job.count;
    if (--job.running == 0 && job.next == job.count && job.count > 1) changed_.notify_all();
  }

  template <class Action>
  void unlocked(std::unique_lock<std::mutex>& lock, Action action) {
    lock.unlock();
    try {
      action();
    } catch (...) {
      if (!workers_.stopping_.exchange(true)) failure_ = std::current_exception();
    }
    lock.lock();
  }

  const Workers& workers_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::vector<Job*> jobs_;
  std::vector<std::thread> helpers_;
  std::exception_ptr failure_;
  bool dismissed_ = false;
};

void Workers::run(std::size_t count, const std::function<void(std::size_t, int)>& task) const {
  if (count == 0) return;
  if (team_) {
    team_->finish(count, task);
    if (stopping_) throw Stopped{};
    return;
  }
  Team team(*this);
  team.finish(count, task);
  if (team.failure()) std::rethrow_exception(team.failure());
}

void Workers::run_ranges(std::size_t count, std::size_t each,
                         const std::function<void(std::size_t, std::size_t, int)>& task) const {
  run((count + each - 1) / each, [&](std::size_t index, int worker) {
    task(index * each, std::min(count, (index + 1) * each), worker);
  });
}

}  // namespace mtsift
