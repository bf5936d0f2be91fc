"""Binary files that are a row of equal records, each with a few samples of each channel."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...._base.blocks import Lazy, blocks
from ...._base.errors import MtsiftError
from ...._base.types import Array
from ...files import Source, decode, reading
from .losses import LoggedContent

CUT_OFF = "is cut off within a record"
ENDS_IN_ZEROS = "ends in zeros, as after a power cut, which are left out"
_SCAN_BYTES = 2**23
_LEAST_ZEROS = 32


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


def written_size(path: Path, offset: int, content: LoggedContent) -> int:
    """The file's size without a tail of zeros past the byte `offset`.

    After a power cut, a card keeps the room for what was never written. No sensor gives such zeros.
    """
    size = end = path.stat().st_size
    with path.open("rb") as file:
        while end > offset:
            start = file.seek(max(offset, end - (_LEAST_ZEROS if end == size else _SCAN_BYTES)))
            end = start + len(file.read(end - start).rstrip(b"\0"))
            if end > start:
                break
    if size - end < _LEAST_ZEROS:
        return size
    content.cut = ENDS_IN_ZEROS
    return end


def whole_records(path: Path, offset: int, size: int, content: LoggedContent) -> int:
    """How many were written after the byte `offset`."""
    count, rest = divmod(max(0, written_size(path, offset, content) - offset), size)
    if rest:
        content.cut = content.cut or CUT_OFF
    return count


@dataclass(frozen=True)
class WrittenText(Source):
    """A logger's text up to a tail of zeros. A last line with no end must pass `is_whole`."""

    content: LoggedContent = field(kw_only=True, compare=False)
    is_whole: Callable[[str], object] = field(default=bool, kw_only=True, compare=False)

    def chunks(self, size: int = _SCAN_BYTES) -> Iterator[bytes]:
        for chunk in super().chunks(size):
            text, zeros, _ = chunk.partition(bytes(8))
            yield text
            if zeros:
                self.content.cut = ENDS_IN_ZEROS
                return

    def lines(self, size: int = _SCAN_BYTES) -> Iterator[bytes]:
        for lines in super().lines(size):
            if lines.endswith(b"\n") or (self.is_whole(decode(lines)) and not self.content.cut):
                yield lines
            else:
                self.content.cut = self.content.cut or CUT_OFF


def scanned(
    path: Path, offset: int, size: int, fields: dict[str, tuple[str, int]], end: int
) -> Iterator[Any]:
    """These fields, each a dtype and its place, of the records up to the byte `end`, in blocks."""
    formats, offsets = zip(*fields.values(), strict=True)
    layout: Any = {"names": [*fields], "formats": formats, "offsets": offsets, "itemsize": size}
    count = max(0, end - offset) // size
    for first, last in blocks(count, _SCAN_BYTES // size + 1):
        yield np.fromfile(path, np.dtype(layout), last - first, offset=offset + first * size)


def columns(
    path: Path,
    offset: int,
    size: int,
    fields: dict[str, tuple[str, int]],
    end: int,
    until: Callable[[Array], Array] | None = None,
) -> dict[str, Array]:
    """As `scanned`, in one piece and as int64, up to the first record of which `until` is true."""
    parts: dict[str, list[Array]] = {key: [np.empty(0, np.int64)] for key in fields}
    for records in scanned(path, offset, size, fields, end):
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
