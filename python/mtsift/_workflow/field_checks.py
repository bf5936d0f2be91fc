"""What field crews get wrong, as it shows in the data."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np

from .. import _core
from .._base.channels import ELECTRIC, HORIZONTAL
from .._base.text import period_list
from .._base.thresholds import (
    BAND_REACH,
    COHERENT,
    MOST,
    RESISTIVITY_RANGE,
    SHOWING_BANDS,
    TELLING_ERROR,
)
from .._base.types import Array
from .._estimators.verdicts import (
    HALVES,
    LINE,
    NEAR_FIELD,
    NO_EARTH,
    PARTS,
    REMOTES,
    SHARED_NOISE,
    row_errors,
)
from .._results.curves import reflection
from .._results.findings import Finding, as_keywords, tidy
from .._results.notes import flags_in, has_flag
from .._results.scores import elements
from .._results.transfer_function import (
    TransferFunction,
    element_values,
    element_variances,
    output_notes,
)
from .._series.recording import Recording
from .._series.station import channel_azimuth
from ..motion._untilted import swings, turn_warnings
from .blame import blames, with_blames
from .context import Context
from .pairings import CLOCK_KINDS, Link, Pairing, links_of, pairings_of
from .ranking import looks_near_field
from .stations import Stations
from .steps.channels import UNMENDED


def field_findings(
    stations: Stations,
    raw: Recording,
    earlier: Sequence[Finding],
    standard: TransferFunction,
    result: TransferFunction,
    context: Context,
) -> tuple[list[Finding], list[Pairing]]:
    """Return what seems to be wrong, and how the station compares with each remote.

    `standard` is the result in the default bands, and `raw` the local station as it was given.
    """
    spectra, drifts = context.spectra(stations), context.drifts(stations)
    local = spectra.labels[0]
    links = links_of(spectra, context.remembered)
    pairings = pairings_of(spectra, drifts, context.remembered)
    if context.clocks:
        # Clocks that agree because they were set tell nothing of which was wrong.
        left = [own for own in pairings if own.kind not in CLOCK_KINDS or own.finding]
        pairings = [*(own for own in context.clocks if own.is_mended or not own.finding), *left]
    is_faulty = any(finding.code in UNMENDED for finding in earlier)
    if is_faulty or any({SHARED_NOISE, PARTS} & {*flags_in(note)} for note in standard.notes):
        # A faulty channel, or noise that both stations see, would pass for a gain.
        pairings = [pairing for pairing in pairings if pairing.kind not in ("gain", "copy")]
    faults = [pairing.warning for pairing in pairings if pairing.advice]
    if standard.z is not None:
        # If any remote sees B the right way round, the mirror is in the other.
        telling = (link for link in links.values() if link.tells_polarity)
        link = max(telling, key=lambda link: not link.mirrored, default=None)
        # Noise has the sign of its source. A faulty channel makes the parts disagree too.
        notes = output_notes(standard)
        is_noise = has_flag(notes, NEAR_FIELD) | (has_flag(notes, PARTS) & ~np.bool_(is_faulty))
        faults += _polarity_faults(standard, link, local, raw, stations.local, is_noise)
        rho = np.median(0.1 * standard.periods * np.nansum(np.abs(standard.z) ** 2, axis=(1, 2)))
        if not RESISTIVITY_RANGE[0] < rho < RESISTIVITY_RANGE[1]:
            text = (
                f"the apparent resistivity of {local} is about {rho:.2g} ohm m, which no earth has:"
                " check the units. E must be in mV/km and B in nT, and reading it with units=,"
                " dipoles= and responses= says what they are in"
            )
            faults.append(Finding("units", "warning", text, {"resistivity": float(rho)}))
    faults += _verdict_warnings(standard, result, local, explained=bool(faults) or is_faulty)
    if not context.swung:
        turns = context.remembered("turns", [raw], partial(turn_warnings, raw, context.threads))
        faults += [Finding("turned", "warning", text) for text in turns]
        faults += _swing_left(raw, standard)
    return with_blames(faults + _slow_remotes(stations, standard), blames(pairings)), pairings


def _slow_remotes(stations: Stations, result: TransferFunction) -> list[Finding]:
    """Say which periods are lost if every remote is sampled more slowly than the station."""
    rate = max((remote.sample_rate for remote in stations.remotes), default=np.inf)
    if rate > stations.local.sample_rate / 2 or "bx" not in result.coherence:
        return []
    text = (
        f"no remote is sampled faster than {rate:.3g} Hz, so there is no band shorter than"
        f" {result.periods[0]:.3g} s: for those, process the station alone too, and merge the two"
    )
    return [Finding("slow_remote", "step", text, {"sample_rate": rate})]


def _verdict_warnings(
    standard: TransferFunction, result: TransferFunction, local: str, explained: bool
) -> list[Finding]:
    """Warn of flags that many bands have. Large errors at the ends of the range are no fault."""
    asked = np.abs(np.log(standard.periods[:, None] / result.periods)).min(axis=1) < np.log(
        BAND_REACH
    )

    def having(*flags: str) -> Array:
        return standard.periods[asked & [bool({*flags} & {*flags_in(n)}) for n in standard.notes]]

    warnings = []
    near = having(NEAR_FIELD, SHARED_NOISE)
    is_near = len(near) >= SHOWING_BANDS and len(having(NEAR_FIELD))
    if is_near or looks_near_field(standard.periods, *elements(standard)):
        where = f" It reaches {period_list(near)}." if len(near) else ""
        text = (
            f"Z of {local} is real and constant, as in the near field of a railway or pipeline."
            f"{where} Give a remote beyond its reach"
        )
        warnings.append(Finding("near_field", "warning", text, {"periods": near.tolist()}))
        explained = True
    cures = {
        REMOTES: ("references", "rank_remotes and the estimator's reference= show which pulls it"),
        LINE: ("line", "remove it with notch="),
    }
    if not explained:  # as by a drifting clock, a reversed dipole or wrong units
        cures[HALVES] = "halves", "find what changed, and keep one part with include="
        cures[SHARED_NOISE] = "shared_noise", "give a remote beyond the source's reach"
        cures[PARTS] = "parts", "its noise needs a remote that is beyond the source's reach"
        cures[NO_EARTH] = (
            "no_earth",
            "check the calibration (responses=) and the azimuths (azimuths=)",
        )
    for flag, (code, cure) in cures.items():
        if len(periods := having(flag)) >= SHOWING_BANDS:
            text = f"Z of {local} is not reliable at {period_list(periods)} ({flag}): {cure}"
            warnings.append(Finding(code, "warning", text, {"periods": periods.tolist()}))
    if not (result.reliable.any() or warnings or explained):
        text = (
            f"no band of {local} is reliable ({Counter(result.notes).most_common(1)[0][0]}):"
            " it needs a longer record or a quiet remote"
        )
        warnings.append(Finding("nothing_reliable", "warning", text))
    return warnings


def _polarity_faults(
    result: TransferFunction,
    link: Link | None,
    local: str,
    raw: Recording,
    final: Recording,
    is_noise: Array,
) -> list[Finding]:
    """Over most earths, Zxy lies in the first quadrant and Zyx in the third."""
    values = element_values(result).reshape(-1, 3, 2)
    errors = row_errors(values, element_variances(result).reshape(-1, 3, 2))
    is_known = (errors < TELLING_ERROR) & ~is_noise
    bands = is_known[:, 0] | is_known[:, 1]
    known = np.where(is_known[..., None], values, 0)[bands, :2]
    if len(known) < SHOWING_BANDS:
        return []
    z = known * np.exp(-0.25j * np.pi)

    # As it was given: a remedy is applied before any step turns the station.
    azimuth = partial(channel_azimuth, raw)

    def mostly(flags: Array) -> bool:
        return bool(flags.mean() >= MOST)

    mirrored = link is not None and link.mirrored
    powers = np.abs(z) ** 2
    if mostly(powers[:, 0, 0] + powers[:, 1, 1] > 4 * (powers[:, 0, 1] + powers[:, 1, 0])):
        if mostly((z[:, 0, 0] * z[:, 1, 1]).real < 0):
            which = "bx and by" if mirrored else "ex and ey" if link else "ex and ey, or bx and by,"
            x, y = HORIZONTAL if mirrored else ELECTRIC
            remedy = {"azimuths": {x: tidy(azimuth(y)), y: tidy(azimuth(x))}}
            text = (
                f"{which} of {local} seem to be swapped: Z is mostly diagonal. If so,"
                f" {as_keywords(remedy)} mends it"
            )
            return [Finding("swapped", "warning", text, {"channels": [x, y]}, remedy)]
        text = (
            f"Z of {local} is mostly diagonal: its dipoles seem to be turned by 90 degrees against"
            " the magnetometer. Give their true directions with azimuths="
        )
        return [Finding("diagonal", "warning", text)]
    sensors = HORIZONTAL[::-1] if mirrored else ELECTRIC
    first, second = (reflection(channel_azimuth(final, name) - result.rotation) for name in sensors)
    changed = [known @ own if mirrored else own @ known for own in (first, second)]
    found = _core.mending_change(result.periods[bands], known, [*changed, -known])
    faults = []
    for row in () if found is None else ([0], [1], [0, 1])[found]:
        culprit = sensors[row]
        other = "" if link else f" (or {HORIZONTAL[1 - row]})"
        remedy = {"azimuths": {culprit: tidy((azimuth(culprit) + 180) % 360)}}
        text = (
            f"{culprit}{other} of {local} seems to be reversed: the phase of"
            f" {('Zxy', 'Zyx')[row]} is in the wrong quadrant. If so, {as_keywords(remedy)}"
            " mends it"
        )
        faults.append(Finding("reversed", "warning", text, {"channel": culprit}, remedy))
    return faults


def _swing_left(local: Recording, result: TransferFunction) -> list[Finding]:
    """Say so if a station with no tilt record seems to swing."""
    coherence = [result.coherence[name] for name in HORIZONTAL if name in result.coherence]
    # Near the poles a natural field can lie across the main field too, but the remote sees that.
    if "tilt_x" in local or not coherence or np.median(np.ravel(coherence)) > COHERENT:
        return []
    if not swings(local):
        return []
    text = (
        "B seems to swing, and there is no tilt record: the motion is left to the estimator, and"
        " the static tilt stays in the result"
    )
    return [Finding("swinging", "step", text)]
