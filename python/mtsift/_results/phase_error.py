"""The error of a phase, from that of the complex value."""

from __future__ import annotations

import functools
import math

import numpy as np

from .._base.types import Array

_ONE_SIGMA = math.erf(1 / math.sqrt(2))
# Up to this error over the modulus, the arcsine is right to a thousandth.
_SMALL = 0.25


def phase_error(modulus: Array, deviation: Array) -> Array:
    """In degrees, the half-width that holds 68.3 % of the phases, where the real and the imaginary
    part each have this standard deviation."""
    with np.errstate(all="ignore"):
        share = np.where(deviation == 0, 0 * modulus, deviation / modulus)
        angles = np.arcsin(np.minimum(share, _SMALL))
        if (share > _SMALL).any():
            angles = np.where(share > _SMALL, np.interp(1 / share, *_table()), angles)
    return np.degrees(angles)


@functools.cache
def _table() -> tuple[Array, Array]:
    """The half-width against the modulus over the deviation, from the density of Rice's phase."""
    ratios = np.linspace(0, 1 / _SMALL, 41)
    edges = np.linspace(0, np.pi, 361)
    along = ratios[:, None] * np.cos((edges[1:] + edges[:-1]) / 2)
    below = (1 + np.vectorize(math.erf)(along / math.sqrt(2))) / 2
    density = 1 + math.sqrt(2 * np.pi) * along * np.exp(along**2 / 2) * below
    held = np.cumsum(density, axis=1) / density.sum(axis=1, keepdims=True)
    return ratios, np.array([np.interp(_ONE_SIGMA, row, edges[1:]) for row in held])
