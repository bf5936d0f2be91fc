"""IAGA-2002, the observatories' exchange format."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._base.errors import MtsiftError
from ..._series.run import Channel
from ..files import Source
from ..position import position_or_none
from ..remarks import Remarks
from .header import Title
from .later_headings import LaterHeading, Watched
from .layout import Layout
from .text import parse
from .time_grid import gridded
from .traces import Content, Options


def _baseline(lines: Sequence[str]) -> float | None:
    """The azimuth that D and E are counted from, which is stated in tenths of a minute."""
    stated = re.search(r"(?i)DECBAS\s+(-?\d+)", "\n".join(lines))
    return int(stated[1]) / 600 % 360 if stated else None


def read(source: Source, options: Options) -> Content:
    lines = source.head()
    last = next(
        (i for i, line in enumerate(lines) if line.upper().split()[:2] == ["DATE", "TIME"]), None
    )
    if last is None:
        raise MtsiftError("an IAGA-2002 file needs the line 'DATE TIME DOY ...' above its data")
    header = {line[:24].strip().lower(): line[24:].strip(" |") for line in lines[:last]}
    letters = [word[-1].upper() for word in lines[last].replace("|", " ").split()[3:]]
    layout = Layout(
        " ",
        ".",
        last + 1,
        tuple(map(Title, ["date", "time", "doy", *letters])),
        "tt-" + "v" * len(letters),
    )
    remarks = Remarks()
    heading = lines[: last + 1]

    def has_other_baseline(comments: list[str]) -> bool:
        return _baseline(comments) not in (None, _baseline(heading))

    watched = Watched(source.path, source.member, heading, has_other_baseline)
    try:
        values, times = parse(watched, layout, "unknown", heading, remarks)
    except LaterHeading:
        raise MtsiftError("it states another DECBAS further down: split the file there") from None
    values[(values == 88888) | (values >= 99999)] = np.nan
    found = dict(zip(letters, values, strict=True))

    azimuth = _baseline(heading) or 0.0
    if {"D", "I", "F"} <= set(found) and "H" not in found:
        found["H"], found["Z"] = (
            found["F"] * turn(np.radians(found["I"] / 60)) for turn in (np.cos, np.sin)
        )
    if {"H", "I"} <= set(found) and "Z" not in found:
        found["Z"] = found["H"] * np.tan(np.radians(found["I"] / 60))
    north = 0.0
    if pair := next((pair for pair in ("XY", "HE", "UV", "NE") if set(pair) <= set(found)), None):
        x = found[pair[0]]
        y = found[pair[1]]
        if pair in ("HE", "UV"):
            north = azimuth or np.nan
    elif {"H", "D"} <= set(found):
        declination = np.radians(found["D"] / 60)
        # Some files name a baseline, yet give the whole declination.
        if (
            abs(np.angle(np.nansum(np.exp(1j * (declination - np.radians(azimuth))))))
            < abs(np.angle(np.nansum(np.exp(1j * declination)))) / 4
        ):
            azimuth = 0.0
        declination += np.radians(azimuth)
        x = found["H"] * np.cos(declination)
        y = found["H"] * np.sin(declination)
    else:
        raise MtsiftError(
            f"its components {''.join(letters)} give no horizontal field; XYZ, HDZ, HEZ, UVZ and"
            " DIF do"
        )
    columns = {
        "bx": Channel(x, azimuth=0, units="nT"),
        "by": Channel(y, azimuth=90, units="nT"),
    }
    if vertical := next((letter for letter in "ZW" if letter in found), None):
        columns["bz"] = Channel(found[vertical], units="nT")
    position = position_or_none(
        header.get("geodetic latitude"), header.get("geodetic longitude"), header.get("elevation")
    )
    traces = [
        replace(t, north=north) for t in gridded(times, columns, options.sample_rate, remarks)
    ]
    return Content(traces, header.get("iaga code", ""), position, remarks)
