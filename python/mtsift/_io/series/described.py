"""Traces as the user's options describe them: their names, units, rates and calibration."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._base.blocks import Lazy, Samples, read_block
from ..._base.channels import ELECTRIC, KNOWN, field_unit, rename_hint, volts_scale
from ..._base.errors import MtsiftError, positive
from ..._base.types import Array
from ..._series.recording import orienting_step, renaming_step
from ..._series.response import Response, as_response, sensor_part
from ..._series.run import MissingChannel, calibrated_by, with_given_response
from ..remarks import Remarks
from .earlier_calibration import remaining_options, response_words, source_words
from .folder_options import BY_CHANNEL, fitted_to
from .response_file import response_from
from .traces import Content, Options, Trace, is_raw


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


@dataclass
class _Group:
    """Traces to which the same options apply."""

    options: Options
    traces: list[Trace]


def as_described(
    contents: Sequence[Content], options: Options, label: str, remarks: Remarks
) -> tuple[list[Trace], Options]:
    """The traces, each with its file's options applied, and the options of the first."""
    groups = _grouped(contents, options, remarks)
    held = dict.fromkeys(trace.name for group in groups for trace in group.traces)
    for group in groups:
        group.traces = _named(group, held, label, remarks)
    names = dict.fromkeys(trace.name for group in groups for trace in group.traces)
    # A reader may have taken the user's response in place of the file's.
    taken = {key for content in contents for key in content.heeded}
    raw = {t.name for group in groups for t in group.traces if is_raw(t) and not _has_length(t)}
    traces = []
    for group in groups:
        _require_channels(group.options, names, label)
        _note_unstated_units(group, remarks)
        traces += _calibrated(group, taken, raw, remarks)
    return traces, groups[0].options


def _grouped(contents: Sequence[Content], options: Options, remarks: Remarks) -> list[_Group]:
    everything = [trace for content in contents for trace in content.traces]
    fitted: dict[int, Options] = {}
    groups: dict[int, _Group] = {}
    for content in (content for content in contents if content.traces):
        read_with = content.options or options
        if id(read_with) not in fitted:
            fitted[id(read_with)] = fitted_to(everything, read_with, remarks)
        applicable, traces = fitted[id(read_with)], content.traces
        if content.history is not None:
            load = partial(_response, options=applicable, remarks=Remarks())
            applicable, traces = remaining_options(content, applicable, load, remarks)
        if applicable.fill is not None and "fill" not in content.heeded:
            fills = np.array(applicable.fill, float).ravel()
            traces = [_with(t, samples=_Unfilled(t.channel.samples, fills)) for t in traces]
        groups.setdefault(id(applicable), _Group(applicable, [])).traces += traces
    return list(groups.values())


def _with(trace: Trace, **changes: Any) -> Trace:
    return replace(trace, channel=replace(trace.channel, **changes))


def _named(group: _Group, held: Collection[str], label: str, remarks: Remarks) -> list[Trace]:
    """With the user's names, units, sample rate and azimuths."""
    options = group.options
    units, azimuths = options.units or {}, options.azimuths or {}
    if unknown := [name for name in options.names or () if name not in held]:
        raise MtsiftError(f"{label} has no channel {unknown[0]} to rename, only {', '.join(held)}")
    names = [options.renamed(name) for name in {trace.name for trace in group.traces}]
    if twice := sorted(name for name in names if names.count(name) > 1):
        raise MtsiftError(
            f"{label} would have two channels called {twice[0]}: rename the other too"
        )
    if options.names:
        remarks.used(renaming_step(options.names))
    if units:
        listed = ", ".join(f"{name} in {unit}" for name, unit in units.items())
        remarks.used(f"set the units by hand: {listed}")
    by_source: dict[str, dict[str, float]] = {}
    for name, azimuth in azimuths.items():
        by_source.setdefault(source_words(options, "azimuths", name), {})[name] = azimuth
    remarks.steps += [orienting_step(entries) + source for source, entries in by_source.items()]
    traces = []
    for trace in group.traces:
        name = options.renamed(trace.name)
        rate = _sample_rate(trace, options)
        if (name, rate) != (trace.name, trace.sample_rate) or name in azimuths:
            trace = replace(trace, name=name, sample_rate=rate, given_azimuth=azimuths.get(name))
        if name in units:
            trace = _with(trace, units=units[name])
        if name in ELECTRIC and trace.dipole and trace.channel.units and not is_raw(trace):
            trace = _with(trace, dipole=trace.dipole)
        traces.append(trace)
    return traces


def _sample_rate(trace: Trace, options: Options) -> float:
    rate = trace.sample_rate or options.sample_rate
    if rate is None:
        raise MtsiftError(
            f"{trace.origin} has no time column and states no sample rate: give sample_rate= or"
            " --sample-rate"
        )
    if options.sample_rate and abs(rate / options.sample_rate - 1) > 1e-3:
        is_folders = options.given is not None and options.given.sample_rate is None
        raise MtsiftError(
            f"{trace.origin} is sampled at {rate:g} Hz, not at the {options.sample_rate:g} Hz"
            f" that was given{f' in {options.described_in}' if is_folders else ''}: leave that out"
        )
    return rate


def _require_channels(options: Options, names: Collection[str], label: str) -> None:
    for key in BY_CHANNEL:
        for name in (name for name in getattr(options, key) if name not in names):
            raise MissingChannel(
                f"{label} has no {name} to take {key}; its channels are {', '.join(names)}"
                + (rename_hint(names, name) if name in KNOWN else "")
            )


def _response(name: str, value: Any, options: Options, remarks: Remarks) -> Response:
    if isinstance(value, (str, os.PathLike)):
        return response_from(value, None, options.response_columns, remarks)
    return as_response(value, f"{name}'s response")


def _calibrated(
    group: _Group, taken: Collection[str], raw: Collection[str], remarks: Remarks
) -> list[Trace]:
    """Of a channel that is `raw` in some traces, only those take the user's calibration."""
    options = group.options
    responses = {
        name: _response(name, value, options, remarks)
        for name, value in (options.responses or {}).items()
        if f"response of {name}" not in taken
    }
    dipoles = {
        name: Response.dipole(positive(length, f"the length of the dipole {name}"))
        for name, length in (options.dipoles or {}).items()
    }
    for name, response in (responses | dipoles).items():
        traces = [trace for trace in group.traces if trace.name == name]
        if name not in responses or name not in dipoles:
            _check_response(name, response, traces, remarks)
    done = []
    for trace in (_per_km(trace, remarks) for trace in group.traces):
        name, channel = trace.name, trace.channel
        if (name in responses or name in dipoles) and (is_raw(trace) or name not in raw):
            channel = with_given_response(name, channel, dipoles.get(name) or responses[name])
            if name in dipoles and name in responses:
                # Beside a length, the response is that of the amplifier alone.
                channel = replace(channel, response=channel.response * responses[name])
            units = None if is_raw(trace) else trace.channel.units
            trace = replace(trace, channel=replace(channel, units=units))
        done.append(trace)
    for name, length in (options.dipoles or {}).items():
        source = source_words(options, "dipoles", name)
        remarks.used(f"divided {name} by the given dipole's length of {length:g} m{source}")
    if responses:
        remarks.used(f"calibrated {'; '.join(_listed(responses, group.traces, raw))}")
    return done


def _listed(
    responses: Mapping[str, Response], traces: Sequence[Trace], raw: Collection[str]
) -> Iterable[str]:
    for name, response in responses.items():
        units = {t.channel.units if is_raw(t) else None for t in traces if t.name == name}
        is_partly = name in raw and None in units and len(units) > 1
        where = f", where it was in {min(filter(None, units))}" if is_partly else ""
        yield f"{name} by {response_words(response)}{where}"


def _check_response(
    name: str, response: Response, traces: Sequence[Trace], remarks: Remarks
) -> None:
    """Warns where it may be one that the file has allowed for, or may lead to another unit."""
    channels = [trace.channel for trace in traces]
    units = {channel.units for channel in channels if channel.units}
    raw = {trace.channel.units for trace in traces if is_raw(trace)}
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


def _note_unstated_units(group: _Group, remarks: Remarks) -> None:
    unstated = {
        t.name for t in group.traces if not t.channel.units and t.channel.response == Response()
    }
    by_unit: dict[str | None, list[str]] = {}
    for name in KNOWN:
        if name in unstated and not group.options.calibrates(name):
            by_unit.setdefault(field_unit(name), []).append(name)
    if listed := [f"{', '.join(names)} in {unit}" for unit, names in by_unit.items()]:
        remarks.assumed(f"what has no stated unit is in the usual one: {'; '.join(listed)}")


def _has_length(trace: Trace) -> bool:
    """Whether it is the voltage across a dipole whose length its file states."""
    return bool(trace.name in ELECTRIC and trace.dipole and volts_scale(trace.channel.units))


def _per_km(trace: Trace, remarks: Remarks) -> Trace:
    if not (trace.dipole and _has_length(trace)):
        return trace
    remarks.used(f"divided {trace.name} by its dipole's stated length of {trace.dipole:.5g} m")
    channel = calibrated_by(trace.channel, Response.dipole(trace.dipole))
    return replace(trace, channel=replace(channel, dipole=trace.dipole))
