"""Metronix ATS, and ATSS with its JSON header."""

from __future__ import annotations

import json
import math
import os
import re
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.channels import channel_name, field_unit, volts_scale
from ..._base.errors import MtsiftError, positive
from ..._base.time import after, as_time
from ..._series.response import Response, response_text
from ..._series.run import Channel, calibrated_by
from ..files import FileSamples, Source, decode, read_text, reading
from ..position import position_or_none
from .response_file import coil_response, response_from
from .response_heading import stated_heading
from .traces import Content, Options, Trace

_HEADER = 1024


@dataclass(frozen=True)
class _Coil:
    model: str
    serial: int
    chopper: bool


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
    content = Content([], decode(header[336:448].split(b"\0")[0]).strip())
    if field_unit(name) == "mV/km" and length > 0:
        samples = FileSamples(source.path.absolute(), stored, offset, count, 1000 * scale / length)
        channel = Channel(samples, azimuth=angle, units="mV/km", dipole=length)
    else:
        coil = _Coil(decode(sensor.split(b"\0")[0]), serial, bool(chopper))
        response = _given(name, coil, options, content) or _found(source, coil, options, content)
        samples = FileSamples(source.path.absolute(), stored, offset, count, scale)
        channel = _through(Channel(samples, azimuth=angle, units="mV"), response)
    latitude, longitude, elevation = struct.unpack_from("<3i", header, 96)
    trace = Trace(
        name,
        channel,
        positive(rate, "its sample rate"),
        np.datetime64(start, "s").astype("datetime64[ns]"),
        tilt=-90 if name == "bz" and ends[5] < ends[2] else 0,
    )
    position = position_or_none(latitude / 3.6e6, longitude / 3.6e6, elevation / 100)
    return replace(content, traces=[trace], position=position)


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
        name = channel_name(named[1])
        content = Content([], str(header.get("site", "")))
        units = header["units"]
        is_coil = volts_scale(units) and name[0] == "b"
        response = _atss_coil(source, name, header, options, content) if is_coil else None
        azimuth = header.get("angle", header.get("azimuth"))
        # Older headers call it the dip, and give 90 for a dipole.
        tilt = float(header.get("tilt", header.get("dip", 0) if name == "bz" else 0))
    size = source.path.stat().st_size
    if size % 8:
        raise MtsiftError(
            f"its {size} bytes are no whole number of samples: it is cut short, so copy it again"
        )
    samples = FileSamples(source.path.absolute(), "<f8", 0, size // 8)
    channel = _through(Channel(samples, azimuth=azimuth, units=units), response)
    number = positive(float(named[2]), "the rate in its name")
    rate = number if named[3].lower() == "hz" else 1 / number
    position = position_or_none(*map(header.get, ("latitude", "longitude", "elevation")))
    trace = Trace(name, channel, rate, start, tilt=tilt)
    return replace(content, traces=[trace], position=position)


def _through(channel: Channel, response: Response | None) -> Channel:
    return replace(calibrated_by(channel, response), units="nT") if response else channel


def _atss_coil(
    source: Source, name: str, header: Mapping[str, Any], options: Options, content: Content
) -> Response | None:
    sensor = header.get("sensor_calibration", {})
    coil = _Coil(sensor.get("sensor", ""), sensor.get("serial", 0), bool(sensor.get("chopper")))
    frequencies, amplitudes, phases = (np.array(sensor.get(key, []), float) for key in "fap")
    response = _given(name, coil, options, content)
    if not response and (options.calibration or not frequencies.size):
        response = _found(source, coil, options, content)
    if response or not frequencies.size:
        return response
    stated = ",".join(
        f"{role} ({sensor.get(f'units_{role}') or usual})"
        for role, usual in (("frequency", "Hz"), ("amplitude", "mV/nT"), ("phase", "degrees"))
    )
    heading = stated_heading(stated, [], 3)
    table = np.transpose([frequencies, amplitudes, phases])
    frequencies, values = heading.frequencies(table), heading.values(table)
    # Older headers say mV/nT of a table in V/(nT Hz). A coil has hundreds of the first.
    if heading.unit in ("mV", None) and re.match("MFS|SHFT", coil.model) and amplitudes.max() < 5:
        content.remarks.assumed(f"the table of {name} is in V/(nT Hz), as its size shows")
        heading = replace(heading, unit="V", per_hertz=True)
    values *= (volts_scale(heading.unit) or 1) * (frequencies if heading.per_hertz else 1)
    return coil_response(frequencies, values)


def _given(name: str, coil: _Coil, options: Options, content: Content) -> Response | None:
    """The user's table takes the place of the coil's own, in the state that the chopper was in."""
    name = options.renamed(name)
    given = (options.responses or {}).get(name)
    if isinstance(given, (str, os.PathLike)):
        response = response_from(given, coil.chopper, options.response_columns, content.remarks)
    elif isinstance(given, Response) and given.unit and not given.is_flat:
        response = given
    else:
        return None
    content.remarks.used(f"calibrated {name} by {response_text(response)}")
    content.heeded = [*content.heeded, f"response of {name}"]
    return response


def _folders(path: Path, options: Options) -> list[Path]:
    return (
        [Path(options.calibration)] if options.calibration else [path.parent, path.parent / "cal"]
    )


def _found(source: Source, coil: _Coil, options: Options, content: Content) -> Response | None:
    """From a file named for the coil, such as MFS06e560.txt: in the given folder, beside the data
    or in cal/."""
    folders = _folders(source.path, options)
    if options.calibration and not folders[0].is_dir():
        raise MtsiftError(
            f"calibration must be a folder of coil files, and {options.calibration} is none"
        )
    wanted = re.compile(re.sub(r"[^a-z\d]", "", coil.model.lower()) + f"0*{coil.serial}txt")
    for candidate in _tables(folders):
        if coil.model and wanted.fullmatch(re.sub(r"[^a-z\d]", "", candidate.name.lower())):
            state = "on" if coil.chopper else "off"
            content.remarks.used(f"took a coil from {candidate.name}, with the chopper {state}")
            content.heeded = [*content.heeded, "calibration"]
            return response_from(candidate, coil.chopper, None, content.remarks)
    return None


def _tables(folders: Sequence[Path]) -> list[Path]:
    return [file for folder in folders for file in sorted(folder.glob("*.[tT][xX][tT]"))]


def companions(series: Sequence[Path], options: Options) -> list[Path]:
    """The headers and coil files that these may need."""
    own = [path for path in series if path.suffix.lower() in (".ats", ".atss")]
    headers = [path.with_suffix(".json") for path in own if path.suffix.lower() == ".atss"]
    folders = dict.fromkeys(folder for path in own for folder in _folders(path, options))
    return [*filter(Path.exists, headers), *_tables(list(folders))]
