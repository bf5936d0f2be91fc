"""How an estimate used the record."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._base.types import Array


@dataclass(frozen=True, eq=False)
class Usage:
    """How the record was used, by period and stretch of time. NaN where there were no data.

    Parameters
    ----------
    times
        Shape (m + 1,): the edges of the stretches, in seconds from the station's start.
    kept
        Shape (periods, m): the share of windows that selection kept.
    weights
        Shape (periods, m): the mean robust weight of those.
    """

    times: Array = field(repr=False)
    kept: Array = field(repr=False)
    weights: Array = field(repr=False)


def spread_over_columns(values: Array, reaches: Array) -> Array:
    """Each NaN takes the nearest value of its row, within that row's reach in columns, as a long
    window covers several."""
    count = values.shape[1]
    columns = np.arange(count)
    known = np.isfinite(values)
    before = np.maximum.accumulate(np.where(known, columns, -count), axis=1)
    after = np.minimum.accumulate(np.where(known, columns, 2 * count)[:, ::-1], axis=1)[:, ::-1]
    nearest = np.where(columns - before <= after - columns, before, after)
    found = np.take_along_axis(values, nearest % count, axis=1)
    return np.where(np.abs(nearest - columns) <= reaches[:, None], found, np.nan)
