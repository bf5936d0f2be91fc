"""Crosspowers of an even spread of each band's windows, at a cost that no record exceeds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from .. import _core
from .._base.types import Array
from .array import ArraySpectra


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
    powers, times, independent = _core.sampled_powers(band, spectra.mix(rows), most)
    return SampledPowers(powers.reshape(-1, len(rows), len(rows)), times, independent)
