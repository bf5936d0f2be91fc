"""Whether each band can be trusted, and if not, why."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import _core
from .._base.thresholds import (
    BAND_REACH,
    LARGEST_BIAS,
    LARGEST_ERROR,
    NOISE_REACH,
    SHOWING_BANDS,
    TELLING_ERROR,
    TELLING_SHARE,
)
from .._base.types import Array
from .._results.curves import STRONG_PEAK, Sounding, peaks
from .._results.notes import noted
from .outcomes import leading_outputs, responses_of, variances_of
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

# Of a band's weighted coefficients, about this share is independent under the default windows.
_INDEPENDENT_SHARE = 0.4
# A peak of power this high explains a jump in Z.
_PEAK = 3


def bias_with_no_remote(estimates: Sequence[_core.Estimate]) -> Array:
    """(bands, 3): the rms share by which noise in B may have drawn each output's response down.

    Noise in bx or by shrinks that column in all rows, by anything up to its ratio to the signal.
    Each dipole bounds that ratio, since such noise would cost it coherence.
    """
    coherence = np.array([[own.coherence for own in band.outputs[:2]] for band in estimates])
    powers = np.abs(responses_of(estimates)) ** 2
    with np.errstate(all="ignore"):
        shares = powers / powers.sum(axis=2, keepdims=True)
        incoherent = 1 / np.clip(coherence, 1e-3, 1) - 1
        bounds = incoherent[..., None] / shares[:, :2]
    # A lone dipole cannot bound the channel that it hardly sees.
    ratios = np.where(
        np.isnan(bounds).any(axis=1), np.fmin.reduce(bounds, (1, 2))[:, None], bounds.min(axis=1)
    )
    return np.sqrt(np.nan_to_num(shares * ratios[:, None] ** 2).sum(axis=2) / 3)


def notes_against(
    estimates: Sequence[_core.Estimate], roles: Roles, evidence: Sequence[_core.AdaptiveBand] = ()
) -> Array:
    """(bands, 3): the grounds against each row of Z and the tipper, or "" if there are none."""
    periods = np.array([estimate.period for estimate in estimates])
    values = responses_of(estimates)
    variances = variances_of(estimates)
    errors = row_errors(values, variances)
    outputs = leading_outputs(estimates, roles)

    grounds = {LARGE_ERRORS: ~(errors <= LARGEST_ERROR)}
    grounds[NOT_CONVERGED] = np.array(
        [[own.status == _core.Status.not_converged for own in band.outputs] for band in estimates]
    )
    remote_coherence = np.min([estimate.reference_coherence for estimate in estimates], axis=1)
    weak = np.zeros(len(periods), bool)
    if not roles.references:
        bias = bias_with_no_remote(estimates)
        bias[:, 2] *= np.linalg.norm(values[:, 2], axis=1)
        grounds[LOW_COHERENCE] = (np.hypot(errors, bias) > LARGEST_ERROR) & (bias > errors)
        grounds[LARGE_ERRORS] |= (np.hypot(errors, bias) > LARGEST_ERROR) & (bias <= errors)
        remote_coherence[:] = 1
    elif evidence:
        # A B that the references hardly give draws Z towards the single-site estimate.
        weak = np.array([not band.field_error <= TELLING_ERROR for band in evidence])
    elif remote_coherence.any():
        counts = _INDEPENDENT_SHARE * np.array([max(o.count for o in row) for row in outputs])
        weak = 1 - remote_coherence > TELLING_ERROR**2 * counts * remote_coherence
    grounds[WEAK_REFERENCES] = weak
    if evidence:
        # Half of a difference between the halves is the bias of their mean.
        grounds[HALVES] = np.array([band.halves_difference > 2 * LARGEST_BIAS for band in evidence])
        grounds[REMOTES] = np.array([b.references_difference > LARGEST_BIAS for b in evidence])
    if roles.leading != [2]:
        tested = (errors[:, :2] <= LARGEST_ERROR) & ~weak[:, None]
        known = np.where(errors[:, :2, None] < TELLING_ERROR, values[:, :2], np.nan)
        whole = Sounding(periods, known, variances[:, :2], tested[:, 0] | tested[:, 1])
        rows = [
            Sounding(periods, np.where(own, values[:, :2], np.nan), variances[:, :2], tested[:, i])
            for i, own in enumerate(np.eye(2, dtype=bool)[..., None])
        ]
        coherence = np.array([min(o.coherence for o in row if o.count) for row in outputs])
        noise = np.array([max(output.scale for output in row) ** 2 for row in outputs])
        signal = noise * coherence / np.maximum(1 - coherence, 1e-12) * remote_coherence
        grounds |= _curve_grounds(whole, rows, peaks(periods, signal))
        grounds |= _near_field_grounds([whole, *rows], roles, evidence, remote_coherence, coherence)
    return noted(np.full((len(periods), 3), "", object), grounds)


def row_errors(values: Array, variances: Array) -> Array:
    """(bands, 3): the standard error as a share of each row of Z, and plain for the tipper."""
    sizes = np.linalg.norm(values, axis=2)
    sizes[:, 2] = 1
    with np.errstate(all="ignore"):
        return np.sqrt(variances.sum(axis=2)) / sizes


def _curve_grounds(whole: Sounding, rows: Sequence[Sounding], heights: Array) -> dict[str, Array]:
    jumps = np.column_stack([row.jumps() for row in rows])
    apart = np.abs(np.log10(whole.periods[:, None] / whole.periods[heights > STRONG_PEAK]))
    lines = (apart < np.log10(BAND_REACH)).any(axis=1) | (jumps.any(axis=1) & (heights > _PEAK))
    impossible = (whole.impossible()[:, None] | whole.reflected_rows() | jumps) & ~lines[:, None]
    return {LINE: lines, NO_EARTH: np.pad(impossible, ((0, 0), (0, 1)))}


def _near_field_grounds(
    curves: Sequence[Sounding],
    roles: Roles,
    evidence: Sequence[_core.AdaptiveBand],
    remote_coherence: Array,
    coherence: Array,
) -> dict[str, Array]:
    """A thin conductive cover gives a real, constant Z too, but leaves B as the remote has it.

    The curves are of the whole of Z and of each row. With no remote, one row that shows it counts
    against all outputs, since the source is in B as well.
    """
    periods = curves[0].periods
    near = np.any([own.near_field() for own in curves[: 1 if roles.references else 3]], axis=0)
    if not roles.references or curves[0].beyond_thin_cover().any():
        if near.sum() >= SHOWING_BANDS:
            apart = np.abs(np.log(periods[:, None] / periods[near])).min(axis=1)
            near = apart <= np.log(NOISE_REACH)
        return {NEAR_FIELD: near}
    noisy = remote_coherence < 1 - TELLING_SHARE
    if evidence:
        # Where Z is the noise's own, E follows even the part of B that the remote does not explain.
        noisy &= coherence > 1 - TELLING_SHARE
        noisy |= [band.correlated_share > TELLING_SHARE for band in evidence]
    near &= noisy
    # The noise has passed for signal there, so the remote sees it, at the other periods too.
    shared = noisy & ~near & (near.sum() >= SHOWING_BANDS)
    return {NEAR_FIELD: near, SHARED_NOISE: shared}
