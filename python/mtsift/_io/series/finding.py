"""Which files a path, glob, folder or list stands for."""

from __future__ import annotations

import glob
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..._base.channels import KNOWN
from ..._base.errors import MtsiftError
from ..files import Source, as_path, check_packing, reading
from ..results.formats import RESULT_MODULES
from . import text
from .folder_options import NAME, misnamed_files, options_files, options_for
from .kinds import ATS, ATSS, MINISEED, logger_of, reader_of
from .layout import sniff
from .loggers.nearby import CALIBRATION_FOLDER, nearby
from .traces import NoSeries, Options, Unnamed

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
# Folders that hold a stretch of one station's time. Others may be stations or sample rates.
_STRETCH = re.compile(r"(?i)(day|run|part|week)s?[-_ ]?\d+|(19|20)\d\d([-_.]?\d\d\d?){0,2}")
EVIDENT_STRAY = re.compile(r"(?i)coil|cal|resp|log|note|gps|sheet")


@dataclass
class Found:
    """The files to read, in natural order, so that part2 comes before part10.

    Attributes:
        optional: those of them that were not asked for by name, and may be something else.
        passed: the other files and folders.
        absent: what is wrong with those entries of a list that name nothing.
        tops: by file, the highest folder whose options can apply to it.
    """

    files: list[Path] = field(default_factory=list)
    optional: set[Path] = field(default_factory=set)
    passed: list[Path] = field(default_factory=list)
    absent: list[str] = field(default_factory=list)
    tops: dict[Path, Path] = field(default_factory=dict)

    def options_by_file(self, options: Options) -> dict[Path, Options]:
        return {file: options_for(file, self.tops[file], options) for file in self.files}


class _Absent(MtsiftError):
    """A path or glob names no file."""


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
        return _find_listed(list(source))
    path = as_path(source).expanduser()
    if os.path.isfile(path):
        return Found([path], tops={path: path.parent})
    is_folder = os.path.isdir(path)
    matches = [path] if is_folder else map(Path, glob.glob(str(path), recursive=True))
    found = Found()
    for match in matches:
        inside, others = _in_folder(match) if match.is_dir() else ([match], [])
        found.files += [file for file in inside if not _is_companion(file)]
        found.passed += [*others, *filter(_is_companion, inside)]
    if not (found.files or found.passed or is_folder):
        raise _Absent(f"{source}: no such file")
    if not found.files:
        raise MtsiftError(f"{source}: no time series there")
    found.files = sorted(set(found.files), key=_natural)
    found.optional = set(found.files)
    fixed = itertools.takewhile(lambda part: not glob.has_magic(part), path.parts)
    found.tops = dict.fromkeys(found.files, path if is_folder else Path(*fixed))
    return found


def _find_listed(items: Sequence[Any]) -> Found:
    """A shell makes a list of a glob, so a list is taken as the glob would be."""
    if not items:
        raise MtsiftError("the list of files is empty")
    parts, absent = [], []
    for item in items:
        try:
            parts.append(find(item))
        except _Absent as error:
            absent.append(error)
    if len(absent) > len(parts) / 2:
        raise absent[0]
    files = list(dict.fromkeys(file for part in parts for file in part.files))
    series = [file for file in files if not _is_companion(file)] or files
    tops = {file: top for part in parts for file, top in part.tops.items()}
    folders = {os.path.abspath(top) for top in tops.values()}
    with suppress(ValueError):  # they lie on several drives
        shared = Path(os.path.commonpath(list(folders)))
        if len(folders) > 1 and all(
            len(Path(folder).parts) - len(shared.parts) <= _DEEPEST for folder in folders
        ):
            tops = dict.fromkeys(tops, shared)
    return Found(
        series,
        {file for part in parts for file in part.optional},
        [*(file for part in parts for file in part.passed), *sorted(set(files) - set(series))],
        [*(text for part in parts for text in part.absent), *map(str, absent)],
        tops,
    )


def unused_options_files(found: Found, options: Mapping[Path, Options]) -> list[Path]:
    """Those that may have been meant for series which take options from none."""
    unused = []
    undescribed = (file for file in found.files if options[file].described_in is None)
    for folder, top in dict.fromkeys((file.parent, found.tops[file]) for file in undescribed):
        unused += [*misnamed_files(folder), *misnamed_files(top)]
        for above in Path(os.path.abspath(top)).parents[:2]:
            # Beside series, it describes those.
            if (paths := options_files(above)) and not _holds_series(above):
                unused += paths[:1]
    return list(dict.fromkeys(unused))


def _natural(file: Path) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(file))]


def _is_companion(file: Path) -> bool:
    name = file.name.lower()
    is_options = NAME.fullmatch(name) is not None
    return file.suffix.lower() in _COMPANIONS or name.startswith((".", "readme")) or is_options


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
    if below and not any(map(_may_be_series, top)) and (series := _series_below(folder, below)):
        return series, sorted({*top, *below} - set(series))
    return top, [entry for entry in entries if entry.is_dir()]


def _series_below(folder: Path, below: Sequence[Path]) -> list[Path]:
    """The files of the folders under this one that hold series, if they are one station's."""
    by_folder: dict[Path, list[Path]] = {}
    for file in below:
        by_folder.setdefault(file.parent, []).append(file)
    holding = [key for key, files in by_folder.items() if any(map(_may_be_series, files))]
    if len(holding) > 1 and not options_files(folder):
        shared = os.path.commonpath(holding)

        def is_stretch(path: Path) -> bool:
            names = (*path.relative_to(shared).parts[:1], "-".join(path.relative_to(folder).parts))
            return any(map(_STRETCH.fullmatch, names))

        if not all(map(is_stretch, holding)):
            listed = ", ".join(str(path.relative_to(folder)) for path in holding[:8])
            raise MtsiftError(
                f"{folder} has time series only in its folders {listed}: name one, or join those"
                f" of one station with a glob such as '{Path(shared, '*')}'"
            )
    return [file for key in holding for file in by_folder[key]]


def _holds_series(folder: Path) -> bool:
    with reading(folder):
        return any(entry.is_file() and _may_be_series(entry) for entry in folder.iterdir())


def _may_be_series(file: Path) -> bool:
    """Unlike `_is_series`, also a table whose columns are not named."""
    if _is_companion(file):
        return False
    try:
        source = sources_in(file)[0]
        if reader_of(source) is not text.read:
            return True
        titles = sniff(source.head(), source.name, Options()).titles
    except Exception as error:  # it is told of when it is read
        is_table = isinstance(error, Unnamed) or not isinstance(error, NoSeries)
        return is_table and not EVIDENT_STRAY.search(file.name)
    return any(title.name in KNOWN for title in titles) or not EVIDENT_STRAY.search(file.name)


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

    with path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04" or path.suffix.lower() == ".npz":
            return [Source(path)]
    with zipfile.ZipFile(path) as archive:
        members = sorted(member for member in archive.namelist() if not member.endswith("/"))
        unpacked = sum(info.file_size for info in archive.infolist())
    if "[Content_Types].xml" in members or "mimetype" in members:
        raise NoSeries("it is a spreadsheet: save it as CSV")
    check_packing(unpacked, path.stat().st_size)
    wanted = [member for member in members if not _is_companion(Path(member))]
    if not 0 < len(wanted) <= 10_000:
        raise MtsiftError(
            f"the archive holds {len(wanted)} time series, and it must be 1 to 10,000"
        )
    wanted += [member for member in members if NAME.fullmatch(Path(member).name)]
    return [Source(path, member) for member in wanted]


def files_read(source: Any, options: Options) -> list[Path]:
    """All the files that reading a station may open: its series, headers and calibrations."""
    by_file = find(source).options_by_file(options)
    series = list(by_file)
    files = list(series)
    for applicable in {id(applicable): applicable for applicable in by_file.values()}.values():
        files += [*given_tables(applicable), *filter(None, [applicable.described_in])]
    distinct = {
        (logger, path if logger.by_name else path.parent): path
        for path in series
        if (logger := logger_of(path))
    }
    for (logger, _), path in distinct.items():
        files += logger.headers(path)
        files += nearby(path, logger.calibrations, by_file[path]) if logger.calibrations else []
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
