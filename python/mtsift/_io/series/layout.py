"""Works out how a text file is laid out, from its first lines."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ... import _core
from ..._base.channels import KNOWN
from ..._base.errors import MtsiftError
from ..files import LONGEST_LINE, MOST_COLUMNS
from .header import CLOCK_PARTS, Title, channel_in_name, parse_title, title_cells
from .traces import Options

_NO_SEPARATOR = "\x1f"
_SEPARATORS = ("\t", ";", "|", ",", " ", _NO_SEPARATOR)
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

    def without(self, field: int) -> Layout:
        return replace(self, fields=self.fields[:field] + "-" + self.fields[field + 1 :])


def _is_remark(line: str) -> bool:
    return not line.strip(' \t,;|"') or line.lstrip(' \t"').startswith(("#", "%", "!", "//"))


def _cells(line: str, separator: str) -> list[str]:
    cells = (
        re.findall(r'"[^"]*"|[^ \t]+', line) if separator == " " else title_cells(line, separator)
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
    return whole_time or (
        " " not in cell and "," not in cell[:-1] and bool(_PART_OF_A_TIME.fullmatch(cell))
    )


def _is_data(cells: Sequence[str], decimal: str) -> bool:
    words = [cell for cell in cells if cell and not _is_value(cell, decimal)]
    mostly_values = 2 * len(words) <= sum(map(bool, cells)) and any(cells)
    return mostly_values and not any(parse_title(word).name in KNOWN for word in words)


def _dialect(lines: Sequence[str], options: Options) -> tuple[str, str]:
    """The separator and decimal mark under which most of the last lines are values."""
    rows = [line for line in lines if not _is_remark(line)]
    rows = rows[len(rows) // 2 :: max(1, len(rows) // 80)]
    titled = [line for line in lines[:200] if re.search(r"(?i)(?<![a-z])[ebh][xyz](?![a-z])", line)]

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
        raise MtsiftError("it holds no rows of data")
    dialects = [
        (s, d)
        for s in _SEPARATORS
        for d in options.decimal or ".,"
        if s != d or any('"' in row for row in rows)
    ]
    scores = {dialect: score(*dialect) for dialect in dialects}
    separator, decimal = max(scores, key=scores.__getitem__)
    if scores[separator, decimal][0] < 0.3:
        raise MtsiftError(
            "it is no table of numbers, nor any format that mtsift knows: a line reads"
            f" {rows[-1][:60]!r}"
        )
    if scores.get((separator, ".")) == scores.get((separator, ",")):
        decimal = _decimal_of(
            [cell for row in rows for cell in _cells(row, separator) if _is_number(cell, ".")]
        )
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


def _titles(above: Sequence[str], separator: str) -> list[Title]:
    """From the last line above the data that names a channel, with any line of units below it."""
    for back, line in enumerate(reversed(above[-50:])):
        for mark in dict.fromkeys((separator, " ")):
            titles = [parse_title(cell) for cell in title_cells(line, mark)]
            if any(title.name in KNOWN for title in titles) and not line.lstrip("# ").startswith(
                ("azimuths", "step")
            ):
                below = [
                    cells
                    for text in above[len(above) - back :]
                    if (cells := title_cells(text, mark)) and not _is_remark(text.lstrip("#%! "))
                ]
                units = [cell.strip(" ()[]") or None for cell in below[0]] if below else []
                if len(units) == len(titles) and any(map(_looks_like_unit, units)):
                    titles = [
                        replace(title, unit=title.unit or unit)
                        for title, unit in zip(titles, units, strict=True)
                    ]
                return titles
    return []


def _looks_like_unit(text: str | None) -> bool:
    return text is not None and any(
        parse_title(f"{name} {text}").unit for name in ("ex", "bx", "tilt_x")
    )


def sniff(lines: Sequence[str], file_name: str, options: Options) -> Layout:
    if any(len(line) > LONGEST_LINE for line in lines):
        raise MtsiftError(f"a line is longer than the limit of {LONGEST_LINE} characters")
    separator, decimal = _dialect(lines, options)
    table = {
        i: _cells(line, separator) for i, line in enumerate(lines[:1500]) if not _is_remark(line)
    }
    table = {i: cells for i, cells in table.items() if _is_data(cells, decimal)}
    if not table:
        raise MtsiftError("it holds no rows of data near its top")
    count = Counter(map(len, table.values())).most_common(1)[0][0]
    rows = [cells for cells in table.values() if len(cells) == count]
    example = max(
        rows[:50], key=lambda cells: sum(bool(cell) and _is_value(cell, decimal) for cell in cells)
    )
    first = min(i for i, cells in table.items() if len(cells) >= min(count, max(2, count - 1)))
    named = [
        i
        for i, line in enumerate(lines[:first])
        if not _is_remark(line) and _titles([line], separator)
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
    titles = (
        [parse_title(name) for name in options.channels]
        if options.channels
        else _titles(lines[:first], separator)
    )
    while count > max(1, len(titles)) and not any(cells[count - 1] for cells in rows):
        count -= 1
    times = _time_fields(example, decimal)
    if not titles and count - len(times) == 1 and (name := channel_in_name(file_name)):
        titles = [Title(name)]
    titles = _spread(titles, times, count)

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
    return Layout(separator, decimal, first, tuple(titles), fields, tuple(example))


def _is_damaged_row(line: str, separator: str, decimal: str) -> bool:
    return not _is_remark(line) and any(
        re.search(r"\d", cell) and _is_value(cell, decimal) for cell in _cells(line, separator)
    )


def _spread(titles: list[Title], times: Sequence[int], count: int) -> list[Title]:
    """A title for each field, where a time may take several fields under one title or none."""
    while len(titles) > count and titles[-1].name == "-":
        titles = titles[:-1]
    if len(titles) == count:
        return titles
    others = [title for title in titles if not title.is_time]
    if times and len(others) == count - len(times):
        return [*others[: times[0]], *[Title("time")] * len(times), *others[times[0] :]]
    found = (
        f"{len(titles)} names ({', '.join(title.name for title in titles[:12])})"
        if titles
        else "no line that names them"
    )
    raise MtsiftError(
        f"it has {count} columns and {found}. Name each with channels=['ex', 'ey', 'bx', 'by',"
        " 'bz'] or --channels ex,ey,bx,by,bz, in the file's order, with 'time' for a time and '-'"
        " for one to skip"
    )
