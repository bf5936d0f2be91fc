"""Learns the kinds of pulse from an excerpt, one after another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import _core
from .._base.order import upper_median
from .._base.types import Array
from .._series.run import Run
from ._excerpt import stretches
from ._line_search import COMB_SPACING
from ._lines import lost_lines
from ._pulse_model import Kind, Pulses, Train
from ._pulse_shapes import OUTLIER, learn_kind, refined, windows
from ._pulse_timing import FEWEST_PULSES, rhythms
from ._whitening import MAD_TO_SIGMA, Whitening

_MOST_KINDS = 5
# The first look is at stretches that hold six ticks of a fence, or a dozen writes to a disk.
_FIRST_LOOK_SECONDS = 8
_FIRST_LOOK_SAMPLES = 2**13
# Empirical: what is left of a pulse's power, over the background, if it is taken to repeat.
_MOST_LEFT = 0.1
# Enough pulses can stand for any burst of noise. They then follow each other within this share of
# the interval, which those of even five sources with one shape mostly do not.
_CROWDED = 0.1


class _Excerpt:
    """Stretches' increments, end to end with a gap between them, of the channels that are live."""

    def __init__(
        self, runs: Sequence[Run], names: Sequence[str], size: int, count: int, threads: int | None
    ) -> None:
        samples = stretches(runs, names, size, count, threads)
        self.longest_interval = samples.shape[2] / 3
        increments = np.diff(samples, prepend=np.nan).transpose(1, 0, 2).reshape(len(names), -1)
        known = np.isfinite(increments).sum(axis=1)
        live = (known >= known.max() / 2) & (np.abs(increments) > 0).any(axis=1)
        self.names = tuple(name for name, kept in zip(names, live, strict=True) if kept)
        self.increments = increments[live]


def _first_look_size(sample_rate: float) -> int:
    return int(np.clip(_FIRST_LOOK_SECONDS * sample_rate, _FIRST_LOOK_SAMPLES, 2**18))


def has_rhythm(runs: Sequence[Run], names: Sequence[str], threads: int | None) -> bool:
    """A quick look: whether a small excerpt has events at a steady interval."""
    size = _first_look_size(runs[0].sample_rate)
    count = 8 if size == _FIRST_LOOK_SAMPLES else 4
    excerpt = _Excerpt(runs, names, size, count, threads)
    whitening = Whitening.of(excerpt.increments, 2048) if excerpt.names else None
    if whitening is None:
        return False
    white = whitening.series(excerpt.increments, threads)
    # What the removal of the mains has left keeps time too, and is slow to learn and no use.
    shortest = runs[0].sample_rate / COMB_SPACING if any(map(lost_lines, runs)) else 0
    return any(own >= shortest for own, _ in rhythms(white, excerpt.longest_interval, None))


def find_pulses(
    runs: Sequence[Run], names: Sequence[str], threads: int | None, interval: float | None = None
) -> Pulses | None:
    """The kinds in runs of one sample rate; with `interval`, in seconds, those near it."""
    rate = runs[0].sample_rate
    expected = None if interval is None else interval * rate
    size = max(2**16, _first_look_size(rate), int(min(8 * (expected or 0), 2**20)))
    longest = max(map(len, runs))
    # Short runs are all used, and so is a record that is not much longer than one stretch.
    count = 8 * size // min(size, longest)
    if longest < 4 * size:
        count = max(1, 8 * size // longest)
        size = longest
    excerpt = _Excerpt(runs, names, size, count, threads)
    whitening = Whitening.of(excerpt.increments, 2**15) if excerpt.names else None
    if whitening is None:
        return None
    found = Pulses(excerpt.names, (), whitening)
    residual = excerpt.increments
    while len(found.kinds) < _MOST_KINDS:
        more = _with_another_kind(found, excerpt, residual, expected, threads)
        if more is None:
            break
        found, residual = more
    # The last kind was learnt, and the others' amplitudes fitted, among pulses not yet subtracted.
    if len(found.kinds) > 1 and (trial := _polished(found, excerpt.increments, threads)):
        found = trial[0]
    return found if found.kinds else None


def _with_another_kind(
    found: Pulses, excerpt: _Excerpt, residual: Array, expected: float | None, threads: int | None
) -> tuple[Pulses, Array] | None:
    """If what the known kinds leave holds one. Also gives what is left then."""
    white = found.whitening.series(residual, threads)
    for interval, events in rhythms(white, excerpt.longest_interval, expected):
        learnt = learn_kind(residual, white, events, interval)
        if learnt is None:
            continue
        kind, alike = learnt
        trial = _polished(replace(found, kinds=(*found.kinds, kind)), excerpt.increments, threads)
        if trial and _explained(white, found.whitening.series(trial[1], threads), alike):
            return trial
    return None


def _polished(
    pulses: Pulses, increments: Array, threads: int | None
) -> tuple[Pulses, Array] | None:
    """With the shapes and the background taken again, now that the pulses can be subtracted.

    Also gives the residual. None if a kind has too few pulses, or they come in crowds.
    """
    trains = pulses.in_rhythm(pulses.fit(increments, threads), increments.shape[1], strictly=True)
    for kind, train in zip(pulses.kinds, trains, strict=True):
        if len(train.starts) < FEWEST_PULSES:
            return None
        if upper_median(np.diff(train.starts)) < _CROWDED * kind.interval:
            return None
    kinds = list(pulses.kinds)
    residual = _less(increments, kinds, trains)
    if len(kinds) > 1:
        kinds = _with_steps_shared_out(kinds, trains, residual)
        residual = _less(increments, kinds, trains)
    for index, train in enumerate(trains):
        kind = kinds[index]
        kinds[index] = refined(kind, residual, train)
        change = replace(kind, shapes=kinds[index].shapes - kind.shapes)
        residual = _less(residual, [change], [train])
    whitening = Whitening.of(residual, 2**15) or pulses.whitening
    return Pulses(pulses.names, tuple(kinds), whitening), residual


def _with_steps_shared_out(
    kinds: Sequence[Kind], trains: Sequence[Train], residual: Array
) -> list[Kind]:
    """Fits a constant in every shape at once. Kinds that overlap can hide each other's."""
    boxes = []
    for kind, train in zip(kinds, trains, strict=True):
        rank, _, width = kind.shapes.shape
        each_alone = replace(kind, shapes=np.repeat(np.eye(rank)[..., None], width, axis=2))
        boxes.append(_increments_of(each_alone, train, residual.shape[1]))
    known = np.isfinite(residual).all(axis=0)
    design = np.vstack(boxes)[:, known]
    limit = OUTLIER * MAD_TO_SIGMA * upper_median(np.abs(residual[:, known]))[:, None]
    clipped = np.clip(residual[:, known], -limit, limit)
    constants = np.linalg.lstsq(design @ design.T, design @ clipped.T, rcond=None)[0]
    by_kind = np.split(constants, np.cumsum([len(box) for box in boxes])[:-1])
    return [
        replace(kind, shapes=kind.shapes + own[..., None])
        for kind, own in zip(kinds, by_kind, strict=True)
    ]


def _less(increments: Array, kinds: Sequence[Kind], trains: Sequence[Train]) -> Array:
    for kind, train in zip(kinds, trains, strict=True):
        increments = increments - _increments_of(kind, train, increments.shape[1])
    return increments


def _increments_of(kind: Kind, train: Train, length: int) -> Array:
    zeros = np.zeros(length)
    negated = [
        _core.subtract_pulses(zeros, train.starts, train.amplitudes, shapes, 0.0)
        for shapes in kind.shapes.transpose(1, 0, 2)
    ]
    return -np.diff(negated, prepend=0)


def _explained(before: Array, after: Array, events: Array) -> bool:
    """Whether the events have gone, as bursts that keep time but not their shape have not."""
    lags = np.arange(-4, 9)

    def power(white: Array) -> float:
        return float(upper_median(np.nansum(windows(white, events, lags) ** 2, axis=(1, 2))))

    background = len(before) * len(lags)
    return power(after) - 2 * background < _MOST_LEFT * power(before)
