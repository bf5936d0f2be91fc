"""Finds narrow lines in an excerpt, and the length of frame that follows them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.order import upper_median
from .._base.threads import thread_count
from .._base.types import Array
from .._series.run import Run
from ._excerpt import block_medians, local_maxima, stretches

# The band whose power goes with a line, in units of 1 / frame: the integral of 1 - response**2.
NOTCH_BINS = 3.5
# A frame holds at least this many cycles of the lowest line, so that it takes under a third of it.
FEWEST_CYCLES = 12
# Cycles of a given frequency that the excerpt's stretches hold, so that 3 % of it is taken.
_GIVEN_CYCLES = 128
# A line's flanks start at this share of its frequency. Pulsations, Schumann resonances and the
# swing of a seafloor instrument are several times wider.
_FLANK = 0.01
# Nor do they start within this many bins: twice the half-width of Hann's main lobe.
_FLANK_BINS = 4
# Under this bin a natural peak a few per cent wide would look as narrow as a line.
_LOWEST_BIN = 100
# Above this many hertz the natural peaks, the Schumann resonances, are too low to pass for lines.
_NO_NATURAL_PEAKS = 12.0
# Empirical: a line's least power against its flanks. It is then about a tenth of the power in one
# of the estimators' bins. A mean of few stretches scatters more: hence the second number.
_PROMINENCE = 10.0
_PROMINENCE_OF_ONE = 50.0
# Pulses that repeat at under this many hertz make a comb, which is left to `pulses`. Fences tick at
# about 1 Hz, and the lowest power frequency is 16.7 Hz.
COMB_SPACING = 6.0
# Empirical: a peak is a tooth of a comb if it has this many neighbours of this share of its power.
_COMB_TEETH = 5
_TOOTH_SHARE = 1 / 30
# Harmonics are sought up to this one, and aliased ones up to the second number. Empirical.
_HIGHEST_MULTIPLE = 500
_HIGHEST_ALIASED = 25
# Empirical: the strongest line may be up to this harmonic, if it keeps so near to the multiple.
# A railway's 16.7 Hz, times three, misses the mains by 0.2 bins or more.
_HIGHEST_ORDER = 15
_IN_STEP_BINS = 0.1
# A line is followed this share of its frequency beyond where it was seen: 0.25 Hz at 50 Hz.
_WANDER = 0.005
# Empirical: what is left beside a line, with the background, against the background alone.
_HINT = 1.2


@dataclass(frozen=True)
class Family:
    """Lines that wander together. The first multiple is followed. Frequencies are in Hz."""

    fundamental: float
    wander: float
    multiples: tuple[int, ...]


@dataclass(frozen=True)
class Lines:
    """What to remove at one sample rate, the strongest family first, in frames of `seconds`."""

    families: tuple[Family, ...]
    seconds: float
    sample_rate: float

    @property
    def frame(self) -> int:
        return max(8, 2 * round(self.seconds * self.sample_rate / 2))

    @property
    def frequencies(self) -> tuple[float, ...]:
        """Where the lines appear."""
        return tuple(
            float(folded(multiple * family.fundamental, self.sample_rate))
            for family in self.families
            for multiple in family.multiples
        )

    def removed_from(self, channels: Sequence[Array], threads: int | None) -> list[Array]:
        rate = self.sample_rate
        families = [(f.fundamental / rate, f.wander / rate, f.multiples) for f in self.families]
        return _core.remove_lines(channels, families, self.frame, thread_count(threads))


def folded(frequency: Array | float, sample_rate: float) -> Array:
    """Where sampling puts a frequency."""
    return np.abs(frequency - sample_rate * np.round(frequency / sample_rate))


def find_lines(
    runs: Sequence[Run],
    names: Sequence[str],
    threads: int | None,
    given: Sequence[float] | None = None,
    harmonics: int | None = None,
    width: float | None = None,
) -> Lines | None:
    """The lines of runs of one sample rate, or those at the `given` fundamentals."""
    rate = runs[0].sample_rate
    # Two seconds or more resolve the mains' harmonics; 2**16 samples in all keep the search quick.
    size = 2 ** int(np.clip(math.ceil(math.log2(2 * rate)), 13, 19))
    if given is not None:
        given = [frequency for frequency in given if frequency < rate / 2]
        if not given:
            return None
        size = max(size, min(2**19, math.ceil(_GIVEN_CYCLES * rate / min(given))))
    excerpt = stretches(runs, names, size, max(3, 2**16 // size), threads)
    if not len(excerpt) or excerpt.shape[2] < 4 * FEWEST_CYCLES:
        return None
    spectrum = _Spectrum(excerpt, rate)
    if given is None:
        families = spectrum.families(spectrum.peaks(), harmonics)
    else:
        families = spectrum.families_at(given, harmonics)
    if not families:
        return None
    if width is not None:
        return Lines(families, NOTCH_BINS / width, rate)
    return _longest_frame(excerpt, families, rate, threads)


def _periodograms(excerpt: Array) -> Array:
    """Of the increments, with a Hann taper: (stretches, channels, bins)."""
    increments = np.diff(excerpt, append=excerpt[..., -1:])
    increments[np.isnan(increments)] = 0
    increments -= increments.mean(axis=-1, keepdims=True)
    coefficients = np.fft.rfft(increments * np.hanning(excerpt.shape[-1]))
    return coefficients.real**2 + coefficients.imag**2


def _ratio(power: Array, floor: Array) -> Array:
    """Zero for a dead channel."""
    return power / np.where(floor > 0, floor, np.inf)


def _reach(index: float) -> int:
    return max(_FLANK_BINS, round(_FLANK * index))


def _flanks(power: Array, index: int, reach: int) -> Array:
    """The background at a bin: the higher of the medians on its two sides."""
    below = power[..., max(0, index - 3 * reach) : max(1, index - reach + 1)]
    above = power[..., index + reach : index + 3 * reach + 1]
    return (
        np.maximum(upper_median(below), upper_median(above))
        if above.shape[-1]
        else upper_median(below)
    )


class _Spectrum:
    """An excerpt's periodograms. Frequencies are in bins here."""

    def __init__(self, excerpt: Array, sample_rate: float) -> None:
        self.size = excerpt.shape[-1]
        self.hertz = sample_rate / self.size
        self.each = _periodograms(excerpt)
        self.mean = self.each.mean(axis=0)
        self.prominence = _PROMINENCE + _PROMINENCE_OF_ONE / len(excerpt)
        # A mains line's rounding errors are lines too, in a record that has no noise at all.
        self.mean += 1e-20 * self.mean.max(axis=1, keepdims=True)
        raised = _ratio(self.mean, block_medians(self.mean, 128)) > self.prominence / 3
        # By channel: every peak, of whatever width.
        self.maxima = [local_maxima(*own, 2) for own in zip(self.mean, raised, strict=True)]

    def peaks(self) -> list[int]:
        """The bins of the lines, the most prominent first."""
        lowest = np.clip(_NO_NATURAL_PEAKS / self.hertz, FEWEST_CYCLES, _LOWEST_BIN)
        found = []
        for channel, maxima in enumerate(self.maxima):
            for index in maxima[maxima >= lowest].tolist():
                prominence = self._prominence(channel, index)
                if prominence > self.prominence and not self._in_comb(channel, index):
                    found.append((prominence, index))
        return [index for _, index in sorted(found, reverse=True)]

    def _prominence(self, channel: int, index: int) -> float:
        """Zero for a shoulder, and for a peak that too few stretches have, as a pulsation's."""
        reach = _reach(index)
        near = slice(index - reach, index + reach + 1)
        power = self.mean[channel]
        if power[index] < power[near].max():
            return 0.0
        each = self.each[:, channel]
        seen = each[:, near].max(axis=1) > _PROMINENCE * _flanks(each, index, reach)
        if seen.sum() < min(2, len(each)):
            return 0.0
        return float(_ratio(power[index], _flanks(power, index, reach)))

    def _in_comb(self, channel: int, index: int) -> bool:
        power = self.mean[channel]
        teeth = self.maxima[channel]
        distance = np.abs(teeth - index)
        # Twice as far as the teeth that are needed, for a square wave lacks every other one.
        near = distance <= min(2 * _COMB_TEETH * index * (1 + _FLANK), COMB_SPACING / self.hertz)
        alike = power[teeth] > _TOOTH_SHARE * power[index]
        # A line that wanders has several maxima, which count once.
        count = 0
        last = -math.inf
        for tooth in teeth[near & alike & (distance > _reach(index))].tolist():
            if tooth - last > 2 * _FLANK * tooth:
                count += 1
                last = tooth
        return count >= _COMB_TEETH

    def families(self, peaks: list[int], harmonics: int | None) -> tuple[Family, ...]:
        taken: list[float] = []
        families: list[Family] = []
        for index in peaks:
            if any(abs(index - other) <= _reach(other) for other in taken):
                continue
            if any(self._sweeps_over(family, index) for family in families):
                continue
            track = self._track(index)
            order = self._order(track, [peak for peak in peaks if peak < 0.6 * index])
            family = self._family(track / order, order, taken, harmonics)
            # A comb's first teeth may stand far above their neighbours.
            many = len(family.multiples) > 2 * _COMB_TEETH
            if harmonics or family.fundamental > COMB_SPACING or not many:
                families.append(family)
        return tuple(families)

    def _order(self, track: Array, lower_peaks: Sequence[int]) -> int:
        """Which harmonic a line is of the lowest peak that keeps in step with it."""
        for peak in sorted(set(lower_peaks)):
            order = round(float(np.median(track)) / peak)
            if order <= _HIGHEST_ORDER and abs(np.median(track) / order - peak) < _FLANK_BINS:
                apart = np.median(np.abs(self._track(peak) - track / order))
                if apart * order < _IN_STEP_BINS:
                    return order
        return 1

    def _sweeps_over(self, family: Family, index: int) -> bool:
        """Whether a peak is one of the family's aliases, at a moment when it had strayed."""
        true = np.array(family.multiples) * family.fundamental / self.hertz
        return bool((np.abs(folded(true, self.size) - index) < _WANDER / 2 * true).any())

    def families_at(self, given: Sequence[float], harmonics: int | None) -> tuple[Family, ...]:
        taken: list[float] = []
        families = []
        for frequency in given:
            index = frequency / self.hertz
            if index >= _FLANK_BINS and all(abs(index - other) > 1 for other in taken):
                track = self._track(index, _FLANK * index)
                families.append(self._family(track, 1, taken, harmonics))
        return tuple(families)

    def _track(self, index: float, within: float = math.inf) -> Array:
        """A line's bin in each stretch, or its usual one if none stands out `within` bins."""
        centre = round(index)
        reach = _reach(index)
        bins = np.arange(centre - reach, centre + reach + 1)
        bins = np.minimum(np.abs(bins), self.size - bins)
        floor = _flanks(self.each, centre, reach)[..., None]
        power = _ratio(self.each[..., bins], floor).max(axis=1)
        tops = power[:, 1:-1].argmax(axis=1) + 1
        before, top, after = np.take_along_axis(power, tops[:, None] + [-1, 0, 1], axis=1).T ** 0.5
        # Exact for a steady tone under a Hann taper.
        track = centre - reach + tops + 2 * _ratio(after - before, before + 2 * top + after)
        seen = (top**2 > 2 * _PROMINENCE) & (np.abs(track - index) <= within)
        return np.where(seen, track, np.median(track[seen]) if seen.any() else index)

    def _family(
        self, track: Array, strongest: int, taken: list[float], harmonics: int | None
    ) -> Family:
        """With the multiples that stand out, or the first `harmonics`. Adds them to `taken`."""
        centre = float(np.median(track))
        sampled = int(self.size / 2 / centre)
        last = harmonics or min(max(sampled, _HIGHEST_ALIASED), _HIGHEST_MULTIPLE)
        multiples = [strongest]
        taken.append(strongest * centre)
        for multiple in range(1, last + 1):
            index = float(folded(multiple * centre, self.size))
            if index < FEWEST_CYCLES or np.abs(np.subtract(taken, index)).min() < 2:
                continue
            aliased = multiple > sampled
            wanted = not aliased if harmonics else self._stands_out(multiple * track, aliased)
            if wanted:
                multiples.append(multiple)
                taken.append(index)
        wander = _WANDER * centre + 2 * float(np.abs(track - centre).max())
        return Family(centre * self.hertz, wander * self.hertz, tuple(multiples))

    def _stands_out(self, track: Array, aliased: bool) -> bool:
        """For a harmonic. Its place is known, so a third of the prominence is enough, unless it is
        an alias, which may fall on anything."""
        bins = np.minimum(folded(track, self.size).round().astype(int), self.size // 2)
        power = self.each[np.arange(len(bins)), :, bins].mean(axis=0)
        centre = int(np.median(bins))
        # An alias wanders as far as its true frequency does.
        reach = _reach(min(float(track.mean()), 10 * centre))
        prominence = _ratio(power, _flanks(self.mean, centre, reach))
        channel = int(prominence.argmax())
        if aliased:
            return prominence[channel] > self.prominence and not self._in_comb(channel, centre)
        return prominence[channel] > self.prominence / 3


def _longest_frame(
    excerpt: Array, families: tuple[Family, ...], sample_rate: float, threads: int | None
) -> Lines:
    """Halves the frame for as long as that takes more from beside a line than its background."""
    size = excerpt.shape[-1]

    def left_by(lines: Lines) -> Array:
        cleaned = [lines.removed_from(list(stretch), threads) for stretch in excerpt]
        return _periodograms(np.array(cleaned)).mean(axis=0)

    lines = Lines(families, size / sample_rate, sample_rate)
    left = left_by(lines)
    while lines.seconds / 2 * min(lines.frequencies) >= FEWEST_CYCLES:
        shorter = Lines(families, lines.seconds / 2, sample_rate)
        less = left_by(shorter)
        added_bins = NOTCH_BINS * size / lines.frame
        reach = round(2 * added_bins)
        # Empirical: half as much again as the background, and three times the scatter of that.
        limit = 1.5 + 3 / math.sqrt(added_bins * len(excerpt))
        worst = 0.0
        for frequency in lines.frequencies:
            index = round(frequency / sample_rate * size)
            taken = (left - less)[:, max(0, index - reach) : index + reach + 1].sum(axis=1)
            # A mean, for the background may be the comb of some pulses.
            beside = np.arange(max(1, index - 6 * reach), min(size // 2, index + 6 * reach))
            beside = beside[np.abs(beside - index) > reach]
            background = added_bins * less[:, beside].sum(axis=1) / max(1, len(beside))
            worst = max(worst, _ratio(taken, background).mean())
        if worst < limit:
            # What is left of a line that the remote has too biases Z, so a hint of it is enough.
            return lines if worst < _HINT else shorter
        lines = shorter
        left = less
    return lines
