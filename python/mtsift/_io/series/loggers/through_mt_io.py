"""The other loggers' files that mt-io reads."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...._base.channels import channel_name
from ...._base.time import as_time
from ...._series.run import Channel
from ...files import Source
from ...optional import optional_module
from ...position import position_or_none
from ...remarks import Remarks
from ...sensors import Sensor, field_names
from ..chain import calibrated
from ..traces import Content, Options, Trace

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


def read(source: Source, options: Options) -> Content:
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
    remarks = Remarks()
    sensors = {channel_name(one.component): _sensor(one.channel_metadata) for one in series}
    names = field_names(sensors, options.names or {}, remarks)
    traces = [_trace(one, names[channel_name(one.component)], options, remarks) for one in series]
    return Content(traces, str(station.id or ""), position, remarks)


def _sensor(metadata: Any) -> Sensor:
    azimuth, tilt = (
        float(getattr(metadata, f"measurement_{key}") or 0) for key in ("azimuth", "tilt")
    )
    kind = type(metadata).__name__.lower()
    return Sensor(kind, azimuth if np.isfinite(azimuth) else None, float(np.nan_to_num(tilt)))


def _trace(series: Any, name: str, options: Options, remarks: Remarks) -> Trace:
    metadata = series.channel_metadata
    sensor = _sensor(metadata)
    filters = [
        {key: getattr(stage, key) for key in _FILTER_KEYS if hasattr(stage, key)}
        for stage in series.channel_response.filters_list
    ]
    channel = Channel(
        np.asarray(series.ts), azimuth=sensor.azimuth, units=str(metadata.units or "")
    )
    station = series.station_metadata
    geomagnetic = "magnetic" in str(station.orientation.reference_frame)
    return Trace(
        name,
        calibrated(options.renamed(name), channel, filters, remarks),
        float(series.sample_rate),
        as_time(str(series.start)),
        north=(station.location.declination.value or np.nan) if geomagnetic else 0,
        tilt=sensor.tilt,
        dipole=getattr(metadata, "dipole_length", None) or None,
    )
