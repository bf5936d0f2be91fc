"""Which way a station's sensors pointed, from what its files state. All formats go through this."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..._base.channels import ELECTRIC, HORIZONTAL, MAGNETIC, default_azimuth
from ..._base.errors import MtsiftError
from ..._base.types import Array
from ..._series.linear_filter import LinearFilter, with_response
from ..._series.response import Response, sensor_part
from ..._series.run import Channel, Run, azimuth_of
from ..remarks import Remarks
from ..sensors import is_level, vertical_sign
from .traces import Trace

# Sensors are laid at right angles. This close to its partner, an azimuth of 0 is a file's default.
_NEARLY_PARALLEL = math.sin(math.radians(35))
# In degrees. A horizontal sensor's tilt past this is a fault of the header.
_STEEPEST = 60

_Pair = tuple[float, float]


def with_azimuths(runs: Sequence[Mapping[str, Trace]], remarks: Remarks) -> list[dict[str, Trace]]:
    """From true north. Nothing is remarked on sensors whose azimuths the user has given."""
    done = [dict(run) for run in runs]
    given = {name for run in runs for name, t in run.items() if t.given_azimuth is not None}
    stated = {
        pair: [_stated(run, pair, Remarks() if set(pair) & set(given) else remarks) for run in runs]
        for pair in (ELECTRIC, HORIZONTAL)
    }
    turned = [pair for pair, own in stated.items() if any(a and not _is_usual(a) for a in own)]
    for pair, own in stated.items():
        notes = Remarks() if set(pair) & set(given) else remarks
        known = {angles for angles in own if angles}
        for run, angles in zip(done, own, strict=True):
            names = [name for name in pair if name in run]
            if names and not angles:
                angles = _unstated(names, known, [n for p in turned for n in p], notes)
            for name in names:
                azimuth = angles and angles[pair.index(name)]
                run[name] = _from_true_north(run[name], azimuth, notes)
    for run in done:
        for name in given & set(run):
            if (azimuth := run[name].given_azimuth) is not None:
                run[name] = replace(run[name], channel=replace(run[name].channel, azimuth=azimuth))
    return done


def _is_usual(angles: _Pair) -> bool:
    return abs((angles[0] + 180) % 360 - 180) < 1 and abs(angles[1] % 360 - 90) < 1


def _stated(run: Mapping[str, Trace], pair: tuple[str, str], remarks: Remarks) -> _Pair | None:
    """Many formats write 0 for an azimuth that they were not told."""
    x, y = (run[name].channel.azimuth if name in run else None for name in pair)
    if not x and not y:
        return (0.0, 90.0) if x == 0 and pair[1] not in run else None
    if x is not None and y is not None:
        if (x and y) or abs(math.sin(math.radians(x - y))) > _NEARLY_PARALLEL:
            return x, y
        x, y = x or None, y or None
    angles = (x, x + 90) if x is not None else ((y or 0) - 90, y or 0)
    lacking = pair[x is not None]
    if lacking in run and not _is_usual(angles):
        remarks.warn(
            f"{lacking} has no azimuth, or a 0 that cannot be one, and is taken at right angles to"
            f" its partner, at {angles[x is not None] % 360:g} degrees: if not, give --azimuth"
        )
    return angles


def _unstated(
    names: Sequence[str], known: Collection[_Pair], turned: Sequence[str], remarks: Remarks
) -> _Pair | None:
    """For a run that states no azimuths, from those of the other runs."""
    listed = " and ".join(names)
    if len(known) == 1:
        (angles,) = known
        if not _is_usual(angles):
            remarks.warn(
                f"some runs give no azimuths for {listed}, and are taken to lie like the others, at"
                f" {angles[0]:g} and {angles[1]:g} degrees: if not, choose runs with --run"
            )
        return angles
    if turned:
        others = "other runs" if known else " and ".join(turned)
        remarks.warn(
            f"{listed} have no azimuths where {others} do, and are taken along north and east: if"
            " not, give --azimuth"
        )
    else:
        remarks.assumed(f"{listed} lay along the axes of their names, with x north and y east")
    return None


def _from_true_north(trace: Trace, azimuth: float | None, remarks: Remarks) -> Trace:
    if math.isnan(trace.north):
        remarks.warn(
            "the axes are geomagnetic, and no declination is stated, so x is magnetic north: give"
            " the true directions with --azimuth"
        )
    elif trace.north:
        remarks.used(f"added the declination of {trace.north:.5g} degrees to the azimuths")
        azimuth = trace.north + (default_azimuth(trace.name) if azimuth is None else azimuth)
    return replace(trace, channel=replace(trace.channel, azimuth=azimuth))


def levelled(run: Run, tilts: Mapping[str, float], remarks: Remarks) -> Run:
    """With B along the horizontal and straight down, from sensors that a file says were tilted."""
    channels = dict(run.channels)
    sign = vertical_sign(tilts.get("bz", 0))
    leaning = [name for name in (*ELECTRIC, *HORIZONTAL) if not is_level(tilts.get(name, 0))]
    if sign is None:
        leaning.append("bz")
    magnetic = [name for name in leaning if name in MAGNETIC]
    can_level = all(name in run and not channels[name].units for name in MAGNETIC) and all(
        abs(tilts.get(name, 0)) < _STEEPEST for name in HORIZONTAL
    )
    if magnetic and can_level:
        downs = [tilts.get("bx", 0), tilts.get("by", 0), 90 * sign if sign else tilts["bz"]]
        channels |= _rotated(run, np.radians(downs))
        listed = ", ".join(f"{name} {tilts[name]:g}" for name in magnetic)
        remarks.used(f"levelled B by its sensors' stated tilts: {listed} degrees")
        leaning = [name for name in leaning if name not in magnetic]
    elif sign == -1:
        channels["bz"] = replace(channels["bz"], response=channels["bz"].response * Response(-1))
        remarks.used("reversed bz, whose sensor points up")
    for name in leaning:
        remarks.warn(
            f"{name} has a stated tilt of {tilts[name]:g} degrees, which stays in the result. If"
            " that is not its true tilt, correct the file"
        )
    return Run(channels, run.sample_rate, run.start) if magnetic or sign == -1 else run


def _rotated(run: Run, downs: Array) -> dict[str, Channel]:
    azimuths = np.radians([azimuth_of(name, run.channels[name]) for name in MAGNETIC])
    sensors = np.transpose(
        [np.cos(downs) * np.cos(azimuths), np.cos(downs) * np.sin(azimuths), np.sin(downs)]
    )
    if abs(np.linalg.det(sensors)) < 0.2:
        raise MtsiftError(
            "by their stated azimuths and tilts, bx, by and bz lie nearly in one plane: correct"
            " the file. Tilts count from the horizontal, positive down"
        )
    wanted = np.array([*([np.cos(a), np.sin(a), 0] for a in azimuths[:2]), [0, 0, 1]])
    target = sensor_part(run.channels["bx"].response)
    alike = {
        name: with_response(name, run.channels[name], target, run.sample_rate) for name in MAGNETIC
    }
    rows = {
        name: dict(zip(MAGNETIC, row[:, None], strict=True))
        for name, row in zip(MAGNETIC, wanted @ np.linalg.inv(sensors), strict=True)
    }
    transform = LinearFilter({name: c.samples for name, c in alike.items()}, rows)
    return {name: replace(c, samples=transform.channel(name)) for name, c in alike.items()}
