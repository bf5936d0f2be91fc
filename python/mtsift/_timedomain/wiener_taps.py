"""The shortest filters that take out of a channel all that its references can predict.

They are fitted level by level, each to what the faster ones have left, by least squares weighted
with the references' own spectra. So a filter is most exact where the noise is strongest.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .multirate import FACTOR
from .wiener_moments import LOWEST_BIN, Moments

# In cycles a sample, a slower level answers for these frequencies. The fastest goes on up to a
# half, and the slowest down to its lowest bin.
OWN_LOWEST = 1 / 16
OWN_HIGHEST = FACTOR * OWN_LOWEST
# Resampling passes something up to here, where a slower level's filter must therefore be quiet.
PASSED = 0.63
# Taps to either side. A slower level needs some to fall off above its own frequencies.
_FASTEST_REACHES = (0, 2, 8, 32)
_SLOWER_REACHES = (8, 32)
# More taps must cut the power of the noise by this share of what is left, to be worth their time.
_LEAST_GAIN = 0.02
# By chance, a tap cuts about three samples' worth. It has to cut twice that.
_SAMPLES_A_TAP = 6
# The weight of the bins that a slower level answers for. They only keep the filter in bounds.
_BELOW = 0.1
# Lets references be collinear or dead.
_RIDGE = 1e-10


@dataclass(frozen=True)
class _Equations:
    """Weighted normal equations at frequencies in cycles a sample."""

    frequencies: Array
    among: Array
    cross: Array

    def greatest_gain(self) -> float:
        """By how much the noise would fall if each frequency had a response of its own."""
        return float(np.vdot(self.cross, solved(self.among, self.cross[..., None])).real)


class _Correlations:
    """The sum of such equations by lag. Their frequencies are bins of that window."""

    def __init__(self, parts: Sequence[_Equations], window: int) -> None:
        count = parts[0].cross.shape[1]
        bins = np.zeros((count, count + 1, window), complex)
        for part in parts:
            places = np.round(part.frequencies * window).astype(int)
            bins[:, :-1, places] += part.among.transpose(1, 2, 0)
            bins[:, -1, places] += part.cross.T
        self._by_lag = window * np.fft.ifft(bins).real

    def for_taps(self, reach: int, references: Array) -> tuple[Array, Array]:
        """The normal equations of those references' taps, end to end."""
        lags = np.arange(-reach, reach + 1)
        own = self._by_lag[references]
        matrix = own[:, references].take(lags[:, None] - lags, axis=2).transpose(0, 2, 1, 3)
        right = own[:, -1, lags].ravel()
        return matrix.reshape(len(right), len(right)), right


def response(taps: Array, frequencies: Array) -> Array:
    """(frequencies, references) of centred taps (references, length)."""
    delay = np.exp(-2j * np.pi * frequencies)
    advance = np.exp(2j * np.pi * frequencies * (taps.shape[1] // 2))
    return advance[:, None] * (np.vander(delay, taps.shape[1], increasing=True) @ taps.T)


def fit_taps(levels: Sequence[Moments], window: int, lowest: float, limits: Array) -> list[Array]:
    """For each level, taps (references, length) that are zero for a reference of no use there.

    Args:
        lowest: in cycles a sample of the fastest level. The response is held below it.
        limits: in the same unit, the frequency above which each reference holds nothing.
    """
    found: list[Array] = []
    for depth, level in enumerate(levels):
        frequencies = (LOWEST_BIN + np.arange(len(level.cross))) / window
        faster = np.zeros(level.cross.shape, complex)
        for above, taps in enumerate(found):
            faster += response(taps, frequencies / FACTOR ** (depth - above))
        cross = level.cross - (level.among @ faster[..., None])[..., 0]
        is_last = depth == len(levels) - 1
        own = frequencies >= (lowest * FACTOR**depth if is_last else OWN_LOWEST)
        own_limits = limits * FACTOR**depth
        # Each octave counts the same.
        weights = 1 / frequencies[own] / np.sum(1 / frequencies[own])
        judged = [_weighted(frequencies[own], level.among[own], cross[own], weights, own_limits)]
        if depth:
            scale = weights[-1] * frequencies[own][-1]
            judged.append(_above(levels[depth - 1], window, scale, own_limits))
        if is_last:
            below = _held(judged[0], window)
        else:
            below = _weighted(frequencies[~own], level.among[~own], cross[~own], 1, own_limits)
            below = _bounded(below, judged[0])
        reaches = [r for r in (_SLOWER_REACHES if depth else _FASTEST_REACHES) if 16 * r <= window]
        candidates = np.flatnonzero(own_limits > frequencies[own][0])
        found.append(_shortest(judged, below, reaches, candidates, level.windows, window))
    return found


def _weighted(
    frequencies: Array, among: Array, cross: Array, weights: Array | float, limits: Array
) -> _Equations:
    """Past its limit a reference predicts nothing, but keeps a little weight for a sane filter."""
    held = frequencies[:, None] <= limits
    powers = np.einsum("bii->bi", among).real
    least = np.where(held, powers, np.inf).min(axis=0)
    idle = np.where(held | np.isinf(least), 0, 1e-3 * least)
    among = among * held[:, None] * held[..., None] + idle[:, None] * np.eye(len(limits))
    weights = np.broadcast_to(weights, frequencies.shape)[:, None]
    return _Equations(frequencies, among * weights[..., None], cross * held * weights)


def _above(faster: Moments, window: int, scale: float, limits: Array) -> _Equations:
    """Asks for no change at the frequencies that the faster level has dealt with."""
    frequencies = FACTOR * (LOWEST_BIN + np.arange(len(faster.cross))) / window
    near = (frequencies > OWN_HIGHEST) & (frequencies < PASSED)
    passed = np.interp(frequencies[near], [0.5, PASSED], [1, 0])
    weights = FACTOR * scale / frequencies[near] * passed**2
    return _weighted(frequencies[near], faster.among[near], 0 * faster.cross[near], weights, limits)


def _bounded(below: _Equations, own: _Equations) -> _Equations:
    """With no bin that outweighs the level's own lowest octave."""
    edge = np.einsum("bii->bi", own.among[own.frequencies < 2 * OWN_LOWEST]).real.mean(axis=0)
    powers = np.einsum("bii->bi", below.among).real
    excess = (powers / np.where(edge > 0, edge, np.inf)).max(axis=1)
    # There is no excess where no reference reaches the level's own frequencies.
    weights = (_BELOW / np.where(excess > 0, excess, np.inf))[:, None]
    return _Equations(below.frequencies, below.among * weights[..., None], below.cross * weights)


def _held(own: _Equations, window: int) -> _Equations:
    """Asks for the lowest octave's response at all lower frequencies."""
    octave = own.frequencies < 2 * own.frequencies[0]
    frequencies = np.arange(round(own.frequencies[0] * window)) / window
    among, cross = (
        _BELOW * np.repeat(part[octave].mean(axis=0, keepdims=True).real, len(frequencies), axis=0)
        for part in (own.among, own.cross)
    )
    return _Equations(frequencies, among, cross)


def _shortest(
    judged: Sequence[_Equations],
    below: _Equations,
    reaches: Sequence[int],
    candidates: Array,
    windows: int,
    window: int,
) -> Array:
    count = below.cross.shape[1]
    own = _Correlations(judged, window)
    bounded = _Correlations([*judged, below], window)

    def charge(reach: int, references: Array) -> float:
        by_chance = _SAMPLES_A_TAP * (2 * reach + 1) * len(references) / (windows * window)
        return by_chance + _LEAST_GAIN * (1 + reaches.index(reach)) if len(references) else 0

    def trial(reach: int, references: Array) -> tuple[float, Array]:
        """The change in the noise, with a charge for the taps; and those."""
        matrix, right = bounded.for_taps(reach, references)
        values = solved(matrix, right[:, None])[:, 0]
        matrix, right = own.for_taps(reach, references)
        taps = np.zeros((count, 2 * reach + 1))
        taps[references] = values.reshape(-1, 2 * reach + 1)
        return values @ (matrix @ values - 2 * right) + charge(reach, references), taps

    greatest_gain = sum(part.greatest_gain() for part in judged)
    cost, taps = trial(reaches[0], candidates)
    for reach in reaches[1:]:
        if charge(reach, candidates) - greatest_gain < cost:
            cost, taps = min((cost, taps), trial(reach, candidates), key=lambda pair: pair[0])
    kept = candidates
    for reference in candidates:
        others = kept[kept != reference]
        cost_without, taps_without = trial(taps.shape[1] // 2, others)
        if cost_without < cost + _LEAST_GAIN / 2:
            cost, taps, kept = cost_without, taps_without, others
    return taps if cost < 0 else np.zeros((count, 1))


def solved(matrices: Array, right: Array) -> Array:
    """For Hermitian matrices whose rows may be in any units, collinear or zero."""
    diagonal = np.einsum("...ii->...i", matrices).real
    scales = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))[..., None]
    scaled = matrices * scales * np.swapaxes(scales, -1, -2)
    solve = np.linalg.solve if scaled.ndim == 2 else _eliminated
    return scales * solve(scaled + _RIDGE * np.eye(scaled.shape[-1]), scales * right)


def _eliminated(matrices: Array, right: Array) -> Array:
    """By Gauss and Jordan, for all the matrices at once: LAPACK would spend its time on the calls.
    They are positive, and so need no pivots."""
    system = np.moveaxis(np.concatenate([matrices, right], axis=-1), (-2, -1), (0, 1)).copy()
    for row in range(len(system)):
        pivot = system[row, row:] * (1 / system[row, row].real)
        system[:, row:] -= system[:, row, None] * pivot
        system[row, row:] = pivot
    return np.moveaxis(system[:, len(system) :], (0, 1), (-2, -1))
