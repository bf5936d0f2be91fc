// Order statistics of noise, on which std::nth_element mispredicts every other comparison.
#pragma once

#include <algorithm>
#include <cstddef>
#include <span>

namespace mtsift {

// Moves the values that pass the test to the front, without a branch, and counts them.
template <class T, class Test>
std::size_t move_to_front(std::span<T> values, Test test) {
  std::size_t front = 0;
  for (T& place : values) {
    const T value = place;
    place = values[front];
    values[front] = value;
    front += test(value);
  }
  return front;
}

// Counted from zero, by Hoare's selection. It reorders the values.
template <class T>
T nth_smallest(std::span<T> values, std::size_t rank) {
  while (true) {
    const T a = values.front(), b = values[values.size() / 2], c = values.back();
    const T pivot = std::max(std::min(a, b), std::min(std::max(a, b), c));
    std::size_t below = move_to_front(values, [&](T value) { return value < pivot; });
    if (rank < below) {
      values = values.first(below);
      continue;
    }
    // The least value may come many times. A NaN counts as equal to anything.
    if (below == 0) {
      below = move_to_front(values, [&](T value) { return !(value > pivot); });
      if (rank < below) return pivot;
    }
    values = values.subspan(below);
    rank -= below;
  }
}

}  // namespace mtsift
