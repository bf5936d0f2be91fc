"""Filters that reach over many decades of period: a short one at each of a cascade of rates."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from .._base.blocks import SMALL_BLOCK, Samples
from .._base.types import Array
from .._series.linear_filter import LinearFilter
from .._series.samples import Resampled, in_memory

FACTOR = 4
# The first level with at most this many samples, over all runs, is kept in memory.
_STORED = 2**18

# By output, then input: odd, centred taps. Pairs that have none are left out.
Taps = Mapping[str, Mapping[str, Array]]


def slower(
    series: Mapping[str, Samples],
    inputs: Collection[str],
    depth: int,
    total: int,
    threads: int | None,
) -> Mapping[str, Samples]:
    """The level `depth` from the one above it. All runs together have `total` samples at depth 0.

    Series other than the filters' `inputs` hold only the level's own frequencies.
    """
    # Each faster sample needs a slower one within half a step.
    lazy = {
        name: Resampled(samples, 0, FACTOR, (len(samples) + 1) // FACTOR + 1, name not in inputs)
        for name, samples in series.items()
    }
    return _kept(lazy, depth, total, threads)


def _kept(
    series: Mapping[str, Samples], depth: int, total: int, threads: int | None
) -> Mapping[str, Samples]:
    if total > _STORED * FACTOR**depth or not series:
        return series
    lazy_above = total > _STORED * FACTOR ** (depth - 1)
    block = max(2**8, 2 * SMALL_BLOCK // FACTOR**depth) if lazy_above else SMALL_BLOCK
    return in_memory(series, threads, block)


def less_filtered(
    outputs: Mapping[str, Samples],
    inputs: Sequence[Mapping[str, Samples]],
    taps: Sequence[Taps],
    constants: Mapping[str, float],
    total: int,
    threads: int | None,
) -> Mapping[str, Samples]:
    """The outputs that have taps, less the filtered inputs of all levels, plus the constants."""
    below: Mapping[str, Samples] = {}
    for depth in reversed(range(len(taps))):
        length = len(next(iter(inputs[depth].values())))
        rows = {
            name: {source: -values for source, values in row.items()}
            for name, row in taps[depth].items()
            if row
        }
        used = {source: inputs[depth][source] for row in rows.values() for source in row}
        for name, samples in below.items():
            used[f"slower {name}"] = Resampled(samples, 0, 1 / FACTOR, length)
            rows.setdefault(name, {})[f"slower {name}"] = np.ones(1)
        for name, row in rows.items() if depth == 0 else ():
            used[f"own {name}"] = outputs[name]
            row[f"own {name}"] = np.ones(1)
        if not rows:
            continue
        transform = LinearFilter(used, rows, constants if depth == 0 else {})
        below = {name: transform.channel(name) for name in rows}
        if depth:
            below = _kept(below, depth, total, threads)
    return below
