"""The step that gives a site with only E the B of a neighbour."""

from __future__ import annotations

from dataclasses import dataclass

from ..._base.channels import ELECTRIC, HORIZONTAL, TILTS
from ..._results.findings import Finding, as_keywords
from ..._series.alignment import require_units
from ..._series.recording import Recording
from ..._series.station import label_of, require_channels, with_runs
from ..._spectral.array import ArraySpectra
from ..._spectral.drift import drift_of
from ...motion._methods import correct_quietly
from ..context import Context
from ..pairings import drift_pairings
from ..stations import Stations
from .base import Correction, Step
from .remotes import place_of


@dataclass(frozen=True, repr=False)
class Borrow(Step):
    """Take bx and by from one of the remotes, with its motion corrected. It is then no remote."""

    name = "borrow"
    by_default = False
    magnetic_from: str | int = 0

    def apply(self, stations: Stations, context: Context) -> Correction:
        site, remotes = stations.local, list(stations.remotes)
        neighbour = remotes.pop(place_of(self.magnetic_from, stations))
        label = label_of(neighbour, "the neighbour")
        require_channels(neighbour, HORIZONTAL, "magnetic_from=")
        require_units(neighbour, HORIZONTAL, label, is_remote=False)
        if any(name in neighbour for name in TILTS):
            neighbour = correct_quietly(neighbour, None, "combined", None, context.threads)[0]
        if any(name in site for name in TILTS):
            # The tilt is not the neighbour's, and without the site's own B it cannot mend bz.
            site = site.drop(*(name for name in (*TILTS, "heading", "bz") if name in site))
        joined = site.borrow(neighbour, *HORIZONTAL)
        joined.steps += tuple(f"{label}: {step}" for step in neighbour.steps)
        joined = with_runs(joined, joined.runs, warnings=neighbour.warnings)
        findings = _clock_findings(site, neighbour, context.threads)
        return Correction(Stations(joined, tuple(remotes)), findings)


def _clock_findings(site: Recording, neighbour: Recording, threads: int | None) -> list[Finding]:
    """Once the two are one station, no other check can see their clocks part."""
    if not any(name in site for name in ELECTRIC):
        return []
    spectra = ArraySpectra([site, neighbour], [ELECTRIC, HORIZONTAL], threads=threads)
    drift = drift_of(spectra, 1) if spectra.has(HORIZONTAL, 1) else None
    remedy = {"drift": round(drift.seconds, 1)} if drift and drift.steady else {}
    cure = f": {as_keywords(remedy)} corrects it" if remedy else ""
    return [
        Finding(
            "drift", "warning", f"{pair.finding}, which turns the phases of Z{cure}", {}, remedy
        )
        for pair in drift_pairings(spectra, 1, drift)
        if pair.finding
    ]
