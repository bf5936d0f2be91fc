"""Bands that a user leaves out of a result."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base.errors import MtsiftError, positive
from .._base.text import period_list
from .._base.types import Array
from .._spectral.bands import is_near
from .transfer_function import TransferFunction, amended

# Each entry is a band's period, or the two ends of a range of periods.
Mask = Sequence[float | Sequence[float]]


def checked_mask(mask: Mask) -> list[list[float]]:
    entries = [list(entry) if isinstance(entry, Sequence) else [entry] for entry in mask]
    if any(len(entry) not in (1, 2) for entry in entries):
        raise MtsiftError(f"a mask is one period, or the two ends of a range, not {mask!r}")
    return [sorted(positive(period, "a period to mask") for period in entry) for entry in entries]


def bands_in(periods: Array, entry: Sequence[float]) -> Array:
    """A bool for each band, by one entry of a `checked_mask`."""
    between = (periods >= entry[0]) & (periods <= entry[-1])
    return between | is_near(entry[0], periods) | is_near(entry[-1], periods)


def masked(result: TransferFunction, mask: Mask) -> TransferFunction:
    """Without those bands, and with a warning for each entry that names none."""
    left_out = np.zeros(len(result), bool)
    warnings = []
    for entry in checked_mask(mask):
        bands = bands_in(result.periods, entry)
        left_out |= bands
        if not bands.any():
            nearest = result.periods[np.abs(np.log(result.periods / entry[0])).argmin()]
            warnings.append(
                f"the mask at {' to '.join(f'{period:g}' for period in entry)} s has no effect:"
                f" the nearest band is at {nearest:.4g} s"
            )
    steps = [f"masked {period_list(result.periods[left_out])}"] if left_out.any() else []
    return amended(
        result.keep(~left_out),
        steps=(*result.steps, *steps),
        warnings=(*result.warnings, *warnings),
    )
