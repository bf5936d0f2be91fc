"""How channels follow noise references, bin by bin, once a remote's field is allowed for."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.blocks import Samples, read_block, spread_blocks
from .._base.types import Array

# A level is judged on so many stretches of so many windows, which overlap by a half.
_STRETCHES = 16
_WINDOWS_IN_A_STRETCH = 8
LOWEST_BIN = _core.WIENER_LOWEST_BIN
# The residual's power is averaged over this many bins.
_SMOOTHED_BINS = 5
# As a share of an output's power, the least that is taken to be left of it.
_LEAST_LEFT = 1e-10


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
    """By name (windows, bins), of increments from all over the runs, from LOWEST_BIN up to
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
    # The stretches lie end to end, each from a multiple of the hop.
    hops = [(stop - start - 1) // hop for _, (start, stop) in places]
    firsts = np.cumsum([0, *(count + 1 for count in hops)])
    inside = np.concatenate(
        [first + np.arange(count - 1) for first, count in zip(firsts, hops, strict=False)]
    )
    series = np.zeros((len(runs[0]), firsts[-1] * hop))
    for (run, (start, _)), first, count in zip(places, firsts * hop, hops, strict=False):
        for row, name in zip(series, runs[0], strict=True):
            size = count * hop + 1
            row[first : first + size] = read_block(run[name], start, start + size, threads)
    bins = round(highest * window) + 1 - LOWEST_BIN
    return {
        name: _core.windowed_fft(row, window, hop, LOWEST_BIN, bins, _core.Taper.hann, 1)[inside]
        for name, row in zip(runs[0], series, strict=True)
    }


def fewest_windows(references: int) -> int:
    """That a fit needs, with the remote's two channels beside the references. Empirical."""
    return 10 + 2 * references


def moments(
    outputs: Mapping[str, Array], references: Sequence[Array], natural: Sequence[Array]
) -> dict[str, Moments]:
    """With each window weighted by its own noise in each octave. An output with too few usable
    windows is left out."""
    known = np.isfinite(sum(row[:, 0] for row in references))
    alike: dict[bytes, list[str]] = {}
    for name, output in outputs.items():
        usable = known & np.isfinite(output[:, 0]) & output.any(axis=1)
        if usable.sum() >= fewest_windows(len(references)):
            alike.setdefault(usable.tobytes(), []).append(name)
    bins = references[0].shape[1]
    octaves = [0, *(2**k - LOWEST_BIN for k in range(4, 12) if 2**k < bins), bins]
    size = len(references) + 1
    found = {}
    for key, names in alike.items():
        windows = np.flatnonzero(np.frombuffer(key, bool))
        # Where the remote has a gap, its field is part of the noise.
        partial, powers, left = _core.wiener_sums(
            references, natural, [outputs[name] for name in names], windows, octaves
        )
        for name, *sums in zip(
            names,
            partial.reshape(-1, bins, size, size),
            powers.reshape(-1, bins, size),
            left.reshape(-1, bins),
            strict=True,
        ):
            found[name] = _in_units_of_noise(*sums, windows=len(windows))
    return found


def _in_units_of_noise(partial: Array, powers: Array, left: Array, *, windows: int) -> Moments:
    """From the sums of `_core.wiener_sums` for one output."""
    left = np.maximum(left, _LEAST_LEFT * powers[:, -1])
    reach = _SMOOTHED_BINS // 2
    padded = left.take(np.arange(-reach, len(left) + reach), mode="clip")
    noise = np.convolve(padded, np.ones(_SMOOTHED_BINS), "valid") / _SMOOTHED_BINS
    noise *= windows / (windows - powers.shape[1] + 1)
    explained = powers - np.einsum("bii->bi", partial).real
    return Moments(
        among=partial[:, :-1, :-1] / noise[:, None, None],
        cross=partial[:, :-1, -1] / noise[:, None],
        natural_share=(explained / np.where(powers > 0, powers, 1))[:, :-1],
        windows=windows,
    )
