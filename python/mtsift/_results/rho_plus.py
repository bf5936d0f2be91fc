"""The nearest curves that a layered earth could give."""

from __future__ import annotations

import numpy as np

from .._base.errors import instance
from .._base.types import Array
from .transfer_function import TransferFunction, element_values, element_variances, is_sound

_POLES_PER_DECADE = 12
_MARGIN_DECADES = 3
# No band counts as if it were known better than this share.
_ERROR_FLOOR = 0.01
_LEAST_BANDS = 3


def rho_plus(result: TransferFunction) -> TransferFunction:
    """For each mode, the response of the layered earth that best fits its reliable bands.

    Any such earth has ``Z / (i w) = a0 + sum(a / (b + i w))`` with no a or b negative, which ties
    resistivity to phase. A band far from the curve is suspect, though near a coast or a
    three-dimensional body it may be right.

    Parameters
    ----------
    result
        It is not changed.

    Returns
    -------
    TransferFunction
        With Zxy and Zyx at the same periods, and no errors. The diagonal is NaN, and so is a mode
        that has under three reliable bands.

    References
    ----------
    Parker and Booker (1996), Optimal one-dimensional inversion and bounding of magnetotelluric
    apparent resistivity and phase measurements.

    Examples
    --------
    >>> import mtsift
    >>> periods = [1, 10, 100, 1000]
    >>> tf = mtsift.TransferFunction(periods, mtsift.simulate.Earth([100], []).impedance(periods))
    >>> mtsift.rho_plus(tf).rho[:, 0, 1].round()
    array([100., 100., 100., 100.])
    """
    values = element_values(instance(result, TransferFunction, "the result"))
    errors, sound = np.sqrt(np.nan_to_num(element_variances(result))), is_sound(result)
    z = np.full((len(result), 4), np.nan + 1j * np.nan)
    for row, (element, sign) in enumerate(((1, 1), (2, -1))):
        used = sound[:, row] & (np.abs(values[:, element]) > 0)
        if used.sum() >= _LEAST_BANDS:
            given = sign * values[used, element], errors[used, element]
            z[:, element] = sign * _fitted(result.periods, used, *given)
    return TransferFunction(
        result.periods, z.reshape(-1, 2, 2), name=result.name, rotation=result.rotation
    )


def _fitted(periods: Array, used: Array, z: Array, errors: Array) -> Array:
    from scipy.optimize import nnls

    omega = 2 * np.pi / periods[:, None]
    low, high = np.log10([omega.min(), omega.max()]) + np.array([-1, 1]) * _MARGIN_DECADES
    poles = np.append(0, np.logspace(low, high, round((high - low) * _POLES_PER_DECADE)))
    terms = np.hstack([1j * omega, 1j * omega / (poles + 1j * omega)])
    scales = np.hypot(errors, _ERROR_FLOOR * np.abs(z))
    design = terms[used] / scales[:, None]
    sizes = np.linalg.norm(design, axis=0)
    system = np.vstack([design.real, design.imag]) / sizes
    wanted = np.append(z.real / scales, z.imag / scales)
    return terms @ (nnls(system, wanted, maxiter=30 * len(sizes))[0] / sizes)
