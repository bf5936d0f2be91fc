"""Which references share the local noise, and at which periods.

Two pairs of references that see only the natural field give one Z. Where they do not, the one at
fault is that whose Z changes between the parts of the record, and takes up the local noise.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from .. import _core
from .._base.channels import ELECTRIC, HORIZONTAL
from .._base.threads import in_parallel
from .._base.thresholds import BEYOND_CHANCE, ERRORS, LARGEST_BIAS, LEAST_GROUPS, MOST
from .._base.time import merged
from .._base.types import Array
from .._results.findings import tidy
from .._spectral.array import ArraySpectra
from .._spectral.bands import Bands
from .._spectral.sampled_powers import sampled_powers
from .roles import Roles, local_roles, reference_pair

# A remote's number, and the channels of one of its fields.
Pair = tuple[int, tuple[str, str]]

_PER_DECADE = 4
_GROUPS = 512
# One of two pairs is at fault if its odds, as a natural logarithm, are past this. Empirical.
_LEAST_EVIDENCE = 1


@dataclass(frozen=True)
class Dispute:
    """A pair of references against another, by ascending period.

    Attributes:
        is_apart: whether their estimates differ by more than chance allows.
        evidence: for the second being at fault, and negative for the first.
    """

    periods: Array
    is_apart: Array
    evidence: float


@dataclass(frozen=True)
class Sharing:
    """Where a remote shares the local noise.

    Attributes:
        ranges: of period. What reaches the first or the last band tested is taken to go on.
        is_general: whether that is in most bands.
    """

    ranges: Sequence[tuple[float, float]]
    is_general: bool


def sharing_remotes(spectra: ArraySpectra) -> tuple[int, Mapping[int, Sharing]]:
    """Return the number of the remote that is trusted, and by theirs those at odds with it."""
    roles = local_roles(spectra)
    leading = [(i, reference_pair(remote)) for i, remote in enumerate(spectra.remotes, 1)]
    if not (leading := [(i, names) for i, names in leading if spectra.has(names, i)]):
        return 0, {}

    @cache
    def dispute(*compared: Pair) -> Dispute:
        return dispute_of(spectra, roles, *(spectra.rows(names, i) for i, names in compared))

    # The most coherent pair is no guide, since shared noise is coherent too.
    anchor = leading[0]
    for pair in leading[1:]:
        is_silent = not any(dispute(anchor, other).is_apart.any() for other in leading)
        if dispute(anchor, pair).evidence < -_LEAST_EVIDENCE or (is_silent and len(leading) > 2):
            anchor = pair
    others = {
        i: [
            dispute(anchor, (i, names)) for names in (HORIZONTAL, ELECTRIC) if spectra.has(names, i)
        ]
        for i, _ in leading
        if i != anchor[0]
    }
    return anchor[0], {
        i: Sharing(merged([r for own in found for r in _ranges(own)]), _is_general(found[0]))
        for i, found in others.items()
        if sum(own.evidence for own in found) > _LEAST_EVIDENCE
    }


def _is_general(dispute: Dispute) -> bool:
    return bool(dispute.is_apart.sum() > MOST * len(dispute.periods))


def _ranges(dispute: Dispute) -> list[tuple[float, float]]:
    """Each reaches to the middle of the next band that was found sound."""
    reach = 10 ** (1 / _PER_DECADE)
    lows = [0, *(tidy(period / reach, 3) for period in dispute.periods[1:])]
    highs = [*(tidy(period * reach, 3) for period in dispute.periods[:-1]), math.inf]
    edges = np.flatnonzero(np.diff(dispute.is_apart, prepend=False, append=False))
    return [(lows[first], highs[end - 1]) for first, end in edges.reshape(-1, 2)]


def dispute_of(
    spectra: ArraySpectra, roles: Roles, first: Sequence[int], second: Sequence[int]
) -> Dispute:
    """Compare two pairs of rows as references, in the windows that have both."""
    outputs = [row for name, row in roles.outputs.items() if name in ELECTRIC]
    rows = [*(outputs or roles.outputs.values()), *roles.inputs, *first, *second]
    found = spectra.supported(Bands(_PER_DECADE), [[rows]], roles.inputs) if first != second else []
    bands = [band.sloped(outputs, 0.5) for band in found if band.windows() >= LEAST_GROUPS]
    powers = partial(sampled_powers, spectra, rows=rows, most=_GROUPS)
    tests = in_parallel(lambda band: _compared(powers(band).powers), bands, spectra.threads)
    ratios, sizes, evidence = np.nan_to_num(np.reshape(tests, (-1, 3)).T)
    # A bias reaches the neighbouring bands and fades out over them, and chance does neither.
    pooled = np.convolve(np.append(np.minimum(ratios, 3 * BEYOND_CHANCE), 0), np.ones(3))[1:-2] / 3
    is_apart = (pooled > BEYOND_CHANCE) & (sizes > LARGEST_BIAS)
    for _ in bands:
        beside = np.convolve(is_apart, np.ones(3))[1:-1] > 0
        is_apart = beside & (ratios > ERRORS)
    periods = np.array([1 / band.frequency for band in bands])
    return Dispute(periods, is_apart, float(evidence[is_apart].sum()))


def _compared(powers: Array) -> tuple[float, float, float]:
    """Return the squared difference over its variance, its share of Z, and the evidence.

    The powers are by group: of the outputs E, of B, and of the two pairs R. With the residual
    e = E - Z B, a group adds e R* <B R*>^-1 to each estimate, so their difference has its own
    scatter (Hausman's test). That is far less than their errors, which are mostly the same.
    """
    count = powers.shape[1] - 6
    local, field = list(range(count + 2)), slice(count, count + 2)
    pairs = [count + 2, count + 3], [count + 4, count + 5]
    own = np.einsum("gii->gi", powers).real
    with np.errstate(all="ignore"):
        # No group counts for more than a typical one, so that spikes do not decide.
        weights = np.nan_to_num(1 / np.maximum(1, (own / np.median(own, axis=0)).max(axis=1)))
        total = np.tensordot(weights, powers, 1)
        solves = [np.linalg.pinv(total[field, pair]) for pair in pairs]
        first, second = (total[:count, p] @ solve for p, solve in zip(pairs, solves, strict=True))
        residual = np.hstack([np.eye(count), -(first + second) / 2])
        scores = residual @ powers[:, local, count + 2 :] @ np.vstack([-solves[0], solves[1]])
        scores *= weights[:, None, None]
        scores -= scores.mean(axis=0)
        overlaps = (scores[1:] * scores[:-1].conj()).real.sum(axis=0)  # of neighbouring windows
        variances = (np.abs(scores) ** 2).sum(axis=0) + 2 * np.maximum(overlaps, 0)
        ratio = np.mean(np.abs(second - first) ** 2 / variances)
        size = min(np.linalg.norm(first), np.linalg.norm(second)) if count == 2 else 1
        share = float(np.linalg.norm(second - first) / size)
        if not ratio > ERRORS:
            return ratio, share, 0
        doubts = [_doubt(powers, total, local, pair) for pair in pairs]
    return ratio, share, doubts[1] - doubts[0]


def _doubt(powers: Array, total: Array, local: list[int], pair: list[int]) -> float:
    """Return ln(how far the parts of the record differ / the local power that Z leaves).

    A source that the pair sees comes and goes, and so changes Z. Where it is so strong that Z is
    the source's own at all times, Z leaves less of the local fields than the earth's would.
    """
    count = len(local) - 2
    rows = np.ix_(range(len(powers)), local + pair, local + pair)
    difference, variance, _ = _core.halves_of(powers[rows], count)
    own = total.diagonal().real
    scales = np.repeat([own[:count].sum(), own[count : count + 2].sum()], [count, 2]) ** -0.5
    # The two directions, among the local channels, that go with the pair.
    plane = np.linalg.qr(scales[:, None] * total[np.ix_(local, pair)])[0]
    scaled = total[np.ix_(local, local)] * scales * scales[:, None]
    left = np.trace(scaled).real - np.trace(plane.conj().T @ scaled @ plane).real
    ratio = np.mean(difference[2:] / variance[2:]) / left
    return math.log(ratio) if ratio > 0 else math.nan
