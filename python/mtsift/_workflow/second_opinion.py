"""Verdicts for a result in a user's bands, or from a user's estimator."""

from __future__ import annotations

import numpy as np

from .._estimators.verdicts import NEAR_FIELD, NO_EARTH, SHARED_NOISE, flags_in
from .._results.scores import elements, interpolated
from .._results.transfer_function import TransferFunction, amended

DIFFERS = "it differs from the adaptive estimate"
UNJUDGED = "no estimate to judge it by"

# These take the neighbouring bands to see.
_OF_THE_CURVE = (NEAR_FIELD, SHARED_NOISE, NO_EARTH)
# A band speaks for those within this factor of its period.
_REACH = 1.35
# Two estimates differ past this share of Z and this many standard errors.
_LEAST_DIFFERENCE = 0.1
_ERRORS = 3


def with_verdicts_of(
    standard: TransferFunction, result: TransferFunction, *, is_foreign: bool
) -> TransferFunction:
    """Give each band of the result the flags of the nearest band of the standard one.

    A foreign result, as from a user's estimator, gets all of them, and must agree with it too.
    """
    distances = np.abs(np.log(result.periods[:, None] / standard.periods))
    nearest, is_near = distances.argmin(axis=1), distances.min(axis=1) < np.log(_REACH)
    differs = np.zeros(len(result), bool)
    if is_foreign and (result.z is None) == (standard.z is None):
        standard = standard.rotate(result.rotation)
        values, variances = elements(result)
        expected = interpolated(standard, np.clip(result.periods, *standard.periods[[0, -1]]))
        squares = np.nansum(np.abs(values - expected) ** 2, axis=1)
        size = 1 if result.z is None else np.nansum(np.abs(expected) ** 2, axis=1)
        chance = np.nansum(variances + elements(standard)[1][nearest], axis=1)
        differs = squares > np.maximum(_LEAST_DIFFERENCE**2 * size, _ERRORS**2 * chance)
    notes = []
    for band, note in enumerate(result.notes):
        flags = flags_in(standard.notes[nearest[band]]) if is_near[band] else [UNJUDGED]
        flags = [flag for flag in flags if is_foreign or flag in _OF_THE_CURVE]
        flags += [DIFFERS] * bool(differs[band] and is_near[band])
        notes.append(", ".join(dict.fromkeys([*flags_in(note), *flags])))
    return amended(result, notes=tuple(notes), reliable=np.array(notes) == "")
