"""How channels follow noise references, bin by bin, once a remote's field is allowed for."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._base.blocks import Samples, read_block, spread_blocks
from .._base.types import Array

# A level is judged on so many stretches of so many windows, which overlap by a half.
_STRETCHES = 16
_WINDOWS_IN_A_STRETCH = 8
# Lower bins hear the trend through the taper.
LOWEST_BIN = 3
_ITERATIONS = 3
# At first a window counts up to this many times the reference's power in the strongest tenth, so
# that a spike in a reference cannot set the fit.
_LEVERAGE = 10
# The residual's power is averaged over this many bins.
_SMOOTHED_BINS = 5
# Lets references be collinear or dead.
_RIDGE = 1e-10


@dataclass(frozen=True)
class Moments:
    """One output's normal equations by bin, in units of what the references leave of it.

    Attributes:
        among: (bins, references, references).
        cross: (bins, references).
        natural_share: (bins, references), how much of each one's power the remote explains.
    """

    among: Array
    cross: Array
    natural_share: Array
    windows: int


def coefficients(
    runs: Sequence[Mapping[str, Samples]], window: int, highest: float, threads: int | None
) -> dict[str, Array]:
    """By name (bins, windows), of increments from all over the runs, from LOWEST_BIN up to
    `highest` cycles a sample. A window with a gap is NaN."""
    hop = window // 2
    size = (_WINDOWS_IN_A_STRETCH + 1) * hop + 1
    lengths = [len(next(iter(run.values()))) for run in runs]
    places = [
        (run, span)
        for run, length in zip(runs, lengths, strict=True)
        for span in spread_blocks(length, size, math.ceil(_STRETCHES * length / sum(lengths)))
        if span[1] - span[0] > window
    ]
    windows: dict[str, list[Array]] = {name: [np.empty((0, window))] for name in runs[0]}
    for run, span in places[:: max(1, len(places) // (2 * _STRETCHES))]:
        for name, samples in run.items():
            values = read_block(samples, *span, threads)
            steps = np.diff(np.where(np.isfinite(values), values, np.nan))
            windows[name].append(np.lib.stride_tricks.sliding_window_view(steps, window)[::hop])
    taper = np.hanning(window + 1)[:-1]
    bins = slice(LOWEST_BIN, round(highest * window) + 1)
    return {
        name: np.fft.rfft(np.concatenate(parts) * taper)[:, bins].T
        for name, parts in windows.items()
    }


def fewest_windows(references: int) -> int:
    """That a fit needs, with the remote's two channels beside the references. Empirical."""
    return 10 + 2 * references


def moments(output: Array, references: Sequence[Array], natural: Sequence[Array]) -> Moments | None:
    """With each window weighted by its own noise in each octave. None if too few are usable."""
    usable = np.isfinite(output[0] + sum(row[0] for row in references)) & output.any(axis=0)
    count = len(references)
    if usable.sum() < fewest_windows(count):
        return None
    # Where the remote has a gap, its field is part of the noise.
    rows = [*references, *map(np.nan_to_num, natural), output]
    data = np.stack([row[:, usable] for row in rows], axis=1)
    conjugate = data.conj()
    weights = 1 / np.maximum(1, _octave_levels(data[:, -1]))
    for row in range(count):
        levels = _octave_levels(data[:, row])
        limit = _LEVERAGE * np.sort(levels)[:, [9 * levels.shape[1] // 10]]
        weights /= np.maximum(1, levels / np.maximum(limit, 1))
    octaves = np.diff(_octave_edges(len(data)))
    for iteration in range(_ITERATIONS):
        powers = (conjugate * weights.repeat(octaves, axis=0)[:, None]) @ data.transpose(0, 2, 1)
        fit = solved(powers[:, :-1, :-1], powers[:, :-1, -1:])
        if iteration < _ITERATIONS - 1:
            residual = data[:, -1] - (fit.transpose(0, 2, 1) @ data[:, :-1])[:, 0]
            weights = 1 / np.maximum(1, _octave_levels(residual))

    own = [*range(count), len(rows) - 1]
    partial = powers[:, own][:, :, own]
    before = np.einsum("bii->bi", partial).real.copy()
    if natural:
        with_remote = powers[:, count:-1][:, :, own]
        explained = solved(powers[:, count:-1, count:-1], with_remote)
        partial = partial - with_remote.conj().transpose(0, 2, 1) @ explained
    left = (powers[:, -1, -1] - (powers[:, -1:, :-1] @ fit)[:, 0, 0]).real
    left = np.maximum(left, _RIDGE * before[:, -1])
    padded = np.pad(left, _SMOOTHED_BINS // 2, mode="edge")
    noise = np.convolve(padded, np.ones(_SMOOTHED_BINS), "valid") / _SMOOTHED_BINS
    noise *= usable.sum() / (usable.sum() - count)
    after = np.einsum("bii->bi", partial).real
    return Moments(
        among=partial[:, :-1, :-1] / noise[:, None, None],
        cross=partial[:, :-1, -1] / noise[:, None],
        natural_share=((before - after) / np.where(before > 0, before, 1))[:, :-1],
        windows=int(usable.sum()),
    )


def solved(matrices: Array, right: Array) -> Array:
    """For Hermitian matrices whose rows may be in any units, collinear or zero."""
    diagonal = np.einsum("...ii->...i", matrices).real
    scales = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))[..., None]
    scaled = matrices * scales * np.swapaxes(scales, -1, -2)
    return scales * np.linalg.solve(scaled + _RIDGE * np.eye(scaled.shape[-1]), scales * right)


def _octave_edges(bins: int) -> list[int]:
    return [0, *(2**k - LOWEST_BIN for k in range(4, 12) if 2**k < bins), bins]


def _octave_levels(values: Array) -> Array:
    """(octaves, windows): each window's power, over that of the median window."""
    powers = values.real**2 + values.imag**2
    # Each bin's median, so that neither a line nor a spike sets the scale.
    middle = powers.shape[1] // 2
    usual = np.sort(powers)[:, [middle]]
    powers /= np.where(usual > 0, usual, powers.mean(axis=1, keepdims=True) + 1e-300)
    levels = np.add.reduceat(powers, _octave_edges(len(values))[:-1])
    usual = np.sort(levels)[:, [middle]]
    return levels / np.where(usual > 0, usual, levels.mean(axis=1, keepdims=True) + 1e-300)
