"""NumPy files, and pandas and xarray objects."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.blocks import checked_samples
from ..._base.errors import MtsiftError
from ..._base.time import as_time
from ..._base.types import Array
from ..._series.run import Channel
from ..files import HIGHEST_PACKING, Source
from .header import channel_in_name, parse_title
from .text import from_numbers
from .time_grid import gridded
from .traces import Content, Options, Trace


def read_npy(source: Source, options: Options) -> Content:
    try:
        array = np.load(source.path, mmap_mode="r")
    except ValueError as error:
        raise MtsiftError(
            "it holds fewer samples than its header promises, or objects that are not numbers"
            f" ({error})"
        ) from None
    return from_columns(_columns(array, source.name, options), {}, options)


def read_npz(source: Source, options: Options) -> Content:
    with np.load(source.path) as archive:
        if sum(member.file_size for member in archive.zip.infolist()) > max(
            2**25, HIGHEST_PACKING * source.path.stat().st_size
        ):
            raise MtsiftError(
                f"it unpacks to over {HIGHEST_PACKING} times its size, which is the limit: save it"
                " uncompressed"
            )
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
    if len(series) == 1 and (only := next(iter(series.values()))).ndim + bool(only.dtype.names) > 1:
        series = _columns(only, source.name, options)
    return from_columns(series, notes, options)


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
        if frame.index.dtype.kind in "Mm" or parse_title(str(frame.index.name)).is_time:
            columns = {
                "time" if frame.index.dtype.kind in "Mm" else str(frame.index.name): frame.index
            } | columns
        # Asked for datetime64, pandas gives a time with a zone in UTC.
        return from_columns(
            {
                name: c.to_numpy("datetime64[ns]") if c.dtype.kind == "M" else c
                for name, c in columns.items()
            },
            notes,
            options,
        )
    if not hasattr(data, "data_vars"):
        data = (
            data.to_dataset(min(data.dims, key=data.sizes.get))
            if data.ndim == 2
            else data.to_dataset(name=data.name or "unnamed")
        )
    columns = {
        f"{name} [{item.attrs.get('units', '')}]": item.variable
        for name, item in data.data_vars.items()
    }
    for name, coordinate in data.coords.items():
        if coordinate.ndim == 1 and (
            coordinate.dtype.kind in "Mm" or parse_title(str(name)).is_time
        ):
            columns = {"time": coordinate.to_numpy()} | columns
    return from_columns(columns, notes, options)


def from_columns(columns: Mapping[str, Any], notes: Mapping[str, Any], options: Options) -> Content:
    rate = notes.get("sample_rate", notes.get("fs"))
    start = as_time(notes["start"]) if "start" in notes else None
    times = None
    channels = {}
    for key, column in columns.items():
        title = parse_title(key)
        kind = column.dtype.kind
        if kind in "Mm" or title.is_time:
            times = (
                _nanoseconds(np.asarray(column), key, start if start is not None else options.start)
                if times is None
                else times
            )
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
        else gridded(times, channels, rate or options.sample_rate)
    )
    return Content(traces, str(notes.get("station", notes.get("name", ""))))


def _nanoseconds(column: Array, key: str, start: object) -> Array:
    if column.dtype.kind in "OUS":
        column = np.array([as_time(value, f"each {key}") for value in column.astype(str)])
    if column.dtype.kind == "M":
        if np.isnat(column).any():
            raise MtsiftError(
                f"row {np.isnat(column).argmax() + 1} has no time: fill it in, or drop the row"
            )
        as_time(column.min(), key)
        as_time(column.max(), key)
        return column.astype("datetime64[ns]").astype(np.int64)
    if column.dtype.kind == "m":
        return from_numbers(column / np.timedelta64(1, "s"), parse_title("time (s)"), start)
    return from_numbers(column.astype(float), parse_title(key), start)
