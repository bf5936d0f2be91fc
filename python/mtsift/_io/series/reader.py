"""`read`: finds the files, tells their formats, and makes one station of them."""

from __future__ import annotations

import glob
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._base.errors import MtsiftError, warn_of
from ..._base.types import PathLike, TimeLike
from ..._series.position import Position
from ..._series.recording import Recording
from ..._series.response import Response, Stage
from ..remarks import Remarks
from . import arrays
from .finding import find, given_tables
from .many_files import read_files
from .station import make_recording
from .traces import Content, Options

# Options that only some formats have a use for, with what to do in their place.
_SPECIAL = {
    "channels": "it names its own channels. To call them otherwise, use names= or --rename",
    "run": "only MTH5 names its runs",
    "calibration": "no calibration there belongs to it",
    "date_order": "it is no table with dates",
    "decimal": "it is no table of text",
    "response_columns": "no response was given as a file",
}
_FEWEST_BESIDE_STRAY = 3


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
    names: Mapping[str, str] | None = None,
    dipoles: Mapping[str, float] | None = None,
    response_columns: Sequence[str] | str | None = None,
) -> Recording:
    """One station from a path, glob, folder or list of them, or from a pandas or xarray object.

    Formats are recognised, and files are joined into runs. Whatever a file states about units,
    axes, time or calibration is used, or refused by name. The keywords give what it lacks, and so
    does a file mtsift.toml in the station's folder.

    Parameters
    ----------
    source
        A path, glob or folder, or a list of them; or a pandas or xarray object.
    sample_rate, start
        For files without times. Several such files follow one another by name.
    name
        The station's; by default from its files.
    channels
        The columns' names, in order: "time" for a time and "-" for one to skip.
    position
        A `Position`, or its two or three numbers.
    azimuths, units
        by channel, in place of the file's.
    responses
        by channel, a `Response`, a gain or a calibration file's path.
    station, run
        Which to take, where there are several ("survey/station" if need be).
    calibration
        A folder of the logger's and sensors' calibrations. By default they are sought near the
        series, and in a folder such as cal/ at any level above.
    date_order
        "dmy", "mdy" or "ymd", for dates such as 01/02/2024.
    decimal
        "." or ",", for numbers such as 1,234.
    fill
        The values that mark a gap, in place of the usual 99999, -9999 and so on.
    names
        New names for channels, such as {"e1": "ex"}. The other keywords take the new ones.
    dipoles
        by channel, the length in metres, for samples in volts or millivolts.
    response_columns
        The heading of response files that have none; see `Response.read`.

    Returns
    -------
    Recording
        Its `steps` say what was converted, and what was assumed where the files are silent.

    Raises
    ------
    MtsiftError
        If a file cannot be read, or leaves open what a keyword must say. The message names both.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> np.savetxt("bare.txt", np.random.default_rng(0).normal(size=(600, 2)))
    >>> mtsift.read("bare.txt", sample_rate=10, channels="bx,by").duration
    60.0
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
        names=names,
        dipoles=dipoles,
        response_columns=response_columns,
    )
    recording = read_quietly(source, options)
    warn_of(recording.warnings)
    return recording


def read_quietly(source: Any, options: Options) -> Recording:
    """As `read`, with the warnings only in the result."""
    recording, idle = read_noting_idle(source, options)
    recording.warnings += tuple(idle.values())
    return recording


def read_noting_idle(source: Any, options: Options) -> tuple[Recording, dict[str, str]]:
    """The station, and by option a warning for each that had no effect."""
    station = options.station
    label, stations = read_stations(source, options)
    if station is not None and station not in stations and set(stations) != {""}:
        raise MtsiftError(f"{label} has no station {station!r}, only {', '.join(stations)}")
    if station is None:
        stations = _without_stray(stations)
    if station is None and len(stations) > 1:
        raise MtsiftError(
            f"{label} holds the stations {', '.join(stations)}: choose one with station="
            " (--station, or FILE::STATION)"
        )
    key = station if station in stations else next(iter(stations))
    recording = make_recording(stations[key], options, label, key or station or name_from(label))
    return recording, idle_options(stations[key], options, label)


def _without_stray(stations: dict[str, list[Content]]) -> dict[str, list[Content]]:
    """One file of another station does not make the rest of a folder two stations."""
    files = {
        name: {trace.origin for content in contents for trace in content.traces}
        for name, contents in stations.items()
    }
    if len(files) != 2:
        return stations
    stray, main = sorted(files, key=lambda name: len(files[name]))
    if len(files[stray]) != 1 or not main or len(files[main] - files[stray]) < _FEWEST_BESIDE_STRAY:
        return stations
    remarks = Remarks()
    remarks.warn(f"{min(files[stray])} is not of this station, and is left out")
    return {main: [*stations[main], Content([], remarks=remarks)]}


def idle_options(contents: Sequence[Content], options: Options, label: str) -> dict[str, str]:
    heeded = {key for content in contents for key in content.heeded}
    if any(given_tables(content.options or options) for content in contents):
        heeded.add("response_columns")
    return {
        key: f"{key}= (--{key.replace('_', '-')}) has no effect on {label}: {reason}"
        for key, reason in _SPECIAL.items()
        if getattr(options, key) is not None and key not in heeded
    }


def read_stations(source: Any, options: Options) -> tuple[str, dict[str, list[Content]]]:
    """A label for messages, and the files' contents by station."""
    if hasattr(source, "attrs") and not isinstance(source, os.PathLike):
        label = f"the {type(source).__name__}"
        contents = [arrays.read_object(source, options)]
        contents[0].traces = [replace(trace, origin=label) for trace in contents[0].traces]
    else:
        found = find(source)
        label = str(source if isinstance(source, (str, os.PathLike)) else found.files[0])
        contents = read_files(found, options)
    names = list(dict.fromkeys(content.station for content in contents if content.station))
    stations: dict[str, list[Content]] = {}
    for content in contents:
        # What only has remarks to make, makes them to all.
        keys = (
            [content.station] if content.station or (content.traces and len(names) > 1) else names
        )
        for key in keys or [""]:
            stations.setdefault(key, []).append(content)
    return label, stations


def name_from(label: str) -> str:
    path = Path(label)
    if label.startswith("the "):
        return ""
    return (
        path.absolute().parent.name
        if glob.has_magic(path.name) and not path.exists()
        else path.absolute().name.split(".")[0]
    )
