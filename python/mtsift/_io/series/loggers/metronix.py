"""Metronix ATS, and ATSS with its JSON header."""

from __future__ import annotations

import json
import math
import re
import struct
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...._base.channels import MAGNETIC, channel_name, field_unit, volts_scale
from ...._base.errors import MtsiftError, positive
from ...._base.time import after, as_time
from ...._series.response import Response
from ...._series.run import Channel
from ...files import FileSamples, Source, decode, read_text, reading
from ...position import position_or_none
from ...remarks import Remarks
from ..response_heading import stated_heading
from ..traces import Content, Options, Trace
from .losses import LoggedContent
from .metronix_coils import Coil, found_coil, tabulated_coil
from .metronix_filters import Adu
from .nearby import given_table, through_coil, wanting
from .records import written_size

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
    damage = f"its header promises {count} samples, and it holds {held}" if count > held else ""
    content = LoggedContent(
        [], damage=damage, recorder=f"ADU {struct.unpack_from('<H', header, 32)[0]}"
    )
    count = min(
        count, (written_size(source.path, offset, content) - offset) // np.dtype(stored).itemsize
    )

    name = channel_name(decode(kind))
    scale = positive(abs(lsb), "its least significant bit") * math.copysign(1, lsb)
    north, east = ends[3] - ends[0], ends[4] - ends[1]
    if north or east:
        length = math.hypot(north, east)
        angle = math.degrees(math.atan2(east, north))
    content.station = decode(header[336:448].split(b"\0")[0]).strip() or _site_folder(source.path)
    if field_unit(name) == "mV/km" and length > 0:
        samples = FileSamples(source.path.absolute(), stored, offset, count, 1000 * scale / length)
        channel = Channel(samples, azimuth=angle, units="mV/km", dipole=length)
    else:
        coil = Coil(decode(sensor.split(b"\0")[0]), serial, bool(chopper), header[36])
        response = given_table(name, coil.chopper, options, content) or found_coil(
            source.path, coil, options, content
        )
        samples = FileSamples(source.path.absolute(), stored, offset, count, scale)
        channel = through_coil(Channel(samples, azimuth=angle, units="mV"), response)
        if not response and name in MAGNETIC:
            channel = wanting(name, channel, "mV", coil.file_name, options, content.remarks)
    rate = positive(rate, "its sample rate")
    channel = _through(channel, Adu.from_ats(header).response(name, rate, content.remarks))
    _warn_of_unapplied(header, source.name, content.remarks)
    latitude, longitude, elevation = struct.unpack_from("<3i", header, 96)
    trace = Trace(
        name,
        channel,
        rate,
        np.datetime64(start, "s").astype("datetime64[ns]"),
        tilt=-90 if name == "bz" and ends[5] < ends[2] else 0,
    )
    position = position_or_none(latitude / 3.6e6, longitude / 3.6e6, elevation / 100)
    return replace(content, traces=[trace], position=position)


def _through(channel: Channel, filters: Response) -> Channel:
    return replace(channel, response=channel.response * filters)


def _warn_of_unapplied(header: bytes, file_name: str, remarks: Remarks) -> None:
    """The maker's text does not say whether these are in the samples and the start already."""
    (external_gain,) = struct.unpack_from("<f", header, 248)
    if external_gain not in (0, 1):
        remarks.warn(
            f"{file_name} states an external gain of {external_gain:g}, which is taken to be in its"
            " scale already: if not, give it with --response"
        )
    if (
        offset := struct.unpack_from("<i", header, 24)[0]
        or struct.unpack_from("<h", header, 130)[0]
    ):
        remarks.used(f"took the start as UTC, and did not apply the stated offset of {offset} s")
    if header[128:129] == b"N":
        remarks.warn("its clock had no GPS fix, so check the timing against a remote")


def read_atss(source: Source, options: Options) -> Content:
    named = re.search(r"_T([A-Za-z]\w)_([\d.]+)(Hz|s)\b", source.path.name, re.IGNORECASE)
    if not named:
        raise MtsiftError(
            "an ATSS file's name gives its channel and rate, as in 084_ADU-07_C000_TEx_128Hz.atss"
        )
    beside = source.path.with_suffix(".json")
    try:
        header = json.loads(read_text(beside))
    except (FileNotFoundError, ValueError):
        raise MtsiftError(
            f"its header {beside.name} is missing or damaged: copy it again"
        ) from None
    with reading(beside):
        start = after(
            as_time(header.get("datetime") or f"{header['date']}T{header['time']}"),
            float(header.get("fracs", 0)),
        )
        name = channel_name(named[1])
        content = LoggedContent([], str(header.get("site", "")) or _site_folder(source.path))
        units = header["units"]
        is_coil = volts_scale(units) and name[0] == "b"
        sensor = header.get("sensor_calibration", {})
        coil = Coil(sensor.get("sensor", ""), sensor.get("serial", 0), bool(sensor.get("chopper")))
        response = _atss_coil(source, name, coil, sensor, options, content) if is_coil else None
        azimuth = header.get("angle", header.get("azimuth"))
        # Older headers call it the dip, and give 90 for a dipole.
        tilt = float(header.get("tilt", header.get("dip", 0) if name == "bz" else 0))
    size = source.path.stat().st_size
    content.damage = f"its {size} bytes are no whole number of samples" if size % 8 else ""
    samples = FileSamples(
        source.path.absolute(), "<f8", 0, written_size(source.path, 0, content) // 8
    )
    channel = through_coil(Channel(samples, azimuth=azimuth, units=units), response)
    if is_coil and not response:
        channel = wanting(name, channel, units, coil.file_name, options, content.remarks)
    number = positive(float(named[2]), "the rate in its name")
    rate = number if named[3].lower() == "hz" else 1 / number
    system = re.search(r"(?i)ADU-?\d+e?", source.path.name)
    switches = re.split(r"[,\s]+", str(header.get("filter") or "").upper())
    adu = Adu(system[0] if system else "", switches, float(header.get("resistance") or 0))
    if volts_scale(units) or field_unit(name) == "mV/km":
        channel = _through(channel, adu.response(name, rate, content.remarks))
    position = position_or_none(*map(header.get, ("latitude", "longitude", "elevation")))
    trace = Trace(name, channel, rate, start, tilt=tilt)
    return replace(content, traces=[trace], position=position)


def _site_folder(path: Path) -> str:
    """A survey's tree has a folder for each site, and in that one for each run."""
    run = path.absolute().parent
    return run.parent.name if re.match(r"(?i)meas_|run_?\d+$", run.name) else ""


def _atss_coil(
    source: Source,
    name: str,
    coil: Coil,
    sensor: Mapping[str, Any],
    options: Options,
    content: Content,
) -> Response | None:
    frequencies, amplitudes, phases = (np.array(sensor.get(key, []), float) for key in "fap")
    response = given_table(name, coil.chopper, options, content)
    if not response and (options.calibration or not frequencies.size):
        response = found_coil(source.path, coil, options, content)
    if response or not frequencies.size:
        return response
    stated = ",".join(
        f"{role} ({sensor.get(f'units_{role}') or usual})"
        for role, usual in (("frequency", "Hz"), ("amplitude", "mV/nT"), ("phase", "degrees"))
    )
    heading = stated_heading(stated, [], 3)
    table = np.transpose([frequencies, amplitudes, phases])
    # Older headers say mV/nT of a table in V/(nT Hz). A coil has hundreds of the first.
    if heading.unit in ("mV", None) and re.match("MFS|SHFT", coil.model) and amplitudes.max() < 5:
        content.remarks.assumed(f"the table of {name} is in V/(nT Hz), as its size shows")
        heading = replace(heading, unit="V", per_hertz=True)
    return tabulated_coil(table, heading)
