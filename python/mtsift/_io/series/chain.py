"""MTH5's chains of filters, from the field to what was recorded."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.channels import field_unit, plain_unit, unit_ratio, unit_scale
from ..._base.errors import MtsiftError
from ..._series.response import Response, chain, tabulated
from ..._series.run import Channel
from ..remarks import Remarks

Filter = dict[str, Any]
_UNKNOWN = ("", "none", "unknown", "nan")


def calibrated(name: str, channel: Channel, filters: Sequence[Filter], remarks: Remarks) -> Channel:
    """With the part of the chain that the samples have passed through, and the unit at its start.

    Archives disagree on what the flag `applied` means, so the units decide. For a stage that
    changes no unit, the flag counts as the other stages show it to be meant.
    """
    units = known_unit(channel.units)
    steps = [stage for stage in filters if _changes_unit(stage)]
    if not filters:
        counts = np.dtype(getattr(channel.samples, "stored", float)).kind in "iu"
        if counts and not units and field_unit(name):
            remarks.assumed(f"{name} is in counts, since it holds whole numbers and states no unit")
            units = "counts"
        return replace(channel, units=units or None)
    steps = _in_order(steps)
    ends = [known_unit(stage.get("units_out")) for stage in steps]
    reached = [i for i, end in enumerate(ends, 1) if not units or not end or unit_ratio(end, units)]
    exact = [i for i in reached if not units or unit_ratio(ends[i - 1], units) == 1]
    start = known_unit(steps[0].get("units_in")) if steps else units
    if steps and units and unit_ratio(start or "-", units) == 1:
        count = 0
    else:
        count = (exact or reached or [0])[-1]
    if steps and not count and not unit_ratio(start or "-", units):
        remarks.warn(
            f"{name} is in {units}, and its filters lead from {start} to {ends[-1]}, so they are"
            " not used: give its whole response with --response"
        )
        return replace(channel, units=units)
    passed, scale = steps[:count], 1.0
    for stage, following in zip(passed, [*passed[1:], None], strict=False):
        end = known_unit(stage.get("units_out"))
        onward = known_unit(following.get("units_in")) if following else units
        ratio = unit_ratio(end, onward) if end and onward else 1
        if ratio is None:
            remarks.warn(
                f"the filters of {name} do not join up: {stage.get('name')!r} ends in {end}, and"
                f" the next begins in {onward}. They are not used: give its whole response with"
                " --response"
            )
            return replace(channel, units=units or "counts")
        if ratio != 1:
            remarks.used(f"converted {end} to {onward} within the filters of {name}")
        scale *= ratio
    for stage in filters:
        if _changes_unit(stage):
            continue
        if _is_in_samples(stage, steps, count):
            passed.append(stage)
        else:
            remarks.used(f"left out the filter {stage.get('name')!r}, which is marked as removed")
    response = chain(_response(stage, remarks) for stage in passed) * Response(scale)
    channel = replace(channel, response=response, units=(start if count else units) or None)
    return per_field_unit(name, channel) if count else channel


def per_field_unit(name: str, channel: Channel) -> Channel:
    """With a response for each T or V/m made one for each nT or mV/km. Counts that were scaled
    instead could overflow single precision."""
    size = unit_scale(name, channel.units or "") or 1
    if size == 1:
        return channel
    return replace(channel, response=channel.response * Response(1 / size), units=field_unit(name))


def known_unit(unit: object) -> str:
    text = str(getattr(unit, "value", unit) or "")
    return "" if plain_unit(text) in _UNKNOWN else text


def _changes_unit(stage: Filter) -> bool:
    if str(stage["type"]).replace("_", " ") == "time delay":
        return False
    start, end = (plain_unit(known_unit(stage.get(key))) for key in ("units_in", "units_out"))
    return start != end or not start


def _in_order(steps: Sequence[Filter]) -> list[Filter]:
    """Some files list a chain from its end."""

    def joins(order: Sequence[Filter]) -> bool:
        return all(
            unit_ratio(known_unit(a.get("units_out")), known_unit(b.get("units_in")))
            for a, b in itertools.pairwise(order)
        )

    return list(steps if joins(steps) or not joins(steps[::-1]) else steps[::-1])


def _is_in_samples(stage: Filter, steps: Sequence[Filter], passed: int) -> bool:
    """For a stage that changes no unit. The first `passed` of those that do are in the samples."""
    own = stage.get("applied")
    meanings = {
        bool(step["applied"]) == (i < passed)
        for i, step in enumerate(steps)
        if step.get("applied") is not None
    }
    if own is None:
        return passed > 0 or not steps
    # As mt_timeseries sets it, the flag is true of what is still in the samples.
    return bool(own) == (meanings != {False})


def _response(stage: Filter, remarks: Remarks) -> Response:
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
        if "table" not in stage:  # which thousands of runs may share
            frequencies, amplitudes, phases = (
                np.asarray(stage[key], float) for key in ("frequencies", "amplitudes", "phases")
            )
            known = (frequencies > 0) & (amplitudes > 0)
            values = amplitudes * np.exp(1j * phases)
            stage["table"] = tabulated(frequencies[known], values[known])
        return Response(gain) * stage["table"]
    if kind == "fir":
        taps = np.asarray(stage["coefficients"], float)
        rate = float(stage["decimation_input_sample_rate"])
        taps = np.append(
            taps,
            {"EVEN": taps[::-1], "ODD": taps[-2::-1]}.get(str(stage.get("symmetry")).upper(), []),
        )
        # MTH5 does not keep by how much the logger has corrected its times.
        if np.allclose(taps, taps[::-1], rtol=0, atol=1e-6 * np.abs(taps).max()):
            remarks.assumed("the logger took out the delay of its symmetric FIR filters")
            delay = 0.0
        else:
            remarks.assumed(f"the delay of the FIR filter {stage.get('name')!r} is in the samples")
            delay = (len(taps) - 1) / 2 / rate
        scale = gain / (taps.sum() if abs(taps.sum()) > 1e-3 else 1)
        return Response(scale, delay=delay) * Response.fir(taps, rate)
    raise MtsiftError(f"the filter {stage.get('name')!r} is of the unknown type {kind!r}")
