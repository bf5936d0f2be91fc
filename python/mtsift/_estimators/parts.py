"""A test for bias that does not trust the remote: the earth gives one Z in all parts of a record.

Noise that the remote shares, pulsations and a changing instrument mostly do not. Each band's
windows are split in halves of equal weight in several ways, and the halves' estimates compared.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.thresholds import BAND_REACH
from .._base.types import Array
from .._results.notes import OUTPUTS
from .._spectral.array import ArraySpectra
from .._spectral.sampled_powers import SampledPowers, sampled_powers
from .roles import Roles

_GROUPS = 256
# Halves of fewer groups do not give their own errors.
_LEAST_GROUPS = 24
_ROUNDS = 3
# The squared difference over its variance is 1 by chance. Chance takes the mean of three bands past
# this somewhere in one or two of a hundred simulated stations.
_BEYOND_CHANCE = 4
# The same for its excess over 1, summed over all bands, over the root of their number.
_BEYOND_CHANCE_IN_ALL = 1.5


@dataclass(frozen=True)
class Disagreement:
    """By band and output, how far the halves differ beyond chance, as a share of the response.

    Attributes:
        in_time: between early and late, or between the first and the last quarter.
        in_kind: between strong and weak fields, their polarisations, and quiet and noisy windows.
    """

    periods: Array
    in_time: Array
    in_kind: Array


def disagreement_of(
    spectra: ArraySpectra, roles: Roles, bands: Sequence[_core.BandData]
) -> Disagreement:
    """Compare the halves in those bands that have enough windows with all the channels."""
    references = [row for pair in roles.references for row in pair]
    rows = [*roles.outputs.values(), *roles.inputs, *references]
    places = [OUTPUTS.index(name) for name in roles.outputs]
    bands = [band.narrowed([[rows]]) for band in bands]
    bands = [band for band in bands if band.windows() >= _LEAST_GROUPS]
    periods = np.array([1 / band.frequency for band in bands])
    squares, chance = np.full((2, len(bands), 6, 3), np.nan)
    with np.errstate(all="ignore"):
        for band, own_squares, own_chance in zip(bands, squares, chance, strict=True):
            sampled = sampled_powers(spectra, band, rows, _GROUPS)
            difference, variance, response = _halves(sampled, len(places))
            sizes = np.where(np.equal(places, 2), 1, (np.abs(response) ** 2).sum(axis=1))
            own_squares[:, places], own_chance[:, places] = difference / sizes, variance / sizes
        ratios = np.nan_to_num(np.minimum(squares / chance, 2 * _BEYOND_CHANCE), nan=1)
    # A bias reaches the neighbouring bands, and chance does not, so no band decides by itself.
    is_near = np.abs(np.log10(periods[:, None] / periods)) < 2 * np.log10(BAND_REACH)
    pooled = np.tensordot(is_near / np.maximum(3, is_near.sum(axis=1, keepdims=True)), ratios, 1)
    excess = np.sqrt(np.where((pooled > _BEYOND_CHANCE) & (ratios > 1), squares - chance, 0))
    in_kind = excess[:, 2:].max(axis=1)
    # Steady noise may show only in the sum over all bands and kinds of split.
    surplus = (ratios[:, 2:, :2].mean(axis=(1, 2)) - 1).sum()
    if references and surplus > _BEYOND_CHANCE_IN_ALL * np.sqrt(len(bands)):
        mean = np.nan_to_num(squares - chance)[:, 2:].mean(axis=1)
        in_kind = np.maximum(in_kind, np.sqrt(np.maximum(mean, 0)))
    return Disagreement(periods, excess[:, :2].max(axis=1), in_kind)


def _inverse(matrices: Array) -> Array:
    """Of 2 by 2 matrices. A singular one gives NaN, not an error."""
    a, b, c, d = (matrices[..., i, j] for i in (0, 1) for j in (0, 1))
    adjugates = np.stack([d, -b, -c, a], axis=-1).reshape(matrices.shape)
    return adjugates / (a * d - b * c)[..., None, None]


def _halves(sampled: SampledPowers, outputs: int) -> tuple[Array, Array, Array]:
    """Return the squared differences and their variances (ways, outputs), and the response."""
    powers, count = sampled.powers, len(sampled.times)
    field = slice(outputs, outputs + 2)
    guides = slice(outputs + 2, None) if powers.shape[1] > outputs + 2 else field
    own = np.einsum("gii->gi", powers).real
    bounded = 1 / np.maximum(1, (own / np.median(own, axis=0)).max(axis=1))
    mean = np.tensordot(bounded, powers, 1)
    # The reference is B as all the guides predict it.
    predictor = mean[field, guides] @ np.linalg.pinv(mean[guides, guides], 1e-10, hermitian=True)
    across = np.tensordot(powers[:, :, guides], predictor.conj().T, 1)
    reference = np.tensordot(predictor, across[:, guides], (1, 1)).transpose(1, 0, 2)
    whitening = _inverse(np.tensordot(bounded, reference, 1) / bounded.sum())
    strength = np.einsum("ij,gji->g", whitening, reference).real

    weights = np.tile(bounded, (outputs, 1))
    for _ in range(_ROUNDS):
        with_outputs = np.einsum("og,goj->oj", weights, across[:, :outputs])
        inverses = _inverse(np.tensordot(weights, across[:, field], 1))
        response = np.einsum("oj,ojk->ok", with_outputs, inverses)
        mix = np.hstack([np.eye(outputs), -response])
        products = (mix[:, :, None] * mix[:, None].conj()).reshape(outputs, -1)
        noise = (products @ powers[:, : outputs + 2, : outputs + 2].reshape(count, -1).T).real
        floor = np.quantile(noise, 0.25, axis=1, keepdims=True)
        weights = 1 / (noise + 2 * floor) / np.maximum(1, strength / (4 * np.median(strength)))

    total = (reference[:, 0, 0] + reference[:, 1, 1]).real
    linear = (reference[:, 0, 0] - reference[:, 1, 1]).real, 2 * reference[:, 0, 1].real
    ways = [sampled.times, sampled.times, strength, *(linear / total)]
    keys = np.concatenate([np.repeat(np.array(ways)[:, None], outputs, axis=1), [noise]])
    order = np.argsort(keys, axis=2)
    information = np.take_along_axis((weights * strength)[None], order, axis=2).cumsum(axis=2)
    is_first = np.empty(keys.shape, bool)
    np.put_along_axis(is_first, order, information <= information[..., -1:] / 2, axis=2)
    halves = np.array([is_first, ~is_first]) * weights  # (2, ways, outputs, groups)
    # The weights may all lie to one side of a change, so the second way takes the two ends.
    halves[0, 1], halves[1, 1] = (
        weights * (np.arange(count) < count / 4),
        weights * (np.arange(count) >= 3 * count / 4),
    )

    # What each group adds to its half's departure from the whole.
    moments = np.tensordot(mix, across[:, : outputs + 2], (1, 1))
    inverses = _inverse(np.tensordot(halves, across[:, field], 1))
    pulls = (halves[..., None] * moments) @ inverses
    departures = pulls.sum(axis=3)
    shares = halves * strength
    pulls -= (shares / shares.sum(axis=3, keepdims=True))[..., None] * departures[..., None, :]
    pulls = pulls[0] - pulls[1]
    # Neighbouring windows overlap.
    neighbours = (pulls[:, :, 1:] * pulls[:, :, :-1].conj()).real.sum(axis=(2, 3))
    variance = (np.abs(pulls) ** 2).sum(axis=(2, 3)) + 2 * np.maximum(neighbours, 0)
    return (np.abs(departures[0] - departures[1]) ** 2).sum(axis=2), variance, response
