// One field of a table: a number or a time.
#include <algorithm>
#include <array>
#include <charconv>
#include <chrono>
#include <cmath>
#include <cstdlib>

#include "mtsift/table.hpp"

namespace mtsift {
namespace {

bool is_digit(char c) { return c >= '0' && c <= '9'; }
char lower(char c) { return c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c; }
bool is_letter(char c) { return lower(c) >= 'a' && lower(c) <= 'z'; }

std::string lowered(std::string_view text) {
  std::string out(text);
  std::ranges::transform(out, out.begin(), lower);
  return out;
}

std::optional<double> plain_number(std::string_view text) {
  double value = 0;
#ifdef __cpp_lib_to_chars
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size()) return {};
#else
  const std::string terminated(text);
  char* end = nullptr;
  value = std::strtod(terminated.c_str(), &end);
  if (text.empty() || end != terminated.c_str() + text.size()) return {};
#endif
  return std::isfinite(value) ? value : std::nan("");
}

// Up to 15 digits and a power of ten are both exact in float64, so their quotient is rounded
// correctly.
std::optional<double> short_decimal(std::string_view text, char decimal) {
  static constexpr double kPowers[]{1,   1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                    1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
  const bool negative = text.starts_with('-');
  if (negative) text.remove_prefix(1);
  if (text.empty() || text.size() > 15 || !is_digit(text[0])) return {};
  std::int64_t digits = 0;
  std::size_t i = 0, decimals = 0;
  for (; i < text.size() && is_digit(text[i]); ++i) digits = 10 * digits + (text[i] - '0');
  if (i < text.size() && text[i] == decimal) {
    ++i;
    decimals = text.size() - i;
    for (; i < text.size() && is_digit(text[i]); ++i) digits = 10 * digits + (text[i] - '0');
  }
  if (i < text.size()) return {};
  return static_cast<double>(digits) / kPowers[decimals] * (negative ? -1 : 1);
}

[[gnu::noinline]] std::optional<double> unusual_number(std::string_view text, char decimal) {
  if (decimal == '.') {
    if (const auto value = plain_number(text)) return value;
  }
  if (text.size() > 400) return {};
  std::string plain;
  bool whole_part = true;
  int since_group = -1;
  for (std::size_t i = text.starts_with('+') ? 1 : 0; i < text.size(); ++i) {
    const char c = text[i];
    const std::string_view rest = text.substr(i);
    const std::size_t wide_blank = rest.starts_with("\xC2\xA0")       ? 2
                                   : rest.starts_with("\xE2\x80\xAF") ? 3
                                                                      : 0;
    if (rest.starts_with("\xE2\x88\x92")) {  // the typographic minus
      plain += '-';
      i += 2;
    } else if (wide_blank && (plain.empty() || rest.size() == wide_blank)) {
      i += wide_blank - 1;
    } else if (c != decimal && (wide_blank || c == '.' || c == ',' || c == ' ' || c == '\'')) {
      const std::string_view leading = std::string_view(plain).substr(plain.starts_with('-'));
      const bool groups = since_group < 0
                              ? !leading.empty() && leading.size() <= 3 && leading[0] != '0'
                              : since_group == 3;
      if (!whole_part || !groups) return {};
      since_group = 0;
      i += wide_blank ? wide_blank - 1 : 0;
    } else {
      if (whole_part && !is_digit(c) && c != '-') {
        if (since_group >= 0 && since_group != 3) return {};
        whole_part = false;
      }
      if (whole_part && since_group >= 0) ++since_group;
      plain += c == decimal ? '.' : lower(c) == 'd' ? 'e' : c;  // Fortran's 1.5D3
    }
  }
  if (whole_part && since_group >= 0 && since_group != 3) return {};
  if (const auto value = plain_number(plain)) return value;
  const std::string word = lowered(text);
  for (const std::string_view missing :
       {"", "-", "--", "?", "na", "n/a", "#n/a", "#nv", "<na>", "null", "none", "missing",
        "\xE2\x80\x93", "\xE2\x80\x94"}) {
    if (word == missing) return std::nan("");
  }
  // A spreadsheet's errors, such as #DIV/0! or #NAME?, in any language.
  if (word.size() > 3 && word[0] == '#' && (word.back() == '!' || word.back() == '?') &&
      word.find(' ') == std::string::npos)
    return std::nan("");
  if (word.find_first_not_of('*') == std::string::npos) return std::nan("");  // Fortran's overflow
  return {};
}

struct Number {
  std::int64_t value;
  int digits;
};

// What a time's text holds, in the order in which it comes.
struct TimeParts {
  std::array<Number, 8> numbers{};
  int count = 0;
  int date_numbers = 3;  // fewer beside a month's name, or with the day of the year
  int month = 0, half_day = 0;
  std::int64_t fraction = 0, zone_minutes = 0;

  bool push(std::int64_t value, int digits) {
    if (count == std::ssize(numbers)) return false;
    numbers[count++] = {value, digits};
    return true;
  }

  // 20130316 and 123000 are split into their parts.
  bool add_number(std::int64_t value, int digits) {
    const bool packed_date = count == 0 && digits >= 8;
    const bool packed_clock = count == date_numbers && digits >= 4;
    if (count == 1 && numbers[0].digits == 4 && digits == 3) date_numbers = 2;
    if (!packed_date && !packed_clock) return push(value, digits);
    if (digits % 2 != 0) return false;
    for (int left = digits, size = packed_date ? 4 : 2; left > 0; left -= size, size = 2) {
      const auto unit = static_cast<std::int64_t>(std::pow(10, left - size));
      if (!push(value / unit, size)) return false;
      value %= unit;
    }
    return true;
  }

  bool add_word(const std::string& word) {
    if (word == "t" || word == "z" || word == "ut" || word == "utc" || word == "gmt") return true;
    if (word == "am" || word == "pm") {
      half_day = word == "am" ? 1 : 2;
      return true;
    }
    if (word == "st" || word == "nd" || word == "rd" || word == "th") return true;
    if (word.size() < 3) return false;
    if (std::string_view("mon tue wed thu fri sat sun").find(word.substr(0, 3)) !=
        std::string_view::npos)
      return true;
    const std::size_t place =
        std::string_view("jan feb mar apr may jun jul aug sep oct nov dec").find(word.substr(0, 3));
    if (place == std::string_view::npos || month != 0) return false;
    month = static_cast<int>(place / 4) + 1;
    date_numbers = 2;
    return true;
  }
};

std::optional<TimeParts> split_time(std::string_view text) {
  TimeParts parts;
  std::size_t i = 0;
  bool has_fraction = false;
  const auto digits = [&] {
    Number number{0, 0};
    for (; i < text.size() && is_digit(text[i]); ++i) {
      if (number.digits < 17) number = {10 * number.value + (text[i] - '0'), number.digits + 1};
    }
    return number;
  };
  // Most files begin each time like 2013-03-16T00:01:00, which can be read by position.
  if (text.size() >= 19 && text[4] == '-' && text[7] == '-' &&
      (text[10] == 'T' || text[10] == ' ') && text[13] == ':' && text[16] == ':') {
    bool all_digits = true;
    const auto pair = [&](int at) {
      all_digits &= is_digit(text[at]) && is_digit(text[at + 1]);
      return 10 * (text[at] - '0') + (text[at + 1] - '0');
    };
    parts.numbers = {{{100 * pair(0) + pair(2), 4},
                      {pair(5), 2},
                      {pair(8), 2},
                      {pair(11), 2},
                      {pair(14), 2},
                      {pair(17), 2}}};
    if (!all_digits) return {};
    parts.count = 6;
    i = 19;
  }
  while (i < text.size()) {
    const char c = text[i];
    const int clock_numbers = parts.count - parts.date_numbers;
    if (is_digit(c)) {
      const Number number = digits();
      if (!parts.add_number(number.value, number.digits)) return {};
    } else if (is_letter(c)) {
      const std::size_t first = i;
      while (i < text.size() && is_letter(text[i])) ++i;
      const bool usual = i - first == 1 && (c == 'T' || c == 'Z');
      if (!usual && !parts.add_word(lowered(text.substr(first, i - first)))) return {};
    } else if ((c == '.' || c == ',') && clock_numbers == 3) {
      const bool after_seconds = is_digit(text[i - 1]) && !has_fraction;
      has_fraction = true;
      ++i;
      const Number number = digits();
      if (!after_seconds || number.digits == 0) return {};
      parts.fraction = std::llround(static_cast<double>(number.value) *
                                    (number.digits == 3   ? 1e6
                                     : number.digits == 6 ? 1e3
                                                          : std::pow(10.0, 9 - number.digits)));
    } else if ((c == '+' || c == '-') && clock_numbers >= 2 &&
               (c == '+' || text.substr(0, i).find(':') != std::string_view::npos ||
                clock_numbers == 3)) {
      ++i;
      const Number hours = digits();
      std::int64_t minutes =
          hours.digits > 2 ? hours.value / 100 * 60 + hours.value % 100 : 60 * hours.value;
      if (i < text.size() && text[i] == ':') {
        ++i;
        minutes += digits().value;
      }
      if (hours.digits == 0 || minutes > 15 * 60) return {};
      has_fraction = true;
      parts.zone_minutes = c == '+' ? minutes : -minutes;
    } else if (c == ':' ? clock_numbers < 1 && parts.date_numbers == 3
                        : std::string_view(" \t-/.,_").find(c) == std::string_view::npos) {
      return {};
    } else {
      ++i;  // a separator
    }
  }
  return parts;
}

std::optional<std::chrono::sys_days> date_of(const TimeParts& parts, DateOrder order) {
  using namespace std::chrono;
  const auto& numbers = parts.numbers;
  if (numbers[0].digits == 4) order = DateOrder::ymd;
  if (order == DateOrder::unknown && parts.month == 0) return {};
  const bool year_first = order == DateOrder::ymd;
  const bool named = parts.date_numbers == 2;
  const Number given_year = numbers[year_first ? 0 : parts.date_numbers - 1];
  const std::int64_t full_year = given_year.value + (given_year.digits > 2   ? 0
                                                     : given_year.value < 69 ? 2000
                                                                             : 1900);
  const bool month_first = order == DateOrder::mdy;
  int day_place = month_first && !named ? 1 : 0;
  if (year_first) day_place = parts.date_numbers - 1;
  const std::int64_t given_day = numbers[day_place].value;
  const std::int64_t given_month = named ? parts.month : numbers[month_first ? 0 : 1].value;
  if (full_year < 1700 || full_year > 2250 || given_day < 1 || given_day > 366) return {};
  const year whole_year(static_cast<int>(full_year));
  if (named && parts.month == 0) return sys_days(whole_year / 1 / 1) + days(given_day - 1);
  if (given_month > 12 || given_day > 31) return {};
  const year_month_day date =
      whole_year / static_cast<int>(given_month) / static_cast<int>(given_day);
  if (!date.ok()) return {};
  return sys_days(date);
}

}  // namespace

std::optional<double> parse_number(std::string_view text, char decimal) {
  if (const auto value = short_decimal(text, decimal)) return value;
  return unusual_number(text, decimal);
}

std::optional<std::int64_t> parse_time(std::string_view text, DateOrder order) {
  const auto parts = split_time(text);
  if (!parts || parts->count < parts->date_numbers || parts->count > parts->date_numbers + 3)
    return {};
  const auto date = date_of(*parts, order);
  const Number* clock = parts->numbers.data() + parts->date_numbers;
  std::int64_t hour = clock[0].value;
  if (parts->half_day) hour = hour > 12 ? 99 : hour % 12 + 12 * (parts->half_day - 1);
  if (!date || hour > 24 || clock[1].value > 59 || clock[2].value > 60) return {};
  const std::int64_t minutes = (date->time_since_epoch().count() * std::int64_t{24} + hour) * 60 +
                               clock[1].value - parts->zone_minutes;
  return (60 * minutes + clock[2].value) * 1'000'000'000 + parts->fraction;
}

}  // namespace mtsift
