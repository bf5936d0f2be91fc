"""Crosspowers of an even spread of each band's windows, at a cost that no record exceeds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.types import Array
from .array import ArraySpectra

_MOST_WINDOWS_IN_GROUP = 4


@dataclass(frozen=True)
class SampledPowers:
    """A band's crosspowers by group of consecutive windows, in the order of time.

    Attributes:
        powers: (groups, rows, rows).
        times: of each group, in seconds from the first sample.
        independent: the number of independent coefficients in a group.
    """

    powers: Array
    times: Array
    independent: float


def sampled_powers(
    spectra: ArraySpectra, band: _core.BandData, rows: Sequence[int], most: int
) -> SampledPowers:
    """Take at most so many groups, from the windows of the length that covers most of the time."""
    pieces = band.pieces
    kept = [np.flatnonzero(piece.keep) for piece in pieces]
    hops, counts = np.array([piece.hop_seconds for piece in pieces]), np.array(list(map(len, kept)))
    is_used = hops == max(set(hops.tolist()), key=lambda hop: hop * counts[hops == hop].sum())
    total = int(counts[is_used].sum())
    size = min(_MOST_WINDOWS_IN_GROUP, max(1, total // most))
    firsts = np.linspace(0, total, min(most, total), endpoint=False).astype(int)
    group_of = np.full(total, -1)
    group_of[firsts[:, None] + np.arange(size)] = np.arange(len(firsts))[:, None]

    powers = np.zeros((len(firsts), len(rows) ** 2), complex)
    times = np.zeros(len(firsts))
    done = 0
    for index in np.flatnonzero(is_used):
        own = group_of[done : done + counts[index]]
        done += counts[index]
        if not (present := own[own >= 0]).size:
            continue
        groups = np.full(len(pieces[index].keep), -1)
        groups[kept[index]] = np.where(own < 0, -1, own - present[0])
        sums = band.grouped_crosspowers(int(index), spectra.mix(rows), groups)
        powers[present[0] : present[-1] + 1] += sums.T
        times[present] = pieces[index].times[kept[index][own >= 0]]
    order = np.argsort(times, kind="stable")
    matrices = powers[order].reshape(-1, len(rows), len(rows)).transpose(0, 2, 1)
    return SampledPowers(matrices, times[order], size * band.independent_count() / band.windows())
