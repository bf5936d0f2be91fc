// What the binding files share.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <span>

#include "mtsift/workers.hpp"

namespace mtsift::python {

namespace py = pybind11;
using namespace py::literals;

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

template <class T>
std::span<const T> view(const Array<T>& array) {
  return {array.data(), static_cast<std::size_t>(array.size())};
}

template <class T>
std::vector<std::span<const T>> views(const std::vector<Array<T>>& arrays) {
  std::vector<std::span<const T>> spans;
  for (const auto& array : arrays) spans.push_back(view(array));
  return spans;
}

template <class T>
std::span<T> writable(Array<T>& array) {
  return {array.mutable_data(), static_cast<std::size_t>(array.size())};
}

template <class T>
Array<T> to_array(const std::vector<T>& values) {
  return Array<T>(std::ssize(values), values.data());
}

// Raises after a Ctrl-C, in whichever thread the kernel runs. That thread has released the GIL.
std::function<void()> signal_poll();

// Calls work(workers) without the GIL.
template <class Work>
auto released(int threads, Work work) {
  const py::gil_scoped_release release;
  const Workers workers(threads, signal_poll());
  return work(workers);
}

void bind_series(py::module_& module);
void bind_spectra(py::module_& module);
void bind_regression(py::module_& module);
void bind_table(py::module_& module);
void bind_estimators(py::module_& module);
void bind_verdicts(py::module_& module);
void bind_stream(py::module_& module);

}  // namespace mtsift::python
