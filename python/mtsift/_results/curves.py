"""What a sounding curve shows of its own faults. Each test gives a bool for each band."""

from __future__ import annotations

import numpy as np

from .._base.types import Array
from .scores import known_median
from .transfer_function import TransferFunction

# In ohm m: from far below sea water's to far above that of dry crystalline rock.
RESISTIVITY_RANGE = (1e-3, 3e6)

# A deviation counts past this many standard errors.
_ERRORS = 3
# Bands within this many decades are neighbours: three to either side by default.
_NEIGHBOURHOOD = 0.4
# Over a layered earth the phase lies within 0 and 90 degrees, and ln |Z| falls by 0 to 1 for each
# 1 in ln T (Weidelt 1972). These margins leave room for an earth in three dimensions.
_PHASE_MARGIN = np.radians(15)
_SLOPE_MARGIN = 0.35
# A smooth curve lies within a few per cent of the line through its neighbours.
_JUMP = 0.1
# A near field has a phase of 0 or 180 degrees and a slope of 0, and a half-space 45 and -0.5.
_NEAR_FIELD_PHASE = np.radians(10)
_NEAR_FIELD_SLOPE = 0.2
# Pulsations and Schumann resonances stand less than this far above their neighbours in power.
STRONG_PEAK = 30


class Sounding:
    """Z at the bands whose errors let them be tested. A missing row counts as zero."""

    def __init__(self, periods: Array, z: Array, variances: Array, tested: Array) -> None:
        self.periods = periods
        self.tested = tested
        self.z = np.nan_to_num(z)
        self.variances = np.where(np.isfinite(z), variances, 0)
        self.size = np.maximum(np.linalg.norm(self.z, axis=(1, 2)), 1e-300)
        self.error = np.sqrt(self.variances.sum(axis=(1, 2))) / self.size
        self.slope, self.slope_error = self._slopes()

    def _slopes(self) -> tuple[Array, Array]:
        """Of ln |Z| against ln T: the median towards the neighbours, as one may be bad."""
        others, steps = _neighbours(self.periods, self.tested, 3)
        steps[np.isfinite(steps).sum(axis=1) < 3] = np.nan
        slopes = np.log(self.size[others] / self.size[:, None]) / steps
        errors = np.hypot(self.error[others], self.error[:, None]) / np.abs(steps)
        return known_median(slopes.T), known_median(errors.T)

    def near_field(self) -> Array:
        """Real and constant, as beside a grounded source, or over a thin conductive cover."""
        real = np.linalg.norm(self.z.imag, axis=(1, 2)) < np.sin(_NEAR_FIELD_PHASE) * self.size
        return self.tested & real & (np.abs(self.slope) < _NEAR_FIELD_SLOPE)

    def impossible(self) -> Array:
        """A resistivity, a slope or a phase of the determinant that no earth gives."""
        rho = 0.1 * self.periods * self.size**2
        beyond = (rho < RESISTIVITY_RANGE[0]) | (rho > RESISTIVITY_RANGE[1])
        beyond |= np.abs(self.slope + 0.5) > 0.5 + _SLOPE_MARGIN + _ERRORS * self.slope_error
        determinant = np.linalg.det(self.z)
        spread = np.sqrt((self.variances * np.abs(self.z[:, ::-1, ::-1]) ** 2).sum(axis=(1, 2)))
        with np.errstate(all="ignore"):
            allowed = np.pi / 2 + 2 * _PHASE_MARGIN + _ERRORS * spread / np.abs(determinant)
        beyond |= (determinant != 0) & (np.abs(np.angle(-1j * determinant)) > allowed)
        return self.tested & beyond

    def jumps(self) -> Array:
        """Off every line through two of its neighbours."""
        flat = self.z.reshape(-1, 4) * np.sqrt(self.periods)[:, None]
        variances = self.variances.sum(axis=(1, 2)) * self.periods
        others, steps = _neighbours(self.periods, self.tested, 2)
        first, second = np.triu_indices(4, 1)
        apart = steps[:, first] - steps[:, second]
        share = steps[:, first] / np.where(apart == 0, np.nan, apart)  # two bands of one period
        start, end = others[:, first], others[:, second]
        lines = flat[start] + share[..., None] * (flat[end] - flat[start])
        chance = (
            variances[:, None] + (1 - share) ** 2 * variances[start] + share**2 * variances[end]
        )
        allowed = np.hypot(_JUMP * np.linalg.norm(flat, axis=1)[:, None], _ERRORS * np.sqrt(chance))
        near_a_line = (np.linalg.norm(lines - flat[:, None], axis=2) <= allowed).any(axis=1)
        return self.tested & (np.isfinite(steps).sum(axis=1) >= 3) & ~near_a_line


def shown_phase(result: TransferFunction, i: int, j: int) -> Array:
    """In degrees, with Zyx moved by 180 so that both modes lie near 45. The circle is cut opposite
    the curve, which keeps a reversed dipole's in one piece."""
    phases = result.phase[:, i, j] + (180 if (i, j) == (1, 0) else 0)
    trusted = phases[result.reliable | ~result.reliable.any()]
    middle = np.angle(np.nansum(np.exp(1j * np.radians(trusted))), deg=True)
    return (phases - middle + 180) % 360 + middle - 180


def peaks(periods: Array, powers: Array) -> Array:
    """How many times each band's power stands above the trend of its neighbours'."""
    known = np.isfinite(powers) & (powers > 0)
    levels = np.log(np.where(known, powers, 1))
    others, steps = _neighbours(periods, known, 3)
    before, after = levels[others[:, :3, None]], levels[others[:, None, 3:]]
    share = steps[:, :3, None] / (steps[:, :3, None] - steps[:, None, 3:])
    trend = known_median((before + share * (after - before)).reshape(-1, 9).T)
    return np.where(known & np.isfinite(trend), np.exp(levels - trend), 1)


def _neighbours(periods: Array, among: Array, count: int) -> tuple[Array, Array]:
    """The nearest `count` of these bands below and then above each, and ln(their period / its).

    That is NaN where there is no such band in the neighbourhood.
    """
    places = np.append(np.flatnonzero(among), 0)  # the last stands for none
    known = periods[places[:-1]]
    below = np.searchsorted(known, periods, "left")[:, None] - np.arange(1, count + 1)
    above = np.searchsorted(known, periods, "right")[:, None] + np.arange(count)
    ranks = np.clip(np.hstack([below, above]), -1, len(known))
    steps = np.log(periods[places[ranks]] / periods[:, None])
    near = (ranks >= 0) & (ranks < len(known)) & (np.abs(steps) < np.log(10) * _NEIGHBOURHOOD)
    return places[ranks], np.where(near, steps, np.nan)
