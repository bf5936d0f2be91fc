"""What field crews get wrong, as it shows in the data."""

from __future__ import annotations

from collections import Counter
from functools import partial

import numpy as np

from .._base.channels import ELECTRIC, HORIZONTAL, default_azimuth
from .._base.text import period_list
from .._base.types import Array
from .._estimators.verdicts import (
    HALVES,
    LINE,
    NEAR_FIELD,
    NO_EARTH,
    REMOTES,
    SHARED_NOISE,
    SLOW_TILT,
    flags_in,
)
from .._results.curves import RESISTIVITY_RANGE
from .._results.findings import Finding, as_keywords, tidy
from .._results.scores import elements, relative_errors
from .._results.transfer_function import TransferFunction, amended
from .._series.recording import Recording
from .._series.run import azimuth_of
from ..motion._slow_tilt import longest_unseen_period
from ..motion._untilted import swings, turn_warnings
from .blame import blames, with_blames
from .context import Context
from .pairings import Link, Pairing, lags_of, links_of, pairings_of, remotes_to_search
from .ranking import looks_near_field
from .stations import Stations

# Half a decade of the default bands: fewer are left to the verdicts, with no warning.
_MANY_BANDS = 4
# A phase this close to 0 or 180 degrees is a near field's, and tells nothing of polarity.
_NEARLY_REAL = np.radians(15)
# A swing that matters leaves B less coherent with the remote than this, in most bands.
_SWUNG_COHERENCE = 0.5
# As a share of |Z|. Three times this is the most that a reliable band may be off.
_SLOW_TILT_ERROR = 0.05
# A warning speaks of the periods within so many decades of those that were asked for.
_NEAR_BAND = 0.25


def field_findings(
    stations: Stations,
    raw: Recording,
    standard: TransferFunction,
    result: TransferFunction,
    context: Context,
) -> tuple[list[Finding], list[Pairing]]:
    """Return what seems to be wrong, and how the station compares with each remote.

    `standard` is the result in the default bands, and `raw` the local station as it was given.
    """
    spectra, drifts = context.spectra(stations), context.drifts(stations)
    local = spectra.labels[0]
    links = context.remembered("links", stations, partial(links_of, spectra))
    search = partial(lags_of, stations.local, remotes_to_search(spectra, drifts), context.threads)
    lags = context.remembered("lags", stations, search)
    pairings = pairings_of(spectra, links, drifts, lags)
    if any(SHARED_NOISE in flags_in(note) for note in standard.notes):
        # Noise that both stations see would pass for a gain.
        pairings = [pairing for pairing in pairings if pairing.kind not in ("gain", "copy")]
    faults = [pairing.warning for pairing in pairings if pairing.advice]
    if standard.z is not None:
        # If any remote sees B the right way round, the mirror is in the other.
        telling = (link for link in links.values() if link.tells_polarity)
        link = max(telling, key=lambda link: not link.mirrored, default=None)
        faults += _polarity_faults(standard, link, local, raw)
        rho = np.median(0.1 * standard.periods * np.nansum(np.abs(standard.z) ** 2, axis=(1, 2)))
        if not RESISTIVITY_RANGE[0] < rho < RESISTIVITY_RANGE[1]:
            text = (
                f"the apparent resistivity of {local} is about {rho:.2g} ohm m, which no earth has:"
                " check the units. E must be in mV/km and B in nT, and reading it with units=,"
                " dipoles= and responses= says what they are in"
            )
            faults.append(Finding("units", "warning", text, {"resistivity": float(rho)}))
    faults += _verdict_warnings(standard, result, local, explained=bool(faults))
    if not context.swung:
        turns = context.remembered("turns", [raw], partial(turn_warnings, raw, context.threads))
        faults += [Finding("turned", "warning", text) for text in turns]
        faults += _swing_left(raw, standard)
    return with_blames(faults, blames(pairings)), pairings


def with_slow_tilt_noted(result: TransferFunction, raw: Recording) -> TransferFunction:
    """The errors that such motion leaves go together, and can be three times their bars."""
    unseen = result.periods < longest_unseen_period(raw)
    doubtful = unseen & result.reliable & (relative_errors(result) > _SLOW_TILT_ERROR)
    notes = [SLOW_TILT if own else note for own, note in zip(doubtful, result.notes, strict=True)]
    return amended(result, reliable=result.reliable & ~doubtful, notes=tuple(notes))


def _verdict_warnings(
    standard: TransferFunction, result: TransferFunction, local: str, explained: bool
) -> list[Finding]:
    """Warn of flags that many bands have. Large errors at the ends of the range are no fault."""
    asked = np.abs(np.log10(standard.periods[:, None] / result.periods)).min(axis=1) < _NEAR_BAND

    def having(*flags: str) -> Array:
        return standard.periods[asked & [bool({*flags} & {*flags_in(n)}) for n in standard.notes]]

    warnings = []
    near = having(NEAR_FIELD, SHARED_NOISE)
    if len(near) >= _MANY_BANDS or looks_near_field(standard.periods, *elements(standard)):
        where = f" It reaches {period_list(near)}." if len(near) else ""
        text = (
            f"Z of {local} is real and constant, as in the near field of a railway or pipeline."
            f"{where} Give a remote beyond its reach"
        )
        warnings.append(Finding("near_field", "warning", text, {"periods": near.tolist()}))
        explained = True
    cures = {
        REMOTES: ("references", "see which is at fault with rank_remotes, and give only the other"),
        LINE: ("line", "remove it with notch="),
    }
    if not explained:  # as by a drifting clock, a reversed dipole or wrong units
        cures[HALVES] = "halves", "find what changed, and keep one part with include="
        cures[NO_EARTH] = (
            "no_earth",
            "check the calibration (responses=) and the azimuths (azimuths=)",
        )
    for flag, (code, cure) in cures.items():
        if len(periods := having(flag)) >= _MANY_BANDS:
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
    result: TransferFunction, link: Link | None, local: str, raw: Recording
) -> list[Finding]:
    """Over most earths, Zxy lies in the first quadrant and Zyx in the third."""
    good = relative_errors(result) < 0.3
    if result.z is None or good.sum() < 4:
        return []
    z = result.z[good] * np.exp(-0.25j * np.pi)

    def azimuth(name: str) -> float:
        """As it was given: a remedy is applied before any step turns the station."""
        channels = [run.channels[name] for run in raw.runs if name in run]
        return azimuth_of(name, channels[0]) if channels else default_azimuth(name)

    def mostly(flags: Array) -> bool:
        return bool(flags.mean() >= 0.7)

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
    faults = []
    for row, (element, electric, magnetic, sign) in enumerate(
        (("Zxy", "ex", "by", 1), ("Zyx", "ey", "bx", -1))
    ):
        opposite = np.abs(np.angle(sign * z[:, row, 1 - row])) > 0.6 * np.pi
        real = np.abs(np.sin(np.angle(result.z[good, row, 1 - row]))) < np.sin(_NEARLY_REAL)
        if mostly(opposite) and np.mean(opposite & ~real) > 0.5:
            culprit = magnetic if mirrored else electric
            other = "" if link else f" (or {magnetic})"
            remedy = {"azimuths": {culprit: tidy((azimuth(culprit) + 180) % 360)}}
            text = (
                f"{culprit}{other} of {local} seems to be reversed: the phase of {element} is in"
                f" the wrong quadrant. If so, {as_keywords(remedy)} mends it"
            )
            faults.append(Finding("reversed", "warning", text, {"channel": culprit}, remedy))
    return faults


def _swing_left(local: Recording, result: TransferFunction) -> list[Finding]:
    """Say so if a station with no tilt record seems to swing."""
    coherence = [result.coherence[name] for name in HORIZONTAL if name in result.coherence]
    # Near the poles a natural field can lie across the main field too, but the remote sees that.
    if "tilt_x" in local or not coherence or np.median(np.ravel(coherence)) > _SWUNG_COHERENCE:
        return []
    if not swings(local):
        return []
    text = (
        "B seems to swing, and there is no tilt record: the motion is left to the estimator, and"
        " the static tilt stays in the result"
    )
    return [Finding("swinging", "step", text)]
