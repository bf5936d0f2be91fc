"""The steps that correct the clocks: as the user states, and as the remotes show."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ... import clock
from ..._base.channels import ELECTRIC, HORIZONTAL
from ..._base.errors import MtsiftError, finite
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

_ROUNDS = 3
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
        drift: in seconds. By default it is the one on which the remotes agree.
        remotes: for each remote, the seconds by which it is then ahead at its start, and those
            that it gains. By default they are found; with none, the remotes stay as they are.
    """

    name = "clock"
    drift: float | None = None
    remotes: Sequence[Sequence[float]] | None = None

    def apply(self, stations: Stations, context: Context) -> Correction:
        drift = _common_drift(stations, context) if self.drift is None else self.drift
        stations = _without_drift(stations, drift, context)
        findings = [_drift_finding(drift, stations, context)] if drift and not self.drift else []
        errors = _remote_errors(stations, context) if self.remotes is None else self.remotes
        choices = {"drift": drift, "remotes": errors}
        return Correction(_with_remotes_set(stations, errors, context), findings, choices)


def _corrected(station: Recording, offset: float, drift: float, context: Context) -> Recording:
    """The same errors give the same Recording again, so that its spectra are known."""
    if not (offset or drift):
        return station
    correct = partial(clock.correct, station, drift, offset)
    return context.remembered(f"clock {offset!r} {drift!r}", [station], correct)


def _without_drift(stations: Stations, drift: float, context: Context) -> Stations:
    return replace(stations, local=_corrected(stations.local, 0.0, drift, context))


def _with_remotes_set(
    stations: Stations, errors: Sequence[Sequence[float]], context: Context
) -> Stations:
    remotes = list(stations.remotes)
    for place, (offset, drift) in enumerate(errors[: len(remotes)]):
        remotes[place] = _corrected(remotes[place], offset, drift, context)
    return replace(stations, remotes=tuple(remotes))


def _common_drift(stations: Stations, context: Context) -> float:
    total = _drift_in_excerpt(stations, context)
    # What one round leaves, the next finds.
    for _ in range(_ROUNDS if stations.remotes else 0):
        latest = _without_drift(stations, total, context)
        drift = _certain_drift(context.drifts(latest), 1 / latest.local.sample_rate)
        if drift is None:
            break
        total += drift.seconds
    return total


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
    errors = np.zeros((len(stations.remotes), 2))
    first_seen: dict[tuple[int, str], Pairing] = {}
    for _ in range(_ROUNDS if stations.remotes else 0):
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
                    errors[place] -= pairing.value * np.array([lead, span_of(remote)])
        if (errors == before).all():
            break
    if not errors.any():
        return []
    context.clocks = [own for own in first_seen.values() if own.kind in CLOCK_KINDS]
    return errors.tolist()


def _certain_drift(drifts: Mapping[Recording, Drift], sample: float) -> Drift | None:
    """Return the drift if all the remotes that can tell agree on it. The checks warn of others."""
    best = min(drifts.values(), key=lambda drift: drift.error, default=None)
    if not (best and best.significant and best.steady and abs(best.seconds) > sample):
        return None
    left = (replace(drift, seconds=drift.seconds - best.seconds) for drift in drifts.values())
    return (
        None if any(drift.significant and abs(drift.seconds) > sample for drift in left) else best
    )
