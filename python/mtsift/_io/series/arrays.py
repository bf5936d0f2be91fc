"""NumPy files, and pandas and xarray objects."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.blocks import Lazy, checked_samples
from ..._base.channels import KNOWN
from ..._base.errors import MtsiftError
from ..._base.time import as_time, nanoseconds
from ..._base.types import Array
from ..._series.run import Channel
from ..files import Source, check_packing
from ..remarks import Remarks
from .free_heading import statements_in
from .header import Title, channel_in_name, notes_in, parse_title, stated_rate
from .time_column import from_numbers, has_zone, in_utc
from .time_grid import gridded
from .traces import Content, Options, Trace

# Arrays that describe the series.
_LISTS = r"units?|azimuths|channels|columns|dipole_lengths"


def _version(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


@dataclass(eq=False)
class _Mapped(Lazy):
    """Samples in a mapped file. They outlast its removal, and change if it is written into."""

    samples: Array
    path: Path
    version: tuple[int, int, int] | None

    def __len__(self) -> int:
        return len(self.samples)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (np.asarray(self[:]),)

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        now = _version(self.path)
        if now and self.version and now[0] == self.version[0] and now != self.version:
            raise MtsiftError(f"{self.path} has been written to since it was read: read it again")
        return np.asarray(self.samples[start:stop])


def read_npy(source: Source, options: Options) -> Content:
    try:
        array = np.load(source.path, mmap_mode="r")
    except ValueError as error:
        raise MtsiftError(
            "it holds fewer samples than its header promises, or objects that are not numbers"
            f" ({error})"
        ) from None
    content = from_columns(_columns(array, source.name, options), {}, options)
    version = _version(source.path)
    for i, trace in enumerate(content.traces):
        if isinstance(samples := trace.channel.samples, np.ndarray) and np.may_share_memory(
            samples, array
        ):
            mapped = _Mapped(samples, source.path.absolute(), version)
            content.traces[i] = replace(trace, channel=replace(trace.channel, samples=mapped))
    return replace(content, heeded=[] if array.dtype.names else ["channels"])


def read_npz(source: Source, options: Options) -> Content:
    # Given a path, NumPy would leave a damaged archive open.
    with source.path.open("rb") as file, np.load(file) as archive:
        unpacked = sum(member.file_size for member in archive.zip.infolist())
        check_packing(unpacked, source.path.stat().st_size)
        items = {key: archive[key] for key in archive.files}
    notes = {
        key.lower(): value.item()
        for key, value in items.items()
        if value.size == 1 and value.dtype.kind != "M"
    }
    notes |= {
        key.lower(): value.ravel()[0]
        for key, value in items.items()
        if value.size == 1 and value.dtype.kind == "M"
    }
    series = {key: value for key, value in items.items() if value.size > 1}
    notes |= {key: series.pop(key).tolist() for key in list(series) if re.fullmatch(_LISTS, key)}
    heeded = []
    if len(series) == 1 and (only := next(iter(series.values()))).ndim + bool(only.dtype.names) > 1:
        listed = notes.pop("channels", None) or notes.pop("columns", None)
        series = _columns(only, source.name, replace(options, channels=options.channels or listed))
        heeded = [] if only.dtype.names else ["channels"]
    return replace(from_columns(series, notes, options), heeded=heeded)


def _columns(array: Array, file_name: str, options: Options) -> dict[str, Array]:
    if array.dtype.names:
        return {name: array[name] for name in array.dtype.names}
    rows = np.atleast_2d(array.T if array.ndim == 2 and array.shape[0] > array.shape[1] else array)
    names = options.channels or [name for name in [channel_in_name(file_name)] if name]
    if rows.ndim != 2 or len(rows) != len(names):
        raise MtsiftError(
            f"it holds an array of shape {array.shape}: name each of its series with"
            " channels=['ex', 'ey', ...] or --channels"
        )
    return {name: row for name, row in zip(names, rows, strict=True) if name != "-"}


def read_object(data: Any, options: Options) -> Content:
    """A pandas DataFrame or Series, or an xarray Dataset or DataArray."""
    notes = {str(key).lower(): value for key, value in data.attrs.items()}
    if hasattr(data, "iloc"):
        frame = data.to_frame() if data.ndim == 1 else data
        columns = {str(name): column for name, column in frame.items()}
        if len(columns) < frame.shape[1]:
            raise MtsiftError(f"the table has a column twice: {list(frame.columns)}")
        heeded = []
        unnamed = not any(parse_title(name).name in KNOWN for name in columns)
        if options.channels and unnamed and len(options.channels) == len(columns):
            pairs = zip(options.channels, columns.items(), strict=True)
            columns = {
                str(Title(new, parse_title(old).unit)): c for new, (old, c) in pairs if new != "-"
            }
            heeded = ["channels"]
        if frame.index.dtype.kind in "Mm" or parse_title(str(frame.index.name)).is_time:
            named = parse_title(str(frame.index.name)).is_time
            columns = {str(frame.index.name) if named else "time": frame.index} | columns
        # Asked for datetime64, pandas gives a time with a zone in UTC.
        zoned = any(getattr(c.dtype, "tz", None) for c in columns.values())
        columns = {
            name: c.to_numpy("datetime64[ns]") if c.dtype.kind == "M" else c
            for name, c in columns.items()
        }
        return replace(from_columns(columns, notes, options, zoned), heeded=heeded)
    if not hasattr(data, "data_vars"):
        if not hasattr(data, "to_dataset"):
            raise MtsiftError(
                f"read takes paths or a pandas or xarray object, not a {type(data).__name__}: for"
                " arrays, use mtsift.Recording"
            )
        data = (
            data.to_dataset(min(data.dims, key=data.sizes.get))
            if data.ndim == 2
            else data.to_dataset(name=data.name or "unnamed")
        )
    columns = {
        f"{name} [{item.attrs.get('units', '')}]": item.variable
        for name, item in data.data_vars.items()
    }
    for name, item in data.data_vars.items():
        for key in ("azimuth", "measurement_azimuth", "dipole_length"):
            notes |= {f"{name} {key}": item.attrs[key]} if key in item.attrs else {}
    for name, coordinate in data.coords.items():
        if coordinate.ndim == 1 and (
            coordinate.dtype.kind in "Mm" or parse_title(str(name)).is_time
        ):
            title = str(name) if parse_title(str(name)).is_time else "time"
            unit = coordinate.attrs.get("units")
            columns = {f"{title} [{unit}]" if unit else title: coordinate.to_numpy()} | columns
    return from_columns(columns, notes, options)


def from_columns(
    columns: Mapping[str, Any], notes: Mapping[str, Any], options: Options, zoned: bool = False
) -> Content:
    """The notes count as the lines above a table do. `zoned` times are in UTC already."""
    remarks = Remarks()
    lines = [f"{key}: {value}" for key, value in notes.items()]
    titles = [parse_title(key) for key in columns]
    stated = statements_in(lines, titles, options, remarks)
    known = notes_in(lines)
    zones = [*stated.zones, *(f"zone: {known[key]}" for key in {"zone"} & set(known))]
    rate = stated_rate(known)
    start = as_time(notes["start"]) if "start" in notes else None
    if start is not None and zones and not has_zone(str(notes["start"])):
        moment = in_utc(np.array([nanoseconds(start)]), zones, remarks)
        start = np.datetime64(int(moment[0]), "ns")
    times = None
    channels = {}
    for (key, column), title in zip(columns.items(), titles, strict=True):
        kind = column.dtype.kind
        if kind in "Mm" or title.is_time:
            if times is None:
                origin = start if start is not None else options.start
                title = replace(title, unit=title.unit or known.get("time_unit"))
                times, by_wall_clock = _nanoseconds(np.asarray(column), title, origin, remarks)
                if by_wall_clock and not zoned:
                    times = in_utc(times, [str(title), *zones], remarks)
        elif title.name in channels:
            raise MtsiftError(f"there are two series called {title.name}")
        elif kind in "fiu" or title.name[0] in "eb":
            channels[title.name] = Channel(
                checked_samples(column, f"the series {key!r}"), units=title.unit
            )
    if not channels or (
        times is not None
        and any(len(channel.samples) != len(times) for channel in channels.values())
    ):
        raise MtsiftError("there must be series of numbers, as long as the times")
    traces = (
        [Trace(name, channel, rate, start) for name, channel in channels.items()]
        if times is None
        else gridded(times, channels, rate or options.sample_rate, remarks)
    )
    traces = [stated.applied(trace, options) for trace in traces]
    return Content(traces, str(notes.get("station", notes.get("name", ""))), remarks=remarks)


def _nanoseconds(
    column: Array, title: Title, start: object, remarks: Remarks
) -> tuple[Array, bool]:
    """As `from_numbers` gives them."""
    zoned = column.dtype.kind in "OUS" and has_zone(str(column[0]))
    if column.dtype.kind in "OUS":
        column = np.array([as_time(value, f"each {title}") for value in column.astype(str)])
    if column.dtype.kind == "M":
        if np.isnat(column).any():
            raise MtsiftError(
                f"row {np.isnat(column).argmax() + 1} has no time: fill it in, or drop the row"
            )
        as_time(column.min(), title.name)
        as_time(column.max(), title.name)
        return column.astype("datetime64[ns]").astype(np.int64), not zoned
    if column.dtype.kind == "m":
        return from_numbers(column / np.timedelta64(1, "s"), Title("time", "s"), start, remarks)
    return from_numbers(column.astype(float), title, start, remarks)
