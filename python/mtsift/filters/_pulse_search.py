"""Learns the kinds of pulse from an excerpt, one after another."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base.order import upper_median
from .._base.types import Array
from .._series.run import Run
from ._excerpt import stretches
from ._line_search import COMB_SPACING
from ._lines import lost_lines
from ._pulse_model import Kind, Pulses, Train, increments_of, less_pulses, noise_limit
from ._pulse_shapes import OUTLIER, learn_kind, refined, windows
from ._pulse_timing import FEWEST_PULSES, SHORTEST_INTERVAL, rhythms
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
    return any(rhythms(white, shortest_interval(runs), excerpt.longest_interval))


def shortest_interval(runs: Sequence[Run]) -> float:
    """In samples. What the removal of the mains has left keeps time too, and is no pulse."""
    return runs[0].sample_rate / COMB_SPACING if any(map(lost_lines, runs)) else 0


def find_pulses(
    runs: Sequence[Run],
    names: Sequence[str],
    threads: int | None,
    shortest: float = 0,
    expected: float | None = None,
    most_kinds: int = _MOST_KINDS,
) -> Pulses | None:
    """Learn the kinds in runs of one sample rate.

    Their intervals, in samples, are near the one that is `expected`, or else at least `shortest`.
    """
    rate = runs[0].sample_rate
    size = max(2**16, _first_look_size(rate), int(min(8 * (expected or 0), 2**20)))
    length = max(map(len, runs))
    # Short runs are all used, and so is a record that is not much longer than one stretch.
    count = 8 * size // min(size, length)
    if length < 4 * size:
        count = max(1, 8 * size // length)
        size = length
    excerpt = _Excerpt(runs, names, size, count, threads)
    whitening = Whitening.of(excerpt.increments, 2**15) if excerpt.names else None
    if whitening is None:
        return None
    longest = excerpt.longest_interval
    if expected is not None:
        shortest, longest = expected / 2, min(longest, 2 * expected)
    pulses = Pulses(excerpt.names, (), whitening)
    residual = excerpt.increments
    while len(pulses.kinds) < most_kinds:
        more = _with_another_kind(pulses, excerpt.increments, residual, shortest, longest, threads)
        if more is None:
            break
        pulses, residual = more
    # Each kind was learnt among the pulses of those that were not yet known.
    if len(pulses.kinds) > 1 and (joint := _polished(pulses, excerpt.increments, threads)):
        pulses = joint[0]
    return pulses if pulses.kinds else None


def _with_another_kind(
    known: Pulses,
    increments: Array,
    residual: Array,
    shortest: float,
    longest: float,
    threads: int | None,
) -> tuple[Pulses, Array] | None:
    """Learn one more kind from what the known ones leave, and return what is left then."""
    white = known.whitening.series(residual, threads)
    candidates = white
    if known.kinds:
        # What is left of the known pulses keeps time too, and is no other source.
        subtracted = known.whitening.series(increments, threads) - white
        covered = (subtracted**2).sum(axis=0) > noise_limit(len(white))
        candidates = np.where(np.convolve(covered, np.ones(5), "same") > 0, np.nan, white)
    # All kinds together must leave some background, which also bounds the pulses to be fitted.
    room = 1 / SHORTEST_INTERVAL - sum(1 / kind.interval for kind in known.kinds)
    for interval, events in rhythms(candidates, max(shortest, 1 / max(room, 1e-9)), longest):
        learnt = learn_kind(residual, white, events, interval)
        if learnt is None:
            continue
        kind, alike = learnt
        trial = _polished(replace(known, kinds=(kind,)), residual, threads)
        if trial and _explained(white, known.whitening.series(trial[1], threads), alike):
            return replace(trial[0], kinds=known.kinds + trial[0].kinds), trial[1]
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
    residual = less_pulses(increments, kinds, trains)
    if len(kinds) > 1:
        kinds = _with_steps_shared_out(kinds, trains, residual)
        residual = less_pulses(increments, kinds, trains)
    for index, train in enumerate(trains):
        kind = kinds[index]
        kinds[index] = refined(kind, residual, train)
        change = replace(kind, shapes=kinds[index].shapes - kind.shapes)
        residual = less_pulses(residual, [change], [train])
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
        boxes.append(increments_of(each_alone, train, residual.shape[1]))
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


def _explained(before: Array, after: Array, events: Array) -> bool:
    """Whether the events have gone, as bursts that keep time but not their shape have not."""
    lags = np.arange(-4, 9)

    def power(white: Array) -> float:
        return float(upper_median(np.nansum(windows(white, events, lags) ** 2, axis=(1, 2))))

    background = len(before) * len(lags)
    return power(after) - 2 * background < _MOST_LEFT * power(before)
