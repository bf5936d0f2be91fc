"""The arrays that a result is made from, checked and put in order."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import MtsiftError
from .._base.types import Array


def shaped(values: ArrayLike, shape: tuple[int, ...] | None, kind: type, what: str) -> Array:
    try:
        array: Array = np.array(values, dtype=kind)
    except (TypeError, ValueError, OverflowError):
        raise MtsiftError(f"{what} must be an array of numbers") from None
    if shape is not None and array.shape != shape:
        raise MtsiftError(f"{what} must have the shape {shape}, not {array.shape}")
    return array


class ByPeriod:
    """Copies arrays that have a row for each of these periods, by ascending period."""

    def __init__(self, periods: ArrayLike) -> None:
        self._order = np.argsort(np.asarray(periods, float), kind="stable")

    def __call__(
        self,
        values: ArrayLike | None,
        row: tuple[int, ...] | None,
        kind: type,
        what: str,
        default: ArrayLike = np.nan,
    ) -> Array:
        """`row` is a row's shape, or None for any. Without values, each row is the default."""
        if row is None:
            row = shaped(np.asarray(values), None, kind, what).shape[1:]
        shape = (len(self._order), *row)
        given = np.broadcast_to(default, shape) if values is None else values
        return shaped(given, shape, kind, what)[self._order]
