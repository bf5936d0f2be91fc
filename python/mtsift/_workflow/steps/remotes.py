"""The step that leaves out remotes which share the local noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..._base.errors import MtsiftError
from ..._estimators.classic import RemoteReference, SingleSite
from ..._results.findings import Finding, as_keywords
from ..._spectral.bands import Bands
from ..context import Context
from ..ranking import rank_quietly
from ..stations import Stations
from .base import Correction, Step


@dataclass(frozen=True, repr=False)
class ChooseRemotes(Step):
    """Keep these remotes, by name or by place from 0. By default it keeps those that are sound."""

    name = "remotes"
    keep: Sequence[str | int] | None = None

    def apply(self, stations: Stations, context: Context) -> Correction:
        is_unused = all(isinstance(estimator, SingleSite) for estimator in context.estimators)
        if self.keep is None and (len(stations.remotes) < 2 or is_unused):
            return Correction(stations)
        # A replay must cut the record where all the remotes did, to give the same bits.
        spectra = context.spectra(stations)
        if self.keep is not None:
            return Correction(_with_remotes(stations, [place_of(k, stations) for k in self.keep]))
        # The bands are fixed, so that the choice does not turn on the periods that are asked for.
        bands = Bands(shortest=4 / stations.local.sample_rate)
        ranking = rank_quietly(spectra, RemoteReference(bands=bands))
        places = range(len(stations.remotes))
        kept = [i for i in places if ranking.results[i] is not None and not ranking.shares_noise[i]]
        if len(kept) in (0, len(places)):
            text = (
                f"kept all {len(places)} remotes"
                + ": none seems to share the local noise" * bool(kept)
            )
            findings = [Finding("remotes_kept", "step", text)]
            findings += [Finding("shared_noise", "warning", text) for text in ranking.warnings]
            kept = list(places)
        else:
            findings = [
                finding
                for i in places
                if i not in kept
                for finding in _left_out(ranking.names[i], ranking.shares_noise[i])
            ]
        names = [remote.name for remote in stations.remotes]
        keep = [names[i] if names[i] and names.count(names[i]) == 1 else i for i in kept]
        return Correction(_with_remotes(stations, kept), findings, {"keep": keep})


def _with_remotes(stations: Stations, places: Sequence[int]) -> Stations:
    return replace(stations, remotes=tuple(stations.remotes[place] for place in places))


def _left_out(label: str, shares_noise: bool) -> list[Finding]:
    reason = "it gives no estimate, being dead or too short"
    text = f"left out {label}: {'it seems to share the local noise' if shares_noise else reason}"
    values, remedy = {"remote": label, "shares_noise": shares_noise}, {"choose_remotes": False}
    return [
        Finding("remote_left_out", "step", text, values),
        Finding(
            "remote_left_out", "warning", f"{text}. {as_keywords(remedy)} keeps it", values, remedy
        ),
    ]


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
