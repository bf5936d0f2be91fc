"""What a sounding curve shows of its own faults. Each test gives a bool for each band."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base.order import known_median
from .._base.thresholds import ERRORS, LARGEST_BIAS, MOST, SHOWING_BANDS
from .._base.types import Array
from .transfer_function import TransferFunction

# In ohm m: from far below sea water's to far above that of dry crystalline rock.
RESISTIVITY_RANGE = (1e-3, 3e6)

# Bands within this many decades are neighbours: three to either side by default.
_NEIGHBOURHOOD = 0.4
# Over a layered earth the phase lies within 0 and 90 degrees, and ln |Z| falls by 0 to 1 for each
# 1 in ln T (Weidelt 1972). These margins leave room for an earth in three dimensions.
_PHASE_MARGIN = np.radians(15)
_SLOPE_MARGIN = 0.35
# A near field has a phase of 0 or 180 degrees and a slope of 0, and a half-space 45 and -0.5.
_NEAR_FIELD_PHASE = np.radians(10)
_NEAR_FIELD_SLOPE = 0.2
# Past this period, in seconds, the phase off a coast no longer lies opposite its quadrant.
_BEYOND_COAST = 950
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
        self.slope, _ = self._slopes(self.size)

    def _slopes(self, size: Array) -> tuple[Array, Array]:
        """Of ln |Z| against ln T: the median towards the neighbours, as one may be bad."""
        others, steps = _neighbours(self.periods, self.tested, 3)
        steps[np.isfinite(steps).sum(axis=1) < 3] = np.nan
        slopes = np.log(size[others] / size[:, None]) / steps
        errors = np.hypot(self.error[others], self.error[:, None]) / np.abs(steps)
        return known_median(slopes.T), known_median(errors.T)

    def near_field(self) -> Array:
        """Real and constant, as beside a grounded source, or over a thin conductive cover."""
        real = np.linalg.norm(self.z.imag, axis=(1, 2)) < np.sin(_NEAR_FIELD_PHASE) * self.size
        return self.tested & real & (np.abs(self.slope) < _NEAR_FIELD_SLOPE)

    def beyond_thin_cover(self) -> Array:
        """So nearly real that a conductive cover would need a basement which no rock gives.

        Over a cover of conductance S, 1/Z = mu S + 1/Z_basement, so the imaginary part tells.
        """
        near = self.near_field()
        sines = np.sin(np.angle(modes(self.z[near])[:, 0]))
        if len(sines) < SHOWING_BANDS:
            return np.zeros_like(near)
        sine = abs(np.median(sines)) + np.median(self.error[near]) / np.sqrt(len(sines))
        return near & (0.1 * self.periods * self.size**2 > 2 * sine**2 * RESISTIVITY_RANGE[1])

    def impossible(self) -> Array:
        """A resistivity that no earth gives, or a slope or phase that is wrong in both modes.

        Off a coast one mode has a cusp, and its phase goes through all four quadrants.
        """
        rho = 0.1 * self.periods * self.size**2
        beyond = (rho < RESISTIVITY_RANGE[0]) | (rho > RESISTIVITY_RANGE[1])
        wrong = ~in_quadrant(self.z, _PHASE_MARGIN + ERRORS * self.error[:, None])
        for own, mode in zip(wrong.T, np.abs(modes(self.z)).T, strict=True):
            slope, error = self._slopes(np.maximum(mode, 1e-300))
            own |= np.abs(slope + 0.5) > 0.5 + _SLOPE_MARGIN + ERRORS * error
        return self.tested & (beyond | wrong.all(axis=1))

    def reflected_rows(self) -> Array:
        """By band and row: those that a reversed or swapped sensor seems to have changed."""
        azimuths = [0, 90, *(own for own in range(0, 180, 15) if own % 90)]
        z = self.z[self.tested]
        found = mending_change(
            self.periods[self.tested], z, [reflection(own) @ z for own in azimuths]
        )
        rows = [found is not None and found != other for other in (1, 0)]
        return self.tested[:, None] & rows

    def jumps(self) -> Array:
        """Off every line through two of its neighbours, in Z and in 1/Z.

        The cusp at a coast is a pole of Z, through which 1/Z runs straight.
        """
        flat = self.z.reshape(-1, 4) * np.sqrt(self.periods)[:, None]
        squares = np.maximum(self.size**2 * self.periods, 1e-300)[:, None]
        return self._off_lines(flat) & self._off_lines(flat.conj() / squares)

    def _off_lines(self, flat: Array) -> Array:
        variances = (self.error * np.linalg.norm(flat, axis=1)) ** 2
        others, steps = _neighbours(self.periods, self.tested, 2)
        first, second = np.triu_indices(4, 1)
        apart = steps[:, first] - steps[:, second]
        share = steps[:, first] / np.where(apart == 0, np.nan, apart)  # two bands of one period
        start, end = others[:, first], others[:, second]
        lines = flat[start] + share[..., None] * (flat[end] - flat[start])
        chance = (
            variances[:, None] + (1 - share) ** 2 * variances[start] + share**2 * variances[end]
        )
        allowed = np.hypot(
            2 * LARGEST_BIAS * np.linalg.norm(flat, axis=1)[:, None], ERRORS * np.sqrt(chance)
        )
        near_a_line = (np.linalg.norm(lines - flat[:, None], axis=2) <= allowed).any(axis=1)
        return self.tested & (np.isfinite(steps).sum(axis=1) >= 3) & ~near_a_line


def modes(z: Array) -> Array:
    """(n, 2), the larger first: Eggers's (1982) eigenvalues, which are TE and TM on any axes."""
    mean = (z[:, 0, 1] - z[:, 1, 0]) / 2
    half = np.sqrt(mean**2 - z[:, 0, 0] * z[:, 1, 1] + z[:, 0, 1] * z[:, 1, 0])
    half *= np.where((half * mean.conj()).real < 0, -1, 1)
    return np.column_stack([mean + half, mean - half])


def in_quadrant(z: Array, margin: Array | float) -> Array:
    """(n, 2), whether each mode has a layered earth's phase, within a margin in radians."""
    found = modes(z)
    is_there = np.abs(found) > 1e-9 * np.abs(found[:, :1])
    return is_there & (np.abs(np.angle(found * (1 - 1j))) < np.pi / 4 + margin)


def reflection(azimuth: float) -> Array:
    """The matrix that reverses a vector's component along this azimuth, in degrees."""
    direction = np.array([np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth))])
    return np.eye(2) - 2 * np.outer(direction, direction)


def mending_change(periods: Array, z: Array, changed: Sequence[Array]) -> int | None:
    """Return the place of the first change of signs that makes Z an earth's, if Z needs one.

    Inland both modes must come right. Off a coast one stays wrong, so the other tells, or else
    the longest periods do.
    """
    if len(z) < SHOWING_BANDS:
        return None
    if (is_whole := np.linalg.norm(z, axis=2).all(axis=1)).sum() >= SHOWING_BANDS:
        periods, z, changed = periods[is_whole], z[is_whole], [own[is_whole] for own in changed]
    # A near field is real, and its sign is that of its source.
    telling = np.abs(np.sin(np.angle(modes(z)[:, 0]))) > np.sin(_NEAR_FIELD_PHASE)
    both = np.array([in_quadrant(own, _PHASE_MARGIN).all(axis=1).mean() for own in (z, *changed)])
    either = np.array([in_quadrant(own, 0).any(axis=1).mean() for own in (z, *changed)])
    mends = (both[1:] >= MOST) & (both[0] <= 1 - MOST)
    mends |= (either[1:] >= MOST) & (either[1:] - either[0] >= 1 - MOST)
    if periods[-2] > _BEYOND_COAST:
        far = np.array([in_quadrant(own[-2:], _PHASE_MARGIN).all(axis=1) for own in (z, *changed)])
        mends |= far[1:].all(axis=1) & ~far[0].any()
    if telling.mean() < 1 - MOST or not mends.any():
        return None
    scores = np.where(mends, both[1:] + either[1:], 0)
    return int(np.argmax(scores >= scores.max() - (1 - MOST) / 2))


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
