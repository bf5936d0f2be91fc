#include "mtsift/table.hpp"

#include <algorithm>
#include <charconv>
#include <chrono>
#include <cmath>

#include "mtsift/error.hpp"

namespace mtsift {
namespace {

bool is_blank(char c) { return c == ' ' || c == '\t' || c == '\r'; }

std::string_view trimmed(std::string_view text) {
  while (!text.empty() && is_blank(text.front())) text.remove_prefix(1);
  while (!text.empty() && is_blank(text.back())) text.remove_suffix(1);
  return text;
}

void split(std::string_view line, char separator, std::size_t most,
           std::vector<std::string_view>& fields) {
  fields.clear();
  const bool blanks = separator == ' ';
  if (blanks) line = trimmed(line);
  for (std::size_t first = 0; first <= line.size() && fields.size() < most;) {
    while (first < line.size() && is_blank(line[first]) && (blanks || line[first] != separator))
      ++first;
    std::size_t last = first;
    if (last < line.size() && line[last] == '"')
      last = std::min(line.size(), line.find('"', last + 1));
    if (blanks) {
      while (last < line.size() && !is_blank(line[last])) ++last;
    } else {
      last = std::min(line.size(), line.find(separator, last));
    }
    std::string_view field = trimmed(line.substr(first, last - first));
    if (field.size() >= 2 && (field.front() == '"' || field.front() == '\'') &&
        field.back() == field.front()) {
      field = trimmed(field.substr(1, field.size() - 2));
    }
    fields.push_back(field);
    first = last + 1;
  }
}

bool is_comment(std::string_view line, const TableFormat& format) {
  line = trimmed(line);
  if (line.starts_with("\xEF\xBB\xBF")) line.remove_prefix(3);
  if (std::ranges::find(format.headers, line) != format.headers.end()) return true;
  if (line.starts_with('"')) line.remove_prefix(1);
  // A row that begins with a spreadsheet's error, such as #DIV/0!, is still a row.
  if (line.starts_with('#') && parse_number(line.substr(0, line.find(format.separator)), '.'))
    return false;
  return line.empty() || line == "\x1A" || line[0] == '#' || line[0] == '%' || line[0] == '!' ||
         line.starts_with("//");
}

// Parses consecutive lines into consecutive rows, from `first_row` on.
struct Part {
  std::string_view text;
  std::size_t first_row;
  TableRows result{};

  void parse(const TableFormat& format, std::span<double> values, std::size_t stride,
             std::span<std::int64_t> times) {
    using Kind = TableFault::Kind;
    const std::size_t expected = format.fields.size();
    std::vector<std::string_view> fields;
    std::string joined;
    const auto parse_row = [&](std::size_t row) -> std::optional<TableFault> {
      while (fields.size() > expected && fields.back().empty()) fields.pop_back();
      if (fields.size() != expected) return TableFault{Kind::fields, result.lines, 0};
      std::string_view time;
      for (std::size_t i = 0, column = 0; i < expected; ++i) {
        if (format.fields[i] == 't') {
          if (time.data() != joined.data() && !time.empty()) joined = time;
          time = time.empty() ? fields[i] : joined.append(" ").append(fields[i]);
        }
        if (format.fields[i] != 'v') continue;
        const auto value = parse_number(fields[i], format.decimal);
        if (!value) return TableFault{Kind::number, result.lines, static_cast<int>(i)};
        values[column * stride + row] = *value;
        ++column;
      }
      if (times.empty()) return {};
      const auto moment = parse_time(time, format.order);
      if (!moment)
        return TableFault{Kind::time, result.lines, static_cast<int>(format.fields.find('t'))};
      times[row] = *moment;
      return {};
    };

    for (std::size_t first = 0; first < text.size(); ++result.lines) {
      const std::string_view line = text.substr(first, text.find('\n', first) - first);
      first += line.size() + 1;
      if (std::ranges::all_of(line, [](char c) { return c == ' ' || c == '\r'; })) continue;
      split(line, format.separator, expected + 1024, fields);
      if (const auto fault = parse_row(first_row + result.rows)) {
        if (is_comment(line, format) || std::ranges::all_of(fields, &std::string_view::empty))
          continue;
        result.fault = fault;
        return;
      }
      // An ignored first field could hide the mark of a comment.
      if (format.fields[0] != '-' || !is_comment(line, format)) ++result.rows;
    }
  }
};

void append_time(std::string& text, std::int64_t time, int decimals) {
  using namespace std::chrono;
  const auto day = floor<days>(sys_time<nanoseconds>(nanoseconds(time)));
  const year_month_day date(day);
  const std::int64_t since = time - duration_cast<nanoseconds>(day.time_since_epoch()).count();
  const std::int64_t whole = since / 1'000'000'000;
  const auto put = [&](std::int64_t value, int digits, const char* after) {
    text.append(digits, '0');
    for (auto digit = text.rbegin(); value > 0; value /= 10)
      *digit++ = static_cast<char>('0' + value % 10);
    text += after;
  };
  put(static_cast<int>(date.year()), 4, "-");
  put(static_cast<unsigned>(date.month()), 2, "-");
  put(static_cast<unsigned>(date.day()), 2, "T");
  put(whole / 3600, 2, ":");
  put(whole / 60 % 60, 2, ":");
  put(whole % 60, 2, decimals ? "." : "Z");
  if (decimals) put(since % 1'000'000'000 / (decimals == 3 ? 1'000'000 : 1), decimals, "Z");
}

}  // namespace

std::size_t count_lines(std::string_view text) {
  std::size_t count = 0;
  for (std::size_t first = 0; first < text.size(); ++count)
    first = std::min(text.size(), text.find('\n', first)) + 1;
  return count;
}

TableRows parse_table(std::string_view text, const TableFormat& format, std::span<double> values,
                      std::size_t stride, std::span<std::int64_t> times, const Workers& workers) {
  constexpr std::size_t kPartBytes = 1 << 17;
  std::vector<Part> parts;
  std::size_t capacity = 0;
  for (std::size_t first = 0; first < text.size();) {
    const std::size_t last = std::min(text.size() - 1, text.find('\n', first + kPartBytes)) + 1;
    parts.push_back({text.substr(first, last - first), capacity});
    capacity += count_lines(parts.back().text);
    first = last;
  }
  const auto columns = static_cast<std::size_t>(std::ranges::count(format.fields, 'v'));
  require(!format.fields.empty() && capacity <= stride &&
              (columns == 0 || values.size() >= (columns - 1) * stride + capacity) &&
              (times.empty() || times.size() >= capacity),
          "a table needs room for every line");
  workers.run(parts.size(),
              [&](std::size_t i, int) { parts[i].parse(format, values, stride, times); });

  TableRows all;
  for (const Part& part : parts) {
    if (all.rows != part.first_row) {
      for (std::size_t column = 0; column < columns; ++column) {
        double* cells = values.data() + column * stride;
        std::copy(cells + part.first_row, cells + part.first_row + part.result.rows,
                  cells + all.rows);
      }
      if (!times.empty())
        std::ranges::copy(times.subspan(part.first_row, part.result.rows),
                          times.begin() + all.rows);
    }
    all.rows += part.result.rows;
    all.fault = part.result.fault;
    if (all.fault) {
      all.fault->line += all.lines;
      break;
    }
    all.lines += part.result.lines;
  }
  return all;
}

std::string format_table(std::span<const std::int64_t> times,
                         std::span<const std::span<const double>> columns, char separator,
                         const Workers& workers) {
  constexpr std::size_t kPartRows = 4096;
  const std::size_t rows = columns.empty() ? 0 : columns[0].size();
  require(std::ranges::all_of(columns, [&](auto column) { return column.size() == rows; }) &&
              (times.empty() || times.size() == rows),
          "the columns of a table must have the same length");
  const auto multiples_of = [&](std::int64_t unit) {
    return std::ranges::all_of(times, [&](std::int64_t time) { return time % unit == 0; });
  };
  const int decimals = multiples_of(1'000'000'000) ? 0 : multiples_of(1'000'000) ? 3 : 9;
  std::vector<std::string> parts((rows + kPartRows - 1) / kPartRows);
  workers.run_ranges(rows, kPartRows, [&](std::size_t first, std::size_t last, int) {
    std::string text;
    char digits[32];
    for (std::size_t row = first; row < last; ++row) {
      if (!times.empty()) {
        append_time(text, times[row], decimals);
        text += separator;
      }
      for (const auto& column : columns) {
        const double value = std::isfinite(column[row]) ? column[row] : std::nan("");
        text.append(digits, std::to_chars(digits, digits + sizeof digits, value).ptr);
        text += separator;
      }
      text.back() = '\n';
    }
    parts[first / kPartRows] = std::move(text);
  });
  std::string whole;
  for (const std::string& part : parts) whole += part;
  return whole;
}

}  // namespace mtsift
