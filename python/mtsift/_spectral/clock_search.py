"""A wide search for the lag between two stations' B, on a spread of short windows."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._base.blocks import blocks, read_block, spread_blocks
from .._base.channels import HORIZONTAL
from .._base.errors import positive, within
from .._base.order import upper_median
from .._base.time import seconds_between
from .._base.types import Array
from .._series.alignment import Segment, align
from .._series.recording import Recording
from .._series.response import sensor_part
from .._series.station import span_of

# Under the first of these coherences a lag is vague, and under the second another may be better.
CLEAR_LAG = 0.3
_SURE_LAG = 0.7
# The samples to either side over which the first search goes.
REACH = 128
_CHUNKS = 24
_WINDOWS = 768
_BINS = 150
# Windows, bins and drifts are taken so many at a time, which keeps them in the cache.
_BATCH = 32
_READ_TOGETHER = 2**16  # samples


@dataclass(frozen=True)
class Lag:
    """As in `clock.ClockError`. Where B is barely coherent, the drift is no better than a guess."""

    offset: float
    drift: float
    drift_err: float
    coherence: float

    @property
    def mean_offset(self) -> float:
        """Over the record."""
        return self.offset + self.drift / 2


def find_lag(
    rec: Recording, remote: Recording, largest: float | None, threads: int | None
) -> Lag | None:
    """None if B is not coherent at any lag. The drift is searched up to `largest` seconds."""
    # On the slower station's grid, both have data at all frequencies.
    flip = remote.sample_rate < 0.7 * rec.sample_rate
    stations, sign = ([remote, rec], -1) if flip else ([rec, remote], 1)
    segments = [
        s
        for s in align(stations, [HORIZONTAL] * 2, calibrated=False)
        if all(len(channels) == 2 for channels in s.stations)
    ]
    rate = max(segments, key=lambda s: s.length / s.sample_rate).sample_rate if segments else 1
    segments = [segment for segment in segments if segment.sample_rate == rate]
    reach = (
        REACH
        if largest is None
        else max(
            8, math.ceil(within(positive(largest, "largest"), 0, rec.duration, "largest") * rate)
        )
    )

    found = _search(rec, segments, reach, 0, threads)
    # A lag beyond the reach still leaves the windows a little in common.
    if segments and (found is None or found.coherence < _SURE_LAG):
        lag = _coarse_lag(max(segments, key=lambda s: s.length), threads)
        other = _search(rec, segments, reach, lag, threads) if abs(lag) > reach / 2 else None
        if other and (found is None or other.coherence > found.coherence):
            found = other
    return found and replace(found, offset=sign * found.offset, drift=sign * found.drift)


def _fields(segment: Segment, first: int, count: int, lag: int, threads: int | None) -> list[Array]:
    """Enough for `count` increments, with the second station read `lag` samples earlier."""
    return [
        read_block(channels[name].samples, first - shift, first - shift + count + 1, threads)
        for channels, shift in zip(segment.stations, (0, lag), strict=True)
        for name in HORIZONTAL
    ]


def _places(segments: list[Segment], length: int) -> list[tuple[Segment, int]]:
    """Each window's first sample. In a long record they lie in rows, one for each chunk, since
    each read of a filtered channel pays for its margins."""
    total = sum(segment.length for segment in segments)
    step = int(np.clip(total // _WINDOWS, length // 2, length))
    counts = [len(range(0, segment.length - length, step)) for segment in segments]
    ends = np.cumsum(counts, dtype=int)
    rows = spread_blocks(
        sum(counts), _WINDOWS // _CHUNKS, _CHUNKS if step == length else sum(counts)
    )
    numbers = [number for row in rows for number in range(*row)]
    return [
        (segments[index], (number - int(ends[index]) + counts[index]) * step)
        for number, index in zip(numbers, np.searchsorted(ends, numbers, "right"), strict=True)
    ]


def _coefficients(
    places: list[tuple[Segment, int]], length: int, lag: int, bins: range, threads: int | None
) -> Array:
    """(bins, 4, places), of the increments. NaN for a window with a gap or a stuck channel."""
    found = np.empty((len(bins), 4, len(places)), complex)
    taper = np.hanning(length)
    done = 0
    for _, group in groupby(places, lambda place: (id(place[0]), place[1] // _READ_TOGETHER)):
        segments, firsts = zip(*group, strict=True)
        offsets = np.subtract(firsts, firsts[0])
        fields = _fields(segments[0], firsts[0], offsets[-1] + length, lag, threads)
        increments = np.empty((4, offsets[-1] + length))
        for row, values in zip(increments, fields, strict=True):
            np.subtract(values[1:], values[:-1], out=row)
        for first, last in blocks(len(offsets), _BATCH):
            windows = sliding_window_view(increments, length, axis=1)[:, offsets[first:last]]
            ranges = np.ptp(windows, axis=2)
            windows[:, ~(np.isfinite(ranges) & (ranges > 0)).all(axis=0)] = np.nan
            windows *= taper
            spectra = np.fft.rfft(windows)[..., bins.start : bins.stop]
            found[..., done + first : done + last] = spectra.transpose(2, 0, 1)
        done += len(offsets)
    return found


def _coarse_lag(segment: Segment, threads: int | None) -> int:
    """By the cross-correlation of the increments' signs, which outliers cannot sway."""
    count = min(segment.length, 2**18)
    fields = _fields(segment, (segment.length - count) // 2, count, 0, threads)
    signs = np.sign(np.nan_to_num(np.diff(fields)))
    spectra = np.fft.rfft(signs - signs.mean(axis=1, keepdims=True), 2 * count)
    correlation = (np.fft.irfft(spectra[:2, None] * spectra[None, 2:].conj()) ** 2).sum(axis=(0, 1))
    return int((correlation.argmax() + count) % (2 * count) - count)


def _search(
    rec: Recording, segments: list[Segment], reach: int, lag: int, threads: int | None
) -> Lag | None:
    length = 4 * reach
    places = _places(segments, length)
    bins = range(2, min(_BINS, length * 3 // 10))
    spectra = _coefficients(places, length, lag, bins, threads)
    whole = np.isfinite(spectra[0, 0])
    if whole.sum() < 16:
        return None
    rate = segments[0].sample_rate
    starts = {id(segment): seconds_between(rec.start, segment.start) for segment in segments}
    times = np.array([starts[id(s)] + (first + length / 2) / rate for s, first in places])[whole]
    turns = 2 * np.pi * np.array(bins) / length
    first = 0
    for _, group in groupby(places, lambda place: id(place[0])):
        own, *others = (segment for segment, _ in group)
        phases = _response_phases(own, turns * rate / (2 * np.pi))
        if (phases != 1).any():
            spectra[..., first : first + 1 + len(others)] *= phases.T.conj()[..., None]
        first += 1 + len(others)

    # Each chunk's cross-spectra: (frequency, chunk, 4). A drift turns their phases with time.
    firsts = np.linspace(0, len(times), min(_CHUNKS, len(times)), endpoint=False).astype(int)
    chunks = np.empty((len(bins), len(firsts), 4), complex)
    for low, high in blocks(len(bins), _BATCH):
        batch = spectra[low:high].compress(whole, axis=2)
        products = _whitened(batch[:, :2])[:, :, None] * _whitened(batch[:, 2:])[:, None].conj()
        sums = np.add.reduceat(products.reshape(high - low, 4, -1), firsts, axis=2)
        chunks[low:high] = sums.transpose(0, 2, 1) / len(times)
    middle = (times.min() + times.max()) / 2
    span = np.ptp(times)
    moments = (np.add.reduceat(times, firsts) / np.diff([*firsts, len(times)]) - middle) / span

    def stacked(drifts: Array) -> Array:
        parts = (drifts[slice(*span), None] for span in blocks(len(drifts), _BATCH))
        return np.hstack([phasors(turns, part * moments) @ chunks for part in parts])

    drift = _peak(
        lambda drifts: _broadband(_squared_norms(stacked(drifts))).sum(axis=0),
        reach,
        3 / turns[-1],
    )
    cross = stacked(np.array([drift]))[:, 0]
    coherence = np.clip(_broadband(_squared_norms(cross)) / 2, 0, 0.9999)
    # Unrelated stations give 2 / windows.
    if np.sort(coherence)[-max(3, len(bins) // 20) :].mean() < 10 / len(times):
        return None
    centre = _peak(
        lambda lags: ((phasors(turns, lags).T @ (cross * coherence[:, None])).real ** 2).sum(
            axis=1
        ),
        reach,
        0.25,
    )
    information = (
        len(times)
        * moments.var()
        * (turns**2 * np.maximum(coherence - 3 / len(times), 0) / (1 - coherence)).sum()
    )
    per_second = drift / rate / span
    return Lag(
        offset=float((lag + centre) / rate - per_second * middle),
        drift=float(per_second * span_of(rec)),
        drift_err=float(span_of(rec) / span / rate / np.sqrt(information)),
        coherence=float(np.quantile(coherence, 0.95)),
    )


def phasors(evenly: Array, others: Array) -> Array:
    """exp(i a b) by a, which is evenly spaced so that products can stand for sines, and b."""
    found = np.empty((len(evenly), *others.shape), complex)
    found[0] = np.exp(1j * evenly[0] * others)
    step = np.exp(1j * (evenly[-1] - evenly[0]) / max(1, len(evenly) - 1) * others)
    done = 1
    while (count := min(done, len(evenly) - done)) > 0:
        np.multiply(found[:count], step, out=found[done : done + count])
        step *= step
        done += count
    return found


def _response_phases(segment: Segment, frequencies: Array) -> Array:
    """(4, frequencies), of modulus one. A sensor's delay would pass for the clock's."""
    responses = [channels[name].response for channels in segment.stations for name in HORIZONTAL]
    values = np.array([sensor_part(response)(frequencies) for response in responses])
    return np.exp(1j * np.nan_to_num(np.angle(values)))


def _squared_norms(values: Array) -> Array:
    parts = values.view(float)
    return np.einsum("...i,...i", parts, parts)


def _broadband(values: Array) -> Array:
    """Without narrow lines along the first axis. Loggers of one make share those, on their own
    clocks."""
    padded = np.pad(values, [(4, 4)] + [(0, 0)] * (values.ndim - 1), mode="reflect")
    medians = np.sort(sliding_window_view(padded, 9, axis=0))[..., 4]
    return np.minimum(values, 2 * medians)


def _whitened(pair: Array) -> Array:
    """(frequency, 2, window) with unit covariance, and no window much stronger than the rest."""
    for limit in (True, False):
        powers, axes = np.linalg.eigh(pair @ pair.conj().transpose(0, 2, 1) / pair.shape[2])
        scaled = axes / np.sqrt(np.maximum(powers, 1e-12 * powers[:, 1:]))[:, None]
        pair = scaled @ axes.conj().transpose(0, 2, 1) @ pair
        if limit:
            powers = (pair.real**2 + pair.imag**2).sum(axis=1, keepdims=True)
            pair *= 1 / np.sqrt(np.maximum(powers, upper_median(powers)[..., None]))
    return pair


def _peak(score: Callable[[Array], Array], reach: float, step: float) -> float:
    candidates = np.arange(-math.ceil(reach / step), math.ceil(reach / step) + 1) * step
    for _ in range(4):
        best = candidates[score(candidates).argmax()]
        candidates = best + np.linspace(-step, step, 11)
        step = step / 5
    return float(best)
