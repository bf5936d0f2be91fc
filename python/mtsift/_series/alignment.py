"""Puts stations on the local station's sample grid, by time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.blocks import Samples
from .._base.errors import MtsiftError
from .._base.time import iso, seconds_between
from .run import Channel, Run, azimuth_of, on_grid, require_calibrated, same_rate
from .samples import cut, joined
from .station import Station, label_of


@dataclass(frozen=True)
class Segment:
    """A part of a local run in which no station's calibration changes."""

    run: Run
    first: int  # its first sample in that run
    length: int
    stations: list[Mapping[str, Channel]]  # a station that is absent here has no channels

    @property
    def sample_rate(self) -> float:
        return self.run.sample_rate

    @property
    def start(self) -> np.datetime64 | None:
        return self.run.time_of(self.first)


@dataclass(frozen=True)
class _Stretch:
    first: int
    last: int
    channels: Mapping[str, Channel]  # on the whole local run's grid

    def calibration(self) -> list[object]:
        return [
            (name, azimuth_of(name, c), c.response, c.units) for name, c in self.channels.items()
        ]


def station_labels(stations: Sequence[Station]) -> list[str]:
    remotes = (
        ["the remote"] if len(stations) == 2 else [f"remote {i}" for i in range(1, len(stations))]
    )
    return [
        label_of(station, role)
        for station, role in zip(stations, ["the local station", *remotes], strict=True)
    ]


class _Timeline:
    """A station's runs, to be looked up by time."""

    def __init__(self, runs: tuple[Run, ...]) -> None:
        self._runs = runs
        self._starts = np.array([seconds_between(runs[0].start, run.start) for run in runs])
        self._ends = self._starts + [run.duration for run in runs]

    def during(self, run: Run) -> list[Run]:
        start = seconds_between(self._runs[0].start, run.start)
        meeting = (self._starts <= start + run.duration) & (self._ends >= start)
        return [self._runs[i] for i in np.flatnonzero(meeting)]


def shared_seconds(first: Station, second: Station) -> float:
    """For how long two stations overlap. None do if only one has a start."""
    if (first.start is None) != (second.start is None):
        return 0.0
    others = _Timeline(second.runs)
    pairs = (
        (a, b, seconds_between(a.start, b.start)) for a in first.runs for b in others.during(a)
    )
    return sum(
        max(0.0, min(a.duration, offset + b.duration) - max(0.0, offset)) for a, b, offset in pairs
    )


def require_same_timing(stations: Sequence[Station]) -> None:
    """Stations are matched by time or by index, so all have a start or none has."""
    labels = station_labels(stations)
    for station, label in zip(stations, labels, strict=True):
        if (station.start is None) != (stations[0].start is None):
            lacking, other = (label, labels[0]) if station.start is None else (labels[0], label)
            raise MtsiftError(
                f"{other} has a start time and {lacking} has none: give a start to both, or to"
                " neither"
            )


def align(
    stations: Sequence[Station], names: Sequence[Sequence[str]], *, calibrated: bool = True
) -> list[Segment]:
    """The named channels of each station over all the first station's time."""
    local = stations[0]
    labels = station_labels(stations)
    require_same_timing(stations)
    for index, station in enumerate(stations) if calibrated else ():
        require_units(station, names[index], labels[index], is_remote=index > 0)

    segments = []
    timelines = [_Timeline(station.runs) for station in stations[1:]]
    for run in local.runs:
        covers = [[_Stretch(0, len(run), _placed(run, run, names[0]))]]
        covers += [
            _cover(run, timeline.during(run), wanted)
            for timeline, wanted in zip(timelines, names[1:], strict=True)
        ]
        cuts = {0, len(run)}
        for cover in covers:
            cuts |= {
                b.first for a, b in itertools.pairwise(cover) if a.calibration() != b.calibration()
            }
        for first, last in itertools.pairwise(sorted(cuts)):
            segments.append(
                Segment(run, first, last - first, [_within(cover, first, last) for cover in covers])
            )

    for index, station in enumerate(stations[1:], 1):
        if not any(segment.stations[index] for segment in segments):
            raise MtsiftError(
                f"{labels[0]} and {labels[index]} do not overlap in time: {local} and {station}. "
                "Check their starts, time zones and sample rates"
            )
    return segments


def require_units(station: Station, names: Sequence[str], label: str, is_remote: bool) -> None:
    """A remote's response does not enter Z, so it may be unknown as long as it stays the same."""
    for name in names:
        runs = [run for run in station.runs if name in run.channels]
        raw = next((run for run in runs if run.channels[name].units), None)
        mixed = len({run.channels[name].units for run in runs}) > 1
        if raw and (mixed or not is_remote):
            where = f"{label}, in the run from {iso(raw.start)}" if mixed and raw.start else label
            require_calibrated(name, raw.channels[name], where, remote=is_remote)


def on_grids_of(runs: Sequence[Run], station: Station, names: Sequence[str]) -> list[list[Samples]]:
    """For each run, another station's channels as recorded, at its samples. They are NaN where
    that has none."""
    timeline = _Timeline(station.runs)

    def channel(cover: Sequence[_Stretch], name: str, length: int) -> Samples:
        held = (s for s in cover if name in s.channels)
        parts = [(s.first, cut(s.channels[name].samples, s.first, s.last)) for s in held]
        return joined(parts, length)

    covers = ((run, _cover(run, timeline.during(run), names)) for run in runs)
    return [[channel(cover, name, len(run)) for name in names] for run, cover in covers]


def _placed(source: Run, grid: Run, names: Sequence[str]) -> dict[str, Channel]:
    """Delays are undone here as far as whole samples go, since a window cannot hold a long one."""
    offset = seconds_between(grid.start, source.start)
    return {
        name: on_grid(
            name,
            _undelayed(channel),
            offset - channel.response.delay,
            source.sample_rate,
            grid.sample_rate,
            len(grid),
        )
        for name in names
        if (channel := source.channels.get(name))
    }


def _undelayed(channel: Channel) -> Channel:
    if not channel.response.delay:
        return channel
    return replace(channel, response=replace(channel.response, delay=0.0))


def _cover(grid: Run, runs: Sequence[Run], names: Sequence[str]) -> list[_Stretch]:
    """Another station's runs over this one. Where two are simultaneous, the better rate wins."""

    def preference(run: Run) -> tuple[bool, bool, float]:
        other = not same_rate(run.sample_rate, grid.sample_rate, len(run))
        return (
            other,
            other and run.sample_rate < grid.sample_rate,
            abs(math.log(run.sample_rate / grid.sample_rate)),
        )

    free = [(0, len(grid))]
    stretches = []
    for run in sorted(runs, key=preference):
        offset = seconds_between(grid.start, run.start)
        first = round(offset * grid.sample_rate)
        last = round((offset + run.duration) * grid.sample_rate)
        shared = [(max(a, first), min(b, last)) for a, b in free if max(a, first) < min(b, last)]
        if shared and (channels := _placed(run, grid, names)):
            stretches += [_Stretch(a, b, channels) for a, b in shared]
            free = [
                (a, b)
                for low, high in free
                for a, b in ((low, min(high, first)), (max(low, last), high))
                if a < b
            ]
    return sorted(stretches, key=lambda stretch: stretch.first)


def _within(cover: Sequence[_Stretch], first: int, last: int) -> dict[str, Channel]:
    inside = [stretch for stretch in cover if stretch.first < last and stretch.last > first]
    return {
        name: replace(
            channel,
            samples=joined(
                [(s.first - first, cut(s.channels[name].samples, s.first, s.last)) for s in inside],
                last - first,
            ),
        )
        for name, channel in (inside[0].channels.items() if inside else ())
    }
