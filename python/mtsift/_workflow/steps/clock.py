"""The steps that correct the local clock: as the user states, and as the remotes show."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ... import clock
from ..._base.errors import MtsiftError, finite
from ..._results.findings import Finding, as_keywords
from ..._series.recording import Recording
from ..._spectral.drift import Drift
from ..context import Context
from ..stations import Stations
from .base import Correction, Step

_ROUNDS = 3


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
    """Take out a drift, in seconds. By default it is the one that the remotes make certain."""

    name = "clock"
    drift: float | None = None

    def apply(self, stations: Stations, context: Context) -> Correction:
        def corrected(drift: float) -> Stations:
            return (
                replace(stations, local=clock.correct(stations.local, drift)) if drift else stations
            )

        if self.drift is not None:
            return Correction(corrected(self.drift))
        total, latest = 0.0, stations
        # What one round leaves, the next finds.
        for _ in range(_ROUNDS if stations.remotes else 0):
            drift = _certain_drift(context.drifts(latest), 1 / latest.local.sample_rate)
            if drift is None:
                break
            total += drift.seconds
            latest = corrected(total)
        if not total:
            return Correction(stations, choices={"drift": 0.0})
        left = [np.hypot(drift.seconds, drift.error) for drift in context.drifts(latest).values()]
        remedy = {"clock": False}
        text = (
            f"the clock's drift was found against the remote, to within"
            f" {min(left, default=np.nan):.1g} s; {as_keywords(remedy)} leaves it"
        )
        finding = Finding("drift_corrected", "step", text, {"drift": total}, remedy)
        return Correction(latest, [finding], {"drift": total})


def _certain_drift(drifts: Mapping[Recording, Drift], sample: float) -> Drift | None:
    """Return the drift if all the remotes that can tell agree on it. The checks warn of others."""
    best = min(drifts.values(), key=lambda drift: drift.error, default=None)
    if not (best and best.significant and best.steady and abs(best.seconds) > sample):
        return None
    left = (replace(drift, seconds=drift.seconds - best.seconds) for drift in drifts.values())
    return (
        None if any(drift.significant and abs(drift.seconds) > sample for drift in left) else best
    )
