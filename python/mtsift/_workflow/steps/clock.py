"""The steps that correct the clocks: as the user states, and as the remotes show."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ... import clock
from ..._base.channels import ELECTRIC, HORIZONTAL
from ..._base.errors import MtsiftError, finite, one_of
from ..._base.time import seconds_between
from ..._results.findings import Finding, as_keywords
from ..._series.recording import Recording
from ..._series.station import excerpt_of, span_of, with_series_kept, with_start
from ..._spectral.array import ArraySpectra
from ..._spectral.drift import CHUNKS, Drift, drift_of
from ..context import Context
from ..pairings import CLOCK_KINDS, Pairing, clock_pairings
from ..stations import Stations, magnetic_remotes
from .base import Correction, Step

ROUNDS = 3
# In samples. A long record's drift is first sought in a block of this length from each chunk.
_LONG_RECORD = 2**21
_EXCERPT_LENGTH = 2**14


@dataclass(frozen=True, repr=False)
class StatedDrift(Step):
    """Take out a drift in seconds, or with "auto" that and the offset from the first remote."""

    name = "drift"
    by_default = False
    drift: float | str = 0.0

    def apply(self, stations: Stations, context: Context) -> Correction:
        if self.drift != "auto":
            local = clock.correct(stations.local, finite(self.drift, "drift"))
        elif stations.remotes:
            error = clock.estimate(stations.local, stations.remotes[0], threads=context.threads)
            local = clock.correct(stations.local, error)
        else:
            raise MtsiftError("drift='auto' needs a remote to go by: give the drift in seconds")
        return Correction(replace(stations, local=local))


@dataclass(frozen=True, repr=False)
class Clock(Step):
    """Take out the local clock's drift, and set each remote's clock by the local one.

    Attributes:
        drift: in seconds. By default it is found against the `true_clock`, which is a station's
            name, or else against the majority.
        remotes: for each remote, the seconds by which it is then ahead at its start, those that it
            gains, and any bow. By default they are found; with none, the remotes stay as they are.
        bow: as for `clock.correct`. It goes with the drift.
    """

    name = "clock"
    drift: float | None = None
    remotes: Sequence[Sequence[float]] | None = None
    bow: float = 0.0
    true_clock: str | None = None

    def apply(self, stations: Stations, context: Context) -> Correction:
        drift, bow = self.drift, self.bow
        if drift is None:
            drift, bow = _common_drift(stations, self._judges(stations), context)
        stations = _without_drift(stations, drift, bow, context)
        is_found = (drift or bow) and self.drift is None
        findings = [_drift_finding(drift, stations, context)] if is_found else []
        errors = _remote_errors(stations, context) if self.remotes is None else self.remotes
        choices = {"drift": drift, "bow": bow, "remotes": errors}
        return Correction(_with_remotes_set(stations, errors, context), findings, choices)

    def _judges(self, stations: Stations) -> Sequence[Recording]:
        """Return the remotes that have a say on the local clock."""
        if self.true_clock is None:
            return stations.remotes
        one_of(self.true_clock, [station.name for station in stations], "true_clock")
        return [remote for remote in stations.remotes if remote.name == self.true_clock]


def _corrected(
    station: Recording, context: Context, offset: float, drift: float, bow: float = 0.0
) -> Recording:
    """The same errors give the same Recording again, so that its spectra are known."""
    if not (offset or drift or bow):
        return station
    correct = partial(clock.correct, station, drift, offset, bow=bow)
    return context.remembered(f"clock {offset!r} {drift!r} {bow!r}", [station], correct)


def _without_drift(stations: Stations, drift: float, bow: float, context: Context) -> Stations:
    return replace(stations, local=_corrected(stations.local, context, 0.0, drift, bow))


def _with_remotes_set(
    stations: Stations, errors: Sequence[Sequence[float]], context: Context
) -> Stations:
    remotes = list(stations.remotes)
    for place, own in enumerate(errors[: len(remotes)]):
        remotes[place] = _corrected(remotes[place], context, *own)
    return replace(stations, remotes=tuple(remotes))


def _common_drift(
    stations: Stations, judges: Sequence[Recording], context: Context
) -> tuple[float, float]:
    """Return the local clock's drift and its bow."""
    total, bow = _drift_in_excerpt(replace(stations, remotes=tuple(judges)), context), 0.0
    # What one round leaves, the next finds.
    for _ in range(ROUNDS if judges else 0):
        latest = _without_drift(stations, total, bow, context)
        drifts = {own: drift for own, drift in context.drifts(latest).items() if own in judges}
        drift = _certain_drift(drifts, 1 / latest.local.sample_rate)
        if drift is None:
            break
        total, bow = total + drift.seconds, bow + drift.bow
    return total, bow


def _drift_in_excerpt(stations: Stations, context: Context) -> float:
    """Return a long record's drift as far as an excerpt shows it, which spares a transform."""
    local = stations.local
    if sum(map(len, local.runs)) < _LONG_RECORD or not (remotes := magnetic_remotes(stations)):
        return 0.0
    names = [name for name in ELECTRIC + HORIZONTAL if name in local]
    excerpt = excerpt_of(local.keep(*names), _EXCERPT_LENGTH, CHUNKS)
    excerpt = with_series_kept(excerpt, context.threads)
    dated = [with_start(remote) if local.start is None else remote for remote in remotes]

    def drift_after(total: float, least: float) -> Drift | None:
        corrected = clock.correct(excerpt, total) if total else excerpt
        channels = [names, *[HORIZONTAL] * len(dated)]
        spectra = ArraySpectra([corrected, *dated], channels, threads=context.threads)
        drifts = {
            remote: drift_of(spectra, place)
            for place, remote in enumerate(remotes, 1)
            if spectra.has(HORIZONTAL, place)
        }
        return _certain_drift({own: drift for own, drift in drifts.items() if drift}, least)

    try:
        if (first := drift_after(0.0, 1 / local.sample_rate)) is None:
            return 0.0
        left = drift_after(first.seconds, 0.0)
    except MtsiftError:  # as when a remote recorded only between the blocks
        return 0.0
    return (first.seconds + (left.seconds if left else 0)) * span_of(local) / span_of(excerpt)


def _drift_finding(drift: float, stations: Stations, context: Context) -> Finding:
    left = [np.hypot(own.seconds, own.error) for own in context.drifts(stations).values()]
    remedy = {"clock": False}
    text = (
        f"the clock's drift was found against the remote, to within"
        f" {min(left, default=np.nan):.1g} s; {as_keywords(remedy)} leaves it"
    )
    return Finding("drift_corrected", "step", text, {"drift": drift}, remedy)


def _remote_errors(stations: Stations, context: Context) -> list[list[float]]:
    """A remote's timing does not enter Z, so it does no harm to set it by a clock that is wrong."""
    errors = np.zeros((len(stations.remotes), 3))
    first_seen: dict[tuple[int, str], Pairing] = {}
    for _ in range(ROUNDS if stations.remotes else 0):
        latest = _with_remotes_set(stations, errors.tolist(), context)
        spectra, drifts = context.spectra(latest), context.drifts(latest)
        before = errors.copy()
        for place, remote in enumerate(stations.remotes):
            for pairing in clock_pairings(spectra, place + 1, drifts, context.remembered):
                first_seen.setdefault(
                    (place, pairing.kind), replace(pairing, is_mended=bool(pairing.remedy))
                )
                if pairing.remedy and pairing.kind == "offset":
                    # Whole samples need no resampling.
                    samples = round(pairing.value * remote.sample_rate)
                    errors[place, 0] -= samples / remote.sample_rate
                elif pairing.remedy:
                    lead = seconds_between(stations.local.start, remote.start)
                    errors[place, :2] -= pairing.value * np.array([lead, span_of(remote)])
                    share = span_of(remote) / span_of(stations.local)
                    errors[place, 2] -= drifts[latest.remotes[place]].bow * share**2
        if (errors == before).all():
            break
    if not errors.any():
        return []
    context.clocks = [own for own in first_seen.values() if own.kind in CLOCK_KINDS]
    return errors.tolist()


def _certain_drift(drifts: Mapping[Recording, Drift], sample: float) -> Drift | None:
    """Return the drift against the clocks of the majority. The checks warn of the others.

    The local clock has a vote too, and loses a tie.
    """

    def agreeing(seconds: float, bow: float) -> frozenset[Recording]:
        apart = {
            remote: replace(own, seconds=own.seconds - seconds, bow=0.0)
            for remote, own in drifts.items()
            if abs(own.bow - bow) <= max(sample, abs(bow) / 2)
        }
        return frozenset(r for r, own in apart.items() if not own.significant or own.size <= sample)

    ranked = sorted(drifts.values(), key=lambda drift: drift.error)
    parties = [agreeing(drift.seconds, drift.bow) for drift in ranked]
    if not ranked:
        return None
    best, party = max(zip(ranked, parties, strict=True), key=lambda own: len(own[1]))
    rivals = [len(own) for own in parties if not own & party]
    if len(party) <= max([len(agreeing(0, 0) - party), *rivals]):
        return None
    return best if best.significant and best.steady and best.size > sample else None
