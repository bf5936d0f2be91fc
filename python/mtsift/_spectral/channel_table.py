"""Each channel's power and coherence through time. The source shows in all, and a fault in one."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from .._base.order import known_median
from .._base.thresholds import CLEAR_RATIO, COHERENT, TELLING_SHARE
from .._base.types import Array
from .array import ArraySpectra
from .bands import Bands
from .sampled_powers import SampledPowers, sampled_powers

_STRETCHES = 32
_GROUPS = 512
# A band serves if each stretch has this many independent coefficients for each channel.
_LEAST_COEFFICIENTS = 2
# The least change of amplitude that counts, as the logarithm of a ratio of powers.
_LEAST_STEP = 2 * np.log(CLEAR_RATIO)


@dataclass(frozen=True)
class GainSwitch:
    """A channel's amplitude changes by this factor at this time."""

    time: float
    factor: float


class ChannelTable:
    """Of some rows of the spectra, in bands of half a decade.

    Attributes:
        times: the middle of each stretch. The stretches have equal numbers of windows.
        levels: (bands, stretches, channels), the logarithm of the median power.
        coherency: (bands, stretches, channels, channels), complex.
        coherence: as `levels`, the share of the power that the others explain beyond chance.
        overall: (bands, channels), the same over the whole record, and at longer periods too.
    """

    def __init__(self, spectra: ArraySpectra, rows: Sequence[int]) -> None:
        bands = spectra.supported(Bands(2), [[rows]], rows[:1])
        sampled = [sampled_powers(spectra, band, rows, _GROUPS) for band in bands]
        least = _LEAST_COEFFICIENTS * len(rows)
        self._sampled, self._channels = sampled, len(rows)
        self.overall = self._coherence_between(-np.inf, np.inf)
        sampled = [
            own
            for own in sampled
            if len(own.times) >= 2 * _STRETCHES
            and own.independent * len(own.times) > _STRETCHES * least
        ]
        self.times = np.empty(0)
        if not sampled:
            return
        marks = np.quantile(sampled[0].times, np.linspace(0, 1, 2 * _STRETCHES + 1))
        self.times, edges = marks[1::2], marks[2:-1:2]
        found = [_summary(own, np.searchsorted(edges, own.times), _STRETCHES) for own in sampled]
        self.levels, self.coherency, self.coherence = map(np.array, zip(*found, strict=True))

    def _coherence_between(self, start: float, end: float) -> Array:
        found = []
        for own in self._sampled:
            inside = (start <= own.times) & (own.times <= end)
            if own.independent * inside.sum() > 4 * _LEAST_COEFFICIENTS * self._channels:
                part = SampledPowers(own.powers[inside], own.times[inside], own.independent)
                found.append(_summary(part, np.zeros(inside.sum(), int), 1)[2][0])
        return np.reshape(found, (-1, self._channels))

    def hidden_switch(self, channel: int, dead: Array) -> GainSwitch | None:
        """An end that seems dead but is coherent at longer periods has a lower gain, and noise."""
        first, last = np.flatnonzero(dead)[[0, -1]]
        inner = self.times[first : last + 1][1:-1]
        if not len(inner) or dead[0] == dead[-1]:
            return None
        if not (self._coherence_between(inner[0], inner[-1])[:, channel] > COHERENT).any():
            return None
        level = self.levels[-1, :, channel] - _median(self.levels[-1], axis=1)
        rise = np.exp((_median(level[~dead], axis=0) - _median(level[dead], axis=0)) / 2)
        time, factor = (self.times[last], rise) if dead[0] else (self.times[first], 1 / rise)
        return GainSwitch(float(time), float(factor))

    def holds_no_field(self, channel: int) -> bool:
        """Whether it is incoherent in all bands, while others are coherent in two or more."""
        telling = np.delete(self.overall, channel, axis=1).max(axis=1, initial=0) > COHERENT
        own = self.overall[:, channel]
        return bool(
            telling.sum() > 1 and own.mean() < TELLING_SHARE / 4 and own.max() < TELLING_SHARE
        )

    def dead_stretches(self, channel: int) -> Array:
        """By stretch: it has lost its coherence and much of its power, and the others have not.

        Noise costs coherence too, but adds power, and is left to the weights.
        """
        if not len(self.times):
            return np.zeros(0, bool)
        own = self.coherence[..., channel]
        others = np.delete(self.coherence, channel, axis=2).max(axis=2)
        telling = (others > COHERENT) & (own > COHERENT).any(axis=1, keepdims=True)
        with np.errstate(all="ignore"):
            mean = np.where(telling, own, 0).sum(axis=0) / telling.sum(axis=0)
        lost, alive = mean < TELLING_SHARE, mean > COHERENT
        # A channel that is coherent only in a stray stretch is weak, and has not died.
        if not (lost.any() and (alive[2:] & alive[1:-1] & alive[:-2]).any()):
            return np.zeros(len(self.times), bool)
        level = self.levels[-1, :, channel]
        levels = np.nan_to_num([level, level - _median(self.levels[-1], axis=1)])
        drop = (np.median(levels[:, alive], axis=1, keepdims=True) - levels).min(axis=0)
        dead = lost & (drop > _LEAST_STEP)
        if dead.sum() < max(2, lost.sum() / 2):
            return np.zeros(len(self.times), bool)
        # Where the others are too noisy to tell, the stretches that are as quiet are dead too.
        return lost & (drop > 0) | (~alive & (drop > np.median(drop[dead]) / 2))

    def gain_switch(self, channel: int, ignored: Collection[int]) -> GainSwitch | None:
        """A step in the channel's power that is alike in all bands, and leaves its coherency.

        It must stand against the other channels, of which the ignored ones have faults.
        """
        others = [own for own in range(self.overall.shape[1]) if own not in (channel, *ignored)]
        if not len(self.times) or len(others) < 2:
            return None
        ratios = self.levels[..., [channel]] - self.levels[..., others]
        series = np.nan_to_num(_median(ratios, axis=0))
        series -= series.mean(axis=0)
        before = np.arange(1, _STRETCHES)[:, None]
        explained = np.cumsum(series, axis=0)[:-1] ** 2 * (1 / before + 1 / (_STRETCHES - before))
        # The steadiest ratio places the step.
        place, partner = np.unravel_index(
            np.argmax(explained / np.maximum((series**2).sum(axis=0), 1e-300)), explained.shape
        )
        if not 0 < place < _STRETCHES - 2:
            return None
        early, late = slice(0, place), slice(place + 2, None)
        steps = _median(ratios[:, late], axis=1) - _median(ratios[:, early], axis=1)
        step = float(_median(steps[:, partner], axis=0))
        if not abs(step) > _LEAST_STEP:
            return None
        coherence = np.nan_to_num(self.coherence[..., channel])
        if min(coherence[:, part].mean(axis=1).max() for part in (early, late)) < COHERENT:
            return None
        own = series[:, partner]
        scatter = np.concatenate([own[part] - np.median(own[part]) for part in (early, late)])
        # Both channels of a ratio show its step. The one that steps against the rest is at fault.
        against_all = float(_median(_median(steps, axis=0), axis=0))
        unevenness = max(
            np.quantile(np.abs(scatter), 0.9),
            np.nanmax(np.abs(steps[:, partner] - step)),
            abs(against_all - step),
        )
        coherency = np.nan_to_num(self.coherency[:, :, channel, others])
        change = np.abs(coherency[:, late].mean(axis=1) - coherency[:, early].mean(axis=1))
        if unevenness > abs(step) / 2 or np.median(change, axis=0).max() > TELLING_SHARE:
            return None
        return GainSwitch(self.times[place : place + 2].mean(), float(np.exp(step / 2)))


def _median(values: Array, axis: int) -> Array:
    return known_median(np.moveaxis(values, axis, 0))


def _summary(sampled: SampledPowers, stretch: Array, count: int) -> tuple[Array, Array, Array]:
    """By stretch the levels, the coherency and the coherence. NaN where there is no window."""
    own = np.maximum(np.einsum("gii->gi", sampled.powers).real, 1e-300)
    sizes = np.bincount(stretch, minlength=count)
    table = np.full((max(1, sizes.max()), count, own.shape[1]), np.nan)
    table[np.arange(len(own)) - (np.cumsum(sizes) - sizes)[stretch], stretch] = own
    medians = known_median(table)
    # No window counts for more than a typical one, so that spikes do not decide.
    weights = 1 / np.maximum(1, (own / medians[stretch]).max(axis=1))
    members = (stretch == np.arange(count)[:, None]) * weights
    sums = np.tensordot(members, sampled.powers, 1)
    scale = np.sqrt(np.maximum(np.einsum("sii->si", sums).real, 1e-300))
    coherency = sums / scale[:, :, None] / scale[:, None]
    inverse = np.linalg.inv(coherency + 1e-9 * np.eye(own.shape[1]))
    unexplained = 1 / np.einsum("sii->si", inverse).real
    with np.errstate(all="ignore"):
        free = 1 - (own.shape[1] - 1) / (sampled.independent * sizes[:, None])
        coherence = np.where(free > TELLING_SHARE, 1 - unexplained / free, np.nan)
    return np.log(medians), coherency, coherence
