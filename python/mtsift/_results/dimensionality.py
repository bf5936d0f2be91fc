"""Strike, skew and ellipticity, pooled over the bands of a station or a survey."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.errors import MtsiftError
from .._base.types import Array
from .masking import bands_in, checked_mask
from .phase_tensor import phase_tensor_angles
from .transfer_function import TransferFunction, is_sound

# No band counts as if it were known better than this: in degrees, and for the ellipticity.
_LEAST_ANGLE_ERROR = 2
_LEAST_ELLIPTICITY_ERROR = 0.03
# The standard deviation of a strike that is equally likely anywhere in 90 degrees.
_UNKNOWN_STRIKE = 90 / np.sqrt(12)


@dataclass(frozen=True)
class Dimensionality:
    """What `dimensionality` gives. Each `_err` is a standard error, which the bands' scatter sets.

    Parameters
    ----------
    strike, strike_err
        In degrees east of north, from 0 to 90. The true strike may be at right angles to it. An
        error near 26 means that there is none to be seen.
    skew, skew_err
        The rms of the phase tensor's skew angle beyond the noise, in degrees. Over about 3, the
        earth is not two-dimensional.
    ellipticity, ellipticity_err
        The same for (max - min) / (max + min) of its principal values. A layered earth has 0.
    bands
        How many went into it.
    """

    strike: float
    strike_err: float
    skew: float
    skew_err: float
    ellipticity: float
    ellipticity_err: float
    bands: int


def dimensionality(
    *results: TransferFunction, periods: Sequence[float | str] | None = None
) -> Dimensionality:
    """The strike, skew and ellipticity of the phase tensor, over the reliable bands.

    Parameters
    ----------
    *results
        Of one station, or of all in a survey. They may be in any axes.
    periods
        The shortest and the longest to use, in seconds or as in "10Hz". By default all.

    Returns
    -------
    Dimensionality
        The bands are weighted by their errors.

    Raises
    ------
    MtsiftError
        If no band has two reliable rows of Z.

    References
    ----------
    Caldwell, Bibby and Brown (2004), The magnetotelluric phase tensor.

    Examples
    --------
    >>> import mtsift
    >>> earth = mtsift.simulate.Earth([100, 10], [3000], across=[100, 300], strike=25)
    >>> tf = mtsift.TransferFunction([1, 10, 100], earth.impedance([1, 10, 100]))
    >>> round(mtsift.dimensionality(tf).strike)
    25
    """
    if not all(isinstance(result, TransferFunction) for result in results):
        raise MtsiftError("dimensionality takes TransferFunctions as separate arguments")
    chosen = checked_mask([periods])[0] if periods else []
    found = [np.empty((3, 2, 0))]
    for result in results:
        kept = is_sound(result)[:, :2].all(axis=1) & bands_in(result.periods, chosen)
        if kept.any():
            angles = phase_tensor_angles(result.keep(kept))
            found.append(np.array([angles[name] for name in ("strike", "skew", "ellipticity")]))
            found[-1][0, 0] += result.rotation
    table = np.concatenate(found, axis=2)
    table = np.nan_to_num(table[..., np.isfinite(table[:, 0]).all(axis=0)])
    if not table.size:
        raise MtsiftError("no band has a whole and reliable Z at those periods, as a strike needs")
    strike, skew, ellipticity = table
    return Dimensionality(
        *_mean_strike(strike[0], strike[1], ellipticity[0]),
        *_rms(skew[0], skew[1], _LEAST_ANGLE_ERROR),
        # It is the length of a vector, both of whose parts have that error.
        *_rms(ellipticity[0], np.sqrt(2) * ellipticity[1], _LEAST_ELLIPTICITY_ERROR),
        table.shape[2],
    )


def _mean_strike(strikes: Array, errors: Array, ellipticities: Array) -> tuple[float, float]:
    """The mean direction of four times the angles. A circle has no axis, however precise."""
    roundness = np.degrees(_LEAST_ELLIPTICITY_ERROR / 10 / np.maximum(ellipticities, 1e-9))
    errors = np.minimum(np.hypot(errors, roundness), _UNKNOWN_STRIKE)
    weights = 1 / (errors**2 + _LEAST_ANGLE_ERROR**2)
    weights /= weights.sum()
    mean = weights @ np.exp(4j * np.radians(strikes))
    strike = np.angle(mean, deg=True) / 4 % 90
    apart = (strikes - strike + 45) % 90 - 45
    # Directions that point all ways have a mean too, and only its length tells that it is chance.
    error = _error_of_mean(weights, apart, errors) / max(abs(mean), 1e-9) ** 2
    return float(strike), float(
        min(error, _UNKNOWN_STRIKE) if errors.min() < _UNKNOWN_STRIKE else _UNKNOWN_STRIKE
    )


def _rms(values: Array, errors: Array, least_error: float) -> tuple[float, float]:
    weights = 1 / (errors**2 + least_error**2) ** 2
    weights /= weights.sum()
    squares = values**2 - errors**2
    mean = max(0.0, weights @ squares)
    error = _error_of_mean(weights, squares - mean, errors * np.sqrt(4 * mean + 2 * errors**2))
    return float(np.sqrt(mean)), float(np.sqrt(mean + error) - np.sqrt(mean))


def _error_of_mean(weights: Array, residuals: Array, errors: Array) -> float:
    """By the stated errors or by the scatter, whichever is more."""
    scatter = weights**2 @ residuals**2 / max(1 - weights @ weights, 1e-9)
    return float(np.sqrt(max(weights**2 @ errors**2, scatter)))
