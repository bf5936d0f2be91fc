#include <gtest/gtest.h>

#include <cmath>
#include <limits>
#include <random>

#include "mtsift/error.hpp"
#include "mtsift/table.hpp"
#include "support/simulation.hpp"

namespace mtsift::test {
namespace {

constexpr std::int64_t kSecond = 1'000'000'000;
constexpr std::int64_t kMarch16 = 1'363'392'000 * kSecond;  // date -ud 2013-03-16 +%s
constexpr std::int64_t kHalfPastNoon = kMarch16 + 45'000 * kSecond;

struct Parsed {
  TableRows result;
  std::vector<Series> columns;
  std::vector<std::int64_t> times;
};

// The text and the room for the result are exactly as large as need be, so that the address
// sanitizer sees any step past them.
Parsed parsed(std::string_view given, const std::string& fields, char separator = ',',
              char decimal = '.') {
  const std::vector<char> bytes(given.begin(), given.end());
  const std::string_view text(bytes.data(), bytes.size());
  const std::size_t lines = count_lines(text);
  const std::size_t columns = std::ranges::count(fields, 'v');
  Series values(columns * lines);
  Parsed table;
  if (fields.find('t') != std::string::npos) table.times.resize(lines);
  const TableFormat format{separator, decimal, fields, DateOrder::dmy, {"time,bx,by"}};
  table.result = parse_table(text, format, values, lines, table.times, Workers(1));
  for (std::size_t i = 0; i < columns; ++i) {
    const auto first = values.begin() + i * lines;
    table.columns.emplace_back(first, first + table.result.rows);
  }
  if (!table.times.empty()) table.times.resize(table.result.rows);
  return table;
}

TEST(Numbers, AreReadInTheUsualSpellings) {
  const std::tuple<const char*, char, double> cases[]{
      {"0", '.', 0},
      {"-12.5", '.', -12.5},
      {"+3", '.', 3},
      {".5", '.', 0.5},
      {"1e-3", '.', 1e-3},
      {"1.5D3", '.', 1500},
      {"1,234.5", '.', 1234.5},
      {"1.234,5", ',', 1234.5},
      {"1 234 567", '.', 1234567},
      {"\xE2\x88\x92"
       "7",
       '.', -7},
      {"0.1234567890123456789", '.', 0.1234567890123456789}};
  for (const auto& [text, decimal, value] : cases)
    EXPECT_EQ(parse_number(text, decimal), value) << text;
}

TEST(Numbers, ThatAreMissingBecomeNan) {
  for (const char* text : {"", "NaN", "inf", "-", "N/A", "null", "*****"})
    EXPECT_TRUE(std::isnan(parse_number(text, '.').value_or(0))) << text;
}

TEST(Numbers, ThatAreMalformedAreRefused) {
  for (const char* text : {"abc", "1.2.3", "1,23", "0,123", "1e", "--1", "12x", "\xE2\x88"})
    EXPECT_FALSE(parse_number(text, '.')) << text;
}

TEST(Times, AreReadInTheUsualSpellings) {
  for (const char* text :
       {"2013-03-16T12:30:00Z", "2013-03-16 12:30", "20130316T123000", "2013/03/16 12:30:00 UTC",
        "16 Mar 2013 12:30", "Sat, March 16th 2013 12:30 pm", "2013-075 12:30:00",
        "2013-03-16T14:30:00+02:00", "2013-03-16T07:00:00-0530"}) {
    EXPECT_EQ(parse_time(text, DateOrder::unknown), kHalfPastNoon) << text;
  }
  EXPECT_EQ(parse_time("16.03.13 12:30", DateOrder::dmy), kHalfPastNoon);
  EXPECT_EQ(parse_time("03/16/2013 12:30 am", DateOrder::mdy), kMarch16 + 1800 * kSecond);
  EXPECT_EQ(parse_time("2013-03-16T00:00:00.25", DateOrder::unknown), kMarch16 + kSecond / 4);
  EXPECT_EQ(parse_time("1969-12-31T23:59:59,999999999", DateOrder::unknown), -1);
}

TEST(Times, ThatAreMalformedOrAmbiguousAreRefused) {
  for (const char* text :
       {"", "noon", "12:30", "03/04/2013", "2013-02-29", "2013-13-01", "2013-03-16T25:00:00",
        "2013-03-16T12:61:00", "2013-03-16T12:30:00.", "2013-03-16T12:30:00.1.2",
        "2013-03-16T12:30:00+", "2013-03-16T12:30:00+16:00", "9999-01-01", "2013-03-1xT12:30:00",
        "2013-03-16 1 2 3 4 5 6 7", "99999999999999999999999999"}) {
    EXPECT_FALSE(parse_time(text, DateOrder::unknown)) << text;
  }
}

TEST(Tables, SkipCommentsBlankLinesAndRepeatedHeaders) {
  const Parsed table = parsed(
      "# site 1\n2013-03-16T00:00:00,1,\"2\"\r\n\ntime,bx,by\n2013-03-16T00:00:01, 3 ,4,", "tvv");
  EXPECT_FALSE(table.result.fault);
  EXPECT_EQ(table.result.lines, 5U);
  EXPECT_EQ(table.columns, (std::vector<Series>{{1, 3}, {2, 4}}));
  EXPECT_EQ(table.times, (std::vector{kMarch16, kMarch16 + kSecond}));
}

TEST(Tables, JoinTheFieldsOfATime) {
  const Parsed table = parsed("  16 03 2013\t12:30  ok  1,5\n", "tttt-v", ' ', ',');
  EXPECT_EQ(table.times, std::vector{kHalfPastNoon});
  EXPECT_EQ(table.columns, std::vector<Series>{{1.5}});
}

TEST(Tables, StopAtTheFirstFaultAndSayWhere) {
  using Kind = TableFault::Kind;
  const std::tuple<const char*, Kind, int> cases[]{{"2013-03-17,1", Kind::fields, 0},
                                                   {"2013-03-17,1,2,3", Kind::fields, 0},
                                                   {"2013-03-17,\"1,2", Kind::fields, 0},
                                                   {"2013-03-17,1,x", Kind::number, 2},
                                                   {"2013-03-32,1,2", Kind::time, 0}};
  for (const auto& [line, kind, field] : cases) {
    SCOPED_TRACE(line);
    const TableRows rows = parsed(std::string("2013-03-16,1,2\n\n") + line + "\nx", "tvv").result;
    ASSERT_TRUE(rows.fault);
    EXPECT_EQ(rows.rows, 1U);
    EXPECT_EQ(rows.fault->kind, kind);
    EXPECT_EQ(rows.fault->line, 2U);
    EXPECT_EQ(rows.fault->field, field);
  }
}

TEST(Tables, KeepTheRowsBeforeAnyDamage) {
  const std::string good = "2013-03-16T00:00:00,1,2\n";
  const std::string alphabet =
      std::string("0123456789+-.,:\"' \t\rTZeDpm#\xC2\xA0\xE2\x88\x92") + '\0';
  std::mt19937 engine(1);
  for (int trial = 0; trial < 3000; ++trial) {
    std::string line = "2013-03-16T12:30:00.125+01:00,\"-1,234.5\",6e-7";
    for (int edit = 0; edit < 3; ++edit) {
      const std::size_t place = engine() % (line.size() + 1);
      const std::size_t removed = engine() % 8;
      const std::size_t added = engine() % 3 == 0 ? engine() % 20 : 1;
      line.replace(place, removed, added, alphabet[engine() % alphabet.size()]);
    }
    const Parsed table = parsed(good + line, "tvv");
    ASSERT_GE(table.result.rows, 1U) << line;
    ASSERT_LE(table.result.rows, table.result.fault ? 1U : 2U) << line;
    ASSERT_EQ(table.times[0], kMarch16) << line;
    ASSERT_EQ(table.columns[1][0], 2) << line;
  }
}

TEST(Tables, MayBeEmptyButNeedRoom) {
  EXPECT_EQ(parsed("", "v").result.rows, 0U);
  Series values(1);
  const TableFormat format{',', '.', "v", DateOrder::unknown, {}};
  EXPECT_THROW(parse_table("1\n2\n", format, values, 1, {}, Workers(1)), Error);
}

TEST(Tables, AreWrittenWithIsoTimesAndShortestNumbers) {
  const Series values{0.1, std::numeric_limits<double>::infinity()};
  const std::span<const double> columns[]{values};
  const std::int64_t times[]{kHalfPastNoon, -kSecond / 4};
  EXPECT_EQ(format_table(times, columns, ';', Workers(1)),
            "2013-03-16T12:30:00.000Z;0.1\n1969-12-31T23:59:59.750Z;nan\n");
  EXPECT_THROW(format_table(std::span(times, 1), columns, ';', Workers(1)), Error);
}

TEST(Tables, ReadBackExactly) {
  Series values = white_noise(600, 1);
  std::vector<std::int64_t> times;
  for (int i = 0; i < std::ssize(values); ++i) {
    values[i] *= std::pow(10.0, i - 300);
    times.push_back((i - 300) * std::int64_t{12'345'678'901'234'567});
  }
  const std::span<const double> columns[]{values};
  const Parsed table = parsed(format_table(times, columns, '\t', Workers(1)), "tv", '\t');
  EXPECT_EQ(table.columns[0], values);
  EXPECT_EQ(table.times, times);
}

}  // namespace
}  // namespace mtsift::test
