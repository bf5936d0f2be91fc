"""The series of Phoenix's MTU-5C and its family: native, continuous and in bursts."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...._base.blocks import Samples
from ...._base.errors import MtsiftError, positive
from ...._base.time import after, from_gps
from ...._base.types import Array
from ...._series.response import Response
from ...files import FileSamples, Source, decode
from ...position import position_or_none
from ...remarks import Remarks
from ..traces import Content, Options
from .losses import LoggedContent
from .phoenix_recording import recording_of
from .records import (
    CUT_OFF,
    Packing,
    RecordSamples,
    columns,
    stretches,
    whole_records,
    written_size,
)

HEADER = 128
_BURST_HEADER = 32
_FRAME = Packing(size=64, count=20, first=0, stride=3, order=">")
_FRAME_NUMBERS = 2**28
_SATURATED = 0x70
# In volts, at the converter.
_FULL_SCALE = 5.0
# Decimation rounds off a clipped peak, so all from this share of its height on is taken for one.
_CLIPPED = 0.98

# By sample rate, in seconds. The stamps leave out the delay of the decimation filters, so these
# series lag the one at 24 kHz. Each was measured on real files.
_LAGS: dict[float, float] = {24_000: 0, 2400: 0.001875, 150: 0.1148, 30: 0.4148}

_FASTEST_CONTINUOUS = 150

_Part = tuple[np.datetime64, Samples]


@dataclass(frozen=True)
class Header:
    """`recording` is its start in GPS seconds, and `fragment` the seconds in each file."""

    is_native: bool
    version: int
    receiver: str
    recording: int
    channel: int
    sequence: int
    fragment: int
    rate: float
    gain: float
    saturated: int
    missing: int
    place: tuple[float, ...]


def is_header(start: bytes) -> bool:
    return start[:1] in (b"\1", b"\2") and start[2:4] == struct.pack("<H", HEADER)


def _header(path: Path) -> Header:
    with path.open("rb") as file:
        content = file.read(HEADER)
    if len(content) < HEADER or not is_header(content):
        raise MtsiftError(f"it lacks the header of {HEADER} bytes that Phoenix's files have")
    recording, channel, sequence, fragment = struct.unpack_from("<IBIH", content, 20)
    base, exponent = struct.unpack_from("<Hb", content, 59)
    longitude, latitude, elevation = struct.unpack_from("<3f", content, 71)
    saturated, missing = struct.unpack_from("<2H", content, 101)
    return Header(
        is_native=path.suffix.lower() == ".bin",
        version=content[1],
        receiver=decode(content[12:20]).strip("\0 "),
        recording=recording,
        channel=channel,
        sequence=sequence,
        fragment=fragment,
        rate=positive(base * 10.0**exponent, "its sample rate"),
        gain=_gain(decode(content[31:39]), content[51:59]),
        saturated=saturated,
        missing=missing,
        place=(latitude, longitude, elevation),
    )


def _gain(board: str, settings: bytes) -> float:
    """From the input to the converter, by the bits that record the board's switches."""
    is_early = board.startswith(("BCM01", "BCM03", "BCM05-A"))
    gain = ((1, 4, 16, 32) if is_early else (1, 4, 6, 8))[settings[0] >> 2 & 3]
    if not settings[1] & 0x08:  # a coil's input
        return gain * (1.0 if settings[1] & 0x01 else 0.5)
    preamplifier = (4 if is_early and board[:7] != "BCM01-L" else 8) if settings[0] & 0x10 else 1
    attenuator = (0.1 if is_early else 523 / 5223) if settings[4] & 0x01 else 1
    return 0.5 * gain * preamplifier * attenuator


def _utc(stamp: int, header: Header, remarks: Remarks) -> np.datetime64:
    is_early = header.version < (4 if header.is_native else 3)
    if is_early:
        remarks.assumed("this firmware's stamps are 1 s early, as in the maker's own export")
    remarks.used("moved the times from GPS time to UTC")
    return from_gps(stamp + is_early)


def read(source: Source, options: Options) -> Content:
    path = source.path.absolute()
    header = _header(path)
    content = LoggedContent([], position=position_or_none(*header.place))
    recording = recording_of(path, options)
    if not recording.owns(path, header.receiver, header.recording, content.remarks):
        return content
    content.is_continuous = header.rate <= _FASTEST_CONTINUOUS
    if header.is_native:
        parts = _native(path, header, options, content)
    elif _is_in_bursts(path, header):
        parts = _bursts(path, header, content)
    else:
        parts = _continuous(path, header, content)
    options.once(
        ("missing", path.parent.parent, header.recording),
        lambda: recording.note_missing(
            header.receiver, header.recording, header.fragment, content.remarks
        ),
    )
    content.station = recording.station
    content.position = recording.position or content.position
    own = (header.channel, header.receiver, header.recording)
    model = options.once((path.parent, *own), lambda: recording.trace(*own, options, content))
    response = model.channel.response * _lag(header, content.remarks)
    content.traces = [
        replace(
            model,
            channel=replace(model.channel, samples=samples, response=response),
            sample_rate=header.rate,
            start=start,
        )
        for start, samples in parts
    ]
    return content


def _lag(header: Header, remarks: Remarks) -> Response:
    lag = 0 if header.is_native or header.rate > 24_000 else _LAGS.get(header.rate)
    if lag is None:
        remarks.warn(
            f"the delay of its decimation to {header.rate:g} Hz is not known, and is not allowed"
            " for. It leaves Z alone, and turns the phase against another kind of logger"
        )
    elif lag:
        remarks.used(f"allowed for the delay of {lag:g} s in the series at {header.rate:g} Hz")
    return Response(delay=lag or 0)


@dataclass(eq=False)
class _Volts(FileSamples):
    """With gaps where they are clipped."""

    clipped: float = np.inf

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        values = super().block(start, stop, threads)
        if self.clipped < np.inf:
            values[np.abs(values) >= self.clipped] = np.nan
        return values


def _clipping(header: Header) -> float:
    return _CLIPPED * _FULL_SCALE / header.gain if header.saturated else np.inf


def _is_in_bursts(path: Path, header: Header) -> bool:
    """Read as a sample, a burst's time would be 10^18 V or more."""
    first = np.fromfile(path, "<u4", 1, offset=HEADER)
    return bool(first.size) and -86400 < int(first[0]) - header.recording < 10**8


def _continuous(path: Path, header: Header, content: LoggedContent) -> Iterator[_Part]:
    """The filters take the recording's first second to fill."""
    seconds = max(1, (header.sequence - 1) * header.fragment)
    count = whole_records(path, HEADER, 4, content)
    remarks = content.remarks
    start = after(_utc(header.recording, header, remarks), seconds)
    whole = round((max(1, header.sequence) * header.fragment - seconds) * header.rate)
    if header.missing and count < whole:
        remarks.warn(f"{path.name} is left out: it lost frames, and does not say where")
    elif header.missing:
        remarks.warn(f"{path.name} lost {header.missing} frames, and does not say where")
    if count and not (header.missing and count < whole):
        yield start, _Volts(path, "<f4", HEADER, count, clipped=_clipping(header))


def _bursts(path: Path, header: Header, content: LoggedContent) -> Iterator[_Part]:
    size = written_size(path, HEADER, content)
    remarks = content.remarks
    bursts = []
    offset = HEADER
    with path.open("rb") as file:
        while offset + _BURST_HEADER < size:
            file.seek(offset)
            stamp, count, saturated, missing = struct.unpack("<IIHH", file.read(12))
            offset += _BURST_HEADER
            if not count or not -86400 < stamp - header.recording < 10**8:
                content.cut = f"is damaged from byte {offset} on"
                break
            held = min(count, (size - offset) // 4)
            bursts.append((stamp, offset, count, held, saturated, missing))
            offset += 4 * count
    if offset != size:
        content.cut = content.cut or CUT_OFF
    # Early firmware leaves junk in these two counts, which shows as more than there are frames.
    counted = all(max(burst[4:]) <= burst[2] / _FRAME.count for burst in bursts)
    for stamp, offset, _, held, saturated, missing in bursts:
        samples = _Volts(path, "<f4", offset, held, clipped=_clipping(header))
        if missing and (counted or header.missing):
            remarks.used("made gaps of the bursts that lost frames")
            samples.clipped = 0
        elif saturated and counted and held:
            remarks.used("made gaps of the saturated samples")
            peak = np.abs(np.fromfile(path, "<f4", held, offset=offset)).max()
            samples.clipped = min(samples.clipped, _CLIPPED * float(peak))
        yield _utc(stamp, header, remarks), samples


class _Frames(RecordSamples):
    """With gaps for those that are marked as saturated."""

    def _decoded(self, content: Array, records: int) -> Array:
        values = super()._decoded(content, records)
        values[content[_FRAME.size :: _FRAME.size] & _SATURATED > 0] = np.nan
        return values


def _frame_number(path: Path, frame: int) -> int:
    offset = HEADER + _FRAME.size * (frame + 1) - 4
    return int(np.fromfile(path, "<u4", 1, offset=offset)[0]) % _FRAME_NUMBERS


def _frames_before(header: Header) -> int:
    return round(header.sequence * header.fragment * header.rate / _FRAME.count)


def _count_at_start(path: Path) -> int:
    """What the frames' counter read at the recording's start, by the channel's first file."""
    files = sorted(path.parent.glob(f"{path.name.rsplit('_', 1)[0]}_*{path.suffix}"))
    first = next(filter(_has_frames, files), path)
    number = _frame_number(first, 0)
    return number if number <= 1 else number - _frames_before(_header(first))


def _has_frames(path: Path) -> bool:
    with path.open("rb") as file:
        return (
            is_header(file.read(4))
            and whole_records(path, HEADER, _FRAME.size, LoggedContent([])) > 0
        )


def _native(
    path: Path, header: Header, options: Options, content: LoggedContent
) -> Iterator[_Part]:
    frames = whole_records(path, HEADER, _FRAME.size, content)
    if not frames:
        return
    key = ("frames", path.parent, header.recording, header.channel)
    origin = options.once(key, lambda: _count_at_start(path))
    first, last = _frame_number(path, 0), _frame_number(path, frames - 1)
    parts = [(0, frames, first)]
    if last - first != frames - 1:
        end = HEADER + frames * _FRAME.size
        numbers = columns(path, HEADER, _FRAME.size, {"footer": ("<u4", 60)}, end)["footer"]
        numbers = (numbers - first) % _FRAME_NUMBERS + first
        parts = [(at, count, int(numbers[at])) for at, count in stretches(numbers)]
    nominal = _frames_before(header)
    for at, count, number in parts:
        late = (number - origin - nominal + _FRAME_NUMBERS // 2) % _FRAME_NUMBERS
        seconds = (nominal + late - _FRAME_NUMBERS // 2) * _FRAME.count / header.rate
        scale = _FULL_SCALE / 2**23 / header.gain
        yield (
            after(_utc(header.recording, header, content.remarks), seconds),
            _Frames(path, HEADER + at * _FRAME.size, count, _FRAME, scale),
        )
