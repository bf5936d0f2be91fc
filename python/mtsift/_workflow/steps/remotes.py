"""The step that leaves out remotes, wholly or at some periods, which share the local noise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..._base.errors import MtsiftError
from ..._estimators.adaptive import Adaptive
from ..._estimators.classic import RemoteReference, SingleSite
from ..._estimators.noisy_inputs import Admittance
from ..._estimators.roles import local_roles, reference_pair
from ..._estimators.sharing import sharing_remotes
from ..._results.findings import Finding, as_keywords
from ..._series.station import with_stopbands
from ..._spectral.array import ArraySpectra
from ..._spectral.bands import Bands
from ..context import Context
from ..estimators import Automatic, SupportsFit
from ..stations import Stations
from .base import Correction, Step

_REMEDY = {"choose_remotes": False}

# A remote, and the shortest and the longest period. None is no limit.
Stopband = tuple[str | int, float, float | None]


@dataclass(frozen=True, repr=False)
class ChooseRemotes(Step):
    """Keep these remotes, by name or by place from 0, but for their `stopbands`.

    By default each is kept at the periods where it agrees with the one that can be trusted.
    """

    name = "remotes"
    keep: Sequence[str | int] | None = None
    stopbands: Sequence[Stopband] = ()

    def apply(self, stations: Stations, context: Context) -> Correction:
        is_unused = all(isinstance(estimator, SingleSite) for estimator in context.estimators)
        if self.keep is None and (len(stations.remotes) < 2 or is_unused):
            return Correction(_with_stopbands(stations, self.stopbands))
        # A replay must cut the record where all the remotes did, to give the same bits.
        spectra = context.spectra(stations)
        keep, stopbands = self.keep, self.stopbands
        findings: list[Finding] = []
        if keep is None:
            keep, stopbands, findings = _choice(
                spectra, all(map(_heeds_stopbands, context.estimators))
            )
        places = [place_of(remote, stations) for remote in keep]
        chosen = _with_remotes(_with_stopbands(stations, stopbands), places)
        return Correction(chosen, findings, {"keep": keep, "stopbands": stopbands})


def _heeds_stopbands(estimator: SupportsFit) -> bool:
    return isinstance(estimator, (Automatic, Adaptive, RemoteReference, Admittance, SingleSite))


def _choice(
    spectra: ArraySpectra, by_band: bool
) -> tuple[list[str | int], list[Stopband], list[Finding]]:
    names = [remote.name for remote in spectra.remotes]
    numbers = range(1, len(spectra.stations))
    serving = [number for number in numbers if _serves(spectra, number)] or numbers
    anchor, sharing = sharing_remotes(spectra)
    keep: list[str | int] = []
    stopbands: list[Stopband] = []
    findings = []
    for number, name in enumerate(names, 1):
        label, shared = spectra.labels[number], sharing.get(number)
        if number not in serving or (shared and (shared.is_general or not by_band)):
            findings += _left_out(label, number in serving)
            continue
        keep.append(name if name and names.count(name) == 1 else number - 1)
        if shared:
            ranges = [(low, None if high == math.inf else high) for low, high in shared.ranges]
            stopbands += [(keep[-1], *own) for own in ranges]
            findings.append(_left_out_at(label, ranges, spectra.labels[anchor]))
    text = f"kept all {len(names)} remotes: none seems to share the local noise"
    return keep, stopbands, findings or [Finding("remotes_kept", "step", text)]


def _serves(spectra: ArraySpectra, number: int) -> bool:
    """Whether the remote is alive, and recorded beside the station for long enough."""
    pair = reference_pair(spectra.stations[number])
    if not spectra.has(pair, number):
        return False
    roles = replace(local_roles(spectra), references=[spectra.rows(pair, number)])
    return bool(spectra.supported(Bands(1), roles.core.needs(), roles.inputs))


def _with_stopbands(stations: Stations, stopbands: Sequence[Stopband]) -> Stations:
    remotes = list(stations.remotes)
    for place in {place_of(remote, stations) for remote, _, _ in stopbands}:
        own = (row[1:] for row in stopbands if place_of(row[0], stations) == place)
        ranges = [(shortest, longest or math.inf) for shortest, longest in own]
        remotes[place] = with_stopbands(remotes[place], ranges)
    return replace(stations, remotes=tuple(remotes))


def _with_remotes(stations: Stations, places: Sequence[int]) -> Stations:
    return replace(stations, remotes=tuple(stations.remotes[place] for place in places))


def _left_out(label: str, shares_noise: bool) -> list[Finding]:
    reason = "it gives no estimate, being dead or too short"
    text = f"left out {label}: {'it seems to share the local noise' if shares_noise else reason}"
    values = {"remote": label, "shares_noise": shares_noise}
    return [
        Finding("remote_left_out", "step", text, values),
        Finding(
            "remote_left_out",
            "warning",
            f"{text}. {as_keywords(_REMEDY)} keeps it",
            values,
            _REMEDY,
        ),
    ]


def _left_out_at(label: str, ranges: Sequence[tuple[float, float | None]], anchor: str) -> Finding:
    spans = (
        f"over {low:g} s"
        if not high
        else f"from {low:g} to {high:g} s"
        if low
        else f"under {high:g} s"
        for low, high in ranges
    )
    text = (
        f"left out {label} {' and '.join(spans)}: there it seems to share the local"
        f" noise, and {anchor} does not"
    )
    values = {"remote": label, "periods": ranges}
    return Finding("remote_limited", "step", text, values, _REMEDY)


def place_of(remote: str | int, stations: Stations) -> int:
    """Return the place among the remotes of one that is given by its name or its place."""
    names = [recording.name for recording in stations.remotes]
    if isinstance(remote, str) and names.count(remote) == 1:
        return names.index(remote)
    if isinstance(remote, int) and 0 <= remote < len(names):
        return remote
    raise MtsiftError(
        f"the recipe takes the remote {remote!r}, and those given are {names}: give that one once,"
        " or change the recipe"
    )
