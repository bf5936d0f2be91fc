"""What corrections need of a `Recording`: to ask about one, and to derive another from it.

Nothing here changes a station or copies samples.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from .._base.blocks import Samples, spread_blocks
from .._base.channels import (
    FIELDS,
    KNOWN,
    TILTS,
    channel_name,
    default_azimuth,
    field_unit,
    rename_hint,
)
from .._base.errors import MtsiftError, listed
from .._base.time import as_seconds, as_time, is_duration, seconds_between
from .._base.types import Array, TimeLike
from .response import jumps_in
from .run import Channel, MissingChannel, Run, azimuth_of, part_of
from .samples import in_memory, is_plain
from .scratch import OnDisk, Scratch, on_disk


class Station(Protocol):
    """A `Recording`, for the modules that it is built on."""

    runs: tuple[Run, ...]
    name: str
    steps: tuple[str, ...]
    warnings: tuple[str, ...]
    replaced: Mapping[str, Array]
    _interpolated: float
    _stopbands: tuple[tuple[float, float], ...]

    @property
    def channels(self) -> tuple[str, ...]: ...
    @property
    def start(self) -> np.datetime64 | None: ...
    @property
    def end(self) -> np.datetime64 | None: ...
    @property
    def duration(self) -> float: ...


AnyStation = TypeVar("AnyStation", bound=Station)


def label_of(station: Station, role: str = "the station") -> str:
    """What messages call it: by its name, or else by its role."""
    return f"station {station.name}" if station.name else role


def jump_warnings(station: Station) -> list[str]:
    """For each table in its channels' responses that jumps, whatever it came from."""
    messages = (
        f"{label_of(station)}: {message}"
        for run in station.runs
        for name, channel in run.channels.items()
        for message in jumps_in(channel.response, f"the table of {name}")
    )
    return [message for message in dict.fromkeys(messages) if message not in station.warnings]


def span_of(station: Station) -> float:
    """The seconds from the first sample to the end, with the pauses between runs."""
    return seconds_between(station.start, station.end) or station.duration


def seconds_into(
    station: Station, moment: TimeLike | float | None, what: str, default: float
) -> float:
    """A user's time or duration, as seconds from the first sample."""
    if moment is None:
        return default
    if is_duration(moment):
        return as_seconds(moment, what)
    if station.start is None:
        raise MtsiftError(
            f"{label_of(station)} has no start, so give {what} in seconds, not as {moment!r}"
        )
    return seconds_between(station.start, as_time(moment, what))


def require_channels(station: Station, names: Iterable[str], purpose: str = "") -> list[str]:
    """The names as mtsift spells them. The station must have them all."""
    wanted = [channel_name(name) for name in listed(names, "channels")]
    if missing := [name for name in wanted if name not in station.channels]:
        need = f", which {purpose} needs" if purpose else ""
        hint = rename_hint(station.channels, missing[0]) if missing[0] in KNOWN else ""
        raise MissingChannel(
            f"{label_of(station)} has no {' or '.join(missing)}{need}; its channels are"
            f" {', '.join(station.channels)}{hint}"
        )
    return wanted


def ordered_runs(runs: Iterable[Run], label: str) -> tuple[Run, ...]:
    """Those that have samples, by their starts. Runs of one sample rate must not overlap."""
    filled = [run for run in runs if len(run)]
    if not filled:
        raise MtsiftError(f"{label} has no samples")
    if len(filled) > 1 and any(run.start is None for run in filled):
        raise MtsiftError(f"{label} has several runs, so each needs a start")
    ordered = sorted(filled, key=lambda run: seconds_between(filled[0].start, run.start))
    latest: dict[float, Run] = {}
    for run in ordered:
        before = latest.get(run.sample_rate)
        if before and seconds_between(run.start, before.end) * run.sample_rate > 1.5:
            raise MtsiftError(
                f"{label}: {before} and {run} overlap. Check their starts and sample rates"
            )
        latest[run.sample_rate] = run
    return tuple(ordered)


def with_runs(
    station: AnyStation, runs: Iterable[Run], step: str = "", warnings: Iterable[str] = ()
) -> AnyStation:
    """The station with other runs. It keeps its history, to which the step and warnings add."""
    derived = copy.copy(station)
    derived.runs = ordered_runs(runs, label_of(station))
    derived.steps = (*station.steps, step) if step else station.steps
    derived.warnings = (*station.warnings, *warnings)
    shift = seconds_between(station.start, derived.start)
    end = shift + span_of(derived)
    derived.replaced = {
        name: rows[(rows[:, 1] > shift) & (rows[:, 0] < end)] - shift
        for name, rows in station.replaced.items()
        if name in derived.channels
    }
    return derived


def with_channels(
    station: AnyStation, change: Callable[[Run], Mapping[str, Channel]], step: str = ""
) -> AnyStation:
    """With each run's channels replaced by change(run). A run that is left with none goes."""
    changed = ((run, change(run)) for run in station.runs)
    return with_runs(
        station, (Run(new, run.sample_rate, run.start) for run, new in changed if new), step
    )


def alike_runs(runs: Iterable[Run], names: Collection[str]) -> list[list[Run]]:
    """Group the runs that have one sample rate, and the same of these channels calibrated alike."""
    groups: list[tuple[object, list[Run]]] = []
    for run in runs:
        channels = {
            name: (c.azimuth, c.response) for name, c in run.channels.items() if name in names
        }
        group = next((held for key, held in groups if key == (run.sample_rate, channels)), None)
        if group is None:
            groups.append(((run.sample_rate, channels), group := []))
        group.append(run)
    return [group for _, group in groups]


def at_rate(station: AnyStation, sample_rate: float) -> AnyStation:
    """With only its runs of this sample rate."""
    return with_runs(station, (run for run in station.runs if run.sample_rate == sample_rate))


def along_sensors(station: AnyStation) -> AnyStation:
    """Without azimuths, so that spectra stay in the sensors' own axes."""
    channels = (item for run in station.runs for item in run.channels.items())
    if all(c.azimuth in (None, default_azimuth(name)) for name, c in channels if name != "bz"):
        return station
    return with_channels(
        station, lambda run: {name: replace(c, azimuth=None) for name, c in run.channels.items()}
    )


def with_start(station: AnyStation) -> AnyStation:
    """With a start, a made-up one if need be, so that it can be cut into runs."""
    if station.start is not None:
        return station
    (run,) = station.runs
    return with_runs(station, [Run(run.channels, run.sample_rate, "2000-01-01")])


def excerpt_of(station: AnyStation, size: int, count: int) -> AnyStation:
    """About `count` blocks of `size` samples from all over the record, as runs."""
    dated = with_start(station)
    total = sum(map(len, station.runs))
    if total <= size * count:
        return dated
    # Of many short runs, as of bursts, only some get one.
    shares = np.cumsum([0, *(count * max(len(run), size) / total for run in dated.runs)])
    counts = np.diff(np.ceil(shares - 1e-9)).astype(int).tolist()
    parts = (
        part_of(run, *span)
        for run, own in zip(dated.runs, counts, strict=True)
        for span in spread_blocks(len(run), size, own)
    )
    return with_runs(dated, parts)


def interpolated_share(station: Station) -> float:
    """The share of its increments that were guessed from their neighbours, and hold no signal."""
    return station._interpolated


def with_interpolated(station: AnyStation, share: float) -> AnyStation:
    """With so much more for `interpolated_share`."""
    derived = copy.copy(station)
    derived._interpolated = station._interpolated + share
    return derived


def stopbands_of(station: Station) -> tuple[tuple[float, float], ...]:
    """Return the ranges of period in which a remote shares the local noise."""
    return station._stopbands


def with_stopbands(station: AnyStation, ranges: Iterable[tuple[float, float]]) -> AnyStation:
    """With these for `stopbands_of`."""
    derived = copy.copy(station)
    derived._stopbands = tuple(ranges)
    return derived


def replaced_share(station: Station) -> float:
    """The share of the time that `repair` or `despike` replaced, in the channel with the most."""
    return max(
        (np.diff(rows).sum() / station.duration for rows in station.replaced.values()), default=0.0
    )


def bytes_to_keep(station: Station) -> int:
    """Return the bytes that `with_series_kept` takes."""
    return sum(8 * len(run) * len(_to_keep(run)) for run in station.runs)


def _to_keep(run: Run) -> dict[str, Samples]:
    """Those fields and tilts that are neither in memory nor in a temporary file."""
    return {
        name: c.samples
        for name, c in run.channels.items()
        if name in FIELDS + TILTS and not (is_plain(c.samples) or isinstance(c.samples, OnDisk))
    }


def with_series_kept(
    station: AnyStation, threads: int | None, *, to_disk: bool = False
) -> AnyStation:
    """With its fields and tilts computed once and for all. On disk, as far as there is room."""
    if not bytes_to_keep(station):
        return station
    try:
        keep = partial(on_disk, scratch=Scratch()) if to_disk else in_memory
    except OSError:
        return station

    def change(run: Run) -> Mapping[str, Channel]:
        kept = keep(series, threads) if (series := _to_keep(run)) else {}
        return {
            name: replace(c, samples=kept.get(name, c.samples)) for name, c in run.channels.items()
        }

    return with_channels(station, change)


def uncalibrated(station: Station, names: Iterable[str]) -> dict[str, str]:
    """Those of these channels that are still in counts or volts, with their units."""
    wanted = set(names)
    return {
        name: c.units
        for run in station.runs
        for name, c in run.channels.items()
        if c.units and name in wanted
    }


def units_of(station: Station, name: str) -> str | None:
    """Those of a channel's samples, for the axis of a plot."""
    channel = next(run.channels[name] for run in station.runs if name in run)
    is_plain = channel.response.is_flat and channel.response.gain == 1
    return channel.units or (field_unit(name) if is_plain else "as recorded")


def channel_azimuth(station: Station, name: str) -> float:
    """Return its azimuth in the first run that has it, or else its default one."""
    channels = [run.channels[name] for run in station.runs if name in run]
    return azimuth_of(name, channels[0]) if channels else default_azimuth(name)
