"""Joins two versions of a station by period, as a crossover joins two loudspeakers."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._base.blocks import AHEAD_BLOCK, Lazy, Samples, read_block
from .._base.threads import in_parallel, threads_each
from .._base.types import Array
from .recording import Recording
from .run import RESAMPLED_BAND, Run
from .samples import Bridged, Resampled, in_memory
from .scratch import on_disk
from .station import with_runs

# A series is resampled down and up again. That passes frequencies up to RESAMPLED_BAND of the slow
# rate, and none from this share of it.
_STOPBAND = 1 - RESAMPLED_BAND
_STAGE = 8
# A run with fewer slow samples than this is too short for any band at the transition.
_FEWEST_STEPS = 8
# A slow series of up to this many samples is kept in memory, and a longer one on disk.
_MOST_KEPT = 2**18
_LEAST_BLOCK = 2**12

_Series = Mapping[str, Samples]


def changed_only_at(
    original: Recording,
    changed: Recording,
    periods: Sequence[tuple[float, float]],
    threads: int | None,
) -> Recording:
    """Return `changed` within these ranges of period, in seconds, and `original` outside them.

    The two must have the same runs and gaps. The transitions lie outside the ranges, and span a
    factor of 1.7 in period.
    """
    each = threads_each(threads, len(changed.runs))

    def join(runs: tuple[Run, Run]) -> Run:
        before, after = runs
        names = [
            name
            for name, c in after.channels.items()
            if c.samples is not before.channels[name].samples
        ]
        old, new = ({name: run.channels[name].samples for name in names} for run in runs)
        joined = _joined(old, new, periods, after.sample_rate, each) if names else {}
        channels = {
            name: replace(c, samples=joined.get(name, c.samples))
            for name, c in after.channels.items()
        }
        return Run(channels, after.sample_rate, after.start)

    pairs = zip(original.runs, changed.runs, strict=True)
    return with_runs(changed, in_parallel(join, pairs, threads))


def _joined(
    original: _Series,
    changed: _Series,
    periods: Sequence[tuple[float, float]],
    sample_rate: float,
    threads: int | None,
) -> _Series:
    """Add to the original the change at periods over each range's start, less that over its end."""
    length = len(next(iter(original.values())))
    change = {name: Bridged(_Sum([(1, changed[name]), (-1, original[name])])) for name in changed}
    terms = [(1, original)]
    for shortest, longest in periods:
        for sign, step in ((1, RESAMPLED_BAND * shortest), (-1, _STOPBAND * longest)):
            step *= sample_rate
            if step <= 1:  # the run holds no shorter periods, so it gets all of the change or none
                terms[0] = (1, changed if sign > 0 else original)
            elif _FEWEST_STEPS * step < length:
                terms.append((sign, _low_passed(change, step, AHEAD_BLOCK, threads)))
    if len(terms) == 1:
        return terms[0][1]
    return {name: _Sum([(sign, series[name]) for sign, series in terms]) for name in changed}


def _low_passed(series: _Series, step: float, block: float, threads: int | None) -> _Series:
    """Resample to one sample in `step` and back, in stages, since one long filter is slow.

    The channels go together, so many samples at a time, since they may be computed together.
    """
    length = len(next(iter(series.values())))
    stage = _STAGE if step > 2 * _STAGE else step
    # The slow series runs from the first sample to the last, so that each has a neighbour in it.
    count = math.ceil((length - 1) / stage) + 1
    exact = (length - 1) / (count - 1)
    slow: _Series = {name: Resampled(samples, 0, exact, count) for name, samples in series.items()}
    block /= exact
    # Under the least block, a further stage would read mostly margins.
    if count <= _MOST_KEPT or block < _LEAST_BLOCK or stage == step:
        keep = in_memory if count <= _MOST_KEPT else on_disk
        slow, block = keep(slow, threads, math.ceil(block)), AHEAD_BLOCK
    if stage < step:
        slow = _low_passed(slow, step / exact, block, threads)
    return {name: Resampled(samples, 0, 1 / exact, length) for name, samples in slow.items()}


@dataclass(eq=False)
class _Sum(Lazy):
    """Series of one length, each times its factor."""

    terms: Sequence[tuple[float, Samples]]

    def __len__(self) -> int:
        return len(self.terms[0][1])

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        total = np.empty(stop - start)
        series = [read_block(samples, start, stop, threads) for _, samples in self.terms]
        taps = [np.full(1, factor, float) for factor, _ in self.terms]
        _core.add_filtered(series, [taps], [total], 1, [0.0])
        return total
