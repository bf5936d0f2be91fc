"""What a station's record says of its instrument, before anything is corrected."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .._base.channels import HORIZONTAL, MAGNETIC, TILTS
from .._base.fits import Fits, afresh
from .._series.recording import Recording, require_recording
from .._series.station import require_channels, with_start
from ._calibration import TiltCalibration, calibration_of
from ._instrument import Deployment, Tiltmeter, checked_tiltmeter, deployments
from ._masking import masked
from ._parts import Parts
from ._slow_tilt import with_aliases, with_held_tilt
from ._true_tilt import with_true_tilt


@dataclass(frozen=True)
class Examination:
    """One tiltmeter is taken to serve all the deployments, and is calibrated on the longest.

    Attributes:
        remote: with the parts' made-up start, if they have one.
        masked: the parts, with the step that masked them.
        recorded: the deployments with their tilt as it was recorded.
        best: the same, with the best tilt that can be had, and the aliases of slow tilt.
    """

    parts: Parts
    remote: Recording | None
    masked: Recording
    recorded: list[Deployment]
    best: list[Deployment]
    calibration: TiltCalibration


def examine(
    rec: Recording,
    remote: Recording | None,
    tiltmeter: Tiltmeter | None,
    threads: int | None,
    *,
    mask: bool = True,
    slips: bool = True,
    fits: Fits = afresh,
) -> Examination:
    require_channels(require_recording(rec, "the station"), MAGNETIC + TILTS, "motion correction")
    tiltmeter = checked_tiltmeter(tiltmeter)
    if remote is not None:
        require_channels(require_recording(remote, "the remote"), HORIZONTAL, "motion correction")
        remote = with_start(remote) if rec.start is None else remote
    parts = Parts(with_held_tilt(rec), tiltmeter, threads, slips, fits)
    in_range = masked(parts.station, parts.ranges, {}, fits) if mask else parts.station
    recorded = deployments(in_range, tiltmeter, parts.slips)
    smooth = [replace(d, recording=with_aliases(d.recording, threads)) for d in recorded]
    calibration = calibration_of(longest(smooth), remote, threads)
    best = [with_true_tilt(deployment, calibration) for deployment in smooth]
    return Examination(parts, remote, in_range, recorded, best, calibration)


def longest(found: list[Deployment]) -> Deployment:
    return max(found, key=lambda deployment: deployment.recording.duration)
