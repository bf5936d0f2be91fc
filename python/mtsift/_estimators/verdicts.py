"""Whether each band can be trusted, and if not, why."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import _core
from .._base.types import Array
from .roles import Roles

LARGE_ERRORS = "large errors"
WEAK_REFERENCES = "weak references"
LOW_COHERENCE = "low coherence with no remote"
NOT_CONVERGED = "not converged"
HALVES = "the halves of the record disagree"
REMOTES = "the references disagree"
LINE = "a line"
NEAR_FIELD = "a near field"
SHARED_NOISE = "the remote shares the noise"
NO_EARTH = "no earth gives this"
PARTS = "parts of the record disagree"
FAULTY_CHANNEL = "a faulty channel"
CLOCKS = "the clocks are offset"
SLOW_TILT = "motion between the tilt's readings"

# In the order of their bits in mtsift/doubts.hpp.
_DOUBTS = (
    LARGE_ERRORS, NOT_CONVERGED, LOW_COHERENCE, WEAK_REFERENCES, HALVES, REMOTES, LINE, NO_EARTH,
    NEAR_FIELD, SHARED_NOISE, PARTS,
)  # fmt: skip


def notes_against(
    estimates: Sequence[_core.Estimate], roles: Roles, evidence: Sequence[_core.AdaptiveBand] = ()
) -> Array:
    """(bands, 3): the grounds against each row of Z and the tipper, or "" if there are none."""
    return notes_of(_core.judge(estimates, roles.core, evidence))


def notes_of(doubts: Sequence[Sequence[int]]) -> Array:
    """Spell the core's bits (bands, 3) as notes."""

    def note(bits: int) -> str:
        return ", ".join(flag for place, flag in enumerate(_DOUBTS) if bits >> place & 1)

    return np.array([list(map(note, band)) for band in doubts], object)


def row_errors(values: Array, variances: Array) -> Array:
    """(bands, 3): the standard error as a share of each row of Z, and plain for the tipper."""
    sizes = np.linalg.norm(values, axis=2)
    sizes[:, 2] = 1
    with np.errstate(all="ignore"):
        return np.sqrt(variances.sum(axis=2)) / sizes
