"""Medians and quantiles.

NumPy's own take several times as long on short rows, and their first call imports numpy.ma.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .types import Array


def quantile(values: ArrayLike, share: float, axis: int = -1) -> Any:
    """As `np.quantile` along one axis, which must not be empty."""
    given = np.asarray(values)
    last = given.shape[axis] - 1
    place = share * last
    below = int(place)
    parted = np.partition(np.moveaxis(given, axis, 0), below, axis=0)
    found, following = parted[below], parted[min(below + 1, last) :].min(axis=0)
    if fraction := place % 1:
        found = (1 - fraction) * found + fraction * following
    return np.where(np.isnan(following), np.nan, found)[()]


def median(values: ArrayLike, axis: int = -1) -> Any:
    return quantile(values, 0.5, axis)


def upper_median(values: Array) -> Array:
    """Along the last axis. It is one of the values, and NaN counts as the greatest."""
    middle = values.shape[-1] // 2
    return np.partition(values, middle)[..., middle]
