"""How far the frame turned between the times at which it lay still."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._base.channels import ELECTRIC, HORIZONTAL, MAGNETIC, TILTS
from .._base.errors import MtsiftError
from .._base.levelling import levelled
from .._base.time import seconds_between
from .._base.types import Array
from .._series.recording import Recording
from .._series.run import Channel, Run, azimuth_of
from .._series.samples import sampled
from .._series.station import label_of, with_channels
from ._examination import Examination
from ._instrument import TURN_MOVE, Deployment, centre, short_way
from ._variations import turn_by_variations

# With less change of tilt than this, in degrees, a jump in B may be the magnetometer's own.
_LEAST_TILT_CHANGE = 0.05
# The variations overrule the main field past this many of their standard errors.
_CERTAIN = 4
# A dipole that has no partner is still used if it turned by less than this many degrees.
_NEGLIGIBLE_TURN = 0.3


@dataclass(frozen=True)
class Slip:
    """A move of the frame from one resting place to another.

    Parameters
    ----------
    seconds
        When, from the station's first sample.
    tilt
        by how many degrees tilt_x and tilt_y changed.
    turn
        by how many degrees it turned, clockwise; NaN if that cannot be told.
    """

    seconds: float
    tilt: tuple[float, float]
    turn: float


def find_slips(
    found: Examination, corrected: Sequence[Recording], threads: int | None
) -> list[Slip | None]:
    """What lies between each deployment and the next. None where the azimuths already say."""
    slips: list[Slip | None] = []
    parts, remote = found.parts, found.remote
    offsets = np.where(np.isfinite(found.calibration.offsets_err), found.calibration.offsets, 0)
    pairs = zip(itertools.pairwise(found.best), itertools.pairwise(corrected), strict=True)
    for (before, after), levelled_pair in pairs:
        first = after.recording.runs[0]
        if _azimuth(before.recording.runs[-1]) != _azimuth(first):
            slips.append(None)
            continue
        tilt = after.tilt - before.tilt
        turn = np.nan
        doubtful = True
        if "heading" in before.recording and "heading" in after.recording:
            turn = after.heading - before.heading
            doubtful = False
        elif before.has_main_field and after.has_main_field:
            turn = _bearing(after, offsets) - _bearing(before, offsets)
            doubtful = np.abs(tilt).max() < _LEAST_TILT_CHANGE
        if doubtful and remote is not None:
            with suppress(MtsiftError):  # as when the remote did not record then
                other, error = turn_by_variations(*levelled_pair, remote, threads)
                if not abs(short_way(other - turn)) <= _CERTAIN * error:
                    turn = other
        seconds = parts.slips.get(first.start, seconds_between(parts.station.start, first.start))
        slips.append(Slip(seconds, (float(tilt[0]), float(tilt[1])), float(short_way(turn))))
    return slips


def _azimuth(run: Run) -> float:
    return azimuth_of("bx", run.channels["bx"])


def _bearing(deployment: Deployment, offsets: Array) -> float:
    """The azimuth of x from magnetic north, in degrees."""
    run = max(deployment.recording.runs, key=len)
    series = np.array([sampled(run.channels[name].samples, 512, 32) for name in MAGNETIC + TILTS])
    series[:3] -= offsets[:, None]
    north, east, _ = levelled(list(series), deployment.tiltmeter.kind, threads=1)
    return -float(np.degrees(np.arctan2(centre(east), centre(north))))


def turned(
    found: Sequence[Deployment], corrected: Sequence[Recording], slips: Sequence[Slip | None]
) -> tuple[list[Run], list[str], list[str]]:
    """The corrected runs with the azimuths that the slips gave them; the steps; the warnings."""
    label = label_of(corrected[0])
    runs = list(corrected[0].runs)
    steps, warnings = [], []
    total = 0.0
    for deployment, station, slip in zip(found[1:], corrected[1:], slips, strict=True):
        if slip is None:
            total = 0
        elif np.isnan(slip.turn):
            warnings.append(
                f"{label} moved at {slip.seconds:.0f} s, and with no main field or coherent remote"
                " it cannot be told how far it turned: give a remote, or keep one part with"
                " include="
            )
        elif deployment.slipped or abs(slip.turn) > TURN_MOVE or total:
            total += slip.turn
            steps.append(
                f"the frame moved at {slip.seconds:.0f} s: it tilted by"
                f" {np.hypot(*slip.tilt):.2f} and turned by {slip.turn:.2f} degrees. Levelled and"
                " oriented that part by itself, into the first part's axes"
            )
        lone = [name for name in ELECTRIC if name in station]
        if len(lone) == 1 and abs(total) > _NEGLIGIBLE_TURN:
            warnings.append(
                f"{lone[0]} of {label} is left out where the frame had turned, since one dipole"
                " cannot be turned back: process that part by itself, with Recording.between"
            )
            station = station.drop(*lone)
        # A compass has set the azimuths already.
        runs += _turned_by(station, 0 if "heading" in deployment.recording else total).runs
    return runs, steps, warnings


def _turned_by(station: Recording, degrees: float) -> Recording:
    def change(run: Run) -> Mapping[str, Channel]:
        names = HORIZONTAL + (ELECTRIC if all(name in run for name in ELECTRIC) else ())
        return {
            name: replace(c, azimuth=azimuth_of(name, c) + degrees) if name in names else c
            for name, c in run.channels.items()
        }

    return with_channels(station, change) if degrees else station
