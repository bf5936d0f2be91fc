"""Joins two versions of a station by period, as a crossover joins two loudspeakers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.blocks import Lazy, Samples, read_block
from .._base.threads import in_parallel, threads_each
from .._base.types import Array
from .recording import Recording
from .run import RESAMPLED_BAND, Run
from .samples import Bridged, Resampled, in_memory
from .station import with_runs

# A series is resampled down and up again. That passes frequencies up to RESAMPLED_BAND of the slow
# rate, and none from this share of it.
_STOPBAND = 1 - RESAMPLED_BAND
_STAGE = 8
# A run with fewer slow samples than this is too short for any band at the transition.
_FEWEST_STEPS = 8
# A slow series of up to this many samples is kept in memory.
_MOST_KEPT = 2**20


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
        channels = dict(after.channels)
        for name, channel in after.channels.items():
            source = before.channels[name].samples
            if channel.samples is not source:
                joined = _joined(source, channel.samples, periods, after.sample_rate, each)
                channels[name] = replace(channel, samples=joined)
        return Run(channels, after.sample_rate, after.start)

    pairs = zip(original.runs, changed.runs, strict=True)
    return with_runs(changed, in_parallel(join, pairs, threads))


def _joined(
    original: Samples,
    changed: Samples,
    periods: Sequence[tuple[float, float]],
    sample_rate: float,
    threads: int | None,
) -> Samples:
    """Add to the original the change at periods over each range's start, less that over its end."""
    change = Bridged(_Sum([(1, changed), (-1, original)]))
    terms: list[tuple[float, Samples]] = [(1, original)]
    for shortest, longest in periods:
        for sign, step in ((1, RESAMPLED_BAND * shortest), (-1, _STOPBAND * longest)):
            step *= sample_rate
            if step <= 1:  # the run holds no shorter periods, so it gets all of the change or none
                terms[0] = (1, changed if sign > 0 else original)
            elif _FEWEST_STEPS * step < len(original):
                terms.append((sign, _low_passed(change, step, threads)))
    return terms[0][1] if len(terms) == 1 else _Sum(terms)


def _low_passed(samples: Samples, step: float, threads: int | None) -> Samples:
    """Resample to one sample in `step` and back, in stages, since one long filter is slow."""
    stage = _STAGE if step > 2 * _STAGE else step
    # The slow series runs from the first sample to the last, so that each has a neighbour in it.
    count = math.ceil((len(samples) - 1) / stage) + 1
    exact = (len(samples) - 1) / (count - 1)
    slow: Samples = Resampled(samples, 0, exact, count)
    if count <= _MOST_KEPT:
        slow = in_memory({"slow": slow}, threads)["slow"]
    if stage < step:
        slow = _low_passed(slow, step / exact, threads)
    return Resampled(slow, 0, 1 / exact, len(samples))


@dataclass(eq=False)
class _Sum(Lazy):
    """Series of one length, each times its factor."""

    terms: Sequence[tuple[float, Samples]]

    def __len__(self) -> int:
        return len(self.terms[0][1])

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        total = np.zeros(stop - start)
        for factor, samples in self.terms:
            total += factor * read_block(samples, start, stop, threads)
        return total
