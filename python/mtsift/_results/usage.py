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


def spread_over_columns(values: Array, reach: float) -> Array:
    """Each NaN takes the nearest value within `reach` columns, as a long window covers several."""
    known = np.flatnonzero(np.isfinite(values))
    columns = np.arange(len(values))
    if len(known) in (0, len(values)):
        return values
    nearest = known[np.searchsorted((known[1:] + known[:-1]) / 2, columns)]
    return np.where(np.abs(nearest - columns) <= reach, values[nearest], np.nan)
