"""Lazy series: scaled, joined, resampled, or computed together."""

from __future__ import annotations

import bisect
import math
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .. import _core
from .._base.blocks import (
    AHEAD_BLOCK,
    BLOCK,
    Lazy,
    Samples,
    blocks,
    is_plain_array,
    map_blocks,
    quick_means,
    read_block,
    spread_blocks,
)
from .._base.threads import checkpoint, thread_count
from .._base.types import Array

# In radians, degrees, milliradians and minutes of arc.
_CIRCLES = (math.tau, 360.0, 1000 * math.tau, 21600.0)
# A thread keeps the last block of so many transforms: more than it reads side by side, and far
# fewer than a record may have bursts.
_KEPT_BLOCKS = 24
# Up to this length, all the channels of a transform are computed at once when one is asked for.
_LONGEST_WHOLE = 8 * BLOCK


@dataclass(eq=False)
class Scaled(Lazy):
    source: Samples
    factor: float

    def __len__(self) -> int:
        return len(self.source)

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        return read_block(self.source, start, stop, threads) * self.factor


@dataclass(eq=False)
class Gapped(Lazy):
    """A series with gaps. Their starts and stops alternate in `edges`, which ascend."""

    source: Samples
    edges: Array

    def __len__(self) -> int:
        return len(self.source)

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        first, last = np.searchsorted(self.edges, [start, stop - 1], side="right")
        lengths = np.diff([start, *self.edges[first:last], stop])
        is_gap = np.repeat(np.arange(first, last + 1) % 2 == 1, lengths)
        if is_gap.all():
            return np.full(stop - start, np.nan)
        return np.where(is_gap, np.nan, read_block(self.source, start, stop, threads))


class Joined(Lazy):
    """Series placed at offsets, with NaN between them. A later one ends the one before."""

    def __init__(self, parts: Sequence[tuple[int, Samples]], length: int) -> None:
        self._parts = sorted(parts, key=lambda part: part[0])
        self._offsets = [offset for offset, _ in self._parts]
        self._length = length

    def __len__(self) -> int:
        return self._length

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        first = max(0, bisect.bisect_right(self._offsets, start) - 1)
        parts = self._parts[first : bisect.bisect_left(self._offsets, stop)]
        if len(parts) == 1:
            offset, samples = parts[0]
            return read_block(samples, start - offset, stop - offset, threads)
        out = np.full(stop - start, np.nan)
        for offset, samples in parts:
            low = max(start, offset)
            high = min(stop, offset + len(samples))
            if low < high:
                out[low - start : high - start] = read_block(
                    samples, low - offset, high - offset, threads
                )
        return out

    def quick_means(self, edges: Array) -> Array | None:
        means = np.full(len(edges) - 1, np.nan)
        for offset, samples in self._parts:
            if (own := quick_means(samples, edges - offset)) is None:
                return None
            means = np.where(np.isnan(own), means, own)
        return means


def joined(parts: Sequence[tuple[int, Samples]], length: int) -> Samples:
    if len(parts) == 1 and parts[0][0] == 0 and len(parts[0][1]) == length:
        return parts[0][1]
    return Joined(parts, length)


def is_plain(samples: Samples) -> bool:
    """Whether a block of it is there to be looked at, with nothing to read or compute."""
    if isinstance(samples, Joined):
        return len(samples._parts) == 1 and is_plain(samples._parts[0][1])
    return is_plain_array(samples)


def scan_block(series: Iterable[Samples]) -> int:
    """The samples for a thread to take at a time in a pass that does little with them. Threads
    wait for the GIL after each step, so the steps are long where that takes no memory."""
    return BLOCK if all(map(is_plain, series)) else AHEAD_BLOCK


def cut(samples: Samples, start: int, stop: int) -> Samples:
    return joined([(-start, samples)], stop - start)


@dataclass(eq=False)
class Resampled(Lazy):
    """Sample i is the source at the position first + i * step.

    Attributes:
        narrow: it need be exact only up to a quarter of its own rate, which is the slower one.
    """

    source: Samples
    first: float
    step: float
    length: int
    narrow: bool = False

    def __len__(self) -> int:
        return self.length

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        reach = _core.resample_reach(self.step)
        parts = []
        for low, high in blocks(stop - start, math.ceil(4 * BLOCK / max(1, self.step))):
            position = self.first + (start + low) * self.step
            origin = math.floor(position) - reach
            end = math.ceil(position + (high - low) * self.step) + reach
            source = read_block(self.source, origin, end, threads)
            parts.append(self._interpolated(source, position - origin, high - low, threads))
        return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0), *parts])

    def _interpolated(self, source: Array, first: float, count: int, threads: int | None) -> Array:
        return _core.resample(source, first, self.step, count, thread_count(threads), self.narrow)


class ResampledHeading(Resampled):
    """A heading goes the short way round, through north."""

    def _interpolated(self, source: Array, first: float, count: int, threads: int | None) -> Array:
        known = np.isfinite(source)
        circle = _circle_crossed(source[known])
        if circle is None:
            return super()._interpolated(source, first, count, threads)
        unwrapped = source.copy()
        unwrapped[known] = np.unwrap(source[known], period=circle)
        lowest = 0 if source[known].min() >= 0 else -circle / 2
        return (super()._interpolated(unwrapped, first, count, threads) - lowest) % circle + lowest


def _circle_crossed(angles: Array) -> float | None:
    """The full circle in the angles' unit, if they jump by nearly that."""
    jump = np.abs(np.diff(angles)).max(initial=0)
    circle = next((c for c in _CIRCLES if np.abs(angles).max(initial=0) <= 1.001 * c), np.inf)
    # A few degrees could be mistaken for a circle in radians, so there the jump must be clear.
    return circle if jump > (0.5 if circle == 360 else 0.85) * circle else None


def resampled(name: str, samples: Samples, first: float, step: float, length: int) -> Resampled:
    """A channel's samples at the positions first + i * step."""
    return (ResampledHeading if name == "heading" else Resampled)(samples, first, step, length)


@dataclass(eq=False)
class Strided(Lazy):
    """Every so many samples, with no filter."""

    source: Samples
    first: int
    step: int

    def __len__(self) -> int:
        return len(range(self.first, len(self.source), self.step))

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        origin = self.first + start * self.step
        parts = []
        for low, high in blocks(stop - start, max(1, scan_block([self.source]) // self.step)):
            span = origin + low * self.step, origin + (high - 1) * self.step + 1
            parts.append(read_block(self.source, *span, threads)[:: self.step].copy())
        return np.concatenate(parts)


class Bridged(Lazy):
    """With straight lines across gaps of any length, the same for any block that is read."""

    _CHUNK = 2**12

    def __init__(self, source: Samples) -> None:
        self._source = source
        self._outermost: tuple[Array, Array] | None = None

    def __len__(self) -> int:
        return len(self._source)

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        values = read_block(self._source, start, stop, threads)
        if _core.all_finite(values):
            return values
        first = start // self._CHUNK * self._CHUNK
        last = min(len(self), -(-stop // self._CHUNK) * self._CHUNK)
        values = read_block(self._source, first, last, threads).copy()
        # Only a gap that leaves these chunks takes a pass, to find where it ends.
        for end, place in ((0, first), (-1, last - 1)):
            if not np.isfinite(values[end]) and 0 < place < len(self) - 1:
                places, known = self._outermost = self._outermost or self._scan(threads)
                values[end] = np.interp(place, places, known) if len(places) else 0
        return bridged(values)[start - first : stop - first]

    def _scan(self, threads: int | None) -> tuple[Array, Array]:
        """The places and values of each chunk's first and last known sample."""
        places, values = [], []
        for start, stop in blocks(len(self), AHEAD_BLOCK):
            block = read_block(self._source, start, stop, threads)
            known = np.flatnonzero(np.isfinite(block))
            ends = np.searchsorted(known, np.arange(0, len(block) + self._CHUNK, self._CHUNK))
            ends = np.unique([ends - 1, ends])
            outermost = known[ends[(ends >= 0) & (ends < len(known))]]
            places.append(start + outermost)
            values.append(block[outermost])
        return np.concatenate(places), np.concatenate(values)


def in_memory(
    series: Mapping[str, Samples], threads: int | None, block: int = AHEAD_BLOCK
) -> dict[str, Array]:
    """Series of one length as arrays. They are read side by side, as a `Transform` wants."""
    length = len(next(iter(series.values())))
    arrays = {name: np.empty(length) for name in series}

    def fill(start: int, stop: int, own_threads: int) -> None:
        parts: dict[Transform, dict[str, Array]] = {}
        for name, samples in series.items():
            if isinstance(samples, _Output) and samples.name == name:
                parts.setdefault(samples.transform, {})[name] = arrays[name][start:stop]
            else:
                arrays[name][start:stop] = read_block(samples, start, stop, own_threads)
        for transform, own in parts.items():
            with _last_blocks.computing():
                transform.fill(own, start, stop, own_threads)

    map_blocks(fill, length, threads, block)
    return arrays


class _Computed(NamedTuple):
    start: int
    stop: int
    channels: Mapping[str, Array]
    within: object  # the outermost computation that it was a part of


class _LastBlocks(threading.local):
    """By transform, what this thread computed last; and the outermost computation that it is in."""

    def __init__(self) -> None:
        self.of: WeakKeyDictionary[Transform, _Computed] = WeakKeyDictionary()
        self.within: object = None

    @contextmanager
    def computing(self) -> Iterator[object]:
        outer = self.within
        self.within = outer or object()
        try:
            yield self.within
        finally:
            self.within = outer

    def serves(self, last: _Computed, start: int, stop: int) -> bool:
        """A longer block may round otherwise, so it serves only where any thread would have it."""
        if self.within and last.within is self.within:
            return last.start <= start and stop <= last.stop
        return (last.start, last.stop) == (start, stop)


_last_blocks = _LastBlocks()


class Transform:
    """Computes several channels together. They are read in turn, so the last block is kept."""

    length: int
    _waiting: dict[str, Array] | None = None

    def compute(self, start: int, stop: int, threads: int | None) -> Mapping[str, Array]:
        raise NotImplementedError

    def fill(self, into: Mapping[str, Array], start: int, stop: int, threads: int | None) -> None:
        """Writes some channels to these arrays."""
        checkpoint()
        for name, values in into.items():
            values[:] = self.block(name, start, stop, threads)

    def channel(self, name: str) -> Lazy:
        return _Output(self, name)

    def whole(self, name: str) -> Array:
        """All of one channel. The others come with it, and wait until they are asked for."""
        waiting = self._waiting or {}
        if (values := waiting.pop(name, None)) is None:
            waiting = dict(self.compute(0, self.length, None))
            values = waiting.pop(name)
        self._waiting = waiting
        return values

    def quick_means(self, name: str, edges: Array) -> Array | None:
        return None

    def span_for(self, start: int, stop: int) -> tuple[int, int]:
        """What to compute when these samples are asked for."""
        return start, stop

    def block(self, name: str, start: int, stop: int, threads: int | None) -> Array:
        kept = _last_blocks.of
        last = kept.pop(self, None)
        span = self.span_for(start, stop)
        if last is None or not _last_blocks.serves(last, *span):
            del last  # its memory can serve the next
            with _last_blocks.computing() as within:
                last = _Computed(*span, self.compute(*span, threads), within)
            for values in last.channels.values():
                values.flags.writeable = False
        first, end, channels, _ = last
        # A whole record read at once is not worth holding on to.
        if end - first <= 8 * BLOCK:
            kept[self] = last
        if len(kept) > _KEPT_BLOCKS:
            del kept[next(iter(kept))]
        return channels[name][start - first : stop - first]

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_waiting": None}


@dataclass(eq=False)
class _Output(Lazy):
    transform: Transform
    name: str

    def __len__(self) -> int:
        return self.transform.length

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        return self.transform.block(self.name, start, stop, threads)

    def quick_means(self, edges: Array) -> Array | None:
        return self.transform.quick_means(self.name, edges)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if len(self) > _LONGEST_WHOLE:
            return super().__array__(dtype)
        return np.asarray(self.transform.whole(self.name), dtype)


def sampled(samples: Samples, size: int = 2048, count: int = 16) -> Array:
    """Blocks from all over a series, end to end with a NaN between them."""
    gap = np.full(1, np.nan)
    parts = []
    for span in spread_blocks(len(samples), size, count):
        parts += [read_block(samples, *span, threads=1), gap]
    return np.concatenate(parts)


def bridged(values: Array) -> Array:
    """With straight lines across the gaps, and the ends held."""
    known = np.isfinite(values)
    if known.all():
        return values
    if not known.any():
        return np.zeros_like(values)
    filled = values.copy()
    gaps = np.flatnonzero(~known)
    changes = np.flatnonzero(known[1:] != known[:-1])
    beside = changes + known[changes + 1]
    filled[gaps] = np.interp(gaps, beside, values[beside])
    return filled
