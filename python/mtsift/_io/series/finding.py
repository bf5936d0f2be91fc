"""Which files a path, glob, folder or list stands for."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..._base.errors import MtsiftError
from ..files import Source, as_path, reading
from ..results.formats import RESULT_MODULES
from .metronix import companions
from .traces import Options

# What lies beside time series in a folder.
_COMPANIONS = (
    *(ending for ending in RESULT_MODULES if ending != ".csv"),
    ".rsp",
    ".cfg",
    ".toml",
    ".md",
    ".png",
    ".pdf",
    ".html",
    ".log",
    ".inf",
    ".kml",
    ".py",
)


def find_files(source: Any) -> list[Path]:
    """In natural order, so that part2 comes before part10."""
    if not isinstance(source, (str, os.PathLike)):
        if (
            not isinstance(source, Iterable)
            or hasattr(source, "dtype")
            or isinstance(source, (Mapping, bytes))
        ):
            raise MtsiftError(
                f"read takes paths or a pandas or xarray object, not a {type(source).__name__}: for"
                " arrays, use mtsift.Recording"
            )
        if paths := list(dict.fromkeys(path for item in source for path in find_files(item))):
            return paths
        raise MtsiftError("the list of files is empty")
    path = as_path(source).expanduser()
    if os.path.isfile(path):
        return [path]
    matches = (
        [path]
        if os.path.isdir(path)
        else [Path(match) for match in glob.glob(str(path), recursive=True)]
    )
    found = [
        file for match in matches for file in (_folder_files(match) if match.is_dir() else [match])
    ]
    series = [
        file
        for file in found
        if file.suffix.lower() not in _COMPANIONS
        and not file.name.lower().startswith((".", "readme"))
    ]
    if not series:
        raise MtsiftError(f"{source}: {'no time series there' if matches else 'no such file'}")
    return sorted(
        series,
        key=lambda file: [
            part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(file))
        ],
    )


def _folder_files(folder: Path) -> list[Path]:
    """Metronix keeps each run in a folder of its own, and coil files beside them."""
    with reading(folder):
        recorded = [
            file
            for depth in ("*", "*/*")
            for file in folder.glob(depth)
            if file.suffix.lower() in (".ats", ".atss")
        ]
        return recorded or [file for file in folder.iterdir() if file.is_file()]


def sources_in(path: Path) -> list[Source]:
    """The file itself, or the members of a zip archive."""
    import zipfile

    with reading(path):
        with path.open("rb") as file:
            if file.read(4) != b"PK\x03\x04" or path.suffix.lower() == ".npz":
                return [Source(path)]
        with zipfile.ZipFile(path) as archive:
            members = sorted(member for member in archive.namelist() if not member.endswith("/"))
        if "[Content_Types].xml" in members or "mimetype" in members:
            raise MtsiftError("it is a spreadsheet: save it as CSV")
        wanted = [
            m
            for m in members
            if Path(m).suffix.lower() not in _COMPANIONS
            and not Path(m).name.lower().startswith((".", "readme"))
        ]
        if not 0 < len(wanted) <= 10_000:
            raise MtsiftError(
                f"the archive holds {len(wanted)} time series, and it must be 1 to 10,000"
            )
        return [Source(path, member) for member in wanted]


def files_read(source: Any, options: Options) -> list[Path]:
    """All the files that reading a station may open: its series, headers and calibrations."""
    series = find_files(source)
    tables = [
        Path(value)
        for value in (options.responses or {}).values()
        if isinstance(value, (str, os.PathLike))
    ]
    return [*series, *companions(series, options), *tables]


def split_station(paths: Sequence[str]) -> tuple[Any, str | None]:
    """The paths, and the station that one of them names as in FILE::NAME."""
    parts = [
        (path, None) if os.path.exists(path) or "::" not in path else path.rsplit("::", 1)
        for path in paths
    ]
    names = {name for _, name in parts if name}
    if len(names) > 1:
        raise MtsiftError(f"one station's files name several: {', '.join(sorted(names))}")
    return parts[0][0] if len(parts) == 1 else [path for path, _ in parts], next(iter(names), None)
