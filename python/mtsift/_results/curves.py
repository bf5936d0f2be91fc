"""What a sounding curve shows of its own faults. Each test gives a bool for each band."""

from __future__ import annotations

import numpy as np

from .._base.types import Array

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

    def _neighbours(self, band: int) -> Array:
        apart = np.abs(np.log10(self.periods / self.periods[band]))
        return np.flatnonzero(self.tested & (apart > 0) & (apart < _NEIGHBOURHOOD))

    def _slopes(self) -> tuple[Array, Array]:
        """Of ln |Z| against ln T: the median towards the neighbours, as one may be bad."""
        slopes, errors = np.full((2, len(self.periods)), np.nan)
        for band in np.flatnonzero(self.tested).tolist():
            if len(others := self._neighbours(band)) >= 3:
                steps = np.log(self.periods[others] / self.periods[band])
                slopes[band] = np.median(np.log(self.size[others] / self.size[band]) / steps)
                errors[band] = np.median(
                    np.hypot(self.error[others], self.error[band]) / np.abs(steps)
                )
        return slopes, errors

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
        flat = self.z * np.sqrt(self.periods)[:, None, None]
        variances = self.variances.sum(axis=(1, 2)) * self.periods
        logs = np.log(self.periods)
        found = np.zeros(len(self.periods), bool)
        for band in np.flatnonzero(self.tested).tolist():
            others = self._neighbours(band)
            others = others[np.argsort(np.abs(logs[others] - logs[band]))[:4]]
            if len(np.unique(logs[others])) < max(3, len(others)):
                continue
            first, second = others[np.array(np.triu_indices(len(others), 1))]
            share = (logs[band] - logs[first]) / (logs[second] - logs[first])
            lines = flat[first] + share[:, None, None] * (flat[second] - flat[first])
            chance = (
                variances[band] + (1 - share) ** 2 * variances[first] + share**2 * variances[second]
            )
            allowed = np.hypot(_JUMP * np.linalg.norm(flat[band]), _ERRORS * np.sqrt(chance))
            found[band] = (np.linalg.norm(lines - flat[band], axis=(1, 2)) > allowed).all()
        return found


def peaks(periods: Array, powers: Array) -> Array:
    """How many times each band's power stands above the trend of its neighbours'."""
    logs = np.log(periods)
    known = np.isfinite(powers) & (powers > 0)
    levels = np.log(np.where(known, powers, 1))
    heights = np.ones(len(periods))
    for band in np.flatnonzero(known):
        near = known & (np.abs(logs - logs[band]) < np.log(10) * _NEIGHBOURHOOD)
        before = np.flatnonzero(near & (logs < logs[band]))[:, None]
        after = np.flatnonzero(near & (logs > logs[band]))
        if before.size and after.size:
            share = (logs[band] - logs[before]) / (logs[after] - logs[before])
            trend = levels[before] + share * (levels[after] - levels[before])
            heights[band] = np.exp(levels[band] - np.median(trend))
    return heights
