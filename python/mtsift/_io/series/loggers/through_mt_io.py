"""The other loggers' files that mt-io reads."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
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
    mt_io = optional_module("mt_io", "loggers", "reading this logger's files")
    with _without_log():
        result = mt_io.read_file(source.path)
        is_run = type(result).__name__ == "RunTS"
        return _content(
            [getattr(result, c) for c in result.channels] if is_run else [result], options
        )


@contextmanager
def _without_log() -> Iterator[None]:
    """These packages print even a sound file's progress, some of it as critical."""
    logger = optional_module("loguru", "loggers", "reading this logger's files").logger
    packages = ("mt_io", "mt_timeseries", "mt_metadata")
    for package in packages:
        logger.disable(package)
    try:
        yield
    finally:
        for package in packages:
            logger.enable(package)


def _content(series: Sequence[Any], options: Options) -> Content:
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
