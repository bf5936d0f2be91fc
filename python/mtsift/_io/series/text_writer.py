"""Recordings as delimited text."""

from __future__ import annotations

import gzip
from pathlib import Path
from urllib.parse import quote

import numpy as np

from ... import _core
from ..._base.blocks import Samples, blocks, read_block
from ..._base.channels import FIELDS, field_unit
from ..._base.errors import MtsiftError, warn
from ..._base.progress import report_progress
from ..._base.threads import thread_count
from ..._base.time import iso, nanoseconds
from ..._series.linear_filter import with_response
from ..._series.recording import Recording
from ..._series.response import Response, sensor_part
from ..._series.run import Run
from .layout import DECIMAL_POINT

SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " ", ".asc": " "}


def _escaped(text: str) -> str:
    """So that no part of it is a field, a line or a spreadsheet's formula."""
    return "".join(c if c.isalnum() or c in " ._-/():" else quote(c) for c in text)


def _in_field_units(name: str, run: Run) -> Samples:
    channel = run.channels[name]
    flat = sensor_part(channel.response).is_flat
    return (with_response(name, channel, Response(), run.sample_rate) if flat else channel).samples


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
    shapes = {key: sensor_part(c.response) for key, c in first.items() if key in FIELDS}
    shaped = [key for key, shape in shapes.items() if not shape.is_flat]
    cancels = len(set(map(repr, shapes.values()))) == 1
    if shaped and not cancels:
        warn(
            f"{name} cannot hold the responses of {', '.join(shaped)}, so they are marked as"
            " uncalibrated: write MTH5 (.h5) to keep them"
        )

    def title(key: str) -> str:
        unit = first[key].units or (
            "uncalibrated" if key in shaped and not cancels else field_unit(key)
        )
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
    lines = [f"# {key}: {value}" for key, value in notes.items() if value != ""]
    lines.append(DECIMAL_POINT)
    lines += [f"# step: {_escaped(step.replace(',', ''))}" for step in recording.steps]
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
                report_progress("writing", done / total)
