"""Binary files that are a row of equal records, each with a few samples of each channel."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...._base.blocks import Lazy, blocks
from ...._base.errors import MtsiftError
from ...._base.types import Array
from ...files import reading
from ...remarks import Remarks

_SCAN_BYTES = 2**23


@dataclass(frozen=True)
class Packing:
    """Where a channel lies in each record.

    Attributes:
        size: of the record, in bytes.
        count: the channel's samples in it, from the byte `first` on and `stride` bytes apart.
        order: "<" for little-endian integers and ">" for big-endian ones, of `width` bytes.
    """

    size: int
    count: int
    first: int
    stride: int
    order: str = "<"
    width: int = 3


@dataclass(eq=False)
class RecordSamples(Lazy):
    """A channel in so many records from the byte `offset` on. It stays on disk."""

    path: Path
    offset: int
    records: int
    packing: Packing
    scale: float = 1.0

    def __len__(self) -> int:
        return self.records * self.packing.count

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        count, size = self.packing.count, self.packing.size
        first, last = start // count, -(-stop // count)
        # With a byte to spare at each end, three bytes can be read as four and shifted.
        content = np.empty((last - first) * size + 2, np.uint8)
        with reading(self.path), self.path.open("rb") as file:
            file.seek(self.offset + first * size)
            if file.readinto(content[1:-1].data) < len(content) - 2:
                raise MtsiftError("it has become shorter since it was opened")
        return self._decoded(content, last - first).ravel()[start - first * count :][: stop - start]

    def _decoded(self, content: Array, records: int) -> Array:
        packing = self.packing
        spare = 4 - packing.width
        words: Array = np.ndarray(
            (records, packing.count),
            f"{packing.order}i4",
            content,
            1 + packing.first - (spare if packing.order == "<" else 0),
            (packing.size, packing.stride),
        )
        return (words >> 8 * spare) * float(self.scale)


def whole_records(path: Path, offset: int, size: int, remarks: Remarks) -> int:
    """How many follow the byte `offset`."""
    count, rest = divmod(max(0, path.stat().st_size - offset), size)
    if rest:
        remarks.warn(f"{path.name} is cut off, and is read as far as its records are whole")
    return count


def scanned(
    path: Path, offset: int, size: int, fields: dict[str, tuple[str, int]]
) -> Iterator[Any]:
    """These fields, each a dtype and its place, of all whole records, some thousands at a time."""
    formats, offsets = zip(*fields.values(), strict=True)
    layout: Any = {"names": [*fields], "formats": formats, "offsets": offsets, "itemsize": size}
    count = max(0, path.stat().st_size - offset) // size
    for first, last in blocks(count, _SCAN_BYTES // size + 1):
        yield np.fromfile(path, np.dtype(layout), last - first, offset=offset + first * size)


def columns(
    path: Path,
    offset: int,
    size: int,
    fields: dict[str, tuple[str, int]],
    until: Callable[[Array], Array] | None = None,
) -> dict[str, Array]:
    """As `scanned`, in one piece and as int64, up to the first record of which `until` is true."""
    parts: dict[str, list[Array]] = {key: [np.empty(0, np.int64)] for key in fields}
    for records in scanned(path, offset, size, fields):
        count = int(np.append(until(records), True).argmax()) if until else len(records)
        for key in fields:
            parts[key].append(records[key][:count].astype(np.int64))
        if count < len(records):
            break
    return {key: np.concatenate(own) for key, own in parts.items()}


def stretches(numbers: Array, good: Array | None = None) -> list[tuple[int, int]]:
    """The first record and the count of each row of good ones whose numbers go up by one."""
    good = np.ones(len(numbers), bool) if good is None else good
    breaks = np.flatnonzero((np.diff(numbers) != 1) | (good[1:] != good[:-1])) + 1
    pairs = itertools.pairwise([0, *breaks.tolist(), len(numbers)])
    return [(first, last - first) for first, last in pairs if first < last and good[first]]
