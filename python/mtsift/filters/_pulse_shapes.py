"""A kind's shapes, from many of its pulses."""

from __future__ import annotations

import numpy as np

from .._base.order import upper_median
from .._base.types import Array
from ._pulse_model import Kind, Train, noise_limit
from ._pulse_timing import FEWEST_PULSES
from ._whitening import MAD_TO_SIGMA

# The noise in a shape that is made of this many pulses has a thousandth of the background's power.
_MOST_PULSES = 1000
# Samples on either side of an event by which pulses are compared, and the most it is moved by.
_CORE = 6
_SHIFT = 3
# Empirical: a pulse that falls between two samples correlates with one on a sample by 0.7.
_ALIKE = 0.5
# Empirical: the share of the events that must be alike. Several sources may share an interval.
_LEAST_ALIKE = 0.15
# Empirical: timing between the samples takes three shapes or four. Each takes a little signal.
_MOST_SHAPES = 6
# A pulse may last this share of its interval, which keeps a jittered neighbour out of its window.
_LONGEST = 0.9
# Empirical: a pulse starts with this share of its peak power. Less may be the last one's tail.
_ONSET = 1e-5
# Residuals beyond this many standard deviations are another source's pulse, or a spike.
OUTLIER = 4.0


def windows(series: Array, starts: Array, lags: Array) -> Array:
    """(pulses, channels, lags) of (channels, samples), with NaN outside. The lags are in a row."""
    stack = np.full((len(starts), len(series), len(lags)), np.nan)
    for window, first in zip(stack, (starts + lags[0]).tolist(), strict=True):
        part = series[:, max(first, 0) : max(first + len(lags), 0)]
        window[:, max(-first, 0) :][:, : part.shape[1]] = part
    return stack


def _spread(count: int) -> slice:
    return slice(None, None, max(1, -(-count // _MOST_PULSES)))


def learn_kind(
    increments: Array, white: Array, events: Array, interval: float
) -> tuple[Kind, Array] | None:
    """From the events that look alike, which it gives too."""
    events = events[_spread(len(events))]
    fewest = max(FEWEST_PULSES, _LEAST_ALIKE * len(events))
    events = _aligned(white, events, interval)
    if len(events) < fewest:
        return None
    lags = _extent(white, events, interval)
    stack = windows(white, events, lags)
    power = (upper_median(np.nan_to_num(stack).T) ** 2).sum(axis=1)
    # Amplitudes come from where the pulse is strong, for few foreign pulses fall there.
    strong = np.convolve(power > 0.01 * power.max(), np.ones(5))[2:-2] > 0
    cores = stack[..., strong].reshape(len(events), -1)
    kept = _typical(cores)
    if len(kept) < FEWEST_PULSES:
        return None
    train = Train(events[kept] + lags[0], _amplitudes(cores[kept]))
    nothing = np.zeros((train.amplitudes.shape[1], len(increments), len(lags)))
    return refined(Kind(nothing, interval), increments, train), events


def _unit_rows(rows: Array) -> Array:
    sizes = np.linalg.norm(rows, axis=-1, keepdims=True)
    return rows / np.where(sizes > 0, sizes, 1)


def _aligned(white: Array, events: Array, interval: float) -> Array:
    """Those like the most typical one, each moved to where it is most so; one an interval."""
    shifts = np.arange(-_SHIFT, _SHIFT + 1)
    lags = np.arange(-_CORE, _CORE + 1)
    shifted = np.array([windows(white, events + shift, lags) for shift in shifts])
    shifted = _unit_rows(np.nan_to_num(shifted).reshape(len(shifts), len(events), -1))
    cores = shifted[_SHIFT]
    model = cores[(np.maximum(cores @ cores.T, 0) ** 2).sum(axis=1).argmax()]
    for _ in range(3):
        likeness = shifted @ model
        best = likeness.argmax(axis=0)
        alike = np.flatnonzero(likeness.max(axis=0) > _ALIKE)
        if not len(alike):
            break
        model = _unit_rows(shifted[best[alike], alike].mean(axis=0))
    moved = np.sort((events + shifts[best])[alike])
    return moved[np.diff(moved, prepend=-np.inf) > interval / 2]


def _extent(white: Array, events: Array, interval: float) -> Array:
    """The lags over which the stack of pulses differs from zero, with room for a weaker tail."""
    earliest = int(interval / 3)
    lags = np.arange(-earliest, int(_LONGEST * interval))
    stack = upper_median(np.nan_to_num(windows(white, events, lags)).T)
    # A median has pi / 2 times the variance of a mean.
    stack = stack * np.sqrt(len(events) * 2 / np.pi)
    limit = noise_limit(len(white))
    power = (stack**2).sum(axis=1)
    onset = lags[power > max(limit, _ONSET * power.max())].min(initial=0)
    first = max(-earliest, onset - _SHIFT)
    last = lags[power > limit].max(initial=0)
    # A slow tail shows only in sums over many samples.
    size = 2
    while earliest + 2 * size <= len(lags):
        sums = stack[earliest + size : earliest + 2 * size].sum(axis=0)
        if sums @ sums > limit * size:
            last = max(last, 2 * size)
        size *= 2
    return np.arange(first, min(2 * (last + _CORE), first + int(_LONGEST * interval)))


def _typical(cores: Array) -> Array:
    """Which have many close likenesses. One that another pulse fell upon has few."""
    whole = np.flatnonzero(np.isfinite(cores).all(axis=1))
    if len(whole) < FEWEST_PULSES:
        return whole
    units = _unit_rows(cores[whole])
    squares = np.sort(2 - 2 * units @ units.T, axis=1)[:, max(3, len(units) // 20)]
    # Empirical: three times the usual distance, and no less than 2 % of a pulse.
    return whole[squares <= max(3**2 * upper_median(squares), 0.02**2)]


def _amplitudes(cores: Array) -> Array:
    """Scores on the principal components that most pulses have more of than noise would give."""
    left, values, _ = np.linalg.svd(cores, full_matrices=False)
    scores = (left * values)[:, : min(_MOST_SHAPES, max(1, len(cores) // 4))]
    # The greatest component of unit noise, after Marchenko and Pastur. Empirical: twice that.
    noise = 1 + np.sqrt(cores.shape[1] / len(cores))
    needed = MAD_TO_SIGMA * upper_median(np.abs(scores.T)) > 2 * noise
    needed[0] = True
    return scores[:, needed] / upper_median(scores[:, 0])


def refined(kind: Kind, residual: Array, train: Train) -> Kind:
    """Adds to the shapes what the amplitudes explain of the residual increments, lag by lag.

    No trend is taken out first: where pulses fill the record, it cannot be told from their steps.
    """
    train = train.only(_spread(len(train.starts)))
    rank, _, width = kind.shapes.shape
    stack = windows(residual, train.starts, np.arange(width))
    # A pulse that mostly lacks a channel would bring the scatter of that channel down to nothing.
    usable = np.isfinite(stack).all(axis=1).mean(axis=1) > 0.5
    if not usable.any():
        return kind
    amplitudes = train.amplitudes[usable]
    stack = np.ascontiguousarray(stack[usable].transpose(1, 2, 0))
    known = np.isfinite(stack).all(axis=0)
    stack[:, ~known] = 0
    products = (amplitudes[:, :, None] * amplitudes[:, None, :]).reshape(len(amplitudes), -1)
    gram = amplitudes.T @ amplitudes
    ridge = 1e-6 * np.diag(gram.diagonal()) + 1e-12 * np.eye(rank)
    # The channels share weights, so Z is not touched.
    weights = known
    for _ in range(3):
        solve = np.linalg.inv((weights @ products).reshape(width, rank, rank) + ridge)
        change = (solve @ ((weights * stack) @ amplitudes)[..., None])[..., 0]
        left = (stack - change @ amplitudes.T) * known
        sizes = np.abs(left, dtype=np.float32)
        scale = MAD_TO_SIGMA * upper_median(sizes)
        # No lag is quieter than the background.
        scale = np.maximum(scale, upper_median(scale)[:, None])[..., None]
        weights = known & (sizes <= OUTLIER * scale).all(axis=0)
    shapes = kind.shapes + change.transpose(2, 0, 1)
    # A net step adds up over the record, so it is kept only if it is three times its error.
    scatter = MAD_TO_SIGMA * upper_median(np.abs(left.sum(axis=1)))
    errors = np.sqrt(np.linalg.inv(gram + ridge).diagonal())[:, None] * scatter
    steps = shapes.sum(axis=2)
    shapes -= np.where(np.abs(steps) < 3 * errors, steps, 0)[..., None] / width
    return Kind(shapes, kind.interval)
