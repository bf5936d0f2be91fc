"""Calibration tables, read by their headings."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ... import _core
from ..._base.channels import volts_scale
from ..._base.errors import MtsiftError, flag, warn_of
from ..._base.types import Array, PathLike
from ..._series.response import Response, jumps_in, tabulated
from ..files import as_path, read_text, reading
from ..remarks import Remarks
from .response_heading import Heading, heading_of, stated_heading

_CHOPPER = re.compile(r"(?i)chopper[\s:=_-]*(on|off|1|0)\b")
# In degrees. A sensor's phase follows the slope of its amplitude this closely at low frequencies,
# and numbers that are something else miss it by this much.
_FITS = 8
_MISSES = 20

_Rows = list[tuple[int, list[float]]]


def read_response(path: PathLike, chopper: bool, columns: Sequence[str] | str | None) -> Response:
    remarks = Remarks()
    response = response_from(path, flag(chopper, "chopper"), columns, remarks)
    warn_of([*remarks.warnings, *jumps_in(response, "the table")])
    return response


def response_from(
    path: PathLike, chopper: bool | None, columns: Sequence[str] | str | None, remarks: Remarks
) -> Response:
    """`chopper` is None where its state is not known."""
    name = as_path(path).name
    with reading(path):
        above, sections = _sections(unicodedata.normalize("NFKC", read_text(path)))
        is_metronix = bool(sections.keys() - {None})
        if chopper is None and {True, False} <= set(sections):
            remarks.warn(
                f"{name} has a section for each state of the chopper, and the series do not say"
                " which it was in. It is taken as on: if not, use Response.read(path,"
                " chopper=False)"
            )
        state = (
            next((key for key in (True, False) if key in sections), None)
            if chopper is None
            else chopper
        )
        rows = sections.get(state) or ([] if is_metronix else sections.get(None, []))
        if len(rows) < 2:
            wanted = f" for the chopper {'on' if state else 'off'}" if is_metronix else ""
            raise MtsiftError(f"it has no rows of frequency, amplitude and phase{wanted}")
        table = _table(rows)
        heading = (
            stated_heading(columns, above, table.shape[1])
            if columns
            else heading_of(above, table.shape[1])
        )
        if heading.unknown_unit and not heading.unit:
            remarks.warn(
                f"{name} names the unit {heading.unknown_unit!r}, which mtsift does not know, so"
                " its numbers are taken as they are: write it like mV/nT"
            )
        return _response(table, heading, is_metronix, name, remarks)


def _sections(text: str) -> tuple[list[str], dict[bool | None, _Rows]]:
    """The lines above the first row, and the numbered rows by the chopper's state."""
    above: list[str] = []
    sections: dict[bool | None, _Rows] = {}
    current = None
    for number, line in enumerate(text.split("\n"), 1):
        if marker := _CHOPPER.search(line):
            current = marker[1].lower() in ("on", "1")
        cells = _cells(line)
        # Further columns may hold words, if they have titles.
        titled = bool(above) and len(re.findall("[,;\t]", above[-1])) == len(cells) - 1
        if len(cells) >= 3 and None not in (cells[:3] if titled else cells):
            row = [np.nan if cell is None else cell for cell in cells]
            sections.setdefault(current, []).append((number, row))
        elif _is_broken_row(line, cells, below_first=bool(sections)):
            raise MtsiftError(
                f"line {number} ({line.strip()[:80]!r}) is no whole row of numbers: correct it, put"
                " blanks between its columns, or mark it with # to skip it"
            )
        elif not sections and line.strip():
            above.append(line[:500])
    return above, sections


def _cells(line: str) -> list[float | None]:
    """Its numbers, with None for what is not one."""
    plain = re.sub(r"#(N/A|[A-Z/0]+[!?])", "NaN", line[:1000])  # a spreadsheet's error
    plain = re.split(r"[#%!]|//", plain, maxsplit=1)[0].strip().rstrip(",;|")
    if '"' in plain:
        words = [a or b for a, b in re.findall(r'"([^"]*)"|([^\s,;"]+)', plain)]
    elif ";" in plain or "|" in plain or "\t" in plain:
        words = re.split(r"\s*[;|]\s*|\s+", plain)
    elif "." not in plain and len(plain.split()) >= 3 and not re.search(r",\s|\s,", plain):
        words = plain.split()
    else:
        words = re.split(r"\s*,\s*|\s+", plain)
    numbers = [_core.parse_number(word.rstrip(",°").replace(",", "."), ".") for word in words]
    return [n if n is not None and np.isfinite(n) else None for n in numbers] if plain else []


def _is_broken_row(line: str, cells: Sequence[float | None], below_first: bool) -> bool:
    """Above the table, a count of its rows or a date is no row."""
    if not re.match(r'\s*"?[-+]?\.?\d', line) and sum(cell is not None for cell in cells[1:]) < 2:
        return False
    if below_first:
        return cells[0] is not None or not re.search(r"[A-Za-z]{4}", line)
    if len(cells) <= 4 and None not in cells[-2:] and len(re.findall(r"\d\.\d", line)) >= 2:
        return ":" not in line and "=" not in line and not _is_date(line)
    numeric = re.fullmatch(r"(?i)(?:[\s\d.,;eE+*-]|nan|inf)*", line[:1000])
    return bool(numeric) and len(re.findall(r"[.,]\d", line)) >= 2 and not _is_date(line)


def _is_date(line: str) -> bool:
    return _core.parse_time(line.strip(), _core.DateOrder.dmy) is not None


def _table(rows: _Rows) -> Array:
    width = len(rows[len(rows) // 2][1])
    for number, row in rows:
        if len(row) != width:
            raise MtsiftError(
                f"line {number} has {len(row)} numbers, and the other rows {width}: correct it, or"
                " mark it with # to skip it"
            )
    return np.array([row for _, row in rows])


def _response(
    table: Array, heading: Heading, is_metronix: bool, name: str, remarks: Remarks
) -> Response:
    frequencies = heading.frequencies(table)
    order = np.argsort(frequencies, kind="stable")
    table, frequencies = table[order], frequencies[order]
    if not (np.isfinite(frequencies) & (frequencies > 0)).all():
        raise MtsiftError("a row's frequency or period is not above zero: delete it")
    values = heading.values(table)
    repeated = (np.diff(frequencies) == 0) & ~np.isclose(values[1:], values[:-1], rtol=0.02, atol=0)
    if repeated.any():
        raise MtsiftError(
            f"it has different values at {frequencies[repeated.argmax()]:g} Hz, as if it held"
            " several tables: save each as a file of its own"
        )
    frequencies, first = np.unique(frequencies, return_index=True)
    table, values = table[first], values[first]
    if len(frequencies) < 2:
        raise MtsiftError("it has only one frequency")
    if not is_metronix and not heading.per_hertz:
        _refuse_other_readings(table, frequencies, heading, remarks, name)
    if heading.per_hertz or (not heading.unit and (is_metronix or _leads(frequencies, values))):
        if not heading.per_hertz and not is_metronix:
            remarks.assumed(f"{name} is in V/(nT Hz), since it is flat and leads by 90 degrees")
        millivolts = volts_scale(heading.unit) or 1000
        return coil_response(frequencies, values * frequencies * millivolts, name)
    return replace(tabulated(frequencies, values, name), unit=heading.unit)


def coil_response(frequencies: Array, millivolts: Array, file_name: str = "") -> Response:
    return replace(tabulated(frequencies, millivolts, file_name), unit="mV")


def _leads(frequencies: Array, values: Array) -> bool:
    """No real response is flat and leads by 90 degrees. Metronix divides a coil's by frequency."""
    change = abs(abs(values[1] / values[0]) - 1)
    flat = change < 0.2 * (frequencies[1] / frequencies[0] - 1)
    return bool(flat and 70 < np.angle(values[0], deg=True) < 95)


def _misfit(frequencies: Array, values: Array) -> float:
    """In degrees, how far the phase is from 90 times the slope of the amplitude, which is what
    Bode's relation gives away from a corner. A sensor may be reversed."""
    order = np.argsort(frequencies)
    frequencies, values = frequencies[order], values[order]
    if not (np.abs(values) > 0).all():
        return np.inf
    slopes = np.diff(np.log(np.abs(values))) / np.diff(np.log(frequencies))
    phases = np.degrees(np.unwrap(np.angle(values)))
    apart = (phases[1:] + phases[:-1]) / 2 - 90 * slopes
    return float(np.sqrt(np.mean(((apart + 90) % 180 - 90) ** 2)))


def _refuse_other_readings(
    table: Array, frequencies: Array, heading: Heading, remarks: Remarks, name: str
) -> None:
    """Where the heading leaves something open, the numbers must not speak for another reading."""
    others = heading.alternatives()
    if others:
        remarks.assumed(f"the columns of {name} are {heading}")
    values = heading.values(table)
    own = _misfit(frequencies, values)
    if _leads(frequencies, values):
        own = min(own, _misfit(frequencies, values * frequencies))
    if not heading.is_possible(table):
        own = np.inf
    fits = {
        str(other): _misfit(other.frequencies(table), other.values(table))
        for other in others
        if other.is_possible(table)
    }
    best = min(fits, key=fits.__getitem__, default=None)
    if best is not None and fits[best] < _FITS and own > max(_FITS, 3 * fits[best]):
        raise MtsiftError(
            f"its numbers do not fit a sensor as {heading}, and do as {best}. Say what they are, in"
            " a first line such as that or with --response-columns"
        )
    if not heading.is_possible(table):
        raise MtsiftError(
            f"as {heading}, some of its amplitudes are not above zero: name its columns in a first"
            " line or with --response-columns, such as frequency,real,imaginary"
        )
    if own > _MISSES and _misfit(frequencies, values.conj()) < _FITS:
        remarks.warn(
            f"the phase in {name} lags where a sensor's leads, as under the convention"
            " exp(-i omega t): if so, change its sign"
        )
