"""Metronix ATS, and ATSS with its JSON header."""

from __future__ import annotations

import json
import math
import re
import struct
from pathlib import Path

import numpy as np

from ..._base.channels import channel_name, field_unit
from ..._base.errors import MtsiftError, positive
from ..._base.time import after, as_time
from ..._series.response import Response
from ..._series.run import Channel
from ..files import FileSamples, Source, decode, read_text, reading
from ..position import position_or_none
from .response_file import coil_response, read_response
from .traces import Content, Options, Trace

_HEADER = 1024


def read_ats(source: Source, options: Options) -> Content:
    with source.path.open("rb") as file:
        header = file.read(_HEADER)
    if len(header) < _HEADER:
        raise MtsiftError(f"it has {len(header)} bytes, and an ATS header alone takes {_HEADER}")
    offset, version, count, rate, start, lsb = struct.unpack_from("<HhIfId", header)
    chopper, kind, sensor, serial, *ends = struct.unpack_from("<B2s6sh6f", header, 37)
    length, angle = struct.unpack_from("<2f", header, 72)
    if offset != _HEADER or version >= 1080:
        raise MtsiftError(
            f"its header has {offset} bytes and version {version}: it is damaged, or a sliced ATS"
            " file, which must be split first"
        )
    stored = "<i8" if struct.unpack_from("<h", header, 170)[0] == 1 else "<i4"
    count = struct.unpack_from("<Q", header, 240)[0] if count == 2**32 - 1 else count
    held = (source.path.stat().st_size - offset) // np.dtype(stored).itemsize
    if count > held:
        raise MtsiftError(
            f"its header promises {count} samples, and it holds {held}: it is cut short, so copy it"
            " again"
        )

    name = channel_name(decode(kind))
    scale = positive(abs(lsb), "its least significant bit") * math.copysign(1, lsb)
    north, east = ends[3] - ends[0], ends[4] - ends[1]
    if north or east:
        length = math.hypot(north, east)
        angle = math.degrees(math.atan2(east, north))
    azimuth = angle if north or east or angle else None
    if field_unit(name) == "mV/km" and length > 0:
        channel = Channel(
            FileSamples(source.path.absolute(), stored, offset, count, 1000 * scale / length),
            azimuth=azimuth,
        )
    else:
        coil = _calibration(
            source.path, decode(sensor.split(b"\0")[0]), serial, bool(chopper), options
        )
        samples = FileSamples(source.path.absolute(), stored, offset, count, scale)
        channel = Channel(
            samples, azimuth=azimuth, response=coil or Response(), units=None if coil else "mV"
        )
    latitude, longitude, elevation = struct.unpack_from("<3i", header, 96)
    trace = Trace(
        name,
        channel,
        positive(rate, "its sample rate"),
        np.datetime64(start, "s").astype("datetime64[ns]"),
    )
    return Content(
        [trace],
        decode(header[336:448].split(b"\0")[0]).strip(),
        position_or_none(latitude / 3.6e6, longitude / 3.6e6, elevation / 100),
    )


def read_atss(source: Source, options: Options) -> Content:
    named = re.search(r"_T([A-Za-z]\w)_([\d.]+)(Hz|s)\b", source.path.name, re.IGNORECASE)
    if not named:
        raise MtsiftError(
            "an ATSS file's name gives its channel and rate, as in 084_ADU-07_C000_TEx_128Hz.atss"
        )
    beside = source.path.with_suffix(".json")
    with reading(beside):
        header = json.loads(read_text(beside))
        start = after(
            as_time(header.get("datetime") or f"{header['date']}T{header['time']}"),
            float(header.get("fracs", 0)),
        )
        sensor = header.get("sensor_calibration", {})
        units = header["units"]
        table = [np.array(sensor.get(key, []), float) for key in "fap"]
        name = channel_name(named[1])
        coil = None
        if units == "mV" and name[0] == "b":
            coil = (
                _calibration(
                    source.path,
                    sensor.get("sensor", ""),
                    sensor.get("serial", 0),
                    bool(sensor.get("chopper")),
                    options,
                )
                if options.calibration or not table[0].size
                else None
            )
            if coil is None and table[0].size:
                # Older headers say mV/nT of a table in V/(nT Hz). A coil has hundreds of the first.
                coil = coil_response(
                    table[0],
                    table[1],
                    table[2],
                    bool(re.match("MFS|SHFT", sensor.get("sensor", "")) and table[1].max() < 5),
                )
        azimuth = header.get("angle", header.get("azimuth")) or None
    size = source.path.stat().st_size
    if size % 8:
        raise MtsiftError(
            f"its {size} bytes are no whole number of samples: it is cut short, so copy it again"
        )
    channel = Channel(
        FileSamples(source.path.absolute(), "<f8", 0, size // 8),
        azimuth=azimuth,
        response=coil or Response(),
        units=None if coil else units,
    )
    number = positive(float(named[2]), "the rate in its name")
    trace = Trace(name, channel, number if named[3].lower() == "hz" else 1 / number, start)
    return Content(
        [trace],
        str(header.get("site", "")),
        position_or_none(header.get("latitude"), header.get("longitude"), header.get("elevation")),
    )


def _calibration(
    path: Path, sensor: str, serial: int, chopper: bool, options: Options
) -> Response | None:
    """From a file named for the coil, such as MFS06e560.txt: in the given folder, beside the data
    or in cal/."""
    folders = (
        [Path(options.calibration)] if options.calibration else [path.parent, path.parent / "cal"]
    )
    if options.calibration and not folders[0].is_dir():
        raise MtsiftError(
            f"calibration must be a folder of coil files, and {options.calibration} is none"
        )
    wanted = re.compile(re.sub(r"[^a-z\d]", "", sensor.lower()) + f"0*{serial}txt")
    for candidate in (
        file for folder in folders if folder.is_dir() for file in sorted(folder.iterdir())
    ):
        if sensor and wanted.fullmatch(re.sub(r"[^a-z\d]", "", candidate.name.lower())):
            return read_response(candidate, chopper)
    return None
