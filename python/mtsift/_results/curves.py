"""The shapes of sounding curves, for the checks and the plots."""

from __future__ import annotations

import numpy as np

from .._base.types import Array
from .transfer_function import TransferFunction


def reflection(azimuth: float) -> Array:
    """The matrix that reverses a vector's component along this azimuth, in degrees."""
    direction = np.array([np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth))])
    return np.eye(2) - 2 * np.outer(direction, direction)


def shown_phase(result: TransferFunction, i: int, j: int) -> Array:
    """In degrees, with Zyx moved by 180 so that both modes lie near 45. The circle is cut opposite
    the curve, which keeps a reversed dipole's in one piece."""
    phases = result.phase[:, i, j] + (180 if (i, j) == (1, 0) else 0)
    trusted = phases[result.reliable | ~result.reliable.any()]
    middle = np.angle(np.nansum(np.exp(1j * np.radians(trusted))), deg=True)
    return (phases - middle + 180) % 360 + middle - 180
