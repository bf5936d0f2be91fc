"""Series that are read a block at a time."""

from __future__ import annotations

import threading
from collections.abc import Callable, Generator, Iterator, Mapping
from typing import Any, Protocol, TypeVar

import numpy as np

from .errors import MtsiftError
from .progress import report_progress, stage
from .threads import ahead, checkpoint, in_parallel, threads_each
from .types import Array

R = TypeVar("R")

BLOCK = 2**19
# What one thread computes at a time: small enough to stay in the cache from step to step.
SMALL_BLOCK = 2**16
# Blocks of this length are read ahead of their use, by up to so many threads.
AHEAD_BLOCK = 2**17
MOST_READERS = 8
# Of what is left of a job, for its progress.
_SHARE_OF_A_SCAN = 0.08
_FLOAT = np.dtype(float)
# A user's own series may share a file or a buffer, so they are read by one thread at a time.
_FOREIGN = threading.RLock()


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


def is_plain_array(samples: Samples) -> bool:
    return type(samples) is np.ndarray and samples.dtype == _FLOAT and samples.flags.c_contiguous


def read_block(samples: Samples, start: int, stop: int, threads: int | None = None) -> Array:
    """Samples [start, stop) as float64, with NaN outside the series. It may be the user's own
    memory, so it is never written to. A lazy series is computed on `threads` threads."""
    checkpoint()
    if is_plain_array(samples) and 0 <= start < stop <= len(samples):
        return samples[start:stop]
    first = max(start, 0)
    last = min(stop, len(samples))
    if last <= first:
        return np.full(stop - start, np.nan)
    if isinstance(samples, Lazy):
        values = _as_floats(samples.block(first, last, threads))
    elif isinstance(samples, np.ndarray):
        values = _as_floats(samples[first:last])
    else:
        with _FOREIGN:
            values = _as_floats(samples[first:last])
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


def _as_floats(block: Any) -> Array:
    if type(block) is np.ndarray and block.dtype == float:
        return np.ascontiguousarray(block)
    if hasattr(block, "filled"):
        block = block.astype(float).filled(np.nan)
    with np.errstate(invalid="ignore"):
        return np.ascontiguousarray(block, dtype=float)


def quick_means(samples: Samples, edges: Array) -> Array | None:
    return samples.quick_means(edges) if isinstance(samples, Lazy) else None


def blocks(length: int, size: int = BLOCK) -> Iterator[tuple[int, int]]:
    for start in range(0, length, size):
        yield start, min(length, start + size)


def keep_freed_blocks() -> None:
    """Lets blocks reuse each other's memory, since fresh pages cost more than most work on them.

    glibc's allocator gives memory back to the system once twice the largest block yet is free. An
    array that is never touched raises that mark, and costs nothing.
    """
    np.empty(4 * BLOCK)


def map_blocks(
    work: Callable[[int, int, int], R], length: int, threads: int | None, size: int = SMALL_BLOCK
) -> list[R]:
    """work(start, stop, threads) for each block, side by side."""
    keep_freed_blocks()
    spans = list(blocks(length, size))
    each = threads_each(threads, len(spans))

    def reported(span: tuple[int, int]) -> R:
        result = work(*span, each)
        if length > BLOCK:  # a shorter series is an excerpt, or takes no time
            report_progress(span[1] / length)
        return result

    with stage("scanning", _SHARE_OF_A_SCAN):
        return in_parallel(reported, spans, threads)


def read_ahead(
    series: Mapping[str, Samples],
) -> Generator[tuple[int, int, dict[str, Array]], None, None]:
    """The start, the stop and the samples of each block in turn. Close it if it is not used up."""
    spans = list(blocks(len(next(iter(series.values()))), AHEAD_BLOCK))
    readers = min(threads_each(None), MOST_READERS, len(spans))
    each = threads_each(None, readers)

    def read(span: tuple[int, int]) -> tuple[int, int, dict[str, Array]]:
        return *span, {name: read_block(samples, *span, each) for name, samples in series.items()}

    return ahead(read, spans, readers)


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

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        raise NotImplementedError

    def quick_means(self, edges: Array) -> Array | None:
        """Return the means between these places if a slower copy gives them, without a pass."""
        return None

    @property
    def shape(self) -> tuple[int]:
        return (len(self),)

    def __getitem__(self, index: slice | int) -> Any:
        places = range(len(self))[index]
        if isinstance(places, int):
            return self.block(places, places + 1, None)[0]
        if not places:
            return np.empty(0)
        first, last = sorted((places[0], places[-1]))
        return self.block(first, last + 1, None)[:: places.step]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        out = np.empty(len(self), dtype or float)
        for start, stop in blocks(len(self)):
            out[start:stop] = self.block(start, stop, None)
        return out
