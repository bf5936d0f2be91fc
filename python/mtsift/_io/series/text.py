"""Delimited text."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ... import _core
from ..._base.channels import KNOWN
from ..._base.errors import MtsiftError
from ..._base.threads import thread_count
from ..._base.time import after
from ..._base.types import Array
from ..._series.run import Channel
from ..files import Source, decode
from ..position import degrees_of, metres_of, position_or_none
from ..remarks import Remarks
from .fills import clear_fills
from .folder_options import without_folder
from .free_heading import Statements, statements_in
from .header import ZONE_NAMES, Title, notes_in, stated_rate
from .later_headings import LaterHeading, Watched
from .layout import DECIMAL_POINT, Layout, sniff, steps_in
from .spill import Part, in_sequence, parts_of, spilled
from .time_column import from_numbers, has_zone, in_utc
from .time_grid import gridded
from .traces import Content, Options, Trace

_LAYOUT_OPTIONS = ("channels", "date_order", "decimal", "fill")
# Comments without one of these are not worth a closer look.
_SUBJECT = re.compile(
    r"(?i)unit|einheit|\bin\b|azi|orient|bearing|dipol|length|declin|magnetic|sampl|\b(fs|dt|t0)\b"
    r"|start|zone|utc|station|site"
)


class _Fault(MtsiftError):
    def __init__(self, message: str, kind: str = "", field: int = 0) -> None:
        super().__init__(message)
        self.kind = kind
        self.field = field


def read(source: Source, options: Options) -> list[Content]:
    lines = source.head()
    if steps_in(lines) is not None:
        options = without_folder(options, *_LAYOUT_OPTIONS, "sample_rate")
    layout = sniff(lines, source.name, options)
    above = lines[: layout.first_line]
    heading = [line for i, line in enumerate(above) if i != layout.title_line]
    is_statement = partial(_is_statement, heading=heading, layout=layout, options=options)
    watched = Watched(source.path, source.member, above, is_statement)
    try:
        table = _Table.under(heading, layout, lines, options)
        return [table.content(parts_of(watched, layout.first_line, options))]
    except LaterHeading:
        return list(_sections(watched, heading, layout, lines, options))


def _is_statement(
    comments: list[str], heading: Sequence[str], layout: Layout, options: Options
) -> bool:
    """Whether these lines among the rows say something new of the samples that follow."""
    if DECIMAL_POINT in comments:
        return True
    new = [line for line in comments if line not in heading and _SUBJECT.search(line)]
    notes = notes_in(new)
    return bool(new) and (
        statements_in(new, layout.titles, options, Remarks()) != Statements()
        or bool(notes.keys() & {"sample_rate", "interval", "zone", "station"})
        or bool(re.match(r"\d{1,4}[-/.]\d", notes.get("start", "")))
    )


def _sections(
    watched: Watched, heading: list[str], layout: Layout, lines: Sequence[str], options: Options
) -> Iterator[Content]:
    """A later heading adds to the one before it. One of mtsift's stands alone."""
    table = _Table.under(heading, layout, lines, options)
    for stated, part in watched.sections():
        heading = stated if DECIMAL_POINT in stated else [*heading, *stated]
        if DECIMAL_POINT in heading and not any(line.startswith("# azimuths") for line in heading):
            heading = [*heading, "# azimuths: ex=0"]  # and not those of the other parts
        before, table = table, _Table.under(heading, layout, lines, options)
        if DECIMAL_POINT not in stated and "start" not in notes_in(stated):
            table.clock = before.clock
        yield table.content([part])


@dataclass
class _Clock:
    """What the first rows of a table tell of the times of all that follow."""

    first_number: float | None = None
    sample_rate: float | None = None
    untimed_rows: int = 0


@dataclass
class _Table:
    """Turns rows into traces, with the clock of the file's first rows for all that follow."""

    layout: Layout
    lines: Sequence[str]
    notes: Mapping[str, str]
    zones: Sequence[str]
    statements: Statements
    history: Sequence[str] | None
    options: Options
    remarks: Remarks
    clock: _Clock = field(default_factory=_Clock)
    has_times: bool = False

    @classmethod
    def under(
        cls, heading: Sequence[str], layout: Layout, lines: Sequence[str], options: Options
    ) -> _Table:
        notes, remarks = notes_in(heading), Remarks()
        stated = statements_in(heading, layout.titles, options, remarks)
        zones = [*map(str, layout.time_titles), *stated.zones, *_zones(layout, notes)]
        history = steps_in([*heading, *lines[layout.first_line - 1 :][:1]])
        return cls(layout, lines, notes, zones, stated, history, options, remarks)

    def content(self, parts: Iterable[Source]) -> Content:
        notes, options = self.notes, self.options
        traces = [spilled(trace, options) for part in parts for trace in self.traces(part)]
        if not self.has_times:
            traces = [self._after_earlier_rows(trace) for trace in in_sequence(traces)]
            self.clock.untimed_rows += len(traces[0])
        position = position_or_none(
            degrees_of(notes.get("latitude", "0")),
            degrees_of(notes.get("longitude", "0")),
            metres_of(notes.get("elevation"), notes.get("elevation_unit", "")),
        )
        traces = [self.statements.applied(trace, options) for trace in traces]
        station = notes.get("station", "")
        return Content(
            traces, station, position, self.remarks, _LAYOUT_OPTIONS, history=self.history
        )

    def _after_earlier_rows(self, trace: Trace) -> Trace:
        rate = trace.sample_rate or self.options.sample_rate
        if trace.start is None or not rate:
            return trace
        return replace(trace, start=after(trace.start, self.clock.untimed_rows / rate))

    def traces(self, part: Source) -> list[Trace]:
        options, remarks = self.options, self.remarks
        self.layout, values, times = _parse_numbers(part, self.layout, self.lines, options, remarks)
        roles = zip(self.layout.titles, self.layout.fields, strict=True)
        titles = [title for title, role in roles if role == "v"]
        rate = stated_rate(self.notes)
        start = _stated_start(self.notes, self.zones, options, remarks)
        # A column T beside a time is something else.
        clocks = sorted(
            (i for i, t in enumerate(titles) if t.is_time), key=lambda i: titles[i].name == "t"
        )
        if clocks:
            times = self._times(values[clocks[0]], titles[clocks[0]], start)
        elif not times.size:
            values = _without_empty_ends(values) if _is_last(part) else values
        elif not has_zone(_example_time(self.layout)):
            times = in_utc(times, self.zones, remarks)
        columns = _channels(titles, values, self.notes, options, remarks)
        if not times.size:
            return [Trace(name, channel, rate, start) for name, channel in columns.items()]
        self.has_times = True
        traces = gridded(
            times, columns, rate or options.sample_rate or self.clock.sample_rate, remarks
        )
        self.clock.sample_rate = traces[0].sample_rate
        if rate and abs((traces[0].sample_rate or rate) / rate - 1) > 1e-3:
            raise MtsiftError(
                f"it states a sample rate of {rate:g} Hz, but its times are"
                f" {traces[0].sample_rate:g} to the second: correct one of them"
            )
        return traces

    def _times(self, numbers: Array, clock: Title, start: np.datetime64 | None) -> Array:
        unit = clock.unit or self.notes.get("time_unit") or self.statements.units.get(clock.name)
        origin = start if start is not None else self.options.start
        count = len(numbers)
        if self.clock.first_number is None:
            self.clock.first_number = numbers.min()
        else:
            numbers = np.append(self.clock.first_number, numbers)
        times, by_wall_clock = from_numbers(
            numbers, replace(clock, unit=unit), origin, self.remarks
        )
        return in_utc(times[-count:], self.zones, self.remarks) if by_wall_clock else times[-count:]


def _is_last(source: Source) -> bool:
    return not isinstance(source, Part) or source.is_last


def _parse_numbers(
    source: Source, layout: Layout, lines: Sequence[str], options: Options, remarks: Remarks
) -> tuple[Layout, Array, Array]:
    """A column that mtsift does not need is left out if it turns out to hold words."""
    while True:
        try:
            return layout, *_parse_dates(source, layout, lines, options, remarks)
        except _Fault as fault:
            title = layout.titles[fault.field]
            if fault.kind != "number" or options.renamed(title.name) in KNOWN or title.is_time:
                raise MtsiftError(str(fault)) from None
            remarks.used(f"left out the column {title.name}, which is not all numbers")
            layout = layout.without(fault.field)


def _example_time(layout: Layout) -> str:
    roles = zip(layout.example, layout.fields, strict=False)
    return " ".join(cell for cell, role in roles if role == "t")


def _zones(layout: Layout, notes: Mapping[str, str]) -> list[str]:
    """From a line of the heading, or from a column of its own."""
    cells = zip(layout.titles, layout.example, strict=False)
    stated = [cell for title, cell in cells if re.fullmatch(ZONE_NAMES, title.name)]
    return [f"zone: {text}" for text in (notes.get("zone"), *stated) if text]


def parse(
    source: Source, layout: Layout, order: str, headers: Sequence[str], remarks: Remarks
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
    line = layout.first_line + (source.skipped if isinstance(source, Part) else 0)
    chunks = _after_heading(source, layout.first_line)
    for chunk in chunks:
        if rows + (most := _core.count_lines(chunk)) > values.shape[1]:
            # Room for the whole file at once. Pages that stay unused cost nothing.
            expected = (
                1.2 * source.path.stat().st_size * most / len(chunk)
                if len(chunk) > 2**20 and not isinstance(source, Part)
                else 0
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
            if rest or next(chunks, None) is not None or not rows or not _is_last(source):
                raise _Fault(message, kind, field)
            remarks.warn(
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
    source: Source, layout: Layout, lines: Sequence[str], options: Options, remarks: Remarks
) -> tuple[Array, Array]:
    """Where day and month could be swapped, the reading that is possible and continuous wins."""
    headers = lines[: layout.first_line][-20:]
    example = _example_time(layout)
    if (
        options.date_order
        or not example
        or _core.parse_time(example, _core.DateOrder.unknown) is not None
    ):
        return parse(source, layout, options.date_order or "unknown", headers, remarks)
    readings: list[tuple[Array, Array]] = []
    faults = []
    for order in ("dmy",) if re.match(r"\d\d?\.\d\d?\.", example) else ("dmy", "mdy"):
        try:
            readings.append(
                parse(source, layout, order, headers, Remarks() if readings else remarks)
            )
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
    if len(readings) == 2 and spans[0] != spans[1]:
        first = "day" if spans[0] < spans[1] else "month"
        remarks.assumed(f"its dates have the {first} first, which makes them run on")
    return readings[int(np.argmin(spans))]


def _without_empty_ends(values: Array) -> Array:
    """Spreadsheets add rows of bare separators at the end. Elsewhere such rows are gaps."""
    if np.isfinite(values[:, -1]).any():
        return values
    filled = np.flatnonzero(np.isfinite(values).any(axis=0))
    return values[:, : filled[-1] + 1] if filled.size else values


def _stated_start(
    notes: Mapping[str, str], zones: Sequence[str], options: Options, remarks: Remarks
) -> np.datetime64 | None:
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
    moment = np.array([readings.pop()], np.int64)
    if not has_zone(notes["start"]):
        moment = in_utc(moment, [notes.get("start_zone", ""), *zones], remarks)
    return np.datetime64(int(moment[0]), "ns")


def _channels(
    titles: Sequence[Title],
    values: Array,
    notes: Mapping[str, str],
    options: Options,
    remarks: Remarks,
) -> dict[str, Channel]:
    stated_fill = _core.parse_number(notes.get("fill", "none"), ".")
    columns: dict[str, Channel] = {}
    for title, column in zip(titles, values, strict=True):
        if title.name in columns and options.renamed(title.name) in KNOWN:
            raise MtsiftError(
                f"two columns are called {title.name}: name them all with channels=, with '-' for"
                " those to skip"
            )
        if title.is_time or re.fullmatch(ZONE_NAMES, title.name):
            continue
        if stated_fill is not None and np.isfinite(stated_fill):
            clear_fills(column, stated_fill)
        for value in clear_fills(column, options.fill):
            remarks.assumed(f"{value:.10g} marks a gap")
        columns[title.name] = Channel(column, units=title.unit)
    if not columns:
        raise MtsiftError("it has no column of samples")
    return columns
