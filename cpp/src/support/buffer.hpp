// An uninitialised array on cache-line boundaries, and on huge pages if it is large.
#pragma once

#include <cstddef>
#include <memory>
#include <new>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace mtsift {

inline constexpr std::size_t kHugePage = std::size_t{1} << 21;

template <class T>
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(std::size_t count) {
    const std::size_t bytes = count * sizeof(T);
    const std::align_val_t alignment{bytes >= kHugePage ? kHugePage : 64};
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
