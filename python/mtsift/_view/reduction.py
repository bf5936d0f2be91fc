"""Any stretch of a station's series, reduced to what a screen can show."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._base.blocks import read_block
from .._base.channels import field_unit
from .._base.threads import in_parallel
from .._base.time import seconds_between
from .._base.types import Array
from .._series.envelope import envelope
from .._series.recording import Recording
from .._series.run import Channel, Run

_COLUMNS = 900
# A coarse envelope is kept of each run, so that no zoom reads more than _COLUMNS times this.
_COARSE = 256
_SEGMENTS = 240
_SEGMENT_LENGTHS = 64, 8192

_coarse: WeakKeyDictionary[Recording, dict[int, Array]] = WeakKeyDictionary()


def _gain(channel: Channel) -> float:
    """A plain gain is taken out, so that stations can be laid over each other."""
    return channel.response.gain if channel.response.is_flat else 1


def units_shown(station: Recording, name: str) -> str | None:
    channel = next((run.channels[name] for run in station.runs if name in run), None)
    if channel and (channel.units or not channel.response.is_flat):
        return channel.units or "as recorded"
    return field_unit(name)


def _parts(
    station: Recording, start: float, end: float
) -> Iterator[tuple[int, Run, float, int, int]]:
    """Each run in view, after its number, with its start and its first and last sample in view."""
    for number, run in enumerate(station.runs):
        offset = seconds_between(station.start, run.start)
        first = max(0, math.floor((start - offset) * run.sample_rate))
        last = min(len(run), math.ceil((end - offset) * run.sample_rate) + 1)
        if first < last:
            yield number, run, offset, first, last


def _extremes(
    station: Recording, number: int, first: int, last: int, size: int
) -> tuple[Array, Array]:
    """The middle sample of each bin of about this size, and the run's `envelope` in those."""
    run = station.runs[number]
    series = [channel.samples for channel in run.channels.values()]
    if size < _COARSE:
        return np.arange(first, last, size) + (size - 1) / 2, envelope(series, first, last, size)
    known = _coarse.setdefault(station, {})
    if number not in known:
        known[number] = envelope(series, 0, len(run), _COARSE)
    bins = known[number][:, first // _COARSE : -(-last // _COARSE)]
    edges = np.arange(0, bins.shape[1], size // _COARSE)
    least, greatest = (
        np.fmin.reduceat(bins[..., 0], edges, 1),
        np.fmax.reduceat(bins[..., 1], edges, 1),
    )
    middles = (first // _COARSE + edges + size // _COARSE / 2) * _COARSE
    return np.minimum(middles, len(run) - 1), np.stack([least, greatest], axis=2)


def traces(station: Recording, start: float, end: float) -> dict[str, Array]:
    """By channel, (2, points): seconds and values that look like the series when they are joined
    by a line. All times here are seconds from the station's first sample."""
    pieces: dict[str, list[Array]] = {}
    for number, run, offset, first, last in _parts(station, start, end):
        size = math.ceil((end - start) * run.sample_rate / _COLUMNS)
        middles, extremes = _extremes(station, number, first, last, size)
        seconds = np.repeat(offset + middles / run.sample_rate, 2)
        for (name, channel), values in zip(run.channels.items(), extremes, strict=True):
            points = np.array([seconds, values.ravel() / _gain(channel)])[
                :, :: 2 if size == 1 else 1
            ]
            pieces.setdefault(name, []).extend([points, np.array([[seconds[-1]], [np.nan]])])
    return {name: np.hstack(own) for name, own in pieces.items()}


class Spectrogram(NamedTuple):
    """Powers by column of time and by frequency, in the channel's units squared per hertz. The
    columns share the stretch evenly, and are NaN where there is a gap."""

    frequencies: Array
    powers: Array


def spectrogram(
    station: Recording, name: str, rate: float, start: float, end: float
) -> Spectrogram | None:
    """Of the runs nearest to this sample rate. None if no segment fits into them."""
    parts = [part for part in _parts(station, start, end) if name in part[1]]
    rate = min(
        (part[1].sample_rate for part in parts),
        key=lambda own: abs(math.log(own / rate)),
        default=rate,
    )
    parts = [part for part in parts if part[1].sample_rate == rate]
    longest = max((last - first for *_, first, last in parts), default=0)
    length = int(np.clip(2 ** int(math.log2(max(1, longest / 8))), *_SEGMENT_LENGTHS))
    parts = [part for part in parts if part[4] - part[3] > length]
    if not parts:
        return None
    edges = np.linspace(start, end, _SEGMENTS + 1)
    ends = np.array([offset + last / rate for _, _, offset, _, last in parts])
    taper = np.hanning(length)

    def column(index: int) -> Array:
        _, run, offset, first, last = parts[
            min(np.searchsorted(ends, edges[index]), len(parts) - 1)
        ]
        if offset + first / rate > edges[index + 1] or offset + last / rate < edges[index]:
            return np.full(length // 2 + 1, np.nan)
        middle = round((edges[index : index + 2].mean() - offset) * rate)
        begin = min(max(first, middle - length // 2), last - length - 1)
        # The increments have a flat spectrum, so long periods do not leak over the lines.
        channel = run.channels[name]
        steps = np.diff(read_block(channel.samples, begin, begin + length + 1, 1)) / _gain(channel)
        return np.abs(np.fft.rfft(taper * (steps - steps.mean()))) ** 2

    bins = np.arange(2, length // 2)
    powers = np.array(in_parallel(column, range(_SEGMENTS), None))[:, bins]
    powers *= 2 / (rate * (taper @ taper) * (2 * np.sin(np.pi * bins / length)) ** 2)
    return Spectrogram(bins * rate / length, powers) if (powers > 0).any() else None
