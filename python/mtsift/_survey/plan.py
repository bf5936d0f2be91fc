"""A survey file, read and checked."""

from __future__ import annotations

import glob
import hashlib
import inspect
import json
import os
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._base.errors import MtsiftError, finite, one_of
from .._base.types import PathLike
from .._base.version import __version__
from .._io.files import read_text, reading
from .._io.results.formats import check_result_path
from .._io.series.reader import find_files, read
from .._spectral.selection import Selection
from .._workflow.process import ESTIMATORS, process
from ..motion import Tiltmeter

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

FORMAT_VERSION = 1


def _keywords(function: Any) -> set[str]:
    return {
        name
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind == parameter.KEYWORD_ONLY
    }


_READ_KEYS = _keywords(read) - {"name"} | {"path", "drift"}
_PROCESS_KEYS = _keywords(process) | {"remotes", "rotate", "reliable_only"}


@dataclass(frozen=True)
class Input:
    """How to read one station."""

    name: str
    paths: tuple[str, ...]
    keywords: Mapping[str, Any]
    drift: float | str | None

    def fingerprint(self) -> list[Any]:
        """Its settings, and the size and age of each file that they name."""
        files = find_files(self.paths)
        files += [
            beside
            for file in files
            if file.suffix == ".atss" and (beside := file.with_suffix(".json")).exists()
        ]
        files += [
            Path(value)
            for value in self.keywords.get("responses", {}).values()
            if isinstance(value, str)
        ]
        folders = {self.keywords.get("calibration")} | {
            file.parent / name for file in files if file.suffix == ".ats" for name in ("", "cal")
        }
        files += [
            file
            for folder in folders
            if folder
            for file in sorted(Path(folder).glob("*.[tT][xX][tT]"))
        ]
        return [self.name, self.keywords, self.drift, sorted(map(_stamp, files))]


def _stamp(file: Path) -> tuple[str, int, int]:
    with reading(file):
        return str(file), file.stat().st_size, file.stat().st_mtime_ns


@dataclass(frozen=True)
class Task:
    """All that a worker needs to process one station."""

    local: Input
    remotes: tuple[Input, ...]
    settings: Mapping[str, Any]
    rotate: float
    outputs: tuple[Path, ...]
    reliable_only: bool

    def keywords(self) -> dict[str, Any]:
        keywords = dict(self.settings)
        if keywords.get("motion") == "none":  # as the command spells it
            keywords["motion"] = False
        for key, kind in (
            ("tiltmeter", Tiltmeter),
            ("select", Selection),
            ("estimator", _estimator),
        ):
            if isinstance(keywords.get(key), dict):
                try:
                    keywords[key] = kind(**keywords[key])
                except TypeError as error:
                    raise MtsiftError(f"{key} of {self.local.name}: {error}") from None
        return keywords

    def fingerprint(self) -> str:

        settings = {
            key: value
            for key, value in self.settings.items()
            if key not in ("threads", "memory_limit")
        }
        band_file = (
            _stamp(Path(settings["bands"])) if isinstance(settings.get("bands"), str) else None
        )
        parts = [
            __version__,
            settings,
            band_file,
            self.rotate,
            self.reliable_only,
            [station.fingerprint() for station in (self.local, *self.remotes)],
        ]
        return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()


def _estimator(name: str = "", **settings: Any) -> Any:
    return ESTIMATORS[one_of(name, ESTIMATORS, "an estimator's name")](**settings)


def read_plan(path: PathLike) -> list[Task]:
    with reading(path):
        try:
            document = tomllib.loads(read_text(path))
        except tomllib.TOMLDecodeError as error:
            raise MtsiftError(f"it is not valid TOML: {error}") from None
        _check_keys(
            document, {"version", "output", "formats", "defaults", "remotes", "stations"}, "the top"
        )
        if document.get("version", FORMAT_VERSION) != FORMAT_VERSION:
            raise MtsiftError(
                f"it has version {document['version']}, and this mtsift reads up to"
                f" {FORMAT_VERSION}: upgrade mtsift"
            )
        folder = Path(path).absolute().parent
        defaults, remotes, stations = (
            _table(document.get(key, {}), f"[{key}]") for key in ("defaults", "remotes", "stations")
        )
        _check_keys(defaults, _READ_KEYS - {"path"} | _PROCESS_KEYS, "[defaults]")
        if not stations:
            raise MtsiftError("it names no station: add [stations.NAME] with a path")
        if twice := set(remotes) & set(stations):
            raise MtsiftError(
                f"{twice.pop()} is both under [remotes] and [stations]: a station can serve as a"
                " remote as it is"
            )
        # The defaults describe the stations. A remote is often from another instrument.
        entries = {name: _entry(name, entry, _READ_KEYS) for name, entry in remotes.items()}
        entries |= {
            name: defaults | _entry(name, entry, _READ_KEYS | _PROCESS_KEYS)
            for name, entry in stations.items()
        }
        inputs = {name: _input(name, entry, folder) for name, entry in entries.items()}
        endings = [
            ending.lstrip(".")
            for ending in _texts(document.get("formats", ["edi", "json"]), "formats")
        ]
        for ending in set(endings) - {"png", "pdf", "svg", "html"}:
            check_result_path(f"result.{ending}")

        tasks = []
        output = folder / _texts(document.get("output", "results"), "output")[0]
        for name in stations:
            entry = entries[name]
            if not re.fullmatch(r'[^./\\:*?"<>|\0-\x1f][^/\\:*?"<>|\0-\x1f]{0,99}', name):
                raise MtsiftError(
                    f"the station {name!r} cannot name a file: leave out slashes and the like"
                )
            chosen = [
                one_of(other, inputs, f"a remote of {name}")
                for other in _texts(entry.get("remotes", list(remotes)), "remotes")
                if other != name
            ]
            settings = {key: entry[key] for key in _keywords(process) & set(entry)}
            if isinstance(settings.get("bands"), str):
                settings["bands"] = str(folder / settings["bands"])
            outputs = tuple(output / f"{name}.{ending}" for ending in endings)
            tasks.append(
                Task(
                    inputs[name],
                    tuple(inputs[other] for other in chosen),
                    settings,
                    finite(entry.get("rotate", 0), "rotate"),
                    outputs,
                    _flag(entry.get("reliable_only", False), "reliable_only"),
                )
            )
        return tasks


def _check_keys(table: Mapping[str, Any], allowed: set[str], where: str) -> None:
    if unknown := sorted(set(table) - allowed):
        raise MtsiftError(
            f"{where} has the unknown key {unknown[0]!r}; it takes {', '.join(sorted(allowed))}"
        )


def _flag(value: Any, what: str) -> bool:
    if not isinstance(value, bool):
        raise MtsiftError(f"{what} must be true or false, not {value!r}")
    return value


def _table(value: Any, where: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise MtsiftError(f"{where} must be a table, not {value!r}")
    return value


def _texts(value: Any, what: str) -> list[str]:
    texts = [value] if isinstance(value, str) else value
    if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
        raise MtsiftError(f"{what} must be text or a list of texts, not {value!r}")
    return texts


def _entry(name: str, value: Any, allowed: set[str]) -> dict[str, Any]:
    entry = {"path": value} if isinstance(value, (str, list)) else _table(value, name)
    _check_keys(entry, allowed, name)
    if "path" not in entry:
        raise MtsiftError(f"{name} needs a path")
    return entry


def _input(name: str, entry: Mapping[str, Any], folder: Path) -> Input:
    keywords = {key: entry[key] for key in _keywords(read) & set(entry)}
    if "responses" in keywords:
        keywords["responses"] = {
            key: str(folder / value) if isinstance(value, str) else value
            for key, value in _table(keywords["responses"], "responses").items()
        }
    if "calibration" in keywords:
        keywords["calibration"] = str(folder / keywords["calibration"])
    paths = [os.path.expanduser(path) for path in _texts(entry["path"], f"the path of {name}")]
    located = (
        (
            str(folder / path)
            if (folder / path).exists()
            else os.path.join(glob.escape(str(folder)), path)
        )
        for path in paths
    )
    return Input(name, tuple(located), keywords, entry.get("drift"))
