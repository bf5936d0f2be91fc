"""Works out how a text file is laid out, from its first lines."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from urllib.parse import unquote

from ... import _core
from ..._base.channels import KNOWN
from ..._base.errors import MtsiftError
from ..files import LONGEST_LINE, MOST_COLUMNS
from .header import (
    CLOCK_PARTS,
    Title,
    channel_in_name,
    is_unit,
    parse_title,
    split_cells,
    title_cells,
)
from .traces import NoSeries, Options, Unnamed

_NO_SEPARATOR = "\x1f"
_SEPARATORS = ("\t", ";", "|", ",", " ", _NO_SEPARATOR)
# Our own files say this, or 1.125 among small whole numbers could be in thousands.
DECIMAL_POINT = "# decimal: point"
_CHANNEL = re.compile(r"(?i)(?<![a-z])[ebh][xyz](?![a-z])|(?<![\w.])[ebh][123](?![a-z\d])")
_PART_OF_A_TIME = re.compile(
    r"(?i).*\d:\d\d.*|\d{1,4}([-/.])\w{1,9}\1\d{1,4}.*|\d{4}-\d{3}|\d{8}t\d+z?|[ap]m|utc|gmt|z|"
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]?"
)


@dataclass(frozen=True)
class Layout:
    separator: str
    decimal: str
    first_line: int  # of the data
    titles: tuple[Title, ...]  # one for each field
    fields: str  # as the parser takes them
    example: tuple[str, ...] = ()
    title_line: int | None = None
    time_titles: tuple[Title, ...] = ()  # as the file has them

    def without(self, field: int) -> Layout:
        return replace(self, fields=self.fields[:field] + "-" + self.fields[field + 1 :])


def steps_in(lines: Sequence[str]) -> list[str] | None:
    """Those in the heading of a file that mtsift wrote, and None for any other."""
    # A spreadsheet adds quotes and separators.
    plain = (line.strip('"\t;, ') for line in lines)
    heading = list(itertools.takewhile(lambda line: line.startswith("#") or not line, plain))
    steps = [unquote(line[8:]) for line in heading if line.startswith("# step: ")]
    has_rate = any(line.startswith("# sample_rate: ") for line in heading)
    has_units = any("[" in line for line in lines[len(heading) :][:1])
    return steps if has_rate and has_units and (steps or DECIMAL_POINT in heading) else None


def _is_remark(line: str) -> bool:
    plain = line.lstrip(' \t"')
    if re.match(r"#(N/A|NV|[A-Z/0]+[!?])(\W|$)", plain):  # a spreadsheet's error in the first cell
        return False
    return not line.strip(' \t,;|"') or plain.startswith(("#", "%", "!", "//"))


def _cells(line: str, separator: str) -> list[str]:
    cells = (
        re.findall(r'"[^"]*"|[^ \t]+', line) if separator == " " else split_cells(line, separator)
    )
    return [cell.strip(" \t").strip("\"'").strip() for cell in cells]


def _is_number(cell: str, decimal: str) -> bool:
    return _core.parse_number(cell, decimal) is not None


def _is_value(cell: str, decimal: str) -> bool:
    if _is_number(cell, decimal):
        return True
    whole_time = any(
        _core.parse_time(cell, order) is not None
        for order in (_core.DateOrder.dmy, _core.DateOrder.mdy)
    )
    cell = re.sub(r"(?i)(?<=\d) ([ap]m|z|utc|gmt|[+-]\d\d:?\d\d)$", "", cell)
    # Under the wrong separator, a whole row with a time in it would pass for part of a time.
    is_one_field = not re.search(r"[ \t;|]|,.", cell)
    return whole_time or (is_one_field and bool(_PART_OF_A_TIME.fullmatch(cell)))


def _is_data(cells: Sequence[str], decimal: str) -> bool:
    words = [cell for cell in cells if cell and not _is_value(cell, decimal)]
    mostly_values = 2 * len(words) <= sum(map(bool, cells)) and any(cells)
    return mostly_values and not any(parse_title(word).name in KNOWN for word in words)


def _dialect(lines: Sequence[str], options: Options) -> tuple[str, str]:
    """The separator and decimal mark under which most of the last lines are values."""
    rows = [line for line in lines if not _is_remark(line)]
    rows = rows[len(rows) // 2 :: max(1, len(rows) // 80)]
    titled = [line for line in lines[:200] if _CHANNEL.search(line)]

    def score(separator: str, decimal: str) -> tuple[float, bool, bool]:
        table = [_cells(row, separator) for row in rows]
        count = Counter(map(len, table)).most_common(1)[0][0]
        if count > MOST_COLUMNS:
            raise MtsiftError(
                f"it has {count} columns, and the limit is {MOST_COLUMNS}. Each channel must be a"
                " column, with a row a sample"
            )
        share = sum(
            sum(_is_value(cell, decimal) for cell in cells)
            for cells in table
            if len(cells) == count
        ) / (max(count, 1) * len(table))
        named = [len(title_cells(line, separator)) for line in titled] or [
            len(options.channels or "1")
        ]
        return round(share, 2), count in named, count > 1 or separator == _NO_SEPARATOR

    if not rows:
        raise NoSeries("it holds no rows of data")
    dialects = [
        (s, d)
        for s in _SEPARATORS
        for d in options.decimal or ".,"
        if s != d or any('"' in row for row in rows)
    ]
    scores = {dialect: score(*dialect) for dialect in dialects}
    separator, decimal = max(scores, key=scores.__getitem__)
    if scores[separator, decimal][0] < 0.3:
        raise NoSeries(
            "it is no table of numbers, nor any format that mtsift knows: a line reads"
            f" {rows[-1][:60]!r}"
        )
    if scores.get((separator, ".")) == scores.get((separator, ",")):
        numbers = [cell for row in rows for cell in _cells(row, separator) if _is_number(cell, ".")]
        # A spreadsheet may have changed the marks, and kept the line.
        has_points = not any("," in number for number in numbers)
        is_stated = any(line.startswith(DECIMAL_POINT) for line in lines)
        decimal = "." if is_stated and has_points else _decimal_of(numbers)
    return separator, decimal


def _decimal_of(numbers: Sequence[str]) -> str:
    """For numbers whose marks could all be either decimal or between thousands."""
    marked = [number for number in numbers if "," in number or "." in number]
    if marked and sum(
        number.lstrip("-").isdigit() and len(number) <= 4 for number in numbers
    ) > 0.3 * len(numbers):
        raise MtsiftError(
            f"{marked[0]!r} could have a decimal mark or one between thousands: give decimal='.' or"
            " ',' (--decimal)"
        )
    return "," if marked and all("," in number for number in marked) else "."


def _time_fields(cells: Sequence[str], decimal: str) -> list[int]:
    """The longest stretch of fields that reads as one time."""
    parts = [
        i
        for i, cell in enumerate(cells)
        if not _is_number(cell, decimal) and _is_value(cell, decimal)
    ]
    orders = (_core.DateOrder.dmy, _core.DateOrder.mdy, _core.DateOrder.ymd)
    for last in reversed(parts):
        for first in range(parts[0], max(-1, parts[0] - 4), -1):
            if any(
                _core.parse_time(" ".join(cells[first : last + 1]), order) is not None
                for order in orders
            ):
                zone = last + 1 < len(cells) and re.fullmatch(r"[+-]\d\d[03]0", cells[last + 1])
                return list(range(first, last + 1 + bool(zone)))
    return parts


def _named_in(line: str, separator: str) -> Iterator[tuple[str, list[Title]]]:
    """The line as titles, under each separator that makes one of them a channel's name."""
    for mark in dict.fromkeys((separator, " ")):
        titles = [parse_title(cell) for cell in title_cells(line, mark)]
        if any(title.name in KNOWN for title in titles):
            yield mark, titles


def _titles(
    above: Sequence[str], separator: str, times: Sequence[int], counts: Sequence[int]
) -> tuple[int | None, list[Title]]:
    """The last line above the data that names a channel and fits the columns, and its titles, with
    any line of units below it. Failing that, the last that names one, or that fits."""

    def fits(titles: list[Title]) -> bool:
        return any(_fitted(titles, times, count) for count in counts)

    places = range(len(above) - 1, max(-1, len(above) - 51), -1)
    naming = [
        (place, mark, titles)
        for place in places
        if not above[place].lstrip("# ").startswith(("azimuths", "dipole lengths", "step"))
        for mark, titles in _named_in(above[place], separator)
    ]
    others = [
        (place, separator, titles)
        for place in [i for i in places if above[i].strip()][:2]
        if (titles := [parse_title(cell) for cell in title_cells(above[place], separator)])
        and fits(titles)
        and not any(
            (is_unit(title.name) and title.name != "t") or re.search(r"[:=]|^[-+.\d]", title.name)
            for title in titles
        )
    ]
    # A sentence that mentions ex is no line of titles.
    listing = [
        found for found in naming if not re.search(r"\w\s*[:=]\s*\S", _bare(above[found[0]]))
    ]
    fitting = [found for found in naming if fits(found[2])]
    best = [found for found in fitting if found in listing] or fitting
    for place, mark, titles in best or (others if max(counts) > 1 else []) or listing:
        below = (title_cells(text, mark) for text in above[place + 1 :] if text.strip("#%! \t,;"))
        return place, _with_units(titles, next(below, []))
    return None, []


def _bare(line: str) -> str:
    return re.sub(r"(?i)^\W*(columns?|channels?|fields)\s*[:=]|[(\[][^)\]]*[)\]]", "", line)


def _with_units(titles: list[Title], cells: Sequence[str]) -> list[Title]:
    """A row of units may leave out those of the times."""
    units = [cell.strip(' ()[]"') for cell in cells]
    while len(units) > len(titles) and not units[-1]:
        units.pop()
    if len(units) > len(titles) and re.fullmatch(r"(?i)units?\s*[:=]?", units[0]):
        units = units[1:]
    if len(units) == sum(not title.is_time for title in titles):
        rest = iter(units)
        units = ["" if title.is_time else next(rest) for title in titles]
    if len(units) != len(titles) or not any(map(is_unit, units)):
        return titles
    units[0] = re.sub(r"(?i)^units?\s*[:=]?\s*", "", units[0])
    return [
        replace(title, unit=title.unit or unit.strip("-") or None)
        for title, unit in zip(titles, units, strict=True)
    ]


def _with_stated_unit(given: Title, stated: Title) -> Title:
    """The user's names do not take away the file's units."""
    if given.name == "time" and not given.unit and stated.is_time:
        return stated
    return replace(given, unit=given.unit or stated.unit)


def sniff(lines: Sequence[str], file_name: str, options: Options) -> Layout:
    if any(len(line) > LONGEST_LINE for line in lines):
        raise MtsiftError(f"a line is longer than the limit of {LONGEST_LINE} characters")
    separator, decimal = _dialect(lines, options)
    table = {
        i: _cells(line, separator) for i, line in enumerate(lines[:1500]) if not _is_remark(line)
    }
    table = {i: cells for i, cells in table.items() if _is_data(cells, decimal)}
    if not table:
        raise NoSeries("it holds no rows of data near its top")
    count = Counter(map(len, table.values())).most_common(1)[0][0]
    rows = [cells for cells in table.values() if len(cells) == count]
    example = max(
        rows[:50], key=lambda cells: sum(bool(cell) and _is_value(cell, decimal) for cell in cells)
    )
    first = min(i for i, cells in table.items() if len(cells) >= min(count, max(2, count - 1)))
    named = [
        i
        for i, line in enumerate(lines[:first])
        if not _is_remark(line) and any(_named_in(line, separator))
    ]
    # Under the titles, a row that is not understood is a fault and no more of the heading.
    first = (
        next(
            (
                i
                for i in range(named[-1] + 1, first)
                if _is_damaged_row(lines[i], separator, decimal)
            ),
            first,
        )
        if named
        else first
    )
    times = _time_fields(example, decimal)
    filled = count
    while filled > 1 and not any(cells[filled - 1] for cells in rows):
        filled -= 1
    title_line, own = _titles(lines[:first], separator, times, range(filled, count + 1))
    titles = [parse_title(name) for name in options.channels] if options.channels else own
    count = max(filled, min(count, len(titles)))
    if not titles and count - len(times) == 1 and (name := channel_in_name(file_name)):
        titles = [Title(name)]
    titles = _spread(titles, times, count)
    if options.channels and (stated := _fitted(own, times, count)):
        titles = [_with_stated_unit(*pair) for pair in zip(titles, stated, strict=True)]
    elif options.channels and any(title.unit and title.name in KNOWN for title in own):
        raise MtsiftError(
            "its titles state units, and do not match its columns, so those cannot be told apart:"
            " correct the titles"
        )

    clock = [i for i, title in enumerate(titles) if title.is_time]
    packed = clock and re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?", example[clock[0]])
    if not times and (
        packed or sum(bool(re.fullmatch(CLOCK_PARTS, titles[i].name)) for i in clock) >= 3
    ):
        times = [i for i in clock if titles[i].name != "doy" or len(clock) < 7]
    fields = "".join(
        (
            "t"
            if i in times
            else (
                "v"
                if title.name in KNOWN
                or (
                    title.name != "-"
                    and all(_is_number(cells[i], decimal) for cells in rows[:50])
                    and not (times and title.is_time)
                )
                else "-"
            )
        )
        for i, title in enumerate(titles)
    )
    time_titles = tuple(title for title in (*own, *titles) if title.is_time)
    return Layout(
        separator, decimal, first, tuple(titles), fields, tuple(example), title_line, time_titles
    )


def _is_damaged_row(line: str, separator: str, decimal: str) -> bool:
    return not _is_remark(line) and any(
        re.search(r"\d", cell) and _is_value(cell, decimal) for cell in _cells(line, separator)
    )


def _fitted(titles: list[Title], times: Sequence[int], count: int) -> list[Title] | None:
    """A title for each field, where a time may take several fields under one title or none."""
    while len(titles) > count and titles[-1].name == "-":
        titles = titles[:-1]
    if len(titles) == count:
        return titles
    others = [title for title in titles if not title.is_time]
    if times and others and len(others) == count - len(times):
        return [*others[: times[0]], *[Title("time")] * len(times), *others[times[0] :]]
    return None


def _spread(titles: list[Title], times: Sequence[int], count: int) -> list[Title]:
    if fitted := _fitted(titles, times, count):
        return fitted
    found = (
        f"{len(titles)} names ({', '.join(title.name for title in titles[:12])})"
        if titles
        else "no line that names them"
    )
    raise (MtsiftError if any(title.name in KNOWN for title in titles) else Unnamed)(
        f"it has {count} columns and {found}. Name each with channels=['ex', 'ey', 'bx', 'by',"
        " 'bz'] or --channels ex,ey,bx,by,bz, in the file's order, with 'time' for a time and '-'"
        " for one to skip"
    )
