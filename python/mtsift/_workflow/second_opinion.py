"""Verdicts for a result in a user's bands, or from a user's estimator."""

from __future__ import annotations

import numpy as np

from .._base.thresholds import BAND_REACH, ERRORS, LARGEST_BIAS
from .._estimators.verdicts import NEAR_FIELD, NO_EARTH, SHARED_NOISE
from .._results.notes import flags_in, has_flag
from .._results.scores import elements, interpolated
from .._results.transfer_function import TransferFunction, flagged, output_notes

DIFFERS = "it differs from the adaptive estimate"
UNJUDGED = "no estimate to judge it by"

# These take the neighbouring bands to see.
_OF_THE_WHOLE = (NEAR_FIELD, SHARED_NOISE, NO_EARTH)


def with_verdicts_of(
    standard: TransferFunction, result: TransferFunction, *, is_foreign: bool
) -> TransferFunction:
    """Give each band of the result the flags of the nearest band of the standard one.

    A foreign result, as from a user's estimator, gets all of them, and must agree with it too.
    """
    distances = np.abs(np.log(result.periods[:, None] / standard.periods))
    nearest, is_near = distances.argmin(axis=1), distances.min(axis=1) < np.log(BAND_REACH)
    differs = np.zeros(len(result), bool)
    if is_foreign and (result.z is None) == (standard.z is None):
        standard = standard.rotate(result.rotation)
        values, variances = elements(result)
        expected = interpolated(standard, np.clip(result.periods, *standard.periods[[0, -1]]))
        squares = np.nansum(np.abs(values - expected) ** 2, axis=1)
        size = 1 if result.z is None else np.nansum(np.abs(expected) ** 2, axis=1)
        chance = np.nansum(variances + elements(standard)[1][nearest], axis=1)
        differs = squares > np.maximum((2 * LARGEST_BIAS) ** 2 * size, ERRORS**2 * chance)
    notes = output_notes(standard)[nearest]
    grounds = {UNJUDGED: ~is_near & is_foreign}
    for flag in dict.fromkeys(flag for note in notes.ravel() for flag in flags_in(note)):
        if is_foreign or flag in _OF_THE_WHOLE:
            grounds[flag] = has_flag(notes, flag) & is_near[:, None]
    return flagged(result, grounds | {DIFFERS: differs & is_near})
