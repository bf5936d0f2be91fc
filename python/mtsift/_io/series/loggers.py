"""miniSEED by ObsPy, and other loggers' files by mt-io."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ..._base.channels import KNOWN, channel_name, unit_scale
from ..._base.time import as_time
from ..._series.run import Channel
from ..files import Source
from ..optional import optional_module
from ..position import position_or_none
from .chain import calibrated
from .traces import Content, Options, Trace

_FILTER_KEYS = (
    "name",
    "type",
    "gain",
    "units_in",
    "units_out",
    "normalization_factor",
    "poles",
    "zeros",
    "delay",
    "frequencies",
    "amplitudes",
    "phases",
    "coefficients",
    "symmetry",
    "decimation_input_sample_rate",
)


def read_miniseed(source: Source, options: Options) -> list[Content]:
    """miniSEED has no units: integers are counts, and floats are fields unless the file's name says
    how."""
    obspy = optional_module("obspy", "loggers", "reading miniSEED")
    stations: dict[str, Content] = {}
    with source.path.open("rb") as file:
        stream = obspy.read(file, "MSEED")
    for trace in stream:
        name = _seed_channel(trace.stats.channel)
        stated = next(
            (
                word
                for word in re.split(r"[_.\-]", source.name)
                if len(word) > 1 and unit_scale(name, word) and word.lower() != "mt"
            ),
            None,
        )
        channel = Channel(
            trace.data, units=stated or ("counts" if trace.data.dtype.kind == "i" else None)
        )
        content = stations.setdefault(trace.stats.station, Content([], trace.stats.station))
        content.traces.append(
            Trace(
                name,
                channel,
                float(trace.stats.sampling_rate),
                np.datetime64(trace.stats.starttime.ns, "ns"),
            )
        )
    return list(stations.values())


def _seed_channel(code: str) -> str:
    """SEED's instrument letters are F for a magnetometer and Q for a dipole."""
    kind = {"F": "b", "Q": "e"}.get(code[1:2])
    axis = {"N": "x", "1": "x", "X": "x", "E": "y", "2": "y", "Y": "y", "Z": "z"}.get(code[2:])
    return (
        kind + axis
        if kind and axis and channel_name(code) not in KNOWN
        else channel_name(code or "unnamed")
    )


def read_by_mt_io(source: Source, options: Options) -> Content:
    found = optional_module("mt_io", "loggers", "reading this logger's files").read_file(
        source.path
    )
    series = (
        [getattr(found, name) for name in found.channels]
        if type(found).__name__ == "RunTS"
        else [found]
    )
    station = series[0].station_metadata
    position = position_or_none(
        station.location.latitude, station.location.longitude, station.location.elevation
    )
    return Content([_trace(one, series) for one in series], str(station.id or ""), position)


def _trace(series: Any, run: list[Any]) -> Trace:
    name = channel_name(series.component)
    metadata = series.channel_metadata
    filters = [
        {key: getattr(stage, key) for key in _FILTER_KEYS if hasattr(stage, key)}
        for stage in series.channel_response.filters_list
    ]
    pair = [
        other.channel_metadata.measurement_azimuth
        for other in run
        if channel_name(other.component)[:2] in (name[0] + "x", name[0] + "y")
    ]
    channel = Channel(
        np.asarray(series.ts),
        azimuth=metadata.measurement_azimuth if any(pair) else None,
        units=str(metadata.units or ""),
    )
    return Trace(
        name,
        calibrated(name, channel, filters),
        float(series.sample_rate),
        as_time(str(series.start)),
    )
