"""`read`: finds the files, tells their formats, and makes one station of them."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._base.errors import MtsiftError, warn_of
from ..._base.progress import report_progress
from ..._base.time import as_time, iso, seconds_between
from ..._base.types import PathLike, TimeLike
from ..._series.position import Position
from ..._series.recording import Recording
from ..._series.response import Response, Stage
from ..._series.run import Run, by_name
from ..files import Source, reading
from ..results.formats import RESULT_MODULES
from . import arrays, lemi, loggers, metronix, observatory, text
from .traces import UNDATED, Content, Options, assemble, completed

Reader = Callable[[Source, Options], Content | list[Content]]

_BY_ENDING: dict[str, Reader] = {
    ".ats": metronix.read_ats,
    ".atss": metronix.read_atss,
    ".npz": arrays.read_npz,
}
_LOGGER_ENDINGS = (".z3d", ".bin", ".bnn", ".b423", ".td_30", ".td_150", ".td_24k")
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


def read(
    source: PathLike | Iterable[PathLike] | Any,
    *,
    sample_rate: float | None = None,
    start: TimeLike | None = None,
    name: str | None = None,
    channels: Sequence[str] | str | None = None,
    position: Position | Sequence[float] | None = None,
    azimuths: Mapping[str, float] | None = None,
    responses: Mapping[str, Response | Stage | float | PathLike] | None = None,
    units: Mapping[str, str] | None = None,
    station: str | None = None,
    run: str | Sequence[str] | None = None,
    calibration: PathLike | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    fill: float | Sequence[float] | None = None,
) -> Recording:
    """One station from a path, glob, folder or list of them, or from a pandas or xarray object.

    Formats are recognised, and files are joined into runs. The keywords give what a file lacks.

    Args:
        sample_rate, start: for files without times. Several such files follow one another by name.
        channels: the columns' names, in order: "time" for a time and "-" for one to skip.
        azimuths, units: by channel, in place of the file's.
        responses: by channel, a `Response`, a gain or a calibration file's path.
        station, run: which to take, where there are several ("survey/station" if need be).
        calibration: a folder of Metronix coil files.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2024.
        decimal: "." or ",", for numbers such as 1,234.
        fill: the values that mark a gap, in place of the usual 99999, -9999 and so on.
    """
    options = Options(
        sample_rate=sample_rate,
        start=start,
        name=name,
        channels=channels,
        position=position,
        azimuths=azimuths,
        responses=responses,
        units=units,
        station=station,
        run=run,
        calibration=calibration,
        date_order=date_order,
        decimal=decimal,
        fill=fill,
    )
    recording = read_quietly(source, options)
    warn_of(recording.warnings)
    return recording


def read_quietly(source: Any, options: Options) -> Recording:
    """As `read`, with the warnings only in the result."""
    station = options.station
    label, stations = read_stations(source, options)
    if station is not None and station not in stations and set(stations) != {""}:
        raise MtsiftError(f"{label} has no station {station!r}, only {', '.join(stations)}")
    if station is None and len(stations) > 1:
        raise MtsiftError(
            f"{label} holds the stations {', '.join(stations)}: choose one with station="
            " (--station, or FILE::STATION)"
        )
    key = station if station in stations else next(iter(stations))
    recording = make_recording(
        stations[key], options, label, key or station or "", by_name(options.units, "units")
    )
    warnings = recording.warnings
    recording = Recording.from_runs(
        recording.runs,
        recording.name if options.name is None else options.name,
        position=options.position or recording.position,
    )
    recording.warnings = warnings
    given = {
        key: Response.read(value) if isinstance(value, (str, os.PathLike)) else value
        for key, value in by_name(options.responses, "responses").items()
    }
    return recording.calibrate(**given).orient(**by_name(options.azimuths, "azimuths"))


def read_stations(source: Any, options: Options) -> tuple[str, dict[str, list[Content]]]:
    """A label for messages, and the files' contents by station."""
    if hasattr(source, "attrs") and not isinstance(source, os.PathLike):
        label = f"the {type(source).__name__}"
        contents = [arrays.read_object(source, options)]
        contents[0].traces = [replace(trace, origin=label) for trace in contents[0].traces]
    else:
        found = [part for path in find_files(source) for part in _sources(path)]
        label = str(source if isinstance(source, (str, os.PathLike)) else found[0])
        contents = []
        for done, part in enumerate(found, 1):
            with reading(part):
                own = _reader(part)(part, options)
            for content in own if isinstance(own, list) else [own]:
                content.traces = [replace(trace, origin=str(part)) for trace in content.traces]
                contents.append(content)
            report_progress("reading", done / len(found))
    names = list(dict.fromkeys(content.station for content in contents if content.station))
    stations: dict[str, list[Content]] = {}
    for content in contents:
        stations.setdefault(content.station or (names[0] if len(names) == 1 else ""), []).append(
            content
        )
    return label, stations


def make_recording(
    contents: Sequence[Content], options: Options, label: str, name: str, units: Mapping[str, str]
) -> Recording:
    start = None if options.start is None else as_time(options.start)
    traces = [trace for content in contents for trace in content.traces]
    if unknown := set(units) - {trace.name for trace in traces}:
        raise MtsiftError(f"{label} has no channel {unknown.pop()} to take units")
    traces = [
        replace(t, channel=replace(t.channel, units=units[t.name])) if t.name in units else t
        for t in traces
    ]
    with reading(label):
        runs = assemble(completed(traces, options, start))
        undated = [run for run in runs if abs(seconds_between(UNDATED, run.start)) < 2e9]
        if undated and len(undated) < len(runs):
            raise MtsiftError("some of these files have times and some have none: read them apart")
        runs = [_undated(runs)] if undated else runs
        position = next((content.position for content in contents if content.position), None)
        recording = Recording.from_runs(runs, name or _name_from(label), position=position)
        if (
            start is not None
            and recording.start is not None
            and abs(seconds_between(start, recording.start)) * recording.sample_rate > 1
        ):
            raise MtsiftError(
                f"it starts at {iso(recording.start)}, not at the {iso(start)} that was given."
                " Leave that out; to move the times, use mtsift.clock.correct"
            )
    recording.warnings = tuple(message for content in contents for message in content.warnings)
    return recording


def _undated(runs: Sequence[Run]) -> Run:
    """For times that only count seconds."""
    if len(runs) > 1:
        raise MtsiftError("its times have long gaps but no date: give start= or --start")
    return Run(runs[0].channels, runs[0].sample_rate)


def _name_from(label: str) -> str:
    path = Path(label)
    if label.startswith("the "):
        return ""
    return (
        path.absolute().parent.name
        if glob.has_magic(path.name) and not path.exists()
        else path.absolute().name.split(".")[0]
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
    path = Path(source).expanduser()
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


def _sources(path: Path) -> list[Source]:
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


def _reader(source: Source) -> Reader:
    ending = Path(source.name).suffix.lower()
    magic = next(source.chunks(64), b"")
    if ending in RESULT_MODULES and ending != ".csv":
        raise MtsiftError(
            "it is a result or a header, not a time series. For a result, use mtsift.read_result"
        )
    if not magic:
        raise MtsiftError("it is empty")
    binary = _BY_ENDING.get(ending)
    if magic.startswith(b"\x89HDF"):
        from . import mth5

        binary = mth5.read
    elif magic.startswith(b"\x93NUMPY"):
        binary = arrays.read_npy
    elif ending in (".mseed", ".miniseed", ".ms") or re.match(rb"\d{6}[DRQM][ \0]", magic):
        binary = loggers.read_miniseed
    elif ending in _LOGGER_ENDINGS or magic.startswith(b"SurveyID"):
        binary = loggers.read_by_mt_io
    if binary and source.name != source.path.name:
        raise MtsiftError("only text can be read while it is packed: unpack it first")
    if binary:
        return binary
    lines = source.head()
    if "\0" in "".join(lines[:20]):
        raise MtsiftError("it is binary, and in no format that mtsift knows")
    if re.match(r"(?i)\s*format\s+iaga", lines[0]):
        return observatory.read
    return lemi.read if lemi.ROW.fullmatch(lines[0]) else text.read
