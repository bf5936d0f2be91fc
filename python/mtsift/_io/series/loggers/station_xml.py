"""What a StationXML file near a miniSEED one states of its channels."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...._base.channels import KNOWN
from ...._base.errors import MtsiftError
from ...._series.response import Response, tabulated
from ...files import reading
from ...optional import optional_module
from ...position import position_or_none
from ..chain import per_field_unit
from ..traces import Content, Options, Trace
from .nearby import has_own_coil, nearby

# In Hz, the lowest frequency of a response's table, and its rows for each decade.
_LOWEST = 1e-7
_PER_DECADE = 40


def with_station_xml(
    trace: Trace, code: str, path: Path, options: Options, content: Content
) -> Trace | None:
    """With its direction and response. None if no file describes the channel at that time."""
    for file in nearby(path, [".xml"], options):
        inventory = options.once(file, partial(_inventory, file))
        epochs = _epochs(inventory, code, trace) if inventory else []
        if not epochs:
            continue
        station, stated = epochs[0]
        if len(epochs) > 1:
            content.remarks.warn(
                f"{file.name} describes {code} in several ways during {path.name}, and the first is"
                " taken: split the file where the instrument changed"
            )
        content.position = position_or_none(station.latitude, station.longitude, station.elevation)
        content.remarks.used(f"took directions and responses from {file.name}")
        content.heeded = ["calibration"]
        azimuth = None if stated.azimuth is None else float(stated.azimuth)
        channel = replace(trace.channel, azimuth=azimuth)
        has_response = stated.response and trace.name in KNOWN
        if has_response and not has_own_coil(trace.name, options):
            with reading(file):
                rate = trace.sample_rate or 1
                key = ("response", id(stated), rate)
                response, units = options.once(key, partial(_response, stated.response, rate))
            channel = replace(channel, response=channel.response * response, units=units)
            channel = per_field_unit(trace.name, channel)
        return replace(trace, channel=channel, tilt=float(stated.dip or 0))
    return None


def _inventory(path: Path) -> Any:
    obspy = optional_module("obspy", "loggers", "reading StationXML")
    with reading(path), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if b"FDSNStationXML" not in file.read(2**16):
            return None
        file.seek(0)
        return obspy.read_inventory(file, "STATIONXML")


def _epochs(inventory: Any, code: str, trace: Trace) -> list[tuple[Any, Any]]:
    """Each station and channel of this code that overlaps the trace by more than a second."""
    first = int(np.asarray(trace.start).astype(np.int64)) + 10**9
    last = first + max(0, round((len(trace) / (trace.sample_rate or 1) - 2) * 1e9))
    return [
        (station, channel)
        for network in inventory
        for station in network
        for channel in station
        if f"{network.code}.{station.code}.{channel.location_code}.{channel.code}" == code
        and (channel.start_date is None or channel.start_date.ns <= last)
        and (channel.end_date is None or channel.end_date.ns >= first)
    ]


def _response(stated: Any, rate: float) -> tuple[Response, str]:
    """And the unit that it begins with."""
    stages = stated.response_stages
    if not stages:
        sensitivity = stated.instrument_sensitivity
        if not (sensitivity and sensitivity.value):
            raise MtsiftError("a channel's response has neither stages nor a sensitivity")
        return Response(sensitivity.value), sensitivity.input_units
    decades = np.log10(rate / 2 / _LOWEST)
    frequencies = np.union1d(
        np.geomspace(_LOWEST, rate / 2, round(_PER_DECADE * decades)),
        np.arange(1, 257) * rate / 512,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of units that seismology does not have
        values = stated.get_evalresp_response_for_frequencies(
            frequencies, "DEF", hide_sensitivity_mismatch_warning=True
        )
    # Evalresp passes over a stage that is only a delay, which is how MT archives state one.
    delay = sum(
        (stage.decimation_delay or 0) - (stage.decimation_correction or 0)
        for stage in stages
        if len(getattr(stage, "numerator", None) or getattr(stage, "coefficients", ())) <= 1
    )
    known = np.isfinite(values) & (values != 0)
    response = tabulated(frequencies[known], values[known]) * Response(delay=float(delay))
    return response, stages[0].input_units
