// Delimited text: the rows of a table whose layout is known, read and written.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "mtsift/workers.hpp"

namespace mtsift {

// For dates that do not show it by a leading four-digit year or a month's name.
enum class DateOrder { unknown, ymd, dmy, mdy };

// Nanoseconds since 1970, from the usual spellings of a date and a time. UTC unless an offset is
// given.
std::optional<std::int64_t> parse_time(std::string_view text, DateOrder order);

// NaN for the usual spellings of "no value". The other of '.' and ',' may group thousands.
std::optional<double> parse_number(std::string_view text, char decimal);

struct TableFormat {
  char separator = ',';  // ' ' stands for any run of blanks
  char decimal = '.';
  std::string fields;  // a letter for each: 'v' a value, 't' part of the time, '-' ignored
  DateOrder order = DateOrder::unknown;
  std::vector<std::string> headers;  // lines that are skipped if they come again
};

struct TableFault {
  enum class Kind { fields, number, time };
  Kind kind;
  std::size_t line;  // from 0
  int field;
};

struct TableRows {
  std::size_t rows = 0, lines = 0;
  std::optional<TableFault> fault;
};

// The most rows that the text can hold.
std::size_t count_lines(std::string_view text);

// Value column c goes to values[c * stride] and on. Blank lines and comments are
// skipped. Parsing stops at the first fault.
TableRows parse_table(std::string_view text, const TableFormat& format, std::span<double> values,
                      std::size_t stride, std::span<std::int64_t> times, const Workers& workers);

// A line for each row, with its time first if there are times. Every value reads back exactly.
std::string format_table(std::span<const std::int64_t> times,
                         std::span<const std::span<const double>> columns, char separator,
                         const Workers& workers);

}  // namespace mtsift
