#include <chrono>

#include "bindings.hpp"
#include "mtsift/error.hpp"
#include "mtsift/instruction_set.hpp"

namespace mtsift::python {

std::function<void()> signal_poll() {
  using Clock = std::chrono::steady_clock;
  return [last = Clock::now()]() mutable {
    // Taking the GIL can mean waiting for it, so this is done seldom.
    if (Clock::now() - last < std::chrono::milliseconds(100)) return;
    const py::gil_scoped_acquire acquire;
    last = Clock::now();
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    // Only the main thread sees a signal. The others learn here that their caller has left.
    py::module_::import("mtsift._base.threads").attr("checkpoint")();
  };
}

PYBIND11_MODULE(_core, module) {
  py::register_local_exception_translator([](std::exception_ptr thrown) {
    try {
      if (thrown) std::rethrow_exception(thrown);
    } catch (const Error& error) {
      py::set_error(py::module_::import("mtsift._base.errors").attr("MtsiftError"), error.what());
    }
  });
  module.def("instruction_sets", instruction_sets);
  module.def("instruction_set", instruction_set);
  module.def("use_instruction_set", use_instruction_set, "name"_a);
  module.def("available_threads", [] { return Workers().threads(); });
  bind_series(module);
  bind_spectra(module);
  bind_regression(module);
  bind_estimators(module);
  bind_verdicts(module);
  bind_stream(module);
  bind_table(module);
}

}  // namespace mtsift::python
