// Cholesky's method for the hundreds of small systems that a smooth curve is chosen among.
#include "vector.hpp"

namespace mtsift::simd::MTSIFT_ISA {
namespace {

// Takes out of some columns of a row what the finished rows above it explain.
template <int kVectors>
inline void reduce(double* rows, int row, int column, int width) {
  Doubles left[kVectors];
  double* own = rows + row * width + column;
  for (int v = 0; v < kVectors; ++v) left[v] = load(own + v * kDoubleLanes);
  for (const double* above = rows; above < rows + row * width; above += width) {
    for (int v = 0; v < kVectors; ++v)
      left[v] -= above[row] * load(above + column + v * kDoubleLanes);
  }
  for (int v = 0; v < kVectors; ++v) store(own + v * kDoubleLanes, left[v]);
}

}  // namespace

bool eliminate(double* rows, int size, int width) {
  for (int row = 0; row < size; ++row) {
    const int first = row / kDoubleLanes * kDoubleLanes;
    int column = first;
    for (; column + 4 * kDoubleLanes <= width; column += 4 * kDoubleLanes)
      reduce<4>(rows, row, column, width);
    for (; column < width; column += kDoubleLanes) reduce<1>(rows, row, column, width);
    double* own = rows + row * width;
    if (!(own[row] > 0)) return false;
    const double scale = 1 / __builtin_sqrt(own[row]);
    for (column = first; column < width; column += kDoubleLanes)
      store(own + column, load(own + column) * scale);
  }
  return true;
}

}  // namespace mtsift::simd::MTSIFT_ISA
