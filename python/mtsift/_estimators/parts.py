"""A test for bias that does not trust the remote: the earth gives one Z in all parts of a record.

Noise that the remote shares, pulsations and a changing instrument mostly do not. Each band's
windows are split in halves of equal weight in several ways, and the halves' estimates compared.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.threads import in_parallel
from .._base.thresholds import BAND_REACH
from .._base.types import Array
from .._results.notes import OUTPUTS
from .._spectral.array import ArraySpectra
from .._spectral.sampled_powers import sampled_powers
from .roles import Roles

_GROUPS = 256
# Halves of fewer groups do not give their own errors.
LEAST_GROUPS = 24
# The squared difference over its variance is 1 by chance. Chance takes the mean of three bands past
# this somewhere in one or two of a hundred simulated stations.
BEYOND_CHANCE = 4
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
    bands = [band for band in bands if band.windows() >= LEAST_GROUPS]
    periods = np.array([1 / band.frequency for band in bands])
    squares, chance = np.full((2, len(bands), 6, 3), np.nan)

    def halves(band: _core.BandData) -> tuple[Array, Array, Array]:
        return _core.halves_of(sampled_powers(spectra, band, rows, _GROUPS).powers, len(places))

    compared = in_parallel(halves, bands, spectra.threads)
    with np.errstate(all="ignore"):
        for (difference, variance, response), own_squares, own_chance in zip(
            compared, squares, chance, strict=True
        ):
            sizes = np.where(np.equal(places, 2), 1, (np.abs(response) ** 2).sum(axis=1))
            own_squares[:, places], own_chance[:, places] = difference / sizes, variance / sizes
        ratios = np.nan_to_num(np.minimum(squares / chance, 2 * BEYOND_CHANCE), nan=1)
    # A bias reaches the neighbouring bands, and chance does not, so no band decides by itself.
    is_near = np.abs(np.log10(periods[:, None] / periods)) < 2 * np.log10(BAND_REACH)
    pooled = np.tensordot(is_near / np.maximum(3, is_near.sum(axis=1, keepdims=True)), ratios, 1)
    excess = np.sqrt(np.where((pooled > BEYOND_CHANCE) & (ratios > 1), squares - chance, 0))
    in_kind = excess[:, 2:].max(axis=1)
    # Steady noise may show only in the sum over all bands and kinds of split.
    surplus = (ratios[:, 2:, :2].mean(axis=(1, 2)) - 1).sum()
    if references and surplus > _BEYOND_CHANCE_IN_ALL * np.sqrt(len(bands)):
        mean = np.nan_to_num(squares - chance)[:, 2:].mean(axis=1)
        in_kind = np.maximum(in_kind, np.sqrt(np.maximum(mean, 0)))
    return Disagreement(periods, excess[:, :2].max(axis=1), in_kind)
