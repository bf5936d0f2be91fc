"""Which files a path, glob, folder or list stands for."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..._base.channels import KNOWN
from ..._base.errors import MtsiftError
from ..files import Source, as_path, check_packing, reading
from ..results.formats import RESULT_MODULES
from . import text
from .folder_options import with_folder_options
from .kinds import ATS, ATSS, MINISEED, logger_of, reader_of
from .layout import sniff
from .loggers.nearby import CALIBRATION_FOLDER, nearby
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
    ".ini",
    ".tbl",
    ".cts",
    ".clb",
    ".clc",
    ".cal",
    ".bak",
    ".jpg",
    ".xlsx",
    ".ods",
    ".docx",
)
# Folders below a station's own, as in year/network/station/channel.
_DEEPEST = 3


@dataclass
class Found:
    """The files to read, in natural order, so that part2 comes before part10.

    Attributes:
        optional: those of them that were not asked for by name, and may be something else.
        passed: the other files and folders.
    """

    files: list[Path] = field(default_factory=list)
    optional: set[Path] = field(default_factory=set)
    passed: list[Path] = field(default_factory=list)


def find_files(source: Any) -> list[Path]:
    return find(source).files


def find(source: Any) -> Found:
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
        if not (parts := [find(item) for item in source]):
            raise MtsiftError("the list of files is empty")
        return Found(
            list(dict.fromkeys(file for part in parts for file in part.files)),
            {file for part in parts for file in part.optional},
            [file for part in parts for file in part.passed],
        )
    path = as_path(source).expanduser()
    if os.path.isfile(path):
        return Found([path])
    matches = [path] if os.path.isdir(path) else map(Path, glob.glob(str(path), recursive=True))
    found = Found()
    for match in matches:
        own, others = _in_folder(match) if match.is_dir() else ([match], [])
        found.files += [file for file in own if not _is_companion(file)]
        found.passed += [*others, *filter(_is_companion, own)]
    if not found.files:
        reason = "no time series there" if found.passed or path.is_dir() else "no such file"
        raise MtsiftError(f"{source}: {reason}")
    found.files = sorted(set(found.files), key=_natural)
    found.optional = set(found.files)
    return found


def _natural(file: Path) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(file))]


def _is_companion(file: Path) -> bool:
    return file.suffix.lower() in _COMPANIONS or file.name.lower().startswith((".", "readme"))


def _in_folder(folder: Path) -> tuple[list[Path], list[Path]]:
    """What to read, and the rest. Loggers keep channels, days or runs in folders of their own."""
    with reading(folder):
        entries = [entry for entry in sorted(folder.iterdir()) if not entry.name.startswith(".")]
        top = [entry for entry in entries if entry.is_file()]
        below = [file for entry in entries if entry.is_dir() for file in _walk(entry, _DEEPEST)]
    loggers = {file: logger_of(file) for file in (*top, *below) if not _is_companion(file)}
    kinds = set(loggers.values()) - {None}
    # Beside series of another kind, a folder holds their originals, or something else.
    is_loggers = bool(kinds & {ATS, ATSS}) or any(
        loggers.get(file) not in (None, MINISEED) for file in top
    )
    if kinds and (is_loggers or not any(_is_series(file) for file in top if not loggers.get(file))):
        recorded = [file for file, logger in loggers.items() if logger]
        return recorded, [file for file in (*top, *below) if not loggers.get(file)]
    return top, [entry for entry in entries if entry.is_dir()]


def _walk(folder: Path, depth: int) -> Iterator[Path]:
    """A calibration's own recordings are no part of the station."""
    if CALIBRATION_FOLDER.fullmatch(folder.name) or not os.access(folder, os.R_OK | os.X_OK):
        return
    for entry in sorted(folder.iterdir()):
        if entry.name.startswith("."):
            continue
        if entry.is_file():
            yield entry
        elif depth and entry.is_dir():
            yield from _walk(entry, depth - 1)


def _is_series(file: Path) -> bool:
    if _is_companion(file):
        return False
    try:
        with reading(file):
            source = sources_in(file)[0]
            if reader_of(source) is not text.read:
                return True
            titles = sniff(source.head(), source.name, Options()).titles
    except MtsiftError:
        return False
    return any(title.name in KNOWN for title in titles)


def sources_in(path: Path) -> list[Source]:
    """The file itself, or the members of a zip archive."""
    import zipfile

    with reading(path):
        with path.open("rb") as file:
            if file.read(4) != b"PK\x03\x04" or path.suffix.lower() == ".npz":
                return [Source(path)]
        with zipfile.ZipFile(path) as archive:
            members = sorted(member for member in archive.namelist() if not member.endswith("/"))
            check_packing(sum(info.file_size for info in archive.infolist()), path.stat().st_size)
        if "[Content_Types].xml" in members or "mimetype" in members:
            raise MtsiftError("it is a spreadsheet: save it as CSV")
        wanted = [member for member in members if not _is_companion(Path(member))]
        if not 0 < len(wanted) <= 10_000:
            raise MtsiftError(
                f"the archive holds {len(wanted)} time series, and it must be 1 to 10,000"
            )
        return [Source(path, member) for member in wanted]


def files_read(source: Any, options: Options) -> list[Path]:
    """All the files that reading a station may open: its series, headers and calibrations."""
    options = with_folder_options(source, options)
    series = find_files(source)
    files = [*series, *given_tables(options), *filter(None, [options.described_in])]
    distinct = {
        (logger, path if logger.by_name else path.parent): path
        for path in series
        if (logger := logger_of(path))
    }
    for (logger, _), path in distinct.items():
        files += logger.headers(path)
        files += nearby(path, logger.calibrations, options) if logger.calibrations else []
    return list(dict.fromkeys(files))


def given_tables(options: Options) -> list[Path]:
    values = (options.responses or {}).values()
    return [Path(value) for value in values if isinstance(value, (str, os.PathLike))]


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
