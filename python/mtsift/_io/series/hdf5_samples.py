"""A dataset's samples, read with as little of HDF5 as can be: it is slow to open a file, and takes
one thread at a time."""

from __future__ import annotations

import os
import threading
import weakref
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import h5py
import numpy as np

from ... import _core
from ..._base.blocks import Lazy
from ..._base.errors import MtsiftError
from ..._base.types import Array
from ..._series.scratch import FILES, Scratch
from ..files import reading

# The attribute in which mtsift's own files have a checksum of all their samples.
CHECKSUM = "mtsift.checksum"
# Chunks are unpacked in pages of at least so many samples, and at most so many.
_PAGE = 2**15
_LONGEST_PAGE = 2**22
# Far fewer than a process may hold open.
_MOST_FILES = 96
_SHUFFLE, _DEFLATE, _CHECKSUM = (
    h5py.h5z.FILTER_SHUFFLE,
    h5py.h5z.FILTER_DEFLATE,
    h5py.h5z.FILTER_FLETCHER32,
)


def open_hdf5(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)  # an archive may allow no locks
    except OSError:
        # This process may have it open already, with locks. Any other fault comes again.
        return h5py.File(path, "r")


def _identity(path: str) -> tuple[int, ...] | None:
    try:
        status = os.stat(path)
    except OSError:  # HDF5 will name it
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


class Unpacked:
    """The pages of one file that have been unpacked, since `process` reads each several times.

    They lie in temporary files. A page for which there is no room is not kept.
    """

    _with_files: ClassVar[weakref.WeakSet[Unpacked]] = weakref.WeakSet()

    def __init__(self) -> None:
        self._reserved = 0
        self._kept: set[int] = set()
        self._file: Scratch | None = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Unpacked, ()

    def reserve(self, size: int) -> int:
        """The place for so many bytes."""
        self._reserved += size
        return self._reserved - size

    def holds(self, page: int) -> bool:
        return page in self._kept

    def keep(self, page: int, values: Array) -> None:
        """`page` is its place in bytes."""
        with suppress(OSError):
            with self._lock:
                if self._file is None and FILES * len(self._with_files) < _MOST_FILES:
                    self._file = Scratch()
                    self._with_files.add(self)
            if self._file:
                self._file.reserve(values.nbytes)
                self._file.write(page, values)
                self._kept.add(page)

    def read(self, place: int, into: Array) -> None:
        assert self._file
        self._file.read(place, into)


@dataclass(frozen=True)
class _Chunks:
    """How a dataset is packed.

    Attributes:
        filters: those of a dataset that zlib can unpack, and otherwise none.
        places: by first sample, each chunk's offset and size in the file, once one is needed.
    """

    length: int
    filters: tuple[int, ...]
    unpacked: Unpacked
    place: int
    places: dict[int, tuple[int, int]] = field(default_factory=dict)

    @property
    def page(self) -> int:
        return -(-_PAGE // self.length) * self.length


@dataclass(eq=False)
class DatasetSamples(Lazy):
    """It does not hold its file open, and can be pickled.

    Attributes:
        offset: the byte at which the samples lie as they are, if they do.
        chunks: if they lie in chunks instead, as the library mth5 leaves them.
        identity: of the file for which those two hold.
        fingerprint: tells whether a file that has changed since still holds these samples.
        replaced: the former file, held open, once mtsift has written over it.
    """

    path: Path
    dataset: str
    length: int
    stored: str
    offset: int | None = None
    identity: tuple[int, ...] | None = None
    chunks: _Chunks | None = None
    fingerprint: tuple[Any, ...] | None = None
    replaced: h5py.File | None = None

    def __len__(self) -> int:
        return self.length

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"replaced": None}

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        if self.replaced:
            return np.asarray(self.replaced[self.dataset][start:stop], float)
        stored, name = np.empty(stop - start, self.stored), str(self.path)
        is_read = False
        if self.offset is not None:
            first = self.offset + start * stored.itemsize
            is_read = _core.read_bytes(name, first, stored.view(np.uint8))
        elif self.chunks and _identity(name) == self.identity:
            with reading(self.path):
                self._read_pages(self.chunks, start, stored)
            is_read = True
        if is_read and _identity(name) == self.identity:
            return stored.astype(float, copy=False)
        values = np.empty(stop - start)
        with reading(self.path), open_hdf5(self.path) as file:
            dataset = file.get(self.dataset)
            if dataset is None or self.fingerprint not in (
                None,
                _fingerprint(dataset),
            ):
                raise MtsiftError("its samples have changed since it was read: read it again")
            dataset.read_direct(values, np.s_[start:stop])
        return values

    def _read_pages(self, chunks: _Chunks, start: int, into: Array) -> None:
        stop, page = start + len(into), chunks.page

        def place(sample: int) -> int:
            return chunks.place + sample * into.itemsize

        pages = range(start // page * page, stop, page)
        missing = [first for first in pages if not chunks.unpacked.holds(place(first))]
        if not missing:
            chunks.unpacked.read(place(start), into)
            return
        for first in pages:
            low, last = max(start, first), min(self.length, first + page)
            part = into[low - start : last - start]
            if first in missing:
                values = self._unpacked(first, last, chunks)
                chunks.unpacked.keep(place(first), values)
                part[:] = values[low - first :][: len(part)]
            else:
                chunks.unpacked.read(place(low), part)

    def _unpacked(self, start: int, stop: int, chunks: _Chunks) -> Array:
        """From the start of a chunk. Any that is unusual, absent or damaged is left to HDF5."""
        if chunks.filters and not chunks.places:
            with open_hdf5(self.path) as file:
                chunks.places.update(_places_of(file[self.dataset]))
        if (
            values := _inflated(str(self.path), start, stop, chunks, np.dtype(self.stored))
        ) is None:
            with open_hdf5(self.path) as file:
                return file[self.dataset][start:stop]
        return values


class Datasets:
    """Those of one open file. What they share is looked up once, since there may be thousands."""

    def __init__(self, path: Path, file: h5py.File) -> None:
        self._path = path.absolute()
        self._name = file.filename
        self._number = file.id.fileno
        # Otherwise some samples may still be in HDF5's buffers.
        is_direct = file.mode == "r" and file.filename == str(path)
        self._identity = _identity(str(path)) if is_direct else None
        self._checksum = _checksum(file)
        self._unpacked = Unpacked()

    def samples(self, dataset: h5py.Dataset) -> DatasetSamples:
        length, stored = len(dataset), dataset.dtype
        samples = DatasetSamples(self._path, dataset.name, length, stored.str)
        is_linked = dataset.id.fileno != self._number  # to another file
        samples.fingerprint = (
            _fingerprint(dataset)
            if is_linked
            else (*_sample_of(dataset, self._name), self._checksum)
        )
        with _IN_USE_LOCK:
            _IN_USE.add(samples)
        if (
            is_linked
            or not self._identity
            or dataset.ndim != 1
            or stored.kind not in "fiu"
            or dataset.id.get_type() != h5py.h5t.py_create(stored)
        ):
            return samples
        samples.identity = self._identity
        size, offset = length * stored.itemsize, dataset.id.get_offset()
        if offset is not None and dataset.id.get_storage_size() == size:
            samples.offset = offset
        elif dataset.chunks and dataset.chunks[0] <= _LONGEST_PAGE:
            place = self._unpacked.reserve(size)
            samples.chunks = _Chunks(
                dataset.chunks[0], _zlib_filters(dataset), self._unpacked, place
            )
        return samples


_IN_USE: weakref.WeakSet[DatasetSamples] = weakref.WeakSet()
_IN_USE_LOCK = threading.Lock()


def keep_samples_in_use(path: Path) -> None:
    """Before this file is replaced, holds it open for the stations that were read from it."""
    identity = _identity(str(path))
    with _IN_USE_LOCK:
        readers = [s for s in _IN_USE if identity and s.identity == identity and not s.replaced]
    # Windows cannot replace an open file, so there the fingerprint has to tell.
    if readers and os.name == "posix":
        file = open_hdf5(path)
        for samples in readers:
            samples.replaced = file


def _fingerprint(dataset: h5py.Dataset) -> tuple[Any, ...]:
    file = dataset.file
    return *_sample_of(dataset, file.filename), _checksum(file)


def _checksum(file: h5py.File) -> int:
    checksum = np.zeros((), np.int64)
    if h5py.h5a.exists(file.id, CHECKSUM.encode()):
        h5py.h5a.open(file.id, CHECKSUM.encode()).read(checksum)
    return int(checksum)


def _sample_of(dataset: h5py.Dataset, path: str) -> tuple[int, bytes]:
    """It unpacks nothing, since the size of packed samples follows their values."""
    size, offset = dataset.id.get_storage_size(), dataset.id.get_offset()
    middle = np.zeros(min(size // 2, 256), np.uint8)
    if offset is not None and size:
        _core.read_bytes(path, offset + size // 2, middle)
    elif size >= dataset.nbytes:
        middle = dataset[len(dataset) // 2 : len(dataset) // 2 + 32]
    return size, middle.tobytes()


def _zlib_filters(dataset: h5py.Dataset) -> tuple[int, ...]:
    """zlib's own checksum then stands for HDF5's."""
    properties = dataset.id.get_create_plist()
    filters = tuple(properties.get_filter(i)[0] for i in range(properties.get_nfilters()))
    packing = filters[:-1] if filters[-1:] == (_CHECKSUM,) else filters
    return filters if packing in ((_DEFLATE,), (_SHUFFLE, _DEFLATE)) else ()


def _places_of(dataset: h5py.Dataset) -> dict[int, tuple[int, int]]:
    found = {-1: (0, 0)}  # which tells that they were looked for

    def note(chunk: Any) -> None:
        if not chunk.filter_mask:
            found[chunk.chunk_offset[0]] = chunk.byte_offset, chunk.size

    # Versions of HDF5 count from different places after a user block, and old ones cannot iterate.
    if hasattr(dataset.id, "chunk_iter") and not dataset.file.userblock_size:
        dataset.id.chunk_iter(note)
    return found


def _inflated(path: str, start: int, stop: int, chunks: _Chunks, stored: Any) -> Array | None:
    from zlib_ng import zlib_ng  # three times as fast as zlib

    firsts = range(start, stop, chunks.length)
    content = np.empty((len(firsts), chunks.length * stored.itemsize), np.uint8)
    for first, row in zip(firsts, content, strict=True):
        offset, size = chunks.places.get(first, (0, 0))
        packed = np.empty(min(size, 2 * row.size + 1024), np.uint8)
        if not (size and _core.read_bytes(path, offset, packed)):
            return None
        unpacker = zlib_ng.decompressobj()
        try:
            plain = np.frombuffer(unpacker.decompress(packed.data, row.size + 1), np.uint8)
        except zlib_ng.error:  # type: ignore[misc]
            return None
        if not unpacker.eof or plain.size != row.size:
            return None
        _core.unshuffle(plain, stored.itemsize if _SHUFFLE in chunks.filters else 1, row)
    return content.ravel().view(stored)[: stop - start]
