"""A survey file, read and checked."""

from __future__ import annotations

import glob
import hashlib
import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .. import clock
from .._base.errors import MtsiftError, finite, one_of
from .._base.kinds import TABLE, TEXT, TEXTS, WHOLE, Kind
from .._base.types import PathLike
from .._base.version import __version__
from .._io import keys
from .._io.files import as_path, reading
from .._io.outputs import PICTURES
from .._io.results.formats import check_result_path
from .._io.series.finding import files_read, split_station
from .._io.series.reader import read_quietly
from .._io.series.traces import Options
from .._results.masking import checked_mask
from .._series.recording import Recording
from .._workflow.keywords import nested
from .._workflow.options import OPTIONS
from .._workflow.recipe import Recipe
from ..motion._correct import posed
from ..motion._heading import with_heading
from .table import read_table

FORMAT_VERSION = 1
_TOP = {"version": WHOLE, "output": TEXTS, "formats": TEXTS, "table": TEXT} | dict.fromkeys(
    ("defaults", "remotes", "stations"), TABLE
)


@dataclass(frozen=True)
class Input:
    """How to read one station."""

    name: str
    paths: tuple[str, ...]
    keywords: Mapping[str, Any]
    drift: float | str | None
    pose: Mapping[str, float] = field(default_factory=dict)

    def options(self) -> Options:
        return Options(**{"name": self.name, **self.keywords})

    def files(self) -> list[Path]:
        return files_read(self.paths, self.options())

    def read(self) -> Recording:
        return read_quietly(self.paths, self.options())

    def on_time(self, recording: Recording) -> Recording:
        """Take out the drift that is stated, for a station that serves another."""
        if self.drift == "auto":
            raise MtsiftError(
                f'drift = "auto" needs a remote to go by, and {self.name} has none here: give its'
                " drift in seconds"
            )
        return (
            recording
            if self.drift is None
            else clock.correct(recording, finite(self.drift, "drift"))
        )

    def in_pose(self, recording: Recording) -> Recording:
        """Level and turn it as is stated, for a station that serves another."""
        pitch, roll = (self.pose.get(key, 0) for key in ("pitch", "roll"))
        if (pitch or roll) and "tilt_x" not in recording:
            recording = posed(recording, pitch, roll)
        heading = self.pose.get("heading")
        return recording if heading is None else with_heading(recording, heading)

    def fingerprint(self) -> list[Any]:
        """Its settings, and the size and age of each file that they name."""
        return [self.name, self.keywords, self.drift, self.pose, sorted(map(_stamp, self.files()))]


def _stamp(file: Path) -> tuple[str, int, int]:
    with reading(file):
        return str(file), file.stat().st_size, file.stat().st_mtime_ns


@dataclass(frozen=True)
class Task:
    """All that a worker needs to process one station."""

    local: Input
    remotes: tuple[Input, ...]
    neighbour: Input | None
    settings: Mapping[str, Any]  # keywords of `process`, nested
    outputs: tuple[Path, ...]
    reliable_only: bool

    @property
    def inputs(self) -> list[Input]:
        return [self.local, *self.remotes, *filter(None, [self.neighbour])]

    @property
    def band_file(self) -> Path | None:
        bands = self.settings.get("bands")
        return Path(bands) if isinstance(bands, str) else None

    def recipe(self) -> Recipe:
        """Return the recipe to be run on its `inputs`."""
        neighbour = len(self.remotes) if self.neighbour else None
        return Recipe.default(**self.settings, drift=self.local.drift, magnetic_from=neighbour)

    def fingerprint(self) -> str:
        inputs = [station.fingerprint() for station in self.inputs]
        parts = [__version__, self.recipe().to_dict(), self.reliable_only, inputs]
        return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def table_of(path: PathLike) -> Path | None:
    """Return the deployment's table that a survey file names."""
    name = keys.read_toml(path).get("table")
    return Path(_located(name, as_path(path).absolute().parent)) if name else None


def read_plan(path: PathLike) -> tuple[list[Task], list[Input]]:
    """A task for each station, and all the stations and remotes that the file names."""
    folder = as_path(path).absolute().parent
    with reading(path):
        return plan_of(keys.read_toml(path), folder)


def plan_of(document: Mapping[str, Any], folder: Path) -> tuple[list[Task], list[Input]]:
    """As `read_plan`, from the content of a file in this folder."""
    if isinstance(version := document.get("version"), int) and version != FORMAT_VERSION:
        raise MtsiftError(
            f"it has version {version}, and this mtsift reads up to {FORMAT_VERSION}: upgrade"
            " mtsift"
        )
    document = keys.checked(document, _TOP, "the top")
    remotes, stations = (dict(document.get(key, {})) for key in ("remotes", "stations"))
    rows = read_table(Path(_located(document["table"], folder))) if "table" in document else {}
    for name, row in rows.items():
        if name not in remotes and stations.setdefault(name, {}) == {} and "path" not in row:
            raise MtsiftError(
                f"{name} of {document['table']} is no station or remote here: correct its name, or"
                " give it a path"
            )
    shared = {key: kind for key, kind in keys.STATION.items() if key not in ("path", "name")}
    defaults = keys.checked(document.get("defaults", {}), shared, "[defaults]")
    if not stations:
        raise MtsiftError("it names no station: add [stations.NAME] with a path")
    if twice := set(remotes) & set(stations):
        raise MtsiftError(
            f"{twice.pop()} is both under [remotes] and [stations]: a station can serve as a"
            " remote as it is"
        )
    # The defaults describe the stations. A remote is often from another instrument.
    entries = {name: _entry(name, own, keys.REMOTE, rows) for name, own in remotes.items()}
    entries |= {
        name: {"remotes": list(remotes)} | defaults | _entry(name, entry, keys.STATION, rows)
        for name, entry in stations.items()
    }
    inputs = {name: _input(name, entry, folder) for name, entry in entries.items()}
    outputs = _texts(document.get("output", "results"))
    if len(outputs) != 1:
        raise MtsiftError(f"output must be one folder, not {outputs!r}")
    output = folder / os.path.expanduser(outputs[0])
    endings = _endings(document.get("formats", ["edi", "json"]))
    _check_names(list(stations))
    tasks = [
        _task(name, entries[name], inputs, folder, [output / f"{name}.{e}" for e in endings])
        for name in stations
    ]
    return tasks, list(inputs.values())


def _endings(formats: str | list[str]) -> list[str]:
    endings = list(dict.fromkeys(ending.lstrip(".") for ending in _texts(formats)))
    if not endings:
        raise MtsiftError('formats is empty: name at least one, such as "edi"')
    for ending in endings:
        if f".{ending.lower()}" not in (*PICTURES, ".html"):
            check_result_path(f"result.{ending}")
    return endings


def _check_names(names: Sequence[str]) -> None:
    for name in names:
        if not re.fullmatch(r'[^./\\:*?"<>|\0-\x1f][^/\\:*?"<>|\0-\x1f]{0,99}', name):
            raise MtsiftError(
                f"the station {name!r} cannot name a file: leave out slashes and the like"
            )


def _task(
    name: str,
    entry: Mapping[str, Any],
    inputs: Mapping[str, Input],
    folder: Path,
    outputs: Sequence[Path],
) -> Task:
    neighbour = entry.get("magnetic_from", name)
    one_of(neighbour, inputs, f"magnetic_from of {name}")
    chosen = [
        inputs[one_of(other, inputs, f"a remote of {name}")]
        for other in _texts(entry["remotes"])
        if other not in (name, neighbour)
    ]
    settings = {
        key: entry[key]
        for key in OPTIONS
        if key in entry and key not in (*keys.INPUT, "magnetic_from")
    }
    if isinstance(settings.get("bands"), str):
        settings["bands"] = _located(settings["bands"], folder)
    checked_mask(settings.get("mask", []))
    finite(settings.get("rotate", 0), "rotate")
    return Task(
        inputs[name],
        tuple(chosen),
        None if neighbour == name else inputs[neighbour],
        nested(settings),
        tuple(outputs),
        entry.get("reliable_only", False),
    )


def _texts(value: str | list[str]) -> list[str]:
    return [value] if isinstance(value, str) else value


def _located(path: str, folder: Path) -> str:
    return str(folder / os.path.expanduser(path))


def _entry(
    name: str, value: Any, kinds: Mapping[str, Kind], rows: Mapping[str, dict[str, Any]]
) -> dict[str, Any]:
    """The survey file's own keys outrank those of its table."""
    entry = rows.get(name, {}) | keys.checked(
        value if isinstance(value, dict) else {"path": value}, kinds, name
    )
    if not entry.get("path"):
        raise MtsiftError(f"{name} needs a path")
    return entry


def _input(name: str, entry: Mapping[str, Any], folder: Path) -> Input:
    keywords = {key: entry[key] for key in keys.READING if key in entry}
    if "responses" in keywords:
        keywords["responses"] = {
            key: _located(value, folder) if isinstance(value, str) else value
            for key, value in keywords["responses"].items()
        }
    if "calibration" in keywords:
        keywords["calibration"] = _located(keywords["calibration"], folder)
    source, station = split_station([_located(path, folder) for path in _texts(entry["path"])])
    if station:
        keywords["station"] = station
    # The survey's own folder is no pattern, whatever its name holds.
    paths = (
        path if os.path.exists(path) else path.replace(str(folder), glob.escape(str(folder)), 1)
        for path in _texts(source)
    )
    pose = {key: entry[key] for key in keys.POSE if key in entry}
    return Input(name, tuple(paths), keywords, entry.get("drift"), pose)
