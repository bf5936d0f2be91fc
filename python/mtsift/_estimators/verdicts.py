"""Whether each band can be trusted, and if not, why."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from .. import _core
from .._base.types import Array
from .._results.curves import STRONG_PEAK, Sounding, peaks
from .outcomes import leading_outputs, responses_of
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
SLOW_TILT = "motion between the tilt's readings"

# The standard error, as a share of |Z| or plain for a tipper. It is 30 % in resistivity.
_LARGEST_ERROR = 0.15
# Past this relative error of B as the references give it, Z is drawn towards the single-site
# estimate, whatever its error bars. It is the usual F > 10 for weak instruments.
_LARGEST_FIELD_ERROR = 0.3
# Of a band's weighted coefficients, about this share is independent under the default windows.
_INDEPENDENT_SHARE = 0.4
# With no remote, noise in B can bias Z down by as much as the coherence falls short of one.
_LEAST_COHERENCE = 0.8
# A bias that the error bars leave out matters past this share of |Z|, the usual error floor of an
# inversion. Half of a difference between the halves is the bias of their mean.
_LARGEST_BIAS = 0.05
# A strong line leaks into the bands within this many decades: the next, by default.
_LINE_REACH = 0.14
# A peak of power this high explains a jump in Z.
_PEAK = 3
# A band has correlated noise if that is this share of E's power. Empirical.
CORRELATED_SHARE = 0.2
# Half a decade of the default bands shows a near field, and its bias reaches a decade further.
_NEAR_FIELD_BANDS = 4
_NEAR_FIELD_REACH = 10


def flags_in(note: str) -> list[str]:
    """Return the flags that a band's note lists."""
    return note.split(", ") if note else []


def band_notes(
    estimates: Sequence[_core.Estimate], roles: Roles, evidence: Sequence[_core.AdaptiveBand] = ()
) -> list[str]:
    """For each band the grounds against it, or "" if there are none."""
    periods = np.array([estimate.period for estimate in estimates])
    values = responses_of(estimates)
    variances = np.array([e.covariance.diagonal() for e in estimates]).real.reshape(-1, 3, 2)
    outputs = leading_outputs(estimates, roles)
    coherence = np.array([min(o.coherence for o in row if o.count) for row in outputs])
    has_z = roles.leading != [2]
    size = np.sqrt(np.nansum(np.abs(values[:, :2]) ** 2, axis=(1, 2))) if has_z else 1
    errors = np.sqrt(variances[:, roles.leading].sum(axis=(1, 2)))

    grounds = {LARGE_ERRORS: ~(errors <= _LARGEST_ERROR * size)}
    grounds[NOT_CONVERGED] = np.array(
        [any(o.status == _core.Status.not_converged for o in row) for row in outputs]
    )
    remote_coherence = np.min([estimate.reference_coherence for estimate in estimates], axis=1)
    if not roles.references:
        grounds[LOW_COHERENCE] = (coherence < _LEAST_COHERENCE) & has_z
        remote_coherence[:] = 1
    elif evidence:
        grounds[WEAK_REFERENCES] = np.array(
            [not band.field_error <= _LARGEST_FIELD_ERROR for band in evidence]
        )
    elif remote_coherence.any():
        counts = _INDEPENDENT_SHARE * np.array([max(o.count for o in row) for row in outputs])
        grounds[WEAK_REFERENCES] = (
            1 - remote_coherence > _LARGEST_FIELD_ERROR**2 * counts * remote_coherence
        )
    if evidence:
        grounds[HALVES] = np.array(
            [band.halves_difference > 2 * _LARGEST_BIAS for band in evidence]
        )
        grounds[REMOTES] = np.array(
            [band.references_difference > _LARGEST_BIAS for band in evidence]
        )
    if has_z:
        tested = ~(grounds[LARGE_ERRORS] | grounds.get(WEAK_REFERENCES, False))
        curve = Sounding(periods, values[:, :2], variances[:, :2], tested)
        noise = np.array([max(output.scale for output in row) ** 2 for row in outputs])
        signal = noise * coherence / np.maximum(1 - coherence, 1e-12) * remote_coherence
        grounds |= _curve_grounds(curve, peaks(periods, signal))
        grounds |= _near_field_grounds(curve, roles, evidence, remote_coherence)
    by_band = np.transpose(list(grounds.values())).tolist()
    return [", ".join(itertools.compress(grounds, found)) for found in by_band]


def _curve_grounds(curve: Sounding, heights: Array) -> dict[str, Array]:
    jumps = curve.jumps()
    apart = np.abs(np.log10(curve.periods[:, None] / curve.periods[heights > STRONG_PEAK]))
    lines = (apart < _LINE_REACH).any(axis=1) | (jumps & (heights > _PEAK))
    return {LINE: lines, NO_EARTH: (curve.impossible() | jumps) & ~lines}


def _near_field_grounds(
    curve: Sounding, roles: Roles, evidence: Sequence[_core.AdaptiveBand], remote_coherence: Array
) -> dict[str, Array]:
    """A thin conductive cover gives a real, constant Z too, but leaves B as the remote has it."""
    near = curve.near_field()
    if not roles.references:
        if near.sum() >= _NEAR_FIELD_BANDS:
            apart = np.abs(np.log(curve.periods[:, None] / curve.periods[near])).min(axis=1)
            near = apart <= np.log(_NEAR_FIELD_REACH)
        return {NEAR_FIELD: near}
    if evidence:
        noisy = np.array([band.correlated_share > CORRELATED_SHARE for band in evidence])
    else:
        noisy = remote_coherence < 1 - CORRELATED_SHARE
    near &= noisy
    # The noise has passed for signal there, so the remote sees it, at the other periods too.
    shared = noisy & ~near & (near.sum() >= _NEAR_FIELD_BANDS)
    return {NEAR_FIELD: near, SHARED_NOISE: shared}
