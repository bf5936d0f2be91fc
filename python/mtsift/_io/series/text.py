"""Delimited text."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np

from ... import _core
from ..._base.channels import KNOWN
from ..._base.errors import MtsiftError, positive
from ..._base.threads import thread_count
from ..._base.time import as_time, nanoseconds
from ..._base.types import Array
from ..._series.run import Channel
from ..files import Source, decode
from ..position import position_or_none
from .header import Title, remarks
from .layout import Layout, sniff
from .time_grid import gridded
from .traces import UNDATED, Content, Options, Trace

_USUAL_FILLS = np.array(
    [
        999,
        999.9,
        999.99,
        999.999,
        9999,
        9999.9,
        9999.99,
        9999.999,
        88888,
        99999,
        99999.9,
        99999.99,
        999999,
        9999999,
        2**31 - 1,
        2**31,
    ]
)
_SECONDS = {
    "s": 1,
    "sec": 1,
    "second": 1,
    "ms": 1e-3,
    "us": 1e-6,
    "µs": 1e-6,
    "ns": 1e-9,
    "min": 60,
    "minute": 60,
    "h": 3600,
    "hr": 3600,
    "hour": 3600,
    "d": 86400,
    "day": 86400,
}


class _Fault(MtsiftError):
    def __init__(self, message: str, kind: str = "", field: int = 0) -> None:
        super().__init__(message)
        self.kind = kind
        self.field = field


def read(source: Source, options: Options) -> Content:
    lines = source.head()
    layout = sniff(lines, source.name, options)
    notes = remarks(lines[: layout.first_line])
    warnings: list[str] = []
    while True:
        try:
            values, times = _parse_dates(source, layout, lines, options, warnings)
            break
        except _Fault as fault:
            title = layout.titles[fault.field]
            if fault.kind != "number" or title.name in KNOWN or title.is_time:
                raise MtsiftError(str(fault)) from None
            layout = layout.without(fault.field)

    titles = [
        title for title, role in zip(layout.titles, layout.fields, strict=True) if role == "v"
    ]
    rate = _stated_rate(notes)
    start = _stated_start(notes, options)
    clock = next((i for i, title in enumerate(titles) if title.is_time), None)
    if clock is not None:
        times = from_numbers(
            values[clock], titles[clock], start if start is not None else options.start
        )
    elif times.size:
        times = times - _zone_offset(layout.titles[layout.fields.index("t")])
    else:
        values = _without_empty_ends(values)
    columns = _channels(titles, values, notes, options)
    if times.size:
        traces = gridded(times, columns, rate or options.sample_rate)
        if rate and abs((traces[0].sample_rate or rate) / rate - 1) > 1e-3:
            raise MtsiftError(
                f"it states a sample rate of {rate:g} Hz, but its times are"
                f" {traces[0].sample_rate:g} to the second: correct one of them"
            )
    else:
        traces = [Trace(name, channel, rate, start) for name, channel in columns.items()]
    position = position_or_none(
        *(notes.get(key, "0").replace(",", ".") for key in ("latitude", "longitude", "elevation"))
    )
    return Content(traces, notes.get("station", ""), position, warnings)


def parse(
    source: Source, layout: Layout, order: str, headers: Sequence[str], warnings: list[str]
) -> tuple[Array, Array]:
    """The value columns, and the times if there are any."""
    form = _core.TableFormat(
        layout.separator,
        layout.decimal,
        layout.fields,
        _core.DateOrder.__members__[order],
        [line.strip() for line in headers],
    )
    values = np.empty((layout.fields.count("v"), 0))
    times = np.empty(0, np.int64)
    rows = 0
    line = layout.first_line
    chunks = _after_heading(source, layout.first_line)
    for chunk in chunks:
        if rows + (most := _core.count_lines(chunk)) > values.shape[1]:
            # Room for the whole file at once. Pages that stay unused cost nothing.
            expected = (
                1.2 * source.path.stat().st_size * most / len(chunk) if len(chunk) > 2**20 else 0
            )
            room = max(2 * (rows + most), round(min(expected, 2**28)))
            values = _grown(values, rows, room)
            times = _grown(times, rows, room * ("t" in layout.fields))
        added, count, fault = _core.parse_table(
            chunk, form, values, times, rows, thread_count(None)
        )
        rows += added
        if fault:
            kind, place, field = fault
            text, *rest = chunk.split(b"\n", place + 1)[place:]
            message = _describe(
                kind, layout, field, f"line {line + place + 1} ({decode(text).strip()[:120]!r})"
            )
            if rest or next(chunks, None) is not None or not rows:
                raise _Fault(message, kind, field)
            warnings.append(
                f"{source} ends in the middle of line {line + place + 1}, which is left out"
            )
        line += count
    if not rows:
        raise MtsiftError("it holds no rows of data")
    return values[:, :rows], times[:rows]


def _grown(array: Array, used: int, room: int) -> Array:
    grown = np.empty((*array.shape[:-1], room), array.dtype)
    grown[..., :used] = array[..., :used]
    return grown


def _after_heading(source: Source, skipped: int) -> Iterator[bytes]:
    for chunk in source.lines():
        *heading, rest = chunk.split(b"\n", skipped)
        skipped -= len(heading)
        if rest:
            yield rest


def _describe(kind: str, layout: Layout, field: int, line: str) -> str:
    if kind == "fields":
        return (
            f"{line} does not have the {len(layout.fields)} fields of the other rows: complete it,"
            " or mark it with # to skip it"
        )
    if kind == "number":
        return (
            f"in {line}, {layout.titles[field].name} is not a number with the decimal mark"
            f" {layout.decimal!r}: correct it, or write NaN for a gap"
        )
    return (
        f"{line} has no date and time that can be read. Write them like 2013-03-16T00:01:00Z, in"
        " UTC or with an offset"
    )


def _parse_dates(
    source: Source, layout: Layout, lines: Sequence[str], options: Options, warnings: list[str]
) -> tuple[Array, Array]:
    """Where day and month could be swapped, the reading that is possible and continuous wins."""
    headers = lines[: layout.first_line][-20:]
    example = " ".join(
        cell for cell, role in zip(layout.example, layout.fields, strict=False) if role == "t"
    )
    if (
        options.date_order
        or not example
        or _core.parse_time(example, _core.DateOrder.unknown) is not None
    ):
        return parse(source, layout, options.date_order or "unknown", headers, warnings)
    readings: list[tuple[Array, Array]] = []
    faults = []
    for order in ("dmy",) if re.match(r"\d\d?\.\d\d?\.", example) else ("dmy", "mdy"):
        try:
            readings.append(parse(source, layout, order, headers, [] if readings else warnings))
        except _Fault as fault:
            faults.append(fault)
    if not readings:
        raise max(faults, key=lambda fault: int(re.findall(r"line (\d+)", str(fault))[0]))
    spans = [np.ptp(times) for _, times in readings]
    if len(readings) == 2 and spans[0] == spans[1] and readings[0][1][0] != readings[1][1][0]:
        raise MtsiftError(
            f"the date in {example!r} could have the day or the month first: give date_order='dmy'"
            " or 'mdy' (--date-order)"
        )
    return readings[int(np.argmin(spans))]


def _zone_offset(title: Title) -> int:
    """From a title such as "time (UTC+2)", in nanoseconds."""
    text = f"{title.name} {title.unit or ''}".lower()
    if match := re.search(r"(?:utc|gmt)\s*([+-])(\d\d?):?(\d\d)?", text):
        return int(match[1] + "1") * (60 * int(match[2]) + int(match[3] or 0)) * 60 * 10**9
    if re.search(r"local|\b(ces?t|mes?z|[ecmp][sd]t|bst|a[ecw][sd]t)\b", text):
        raise MtsiftError(
            f"its times are local ({text.strip()!r}): put the offset in the title, as in 'time"
            " (UTC+2)'"
        )
    return 0


def from_numbers(numbers: Array, title: Title, start: object) -> Array:
    """Seconds from the start, or Unix time."""
    if not np.isfinite(numbers).all():
        raise MtsiftError(
            f"data row {np.isnan(numbers).argmax() + 1} has no time: fill it in, or delete the row"
        )
    spelled = (title.unit or title.name).lower()
    unit = _SECONDS.get(spelled) or _SECONDS.get(spelled.removesuffix("s"))
    step = np.median(np.abs(np.diff(numbers))) if len(numbers) > 1 else 1
    if unit is None and 20_000 < numbers[0] < 80_000 and step < 0.05:
        raise MtsiftError(
            f"{title.name} = {numbers[0]:.10g} could be a spreadsheet's date or seconds: save it as"
            " a date, or call the column 'time (s)'"
        )
    unit = unit or next((size for size in (1e-9, 1e-6, 1e-3) if numbers[0] * size > 1e8), 1)
    seconds = numbers * unit
    if np.abs(seconds).max() > 8e9:
        raise MtsiftError(
            f"{title.name} = {numbers[np.abs(seconds).argmax()]:g} is out of range for a time"
        )
    if seconds[0] > 1e8:
        return np.rint(seconds * 1e6).astype(np.int64) * 1000
    origin = UNDATED if start is None else as_time(start)
    first = 0 if start is None else seconds.min()
    return np.rint((seconds - first) * 1e9).astype(np.int64) + nanoseconds(origin)


def _without_empty_ends(values: Array) -> Array:
    """Spreadsheets add rows of bare separators at the end. Elsewhere such rows are gaps."""
    if np.isfinite(values[:, -1]).any():
        return values
    filled = np.flatnonzero(np.isfinite(values).any(axis=0))
    return values[:, : filled[-1] + 1] if filled.size else values


def _stated_rate(notes: dict[str, str]) -> float | None:
    for key, unit in (("sample_rate", "hz"), ("interval", r"s(ec(ond)?s?)?")):
        if key in notes:
            match = re.fullmatch(rf"([\d.,e+-]+)\s*({unit})?", notes[key].lower())
            number = _core.parse_number(match[1].replace(",", "."), ".") if match else None
            value = positive(notes[key] if number is None else number, f"the stated {key}")
            return value if key == "sample_rate" else 1 / value
    return None


def _stated_start(notes: dict[str, str], options: Options) -> np.datetime64 | None:
    if "start" not in notes:
        return None
    orders = (
        [options.date_order]
        if options.date_order
        else ["dmy"]
        if re.match(r"\d\d?\.", notes["start"])
        else ["dmy", "mdy"]
    )
    readings = {
        _core.parse_time(notes["start"], _core.DateOrder.__members__[order]) for order in orders
    } - {None}
    if len(readings) != 1:
        raise MtsiftError(
            f"the start {notes['start']!r} is unclear: write it like 2009-06-16T02:01:04Z, or give"
            " date_order="
        )
    return np.datetime64(readings.pop(), "ns")


def _channels(
    titles: Sequence[Title], values: Array, notes: dict[str, str], options: Options
) -> dict[str, Channel]:
    azimuths = {
        name: float(angle)
        for name, angle in re.findall(r"(\w+)=(-?[\d.]+(?:e[+-]\d+)?)", notes.get("azimuths", ""))
    }
    columns: dict[str, Channel] = {}
    for title, column in zip(titles, values, strict=True):
        if title.name in columns and title.name in KNOWN:
            raise MtsiftError(
                f"two columns are called {title.name}: name them all with channels=, with '-' for"
                " those to skip"
            )
        if not title.is_time:
            _clear_fills(column, options.fill)
            columns[title.name] = Channel(
                column, azimuth=azimuths.get(title.name), units=title.unit
            )
    if not columns:
        raise MtsiftError("it has no column of samples")
    return columns


def _clear_fills(column: Array, given: float | Sequence[float] | None) -> None:
    """A usual fill value is a gap where the series jumps to it, and data where it passes
    through."""
    if given is not None:
        column[np.isin(column, given)] = np.nan
        return
    firsts = np.arange(0, len(column), 4096)
    lows, highs = np.fmin.reduceat(column, firsts), np.fmax.reduceat(column, firsts)
    if (np.fmax(-lows, highs) >= 1e30).any():
        column[np.abs(column) >= 1e30] = np.nan
    for value in (*_USUAL_FILLS, *-_USUAL_FILLS):
        holding = [
            first
            for first in firsts[(lows <= value) & (value <= highs)]
            if value in column[first : first + 4096]
        ]
        if not holding:
            continue
        near = np.concatenate(
            [
                np.append(column[max(0, first - 64) : first + 4160], np.nan)
                for first in holding[:100]
            ]
        )
        places = near == value
        steps = np.abs(np.diff(near))
        edges = steps[(places[1:] != places[:-1]) & np.isfinite(steps)]
        ordinary = steps[~(places[1:] | places[:-1]) & (steps > 0)]
        if not edges.size or not ordinary.size or np.median(edges) > 10 * np.median(ordinary):
            column[column == value] = np.nan
