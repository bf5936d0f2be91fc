"""Recordings as delimited text."""

from __future__ import annotations

import gzip
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import numpy as np

from ... import _core
from ..._base.blocks import Samples, blocks, read_block
from ..._base.channels import ELECTRIC, FIELDS, field_unit
from ..._base.errors import MtsiftError, warn
from ..._base.progress import report_progress
from ..._base.threads import thread_count
from ..._base.time import iso, nanoseconds
from ..._series.linear_filter import with_response
from ..._series.recording import Recording
from ..._series.response import Filtering, Response, sensor_part
from ..._series.run import Run
from .earlier_calibration import UNCALIBRATED, left_in_step
from .layout import DECIMAL_POINT

SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " ", ".asc": " "}


def _escaped(text: str) -> str:
    """So that no part of it is a field, a line or a spreadsheet's formula."""
    return "".join(c if c.isalnum() or c in " ._-/():" else quote(c) for c in text)


def _shared_shape(responses: Mapping[str, Response]) -> Response:
    """What all fields have been through. It cancels in Z, so text need not hold it."""
    if not responses:
        return Response()
    first, *others = responses.values()
    # Without both E and B there is no Z, and a sensor's response would be lost unnoticed.
    has_z = {name[0] for name in responses} == {"e", "b"}
    stages = tuple(
        stage
        for stage in first.stages
        if (has_z or isinstance(stage, Filtering)) and all(stage in r.stages for r in others)
    )
    if has_z and all((r.zeros, r.poles) == (first.zeros, first.poles) for r in others):
        return Response(zeros=first.zeros, poles=first.poles, stages=stages)
    return Response(stages=stages)


def _unshared(name: str, run: Run) -> Response:
    """The part of a channel's response that does not cancel in Z."""
    responses = {key: sensor_part(c.response) for key, c in run.channels.items()}
    response = responses[name]
    if name not in FIELDS:
        return response
    shared = _shared_shape({key: r for key, r in responses.items() if key in FIELDS})
    if shared.zeros or shared.poles:
        response = replace(response, zeros=(), poles=())
    return replace(response, stages=tuple(s for s in response.stages if s not in shared.stages))


def _in_field_units(name: str, run: Run) -> Samples:
    """As recorded, if its response varies with frequency."""
    channel = replace(run.channels[name], response=_unshared(name, run))
    if channel.response.is_flat:
        channel = with_response(name, channel, Response(), run.sample_rate)
    return channel.samples


def _left_in(recording: Recording) -> dict[str, list[Response]]:
    """By field, its runs' responses, if some cannot be divided out."""
    responses = {
        name: [_unshared(name, run) for run in recording.runs if name in run.channels]
        for name in recording.channels
        if name in FIELDS
    }
    return {
        name: listed for name, listed in responses.items() if not all(r.is_flat for r in listed)
    }


def write(recording: Recording, path: Path, name: str) -> None:
    separator = SEPARATORS[Path(name.removesuffix(".gz")).suffix]
    names = recording.channels
    first = {key: c for run in reversed(recording.runs) for key, c in run.channels.items()}
    if any(
        run.sample_rate != recording.sample_rate
        or any(
            (c.azimuth, c.units) != (first[key].azimuth, first[key].units)
            for key, c in run.channels.items()
        )
        for run in recording.runs
    ):
        raise MtsiftError(
            f"the runs of {recording} differ in sample rate, azimuths or units, which one text file"
            " cannot hold: write MTH5 (.h5)"
        )
    shaped = _left_in(recording)
    if shaped:
        warn(
            f"{name} cannot hold the responses of {', '.join(shaped)}, so they are marked as"
            " uncalibrated: write MTH5 (.h5) to keep them"
        )

    def title(key: str) -> str:
        unit = first[key].units or (UNCALIBRATED if key in shaped else field_unit(key))
        return _escaped(key).replace(" ", "_").lstrip("-") + (
            f"[{_escaped(unit).replace(' ', '_')}]" if unit else ""
        )

    notes: dict[str, object] = {
        "station": _escaped(recording.name),
        "sample_rate": recording.sample_rate,
    }
    notes |= {"start": iso(recording.start)} if recording.start is not None else {}
    notes |= vars(recording.position) if recording.position else {}
    notes["azimuths"] = " ".join(
        f"{key}={float(c.azimuth)!r}"
        for key, c in first.items()
        if c.azimuth is not None and key in FIELDS
    )
    lengths = {
        key: {run.channels[key].dipole for run in recording.runs if key in run} for key in ELECTRIC
    }
    notes["dipole lengths"] = " ".join(
        f"{key}={float(length)!r}"
        for key, listed in lengths.items()
        if len(listed) == 1 and (length := next(iter(listed))) and not first[key].units
    )
    steps = [
        *recording.steps,
        *(
            left_in_step(key, listed[0])
            for key, listed in shaped.items()
            if all(response == listed[0] for response in listed)
        ),
    ]
    lines = [f"# {key}: {value}" for key, value in notes.items() if value != ""]
    lines.append(DECIMAL_POINT)
    lines += [f"# step: {_escaped(step.replace(',', ''))}" for step in steps]
    lines.append(
        separator.join(
            ([] if recording.start is None else ["time"]) + [title(key) for key in names]
        )
    )

    done = 0
    total = sum(map(len, recording.runs))
    with gzip.open(path, "wb", 1) if name.endswith(".gz") else path.open("wb") as file:
        file.write("\n".join([*lines, ""]).encode())
        for run in recording.runs:
            series = [_in_field_units(key, run) if key in run else () for key in names]
            for start, stop in blocks(len(run), 2**18):
                offsets = np.rint(np.arange(start, stop) * (1e9 / run.sample_rate)).astype(np.int64)
                times = offsets[:0] if run.start is None else offsets + nanoseconds(run.start)
                file.write(
                    _core.format_table(
                        times,
                        [read_block(samples, start, stop) for samples in series],
                        separator,
                        thread_count(None),
                    )
                )
                done += stop - start
                report_progress(done / total)
