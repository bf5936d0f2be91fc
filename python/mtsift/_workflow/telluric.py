"""A site that recorded only E, with the B of a neighbour."""

from __future__ import annotations

from .._base.channels import ELECTRIC, HORIZONTAL, TILTS
from .._series.alignment import require_units
from .._series.recording import Recording
from .._series.station import label_of, require_channels, with_runs
from .._spectral.array import ArraySpectra
from .._spectral.drift import drift_of
from ..motion._methods import correct_quietly
from .pairings import drift_pairings


def with_neighbours_field(site: Recording, neighbour: Recording, threads: int | None) -> Recording:
    """With its bx and by, corrected for its motion, in place of any that the site has."""
    label = label_of(neighbour, "the neighbour")
    require_channels(neighbour, HORIZONTAL, "--magnetic-from")
    require_units(neighbour, HORIZONTAL, label, is_remote=False)
    if any(name in neighbour for name in TILTS):
        neighbour = correct_quietly(neighbour, None, "combined", None, threads)[0]
    if any(name in site for name in TILTS):
        # The tilt is not the neighbour's, and without the site's own bx and by it cannot mend bz.
        site = site.drop(*(name for name in (*TILTS, "heading", "bz") if name in site))
    warnings = [*neighbour.warnings, *_clock_warnings(site, neighbour, threads)]
    joined = site.borrow(neighbour, *HORIZONTAL)
    joined.steps += tuple(f"{label}: {step}" for step in neighbour.steps)
    return with_runs(joined, joined.runs, warnings=warnings)


def _clock_warnings(site: Recording, neighbour: Recording, threads: int | None) -> list[str]:
    """Once the two are one station, no other check can see their clocks part."""
    if not any(name in site for name in ELECTRIC):
        return []
    spectra = ArraySpectra([site, neighbour], [ELECTRIC, HORIZONTAL], threads=threads)
    drift = drift_of(spectra, 1) if spectra.has(HORIZONTAL, 1) else None
    return [
        f"{pairing.finding}, which turns the phases of Z"
        + (f": --drift {drift.seconds:.1f} corrects it" if drift and drift.steady else "")
        for pairing in drift_pairings(spectra, 1, drift)
        if pairing.finding
    ]
