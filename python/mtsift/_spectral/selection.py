"""Which windows an estimate may use."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _core
from .._base.errors import MtsiftError, finite, flag, listed, positive, within
from .._base.periods import as_period
from .._base.text import settings_repr
from .._base.time import (
    Stretches,
    after,
    as_seconds,
    duration_text,
    is_duration,
    iso,
    merged,
    seconds_between,
)
from .._base.types import Array, TimeLike
from .._series.recording import Recording
from .._series.station import label_of, seconds_into, span_of
from .array import ArraySpectra
from .bands import is_near
from .groups import Groups

TimeRange = tuple[TimeLike | float | None, TimeLike | float | None]
Rejection = tuple[float, TimeLike | float | None, TimeLike | float | None]

# A lasso in the viewer can reject hundreds of stretches, which would swamp a step.
_MOST_SHOWN = 5


@dataclass(frozen=True, kw_only=True, repr=False)
class Selection:
    """The windows that an estimator uses.

    All but time is judged band by band, on small groups of neighbouring windows.

    Parameters
    ----------
    include, exclude
        (start, end) ranges: times, or from the first sample, in seconds or as in "90min", "6h" and
        "1.5d".
    coherence
        The least squared coherence of E and B with the remote, or of E with B without one.
    power
        The most power in E or B, as a multiple of the median.
    polarisation
        The (from, to) azimuths of B to leave out, or "auto" for any that stands out.
    auto
        Leave out whatever is much noisier than the quietest part, even if that is most.
    reject
        (period, start, end): leaves out the windows of that band alone whose middle lies in that
        range.

    Examples
    --------
    >>> import mtsift
    >>> site = mtsift.simulate.survey(samples=2**14).local
    >>> tf = mtsift.SingleSite(select=mtsift.Selection(exclude=[(0, "1h")])).fit(site)
    >>> float(tf.usage.kept[0, 0])
    0.0
    """

    include: Sequence[TimeRange] = ()
    exclude: Sequence[TimeRange] = ()
    coherence: float | None = None
    power: float | None = None
    polarisation: tuple[float, float] | str | None = None
    auto: bool = False
    reject: Sequence[Rejection] = ()

    def __post_init__(self) -> None:
        for name in ("include", "exclude"):
            ranges = listed(getattr(self, name), name)
            if not all(isinstance(pair, (tuple, list)) and len(pair) == 2 for pair in ranges):
                raise MtsiftError(f"{name} must be a list of (start, end) pairs, not {ranges!r}")
            object.__setattr__(self, name, tuple(map(tuple, ranges)))
        rejections = listed(self.reject, "reject")
        if not all(isinstance(own, (tuple, list)) and len(own) == 3 for own in rejections):
            raise MtsiftError(f"reject must be a list of (period, start, end), not {rejections!r}")
        rejections = tuple(
            (as_period(own[0], "a period to reject"), *own[1:]) for own in rejections
        )
        object.__setattr__(self, "reject", rejections)
        flag(self.auto, "auto")
        if self.coherence is not None:
            within(self.coherence, 0, 1, "coherence")
        if self.power is not None:
            positive(self.power, "power")
        if self.polarisation is not None and not (
            isinstance(self.polarisation, str) and self.polarisation == "auto"
        ):
            if np.shape(self.polarisation) != (2,):
                raise MtsiftError(
                    f"polarisation must be 'auto' or two azimuths, not {self.polarisation!r}"
                )
            object.__setattr__(
                self, "polarisation", tuple(finite(a, "an azimuth") for a in self.polarisation)
            )

    def __repr__(self) -> str:
        if len(self.reject) <= _MOST_SHOWN:
            return settings_repr(self)
        return f"{replace(self, reject=())} less {len(self.reject)} stretches of single bands"


def select_windows(
    selection: Selection,
    spectra: ArraySpectra,
    references: Sequence[Sequence[int]],
    bands: list[_core.BandData],
    gather: Callable[[Stretches], list[_core.BandData]],
) -> list[_core.BandData]:
    """The bands that are left, with only the chosen windows. gather(stretches) leaves out times."""
    excluded = excluded_times(selection, spectra.local)
    bands = less_rejected(selection, spectra.local, gather(excluded) if excluded else bands)
    if not bands:
        raise MtsiftError(f"{selection} leaves too few windows in every band: reject fewer")
    if is_by_time(selection):
        return bands

    def judged(found: Sequence[_core.BandData]) -> dict[float, _Groups]:
        return {
            band.frequency: _Groups(band, spectra, references).judge(selection) for band in found
        }

    groups = judged(bands)
    # Short periods show best when a disturbance is on. Long windows can then be fitted between.
    if selection.auto and (disturbed := _disturbed_times(list(groups.values()))):
        between = less_rejected(selection, spectra.local, gather(merged([*excluded, *disturbed])))
        for frequency, other in judged(between).items():
            if frequency in groups and other.error() < 0.8 * groups[frequency].error():
                groups[frequency] = other
    left = [band for band in (group.apply() for group in groups.values()) if band.enough()]
    if not left:
        raise MtsiftError(f"{selection} leaves too few windows in every band: loosen it")
    return left


def is_by_time(selection: Selection) -> bool:
    """Whether it goes by time alone, and so holds for windows of any length."""
    return not (selection.auto or selection.coherence or selection.power or selection.polarisation)


def _seconds(local: Recording, pair: Sequence[TimeLike | float | None]) -> tuple[float, float]:
    start = seconds_into(local, pair[0], "a start", -np.inf)
    end = seconds_into(local, pair[1], "an end", np.inf)
    if start >= end:
        raise MtsiftError(f"each time range must end after it starts: {tuple(pair)}")
    return start, end


def rejected_times(selection: Selection, local: Recording, period: float) -> Stretches:
    """Those of the band at this period."""
    return merged([_seconds(local, own[1:]) for own in selection.reject if is_near(own[0], period)])


def is_within(times: Array, stretches: Stretches) -> Array:
    """A bool for each time. The stretches are in order and apart."""
    return np.searchsorted(np.ravel(stretches), times, "right") % 2 == 1


def less_rejected(
    selection: Selection, local: Recording, bands: list[_core.BandData]
) -> list[_core.BandData]:
    """The bands that still have enough windows."""
    if not selection.reject:
        return bands
    for band in bands:
        if stretches := rejected_times(selection, local, 1 / band.frequency):
            for index, piece in enumerate(band.pieces):
                band.restrict(index, ~is_within(piece.times, stretches))
    return [band for band in bands if band.enough()]


def dated(selection: Selection, start: np.datetime64) -> Selection:
    """Turn the ends of ranges that count from this first sample into times."""

    def as_moment(end: Any) -> TimeLike | None:
        return iso(after(start, as_seconds(end, "a time"))) if is_duration(end) else end

    def as_times(first: Any, last: Any) -> TimeRange:
        return as_moment(first), as_moment(last)

    return replace(
        selection,
        include=[as_times(*ends) for ends in selection.include],
        exclude=[as_times(*ends) for ends in selection.exclude],
        reject=[(period, *as_times(*ends)) for period, *ends in selection.reject],
    )


def idle_ranges(
    selection: Selection, local: Recording, window: int, periods: Sequence[float] = ()
) -> list[str]:
    """Warnings of ranges that do nothing, or so little that hours may have been meant."""
    starts = np.array([seconds_between(local.start, run.start) for run in local.runs])
    ends = starts + [run.duration for run in local.runs]
    record = f"{label_of(local, 'the local station')} spans {duration_text(span_of(local))}"
    if local.start is not None:
        record += f" from {iso(local.start)}"
    ranges = [(name, pair) for name in ("include", "exclude") for pair in getattr(selection, name)]
    warnings = []
    for name, pair in [*ranges, *(("reject", own[1:]) for own in selection.reject)]:
        start, end = _seconds(local, pair)
        option = f"{name}={tuple(pair)!r}"
        in_numbers = all(isinstance(own, (int, float)) for own in pair)
        if not ((starts < end) & (ends > start)).any():
            warnings.append(f"{option} holds no data, and has no effect: {record}")
        elif name != "reject" and in_numbers and (end - start) * local.sample_rate < window:
            warnings.append(
                f"{option} is only {end - start:g} s, less than one window: plain numbers count"
                f" seconds, so write hours as {pair[0]:g}h, and days as {pair[0]:g}d"
            )
    for period in dict.fromkeys(own[0] for own in selection.reject):
        if not any(is_near(period, own) for own in periods):
            warnings.append(
                f"reject= has no effect at {period:g} s: there is no band at that period"
            )
    return warnings


def excluded_times(selection: Selection, local: Recording) -> Stretches:
    """For all bands, in seconds from the first sample."""

    def seconds(ranges: Sequence[TimeRange]) -> Stretches:
        return merged([_seconds(local, pair) for pair in ranges])

    edges = [-np.inf, *(edge for pair in seconds(selection.include) for edge in pair), np.inf]
    outside = list(zip(edges[::2], edges[1::2], strict=True)) if selection.include else []
    excluded = merged(outside + seconds(selection.exclude))
    if any(start <= 0 and end >= span_of(local) for start, end in excluded):
        raise MtsiftError(f"{selection} leaves nothing of {local}")
    return excluded


def _disturbed_times(bands: Sequence[_Groups]) -> Stretches:
    """The groups of the shortest period in which most of the five shortest are noisy."""
    voters = [groups for groups in bands[:5] if len(groups.keep) >= 50]
    if not voters:
        return []
    starts, ends = voters[0].starts, voters[0].ends
    votes = [
        ~g.keep[np.minimum(np.searchsorted(g.ends, (starts + ends) / 2), len(g.keep) - 1)]
        for g in voters
    ]
    noisy = np.mean(votes, axis=0) > 0.5
    return merged(list(zip(starts[noisy].tolist(), ends[noisy].tolist(), strict=True)))


class _Groups(Groups):
    """With the choice of those to keep."""

    def __init__(
        self, band: _core.BandData, spectra: ArraySpectra, references: Sequence[Sequence[int]]
    ) -> None:
        super().__init__(band, spectra, references)
        self.keep = np.ones(len(self.counts), bool)

    def judge(self, selection: Selection) -> _Groups:
        own = np.einsum("gii->gi", self.powers).real
        if selection.coherence:
            self.keep &= (self.coherences() >= selection.coherence).all(axis=1)
        if selection.power:
            local = own[:, : self.field.stop]
            self.keep &= (local <= selection.power * np.median(local, axis=0)).all(axis=1)
        if selection.polarisation:
            self.keep &= ~self._polarised(selection.polarisation)
        for _ in range(2 if selection.auto and len(self.keep) >= 6 else 0):
            self.keep &= ~self._noisy()
        return self

    def _noise_and_signal(self) -> tuple[Array, Array]:
        """By group and channel, under the one transfer function that fits the kept groups."""
        transfer = self.transfer(self.powers[self.keep].sum(axis=0))
        residual = np.hstack([np.eye(self.split), -transfer])
        predicted = np.hstack([np.zeros((self.split,) * 2), transfer])
        noise, signal = (
            ((rows @ self.powers) * rows.conj()).sum(axis=2).real for rows in (residual, predicted)
        )
        return np.maximum(noise, 1e-300), np.maximum(signal, 1e-300)

    def _noisy(self) -> Array:
        """Noise that merely grows with the signal, as in a storm, does not count."""
        noise, signal = self._noise_and_signal()
        present = np.einsum("gii->gi", self.powers).real[:, : self.split] > 0

        def excess(values: Array) -> Array:
            quiet = [
                np.quantile(column[has], 0.15) if has.any() else np.inf
                for column, has in zip(values.T, present.T, strict=True)
            ]
            return np.where(present, values, 0) / quiet

        with np.errstate(all="ignore"):
            return np.asarray(((excess(noise) > 6) & (excess(noise / signal) > 6)).any(axis=1))

    def _polarised(self, sector: tuple[float, float] | str) -> Array:
        doubled = self.polarisations()
        azimuths = np.angle(doubled, deg=True) / 2
        if not isinstance(sector, str):
            return (azimuths - sector[0]) % 180 <= (sector[1] - sector[0]) % 180
        strong = np.abs(doubled) > 0.6
        near = strong & (
            np.abs((azimuths - np.angle(doubled[strong].sum(), deg=True) / 2 + 90) % 180 - 90) < 20
        )
        # By chance, 40 degrees of 180 would hold two ninths of the strongly polarised groups.
        return near & (near.sum() > max(5, 0.5 * strong.sum())) & (near.mean() < 0.9)

    def error(self) -> float:
        """Proportional to the variance that the kept groups would give."""
        if not self.keep.any():
            return np.inf
        noise, _ = self._noise_and_signal()
        share = self.counts[self.keep].sum() / self.counts.sum()
        return float(
            np.exp(np.log(noise[self.keep].mean(axis=0)).mean())
            / (share * self.band.independent_count())
        )

    def apply(self) -> _core.BandData:
        for index, member in enumerate(self.members):
            self.band.restrict(index, self.keep[member])
        return self.band
