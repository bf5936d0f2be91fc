"""MTH5's chains of filters, from the field to what was recorded."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.channels import field_unit, plain_unit, unit_scale
from ..._base.errors import MtsiftError
from ..._series.response import Response, chain
from ..._series.run import Channel

Filter = Mapping[str, Any]
_UNKNOWN = ("", "none", "unknown")


def calibrated(name: str, channel: Channel, filters: Sequence[Filter]) -> Channel:
    """With the part of the chain that the samples have passed through.

    The units decide which that is, since the files' `applied` flags cannot be trusted.
    """
    units = plain_unit(channel.units or "")
    if not filters or field_unit(name) is None:
        counts = np.dtype(getattr(channel.samples, "stored", float)).kind in "iu"
        return replace(
            channel,
            units=("counts" if counts and field_unit(name) else None)
            if units in _UNKNOWN
            else channel.units,
        )
    inputs, outputs = (
        [plain_unit(str(stage.get(key, ""))) for stage in filters]
        for key in ("units_in", "units_out")
    )
    physical = next((unit for unit in inputs if unit_scale(name, unit)), None)
    if unit_scale(name, units) and any(
        not unit_scale(name, unit) for unit in outputs if unit not in _UNKNOWN
    ):
        return channel
    if units not in _UNKNOWN and units not in outputs and set(outputs) - set(_UNKNOWN):
        return channel
    # Stages that lead on from the channel's unit are still to come.
    onward = next(
        (
            i
            for i, (a, b) in enumerate(zip(inputs, outputs, strict=True))
            if a == units != b and units not in _UNKNOWN
        ),
        len(filters),
    )
    passed = filters[:onward] if units in outputs[:onward] else filters
    return replace(
        channel,
        response=chain(map(_response, passed)),
        units=physical or (None if set(inputs) <= set(_UNKNOWN) else inputs[0]),
    )


def _response(stage: Filter) -> Response:
    kind = str(stage["type"])
    gain = float(stage.get("gain", 1))
    if kind == "coefficient":
        return Response(gain)
    if kind == "zpk":
        return Response(
            gain * float(stage.get("normalization_factor", 1)),
            tuple(stage["zeros"]),
            tuple(stage["poles"]),
        )
    if kind.replace("_", " ") == "time delay":
        return Response(delay=float(stage["delay"]))
    if kind in ("fap", "frequency response table"):
        frequencies, amplitudes, phases = (
            np.asarray(stage[key], float) for key in ("frequencies", "amplitudes", "phases")
        )
        known = (frequencies > 0) & (amplitudes > 0)
        return Response(gain) * Response.table(
            frequencies[known], (amplitudes * np.exp(1j * phases))[known]
        )
    if kind == "fir":
        taps = np.asarray(stage["coefficients"], float)
        rate = float(stage["decimation_input_sample_rate"])
        taps = np.append(
            taps,
            {"EVEN": taps[::-1], "ODD": taps[-2::-1]}.get(str(stage.get("symmetry")).upper(), []),
        )
        return Response(
            gain / (taps.sum() if abs(taps.sum()) > 1e-3 else 1), delay=(len(taps) - 1) / 2 / rate
        ) * Response.fir(taps, rate)
    raise MtsiftError(f"the filter {stage.get('name')!r} is of the unknown type {kind!r}")
