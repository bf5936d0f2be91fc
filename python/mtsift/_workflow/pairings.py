"""A station's B against each remote's: their gains, polarities and clocks."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .. import _core
from .._base.channels import HORIZONTAL, MAGNETIC
from .._base.errors import MtsiftError
from .._base.threads import in_parallel
from .._base.thresholds import (
    CLEAR_RATIO,
    COHERENT,
    EQUAL_GAIN,
    LEAST_COUNT,
    MOST,
    MOST_COUNTED,
    SHOWING_BANDS,
)
from .._base.types import Array
from .._results.findings import Finding, as_keywords, tidy
from .._series.recording import Recording
from .._series.station import span_of, uncalibrated
from .._spectral.array import ArraySpectra
from .._spectral.bands import Bands
from .._spectral.clock_search import CLEAR_LAG, REACH, Lag, find_lag
from .._spectral.drift import Drift
from .memo import Memo

# Two sensors never agree this closely in gain in every band; a copy does.
_SAME_FIELD = 1e-5
# On a shelf, or 1000 km away, B differs steadily by up to this factor.
_NATURAL_GAIN = 1.7
# The deep sea delays the field by up to about so many seconds.
_SEA_DELAY = 120
CLOCK_KINDS = ("offset", "drift")
SET_CLOCK = ". The remote was set by the station's clock, so Z is right"


@dataclass(frozen=True)
class Pairing:
    """How two stations compare in one respect. It takes a third to tell which is at fault.

    Attributes:
        kind: "gain", "polarity", "offset", "drift", "coherence" or "copy".
        local, remote: their labels.
        value: the local station's less the remote's: the logarithm of the gain, the clock's offset
            in seconds, or its drift in seconds a second. Of the other kinds, 1 if they differ.
        finding: in words, if they differ by enough to matter.
        advice: for when it is not known which is at fault. Without any, there is no warning then.
        cure, remedy: for when the local station is, in words and as keywords.
        is_mended: whether the remote's clock has since been set by the local one.
    """

    kind: str
    local: str
    remote: str
    value: float
    finding: str = ""
    advice: str = ""
    cure: str = ""
    remedy: Mapping[str, Any] = field(default_factory=dict, compare=False)
    is_mended: bool = False

    @property
    def values(self) -> dict[str, Any]:
        """What a finding about it holds."""
        return {"local": self.local, "remote": self.remote, self.kind: self.value}

    @property
    def warning(self) -> Finding:
        """For when it is not known which is at fault. Either clock can be set by the other."""
        remedy = {} if self.kind == "gain" else self.remedy
        advice = f"{SET_CLOCK}. If the station's is the wrong one, {self.cure}"
        text = self.finding + (advice if self.is_mended else self.advice)
        return Finding(self.kind, "warning", text, self.values, remedy)


@dataclass(frozen=True)
class Link:
    """The local B against a remote's, in the bands in which they are coherent."""

    periods: Array
    tensors: Array
    lowest: Array  # noise at either station puts the gain between these two
    highest: Array
    shared_noise: Array  # the periods, coherent or not, at which both seem to see a local source

    @property
    def attenuated(self) -> bool:
        """Whether short periods arrive weaker, as under the sea."""
        if (self.highest < 1 / _NATURAL_GAIN).any():
            return True
        return len(self.lowest) > 2 and bool(
            self.lowest[len(self.lowest) // 2 :].max() ** 2
            > EQUAL_GAIN * self.highest[:2].min() ** 2
        )

    def delay_under(self, limit: float) -> float | None:
        """Return the seconds by which the local B is late, if its phases show them to be so few."""
        # At shorter periods, a longer delay could turn the determinant by a whole cycle.
        telling = np.flatnonzero(self.periods > 8 * limit)[:SHOWING_BANDS]
        if len(telling) < SHOWING_BANDS:
            return None
        # The first of these bands gives the delay, and the others show that no cycle was missed.
        phases = np.angle(np.linalg.det(self.tensors[telling])) / 2
        delays = -phases * self.periods[telling[0]] / (2 * np.pi)
        return float(delays[0]) if np.abs(delays).max() < limit else None

    @property
    def tells_polarity(self) -> bool:
        return len(self.tensors) >= SHOWING_BANDS

    @property
    def mirrored(self) -> bool:
        """Whether one of the four sensors is reversed, or a pair swapped."""
        return self.tells_polarity and bool(np.mean(np.linalg.det(self.tensors).real < 0) >= MOST)


def _comparable(spectra: ArraySpectra) -> list[int]:
    return [
        station
        for station, remote in enumerate(spectra.remotes, 1)
        if spectra.has(HORIZONTAL, station) and not uncalibrated(remote, HORIZONTAL)
    ]


def _drifts_apart(local: Recording, remote: Recording, drift: Drift | None) -> bool:
    sample = 1 / min(local.sample_rate, remote.sample_rate)
    return bool(drift and drift.significant and drift.size > sample)


def link_of(spectra: ArraySpectra, station: int, remembered: Memo) -> Link:
    pair = spectra.local, spectra.stations[station]
    return remembered("link", pair, partial(_link, spectra, station))


def links_of(spectra: ArraySpectra, remembered: Memo) -> dict[int, Link]:
    """By the number of each remote that has a calibrated B."""
    return {station: link_of(spectra, station, remembered) for station in _comparable(spectra)}


def lag_of(spectra: ArraySpectra, station: int, remembered: Memo) -> Lag | None:
    pair = spectra.local, spectra.stations[station]
    return remembered("lag", pair, partial(find_lag, *pair, None, spectra.threads))


def clock_pairings(
    spectra: ArraySpectra,
    station: int,
    drifts: Mapping[Recording, Drift],
    remembered: Memo,
) -> list[Pairing]:
    """Compare the local clock with that of one remote. The drifts are those left, by remote."""
    if station not in _comparable(spectra):
        return []
    remote = spectra.stations[station]
    drift = drifts.get(remote)
    pairings = drift_pairings(spectra, station, drift)
    if not _drifts_apart(spectra.local, remote, drift):
        with suppress(MtsiftError):
            pairings += _lag_pairings(spectra, station, drift, remembered)
    return pairings


def pairings_of(
    spectra: ArraySpectra, drifts: Mapping[Recording, Drift], remembered: Memo
) -> list[Pairing]:
    """Return all that can be told of the station against its remotes."""
    pairings = []
    for station, link in links_of(spectra, remembered).items():
        pairings += clock_pairings(spectra, station, drifts, remembered)
        pairings += _gain_pairings(spectra, station, link)
        if link.tells_polarity:
            local, remote = spectra.labels[0], spectra.labels[station]
            finding = f"B of {local} is a mirror image of that of {remote}" if link.mirrored else ""
            cure = "Its bx or by is reversed, or the two are swapped, and azimuths= mends it"
            pairings.append(
                Pairing("polarity", local, remote, float(link.mirrored), finding, cure=cure)
            )
    return pairings


def _link(spectra: ArraySpectra, station: int) -> Link:
    rows = spectra.rows(HORIZONTAL) + spectra.rows(HORIZONTAL, station)
    bands = [
        band
        for band in spectra.supported(Bands(4), [[rows]], rows)
        if band.independent_count() > LEAST_COUNT
    ]
    mix = spectra.mix(rows)
    found = in_parallel(lambda band: band.robust_crosspower(mix), bands, spectra.threads)
    powers = np.array(found).reshape(-1, 4, 4)
    own, across, other = (
        np.abs(np.linalg.det(part))
        for part in (powers[:, :2, :2], powers[:, :2, 2:], powers[:, 2:, 2:])
    )
    good = across**2 > COHERENT**2 * own * other + 1e-300
    tensors = powers[good, :2, 2:] @ np.linalg.pinv(powers[good, 2:, 2:])
    gains = np.sqrt(across[good] / other[good]), np.sqrt(own[good] / across[good])
    periods = np.array([1 / band.frequency for band in bands])
    counts = (band.independent_count() for band in bands)
    is_shared = np.array(list(map(_core.sees_local_source, powers, counts)), bool)
    return Link(periods[good], tensors, *gains, periods[is_shared])


def _gain_pairings(spectra: ArraySpectra, station: int, link: Link) -> list[Pairing]:
    local, remote = spectra.labels[0], spectra.labels[station]
    if len(link.lowest) and np.allclose(link.lowest, link.highest, rtol=_SAME_FIELD, atol=0):
        finding = f"B of {remote} is a copy of the local B"
        advice = (
            ", so noise in it biases Z as for a single site: give another station as the remote"
        )
        return [Pairing("copy", local, remote, 1, finding, advice)]
    # Over less than a decade, the sea's attenuation can look as steady as a wrong gain.
    if len(link.lowest) <= SHOWING_BANDS:
        return []
    gains = np.sqrt(link.lowest * link.highest)
    gain = float(np.median(gains))
    pairing = partial(Pairing, "gain", local, remote, float(np.log(gain)))
    # Induction changes with period, and a wrong gain does not.
    steady = np.quantile(gains, MOST) < EQUAL_GAIN * np.quantile(gains, 1 - MOST)
    certain = np.mean(np.maximum(link.lowest, 1 / link.highest) ** 2 > EQUAL_GAIN) >= MOST
    if 1 / EQUAL_GAIN < gain < EQUAL_GAIN:
        return [pairing()]
    if not (steady and certain):
        return []
    finding = f"B of {local} is {gain:.2g} times that of {remote} at all periods"
    nature = "The sea or a great distance can do that, and then Z is right"
    if abs(np.log(gain)) < np.log(_NATURAL_GAIN):
        doubt = f"{nature}. Otherwise check the calibration"
        return [pairing(finding, f". {doubt} of both", doubt)]
    advice = f". {nature}. Otherwise check the magnetic gain of both"
    larger, smaller = np.median(np.linalg.svd(link.tensors, compute_uv=False), axis=0)
    if larger > CLEAR_RATIO * smaller:
        return [pairing(finding, advice, "It is in bx or by alone: check their calibrations")]
    # Only a third station tells which of the two is wrong.
    remedy = {"responses": {name: tidy(gain, 2) for name in MAGNETIC if name in spectra.local}}
    cure = f"Z is off by as much, and {as_keywords(remedy)} mends it"
    return [pairing(finding, advice, cure, remedy)]


_CLOCK_REMEDY = {"drift": "auto"}
_CLOCK_CURE = f"{as_keywords(_CLOCK_REMEDY)} corrects it"


def drift_pairings(spectra: ArraySpectra, station: int, drift: Drift | None) -> list[Pairing]:
    if drift is None:
        return []
    local, remote = spectra.labels[0], spectra.labels[station]
    pairing = partial(Pairing, "drift", local, remote, drift.seconds / span_of(spectra.local))
    clocks = f"the clocks of {local} and {remote}"
    if not _drifts_apart(spectra.local, spectra.stations[station], drift):
        return [pairing()]
    if drift.steady:
        finding = f"{clocks} drift apart by {drift.seconds:.1f} s over the record"
        finding += f", with a bow of {drift.bow:.1f} s" * bool(drift.bow)
        return [pairing(finding, f"; {_CLOCK_CURE}", _CLOCK_CURE, _CLOCK_REMEDY)]
    finding = f"{clocks} part by about {drift.seconds:.1f} s, but not evenly: one may have jumped"
    cure = "Process the parts by themselves, with include="
    return [pairing(finding, f". {cure}", cure)]


def _lag_pairings(
    spectra: ArraySpectra,
    station: int,
    drift: Drift | None,
    remembered: Memo,
) -> list[Pairing]:
    local, remote = spectra.local, spectra.stations[station]
    labels = spectra.labels[0], spectra.labels[station]
    pair = " and ".join(labels)
    sample = 1 / min(local.sample_rate, remote.sample_rate)
    link = link_of(spectra, station, remembered)
    limit = max(3 * sample, _SEA_DELAY if link.attenuated else 0)
    if (delay := link.delay_under(limit)) is not None:  # which spares the wide search
        return [Pairing("coherence", *labels, 0), Pairing("offset", *labels, delay)]
    lag = lag_of(spectra, station, remembered)
    if lag is None:
        long_enough = min(local.duration, remote.duration) >= 8192 * sample
        if drift or len(link.lowest) or not long_enough or not _incoherent(spectra, station):
            return []
        finding = f"B of {pair} is not coherent at any lag"
        advice = (
            ": check their sensors, clocks, start times and sample rates (start=, sample_rate=)"
        )
        cure = "Check its sensors, start time and sample rate (start=, sample_rate=)"
        return [Pairing("coherence", *labels, 1, finding, advice, cure)]
    offset = lag.mean_offset
    # A drift that can be measured shows that the fields meet, if only at the longer periods. The
    # search may then end anywhere within its reach.
    vague = REACH * sample if drift and lag.coherence < CLEAR_LAG else 0
    words: list[Any] = []
    if abs(offset) > max(limit, vague):
        words = [
            f"the clocks of {pair} are offset by {offset:.4g} s",
            f"; {_CLOCK_CURE}",
            _CLOCK_CURE,
            _CLOCK_REMEDY,
        ]
    return [Pairing("coherence", *labels, 0), Pairing("offset", *labels, offset, *words)]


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
        if shared * min(band.independent_count(), MOST_COUNTED) > LEAST_COUNT:
            return False
    return True
