"""What the tiltmeter is like, from how the magnetometer follows it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._base.errors import MtsiftError
from .._base.text import text_table
from .._base.types import Array
from .._results.rotation import rotation_matrix
from .._series.recording import Recording
from ._instrument import Deployment
from ._regression import Regression, regress_excerpt

GRAVITY = 9.81
# A band hears the frequencies at which the motion is strongest, which are about this far from its
# centre.
FREQUENCY_ERROR = 0.05
# No band is believed closer than this: the response is only linear, and the pose not quite fixed.
_MODEL_ERROR = 1e-3
# A band tells of the tiltmeter if at most this share of the tilt is noise.
_MOST_NOISE = 0.5
# What is believed before any data, as standard deviations. They only keep the fits in bounds.
_LAG_RANGE = 30.0  # s
_ARM_RANGE = 30.0  # m
_GAIN_RANGE = 0.5
_MISALIGNMENT_RANGE = 45.0  # degrees
_YAW_RANGE = 3.0
_OFFSET_RANGE = 0.05  # of the main field
_MAIN_FIELD_RANGE = 1e5  # nT
# A fault is corrected past this many standard errors.
CERTAIN = 4
# Where the tiltmeter passes less than this, its noise would be all that undoing it brings back.
LEAST_PASSED = 0.1


@dataclass(frozen=True, eq=False)
class TiltCalibration:
    """The tiltmeter against the magnetometer. Each `_err` is a standard error, and is infinite
    where the motion is too weak to tell.

    Parameters
    ----------
    lag
        Its time constant, in seconds. A delay of its record counts too.
    lag_err, arm_err, gain_err, misalignment_err, yaw_err, offsets_err, noise_err, constant_err
        One standard error of each.
    arm
        Its height above the pivot, in metres, by the acceleration that it senses.
    gain
        What it reads for each degree of slow tilt. A fluxgate's offset along the main field counts
        too. Without a main field it cannot be told.
    misalignment
        In degrees, of its x axis from the magnetometer's, towards y. Gains that differ between its
        axes count too.
    yaw
        Shape (2,), the degrees that the frame turns for each degree of tilt_x and of tilt_y.
    offsets
        Shape (3,), the fluxgate's, in nT, as far as they are across the main field.
    noise
        Shape (2,), its noise floor, in degrees per root hertz.
    periods, real_share
        Shape (n,) in seconds and (n, 2), the share of each tilt's power that B shows to be real
        motion.
    constant
        Shape (3, 2), how B follows slow tilt, in nT a degree.
    """

    lag: float
    lag_err: float
    arm: float
    arm_err: float
    gain: float
    gain_err: float
    misalignment: float
    misalignment_err: float
    yaw: Array
    yaw_err: Array
    offsets: Array
    offsets_err: Array
    noise: Array
    noise_err: Array
    periods: Array = field(repr=False)
    real_share: Array = field(repr=False)
    constant: Array = field(repr=False)
    constant_err: Array = field(repr=False)

    def response(self, periods: Array) -> Array:
        """What it reads for each degree of tilt at these periods in seconds, over its gain.

        The lag and the arm count only if they are certain.

        Parameters
        ----------
        periods
            Shape (n,), in seconds.

        Returns
        -------
        numpy.ndarray
            Complex, by period.

        Examples
        --------
        >>> import numpy as np
        >>> import mtsift
        >>> case = mtsift.simulate.survey("motion", samples=2**15)
        >>> site, remote = case.local, case.remotes[0]
        >>> diagnostics = mtsift.motion.diagnose(site, mtsift.motion.correct(site, remote), remote)
        >>> round(float(np.abs(diagnostics.calibration.response(np.array([100.0]))).max()), 2)
        1.0
        """
        lag = self.lag if abs(self.lag) > CERTAIN * self.lag_err else 0
        arm = self.arm if abs(self.arm) > CERTAIN * self.arm_err else 0
        return _sensed(2 * np.pi / np.asarray(periods, float), lag, arm)

    def table(self) -> str:
        """The values with their errors, as text.

        Returns
        -------
        str
            A line for each quantity.

        Examples
        --------
        >>> import mtsift
        >>> case = mtsift.simulate.survey("motion", samples=2**15)
        >>> site, remote = case.local, case.remotes[0]
        >>> diagnostics = mtsift.motion.diagnose(site, mtsift.motion.correct(site, remote), remote)
        >>> "misalignment" in diagnostics.calibration.table()
        True
        """
        rows = {
            "lag/s": _with_errors(self.lag, self.lag_err),
            "arm/m": _with_errors(self.arm, self.arm_err),
            "gain": _with_errors(self.gain, self.gain_err),
            "misalignment/degrees": _with_errors(self.misalignment, self.misalignment_err),
            "yaw for each degree of tilt": _with_errors(self.yaw, self.yaw_err),
            "fluxgate offsets/nT": _with_errors(self.offsets, self.offsets_err),
            "noise/degrees per root Hz": _with_errors(self.noise, self.noise_err),
        }
        return text_table({"tiltmeter": list(rows), "from the data": list(rows.values())})


def _with_errors(values: Array | float, errors: Array | float) -> str:
    def text(value: float, error: float) -> str:
        if not np.isfinite(error):
            return "unknown"
        digits = max(0, 1 - math.floor(math.log10(max(error, 1e-9))))
        return f"{value:.{digits}f} +- {error:.{digits}f}"

    return ", ".join(map(text, np.atleast_1d(values), np.atleast_1d(errors)))


def _sensed(omega: Array, lag: float, arm: float) -> Array:
    return (1 + arm * omega**2 / GRAVITY) / (1 + 1j * omega * lag)


def bias_bound(regression: Regression) -> Array:
    """(n, 2): by how much of itself a response may be too small for the tiltmeter's noise."""
    return regression.noise_share / np.maximum(1 - regression.noise_share, 1e-6)


def calibrate(deployment: Deployment, regression: Regression) -> TiltCalibration:
    # Noise in B leaves the regression right, and noise in the tilt makes it too small. The truth
    # lies between the fits that take the noise to be all the one or all the other.
    fits = [_fit_response(regression, share) for share in (0, 1)]
    (low, errors), (high, _) = fits
    values = (low + high) / 2
    errors = np.hypot(errors, (high - low) / 2)
    constant, constant_err = values[2:].reshape(3, 2), errors[2:].reshape(3, 2)
    geometry, geometry_err = _fit_geometry(deployment, constant, constant_err)
    floor, floor_err = _noise_floor(regression)
    return TiltCalibration(
        lag=float(values[0]),
        lag_err=float(errors[0]),
        arm=float(values[1]),
        arm_err=float(errors[1]),
        gain=float(geometry[0]),
        gain_err=float(geometry_err[0]),
        misalignment=float(geometry[1]),
        misalignment_err=float(geometry_err[1]),
        yaw=geometry[2:4],
        yaw_err=geometry_err[2:4],
        offsets=geometry[4:],
        offsets_err=geometry_err[4:],
        noise=floor,
        noise_err=floor_err,
        periods=regression.periods,
        real_share=1 - regression.noise_share,
        constant=constant,
        constant_err=constant_err,
    )


def _fit_response(regression: Regression, tilt_share: float) -> tuple[Array, Array]:
    """The lag, the arm and the six of the constant, with their errors."""
    bound = bias_bound(regression)[:, None]
    found = regression.values[:, 2:] * (1 + tilt_share * bound)
    size = np.linalg.norm(found, axis=1, keepdims=True)
    variances = regression.variances[:, 2:] / 2 + size**2 * (bound**2 + _MODEL_ERROR**2)
    variances = np.where(regression.noise_share[:, None] < _MOST_NOISE, variances, np.inf)
    omega = 2 * np.pi / regression.periods[:, None, None]
    ranges = np.array([_LAG_RANGE, _ARM_RANGE, *[100 * np.radians(_MAIN_FIELD_RANGE)] * 6])
    values = np.zeros(8)

    # The errors depend on the response, so they are set again once it is roughly known.
    for _ in range(3):
        sensed = _sensed(omega, *values[:2])
        slip = size * FREQUENCY_ERROR * np.abs(sensed - 1)
        weights = 1 / np.sqrt(variances + slip**2)

        def misfits(trials: Array, weights: Array = weights) -> Array:
            # In this form the fit is nearly linear, and needs no starting point.
            lag, arm = trials.T[:2, :, None, None, None]
            left = found * (1 + arm * omega**2 / GRAVITY)
            right = trials[:, 2:].reshape(-1, 1, 3, 2) * (1 + 1j * omega * lag)
            return ((left - right) * weights).reshape(len(trials), -1).view(float)

        weights /= np.maximum(np.abs(1 + values[1] * omega**2 / GRAVITY), LEAST_PASSED)
        values, errors = _least_squares(misfits, np.zeros(8), ranges)
    return values, errors


def _fit_geometry(deployment: Deployment, constant: Array, errors: Array) -> tuple[Array, Array]:
    """The gain, the misalignment, the two yaws and the three offsets, with their errors.

    A rotation moves B only across the main field, which gives that field's direction. The vertical
    part of the movement is free of yaw, and gives the gain and the misalignment.
    """
    slopes = deployment.slopes
    down = deployment.levelling[2]
    if deployment.has_main_field:
        measured = deployment.field
        offset_range = _OFFSET_RANGE * np.linalg.norm(measured)
        gain_range = _GAIN_RANGE
    else:
        known = np.isfinite(errors).ravel()
        measured = np.linalg.lstsq(slopes.reshape(6, 3)[known], constant.ravel()[known], 1e-6)[0]
        offset_range = _MAIN_FIELD_RANGE
        gain_range = 1e-6
    along = measured / max(np.linalg.norm(measured), 1e-300)
    across = np.eye(3) - np.outer(along, along) * deployment.has_main_field

    turning = np.radians(1) * np.cross(np.eye(3), down)

    def misfits(trials: Array) -> Array:
        main = measured - trials[:, 4:] @ across
        to_true = np.einsum("ijk,tk->tij", slopes, main)
        to_true += (main @ turning)[:, :, None] * trials[:, None, 2:4]
        rotations = np.array([rotation_matrix(-angle) for angle in trials[:, 1]])
        to_recorded = to_true @ rotations / trials[:, :1, None]
        return ((to_recorded - constant) / errors).reshape(len(trials), -1)

    ranges = np.array([gain_range, _MISALIGNMENT_RANGE, *[_YAW_RANGE] * 2, *[offset_range] * 3])
    outputs = np.block([[np.eye(4), np.zeros((4, 3))], [np.zeros((3, 4)), across]])
    values, found_errors = _least_squares(misfits, np.eye(7)[0], ranges, outputs)
    if not deployment.has_main_field:
        values[4:] = 0
        found_errors[[0, 4, 5, 6]] = np.inf
    return values, found_errors


def _least_squares(
    misfits: Callable[[Array], Array], prior: Array, ranges: Array, outputs: Array | None = None
) -> tuple[Array, Array]:
    """By Gauss and Newton; SciPy's solver takes longer to import than these small fits take.

    `misfits` takes a row of parameters for each trial. Gives outputs @ parameters and their errors,
    which are infinite where the data add little to the prior, and grow with any misfit.
    """

    def residuals(scaled: Array) -> Array:
        trials = np.atleast_2d(scaled)
        return np.hstack([misfits(prior + trials * ranges), trials])

    scaled = np.zeros(len(prior))
    nudges = np.eye(len(prior) + 1, len(prior), -1) * 1e-7
    for _ in range(30):
        nudged = residuals(scaled + nudges)
        now = nudged[0]
        jacobian = (nudged[1:] - now).T / 1e-7
        step = np.linalg.lstsq(jacobian, -now, rcond=None)[0]
        while np.sum(residuals(scaled + step) ** 2) > now @ now and np.abs(step).max() > 1e-12:
            step /= 2
        scaled += step
        if np.sum((jacobian @ step) ** 2) < 1e-4:
            break
    outputs = np.eye(len(prior)) if outputs is None else outputs
    errors = np.linalg.norm(outputs * ranges @ np.linalg.pinv(jacobian), axis=1)
    unknown = errors > 0.5 * np.linalg.norm(outputs * ranges, axis=1)
    freedom = max(1, np.count_nonzero(now[: -len(prior)]) - len(prior))
    errors *= max(1, math.sqrt(np.sum(residuals(scaled) ** 2) / freedom))
    return outputs @ (prior + scaled * ranges), np.where(unknown, np.inf, errors)


def _noise_floor(regression: Regression) -> tuple[Array, Array]:
    """From the decade of the shortest periods, where the natural field hides the least."""
    short = regression.periods <= 10 * regression.periods.min(initial=np.inf)
    if not short.any():
        return np.zeros(2), np.full(2, np.inf)
    floors = np.sqrt(regression.tilt_noise[short])
    low, middle, high = (np.quantile(floors, share, axis=0) for share in (0.16, 0.5, 0.84))
    return middle, (high - low) / 2


def calibration_of(
    deployment: Deployment, remote: Recording | None, threads: int | None
) -> TiltCalibration:
    """From an excerpt. Where that gives no band, all is unknown."""
    try:
        regression = regress_excerpt(deployment.recording, remote, threads)
    except MtsiftError:
        nothing = np.zeros((0, 5, 2), complex)
        regression = Regression(np.zeros(0), nothing, nothing.real, *np.zeros((2, 0, 2)))
    return calibrate(deployment, regression)
