"""A logger's ticks: pulses that are too weak to see one by one, but keep time with its clock.

Loggers of one make tick together, so their ticks pass for signal even at a distant remote.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.blocks import Lazy, Samples, read_block
from .._base.order import upper_median
from .._base.types import Array
from .._series.recording import Recording
from .._series.run import Channel, Run
from .._series.station import with_channels
from ._excerpt import runs_by_rate, stretches
from ._whitening import MAD_TO_SIGMA

# The search looks at so many stretches of this many samples, for these intervals in samples.
_STRETCHES = 4
_STRETCH = 2**14
_SHORTEST = 16
_LONGEST = 2048
# Natural resonances have died away after this many samples, and a clock has not.
_FIRST_LAG = 512
# In standard errors. Chance reaches about 4.5 over all the intervals and channels.
_SIGNIFICANCE = 7
# The background is the median of this many bins. A bin counts up to this many times that, so that
# one line does not pass for a comb.
_BACKGROUND_BINS = 64
_TALLEST_TOOTH = 8
# Increments are clipped at this many times their median size: about 3.4 standard deviations.
_CLIP = 5
# Ticks are averaged in groups of this many. A group loses the mean of those at these distances:
# without its own, no signal goes with the ticks. The mean adds 1/64 to the power of the noise.
_GROUP = 16
_DISTANCES = (-3, -2, 2, 3)


def without_ticks(
    rec: Recording, names: Sequence[str], threads: int | None, interval: float | None = None
) -> Recording:
    """The same Recording if it has none. With `interval`, in seconds, only those near it."""
    found = {}
    for rate, runs in runs_by_rate(rec, names).items():
        samples = _tick_interval(runs, names, threads)
        if samples and (interval is None or 0.5 <= samples / rate / interval <= 2):
            found[rate] = samples
    if not found:
        return rec

    def change(run: Run) -> Mapping[str, Channel]:
        every = found.get(run.sample_rate)
        return {
            name: replace(c, samples=_WithoutTicks(c.samples, every))
            if every and name in names
            else c
            for name, c in run.channels.items()
        }

    listed = ", ".join(dict.fromkeys(f"{samples / rate:.6g}" for rate, samples in found.items()))
    return with_channels(
        rec, change, f"filtered {', '.join(names)}: the logger's ticks every {listed} s"
    )


def _filled(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0)


def _clipped(values: Array) -> Array:
    """With zeros for gaps, and no outliers along the last axis."""
    values = _filled(values)
    sizes = np.abs(values)
    # The mean stands in where most increments are zero, as in a coarsely digitised channel.
    usual = upper_median(sizes)
    limit = _CLIP * np.where(usual > 0, usual, sizes.mean(axis=-1))[..., None]
    return np.clip(values, -limit, limit)


def _tick_interval(runs: Sequence[Run], names: Sequence[str], threads: int | None) -> int | None:
    """The whole number of samples at whose multiples some channel's whitened increments repeat."""
    excerpt = stretches(runs, names, _STRETCH, _STRETCHES, threads)
    size = excerpt.shape[2]
    # A run must hold enough groups for each to have a mean to lose.
    longest = min(_LONGEST, size // 8, max(map(len, runs)) // (4 * _GROUP))
    if not len(excerpt) or size < 8 * _FIRST_LAG or longest < _SHORTEST:
        return None
    increments = np.diff(excerpt).astype(np.float32)
    increments = _clipped(increments - upper_median(_filled(increments))[..., None])
    power = np.abs(np.fft.rfft(increments, size)) ** 2
    bins = power.shape[-1]
    whole = bins // _BACKGROUND_BINS * _BACKGROUND_BINS
    centres = np.arange(_BACKGROUND_BINS / 2, whole, _BACKGROUND_BINS)
    rows = power.reshape(-1, bins)
    for row, levels in zip(
        rows, upper_median(rows[:, :whole].reshape(len(rows), -1, _BACKGROUND_BINS)), strict=True
    ):
        row /= np.maximum(np.interp(np.arange(bins), centres, levels), 1e-30)
    correlation = np.fft.irfft(np.minimum(power, _TALLEST_TOOTH).mean(axis=0), size)[:, : size // 2]
    scatter = MAD_TO_SIGMA * upper_median(np.abs(correlation[:, _FIRST_LAG:]))

    intervals = np.arange(_SHORTEST, longest + 1)
    first = -(-_FIRST_LAG // intervals)
    counts = (size // 2 - 1) // intervals + 1 - first
    starts = np.cumsum(counts) - counts
    multiples = np.arange(counts.sum()) + np.repeat(first - starts, counts)
    sums = np.add.reduceat(correlation[:, multiples * np.repeat(intervals, counts)], starts, axis=1)
    scores = (sums / np.sqrt(counts) / np.maximum(scatter, 1e-30)[:, None]).max(axis=0)
    return int(intervals[scores.argmax()]) if scores.max() > _SIGNIFICANCE else None


@dataclass(eq=False)
class _WithoutTicks(Lazy):
    """Each group of ticks has a shape, which fades into those of its neighbours."""

    source: Samples
    interval: int

    def __len__(self) -> int:
        return len(self.source)

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        span = _GROUP * self.interval
        margin = max(_DISTANCES) + 1
        origin = (start // span - margin) * span
        end = ((stop - 1) // span + 1 + margin) * span
        raw = read_block(self.source, origin - 1, end, threads)
        shapes = _shapes(np.diff(raw).reshape(-1, _GROUP, self.interval))
        samples = np.arange(start, stop) - origin
        groups, offsets = np.divmod(samples - span // 2, span)
        phases = samples % self.interval
        ticks = shapes[groups, phases] + offsets / span * (
            shapes[groups + 1, phases] - shapes[groups, phases]
        )
        return raw[samples + 1] - ticks


def _shapes(increments: Array) -> Array:
    """By group, the tick that its neighbours show, with no net step and no mean."""
    increments = increments - upper_median(_filled(increments))[..., None]
    counts = np.isfinite(increments).sum(axis=1)
    centres = upper_median(_filled(increments).transpose(0, 2, 1))
    deviations = _clipped((increments - centres[:, None]).reshape(len(increments), -1))
    sums = counts * centres + deviations.reshape(increments.shape).sum(axis=1)
    sums, counts = (
        np.sum([np.roll(part, distance, axis=0) for distance in _DISTANCES], axis=0)
        for part in (sums, counts)
    )
    means = np.where(
        counts.min(axis=1, keepdims=True) >= _GROUP // 2, sums / np.maximum(counts, 1), 0
    )
    shapes = np.cumsum(means - means.mean(axis=1, keepdims=True), axis=1)
    return shapes - shapes.mean(axis=1, keepdims=True)
