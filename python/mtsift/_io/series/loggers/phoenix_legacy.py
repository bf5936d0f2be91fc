"""Phoenix's MTU-5A: series in TS2 to TS5, settings in TBL, and SysCal's calibration in CTS."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...._base.channels import ELECTRIC, FIELDS
from ...._base.errors import MtsiftError, positive
from ...._base.time import after, iso, seconds_between
from ...._base.types import Array
from ...._series.response import Response, tabulated
from ...._series.run import Channel
from ...files import Source, decode, read_text, reading
from ...position import nmea_degrees, position_or_none
from ...remarks import Remarks
from ..traces import Content, Options, Trace
from .losses import LoggedContent
from .nearby import beside, has_own_coil, nearby, wanting
from .records import Packing, RecordSamples, columns, stretches, written_size

_TAG = 32
_ENTRY = 25
_FULL_SCALE = 2**23
_CLOCK = ("second", "minute", "hour", "day", "month", "year", "weekday", "century")
_TAG_FIELDS = {key: ("u1", place) for place, key in enumerate(_CLOCK)} | {
    "shape": ("<u4", 10),  # the scans, the channels and the tag's length
    "status": ("u1", 14),
    "saturated": ("u1", 15),
}
# In seconds. The stated last time may come a little after the last record.
_STOPPING = 10
_NORMAL = 0
_SATURATION = 3
# For each code of a rate's unit, its seconds.
_RATE_UNITS = (1, 60, 3600, 86400)


@dataclass(frozen=True)
class _Records:
    """Some in a row that are of one size."""

    offset: int
    scans: int
    channels: int
    rate: float
    tags: Mapping[str, Array]

    @property
    def size(self) -> int:
        return _TAG + 3 * self.scans * self.channels


def read(source: Source, options: Options) -> Content:
    path = source.path.absolute()
    table_path = beside(path, f"{path.stem}.tbl", options)
    if not table_path:
        raise MtsiftError(
            f"in this format the channels and gains are in {path.stem}.TBL: put that beside it"
        )
    table = options.once(table_path, lambda: _table(table_path))
    latitude, longitude = (
        nmea_degrees(*str(table.get(key, "")).split(",")[:2]) for key in ("LATG", "LNGG")
    )
    content = LoggedContent(
        [], table.get("SITE", ""), position_or_none(latitude, longitude, table.get("ELEV"))
    )
    if table.get("DECL"):
        content.remarks.warn(
            f"{table_path.name} states a declination of {table['DECL']:g} degrees, and its azimuths"
            " are taken to count from true north already: if not, give --azimuth"
        )
    models: dict[str, Trace] = {}
    for records in _records(path, table, content):
        for name in FIELDS:
            number = table.get(f"CH{name.upper().replace('B', 'H')}", FIELDS.index(name) + 1) - 1
            if not 0 <= number < records.channels:
                continue
            if name not in models:
                models[name] = _calibrated(name, number, path, table, options, content)
            content.traces += _traces(path, records, number, models[name], content.remarks)
    _warn_of_losses(path, table, options, content)
    return content


def _warn_of_losses(
    path: Path, table: Mapping[str, Any], options: Options, content: LoggedContent
) -> None:
    """Each file has all the channels, so only the TBL shows what the recording had."""
    for level in (2, 3, 4, 5):
        name = f"{path.stem}.TS{level}"
        is_planned = table.get(f"SRL{level}") and (level == 5 or table.get(f"L{level}NS"))
        if is_planned and not beside(path, name, options):
            content.remarks.warn(
                f"{name} is missing, with all that was recorded at {table[f'SRL{level}']} Hz"
            )
    if not content.traces:
        content.remarks.warn(f"{path.name} is left out: it holds no whole and sound record")
    elif "LTIM" in table:
        last = content.traces[-1]
        ended = after(last.start or table["LTIM"], len(last) / (last.sample_rate or 1))
        # The levels in bursts take turns, each for so many minutes.
        pause = 0 if path.suffix.endswith("5") else 120 * table.get("HSMP", 60)
        if seconds_between(ended, table["LTIM"]) > pause + _STOPPING:
            content.cut = content.cut or f"ends before the {iso(table['LTIM'])} that its TBL states"


def refuse_table(source: Source, options: Options) -> Content:
    raise MtsiftError(
        "it holds only an MTU-5A's settings. The series are in the files TS2 to TS5 of the same"
        " name: give those, or their folder"
    )


def _table(path: Path) -> dict[str, Any]:
    """Each entry has a name, a type at byte 11, and then its value."""
    table: dict[str, Any] = {}
    with reading(path):
        content = path.read_bytes()
        for at in range(0, len(content) - _ENTRY + 1, _ENTRY):
            key = decode(content[at : at + 5].split(b"\0")[0]).strip()
            kind, value = content[at + 11], content[at + 12 : at + _ENTRY]
            if kind in (0, 1):
                table[key] = struct.unpack_from("<d" if kind else "<i", value)[0]
            elif kind in (2, 4):
                table[key] = decode(value.split(b"\0")[0]).strip()
            elif kind == 5:
                second, minute, hour, day, month, year, _, century = value[:8]
                with suppress(ValueError):  # a time that was never set
                    moment = datetime(100 * century + year, month, day, hour, minute, second)
                    table[key] = np.datetime64(moment, "ns")
    return table


def _records(path: Path, table: Mapping[str, Any], content: LoggedContent) -> Iterator[_Records]:
    size = written_size(path, 0, content)
    offset = 0
    while offset < size:
        tag = np.fromfile(path, np.uint8, _TAG, offset=offset).tobytes().ljust(_TAG, b"\0")
        scans, channels, length, width, rate, unit = struct.unpack_from("<HBB3xBHB", tag, 10)
        if length != _TAG or width != 3 or not scans * channels * rate or unit >= len(_RATE_UNITS):
            if not offset:
                raise MtsiftError(
                    "it does not begin with the tag of 32 bytes of an MTU-5A's format"
                )
            break
        if (serial := struct.unpack_from("<H", tag, 8)[0]) != table.get("SNUM", serial):
            content.remarks.warn(
                f"{path.name} is of the receiver {serial}, and its TBL of {table['SNUM']}: check"
                " that they belong together"
            )
        records = _Records(offset, scans, channels, rate / _RATE_UNITS[unit], {})
        tags = columns(path, offset, records.size, _TAG_FIELDS, size, partial(_differs, tag))
        if not tags["shape"].size:
            break
        yield replace(records, tags=tags)
        offset += len(tags["shape"]) * records.size
    if offset < size:
        content.cut = content.cut or f"is cut off or damaged from byte {offset} on"


def _differs(tag: bytes, records: Array) -> Array:
    return records["shape"] != int.from_bytes(tag[10:14], "little")


def _traces(
    path: Path, records: _Records, number: int, model: Trace, remarks: Remarks
) -> Iterator[Trace]:
    tags = records.tags
    months = (100 * tags["century"] + tags["year"] - 1970) * 12 + tags["month"] - 1
    days = months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) + tags["day"] - 1
    seconds = ((days * 24 + tags["hour"]) * 60 + tags["minute"]) * 60 + tags["second"]
    # Records that are shorter than a second share its stamp.
    places = np.arange(len(seconds))
    within = places - np.maximum.accumulate(np.where(np.diff(seconds, prepend=0), places, 0))
    duration = records.scans / records.rate
    elapsed = seconds - seconds[0] + within * duration * (duration < 1)
    numbers = np.cumsum(np.where(np.abs(np.diff(elapsed, prepend=0) - duration) < 1e-6, 1, 2))
    flagged = np.where(tags["saturated"], tags["saturated"] >> number & 1, tags["status"])
    good = np.isin(tags["status"], (_NORMAL, _SATURATION)) & (flagged == 0)
    good &= (tags["century"] >= 19) & (tags["century"] <= 21)
    if not good.all():
        remarks.used("made gaps of the records that are marked as saturated or faulty")
    packing = Packing(records.size, records.scans, _TAG + 3 * number, 3 * records.channels)
    for first, count in stretches(numbers, good):
        samples = RecordSamples(path, records.offset + first * records.size, count, packing)
        stamp = np.datetime64(int(seconds[first]) * 10**9, "ns")
        yield replace(
            model,
            channel=replace(model.channel, samples=samples),
            sample_rate=records.rate,
            start=after(stamp, within[first] * duration * (duration < 1)),
        )


def _calibrated(
    name: str, number: int, path: Path, table: Mapping[str, Any], options: Options, content: Content
) -> Trace:
    """With no samples yet. SysCal gives the share of full scale for each V/m and T, or each V."""
    is_electric = name in ELECTRIC
    azimuth = table.get("EAZM" if is_electric else "HAZM", 0) + 90 * (name[1] == "y")
    signed_length = table.get(f"{name.upper()}LN", 0)
    length = abs(signed_length) or None
    files = [f for f in nearby(path, [".cts"], options) if f.stem.lower() == path.stem.lower()]
    is_whole = has_sign = False
    if files and not has_own_coil(name, options):
        is_whole, rows = options.once(files[0], lambda: _exported(files[0]))
        with reading(files[0]):
            lowest = rows[rows[:, 0].argmin(), 2 + 2 * number :][:2]
            # There a dipole's input leads by 0 to 90 degrees, unless its length was negative.
            has_sign = is_whole and lowest.sum() < 0
            rows = rows[rows[:, 1] == int(path.suffix[-1])]
            if len(rows) < 2 or rows.shape[1] < 4 + 2 * number:
                raise MtsiftError(
                    f"it has no rows for {name} of {path.name}: export that level too"
                )
            values = rows[:, 2 + 2 * number] + 1j * rows[:, 3 + 2 * number]
            response = tabulated(rows[:, 0], _FULL_SCALE * values, files[0].name)
        content.remarks.used(f"took the calibration from {files[0].name}")
        content.heeded = ["calibration"]
    else:
        keys = ("EGN", "FSCV") if is_electric else ("HGN", "FSCV", "HATT")
        gain, volts, *divider = (positive(table.get(key, 0), f"{key} of its TBL") for key in keys)
        response = Response(_FULL_SCALE * gain / volts * (divider[0] if divider else 1))
        if not files or is_electric:
            content.remarks.warn(
                f"without {path.stem}.CTS, the receiver's filters stay in the result"
            )
    if signed_length < 0 and has_sign:
        content.remarks.assumed(f"{files[0].name} has the sign of {name}'s negative length in it")
    elif signed_length < 0:
        response *= Response(-1)
        content.remarks.used(f"reversed {name}, whose stated length is negative")
    if not is_electric:
        content.remarks.assumed("the coils' volts have the sign of their calibration times B")
    if is_whole:
        response *= Response(1e-6 if is_electric else 1e-9)
        units = "mV/km" if is_electric else "nT"
        channel = Channel(
            np.empty(0), azimuth=azimuth, response=response, units=units, dipole=length
        )
        return Trace(name, channel, None, None)
    channel = Channel(np.empty(0), azimuth=azimuth, response=response, units="V")
    if not is_electric:
        wanted = f"{path.stem}.CTS, as SysCal exports it with the sensors"
        if binary := nearby(path, [".clb", ".clc"], options):
            wanted += (
                f" (only binary files such as {binary[0].name} are there, which only it reads)"
            )
        channel = wanting(name, channel, "V", wanted, options, content.remarks)
    return Trace(name, channel, None, None, dipole=length)


def _exported(path: Path) -> tuple[bool, Array]:
    """Whether it includes the sensors, and rows of frequency, level, and each channel's parts."""
    with reading(path):
        heading, *lines = (line for line in read_text(path).split("\n") if line.strip())
        cells = [cell.strip() for cell in heading.split(",")]
        if len(cells) < 4 or cells[2] not in ("0", "1"):
            raise MtsiftError("its first line lacks the field type, 0 or 1, in the third place")
        rows = [re.split(r"\s*,\s*|\s+", line.strip(", \t")) for line in lines]
        return cells[2] == "1", np.array(rows, float, ndmin=2)
