"""The phase tensor's angles and their errors (Caldwell et al. 2004, appendix)."""

from __future__ import annotations

import numpy as np

from .._base.types import Array
from .transfer_function import TransferFunction, element_values

ANGLES = ("phi_max", "phi_min", "skew", "strike", "ellipticity")

# The errors are the scatter over this many draws of Z, since near a circle the angles are far from
# linear in it. They are good to about 3 %.
_DRAWS = 1000
# The angles come round after so many degrees.
_CYCLES = np.array([180, 180, 90, 90, 1e6])


def _angles(z: Array) -> Array:
    """(..., 5) in the order of `ANGLES`: in degrees, but for the ellipticity."""
    (a, b), (c, d) = np.moveaxis(z.real, (-2, -1), (0, 1))
    (e, f), (g, h) = np.moveaxis(z.imag, (-2, -1), (0, 1))
    with np.errstate(all="ignore"):
        xx, xy, yx, yy = np.array([d * e - b * g, d * f - b * h, a * g - c * e, a * h - c * f]) / (
            a * d - b * c
        )
        mean = np.hypot(xx + yy, xy - yx) / 2
        split = np.hypot(xx - yy, xy + yx) / 2
        skew = np.arctan((xy - yx) / (xx + yy)) / 2
        ellipticity = split / mean
    # Where the determinant is negative, the split exceeds the mean and the least phase is too.
    axis = np.arctan2(xy + yx, xx - yy) / 2 - np.arctan2(xy - yx, xx + yy) / 2
    angles = np.degrees([np.arctan(mean + split), np.arctan(mean - split), skew, axis])
    return np.stack([*angles, ellipticity], -1)


def phase_tensor_angles(result: TransferFunction) -> dict[str, tuple[Array, Array]]:
    """By name, the angle and one standard error of it, in degrees; and so for the ellipticity.

    The strike is the major axis, 0 to 180 degrees clockwise from the result's x axis. It cannot be
    told from the axis at right angles to it, and its error takes no account of that.
    """
    z = element_values(result)[:, :4]
    covariance = result.covariance[:, :4, :4]
    powers, axes = np.linalg.eigh(np.nan_to_num(covariance))
    random = np.random.default_rng(0)
    draws = (random.normal(size=(4, _DRAWS)) + 1j * random.normal(size=(4, _DRAWS))) / np.sqrt(2)
    scatter = (axes * np.sqrt(np.maximum(powers, 0))[:, None]) @ draws
    angles = _angles(z.reshape(-1, 2, 2))
    drawn = _angles((z[:, None] + scatter.transpose(0, 2, 1)).reshape(len(z), _DRAWS, 2, 2))
    apart = (drawn - angles[:, None] + _CYCLES / 2) % _CYCLES - _CYCLES / 2
    errors = np.sqrt((apart**2).mean(axis=1))
    errors[~(np.einsum("nii->ni", covariance).real > 0).all(axis=1)] = np.nan
    angles[:, 3] %= 180
    return {name: (angles[:, i], errors[:, i]) for i, name in enumerate(ANGLES)}
