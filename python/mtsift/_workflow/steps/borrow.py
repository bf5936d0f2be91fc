"""The step that gives a site with only E the B of a neighbour."""

from __future__ import annotations

from dataclasses import dataclass

from ... import clock
from ..._base.channels import ELECTRIC, HORIZONTAL, TILTS
from ..._base.errors import MtsiftError
from ..._base.time import seconds_between
from ..._results.findings import Finding
from ..._series.alignment import require_units
from ..._series.recording import Recording
from ..._series.station import channel_azimuth, label_of, require_channels, span_of, with_runs
from ..._spectral.array import ArraySpectra
from ..._spectral.drift import drift_of
from ...motion._heading import heading_error, is_turned, turned_by
from ...motion._methods import correct_quietly
from ..context import Context, Loan
from ..pairings import drift_pairings
from ..stations import Stations
from .base import Correction, Step
from .clock import ROUNDS
from .remotes import place_of


@dataclass(frozen=True, repr=False)
class Borrow(Step):
    """Take bx and by from one of the remotes, which is then no remote.

    Its motion is corrected, and its clock and its azimuths are made to fit the site's.
    """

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
        neighbour, findings = _on_time(site, neighbour, context.threads)
        site, neighbour, context.loan, doubts = _aligned(site, neighbour, context.threads)
        if any(name in site for name in TILTS):
            # The tilt is not the neighbour's, and without the site's own B it cannot mend bz.
            site = site.drop(*(name for name in (*TILTS, "heading", "bz") if name in site))
        joined = site.borrow(neighbour, *HORIZONTAL)
        joined.steps += tuple(f"{label}: {step}" for step in neighbour.steps)
        joined = with_runs(joined, joined.runs, warnings=neighbour.warnings)
        return Correction(Stations(joined, tuple(remotes)), [*findings, *doubts])


def _on_time(
    site: Recording, neighbour: Recording, threads: int | None
) -> tuple[Recording, list[Finding]]:
    """Set the neighbour's clock by the site's. Once they are one, no check can see them part."""
    if not any(name in site for name in ELECTRIC):
        return neighbour, []
    total, bow, corrected = 0.0, 0.0, neighbour
    for _ in range(ROUNDS + 1):
        spectra = ArraySpectra([site, corrected], [ELECTRIC, HORIZONTAL], threads=threads)
        drift = drift_of(spectra, 1) if spectra.has(HORIZONTAL, 1) else None
        if not (drift and drift.significant and drift.steady):
            break
        share = span_of(neighbour) / span_of(site)
        total, bow = total - drift.seconds * share, bow - drift.bow * share**2
        # The clocks are taken to agree when the later of the two began.
        early = max(0.0, seconds_between(neighbour.start, site.start)) / span_of(neighbour)
        offset = -total * early - 4 * bow * early * (1 - early)
        corrected = clock.correct(neighbour, total, offset, bow=bow)
    pairings = [pair for pair in drift_pairings(spectra, 1, drift) if pair.finding]
    texts = (f"{pair.finding}, which turns the phases of Z" for pair in pairings)
    return corrected, [Finding("drift", "warning", text) for text in texts]


def _aligned(
    site: Recording, neighbour: Recording, threads: int | None
) -> tuple[Recording, Recording, Loan, list[Finding]]:
    """Bring the two into one frame by their B. One that has azimuths of its own stays."""
    is_oriented = bool(channel_azimuth(neighbour, "bx"))
    try:
        turn, error = heading_error(neighbour, site, threads)
    except MtsiftError:  # The site has no B, or none that is of use.
        return site, neighbour, Loan(False, is_oriented), []
    loan, label = Loan(True, is_oriented), label_of(site)
    if not is_turned(turn, error):
        return site, neighbour, loan, []
    how = f"by {turn:.1f} +- {error:.1f} degrees"
    if not is_oriented:
        step = f"turned {how}, to the B of {label}"
        return site, turned_by(neighbour, turn, HORIZONTAL, step), loan, []
    other = label_of(neighbour, "the neighbour")
    if not channel_azimuth(site, "bx"):
        step = f"turned back {how}, to the B of {other}"
        return turned_by(site, -turn, ELECTRIC + HORIZONTAL, step), neighbour, loan, []
    text = f"B of {label} and of {other} differ in heading {how}: check the azimuths of both"
    return site, neighbour, loan, [Finding("heading", "warning", text)]
