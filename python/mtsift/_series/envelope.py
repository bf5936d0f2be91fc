"""Series of any length, reduced to what a picture can show."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base.blocks import AHEAD_BLOCK, Samples, map_blocks, read_block
from .._base.types import Array


def envelope(series: Sequence[Samples], start: int, stop: int, size: int) -> Array:
    """(series, bins, 2): the least and the greatest of each `size` samples from `start` on."""

    def extremes(first: int, last: int, threads: int) -> Array:
        edges = np.arange(0, last - first, size)
        values = (read_block(samples, start + first, start + last, threads) for samples in series)
        return np.array(
            [
                np.column_stack([np.fmin.reduceat(own, edges), np.fmax.reduceat(own, edges)])
                for own in values
            ]
        )

    parts = map_blocks(extremes, stop - start, None, size * max(1, AHEAD_BLOCK // size))
    return np.concatenate(parts, axis=1)
