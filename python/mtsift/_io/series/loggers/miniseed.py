"""miniSEED, by ObsPy."""

from __future__ import annotations

import io
import re
import threading
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...._base.blocks import Lazy
from ...._base.channels import KNOWN, channel_name, unit_scale
from ...._base.types import Array
from ...._series.run import Channel, on_grid
from ...files import Source, reading
from ...optional import optional_module
from ...remarks import Remarks
from ..traces import Content, Options, Trace
from .losses import LoggedContent
from .nearby import wanting
from .records import ENDS_IN_ZEROS, written_size
from .station_xml import with_station_xml

# In samples. Times of records scatter by less than this about the true ones.
_LEAST_DRIFT = 0.2
# In nanoseconds, the step of a record's time.
_STAMP = 10**5
# The library under ObsPy keeps its message handlers in global variables.
_DECODING = threading.Lock()


def is_header(start: bytes) -> bool:
    return bool(re.match(rb"\d{6}[DRQM][ \0]", start))


def read(source: Source, options: Options) -> list[Content]:
    """With no StationXML it has no units: integers are counts, and floats are taken as fields."""
    stations: dict[str, Content] = {}
    file = LoggedContent([], is_continuous=True)
    remarks = file.remarks
    for code, trace in traces_in(source, file):
        station = code.split(".")[1]
        content = stations.setdefault(station, replace(file, traces=[], station=station))
        described = with_station_xml(trace, code, source.path, options, content)
        if described is None:
            _note_assumptions(source, code, trace.name, options, remarks)
            if trace.channel.units and trace.name in KNOWN:
                wanted = f"a StationXML file with the response of {code}"
                channel = wanting(trace.name, trace.channel, "counts", wanted, options, remarks)
                trace = replace(trace, channel=channel)
        content.traces.append(described or trace)
    return list(stations.values())


def _decoded(path: Path, content: LoggedContent) -> tuple[Any, int]:
    """ObsPy's stream of the records that were written whole, and their bytes in the file."""
    obspy = optional_module("obspy", "loggers", "reading miniSEED")
    size = path.stat().st_size
    written = written_size(path, 0, LoggedContent([]))
    with warnings.catch_warnings(record=True) as caught, path.open("rb") as file:
        warnings.simplefilter("always")
        if written < size:
            util = optional_module("obspy.io.mseed.util", "loggers", "reading miniSEED")
            length = util.get_record_information(file)["record_length"]
            # The last record is padded with zeros anyway.
            if size - written >= length or not _is_padded(file, size - length):
                size, content.cut = written // length * length, ENDS_IN_ZEROS
            file.seek(0)
        stream = obspy.read(io.BytesIO(file.read(size)), "MSEED")
    if size % 128 or any("MSEED" in type(warning.message).__name__ for warning in caught):
        content.cut = content.cut or "is cut off or damaged"
    return stream, size


def _is_padded(file: IO[bytes], offset: int) -> bool:
    """Whether the zeros at the end of this record lie past its samples."""
    obspy = optional_module("obspy", "loggers", "reading miniSEED")
    file.seek(offset)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            samples = obspy.read(io.BytesIO(file.read()), "MSEED")[0].data
    except Exception:  # ObsPy raises anything on a damaged record
        return False
    return len(samples) < 8 or bool(samples[-8:].astype(bool).any())


def traces_in(source: Source, content: LoggedContent) -> list[tuple[str, Trace]]:
    """Each with its code: network, station, location and channel."""
    path = source.path.absolute()
    stream, size = _decoded(path, content)
    records = _records(path, stream, size)
    traces = []
    for found in stream:
        stats = found.stats
        if found.data.dtype.kind not in "fi" or not stats.sampling_rate or not stats.npts:  # a log
            continue
        own = records[found.id].of(found) if found.id in records else None
        samples = _Packed(path, stats.mseed.record_length, own) if own else found.data
        channel = Channel(samples, units="counts" if found.data.dtype.kind == "i" else None)
        start = np.datetime64(stats.starttime.ns, "ns")
        trace = Trace(_seed_channel(stats.channel), channel, float(stats.sampling_rate), start)
        traces.append((found.id, _on_time(trace, own, content.remarks) if own else trace))
        # An archive's files are cut between records, so its channels end up to one apart.
        seconds = stats.npts / stats.sampling_rate / stats.mseed.number_of_records
        content.slack = max(content.slack, seconds)
    return traces


@dataclass(frozen=True)
class _Records:
    """A channel's, by time: their numbers in the file, starts in nanoseconds, and samples."""

    numbers: Array
    times: Array
    counts: Array

    def of(self, trace: Any) -> _Records | None:
        """Those that ObsPy has joined into this trace."""
        first = int(np.searchsorted(self.times, trace.stats.starttime.ns - _STAMP))
        own = slice(first, first + trace.stats.mseed.number_of_records)
        if self.counts[own].sum() != trace.stats.npts:
            return None
        return _Records(self.numbers[own], self.times[own], self.counts[own])


@dataclass(eq=False)
class _Packed(Lazy):
    """Samples that stay on disk, in records of `size` bytes."""

    path: Path
    size: int
    records: _Records

    def __post_init__(self) -> None:
        self._ends = np.cumsum(self.records.counts)

    def __len__(self) -> int:
        return int(self._ends[-1])

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        obspy = optional_module("obspy", "loggers", "reading miniSEED")
        first, last = np.searchsorted(self._ends, [start, stop - 1], "right")
        numbers = self.records.numbers[first : last + 1]
        with reading(self.path), _DECODING:
            whole = np.memmap(
                self.path, np.dtype((np.void, self.size)), "r", shape=numbers.max() + 1
            )
            stream = obspy.read(io.BytesIO(whole[numbers].tobytes()), "MSEED")
        origin = self._ends[first] - self.records.counts[first]
        values = np.concatenate([trace.data for trace in stream.sort(["starttime"])])
        return values[start - origin : stop - origin].astype(float)


def _seed_channel(code: str) -> str:
    """SEED's instrument letters are F for a magnetometer and Q for a dipole."""
    kind = {"F": "b", "Q": "e"}.get(code[1:2])
    axis = {"N": "x", "1": "x", "X": "x", "E": "y", "2": "y", "Y": "y", "Z": "z"}.get(code[2:])
    if not (kind and axis) or channel_name(code) in KNOWN:
        return channel_name(code or "unnamed")
    return kind + axis


def _note_assumptions(
    source: Source, code: str, name: str, options: Options, remarks: Remarks
) -> None:
    if name == "bz" and code.endswith("FZ"):
        remarks.assumed(f"{code[-3:]} points down, as in MT, and not up, as in seismology")
    name = options.renamed(name)
    # Two letters in a file's name are a network's code, and no unit.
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


def _records(path: Path, stream: Any, size: int) -> dict[str, _Records]:
    """By ID. ObsPy joins records whose times nearly fit, and forgets those. Nothing for a file
    whose records differ in length."""
    forms = {(t.stats.mseed.record_length, t.stats.mseed.byteorder) for t in stream}
    if len(forms) != 1:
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
    heads: Any = np.memmap(path, np.dtype(layout), "r", shape=size // length)  # type: ignore[call-overload]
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
        numbers = np.flatnonzero(heads["id"] == code)
        starts, first = np.unique(times[numbers], return_index=True)
        found[key] = _Records(numbers[first], starts, own["count"][numbers[first]])
    return found


def _on_time(trace: Trace, records: _Records, remarks: Remarks) -> Trace:
    """Resampled to its nominal rate, if its records' times drift away from that."""
    if trace.start is None or not trace.sample_rate:
        return trace
    rate = trace.sample_rate
    places = np.cumsum(records.counts) - records.counts
    late = (records.times - trace.start.astype(np.int64)) / 1e9 * rate - places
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
