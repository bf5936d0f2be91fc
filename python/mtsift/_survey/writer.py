"""A task as a survey file that repeats it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._io.files import atomic
from .._io.optional import optional_module
from .plan import FORMAT_VERSION, Input, Task


def write_task(task: Task, path: Path) -> None:
    """Its paths are from the file's folder, so the two can move together."""
    tomli_w = optional_module("tomli_w", "view", "writing a survey file")
    folder = path.parent
    entry = _entry(task.local, folder) | {"remotes": [remote.name for remote in task.remotes]}
    entry |= task.settings
    if task.band_file:
        entry["bands"] = _relative(task.band_file, folder)
    if task.neighbour:
        entry["magnetic_from"] = task.neighbour.name
    if task.reliable_only:
        entry["reliable_only"] = True
    document = {
        "version": FORMAT_VERSION,
        "remotes": {own.name: _entry(own, folder) | dict(own.pose) for own in task.inputs[1:]},
        "stations": {task.local.name: entry},
    }
    with atomic(path) as temporary:
        temporary.write_text(tomli_w.dumps(document), "utf-8")


def _entry(station: Input, folder: Path) -> dict[str, Any]:
    entry = {"path": [_relative(path, folder) for path in station.paths], **station.keywords}
    if "calibration" in entry:
        entry["calibration"] = _relative(entry["calibration"], folder)
    if isinstance(responses := entry.get("responses"), Mapping):
        entry["responses"] = {
            name: _relative(value, folder) if isinstance(value, str) else value
            for name, value in responses.items()
        }
    return entry if station.drift is None else entry | {"drift": station.drift}


def _relative(path: Any, folder: Path) -> str:
    # A link among the folders would send ".." elsewhere. The file's own name may be what names it.
    real = Path(os.path.realpath(Path(path).parent), Path(path).name)
    try:
        return Path(os.path.relpath(real, os.path.realpath(folder))).as_posix()
    except ValueError:  # on another drive
        return real.as_posix()
