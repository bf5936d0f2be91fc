"""Which way a levelled station points."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._base.channels import ELECTRIC, HORIZONTAL
from .._base.errors import MtsiftError, finite
from .._series.recording import Recording, require_recording
from .._series.run import Channel, Run, azimuth_of, require_calibrated
from .._series.samples import sampled
from .._series.station import label_of, require_channels, with_channels
from ._correct import level
from ._instrument import centre, constant_gain


def heading(rec: Recording, declination: float = 0.0) -> float:
    """The azimuth of the x sensor from the main field, in degrees; the longest run's if they
    differ.

    It is from magnetic north, or from true north given the declination (positive to the east).
    """
    levelled = _levelled(rec)
    return _heading(max(levelled.runs, key=len), declination, label_of(rec))


def orient(rec: Recording, declination: float = 0.0) -> Recording:
    """With azimuths from the main field, so that results come out along north and east.

    The dipoles keep their angles to the magnetometer. For strike coordinates, rotate the result.
    """
    headings = {run.start: _heading(run, declination, label_of(rec)) for run in _levelled(rec).runs}

    def change(run: Run) -> Mapping[str, Channel]:
        turn = headings.get(run.start, 0) - azimuth_of("bx", run.channels["bx"])
        return {
            name: (
                replace(c, azimuth=(azimuth_of(name, c) + turn) % 360)
                if name in ELECTRIC + HORIZONTAL
                else c
            )
            for name, c in run.channels.items()
        }

    listed = ", ".join(dict.fromkeys(f"{value:.1f}" for value in headings.values()))
    return with_channels(
        rec,
        change,
        f"oriented by the main field: x at {listed} degrees, with a declination of {declination:g}",
    )


def _levelled(rec: Recording) -> Recording:
    require_channels(require_recording(rec, "the station"), HORIZONTAL, "a heading")
    return level(rec) if "tilt_x" in rec else rec


def _heading(run: Run, declination: float, label: str) -> float:
    field = []
    for name in HORIZONTAL:
        channel = run.channels.get(name) or Channel(np.full(1, np.nan))
        require_calibrated(name, channel, label)
        field.append(
            centre(sampled(channel.samples))
            / (constant_gain(channel.response, run.sample_rate) or np.nan)
        )
    if not 2000 < np.linalg.norm(field) < 60000:
        raise MtsiftError(
            f"bx and by of {label} hold no main field in nT, so they give no heading: set the"
            " azimuths with Recording.orient"
        )
    return float(
        (finite(declination, "the declination") - np.degrees(np.arctan2(field[1], field[0]))) % 360
    )
