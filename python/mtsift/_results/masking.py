"""Bands, or parts of them, that a user leaves out of a result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.errors import MtsiftError
from .._base.periods import as_period
from .._base.text import period_list
from .._base.types import Array
from .._spectral.bands import is_near
from .transfer_function import TransferFunction, amended, blanked, has_output

# They stand for the rows of ex, ey and bz.
PARTS = ("xy", "yx", "tipper")

# Each entry is a band's period, or the two ends of a range, and perhaps some of the parts.
Mask = Sequence[float | str | Sequence[float | str]]


def checked_mask(mask: Mask) -> list[list[Any]]:
    """Return each entry as its periods in order, and then its parts."""
    checked = []
    for given in mask:
        entry = [given] if isinstance(given, str) or not isinstance(given, Sequence) else given
        what = f"a period to mask, unless it is one of {', '.join(PARTS)},"
        periods = sorted(as_period(own, what) for own in entry if own not in PARTS)
        parts = [part for part in PARTS if part in entry]
        if len(periods) > 2 or not (periods or parts):
            raise MtsiftError(f"a mask is one period, or the two ends of a range, not {mask!r}")
        checked.append([*periods, *parts])
    return checked


def parts_in(entry: Sequence[Any]) -> list[str]:
    return [own for own in entry if own in PARTS]


def bands_in(periods: Array, entry: Sequence[Any]) -> Array:
    """A bool for each band, by one entry of a `checked_mask`. A part by itself is for all."""
    ends = [own for own in entry if own not in PARTS]
    if not ends:
        return np.ones(len(periods), bool)
    between = (periods >= ends[0]) & (periods <= ends[-1])
    return between | is_near(ends[0], periods) | is_near(ends[-1], periods)


def masked_outputs(periods: Array, mask: Mask) -> Array:
    """(bands, 3): whether the mask covers each row of Z, and the tipper."""
    covered = np.zeros((len(periods), 3), bool)
    for entry in checked_mask(mask):
        covered |= np.outer(bands_in(periods, entry), np.isin(PARTS, parts_in(entry) or PARTS))
    return covered


def masked(result: TransferFunction, mask: Mask) -> TransferFunction:
    """Without those bands, with NaN for those parts, and with a warning for each idle entry."""
    warnings = []
    for entry in checked_mask(mask):
        if not bands_in(result.periods, entry).any():
            ends = " to ".join(f"{period:g}" for period in entry if period not in PARTS)
            nearest = result.periods[np.abs(np.log(result.periods / entry[0])).argmin()]
            warnings.append(
                f"the mask at {ends} s has no effect: the nearest band is at {nearest:.4g} s"
            )
    covered = masked_outputs(result.periods, mask)
    left_out = covered.any(axis=1) & (covered | ~has_output(result)).all(axis=1)
    steps = [f"masked {period_list(result.periods[left_out])}"] if left_out.any() else []
    for part, bands in zip(PARTS, covered.T & ~left_out, strict=True):
        if bands.any():
            steps.append(f"masked {part} at {period_list(result.periods[bands])}")
    kept = blanked(result, covered) if covered[~left_out].any() else result
    return amended(
        kept.keep(~left_out),
        steps=(*result.steps, *steps),
        warnings=(*result.warnings, *warnings),
    )
