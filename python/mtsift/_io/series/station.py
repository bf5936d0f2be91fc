"""One station from its files' contents and the user's options. All formats go through this."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._base.blocks import Lazy, Samples, read_block
from ..._base.channels import ELECTRIC, KNOWN, field_unit, unit_scale, volts_scale
from ..._base.errors import MtsiftError, positive
from ..._base.time import as_time, iso, seconds_between
from ..._base.types import Array
from ..._series.recording import Recording, renaming_step
from ..._series.response import Response, as_response, sensor_part
from ..._series.run import Channel, Run, calibrated_by
from ..._series.station import jump_warnings, label_of
from ..files import reading
from ..remarks import Remarks
from .response_file import response_from
from .stated_axes import levelled, with_azimuths
from .traces import UNDATED, Content, Options, Trace, as_run, assemble, completed

# In metres. Neither a GPS fix nor a site that is laid out again is further off.
_FARTHEST = 300
_EARTH_RADIUS = 6.371e6


@dataclass(eq=False)
class _Unfilled(Lazy):
    source: Samples
    fills: Array

    def __len__(self) -> int:
        return len(self.source)

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        values = read_block(self.source, start, stop, threads)
        # A file of float32 holds the fill rounded.
        filled = np.isin(values, self.fills) | np.isin(values, self.fills.astype(np.float32))
        return np.where(filled, np.nan, values)


def make_recording(
    contents: Sequence[Content], options: Options, label: str, name: str
) -> Recording:
    """Its steps say what was converted and assumed, and its warnings what is in doubt."""
    remarks = Remarks(
        [step for content in contents for step in content.remarks.steps],
        [message for content in contents for message in content.remarks.warnings],
    )
    if not any(len(trace) for content in contents for trace in content.traces):
        raise MtsiftError("; ".join([f"{label} has no samples", *remarks.warnings[:3]]))
    traces = _as_described(contents, options, label, remarks)
    responses = _responses(contents, options, traces, remarks)
    _note_unstated_units(traces, options, remarks)
    _warn_of_moves(contents, remarks)
    start = None if options.start is None else as_time(options.start)
    with reading(label):
        groups = with_azimuths(
            assemble(completed(traces, options, start)), options.azimuths or (), remarks
        )
        runs = [as_run({key: _per_km(t, remarks) for key, t in own.items()}) for own in groups]
        position = next((content.position for content in contents if content.position), None)
        station = Recording.from_runs(runs, name, position=options.position or position)
    station = station.calibrate(**responses).orient(**options.azimuths or {})
    tilts = {
        (run.start, run.sample_rate): {key: trace.tilt for key, trace in own.items()}
        for run, own in zip(runs, groups, strict=True)
    }
    with reading(label):
        runs = [levelled(run, tilts[run.start, run.sample_rate], remarks) for run in station.runs]
        recording = Recording.from_runs(_dated(runs, start), name, position=station.position)
    recording.steps = (*dict.fromkeys(remarks.steps), *station.steps)
    recording.warnings = tuple(
        f"{label_of(recording)}: {message}" for message in dict.fromkeys(remarks.warnings)
    )
    recording.warnings += tuple(jump_warnings(recording))
    return recording


def _warn_of_moves(contents: Sequence[Content], remarks: Remarks) -> None:
    """Loggers keep the last site's name until they are given another."""
    places = np.radians(
        [(c.position.latitude, c.position.longitude) for c in contents if c.position]
    )
    if len(places) < 2:
        return
    north, east = ((places - places[0] + np.pi) % (2 * np.pi) - np.pi).T
    metres = _EARTH_RADIUS * np.hypot(north, east * np.cos(places[0, 0])).max()
    if metres > _FARTHEST:
        remarks.warn(
            f"its files were recorded up to {metres / 1000:.3g} km apart, and are taken as one"
            " station: if they are several, read their folders one by one"
        )


def _as_described(
    contents: Sequence[Content], options: Options, label: str, remarks: Remarks
) -> list[Trace]:
    """With the user's names, units and fill values."""
    units = options.units or {}
    held = dict.fromkeys(trace.name for content in contents for trace in content.traces)
    if unknown := [name for name in options.names or () if name not in held]:
        raise MtsiftError(f"{label} has no channel {unknown[0]} to rename, only {', '.join(held)}")
    names = [options.renamed(name) for name in held]
    if twice := [name for name in names if names.count(name) > 1]:
        raise MtsiftError(
            f"{label} would have two channels called {twice[0]}: rename the other too"
        )
    if unknown := [name for name in units if name not in names]:
        raise MtsiftError(f"{label} has no channel {unknown[0]} to take units")
    if options.names:
        remarks.used(renaming_step(options.names))
    if units:
        listed = ", ".join(f"{name} in {unit}" for name, unit in units.items())
        remarks.used(f"set the units by hand: {listed}")
    traces = []
    for content in contents:
        for trace in content.traces:
            name, channel = options.renamed(trace.name), trace.channel
            if name in units:
                channel = replace(channel, units=units[name])
            if options.fill is not None and "fill" not in content.heeded:
                fills = np.array(options.fill, float).ravel()
                channel = replace(channel, samples=_Unfilled(channel.samples, fills))
            traces.append(replace(trace, name=name, channel=channel))
    return traces


def _responses(
    contents: Sequence[Content], options: Options, traces: Sequence[Trace], remarks: Remarks
) -> dict[str, Response]:
    """The user's, but for those that a reader has taken in place of the file's own."""
    taken = {key for content in contents for key in content.heeded}
    responses = {
        name: response_from(value, None, options.response_columns, remarks)
        if isinstance(value, (str, os.PathLike))
        else as_response(value, f"{name}'s response")
        for name, value in (options.responses or {}).items()
        if f"response of {name}" not in taken
    }
    for name, length in (options.dipoles or {}).items():
        dipole = Response.dipole(positive(length, f"the length of the dipole {name}"))
        responses[name] = dipole * responses[name] if name in responses else dipole
    for name, response in responses.items():
        _check_response(name, response, [t.channel for t in traces if t.name == name], remarks)
    return responses


def _check_response(
    name: str, response: Response, channels: Sequence[Channel], remarks: Remarks
) -> None:
    """Warns where it may be one that the file has allowed for, or may lead to another unit."""
    units = {channel.units for channel in channels if channel.units}
    raw = {unit for unit in units if not unit_scale(name, unit)}
    is_dipole = response.unit and response.is_flat
    has_filters = any(not sensor_part(c.response).is_flat for c in channels)
    if not raw and has_filters and not response.is_flat:
        remarks.warn(
            f"{name} has a response from its file, and the given one is divided out as well: if"
            " they are the same, leave out --response"
        )
    elif not raw and units and is_dipole and not any(c.dipole for c in channels):
        remarks.warn(
            f"{name} is stated to be in {min(units)}, and is now divided by a dipole's length too:"
            f" leave out --dipole, or add --units {name}=mV if the file is wrong"
        )
    for unit in raw:
        if response.unit and not volts_scale(unit):
            remarks.warn(
                f"{name} is in {unit}, and its response leads to {response.unit}, so the two are"
                " taken as equal: if not, give the whole response with --response"
            )
        elif not response.unit:
            remarks.assumed(f"the response of {name} leads to {unit}, which its samples are in")


def _note_unstated_units(traces: Sequence[Trace], options: Options, remarks: Remarks) -> None:
    unstated = {t.name for t in traces if not t.channel.units and t.channel.response == Response()}
    by_unit: dict[str | None, list[str]] = {}
    for name in KNOWN:
        if name in unstated and not options.calibrates(name):
            by_unit.setdefault(field_unit(name), []).append(name)
    if listed := [f"{', '.join(names)} in {unit}" for unit, names in by_unit.items()]:
        remarks.assumed(f"what has no stated unit is in the usual one: {'; '.join(listed)}")


def _per_km(trace: Trace, remarks: Remarks) -> Trace:
    if not (trace.name in ELECTRIC and trace.dipole and volts_scale(trace.channel.units)):
        return trace
    remarks.used(f"divided {trace.name} by its dipole's stated length of {trace.dipole:.5g} m")
    channel = calibrated_by(trace.channel, Response.dipole(trace.dipole))
    return replace(trace, channel=replace(channel, dipole=trace.dipole))


def _dated(runs: Sequence[Run], start: np.datetime64 | None) -> Sequence[Run]:
    """Without the stand-in for a start. One that was given must agree with the files'."""
    undated = [run for run in runs if abs(seconds_between(UNDATED, run.start)) < 2e9]
    if undated and len(undated) < len(runs):
        raise MtsiftError("some of these files have times and some have none: read them apart")
    if len(undated) > 1:
        raise MtsiftError("its times have long gaps but no date: give start= or --start")
    if undated:
        return [Run(runs[0].channels, runs[0].sample_rate)]
    first = runs[0].start
    late = abs(seconds_between(start, first)) * max(run.sample_rate for run in runs)
    if start is not None and first is not None and late > 1:
        raise MtsiftError(
            f"it starts at {iso(first)}, not at the {iso(start)} that was given. Leave that out; to"
            " move the times, use mtsift.clock.correct"
        )
    return runs
