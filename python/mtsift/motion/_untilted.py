"""What a magnetometer's own record says of its motion, where there is no tilt to correct it by."""

from __future__ import annotations

import itertools

import numpy as np

from .._base.channels import MAGNETIC, TILTS
from .._base.time import seconds_between
from .._base.types import Array
from .._series.recording import Recording
from .._series.run import Run, part_of
from .._series.samples import sampled
from .._series.station import label_of
from ._instrument import TURN_MOVE, Tiltmeter, centre, constant_gain, is_main_field
from ._rests import find_rests
from ._scan import CHUNK_SECONDS, Scan

# A rotation cannot change |B|. With a fluxgate's offsets, B changes along the main field by at most
# this share of what it does across.
_ALONG_SHARE = 0.1
_PROBES = 128


def _field(run: Run, size: int = 512, count: int = 8) -> Array | None:
    """(3, samples) in nT, from all over the run. None unless it holds the main field."""
    if not all(name in run and not run.channels[name].units for name in MAGNETIC):
        return None
    channels = [run.channels[name] for name in MAGNETIC]
    gains = [constant_gain(channel.response, run.sample_rate) for channel in channels]
    if not all(gains):
        return None
    field = np.array(
        [sampled(c.samples, size, count) / gain for c, gain in zip(channels, gains, strict=True)]
    )
    return field if is_main_field(np.array([centre(row) for row in field])) else None


def swings(rec: Recording) -> bool:
    """Whether B changes only across the main field, as it does if the sensor rocks."""
    field = _field(max(rec.runs, key=len))
    if field is None:
        return False
    along = centre(np.abs(np.diff(np.linalg.norm(field, axis=0))))
    return bool(along < _ALONG_SHARE * centre(np.linalg.norm(np.diff(field), axis=0)))


def _may_have_moved(run: Run) -> bool:
    """Whether a spread of samples leaves room for a move, which takes a pass to look for."""
    if _field(run) is None or (field := _field(run, 16, _PROBES)) is None:
        return False
    reach = np.linalg.norm(np.nanmax(field, axis=1) - np.nanmin(field, axis=1))
    return bool(np.degrees(reach / centre(np.linalg.norm(field, axis=0))) > TURN_MOVE / 2)


def turn_warnings(rec: Recording, threads: int | None) -> list[str]:
    """Of the first time that the sensor moved to another resting place within a run."""
    for run in rec.runs:
        if run.duration < CHUNK_SECONDS or not _may_have_moved(run):
            continue
        rests = find_rests(Scan(run, MAGNETIC + TILTS, threads), Tiltmeter())
        for before, after in itertools.pairwise(rests):
            earlier, later = (_field(part_of(run, *rest)) for rest in (before, after))
            if earlier is None or later is None:
                continue
            first, second = (np.array([centre(row) for row in part]) for part in (earlier, later))
            change = np.linalg.norm(second - first)
            degrees = np.degrees(change / np.linalg.norm(first))
            rotated = abs(np.linalg.norm(second) - np.linalg.norm(first)) < _ALONG_SHARE * change
            if rotated and degrees > TURN_MOVE / 2:
                seconds = seconds_between(rec.start, run.start) + before[1] / run.sample_rate
                return [
                    f"the magnetometer of {label_of(rec)} moved by at least {degrees:.1f} degrees"
                    f" at {seconds:.0f} s, and no tilt levels it, so Z mixes two sets of"
                    " axes: keep one part with include="
                ]
    return []
