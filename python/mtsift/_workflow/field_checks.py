"""What field crews get wrong, as it shows in the data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from .._base.channels import ELECTRIC, HORIZONTAL, KNOWN, TILTS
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
)
from .._results.curves import RESISTIVITY_RANGE
from .._results.scores import elements, relative_errors
from .._results.transfer_function import TransferFunction, amended
from .._series.recording import Recording
from .._series.run import azimuth_of
from .._series.station import label_of
from .._spectral.array import ArraySpectra
from ..motion._slow_tilt import longest_unseen_period
from ..motion._untilted import swings
from .pairings import Link, Pairing
from .ranking import looks_near_field

# Half a decade of the default bands: fewer are left to the verdicts, with no warning.
_MANY_BANDS = 4
# A phase this close to 0 or 180 degrees is a near field's, and tells nothing of polarity.
_NEARLY_REAL = np.radians(15)
# A swing that matters leaves B less coherent with the remote than this, in most bands.
_SWUNG_COHERENCE = 0.5
# As a share of |Z|. Three times this is the most that a reliable band may be off.
_SLOW_TILT_ERROR = 0.05
_TILT_NAMES = r"pitch|roll|tilt|incl|^t_?[xy12]$|^dip_?[xy]$"


def field_faults(
    spectra: ArraySpectra,
    result: TransferFunction,
    links: Collection[Link],
    pairings: Sequence[Pairing],
) -> list[str]:
    """Warnings, each with the option that mends it."""
    local = spectra.labels[0]
    faults = [own.warning for own in pairings if own.warning]
    if result.z is not None:
        # If any remote sees B the right way round, the mirror is in the other.
        link = max(
            (link for link in links if link.tells_polarity),
            key=lambda link: not link.mirrored,
            default=None,
        )
        faults += _polarity_faults(result, link, spectra)
        rho = np.median(0.1 * result.periods * np.nansum(np.abs(result.z) ** 2, axis=(1, 2)))
        if not RESISTIVITY_RANGE[0] < rho < RESISTIVITY_RANGE[1]:
            faults.append(
                f"the apparent resistivity of {local} is about {rho:.2g} ohm m, which no earth has:"
                " check the units. E must be in mV/km and B in nT; --units, --dipole and --response"
                " say what they are in"
            )
    return faults + _verdict_warnings(result, local, explained=bool(faults))


def without_shared_noise(pairings: Sequence[Pairing], result: TransferFunction) -> list[Pairing]:
    """Noise that both stations see would pass for a gain."""
    is_shared = any(SHARED_NOISE in note for note in result.notes)
    return [own for own in pairings if not (is_shared and own.kind in ("gain", "copy"))]


def with_slow_tilt_noted(result: TransferFunction, raw: Recording) -> TransferFunction:
    """The errors that such motion leaves go together, and can be three times their bars."""
    unseen = result.periods < longest_unseen_period(raw)
    doubtful = unseen & result.reliable & (relative_errors(result) > _SLOW_TILT_ERROR)
    notes = [SLOW_TILT if own else note for own, note in zip(doubtful, result.notes, strict=True)]
    return amended(result, reliable=result.reliable & ~doubtful, notes=tuple(notes))


def _verdict_warnings(result: TransferFunction, local: str, explained: bool) -> list[str]:
    """Of grounds that hold in many bands. Large errors at the ends of the range are no fault."""

    def having(*grounds: str) -> Array:
        return result.periods[[any(why in note for why in grounds) for note in result.notes]]

    warnings = []
    near = having(NEAR_FIELD, SHARED_NOISE)
    if len(near) >= _MANY_BANDS or looks_near_field(result.periods, *elements(result)):
        where = f" It reaches {period_list(near)}." if len(near) else ""
        warnings.append(
            f"Z of {local} is real and constant, as in the near field of a railway or pipeline."
            f"{where} Give a --remote beyond its reach"
        )
        explained = True
    cures = {
        REMOTES: "see which is at fault with `mtsift remotes`, and give only the other as --remote",
        LINE: "remove it with --notch",
    }
    if not explained:  # as by a drifting clock, a reversed dipole or wrong units
        cures[HALVES] = "find what changed, and keep one part with --include"
        cures[NO_EARTH] = "check the calibration (--response) and the azimuths (--azimuth)"
    for why, cure in cures.items():
        if len(periods := having(why)) >= _MANY_BANDS:
            warnings.append(
                f"Z of {local} is not reliable at {period_list(periods)} ({why}): {cure}"
            )
    if not (result.reliable.any() or warnings or explained):
        warnings.append(
            f"no band of {local} is reliable ({Counter(result.notes).most_common(1)[0][0]}):"
            " it needs a longer record or a quiet --remote"
        )
    return warnings


def _polarity_faults(
    result: TransferFunction, link: Link | None, spectra: ArraySpectra
) -> list[str]:
    """Over most earths, Zxy lies in the first quadrant and Zyx in the third."""
    good = relative_errors(result) < 0.3
    if result.z is None or good.sum() < 4:
        return []
    local = spectra.labels[0]
    z = result.z[good] * np.exp(-0.25j * np.pi)

    def azimuth(name: str) -> float:
        run = next(run for run in spectra.local.runs if name in run)
        return azimuth_of(name, run.channels[name])

    def mostly(flags: Array) -> bool:
        return bool(flags.mean() >= 0.7)

    mirrored = link is not None and link.mirrored
    powers = np.abs(z) ** 2
    if mostly(powers[:, 0, 0] + powers[:, 1, 1] > 4 * (powers[:, 0, 1] + powers[:, 1, 0])):
        if mostly((z[:, 0, 0] * z[:, 1, 1]).real < 0):
            which = "bx and by" if mirrored else "ex and ey" if link else "ex and ey, or bx and by,"
            x, y = HORIZONTAL if mirrored else ELECTRIC
            return [
                f"{which} of {local} seem to be swapped: Z is mostly diagonal. If so,"
                f" --azimuth {x}={azimuth(y):g} --azimuth {y}={azimuth(x):g} mends it"
            ]
        return [
            f"Z of {local} is mostly diagonal: its dipoles seem to be turned by 90 degrees against"
            " the magnetometer. Give their true directions with --azimuth"
        ]
    faults = []
    for row, (element, electric, magnetic, sign) in enumerate(
        (("Zxy", "ex", "by", 1), ("Zyx", "ey", "bx", -1))
    ):
        opposite = np.abs(np.angle(sign * z[:, row, 1 - row])) > 0.6 * np.pi
        real = np.abs(np.sin(np.angle(result.z[good, row, 1 - row]))) < np.sin(_NEARLY_REAL)
        if mostly(opposite) and np.mean(opposite & ~real) > 0.5:
            culprit = magnetic if mirrored else electric
            other = "" if link else f" (or {magnetic})"
            faults.append(
                f"{culprit}{other} of {local} seems to be reversed: the phase of {element} is in"
                f" the wrong quadrant. If so,"
                f" --azimuth {culprit}={(azimuth(culprit) + 180) % 360:g}"
                " mends it"
            )
    return faults


def swing_left(local: Recording, result: TransferFunction) -> list[str]:
    """A step that says so, if a station with no tilt record seems to swing."""
    coherence = [result.coherence[name] for name in HORIZONTAL if name in result.coherence]
    # Near the poles a natural field can lie across the main field too, but the remote sees that.
    if "tilt_x" in local or not coherence or np.median(np.ravel(coherence)) > _SWUNG_COHERENCE:
        return []
    if not swings(local):
        return []
    return [
        "B seems to swing, and there is no tilt record: the motion is left to the estimator, and"
        " the static tilt stays in the result"
    ]


def unused_channels(local: Recording, used: Collection[str]) -> tuple[list[str], list[str]]:
    """A step for the channels that mtsift does not know, and a warning if some may be its tilt."""
    others = [name for name in local.channels if name not in KNOWN and name not in used]
    steps = [f"did not use the channels {', '.join(others)}"] if others else []
    tilts = [name for name in others if re.search(_TILT_NAMES, name)]
    if not tilts or all(name in local for name in TILTS):
        return steps, []
    return steps, [
        f"{', '.join(tilts)} of {label_of(local)} may be its tilt, and nothing was corrected by it:"
        f" if so, say which axis is which with --rename {tilts[0]}=tilt_x, and how it is reported"
        " with --tilt-kind"
    ]
