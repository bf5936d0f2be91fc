// One station's frames, from when they are pushed until all stations have reached them.
#pragma once

#include <algorithm>
#include <cstdint>
#include <deque>
#include <limits>
#include <span>
#include <vector>

namespace mtsift {

class Backlog {
 public:
  static constexpr std::int64_t kBlockFrames = 8192;

  explicit Backlog(std::size_t width) : width_(width) {}

  std::int64_t end() const { return end_; }  // after the last frame that came
  std::size_t bytes() const { return bytes_; }

  // At most kBlockFrames at a time, and none before `end`.
  void append(std::int64_t first, std::span<const double> frames) {
    if (blocks_.empty() || first != end_ || length(blocks_.back()) >= kBlockFrames) {
      blocks_.push_back({first, {}});
      bytes_ += kOverhead;
    }
    std::vector<double>& held = blocks_.back().frames;
    held.insert(held.end(), frames.begin(), frames.end());
    bytes_ += frames.size_bytes();
    end_ = first + static_cast<std::int64_t>(frames.size() / width_);
  }

  // The first sample from this one on that there is a frame for; else `end`.
  std::int64_t next_from(std::int64_t sample) const {
    const auto block = reaching(sample);
    return block == blocks_.end() ? end_ : std::max(sample, block->first);
  }

  // One channel's samples from `first` on, times a factor, with NaN where there are none.
  void read(std::size_t column, double factor, std::int64_t first, std::span<double> out) const {
    const std::int64_t last = first + std::ssize(out);
    auto written = out.begin();
    for (auto block = reaching(first); block != blocks_.end() && block->first < last; ++block) {
      const std::int64_t from = std::max(first, block->first);
      const std::int64_t count = std::min(last, block->first + length(*block)) - from;
      std::fill(written, out.begin() + (from - first), kGap);
      const double* sample = block->frames.data() + (from - block->first) * width_ + column;
      written = out.begin() + (from - first);
      for (std::int64_t i = 0; i < count; ++i) {
        const double value = factor * sample[i * width_];
        *written++ = std::abs(value) < kLargestValue ? value : kGap;
      }
    }
    std::fill(written, out.end(), kGap);
  }

  void drop_before(std::int64_t sample) {
    while (!blocks_.empty() && blocks_.front().first + length(blocks_.front()) <= sample)
      drop_oldest();
  }

  // Returns the number of frames that go.
  std::int64_t drop_oldest() {
    const std::int64_t count = length(blocks_.front());
    bytes_ -= blocks_.front().frames.size() * sizeof(double) + kOverhead;
    blocks_.pop_front();
    return count;
  }

 private:
  struct Block {
    std::int64_t first;
    std::vector<double> frames;
  };

  static constexpr std::size_t kOverhead = 2 * sizeof(Block);
  static constexpr double kGap = std::numeric_limits<double>::quiet_NaN();
  // No sensor gives more, and the powers in float32 would overflow.
  static constexpr double kLargestValue = 1e15;

  std::int64_t length(const Block& block) const {
    return static_cast<std::int64_t>(block.frames.size() / width_);
  }

  // The first block that ends after this sample.
  std::deque<Block>::const_iterator reaching(std::int64_t sample) const {
    return std::ranges::partition_point(
        blocks_, [&](const Block& block) { return block.first + length(block) <= sample; });
  }

  std::size_t width_, bytes_ = 0;
  std::int64_t end_ = std::numeric_limits<std::int64_t>::min() / 2;
  std::deque<Block> blocks_;
};

}  // namespace mtsift
