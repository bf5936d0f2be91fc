"""The steps that subtract noise which repeats: lines, pulses and tides."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

from ..._base.errors import MtsiftError
from ..._results.findings import Finding
from ...filters._automatic import Remover, without_lines, without_pulses
from ...filters._tides import without_tides
from ..context import Context
from ..harm import KeptPeriods, harmless_part, in_words
from ..stations import Stations, stations_of
from .base import Correction, Step


@dataclass(frozen=True, repr=False)
class Lines(Step):
    """Remove from every station the lines that any of them has."""

    name = "lines"

    def apply(self, stations: Stations, context: Context) -> Correction:
        return _removed(without_lines, self.name, stations, context)


@dataclass(frozen=True, repr=False)
class Pulses(Step):
    """Subtract each station's pulses: the local one's at `periods`, or else where it does good."""

    name = "pulses"
    periods: KeptPeriods | None = None

    def apply(self, stations: Stations, context: Context) -> Correction:
        removal = _removed(without_pulses, self.name, stations, context)
        cleaned = removal.stations
        if cleaned.local is stations.local:
            return removal
        local, periods = harmless_part(
            stations.local,
            cleaned.local,
            cleaned.remotes,
            periods=self.periods,
            threads=context.threads,
            memory_limit=context.room,
        )
        text = in_words("the subtraction of pulses", periods, local)
        finding = Finding("pulses_judged", "step", text, {"periods": periods})
        return Correction(replace(cleaned, local=local), [finding], {"periods": periods})


@dataclass(frozen=True, repr=False)
class Tides(Step):
    """Subtract the tides from every station, if they stand out at any."""

    name = "tides"

    def apply(self, stations: Stations, context: Context) -> Correction:
        remove = partial(without_tides, fits=context.fits(self.name, list(stations)))
        return _removed(remove, self.name, stations, context)


def _removed(remove: Remover, what: str, stations: Stations, context: Context) -> Correction:
    try:
        return Correction(stations_of(remove(list(stations), context.threads, context.once)))
    except MtsiftError as error:
        text = f"the search for {what} failed: {error}"
        return Correction(stations, [Finding("search_failed", "step", text, {"step": what})])
