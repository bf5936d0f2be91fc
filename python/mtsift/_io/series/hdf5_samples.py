"""A dataset's samples, read with as little of HDF5 as can be: it is slow to open a file, and takes
one thread at a time."""

from __future__ import annotations

import os
import shutil
import tempfile
import threading
import weakref
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, ClassVar

import h5py
import numpy as np

from ... import _core
from ..._base.blocks import Lazy
from ..._base.errors import MtsiftError
from ..._base.types import Array
from ..files import reading

# The attribute in which mtsift's own files have a checksum of all their samples.
CHECKSUM = "mtsift.checksum"
# Chunks are unpacked in pages of at least so many samples, and at most so many.
_PAGE = 2**14
_LONGEST_PAGE = 2**22
# A file's unpacked samples may take this share of the free space. The spectra may need the rest.
_SHARE_OF_DISK = 0.25
# Far fewer than a process may hold open.
_MOST_FILES = 64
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

    They lie in a temporary file that has no name. A page for which there is no room is not kept.
    """

    _with_files: ClassVar[weakref.WeakSet[Unpacked]] = weakref.WeakSet()

    def __init__(self) -> None:
        self._reserved = 0
        self._kept: set[int] = set()
        self._file: IO[bytes] | None = None
        self._room = 0.0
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
        size = values.nbytes
        with suppress(OSError):
            with self._lock:
                file = self._file = self._file or self._new_file()
                self._room -= size
            if file and self._room >= 0 and os.pwrite(file.fileno(), values.data, page) == size:
                self._kept.add(page)

    def _new_file(self) -> IO[bytes] | None:
        if len(self._with_files) >= _MOST_FILES or not hasattr(os, "preadv"):  # Windows lacks it
            return None
        self._room = _SHARE_OF_DISK * shutil.disk_usage(tempfile.gettempdir()).free
        file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, file.close)
        self._with_files.add(self)
        return file

    def read(self, place: int, into: Array) -> bool:
        assert self._file
        return os.preadv(self._file.fileno(), [into.data], place) == into.nbytes


@dataclass(frozen=True)
class _Chunks:
    """`filters` are those of a dataset that zlib can unpack, and otherwise none."""

    length: int
    filters: tuple[int, ...]
    unpacked: Unpacked
    place: int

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

    @classmethod
    def of(cls, path: Path, dataset: h5py.Dataset, unpacked: Unpacked) -> DatasetSamples:
        samples = cls(path.absolute(), dataset.name, len(dataset), dataset.dtype.str)
        file = dataset.file
        samples.fingerprint = _fingerprint(dataset, file)
        with _IN_USE_LOCK:
            _IN_USE.add(samples)
        if (
            file.mode != "r"  # some may still be in HDF5's buffers
            or file.filename != str(path)  # it is a link to another
            or dataset.ndim != 1
            or dataset.dtype.kind not in "fiu"
            or dataset.id.get_type() != h5py.h5t.py_create(dataset.dtype)
        ):
            return samples
        samples.identity = _identity(str(path))
        if dataset.chunks and dataset.chunks[0] <= _LONGEST_PAGE:
            place = unpacked.reserve(dataset.nbytes)
            samples.chunks = _Chunks(dataset.chunks[0], _zlib_filters(dataset), unpacked, place)
        elif not dataset.chunks and dataset.id.get_storage_size() == dataset.nbytes:
            samples.offset = dataset.id.get_offset()
        return samples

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
                is_read = self._read_pages(self.chunks, start, stored)
        if is_read and _identity(name) == self.identity:
            return stored.astype(float, copy=False)
        values = np.empty(stop - start)
        with reading(self.path), open_hdf5(self.path) as file:
            dataset = file.get(self.dataset)
            if dataset is None or self.fingerprint not in (
                None,
                _fingerprint(dataset, dataset.file),
            ):
                raise MtsiftError("its samples have changed since it was read: read it again")
            dataset.read_direct(values, np.s_[start:stop])
        return values

    def _read_pages(self, chunks: _Chunks, start: int, into: Array) -> bool:
        stop, page = start + len(into), chunks.page

        def place(sample: int) -> int:
            return chunks.place + sample * into.itemsize

        pages = range(start // page * page, stop, page)
        missing = [first for first in pages if not chunks.unpacked.holds(place(first))]
        if not missing:
            return chunks.unpacked.read(place(start), into)
        with open_hdf5(self.path) as file:
            dataset = file[self.dataset]
            for first in pages:
                low, last = max(start, first), min(self.length, first + page)
                part = into[low - start : last - start]
                if first in missing:
                    values = _unpack(dataset, first, last, chunks, into.dtype)
                    chunks.unpacked.keep(place(first), values)
                    part[:] = values[low - first :][: len(part)]
                elif not chunks.unpacked.read(place(low), part):
                    return False
        return True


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


def _fingerprint(dataset: h5py.Dataset, file: h5py.File) -> tuple[Any, ...]:
    """It unpacks nothing, since the size of packed samples follows their values."""
    size, offset = dataset.id.get_storage_size(), dataset.id.get_offset()
    middle = np.zeros(min(size // 2, 256), np.uint8)
    if offset is not None and size:
        _core.read_bytes(file.filename, offset + size // 2, middle)
    elif size >= dataset.nbytes:
        middle = dataset[len(dataset) // 2 : len(dataset) // 2 + 32]
    checksum = np.zeros((), np.int64)
    if h5py.h5a.exists(file.id, CHECKSUM.encode()):
        h5py.h5a.open(file.id, CHECKSUM.encode()).read(checksum)
    return size, middle.tobytes(), int(checksum)


def _zlib_filters(dataset: h5py.Dataset) -> tuple[int, ...]:
    """zlib's own checksum then stands for HDF5's."""
    properties = dataset.id.get_create_plist()
    filters = tuple(properties.get_filter(i)[0] for i in range(properties.get_nfilters()))
    packing = filters[:-1] if filters[-1:] == (_CHECKSUM,) else filters
    return filters if packing in ((_DEFLATE,), (_SHUFFLE, _DEFLATE)) else ()


def _unpack(dataset: h5py.Dataset, start: int, stop: int, chunks: _Chunks, stored: Any) -> Array:
    """From the start of a chunk. Any that is unusual, absent or damaged is left to HDF5."""
    if not chunks.filters:
        return dataset[start:stop]
    firsts = range(start, stop, chunks.length)
    content = np.empty((len(firsts), chunks.length, stored.itemsize), np.uint8)
    for first, row in zip(firsts, content, strict=True):
        try:
            skipped_filters, packed = dataset.id.read_direct_chunk((first,))
            unpacker = zlib.decompressobj()
            plain = np.frombuffer(unpacker.decompress(packed, row.size + 1), np.uint8)
        except (OSError, RuntimeError, ValueError, zlib.error):
            return dataset[start:stop]
        if skipped_filters or not unpacker.eof or plain.size != row.size:
            return dataset[start:stop]
        if _SHUFFLE in chunks.filters:
            for byte, values in enumerate(plain.reshape(stored.itemsize, -1)):
                row[:, byte] = values
        else:
            row[:] = plain.reshape(row.shape)
    return content.ravel().view(stored)[: stop - start]
