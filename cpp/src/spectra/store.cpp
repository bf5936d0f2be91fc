#include "spectra/store.hpp"

#include <algorithm>
#include <cerrno>
#include <filesystem>
#include <random>
#include <system_error>

#ifndef _WIN32
#include <unistd.h>
#endif

#include "mtsift/error.hpp"

namespace mtsift {

Store::Store(const std::string& folder, std::size_t stripe)
    : stripe_(stripe),
      folder_(folder.empty() ? std::filesystem::temp_directory_path().string() : folder) {
  constexpr std::size_t kFiles = 4;
  std::random_device random;
  while (files_.size() < kFiles) {
    const std::string path =
        folder_ + "/mtsift-" + std::to_string(random()) + std::to_string(random());
#ifdef _WIN32
    files_.emplace_back(std::fopen(path.c_str(), "w+bxD"));  // D: deleted when closed
#else
    if (files_.emplace_back(std::fopen(path.c_str(), "w+bx"))) unlink(path.c_str());
#endif
    if (!files_.back()) fail();
  }
}

void Store::fail() const {
  throw Error("cannot keep Fourier coefficients in " + folder_ + ": " +
              std::generic_category().message(errno) +
              ". Free some space, point TMPDIR at a larger disk, or raise memory_limit");
}

void Store::transfer(bool writing, std::size_t first, std::size_t count, float* values) const {
  for (std::size_t done = 0; done < count;) {
    const std::size_t stripe = (first + done) / stripe_, within = (first + done) % stripe_;
    const std::span part(values + done, std::min(count - done, stripe_ - within));
    transfer(writing, files_[stripe % files_.size()].get(),
             stripe / files_.size() * stripe_ + within, part);
    done += part.size();
  }
}

// Plain reads and writes, since the pages of a mapped file would count as resident memory.
void Store::transfer(bool writing, std::FILE* stream, std::size_t first,
                     std::span<float> values) const {
#ifdef _WIN32
  const std::scoped_lock lock(position_);
  _fseeki64(stream, first * sizeof(float), SEEK_SET);
  const std::size_t moved = writing
                                ? std::fwrite(values.data(), sizeof(float), values.size(), stream)
                                : std::fread(values.data(), sizeof(float), values.size(), stream);
  if (moved != values.size()) fail();
#else
  const int file = fileno(stream);
  for (std::size_t done = 0, bytes = values.size_bytes(); done < bytes;) {
    char* at = reinterpret_cast<char*>(values.data()) + done;
    const auto offset = static_cast<off_t>(first * sizeof(float) + done);
    const ssize_t moved =
        writing ? pwrite(file, at, bytes - done, offset) : pread(file, at, bytes - done, offset);
    if (moved > 0) {
      done += moved;
    } else if (moved == 0 || errno != EINTR) {
      fail();
    }
  }
#endif
}

void Store::claim_ahead([[maybe_unused]] std::size_t last, [[maybe_unused]] int threads) {
#ifdef __linux__
  constexpr int kPopulateWrite = 23;  // MADV_POPULATE_WRITE, which Linux before 5.14 refuses
  constexpr std::size_t kPage = kHugePage / sizeof(float);
  const std::size_t wanted = std::min(last + threads * kPage, count_ - count_ % kPage);
  while (claimed_ < wanted) {
    const std::size_t first = claimed_.fetch_add(kPage);
    if (first + kPage <= count_) madvise(memory_.data() + first, kHugePage, kPopulateWrite);
  }
#endif
}

void Store::write(std::size_t first, std::span<const float> values) {
  if (on_disk()) return transfer(true, first, values.size(), const_cast<float*>(values.data()));
  std::ranges::copy(values, memory_.data() + first);
}

const float* Store::read(std::size_t first, std::size_t count, std::vector<float>& scratch) const {
  if (!borrowed_.empty()) return borrowed_[first / stripe_] + first % stripe_;
  if (!on_disk()) return memory_.data() + first;
  if (scratch.size() < count) scratch.resize(count);
  transfer(false, first, count, scratch.data());
  return scratch.data();
}

}  // namespace mtsift
