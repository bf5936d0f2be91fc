"""Series that are read a block at a time."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .. import _core
from .._base.context import thread_count
from .._base.errors import MtsiftError
from .._base.types import Array

BLOCK = 2**19


class Samples(Protocol):
    """Anything with a length that gives real numbers when sliced."""

    def __len__(self) -> int: ...

    def __getitem__(self, index: slice, /) -> Any: ...


def checked_samples(samples: Any, what: str) -> Samples:
    if hasattr(samples, "iloc"):  # pandas may slice by label
        samples = samples.to_numpy(na_value=np.nan) if samples.hasnans else samples.to_numpy()
    if isinstance(samples, Lazy):
        return samples
    try:
        if isinstance(samples, (list, tuple)):
            samples = np.asarray(samples)
        len(samples)
        head = np.asarray(samples[0:1])
    except (TypeError, ValueError, KeyError, IndexError):
        head = np.array(None)
    if head.ndim != 1 or head.dtype.kind not in "fiu":
        found = f"{head.ndim}-dimensional {head.dtype}" if head.ndim else type(samples).__name__
        raise MtsiftError(f"{what} must be a one-dimensional series of real numbers, not {found}")
    return samples


def read_block(samples: Samples, start: int, stop: int) -> Array:
    """Samples [start, stop) as float64, with NaN outside the series. It may be the user's own
    memory, so it is never written to."""
    first, last = max(start, 0), min(stop, len(samples))
    if last <= first:
        return np.full(stop - start, np.nan)
    block = samples[first:last]
    if hasattr(block, "filled"):
        block = block.astype(float).filled(np.nan)
    with np.errstate(invalid="ignore"):
        values = np.ascontiguousarray(block, dtype=float)
    if values.shape != (last - first,):
        raise MtsiftError(
            f"a channel gave {values.size} samples where {last - first} were asked for"
        )
    if (first, last) == (start, stop):
        return values
    padded = np.empty(stop - start)
    padded[: first - start] = padded[last - start :] = np.nan
    padded[first - start : last - start] = values
    return padded


def blocks(length: int, size: int = BLOCK) -> Iterator[tuple[int, int]]:
    for start in range(0, length, size):
        yield start, min(length, start + size)


def spread_blocks(length: int, size: int, count: int) -> list[tuple[int, int]]:
    """Up to `count` blocks, evenly over a series."""
    if length <= size * count:
        return list(blocks(length, size))
    return [(int(start), int(start) + size) for start in np.linspace(0, length - size, count)]


class Lazy:
    """A series that is computed when it is sliced."""

    dtype = np.dtype(float)
    ndim = 1

    def __len__(self) -> int:
        raise NotImplementedError

    def block(self, start: int, stop: int) -> Array:
        raise NotImplementedError

    @property
    def shape(self) -> tuple[int]:
        return (len(self),)

    def __getitem__(self, index: slice | int) -> Any:
        places = range(len(self))[index]
        if isinstance(places, int):
            return self.block(places, places + 1)[0]
        if not places:
            return np.empty(0)
        first, last = sorted((places[0], places[-1]))
        return self.block(first, last + 1)[:: places.step]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        out = np.empty(len(self), dtype or float)
        for start, stop in blocks(len(self)):
            out[start:stop] = self.block(start, stop)
        return out


@dataclass(eq=False)
class Scaled(Lazy):
    source: Samples
    factor: float

    def __len__(self) -> int:
        return len(self.source)

    def block(self, start: int, stop: int) -> Array:
        return read_block(self.source, start, stop) * self.factor


class Joined(Lazy):
    """Series placed at offsets, with NaN between them. A later one ends the one before."""

    def __init__(self, parts: Sequence[tuple[int, Samples]], length: int) -> None:
        self._parts = sorted(parts, key=lambda part: part[0])
        self._offsets = [offset for offset, _ in self._parts]
        self._length = length

    def __len__(self) -> int:
        return self._length

    def block(self, start: int, stop: int) -> Array:
        first = max(0, bisect.bisect_right(self._offsets, start) - 1)
        parts = self._parts[first : bisect.bisect_left(self._offsets, stop)]
        if len(parts) == 1:
            offset, samples = parts[0]
            return read_block(samples, start - offset, stop - offset)
        out = np.full(stop - start, np.nan)
        for offset, samples in parts:
            low, high = max(start, offset), min(stop, offset + len(samples))
            if low < high:
                out[low - start : high - start] = read_block(samples, low - offset, high - offset)
        return out


def joined(parts: Sequence[tuple[int, Samples]], length: int) -> Samples:
    if len(parts) == 1 and parts[0][0] == 0 and len(parts[0][1]) == length:
        return parts[0][1]
    return Joined(parts, length)


def cut(samples: Samples, start: int, stop: int) -> Samples:
    return joined([(-start, samples)], stop - start)


@dataclass(eq=False)
class Resampled(Lazy):
    """Sample i is the source at the position first + i * step."""

    source: Samples
    first: float
    step: float
    length: int

    def __len__(self) -> int:
        return self.length

    def block(self, start: int, stop: int) -> Array:
        reach, out = _core.resample_reach(self.step), np.empty(stop - start)
        for low, high in blocks(stop - start, math.ceil(4 * BLOCK / max(1, self.step))):
            position = self.first + (start + low) * self.step
            origin = math.floor(position) - reach
            end = math.ceil(position + (high - low) * self.step) + reach
            source = read_block(self.source, origin, end)
            out[low:high] = _core.resample(
                source, position - origin, self.step, high - low, thread_count()
            )
        return out


class Transform:
    """Computes several channels together. They are read in turn, so the last block is kept."""

    length: int
    _last: tuple[int, int, Mapping[str, Array]] | None = None
    _waiting: dict[str, Array] | None = None

    def compute(self, start: int, stop: int) -> Mapping[str, Array]:
        raise NotImplementedError

    def channel(self, name: str) -> Lazy:
        return _Output(self, name)

    def whole(self, name: str) -> Array:
        """All of one channel. The others come with it, and wait until they are asked for."""
        waiting = self._waiting or {}
        if (values := waiting.pop(name, None)) is None:
            waiting = dict(self.compute(0, self.length))
            values = waiting.pop(name)
        self._waiting = waiting
        return values

    def block(self, start: int, stop: int) -> Mapping[str, Array]:
        last = self._last
        if last is None or last[:2] != (start, stop):
            last = (start, stop, self.compute(start, stop))
            for values in last[2].values():
                values.flags.writeable = False
            # A whole record read at once is not worth holding on to.
            self._last = last if stop - start <= 8 * BLOCK else None
        return last[2]

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_last": None, "_waiting": None}


@dataclass(eq=False)
class _Output(Lazy):
    transform: Transform
    name: str

    def __len__(self) -> int:
        return self.transform.length

    def block(self, start: int, stop: int) -> Array:
        return self.transform.block(start, stop)[self.name]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if len(self) > 64 * BLOCK:
            return super().__array__(dtype)
        return np.asarray(self.transform.whole(self.name), dtype)


def sampled(samples: Samples, size: int = 2048, count: int = 16) -> Array:
    """Blocks from all over a series, end to end with a NaN between them."""
    parts = [read_block(samples, *span) for span in spread_blocks(len(samples), size, count)]
    return np.concatenate([np.append(part, np.nan) for part in parts])


def bridged(values: Array) -> Array:
    """With straight lines across the gaps, and the ends held."""
    known = np.isfinite(values)
    if known.all():
        return values
    if not known.any():
        return np.zeros_like(values)
    filled, gaps = values.copy(), np.flatnonzero(~known)
    beside = np.flatnonzero(known & ~(np.roll(known, 1) & np.roll(known, -1)))
    filled[gaps] = np.interp(gaps, beside, values[beside])
    return filled
