"""Series that are computed once, into temporary files that have no names."""

from __future__ import annotations

import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.blocks import AHEAD_BLOCK, Lazy, Samples, map_blocks, read_block
from .._base.types import Array

# One `Scratch` may take this share of the free space. The spectra may need the rest.
_SHARE_OF_DISK = 0.25
_FLOAT_BYTES = 8
# A file takes one writer at a time, so stripes of so many bytes go to several in turn.
FILES = 3
_STRIPE = 2**19


class Scratch:
    """Room on the disk that threads write and read by place, in bytes. It goes with this object."""

    def __init__(self) -> None:
        self._room = _SHARE_OF_DISK * shutil.disk_usage(tempfile.gettempdir()).free
        self._files = [tempfile.TemporaryFile(buffering=0) for _ in range(FILES)]  # noqa: SIM115
        for file in self._files:
            weakref.finalize(self, file.close)
        self._size = 0
        self._lock = threading.Lock()

    def reserve(self, size: int) -> int:
        """Return the place for so many bytes."""
        with self._lock:
            self._size += size
            if self._size > self._room:
                raise OSError("there is too little room for temporary files")
            return self._size - size

    def write(self, place: int, values: Array) -> None:
        for file, offset, part in self._stripes(place, values):
            if hasattr(os, "pwrite"):
                count = os.pwrite(file.fileno(), part, offset)
            else:
                with self._lock:
                    file.seek(offset)
                    count = file.write(part)
            if count != len(part):
                raise OSError("a temporary file could not be written")

    def read(self, place: int, into: Array) -> None:
        for file, offset, part in self._stripes(place, into):
            if hasattr(os, "preadv"):
                count = os.preadv(file.fileno(), [part], offset)
            else:
                with self._lock:
                    file.seek(offset)
                    count = file.readinto(part)
            if count != len(part):
                raise OSError("a temporary file could not be read")

    def _stripes(self, place: int, values: Array) -> Iterator[tuple[Any, int, memoryview]]:
        left = values.view(np.uint8).data
        while left:
            stripe, within = divmod(place, _STRIPE)
            part, left = left[: _STRIPE - within], left[_STRIPE - within :]
            yield self._files[stripe % FILES], stripe // FILES * _STRIPE + within, part
            place += len(part)


@dataclass(eq=False)
class OnDisk(Lazy):
    scratch: Scratch
    place: int
    length: int

    def __len__(self) -> int:
        return self.length

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        values = np.empty(stop - start)
        self.scratch.read(self.place + start * _FLOAT_BYTES, values)
        return values

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (np.asarray(self),)


def on_disk(
    series: Mapping[str, Samples],
    threads: int | None,
    block: int = AHEAD_BLOCK,
    scratch: Scratch | None = None,
) -> Mapping[str, Samples]:
    """As `in_memory`. Where the disk has no room, the series stay as they are."""
    length = len(next(iter(series.values())))

    def fill(start: int, stop: int, own_threads: int) -> None:
        for name, samples in series.items():
            values = read_block(samples, start, stop, own_threads)
            kept[name].scratch.write(kept[name].place + start * _FLOAT_BYTES, values)

    try:
        file = scratch or Scratch()
        kept = {name: OnDisk(file, file.reserve(length * _FLOAT_BYTES), length) for name in series}
        map_blocks(fill, length, threads, block)
    except OSError:
        return series
    return kept
