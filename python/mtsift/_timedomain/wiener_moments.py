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
    places = places[:: max(1, len(places) // (2 * _STRETCHES))]
    counts = [(stop - start - 1 - window) // hop + 1 for _, (start, stop) in places]
    firsts = np.cumsum([0, *counts])
    taper = np.hanning(window + 1)[:-1]
    bins = range(LOWEST_BIN, round(highest * window) + 1)
    found = np.empty((len(runs[0]), len(bins), firsts[-1]), complex)
    for (run, span), first, last in zip(places, firsts, firsts[1:], strict=False):
        values = np.array([read_block(run[name], *span, threads) for name in runs[0]])
        steps = np.diff(np.where(np.isfinite(values), values, np.nan))
        windows = np.lib.stride_tricks.sliding_window_view(steps, window, axis=1)[:, ::hop]
        spectra = np.fft.rfft(windows * taper)[..., bins.start : bins.stop]
        found[..., first:last] = spectra.transpose(0, 2, 1)
    return dict(zip(runs[0], found, strict=True))


def fewest_windows(references: int) -> int:
    """That a fit needs, with the remote's two channels beside the references. Empirical."""
    return 10 + 2 * references


def moments(
    outputs: Mapping[str, Array], references: Sequence[Array], natural: Sequence[Array]
) -> dict[str, Moments]:
    """With each window weighted by its own noise in each octave. An output with too few usable
    windows is left out."""
    alike: dict[bytes, list[str]] = {}
    for name, output in outputs.items():
        usable = np.isfinite(output[0] + sum(row[0] for row in references)) & output.any(axis=0)
        if usable.sum() >= fewest_windows(len(references)):
            alike.setdefault(usable.tobytes(), []).append(name)
    # Where the remote has a gap, its field is part of the noise.
    inputs = [*references, *(np.where(np.isfinite(row[0]), row, 0) for row in natural)]
    found = {}
    for key, names in alike.items():
        rows = np.stack([*inputs, *(outputs[name] for name in names)], axis=1)
        rows = rows.compress(np.frombuffer(key, bool), axis=2)
        powers = _robust_powers(rows[:, : len(inputs)], rows[:, len(inputs) :], len(references))
        for place, name in enumerate(names):
            found[name] = _given_the_remote(powers[:, place], len(references), rows.shape[2])
    return found


def _robust_powers(inputs: Array, outputs: Array, references: int) -> Array:
    """(bins, outputs, rows, rows), where the rows are the inputs and then that output, from
    (bins, channels, windows)."""
    bins, count, windows = inputs.shape
    edges = _octave_edges(bins)
    own = np.abs(outputs) ** 2
    weights = 1 / np.maximum(1, _octave_levels(own))
    levels = _octave_levels(np.abs(inputs[:, :references]) ** 2)
    limits = _LEVERAGE * np.sort(levels)[..., [9 * windows // 10]]
    weights /= np.maximum(1, levels / np.maximum(limits, 1)).prod(axis=1, keepdims=True)
    # The outputs share these products, and only weight them differently.
    lower = np.tril_indices(count)
    products = np.empty((bins, len(lower[0]), windows), complex)
    for place, (row, column) in enumerate(zip(*lower, strict=True)):
        np.multiply(inputs[:, row].conj(), inputs[:, column], out=products[:, place])
    conjugate = outputs.conj()
    powers = np.empty((bins, outputs.shape[1], count + 1, count + 1), complex)
    for iteration in range(_ITERATIONS):
        if iteration:
            fit = solved(powers[..., :-1, :-1], powers[..., :-1, -1:])[..., 0]
            weights = 1 / np.maximum(1, _octave_levels(np.abs(outputs - fit @ inputs) ** 2))
        for weight, part in zip(weights, map(slice, edges, edges[1:]), strict=True):
            among = np.tensordot(products[part], weight.T, 1).transpose(0, 2, 1)
            powers[part, :, lower[1], lower[0]] = among.conj()
            powers[part, :, lower[0], lower[1]] = among
            powers[part, :, -1, :-1] = (conjugate[part] * weight) @ inputs[part].transpose(0, 2, 1)
            powers[part, :, -1, -1] = np.einsum("bow,ow->bo", own[part], weight)
        powers[..., :-1, -1] = powers[..., -1, :-1].conj()
    return powers


def _given_the_remote(powers: Array, count: int, windows: int) -> Moments:
    """From the crosspowers of `count` references, any remote's channels, and the output."""
    own = [*range(count), powers.shape[1] - 1]
    partial = powers[:, own][:, :, own]
    before = np.einsum("bii->bi", partial).real.copy()
    if len(own) < powers.shape[1]:
        with_remote = powers[:, count:-1][:, :, own]
        explained = solved(powers[:, count:-1, count:-1], with_remote)
        partial = partial - with_remote.conj().transpose(0, 2, 1) @ explained
    fit = solved(powers[:, :-1, :-1], powers[:, :-1, -1:])
    left = (powers[:, -1, -1] - (powers[:, -1:, :-1] @ fit)[:, 0, 0]).real
    left = np.maximum(left, _RIDGE * before[:, -1])
    padded = np.pad(left, _SMOOTHED_BINS // 2, mode="edge")
    noise = np.convolve(padded, np.ones(_SMOOTHED_BINS), "valid") / _SMOOTHED_BINS
    noise *= windows / (windows - count)
    after = np.einsum("bii->bi", partial).real
    return Moments(
        among=partial[:, :-1, :-1] / noise[:, None, None],
        cross=partial[:, :-1, -1] / noise[:, None],
        natural_share=((before - after) / np.where(before > 0, before, 1))[:, :-1],
        windows=windows,
    )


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


def _octave_edges(bins: int) -> list[int]:
    return [0, *(2**k - LOWEST_BIN for k in range(4, 12) if 2**k < bins), bins]


def _octave_levels(powers: Array) -> Array:
    """(octaves, channels, windows): each window's power, over that of the median window."""
    # Each bin's median, so that neither a line nor a spike sets the scale.
    shares = 1 / _usual(powers)
    edges = _octave_edges(len(powers))
    levels = np.array(
        [
            np.einsum("bcw,bc->cw", powers[part], shares[part])
            for part in map(slice, edges, edges[1:])
        ]
    )
    return levels / _usual(levels)[..., None]


def _usual(powers: Array) -> Array:
    """The median of the last axis, or its mean where most are zero."""
    medians = np.sort(powers)[..., powers.shape[-1] // 2]
    return (
        medians if medians.all() else np.where(medians > 0, medians, powers.mean(axis=-1) + 1e-300)
    )
