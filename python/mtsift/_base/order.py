"""A median that gaps do not spoil."""

from __future__ import annotations

import numpy as np

from .types import Array


def upper_median(values: Array) -> Array:
    """Along the last axis. It is one of the values, and NaN counts as the greatest."""
    middle = values.shape[-1] // 2
    return np.partition(values, middle)[..., middle]


def known_median(rows: Array) -> Array:
    """Over the first axis, of the values that are known."""
    ordered = np.sort(rows, axis=0)
    counts = np.isfinite(rows).sum(axis=0, keepdims=True)
    return np.take_along_axis(ordered, np.concatenate([(counts - 1) // 2, counts // 2]), 0).mean(
        axis=0
    )
