"""A deployment's table: a CSV with a row for each receiver, as the deck log has it."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._base.errors import MtsiftError
from .._base.time import as_time, iso
from .._io.files import read_text, reading
from .._io.position import degrees_of

_DEGREES, _METRES = ("deg", "degrees", "°"), ("m", "metres", "meters")
# By column, the units that its heading may give in brackets.
_COLUMNS: Mapping[str, Sequence[str]] = {
    **dict.fromkeys(("station", "path", "serial", "notes"), ()),
    **dict.fromkeys(("latitude", "longitude", "heading", "pitch", "roll"), _DEGREES),
    **dict.fromkeys(("depth", "elevation"), _METRES),
    **dict.fromkeys(("start", "end"), ("utc",)),
    "drift": ("s", "sec", "seconds"),
}
_OTHER_NAMES = {
    "name": "station", "site": "station", "lat": "latitude", "lon": "longitude",
    "long": "longitude", "clock drift": "drift", "comment": "notes", "comments": "notes",
    "remarks": "notes",
}  # fmt: skip
# These stand for no limit, and are within the reach of a time in nanoseconds.
_ALL_TIME = "1900-01-01T00:00:00Z", "2100-01-01T00:00:00Z"


def read_table(path: Path) -> dict[str, dict[str, Any]]:
    """Return by station the keys of a survey file that its row stands for."""
    with reading(path):
        lines = [
            line for line in read_text(path).splitlines(True) if not line.startswith(("#", "sep="))
        ]
        heading = next((line for line in lines if line.strip()), "")
        delimiter = max(",;\t", key=heading.count)
        try:
            reader = csv.reader(io.StringIO("".join(lines)), delimiter=delimiter, strict=True)
            rows = [[cell.strip() for cell in row] for row in reader if "".join(row).strip()]
        except csv.Error as error:
            raise MtsiftError(f"it is not valid CSV: {error}") from None
        columns = _columns(rows[0] if rows else [])
        entries: dict[str, dict[str, Any]] = {}
        for row in rows[1:]:
            if len(row) < len(columns) or any(row[len(columns) :]):
                raise MtsiftError(
                    f"the row {delimiter.join(row)[:60]!r} has {len(row)} cells for"
                    f" {len(columns)} columns: leave a cell empty where there is no value"
                )
            cells = {column: cell for column, cell in zip(columns, row, strict=False) if cell}
            name = cells.pop("station", "")
            if not name or name in entries:
                raise MtsiftError(f"each row needs a station of its own, and one has {name!r}")
            entries[name] = _entry(name, cells, decimal_comma=delimiter != ",")
        return entries


def _columns(titles: Sequence[str]) -> list[str]:
    columns = []
    while titles and not titles[-1]:
        titles = titles[:-1]
    for title in titles:
        name, _, unit = re.sub(r"[\[(]", "(", title.lower().replace("_", " ")).partition("(")
        name, unit = _OTHER_NAMES.get(name.strip(), name.strip()), unit.strip(" )]")
        if name not in _COLUMNS or name in columns:
            raise MtsiftError(
                f"its column {title[:40]!r} is unknown, or comes twice: it takes"
                f" {', '.join(_COLUMNS)}"
            )
        if unit and unit not in _COLUMNS[name]:
            raise MtsiftError(
                f"its {name} is in {unit!r}: give it in {(*_COLUMNS[name], 'text')[0]}"
            )
        columns.append(name)
    if "station" not in columns:
        raise MtsiftError("its first row must name the columns, with station among them")
    return columns


def _entry(station: str, cells: Mapping[str, str], decimal_comma: bool) -> dict[str, Any]:
    def number(column: str) -> float:
        text = cells[column].replace("−", "-")
        text = text.replace(",", ".") if decimal_comma else text
        try:
            value = degrees_of(text) if column in ("latitude", "longitude") else float(text)
        except ValueError:
            value = None
        if value is None or not math.isfinite(value):
            raise MtsiftError(f"the {column} of {station} is {cells[column]!r}: give a number")
        return value

    entry: dict[str, Any] = {
        column: number(column)
        for column in ("heading", "pitch", "roll", "drift")
        if column in cells
    }
    if "path" in cells:
        entry["path"] = cells["path"]
    if "serial" in cells:
        entry["serials"] = {"logger": cells["serial"]}
    if {"start", "end"} & set(cells):
        limits = zip(("start", "end"), _ALL_TIME, strict=True)
        times = (as_time(cells.get(key, never), f"the {key} of {station}") for key, never in limits)
        entry["include"] = [list(map(iso, times))]
    if place := {"latitude", "longitude", "depth", "elevation"} & set(cells):
        if not {"latitude", "longitude"} <= place or len(place) > 3:
            raise MtsiftError(
                f"{station} needs both a latitude and a longitude, and at most one of depth and"
                " elevation"
            )
        height = -number("depth") if "depth" in cells else 0.0
        if height > 0:
            raise MtsiftError(f"the depth of {station} is negative: it counts down from the sea")
        height = number("elevation") if "elevation" in cells else height
        entry["position"] = [number("latitude"), number("longitude"), height]
    return entry
