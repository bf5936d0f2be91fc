// Arrays on cache-line boundaries, where no vector is split between two lines.
#pragma once

#include <cstddef>
#include <memory>
#include <new>
#include <vector>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace mtsift {

inline constexpr std::size_t kHugePage = std::size_t{1} << 21;
inline constexpr std::size_t kCacheLine = 64;

template <class T>
struct OnCacheLines {
  using value_type = T;
  OnCacheLines() = default;
  template <class Other>
  OnCacheLines(const OnCacheLines<Other>&) {}
  T* allocate(std::size_t count) {
    return static_cast<T*>(::operator new(count * sizeof(T), std::align_val_t{kCacheLine}));
  }
  void deallocate(T* data, std::size_t) { ::operator delete(data, std::align_val_t{kCacheLine}); }
  bool operator==(const OnCacheLines&) const = default;
};

template <class T>
using AlignedVector = std::vector<T, OnCacheLines<T>>;

// It is not initialised, and lies on huge pages if it is large.
template <class T>
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(std::size_t count) {
    const std::size_t bytes = count * sizeof(T);
    const std::align_val_t alignment{bytes >= kHugePage ? kHugePage : kCacheLine};
    data_ = {static_cast<T*>(::operator new(bytes, alignment)), Release{alignment}};
#ifdef __linux__
    // Faulting in small pages would cost as much as the FFT that fills them.
    if (bytes >= kHugePage) madvise(data_.get(), bytes, MADV_HUGEPAGE);
#endif
  }

  T* data() const { return data_.get(); }

 private:
  struct Release {
    std::align_val_t alignment;
    void operator()(T* data) const { ::operator delete(data, alignment); }
  };
  std::unique_ptr<T, Release> data_;
};

}  // namespace mtsift
