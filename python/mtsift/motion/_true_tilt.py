"""Undoes what the calibration has shown of the tiltmeter, as far as that is certain."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._base.channels import TILTS
from .._base.types import Array
from .._results.rotation import rotation_matrix
from .._series.linear_filter import LinearFilter, design
from .._series.run import Channel, Run
from .._series.samples import is_plain
from .._series.station import with_channels
from ._calibration import CERTAIN, GRAVITY, LEAST_PASSED, TiltCalibration
from ._instrument import Deployment

# A fluxgate's offset along the main field passes for a gain, and is seldom more than this.
_OFFSET_AS_GAIN = 0.02
# Less than this is not worth a filter: a lag in samples, and a misalignment in degrees.
_LEAST_LAG = 0.01
_LEAST_MISALIGNMENT = 0.2
# Past these the tilt is misdescribed, not miscalibrated, and a warning says so.
_PLAUSIBLE_GAINS = (0.7, 1.4)
_PLAUSIBLE_MISALIGNMENT = 40


def _geometry_to_undo(calibration: TiltCalibration) -> tuple[float, float]:
    """The gain and the misalignment, as far as they are certain and plausible."""
    gain, angle = calibration.gain, calibration.misalignment
    if not (
        _PLAUSIBLE_GAINS[0] < gain < _PLAUSIBLE_GAINS[1] and abs(angle) < _PLAUSIBLE_MISALIGNMENT
    ):
        return 1, 0
    return (
        gain if abs(gain - 1) > max(CERTAIN * calibration.gain_err, _OFFSET_AS_GAIN) else 1,
        angle
        if abs(angle) > max(CERTAIN * calibration.misalignment_err, _LEAST_MISALIGNMENT)
        else 0,
    )


def _has_response(calibration: TiltCalibration, sample_rate: float) -> bool:
    # At one radian a sample, the response departs from one by the lag in samples.
    return bool(abs(calibration.response(np.array(2 * np.pi / sample_rate)) - 1) > _LEAST_LAG)


def faults_undone(calibration: TiltCalibration, sample_rate: float) -> list[str]:
    """What `with_true_tilt` undoes, in words."""
    gain, angle = _geometry_to_undo(calibration)
    faults = []
    if _has_response(calibration, sample_rate):
        if abs(calibration.lag) > CERTAIN * calibration.lag_err:
            faults.append(f"a lag of {calibration.lag:.2g} s")
        if abs(calibration.arm) > CERTAIN * calibration.arm_err:
            faults.append(f"an arm of {calibration.arm:.2g} m")
    faults += [f"a gain of {gain:.3g}"] if gain != 1 else []
    return faults + ([f"a misalignment of {angle:.1f} degrees"] if angle else [])


def with_true_tilt(deployment: Deployment, calibration: TiltCalibration) -> Deployment:
    """With the tilt as a perfect tiltmeter in the magnetometer's axes would have read it."""
    gain, angle = _geometry_to_undo(calibration)
    matrix = rotation_matrix(-angle) / gain

    def inverse(frequencies: Array) -> Array:
        sensed = calibration.response(1 / frequencies)
        passed = np.abs(sensed * (1 + 2j * np.pi * frequencies * calibration.lag))
        return np.minimum(1, passed / LEAST_PASSED) ** 2 / sensed

    def change(run: Run) -> Mapping[str, Channel]:
        taps = np.ones(1)
        if _has_response(calibration, run.sample_rate):
            # The acceleration's inverse dies away over the time of a pendulum as long as the arm.
            reach = 16 + 8 * run.sample_rate * math.sqrt(abs(calibration.arm) / GRAVITY)
            taps = design(inverse, run.sample_rate, math.ceil(reach))
        series = {name: run.channels[name].samples for name in TILTS}
        # Others get a filter even if it changes nothing, since its last block is read only once.
        if len(taps) == 1 and (gain, angle) == (1, 0) and all(map(is_plain, series.values())):
            return run.channels
        # The two tilts are mixed first, so that each is filtered once.
        if angle:
            rows = {
                name: dict(zip(TILTS, row[:, None], strict=True))
                for name, row in zip(TILTS, rotation_matrix(-angle), strict=True)
            }
            mixed = LinearFilter(series, rows)
            series = {name: mixed.channel(name) for name in TILTS}
        transform = LinearFilter(series, {name: {name: taps / gain} for name in TILTS})
        return {
            name: replace(c, samples=transform.channel(name)) if name in TILTS else c
            for name, c in run.channels.items()
        }

    recording = with_channels(deployment.recording, change)
    return replace(deployment, recording=recording, tilt=matrix @ deployment.tilt)
