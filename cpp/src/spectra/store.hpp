// An array of floats in memory or in temporary files, which threads may use at once.
#pragma once

#include <atomic>
#include <cstdio>
#include <mutex>
#include <span>
#include <string>
#include <vector>

#include "support/buffer.hpp"

namespace mtsift {

class Store {
 public:
  explicit Store(std::size_t count) : memory_(count), count_(count) {}
  // Stripes of so many floats go to several files in turn, since a file takes one writer at a time.
  // The files have no names, so they go with the process however that ends.
  Store(const std::string& folder, std::size_t stripe);
  // Only to be read: stripes that lie anywhere in memory, and outlive it.
  Store(std::vector<const float*> stripes, std::size_t stripe)
      : stripe_(stripe), borrowed_(std::move(stripes)) {}

  // Threads that fault in the same huge page each clear one. So each that is about to write up to
  // `last` takes its turn with the pages a little further on.
  void claim_ahead(std::size_t last, int threads);

  bool on_disk() const { return !files_.empty(); }
  float* memory() const { return memory_.data(); }  // null on disk
  void write(std::size_t first, std::span<const float> values);
  const float* read(std::size_t first, std::size_t count, std::vector<float>& scratch) const;

 private:
  struct Close {
    void operator()(std::FILE* file) const { std::fclose(file); }
  };
  void transfer(bool writing, std::size_t first, std::size_t count, float* values) const;
  void transfer(bool writing, std::FILE* file, std::size_t first, std::span<float> values) const;
  [[noreturn]] void fail() const;

  Buffer<float> memory_;
  std::size_t count_ = 0;
  std::atomic<std::size_t> claimed_ = 0;
  std::vector<std::unique_ptr<std::FILE, Close>> files_;
  std::size_t stripe_ = 0;
  std::string folder_;
  std::vector<const float*> borrowed_;
#ifdef _WIN32
  mutable std::mutex position_;
#endif
};

}  // namespace mtsift
