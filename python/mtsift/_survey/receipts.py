"""What a finished station leaves, so that a later run can skip it and still speak of it."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from .._base.time import iso, seconds_between
from .._io.files import atomic, write_error
from .._io.remarks import Remarks
from .._io.results import native_json
from .._results.transfer_function import TransferFunction, amended
from .._series.position import Position
from .._series.recording import Recording
from .._series.station import label_of, span_of
from .._workflow.pairings import Pairing
from .plan import Task

# A pause under this share of the record is too thin to draw.
_THINNEST_PAUSE = 0.002


@dataclass(frozen=True)
class Site:
    """When and where a station recorded. Each span is a start and an end."""

    label: str
    spans: Sequence[Sequence[str]]
    position: Position | None


@dataclass(frozen=True)
class Receipt:
    """One station's result, how it compares with its remotes, and by name the sites of them all."""

    result: TransferFunction
    pairings: Sequence[Pairing]
    sites: Mapping[str, Site]


def site_of(station: Recording) -> Site:
    spans: list[list[np.datetime64]] = []
    for run in station.runs:
        if run.start is None or run.end is None:
            continue
        if spans and seconds_between(spans[-1][1], run.start) < _THINNEST_PAUSE * span_of(station):
            spans[-1][1] = max(spans[-1][1], run.end)
        else:
            spans.append([run.start, run.end])
    return Site(label_of(station), [list(map(iso, span)) for span in spans], station.position)


def _path(task: Task) -> Path:
    return task.outputs[0].parent / ".mtsift" / f"{task.local.name}.done"


def clear_receipt(task: Task) -> None:
    try:
        _path(task).parent.mkdir(parents=True, exist_ok=True)
        _path(task).unlink(missing_ok=True)
    except OSError as error:
        raise write_error(f"in {task.outputs[0].parent}", error) from None


def write_receipt(task: Task, fingerprint: str, findings: Receipt) -> None:
    receipt = {
        "fingerprint": fingerprint,
        "files": [file.name for file in task.outputs],
        "result": native_json.dumps(amended(findings.result, usage=None)),
        "pairings": list(map(asdict, findings.pairings)),
        "sites": {name: asdict(site) for name, site in findings.sites.items()},
    }
    with atomic(_path(task)) as temporary:
        temporary.write_text(json.dumps(receipt), "utf-8")


def earlier_receipt(task: Task, fingerprint: str) -> Receipt | None:
    """Those of an earlier run, if that still stands."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        receipt = json.loads(_path(task).read_text("utf-8"))
        if receipt["fingerprint"] == fingerprint and all(
            file.exists() and file.name in receipt["files"] for file in task.outputs
        ):
            return Receipt(
                native_json.loads(receipt["result"], Remarks()),
                [Pairing(**own) for own in receipt["pairings"]],
                {
                    name: Site(
                        own["label"], own["spans"], own["position"] and Position(**own["position"])
                    )
                    for name, own in receipt["sites"].items()
                },
            )
    return None
