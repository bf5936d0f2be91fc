"""A result's sound values at periods that are not its own."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .transfer_function import TransferFunction, element_values, element_variances, is_sound

# Periods this close are one band. Files round them to five digits or more.
SAME_PERIOD = 1e-3
# Two bands are neighbours up to this many times the usual step, and half a decade. Further apart,
# some between them were masked or lost, and the curve there is not known.
_WIDEST_STEP = 1.5
_WIDEST_RATIO = 3.2


class Interpolated(NamedTuple):
    """Each is (periods, 6), with NaN where there is no sound band to either side.

    Attributes:
        steps: the size of the difference between those two bands.
    """

    values: Array
    variances: Array
    steps: Array


def interpolated(result: TransferFunction, periods: Array) -> Interpolated:
    """Interpolate linearly in ln T: the tipper, and Z times root T, which a half-space has flat.

    The variances are interpolated too, since neighbouring periods then share their errors.
    """

    def roots(at: Array) -> Array:
        return np.where(np.arange(6) < 4, np.sqrt(at)[:, None], 1)

    known, wanted = np.log(result.periods), np.log(periods)
    sound = np.repeat(is_sound(result), 2, axis=1)
    values = np.where(sound, element_values(result), np.nan) * roots(result.periods)
    variances = element_variances(result) * roots(result.periods) ** 2
    # For a period that is one of its own, these two are the same band.
    before = np.searchsorted(known, wanted + SAME_PERIOD) - 1
    after = np.searchsorted(known, wanted - SAME_PERIOD)
    is_inside = (before >= 0) & (after < len(known))
    before, after = np.clip([before, after], 0, len(known) - 1)
    width = known[after] - known[before]
    usual = np.median(np.diff(known)) if len(known) > 1 else 0
    is_inside &= width <= min(_WIDEST_STEP * usual, np.log(_WIDEST_RATIO))
    share = np.clip((wanted - known[before]) / np.where(width > 0, width, np.inf), 0, 1)
    share = np.where(is_inside, share, np.nan)[:, None]
    return Interpolated(
        ((1 - share) * values[before] + share * values[after]) / roots(periods),
        ((1 - share) * variances[before] + share * variances[after]) / roots(periods) ** 2,
        np.abs(values[after] - values[before]) / roots(periods),
    )
