// Delimited text, and plain binary files.
#include "mtsift/table.hpp"

#include <pybind11/stl/filesystem.h>

#include <fstream>

#include "bindings.hpp"
#include "support/bytes.hpp"

namespace mtsift::python {
namespace {

// Fills `values` (by column) and `times` from `first_row` on. Returns the numbers of rows and
// lines, and any fault as (kind, line, field).
py::tuple parsed(std::string_view text, const TableFormat& format, Array<double> values,
                 Array<std::int64_t> times, std::size_t first_row, int threads) {
  const auto stride = static_cast<std::size_t>(values.shape(1));
  const auto rest = [&](auto cells) { return cells.subspan(std::min(cells.size(), first_row)); };
  const TableRows rows = released(
      threads,
      [&, cells = rest(writable(values)), moments = rest(writable(times))](const Workers& workers) {
        return parse_table(text, format, cells, stride, moments, workers);
      });
  py::object fault = py::none();
  if (rows.fault) {
    constexpr std::array kinds{"fields", "number", "time"};
    fault = py::make_tuple(kinds[static_cast<int>(rows.fault->kind)], rows.fault->line,
                           rows.fault->field);
  }
  return py::make_tuple(rows.rows, rows.lines, fault);
}

py::bytes formatted(const Array<std::int64_t>& times, const std::vector<Array<double>>& columns,
                    char separator, int threads) {
  return released(threads,
                  [&, moments = view(times), cells = views(columns)](const Workers& workers) {
                    return format_table(moments, cells, separator, workers);
                  });
}

// Whether the file filled `into`. Python would let go of the GIL, and wait for it, six times.
bool read_bytes(const std::filesystem::path& path, std::streamoff offset,
                Array<std::uint8_t> into) {
  const auto bytes = writable(into);
  const py::gil_scoped_release release;
  std::ifstream file;
  file.rdbuf()->pubsetbuf(nullptr, 0);
  file.open(path, std::ios::binary);
  return file.seekg(offset).read(reinterpret_cast<char*>(bytes.data()), std::ssize(bytes)).good();
}

// HDF5's shuffle puts the first bytes of all values first, then the second bytes, and so on.
void unshuffle(const Array<std::uint8_t>& planes, std::size_t size, Array<std::uint8_t> into) {
  const auto from = view(planes);
  const auto to = writable(into);
  const py::gil_scoped_release release;
  interleave(from, size, to);
}

}  // namespace

void bind_table(py::module_& module) {
  py::enum_<DateOrder>(module, "DateOrder")
      .value("unknown", DateOrder::unknown)
      .value("ymd", DateOrder::ymd)
      .value("dmy", DateOrder::dmy)
      .value("mdy", DateOrder::mdy);
  py::class_<TableFormat>(module, "TableFormat")
      .def(py::init<char, char, std::string, DateOrder, std::vector<std::string>>(), "separator"_a,
           "decimal"_a, "fields"_a, "order"_a, "headers"_a);
  module.def("parse_number", parse_number, "text"_a, "decimal"_a);
  module.def("parse_time", parse_time, "text"_a, "order"_a);
  module.def("parse_table", parsed, "text"_a, "format"_a, "values"_a.noconvert(),
             "times"_a.noconvert(), "first_row"_a, "threads"_a);
  module.def("read_bytes", read_bytes, "path"_a, "offset"_a, "into"_a.noconvert());
  module.def("unshuffle", unshuffle, "planes"_a, "size"_a, "into"_a.noconvert());
  module.def("count_lines", count_lines, "text"_a);
  module.def("format_table", formatted, "times"_a, "columns"_a, "separator"_a, "threads"_a);
}

}  // namespace mtsift::python
