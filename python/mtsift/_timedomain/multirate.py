"""Filters that reach over many decades of period: a short one at each of a cascade of rates."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.blocks import AHEAD_BLOCK, Lazy, Samples, read_block
from .._base.types import Array
from .._series.linear_filter import LinearFilter
from .._series.samples import Resampled, in_memory
from .._series.scratch import on_disk

FACTOR = 4
# A level with at most this many samples, over all runs, is kept in memory.
_STORED = 2**19
# Each level that is not kept reads the record again, so past this depth a longer one goes to disk.
_DEEPEST_LAZY = 2
# A slower copy gives the mean over so many of its samples or more.
_STEPS_IN_MEAN = 8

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
    if not (series and is_kept(depth, total)):
        return series
    block = (
        2 * AHEAD_BLOCK // FACTOR**depth
        if not (depth and is_kept(depth - 1, total))
        else AHEAD_BLOCK
    )
    return (in_memory if total <= _STORED * FACTOR**depth else on_disk)(series, threads, block)


def is_kept(depth: int, total: int) -> bool:
    """Whether a level is computed once and for all, in a record of so many samples."""
    return depth > _DEEPEST_LAZY or total <= _STORED * FACTOR**depth


@dataclass(eq=False)
class Outlined(Lazy):
    """A series, and a copy of it that has one sample for every `step`."""

    source: Samples
    slow: Samples
    step: int

    def __len__(self) -> int:
        return len(self.source)

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        return read_block(self.source, start, stop, threads)

    def quick_means(self, edges: Array) -> Array | None:
        """NaN for a stretch that is more than a tenth gaps, or reaches outside."""
        if (np.diff(edges) < _STEPS_IN_MEAN * self.step).any():
            return None
        values = read_block(self.slow, 0, len(self.slow))
        is_known = np.isfinite(values)
        level = values[is_known.argmax()]
        places = (edges - 0.5) / self.step + 0.5
        sums, counts = (
            np.diff(np.interp(places, np.arange(len(values) + 1), np.append(0, np.cumsum(own))))
            for own in (np.where(is_known, values - level, 0), is_known)
        )
        is_whole = (counts >= 0.9 * np.diff(places)) & (edges[:-1] >= 0) & (edges[1:] <= len(self))
        return level + sums / np.where(is_whole, counts, np.nan)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.source if isinstance(self.source, Lazy) else self[:], dtype)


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
        # The slower levels reach furthest, so what is computed for them serves the rest too.
        used: dict[str, Samples] = {
            f"slower {name}": Resampled(samples, 0, 1 / FACTOR, length)
            for name, samples in below.items()
        }
        used |= {source: inputs[depth][source] for row in rows.values() for source in row}
        for name in below:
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
