"""One station from its files' contents and the user's options. All formats go through this."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._base.errors import MtsiftError
from ..._base.time import as_time, iso, seconds_between
from ..._series.recording import Recording
from ..._series.run import Run
from ..._series.station import jump_warnings, label_of
from ..files import reading
from ..remarks import Remarks
from .described import as_described
from .joining import as_run, assemble
from .stated_axes import levelled, with_azimuths
from .timeline import without_overlaps
from .traces import UNDATED, Content, Options
from .undated import with_starts

# In metres. Neither a GPS fix nor a site that is laid out again is further off.
_FARTHEST = 300
_EARTH_RADIUS = 6.371e6


def make_recording(
    contents: Sequence[Content], options: Options, label: str, name: str
) -> Recording:
    """Its steps say what was converted and assumed, and its warnings what is in doubt.

    It is called `name` unless the options name it.
    """
    remarks = Remarks(
        [step for content in contents for step in content.remarks.steps],
        [message for content in contents for message in content.remarks.warnings],
    )
    if not any(len(trace) for content in contents for trace in content.traces):
        raise MtsiftError("; ".join([f"{label} has no samples", *remarks.warnings[:3]]))
    traces, options = as_described(contents, options, label, remarks)
    name = name if options.name is None else options.name
    _warn_of_moves(contents, remarks)
    start = None if options.start is None else as_time(options.start)
    position = next((content.position for content in contents if content.position), None)
    seek_gaps = any(content.traces and not content.reports_losses for content in contents)
    with reading(label):
        traces = without_overlaps(with_starts(traces, start, remarks), remarks, seek_gaps)
        runs = [
            levelled(as_run(group), {key: trace.tilt for key, trace in group.items()}, remarks)
            for group in with_azimuths(assemble(traces), remarks)
        ]
        recording = Recording.from_runs(
            _dated(runs, start), name, position=options.position or position
        )
    recording.steps = tuple(dict.fromkeys(remarks.steps))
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


def _dated(runs: Sequence[Run], start: np.datetime64 | None) -> Sequence[Run]:
    """Without the stand-in for a start. One that was given must agree with the files'."""
    undated = [run for run in runs if abs(seconds_between(UNDATED, run.start)) < 2e9]
    if undated and len(undated) < len(runs):
        raise MtsiftError("some of these files have times and some have none: read them apart")
    if len(undated) > 1:
        raise MtsiftError("its times have long gaps but no date: give start= or --start")
    if undated:
        return [Run(runs[0].channels, runs[0].sample_rate)]
    first = min(run.start for run in runs if run.start is not None)
    late = abs(seconds_between(start, first)) * max(run.sample_rate for run in runs)
    if start is not None and late > 1:
        raise MtsiftError(
            f"it starts at {iso(first)}, not at the {iso(start)} that was given. Leave that out; to"
            " move the times, use mtsift.clock.correct"
        )
    return runs
