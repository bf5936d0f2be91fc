"""Values that stand for a gap in a table."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._base.types import Array

_USUAL_FILLS = np.array([
    999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 9999.999, 88888, 99999, 99999.9, 99999.99,
    999999, 9999999, 2**31 - 1, 2**31,
])  # fmt: skip


def clear_fills(column: Array, given: float | Sequence[float] | None) -> list[float]:
    """A usual fill value is a gap where the series jumps to it, and data where it passes
    through. Gives the usual ones that were taken as gaps."""
    if given is not None:
        column[np.isin(column, given)] = np.nan
        return []
    cleared = []
    firsts = np.arange(0, len(column), 4096)
    lows, highs = np.fmin.reduceat(column, firsts), np.fmax.reduceat(column, firsts)
    if (np.fmax(-lows, highs) >= 1e30).any():
        column[np.abs(column) >= 1e30] = np.nan
    for value in (*_USUAL_FILLS, *-_USUAL_FILLS):
        holding = [
            first
            for first in firsts[(lows <= value) & (value <= highs)]
            if value in column[first : first + 4096]
        ]
        if not holding:
            continue
        near = np.concatenate(
            [
                np.append(column[max(0, first - 64) : first + 4160], np.nan)
                for first in holding[:100]
            ]
        )
        places = near == value
        steps = np.abs(np.diff(near))
        edges = steps[(places[1:] != places[:-1]) & np.isfinite(steps)]
        ordinary = steps[~(places[1:] | places[:-1]) & (steps > 0)]
        if not edges.size or not ordinary.size or np.median(edges) > 10 * np.median(ordinary):
            column[column == value] = np.nan
            cleared.append(float(value))
    return cleared
