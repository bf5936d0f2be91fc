"""The step that looks at each local channel through time, before any weights are set.

A dead or saturated stretch is the quietest part of a record, so weights by noise would prefer it.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._base.channels import ELECTRIC, FIELDS, HORIZONTAL
from ..._base.errors import MtsiftError
from ..._base.thresholds import MOST
from ..._base.time import Stretches, after, duration_text, iso, merged, seconds_between
from ..._base.types import Array
from ..._results.findings import Finding, tidy
from ..._series.rails import rails_of
from ..._series.recording import Recording
from ..._series.run import Channel, Run
from ..._series.samples import Gapped
from ..._series.station import (
    along_sensors,
    at_rate,
    excerpt_of,
    label_of,
    span_of,
    with_channels,
    with_series_kept,
    with_start,
)
from ..._spectral.array import ArraySpectra
from ..._spectral.channel_table import ChannelTable
from ..context import Context
from ..stations import Stations
from .base import Correction, Step
from .exclude import samples_of

# The findings after which the channel's rows are not reliable.
UNMENDED = ("no_field", "gain_switch")

# A record of more samples is judged by a block from each stretch, which is then the quicker.
_MOST_SAMPLES = 2**20
_BLOCK, _BLOCKS = 2**12, 32
# A cell with this share of its samples at a rail is saturated. Fewer are the tips of spikes.
_SATURATED = 0.1
_LISTED = 3


@dataclass(frozen=True, repr=False)
class Channels(Step):
    """Make gaps where a channel is dead or saturated, and name one whose gain switches."""

    name = "channels"

    def apply(self, stations: Stations, context: Context) -> Correction:
        local = stations.local
        excerpt = _excerpt(local, context)
        origin = with_start(local).start
        findings = list(_saturation(excerpt, local, context))
        excerpt = _with_gaps(excerpt, _gaps_of(findings), origin)
        names, table = _table(replace(stations, local=excerpt), context, excerpt is local)
        if table is not None:
            findings += _faults(names, table, seconds_between(origin, excerpt.start), local)
        mended = _with_gaps(local, _gaps_of(findings), origin)
        return Correction(replace(stations, local=mended), findings)


def _saturation(excerpt: Recording, local: Recording, context: Context) -> Iterator[Finding]:
    for name in (name for name in FIELDS if name in excerpt):
        rails = rails_of(excerpt, name, with_start(local).start, context.threads)
        is_saturated = rails.shares > _SATURATED
        if is_saturated.any() and is_saturated.mean() < 1 - _SATURATED:
            yield _gap_finding("saturated", name, rails.times, is_saturated, local)
        elif is_saturated.any():
            yield _no_field(name, local, "is saturated throughout")


def _faults(
    names: Sequence[str], table: ChannelTable, offset: float, local: Recording
) -> Iterator[Finding]:
    """Find dead and switched channels. The table's times begin `offset` seconds into the record."""
    faulty = []
    for place, name in enumerate(names):
        if (is_dead := table.dead_stretches(place)).any():
            if switch := table.hidden_switch(place, is_dead):
                yield _gain_finding(name, switch.time + offset, switch.factor, local)
            else:
                yield _gap_finding("dead", name, table.times + offset, is_dead, local)
            faulty.append(place)
        elif name != "bz" and table.holds_no_field(place):
            what = "is dead or swamped by noise, since the others are coherent without it"
            yield _no_field(name, local, what)
            faulty.append(place)
    for place, name in enumerate(names):
        if place not in faulty and (switch := table.gain_switch(place, faulty)):
            yield _gain_finding(name, switch.time + offset, switch.factor, local)


def _gaps_of(findings: Sequence[Finding]) -> dict[str, Stretches]:
    gaps: dict[str, Stretches] = {}
    for finding in (own for own in findings if own.code not in UNMENDED):
        name = finding.values["channel"]
        gaps[name] = merged([*gaps.get(name, ()), *map(tuple, finding.values["seconds"])])
    return gaps


def _excerpt(local: Recording, context: Context) -> Recording:
    """Return a bounded part along the sensors' own axes, at the rate that covers most time."""
    rates = {run.sample_rate for run in local.runs}
    if len(rates) > 1:
        local = max((at_rate(local, rate) for rate in sorted(rates)), key=lambda own: own.duration)
    if sum(map(len, local.runs)) > _MOST_SAMPLES:
        local = with_series_kept(excerpt_of(local, _BLOCK, _BLOCKS), context.threads)
    return along_sensors(local)


def _table(
    stations: Stations, context: Context, is_whole: bool
) -> tuple[list[str], ChannelTable | None]:
    """Return the local channels that are alive, and their table with a remote's B after them."""
    local = stations.local
    remotes = [
        remote
        for remote in stations.remotes
        if remote.sample_rate >= local.sample_rate and remote.duration >= MOST * span_of(local)
    ]
    try:
        if is_whole:  # which the later steps need too
            spectra = context.spectra(stations)
        else:
            spectra = ArraySpectra(
                [local, *(with_start(own) if local.start else own for own in remotes[:2])],
                [FIELDS, *[HORIZONTAL] * len(remotes[:2])],
                threads=context.threads,
            )
    except MtsiftError:  # A later step may mend it, and else the estimate names it.
        return [], None
    names = [name for name in FIELDS if spectra.has([name])]
    rows = spectra.rows(names)
    for place, remote in enumerate(spectra.remotes[:2], 1):
        if (remote in remotes or not is_whole) and spectra.has(HORIZONTAL, place):
            rows += spectra.rows(HORIZONTAL, place)
    return names, ChannelTable(spectra, rows) if len(rows) > 3 else None


def _spans(times: Array, is_bad: Array, end: float) -> Stretches:
    """A bad cell reaches to the far side of each neighbour, in which the fault may begin."""
    edges = np.concatenate([[0, 0], (times[1:] + times[:-1]) / 2, [end, end]])
    return merged([(float(edges[i]), float(edges[i + 3])) for i in np.flatnonzero(is_bad)])


def _with_gaps(
    station: Recording, gaps: Mapping[str, Stretches], origin: np.datetime64 | None
) -> Recording:
    def gapped(run: Run) -> dict[str, Channel]:
        channels = dict(run.channels)
        for name in gaps.keys() & channels.keys():
            edges = samples_of(run, gaps[name], seconds_between(origin, run.start)).ravel()
            channels[name] = replace(channels[name], samples=Gapped(channels[name].samples, edges))
        return channels

    return with_channels(station, gapped) if gaps else station


def _time_text(seconds: float, station: Recording) -> str:
    if station.start is None:
        return f"{tidy(seconds, 4)} s"
    return iso(after(station.start, seconds).astype("datetime64[s]"))


def _gap_finding(code: str, name: str, times: Array, is_bad: Array, local: Recording) -> Finding:
    spans = _spans(times, is_bad, span_of(local))
    listed = [f"from {_time_text(a, local)} to {_time_text(b, local)}" for a, b in spans[:_LISTED]]
    more = f" and {len(spans) - _LISTED} times more" * (len(spans) > _LISTED)
    text = (
        f"{name} of {label_of(local)} is {code} about {', '.join(listed)}{more}:"
        f" {duration_text(float(np.diff(spans).sum()))} of it are left out"
    )
    return Finding(code, "warning", text, {"channel": name, "seconds": list(spans)})


def _no_field(name: str, local: Recording, what: str) -> Finding:
    cure = "check its electrodes and cable" if name in ELECTRIC else "check its sensor and cable"
    return Finding(
        "no_field", "warning", f"{name} of {label_of(local)} {what}: {cure}", {"channel": name}
    )


def _gain_finding(name: str, time: float, factor: float, local: Recording) -> Finding:
    text = (
        f"the gain of {name} of {label_of(local)} changes {factor:.2g} times at about"
        f" {_time_text(time, local)}. The data do not tell which part is as stated: keep that one"
        " with include="
    )
    return Finding(
        "gain_switch", "warning", text, {"channel": name, "seconds": time, "factor": factor}
    )
