"""NIMS: the operator's notes, and then a block for each second, with one letter of GPS text."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...._base.errors import MtsiftError
from ...._base.types import Array
from ...._series.response import Response
from ...._series.run import Channel
from ...files import Source, decode
from ...position import nmea_degrees, position_or_none
from ...remarks import Remarks
from ..traces import Content, Options, Trace
from .losses import LoggedContent
from .records import CUT_OFF, Packing, RecordSamples, columns, stretches, written_size

_BLOCK = 131
_RATE = 8
_MARK = b"\x01\x83"
_BLOCKS = re.compile(rb"(?s)\x01\x83.{129}\x01\x83")
_FIELDS = {"mark": (">u2", 0), "status": ("u1", 2), "letter": ("u1", 3), "count": ("u1", 4)}
_FIX = re.compile(
    r"\$GPRMC,?(\d\d)(\d\d)(\d\d)[.\d]*,A,([\d.]+),([NS]),([\d.]+),([EW]),[^,$]*,[^,$]*,"
    r"(\d\d)(\d\d)(\d\d),([\d.]*),([EW]?)"
)
# The text of a fix begins so many blocks after the second that it names.
_FIX_LAG = 2
_HIGHEST_SEARCH = 2**20

# Butterworth low-pass filters at 2 Hz, and on E a high-pass with a time constant of 30,000 s.
_B_POLES = (-6.283185 + 10.882477j, -6.283185 - 10.882477j, -12.566371)
_E_POLES = (
    -3.88301 + 11.9519j,
    -3.88301 - 11.9519j,
    -10.1662 + 7.38651j,
    -10.1662 - 7.38651j,
    -12.5664,
)
_COUNTS_A_NANOTESLA = Response(100 * 2002.26936395594, poles=_B_POLES)
_COUNTS_A_VOLT = Response(409.6e6 * 313383.493219835, zeros=(0,), poles=(*_E_POLES, -1 / 30_000))
# Each channel's place in a block, and its delay in seconds.
_CHANNELS = {
    "bx": (Packing(_BLOCK, _RATE, 9, 9, ">"), -0.2455),
    "by": (Packing(_BLOCK, _RATE, 12, 9, ">"), -0.2365),
    "bz": (Packing(_BLOCK, _RATE, 15, 9, ">"), -0.2275),
    "ex": (Packing(_BLOCK, _RATE, 82, 6, ">"), -0.1525),
    "ey": (Packing(_BLOCK, _RATE, 85, 6, ">"), -0.1525),
}


@dataclass(frozen=True)
class _Fix:
    block: int
    second: int  # since 1970
    latitude: float | None
    longitude: float | None
    declination: float


def is_header(start: bytes) -> bool:
    return bool(re.search(rb"(?i)>>>|SITE NAME|WIRE LENGTH", start))


def read(source: Source, options: Options) -> Content:
    path = source.path.absolute()
    content = LoggedContent([], is_continuous=True)
    blocks = _blocks(path, content)
    with path.open("rb") as file:
        notes = decode(file.read(int(blocks["offset"][0]))).replace("\r", "\n")
    text = blocks["letter"].astype(np.uint8).tobytes().decode("latin-1")
    fixes = _fixes(text, blocks["status"])
    if not fixes:
        raise MtsiftError("it holds no GPS fix, so its samples have no time")
    fix = sorted(fixes, key=lambda own: own.latitude or 0)[len(fixes) // 2]
    height = re.search(r"GPGGA(?:,[^,$]*){8},(-?[\d.]+),M", text)
    run = re.search(r'"(\w+)"\s*<--', notes)
    content.station = run[1][:-1] if run else ""
    content.position = position_or_none(fix.latitude, fix.longitude, height[1] if height else None)
    content.remarks.assumed("the filters are those of a NIMS at 8 Hz, with a high-pass of 30,000 s")
    seconds, good = _timed(blocks, fixes, content.remarks)
    # A break in the file, as in time, ends a stretch.
    apart = np.cumsum(
        (np.diff(blocks["offset"], prepend=0) != _BLOCK) | (np.diff(seconds, prepend=0) != 1)
    )
    parts = stretches(np.arange(len(seconds)) + apart, good)
    for name, (packing, delay) in _CHANNELS.items():
        is_electric = name[0] == "e"
        wire = re.search(rf"(?im)^\s*([\d.]+)[\s;,]+([-+\d.]+)[^\n<]*<--[^\n]*{name} WIRE", notes)
        azimuth = float(wire[2]) if wire else None if is_electric else 90.0 * (name == "by")
        response = (_COUNTS_A_VOLT if is_electric else _COUNTS_A_NANOTESLA) * Response(delay=delay)
        for first, count in parts:
            # The logger records E with its sign reversed.
            offset = int(blocks["offset"][first])
            samples = RecordSamples(path, offset, count, packing, -1 if is_electric else 1)
            units = "V" if is_electric else "nT"
            content.traces.append(
                Trace(
                    name,
                    Channel(samples, azimuth=azimuth, response=response, units=units),
                    _RATE,
                    np.datetime64(int(seconds[first]) * 10**9, "ns"),
                    north=0 if name == "bz" else fix.declination,
                    dipole=float(wire[1]) or None if wire else None,
                )
            )
    return content


def _blocks(path: Path, content: LoggedContent) -> dict[str, Array]:
    """Their fields and offsets. After lost or stray bytes, the next two in a row are sought."""
    parts = []
    offset = 0
    end = written_size(path, 0, content)
    with path.open("rb") as file:
        while found := _BLOCKS.search(file.read(_HIGHEST_SEARCH)):
            offset += found.start()
            own = columns(path, offset, _BLOCK, _FIELDS, end, until=_is_unmarked)
            is_last = offset + _BLOCK * (len(own["mark"]) + 1) > end
            # The one before a break may be the one that is cut short.
            count = len(own["mark"]) - (not is_last)
            own["offset"] = offset + _BLOCK * np.arange(count)
            parts.append({key: values[:count] for key, values in own.items()})
            offset += _BLOCK * count + len(_MARK) * (not is_last)
            file.seek(offset)
            if is_last:
                break
    if not parts:
        raise MtsiftError(
            f"it holds none of the blocks of {_BLOCK} bytes that a NIMS writes at 8 Hz"
        )
    if offset < end:
        content.cut = content.cut or CUT_OFF
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _is_unmarked(records: Array) -> Array:
    return records["mark"] != int.from_bytes(_MARK, "big")


def _fixes(text: str, status: Array) -> list[_Fix]:
    """Those that follow a lock, which a status of 0 marks."""
    fixes = []
    for found in _FIX.finditer(text):
        hour, minute, second, north, north_side, east, east_side, day, month, year, *rest = (
            found.groups()
        )
        block = found.start() - _FIX_LAG
        if block < 0 or status[max(0, block - 2) : block + 2].all():
            continue
        try:
            moment = np.datetime64(
                f"{19 if year > '90' else 20}{year}-{month}-{day}T{hour}:{minute}:{second}"
            )
            declination = float(rest[0] or "nan") * (-1 if rest[1] == "W" else 1)
        except ValueError:
            continue
        place = nmea_degrees(north, north_side), nmea_degrees(east, east_side)
        fixes.append(_Fix(block, int(moment.astype(np.int64)), *place, declination))
    return fixes


def _timed(blocks: dict[str, Array], fixes: list[_Fix], remarks: Remarks) -> tuple[Array, Array]:
    """Each block's second, and whether that is sure. The blocks count seconds modulo 256."""
    steps = np.diff(blocks["count"], prepend=blocks["count"][0] - 1) % 256
    elapsed = np.cumsum(steps)
    origins = np.array([fix.second - elapsed[fix.block] for fix in fixes])
    # A garbled fix agrees with neither of its neighbours.
    agrees = np.diff(origins) == 0
    sure = np.append(agrees, False) | np.append(False, agrees) if agrees.any() else slice(None)
    origins = origins[sure]
    places = np.array([fix.block for fix in fixes])[sure]
    nearest = np.maximum(np.searchsorted(places, np.arange(len(steps)), "right") - 1, 0)
    good = steps > 0
    for before in np.flatnonzero(np.diff(origins)):
        good[places[before] : places[before + 1]] = False
        remarks.used("made gaps where the count of seconds slipped between two GPS fixes")
    seconds = elapsed + origins[nearest]
    good[1:] &= seconds[1:] > np.maximum.accumulate(np.where(good, seconds, 0))[:-1]
    return seconds, good
