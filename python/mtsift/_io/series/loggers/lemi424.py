"""LEMI-424 text."""

from __future__ import annotations

import re

from ...._series.run import Channel
from ...files import Source
from ...position import nmea_degrees, position_or_none
from ..header import Title
from ..layout import Layout
from ..text import parse
from ..time_grid import gridded
from ..traces import Content, Options
from .losses import LoggedContent
from .records import WrittenText

ROW = re.compile(
    r"\s*\d{4}( \d\d){5}(\s+\S+){10}\s+(\S+)\s+([\d.]+) ([NS])\s+([\d.]+) ([EW])(\s+\S+){3}\s*"
)
_NAMES = ("bx", "by", "bz", "temperature_e", "temperature_h", "ex", "ey", "e3", "e4")


def _is_whole(line: str) -> bool:
    return line.isspace() or bool(ROW.fullmatch(line))


def read(source: Source, options: Options) -> Content:
    """The logger divides by the dipole lengths that were set on it, so E is taken as mV/km."""
    titles = tuple(map(Title, ["time"] * 6 + list(_NAMES) + ["-"] * 9))
    content = LoggedContent([], is_continuous=True)
    source = WrittenText(source.path, source.member, content=content, is_whole=_is_whole)
    values, times = parse(
        source,
        Layout(" ", ".", 0, titles, "t" * 6 + "v" * 9 + "-" * 9),
        "unknown",
        (),
        content.remarks,
    )
    if fix := next(
        (match for line in reversed(source.head()) if (match := ROW.fullmatch(line))), None
    ):
        content.position = position_or_none(
            nmea_degrees(fix[4], fix[5]), nmea_degrees(fix[6], fix[7]), fix[3]
        )
    columns = {
        name: Channel(column, units="nT" if name[0] == "b" else None)
        for name, column in zip(_NAMES, values, strict=True)
    }
    content.traces = gridded(times, columns, options.sample_rate, content.remarks)
    return content
