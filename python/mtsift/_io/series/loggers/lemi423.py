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
from .losses import LoggedContent
from .nearby import given_gain, given_table, has_own_coil, nearby, wanting
from .records import Packing, RecordSamples, scanned, stretches, whole_records

_HEADER = 1024
_RECORD = 30
_TIME = {"second": ("<u4", 0), "tick": ("<u2", 4)}
# In the records' order, with the header's key for each one's scale.
_SCALES = {"bx": "Kmx", "by": "Kmy", "bz": "Kmz", "ex": "Ke1", "ey": "Ke2"}
# In seconds. A stamp that is further from the file's middle one is damaged.
_LONGEST_FILE = 10**7
# The unit of B while the coil's fall towards low frequencies is still in it.
_BEFORE_COIL = "coil units"
_LARGEST_NORMALISED = 5
# For each nT, where the coil is flat: the converter's 2.5 V are the header's 6250 pT.
_MILLIVOLTS = 400


def read(source: Source, options: Options) -> Content:
    path = source.path.absolute()
    with path.open("rb") as file:
        heading = decode(file.read(_HEADER))
    if "LEMI" not in heading[:64].upper():
        raise MtsiftError("it lacks the header of a LEMI-423")
    # A wide number leaves no blank after its key, as in %Alt1060.0.
    stated = dict(re.findall(r"%(Ke\d|[A-Za-z]+)[ \t=]*([^\r\n]*)", heading))
    latitude, longitude = (
        nmea_degrees(*stated.get(key, "").split(",")[:2]) for key in ("Lat", "Lon")
    )
    position = position_or_none(latitude, longitude, stated.get("Alt", "").split(",")[0] or None)
    recorder = f"LEMI{stated.get('LEMI', '').strip()}"
    content = LoggedContent([], "", position, recorder=recorder, is_continuous=True)
    rate, parts = _timing(path, _HEADER + _RECORD * whole_records(path, _HEADER, _RECORD, content))
    if not parts:
        raise MtsiftError("it holds no samples")
    for index, (name, key) in enumerate(_SCALES.items()):
        if key not in stated:
            raise MtsiftError(f"its header lacks {key}, the scale of {name}")
        scale = finite(float(stated[key]), key)
        channel = Channel(np.empty(0), response=Response(1 / scale), units="uV")
        if name in MAGNETIC:
            channel = _with_coil(name, channel, path, options, content)
        packing = Packing(_RECORD, 1, 6 + 4 * index, 4, width=4)
        for first, count, number in parts:
            samples = RecordSamples(path, _HEADER + first * _RECORD, count, packing)
            start = after(np.datetime64(number // rate * 10**9, "ns"), number % rate / rate)
            content.traces.append(Trace(name, replace(channel, samples=samples), rate, start))
    return content


def _timing(path: Path, end: int) -> tuple[int, list[tuple[int, int, int]]]:
    """The rate, and each unbroken stretch's first record, count and samples since 1970."""
    rate = 0
    parts: list[tuple[int, int, int]] = []
    for first, count, number, rate in _stretches(path, end):  # noqa: B007 (the last is returned)
        before = parts[-1] if parts else (0, -1, 0)
        if before[0] + before[1] == first and before[2] + before[1] == number:
            parts[-1] = (before[0], before[1] + count, before[2])
        else:
            parts.append((first, count, number))
    return rate, parts


def _stretches(path: Path, end: int) -> Iterator[tuple[int, int, int, int]]:
    """A tick counts the samples within its second."""
    done = rate = 0
    for records in scanned(path, _HEADER, _RECORD, _TIME, end):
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
    """The header's scale gives pT where the coil is flat, so its table is 1 there."""
    remarks = content.remarks
    channel = replace(channel, response=channel.response * Response(1000))
    if abs(given_gain(name, options) or 0) == 1000:
        remarks.warn(
            f"{name} is converted from pT already, and the given gain of 1000 does that again:"
            " leave it out, or give -1 to turn the sign alone"
        )
    coil = given_table(name, None, options, content, any_unit=True)
    files = [] if has_own_coil(name, options) else nearby(path, [".rsp"], options)
    files = [file for file in files if file.parent == files[0].parent and "424" not in file.stem]
    named = [file for file in files if channel_in_name(file.name) == name]
    fitting = named or [file for file in files if not channel_in_name(file.name)]
    if len(fitting) == 1:
        coil = options.once(fitting[0], lambda: response_from(fitting[0], None, None, remarks))
        remarks.used(f"took the coil of {name} from {fitting[0].name}")
        content.heeded = [*content.heeded, "calibration"]
    remarks.assumed("the header's scale gives pT where the coil is flat, with the field's sign")
    if coil is None:
        wanted = f"one table for its coil, such as {name}.rsp"
        wanted += f" ({len(fitting)} there could be it)" if fitting else ""
        return wanting(name, channel, _BEFORE_COIL, wanted, options, remarks)
    sizes = np.nan_to_num(np.abs(coil(np.geomspace(1e-3, 1e3, 25))))
    if volts_scale(coil.unit) or sizes.max() > _LARGEST_NORMALISED:
        remarks.warn(
            f"the table of {name} is not normalised, so the header's scale is taken to be for"
            f" {_MILLIVOLTS} mV/nT: if the coil has another, give its table normalised to 1"
        )
        coil *= Response((volts_scale(coil.unit) or 1) / _MILLIVOLTS)
    return replace(channel, response=channel.response * coil, units="nT")
