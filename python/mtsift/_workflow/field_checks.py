"""What field crews get wrong, as it shows in the data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._base.channels import ELECTRIC, HORIZONTAL, KNOWN, MAGNETIC, TILTS
from .._base.errors import MtsiftError
from .._base.text import period_list
from .._base.threads import in_parallel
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
from .._series.station import label_of, uncalibrated
from .._spectral.array import ArraySpectra
from .._spectral.bands import Bands
from .._spectral.clock_search import Lag, find_lag
from .._spectral.drift import Drift
from ..motion._slow_tilt import longest_unseen_period
from ..motion._untilted import swings
from .ranking import looks_near_field

# Half a decade of the default bands: fewer are left to the verdicts, with no warning.
_MANY_BANDS = 4
# Two sensors never agree this closely in gain in every band; a copy does.
_SAME_FIELD = 1e-5
# A phase this close to 0 or 180 degrees is a near field's, and tells nothing of polarity.
_NEARLY_REAL = np.radians(15)
# Over less than a decade, the sea's attenuation can look as steady as a wrong gain.
_GAIN_BANDS = 5
# The deep sea delays the field by up to about so many seconds. Under this coherence, the search for
# a lag may end anywhere within its reach, in samples.
_SEA_DELAY = 120
_CLEAR_LAG = 0.3
_SEARCH_REACH = 128
# A swing that matters leaves B less coherent with the remote than this, in most bands.
_SWUNG_COHERENCE = 0.5
# As a share of |Z|. Three times this is the most that a reliable band may be off.
_SLOW_TILT_ERROR = 0.05
_TILT_NAMES = r"pitch|roll|tilt|incl|^t_?[xy12]$|^dip_?[xy]$"


@dataclass(frozen=True)
class _Link:
    """The local B against a remote's, in the bands in which they are coherent."""

    tensors: Array
    lowest: Array  # noise at either station puts the gain between these two
    highest: Array

    @property
    def attenuated(self) -> bool:
        """Whether short periods arrive weaker, as under the sea."""
        return len(self.lowest) > 2 and bool(
            self.highest[:2].min() < 0.85 * self.lowest[len(self.lowest) // 2 :].max()
        )


def remotes_to_search(spectra: ArraySpectra, drifts: Mapping[Recording, Drift]) -> list[Recording]:
    """Those whose clock can be checked, and whose drift is not fault enough."""
    remotes = (spectra.stations[station] for station in _comparable(spectra))
    return [own for own in remotes if not _drifts_apart(spectra.local, own, drifts.get(own))]


def lags_of(local: Recording, remotes: Sequence[Recording]) -> dict[Recording, Lag | None]:
    """By remote, where it can be searched for. It takes one thread, as it runs beside the fit."""
    lags = {}
    for remote in remotes:
        with suppress(MtsiftError):
            lags[remote] = find_lag(local, remote, None, threads=1)
    return lags


def _comparable(spectra: ArraySpectra) -> list[int]:
    return [
        station
        for station, remote in enumerate(spectra.remotes, 1)
        if spectra.has(HORIZONTAL, station) and not uncalibrated(remote, HORIZONTAL)
    ]


def _drifts_apart(local: Recording, remote: Recording, drift: Drift | None) -> bool:
    sample = 1 / min(local.sample_rate, remote.sample_rate)
    return bool(drift and drift.significant and abs(drift.seconds) > sample)


def field_faults(
    spectra: ArraySpectra,
    result: TransferFunction,
    drifts: Mapping[Recording, Drift],
    lags: Mapping[Recording, Lag | None],
) -> list[str]:
    """Warnings, each with the option that mends it. The drifts are those left, by remote."""
    faults = []
    local = spectra.labels[0]
    links = {station: _link(spectra, station) for station in _comparable(spectra)}
    for station, link in links.items():
        faults += _clock_faults(spectra, station, link, drifts.get(spectra.stations[station]), lags)
        # Noise that both stations see would pass for a gain.
        if not any(SHARED_NOISE in note for note in result.notes):
            faults += _gain_faults(link, spectra, station)
    if result.z is not None:
        link_with_most = max(links.values(), key=lambda link: len(link.lowest), default=None)
        faults += _polarity_faults(result, link_with_most, spectra)
        rho = np.nanmedian(0.1 * result.periods * np.nansum(np.abs(result.z) ** 2, axis=(1, 2)))
        if not RESISTIVITY_RANGE[0] < rho < RESISTIVITY_RANGE[1]:
            faults.append(
                f"the apparent resistivity of {local} is about {rho:.2g} ohm m, which no earth has:"
                " check the units. E must be in mV/km and B in nT; --units, --dipole and --response"
                " say what they are in"
            )
    return faults + _verdict_warnings(result, local, explained=bool(faults))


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


def _link(spectra: ArraySpectra, station: int) -> _Link:
    rows = spectra.rows(HORIZONTAL) + spectra.rows(HORIZONTAL, station)
    bands = [
        band
        for band in spectra.supported(Bands(4), [[rows]], rows)
        if band.independent_count() > 30
    ]
    mix = spectra.mix(rows)
    found = in_parallel(lambda band: band.robust_crosspower(mix), bands, spectra.threads)
    powers = np.array(found).reshape(-1, 4, 4)
    own, across, other = (
        np.abs(np.linalg.det(part))
        for part in (powers[:, :2, :2], powers[:, :2, 2:], powers[:, 2:, 2:])
    )
    good = across**2 > 0.3 * own * other + 1e-300
    tensors = powers[good, :2, 2:] @ np.linalg.pinv(powers[good, 2:, 2:])
    return _Link(tensors, np.sqrt(across[good] / other[good]), np.sqrt(own[good] / across[good]))


def _gain_faults(link: _Link, spectra: ArraySpectra, station: int) -> list[str]:
    local, remote = spectra.labels[0], spectra.labels[station]
    if len(link.lowest) and np.allclose(link.lowest, link.highest, rtol=_SAME_FIELD, atol=0):
        return [
            f"B of {remote} is a copy of the local B, so noise in it biases Z as for a single site:"
            " give another station as --remote"
        ]
    if len(link.lowest) < _GAIN_BANDS:
        return []
    gains = np.sqrt(link.lowest * link.highest)
    # Induction changes with period, and a wrong gain does not.
    steady = np.quantile(gains, 0.8) < 1.2 * np.quantile(gains, 0.2)
    certain = max(np.mean(link.highest < 0.9), np.mean(link.lowest > 1.11)) >= 0.7
    if steady and certain and not 0.8 < np.median(gains) < 1.25:
        options = " ".join(
            f"--response {name}={np.median(gains):.2g}"
            for name in MAGNETIC
            if name in spectra.local
        )
        return [
            f"B of {local} is {np.median(gains):.2g} times that of {remote} at all periods: check"
            " the magnetic gain of both. If it is the local one, Z is off by as much, and"
            f" {options} mends it"
        ]
    return []


def _clock_faults(
    spectra: ArraySpectra,
    station: int,
    link: _Link,
    drift: Drift | None,
    lags: Mapping[Recording, Lag | None],
) -> list[str]:
    local = spectra.local
    remote = spectra.remotes[station - 1]
    pair = f"{spectra.labels[0]} and {spectra.labels[station]}"
    sample = 1 / min(local.sample_rate, remote.sample_rate)
    cure = (
        "mtsift.clock.correct(local, mtsift.clock.estimate(local, remote)) or --drift auto"
        " corrects it"
    )
    if drift and _drifts_apart(local, remote, drift):
        if not drift.steady:
            return [
                f"the clocks of {pair} part by about {drift.seconds:.1f} s, but not evenly: one may"
                " have jumped. Process the parts by themselves, with --include"
            ]
        return [
            f"the clocks of {pair} drift apart by {drift.seconds:.1f} s over the record; {cure}"
        ]
    if remote not in lags:
        return []
    lag = lags[remote]
    if lag is None:
        long_enough = min(local.duration, remote.duration) >= 8192 * sample
        if drift or len(link.lowest) or not long_enough or not _incoherent(spectra, station):
            return []
        return [
            f"B of {pair} is not coherent at any lag: check their clocks, start times and"
            " sample rates (--start, --sample-rate, --remote-start, --remote-sample-rate)"
        ]
    offset = lag.offset + lag.drift / 2
    # A drift that can be measured shows that the fields meet, if only at the longer periods.
    vague = _SEARCH_REACH * sample if drift and lag.coherence < _CLEAR_LAG else 0
    if abs(offset) > max(3 * sample, vague, _SEA_DELAY if link.attenuated else 0):
        return [f"the clocks of {pair} are offset by {offset:.4g} s; {cure}"]
    return []


def _incoherent(spectra: ArraySpectra, station: int) -> bool:
    """Whether no band shows more coherence than chance would."""
    rows = spectra.rows(HORIZONTAL) + spectra.rows(HORIZONTAL, station)
    for band in spectra.supported(Bands(2), [[rows]], rows):
        power = band.robust_crosspower(spectra.mix(rows))
        shared = np.trace(
            np.linalg.pinv(power[:2, :2])
            @ power[:2, 2:]
            @ np.linalg.pinv(power[2:, 2:])
            @ power[2:, :2]
        ).real
        if shared * min(band.independent_count(), 1500) > 30:
            return False
    return True


def _polarity_faults(
    result: TransferFunction, link: _Link | None, spectra: ArraySpectra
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

    mirrored = (
        link is not None and len(link.tensors) >= 3 and mostly(np.linalg.det(link.tensors).real < 0)
    )
    powers = np.abs(z) ** 2
    if mostly(powers[:, 0, 0] + powers[:, 1, 1] > 4 * (powers[:, 0, 1] + powers[:, 1, 0])):
        if mostly((z[:, 0, 0] * z[:, 1, 1]).real < 0):
            which = (
                "bx and by"
                if mirrored
                else "ex and ey"
                if link and len(link.tensors) >= 3
                else "ex and ey, or bx and by,"
            )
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
            other = "" if link and len(link.tensors) >= 3 else f" (or {magnetic})"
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
    if "tilt_x" in local or not coherence or np.median(coherence) > _SWUNG_COHERENCE:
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
