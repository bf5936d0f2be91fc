"""miniSEED, by ObsPy."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.channels import KNOWN, channel_name, unit_scale
from ..._base.types import Array
from ..._series.run import Channel, on_grid
from ..files import Source
from ..optional import optional_module
from ..remarks import Remarks
from .traces import Content, Options, Trace

# In samples. Times of records scatter by less than this about the true ones.
_LEAST_DRIFT = 0.2
# In nanoseconds, the step of a record's time.
_STAMP = 10**5


def read(source: Source, options: Options) -> list[Content]:
    """miniSEED has no units: integers are counts, and floats are taken as fields."""
    obspy = optional_module("obspy", "loggers", "reading miniSEED")
    stations: dict[str, Content] = {}
    with source.path.open("rb") as file:
        stream = obspy.read(file, "MSEED")
    records = _records(source.path, stream)
    for found in stream:
        stats = found.stats
        if found.data.dtype.kind not in "fi" or not stats.sampling_rate:  # a log
            continue
        content = stations.setdefault(stats.station, Content([], stats.station))
        name = _seed_channel(stats.channel, content.remarks)
        _warn_of_name(source, options.renamed(name), options, content.remarks)
        channel = Channel(found.data, units="counts" if found.data.dtype.kind == "i" else None)
        start = np.datetime64(stats.starttime.ns, "ns")
        trace = Trace(name, channel, float(stats.sampling_rate), start)
        content.traces.append(_on_time(trace, records.get(found.id), content.remarks))
    return list(stations.values())


def _seed_channel(code: str, remarks: Remarks) -> str:
    """SEED's instrument letters are F for a magnetometer and Q for a dipole."""
    kind = {"F": "b", "Q": "e"}.get(code[1:2])
    axis = {"N": "x", "1": "x", "X": "x", "E": "y", "2": "y", "Y": "y", "Z": "z"}.get(code[2:])
    if not (kind and axis) or channel_name(code) in KNOWN:
        return channel_name(code or "unnamed")
    if axis == "z":
        remarks.assumed(f"{code} points down, as in MT, and not up, as in seismology")
    return kind + axis


def _warn_of_name(source: Source, name: str, options: Options, remarks: Remarks) -> None:
    """Two letters in a file's name are a network's code, and no unit."""
    for word in re.split(r"[_.\-]", source.name):
        if (
            len(word) > 4
            and unit_scale(name, word) not in (None, 1)
            and not options.calibrates(name)
        ):
            remarks.warn(
                f"{source.name} has {word} in its name, which is not taken as a unit: if it is one,"
                f" give --units {name}={word}"
            )


def _records(path: Path, stream: Any) -> dict[str, tuple[Array, Array]]:
    """By ID, each record's start in nanoseconds and its samples. ObsPy joins records whose times
    nearly fit, and forgets those. Nothing for a file whose records differ in length."""
    forms = {(t.stats.mseed.record_length, t.stats.mseed.byteorder) for t in stream}
    if len(forms) != 1 or path.stat().st_size % next(iter(forms))[0]:
        return {}
    ((length, order),) = forms
    short = f"{order}u2"
    fields = {
        "quality": ("S1", 6), "id": ("S12", 8), "year": (short, 20), "day": (short, 22),
        "hour": ("u1", 24), "minute": ("u1", 25), "second": ("u1", 26), "ticks": (short, 28),
        "count": (short, 30), "flags": ("u1", 36), "correction": (f"{order}i4", 40),
    }  # fmt: skip
    formats, offsets = zip(*fields.values(), strict=True)
    layout = {"names": [*fields], "formats": formats, "offsets": offsets, "itemsize": length}
    heads: Any = np.memmap(path, np.dtype(layout), "r")  # type: ignore[call-overload]
    if not np.isin(heads["quality"], [b"D", b"R", b"Q", b"M"]).all():
        return {}
    own = {key: heads[key].astype(np.int64) for key in [*fields][2:]}
    days = (own["year"] - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)
    minutes = ((days + own["day"] - 1) * 24 + own["hour"]) * 60 + own["minute"]
    ticks = own["ticks"] + np.where(own["flags"] & 2, 0, own["correction"])
    times = (minutes * 60 + own["second"]) * 10**9 + ticks * 10**5
    found = {}
    for code in np.unique(heads["id"]):
        text = code.decode(errors="replace").ljust(12)
        key = ".".join(part.strip() for part in (text[10:], text[:5], text[5:7], text[7:10]))
        starts, first = np.unique(times[heads["id"] == code], return_index=True)
        found[key] = starts, own["count"][heads["id"] == code][first]
    return found


def _on_time(trace: Trace, records: tuple[Array, Array] | None, remarks: Remarks) -> Trace:
    """Resampled to its nominal rate, if its records' times drift away from that."""
    if records is None or trace.start is None or not trace.sample_rate:
        return trace
    rate = trace.sample_rate
    times, counts = records
    first = int(np.searchsorted(times, trace.start.astype(np.int64) - _STAMP))
    places = np.cumsum(counts[first : first + len(trace)]) - counts[first : first + len(trace)]
    places = places[places < len(trace)]
    late = (times[first : first + len(places)] - trace.start.astype(np.int64)) / 1e9 * rate - places
    least = max(_LEAST_DRIFT, 2 * _STAMP / 1e9 * rate)
    if len(places) < 2 or np.abs(late).max() < least or np.abs(np.diff(late)).max() > 0.5 + least:
        return trace
    slope = float(places @ late / (places @ places.astype(float)))
    if np.abs(late - slope * places).max() > 0.5:
        remarks.warn(
            f"the times of {trace.name}'s records drift unevenly, by up to"
            f" {np.abs(late).max() / rate:.3g} s, and only the mean drift is corrected"
        )
    if abs(slope) * len(trace) < least:
        return trace
    remarks.used(f"resampled {trace.name}, whose records' times drift from its nominal rate")
    length = round((len(trace) - 1) * (1 + slope)) + 1
    return replace(
        trace, channel=on_grid(trace.name, trace.channel, 0, rate / (1 + slope), rate, length)
    )
