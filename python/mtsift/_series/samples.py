"""Lazy series: scaled, joined, resampled, or computed together."""

from __future__ import annotations

import bisect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _core
from .._base.blocks import BLOCK, Lazy, Samples, blocks, read_block, spread_blocks
from .._base.threads import thread_count
from .._base.types import Array


@dataclass(eq=False)
class Scaled(Lazy):
    source: Samples
    factor: float

    def __len__(self) -> int:
        return len(self.source)

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        return read_block(self.source, start, stop, threads) * self.factor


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

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        reach = _core.resample_reach(self.step)
        out = np.empty(stop - start)
        for low, high in blocks(stop - start, math.ceil(4 * BLOCK / max(1, self.step))):
            position = self.first + (start + low) * self.step
            origin = math.floor(position) - reach
            end = math.ceil(position + (high - low) * self.step) + reach
            source = read_block(self.source, origin, end, threads)
            out[low:high] = _core.resample(
                source, position - origin, self.step, high - low, thread_count(threads)
            )
        return out


class Transform:
    """Computes several channels together. They are read in turn, so the last block is kept."""

    length: int
    _last: tuple[int, int, Mapping[str, Array]] | None = None
    _waiting: dict[str, Array] | None = None

    def compute(self, start: int, stop: int, threads: int | None) -> Mapping[str, Array]:
        raise NotImplementedError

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

    def block(self, start: int, stop: int, threads: int | None) -> Mapping[str, Array]:
        last = self._last
        if last is None or last[:2] != (start, stop):
            last = (start, stop, self.compute(start, stop, threads))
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

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        return self.transform.block(start, stop, threads)[self.name]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if len(self) > 64 * BLOCK:
            return super().__array__(dtype)
        return np.asarray(self.transform.whole(self.name), dtype)


def sampled(samples: Samples, size: int = 2048, count: int = 16) -> Array:
    """Blocks from all over a series, end to end with a NaN between them."""
    parts = [
        read_block(samples, *span, threads=1) for span in spread_blocks(len(samples), size, count)
    ]
    return np.concatenate([np.append(part, np.nan) for part in parts])


def bridged(values: Array) -> Array:
    """With straight lines across the gaps, and the ends held."""
    known = np.isfinite(values)
    if known.all():
        return values
    if not known.any():
        return np.zeros_like(values)
    filled = values.copy()
    gaps = np.flatnonzero(~known)
    beside = np.flatnonzero(known & ~(np.roll(known, 1) & np.roll(known, -1)))
    filled[gaps] = np.interp(gaps, beside, values[beside])
    return filled
