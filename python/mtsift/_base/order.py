"""A median that gaps do not spoil."""

from __future__ import annotations

import numpy as np

from .types import Array


def upper_median(values: Array) -> Array:
    """Along the last axis. It is one of the values, and NaN counts as the greatest."""
    middle = values.shape[-1] // 2
    return np.partition(values, middle)[..., middle]
