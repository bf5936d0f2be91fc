"""The command that describes files: info."""

from __future__ import annotations

import itertools
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._base.blocks import blocks, read_block
from .._base.channels import field_unit
from .._base.errors import MtsiftError, warn_of
from .._base.text import text_table
from .._base.time import duration_text, iso
from .._io.outputs import Inputs, check_outputs
from .._io.results.formats import RESULT_MODULES, read_result
from .._io.series.finding import files_read, split_station
from .._io.series.reader import idle_options, name_from, read_stations
from .._io.series.station import make_recording
from .._io.series.traces import Content, Options
from .._series.alignment import shared_seconds
from .._series.recording import Recording
from .._series.response import Response
from .._series.run import Run, azimuth_of
from .options import Command, check_pictures, print_steps, write_all
from .stations import add_reading, reading_options

_MOST_RUNS = 20


def add_commands(command: Command) -> None:
    parser = command(info)
    parser.add_argument("files", nargs="+", metavar="FILE", help="time series, folders or results")
    parser.add_argument(
        "--plot",
        metavar="FILE",
        help="series and their spectra, or sounding curves; several get numbers in their names",
    )
    add_reading(parser)


def info(arguments: Namespace) -> None:
    """Show the stations, channels, rates, spans, gaps and overlap in files, and what is assumed."""
    results = [
        path
        for path in arguments.files
        if Path(path).suffix.lower() in RESULT_MODULES.keys() - {".csv"}
    ]
    series = [path for path in arguments.files if path not in results]
    options = reading_options(arguments)
    read = (file for path in series for file in files_read(split_station([path])[0], options))
    inputs = Inputs([*results, *read])
    check_pictures(arguments.plot)
    check_outputs([arguments.plot], inputs)
    read_results = [read_result(path) for path in results]
    for path, result in zip(results, read_results, strict=True):
        print(f"{path}: {result}")
        print_steps(result.steps)
    recordings = list(_stations(series, options))
    for recording in recordings:
        warn_of(recording.warnings)
        print(_describe(recording))
        print_steps(recording.steps)
        print()
    for first, second in itertools.combinations(recordings[:12], 2):
        if first.start is not None and second.start is not None:
            shared = shared_seconds(first, second)
            print(
                f"{first.name} and {second.name}",
                f"overlap for {duration_text(shared)}" if shared else "do not overlap",
            )
    plots = [own.plot for own in read_results] + [own.plot for own in recordings]
    for number, draw in enumerate(plots, 1) if arguments.plot else ():
        plot = Path(arguments.plot)
        plot = plot.with_stem(f"{plot.stem}_{number}") if len(plots) > 1 else plot
        inputs.refuse_overwriting(plot)
        write_all((str(plot), draw))


def _stations(paths: Sequence[str], options: Options) -> Iterator[Recording]:
    """Files that name no station are one if they fit together, and else one each."""
    named: dict[str, list[tuple[str, list[Content], Options]]] = {}
    for path in paths:
        source, station = split_station([path])
        own = replace(options, station=station)
        label, stations = read_stations(source, own)
        for name, contents in stations.items():
            if any(content.traces for content in contents):
                named.setdefault(name, []).append((label, contents, own))
    found = [
        content for files in named.values() for _, contents, _ in files for content in contents
    ]
    if found:
        warn_of(idle_options(found, options, paths[0]).values())
    elif paths:
        raise MtsiftError(f"{paths[0]} has no samples")
    for name, files in named.items():
        joined = [content for _, contents, _ in files for content in contents]
        first, _, own = files[0]
        if len(files) > 1 and (name or all(t.start is not None for c in joined for t in c.traces)):
            with suppress(MtsiftError):
                yield make_recording(joined, own, first, name or name_from(first))
                continue
        for label, contents, own in files:
            yield make_recording(contents, own, label, name or name_from(label))


def _describe(recording: Recording) -> str:
    place = recording.position
    where = (
        f" at {place.latitude:.5f}, {place.longitude:.5f}, {place.elevation:g} m" if place else ""
    )
    titles = ("run", "start", "end", "length", "rate/Hz", "samples")
    runs = text_table(dict(zip(titles, zip(*_run_rows(recording), strict=True), strict=True)))
    rows = [_channel_row(recording, name) for name in recording.channels]
    channels = text_table(
        dict(
            zip(
                ("channel", "units", "azimuth", "least", "greatest", "gaps"),
                zip(*rows, strict=True),
                strict=True,
            )
        )
    )
    return f"station {recording.name}{where}\n{runs}\n{channels}"


def _run_rows(recording: Recording) -> Iterator[tuple[str, ...]]:
    """A rate with many runs, as of bursts, gets one row for them all."""
    counts = Counter(run.sample_rate for run in recording.runs)
    rows: dict[object, list[Run]] = {}
    for number, run in enumerate(recording.runs, 1):
        many = counts[run.sample_rate] > _MOST_RUNS
        rows.setdefault(("all", run.sample_rate) if many else number, []).append(run)
    for key, runs in rows.items():
        yield (
            str(key) if len(runs) == 1 else f"{len(runs)} runs",
            "-" if runs[0].start is None else iso(runs[0].start),
            "-" if runs[-1].end is None else iso(runs[-1].end),
            duration_text(sum(run.duration for run in runs)),
            f"{runs[0].sample_rate:g}",
            str(sum(map(len, runs))),
        )


def _channel_row(recording: Recording, name: str) -> tuple[str, ...]:
    low = np.nan
    high = np.nan
    missing = 0
    gaps = 0
    for run in recording.runs:
        samples = run.channels[name].samples if name in run else ()
        for start, stop in blocks(len(run)):
            values = read_block(samples, start - 1, stop)
            absent = np.isnan(values)
            absent[0] &= start > 0
            low, high = np.fmin(low, np.fmin.reduce(values)), np.fmax(high, np.fmax.reduce(values))
            missing += int(absent[1:].sum())
            gaps += int((absent[1:] & ~absent[:-1]).sum())
    channel = next(run.channels[name] for run in recording.runs if name in run)
    units = field_unit(name) or "-"
    if channel.units:
        units = f"{channel.units} (no response)"
    elif channel.response != Response(delay=channel.response.delay):
        units += " through a response"
    azimuth = f"{azimuth_of(name, channel):g}" if name in ("ex", "ey", "bx", "by") else "-"
    return (
        name,
        units,
        azimuth,
        f"{low:.6g}",
        f"{high:.6g}",
        f"{gaps}, of {missing} samples" if gaps else "none",
    )
