"""LEMI-423: a text header, and then a record with its time for each sample."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...._base.channels import MAGNETIC, volts_scale
from ...._base.errors import MtsiftError, finite
from ...._base.time import after
from ...._series.response import Response
from ...._series.run import Channel
from ...files import Source, decode
from ...position import nmea_degrees, position_or_none
from ..header import channel_in_name
from ..response_file import response_from
from ..traces import Content, Options, Trace
from .nearby import has_own_coil, nearby, through_coil, wanting
from .records import Packing, RecordSamples, scanned, stretches, whole_records

_HEADER = 1024
_RECORD = 30
_TIME = {"second": ("<u4", 0), "tick": ("<u2", 4)}
# In the records' order, with the header's key for each one's scale.
_SCALES = {"bx": "Kmx", "by": "Kmy", "bz": "Kmz", "ex": "Ke1", "ey": "Ke2"}
# In seconds. A stamp that is further from the file's middle one is damaged.
_LONGEST_FILE = 10**7


def read(source: Source, options: Options) -> Content:
    path = source.path.absolute()
    with path.open("rb") as file:
        heading = decode(file.read(_HEADER))
    if "LEMI" not in heading[:64].upper():
        raise MtsiftError("it lacks the header of a LEMI-423")
    stated = dict(re.findall(r"%(\w+)[ \t=]*([^\r\n]*)", heading))
    latitude, longitude = (
        nmea_degrees(*stated.get(key, "").split(",")[:2]) for key in ("Lat", "Lon")
    )
    content = Content(
        [], "", position_or_none(latitude, longitude, stated.get("Alt", "").split(",")[0] or None)
    )
    whole_records(path, _HEADER, _RECORD, content.remarks)
    rate, parts = _timing(path)
    for index, (name, key) in enumerate(_SCALES.items()):
        if key not in stated:
            raise MtsiftError(f"its header lacks {key}, the scale of {name}")
        scale = finite(float(stated[key]), key)
        channel = Channel(np.empty(0), response=Response(1 / scale), units="uV")
        if name in MAGNETIC:
            channel = _with_coil(name, replace(channel, units="mV"), path, options, content)
        packing = Packing(_RECORD, 1, 6 + 4 * index, 4, width=4)
        for first, count, number in parts:
            samples = RecordSamples(path, _HEADER + first * _RECORD, count, packing)
            start = after(np.datetime64(number // rate * 10**9, "ns"), number % rate / rate)
            content.traces.append(Trace(name, replace(channel, samples=samples), rate, start))
    return content


def _timing(path: Path) -> tuple[int, list[tuple[int, int, int]]]:
    """The rate, and each unbroken stretch's first record, count and samples since 1970."""
    rate = 0
    parts: list[tuple[int, int, int]] = []
    for first, count, number, rate in _stretches(path):  # noqa: B007 (the last is returned)
        before = parts[-1] if parts else (0, -1, 0)
        if before[0] + before[1] == first and before[2] + before[1] == number:
            parts[-1] = (before[0], before[1] + count, before[2])
        else:
            parts.append((first, count, number))
    return rate, parts


def _stretches(path: Path) -> Iterator[tuple[int, int, int, int]]:
    """A tick counts the samples within its second."""
    done = rate = 0
    for records in scanned(path, _HEADER, _RECORD, _TIME):
        seconds, ticks = (records[key].astype(np.int64) for key in _TIME)
        if not rate:
            lasts = ticks[:-1][np.diff(seconds) == 1]
            if not lasts.size:
                raise MtsiftError("it holds under a second, which does not show its sample rate")
            step = max(1, int(np.median(np.diff(ticks))))  # some count milliseconds
            rate = int(np.bincount(lasts).argmax()) // step + 1
            middle = np.median(seconds)
        numbers = seconds * rate + ticks // step
        good = (ticks // step < rate) & (np.abs(seconds - middle) < _LONGEST_FILE)
        for first, count in stretches(numbers, good):
            if count > 1 or first in (0, len(records) - 1):
                yield done + first, count, int(numbers[first]), rate
        done += len(records)


def _with_coil(
    name: str, channel: Channel, path: Path, options: Options, content: Content
) -> Channel:
    """From the .rsp file that has the channel in its name, or else from the only one."""
    files = [] if has_own_coil(name, options) else nearby(path, [".rsp"], options)
    files = [file for file in files if file.parent == files[0].parent and "424" not in file.stem]
    named = [file for file in files if channel_in_name(file.name) == name]
    own = named or [file for file in files if not channel_in_name(file.name)]
    if len(own) != 1:
        wanted = f"one table for its coil, such as {name}.rsp"
        wanted += f" ({len(own)} there could be it)" if own else ""
        return wanting(name, channel, "mV", wanted, options, content.remarks)
    coil = options.once(own[0], lambda: response_from(own[0], None, None, content.remarks))
    content.remarks.used(f"took the coil of {name} from {own[0].name}")
    content.heeded = ["calibration"]
    if not volts_scale(coil.unit):
        content.remarks.assumed(f"the header's scale and {own[0].name} together give nT")
    return through_coil(channel, coil)
