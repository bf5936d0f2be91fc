"""Opening, decoding and replacing files."""

from __future__ import annotations

import codecs
import errno
import glob
import io
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from .._base.blocks import Lazy
from .._base.errors import FileError, FullDiskError, MtsiftError
from .._base.types import Array, PathLike

LONGEST_LINE = 2**16
MOST_COLUMNS = 1024
LARGEST_RESULT_FILE = 2**26
LARGEST_UNPACKED = 2**35
# Measured series shrink by up to about 20 times. This applies from 32 MB on.
HIGHEST_PACKING = 200

_SUSPECT_PACKING = 30
_CHUNK = 2**22
_PARTIAL = ".partial"


def as_path(value: object) -> Path:
    if not isinstance(value, (str, os.PathLike)) or "\0" in str(value) or not str(value):
        raise MtsiftError(f"a file is named by its path, not by {value!r}")
    return Path(value)


@contextmanager
def reading(path: object) -> Iterator[None]:
    """Gives whatever goes wrong with a file's content as an MtsiftError that names the file."""

    def about_file(message: str) -> FileError:
        error = FileError(message)
        error.path = str(path)
        return error

    try:
        yield
    except MtsiftError as error:
        if isinstance(error, FileError) and error.path == str(path):
            raise
        raise about_file(f"{path}: {error}") from None
    except OSError as error:
        raise about_file(f"cannot read {path}: {error.strerror or error}") from None
    except Exception as error:  # parsers of other libraries raise anything on damaged files
        raise about_file(
            f"{path} is damaged or cut short ({type(error).__name__}: {str(error)[:200]})"
        ) from error


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """A path to write to, which replaces the target only when it is complete."""
    target = Path(os.path.realpath(as_path(path)))
    # Cut to a length that any file system takes, with the rest.
    stem = os.fsdecode(os.fsencode(target.name)[:200].decode(errors="ignore"))
    temporary = target.with_name(f".{stem}.{os.urandom(4).hex()}{_PARTIAL}")
    try:
        if target.exists() and not (target.is_file() or target.is_dir()):
            raise MtsiftError(f"cannot write {path}: it is a device or a pipe, so name a file")
        # A killed writer of this file has left these.
        for left in target.parent.glob(f".{glob.escape(stem)}.????????{_PARTIAL}"):
            left.unlink(missing_ok=True)
        try:
            temporary.touch(exist_ok=False)
            yield temporary
            temporary.replace(target)
        finally:
            with suppress(OSError):
                temporary.unlink()
    except OSError as error:
        raise write_error(path, error) from None


@contextmanager
def scratch_beside(path: PathLike) -> Iterator[Path]:
    """An empty folder on the disk that this file is to be written to. The system's own may be in
    memory."""
    target = as_path(path).absolute()
    folder = target.with_name(f".{target.name[:100]}{_PARTIAL}.samples")
    shutil.rmtree(folder, ignore_errors=True)  # a killed run's
    try:
        folder.mkdir()
    except OSError as error:
        raise write_error(path, error) from None
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def write_error(path: object, error: OSError) -> MtsiftError:
    reason = os.strerror(error.errno) if error.errno else error
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return FullDiskError(f"cannot write {path}: {reason}; make room, or choose another place")
    cure = "create its folder first" if error.errno == errno.ENOENT else "choose another place"
    return MtsiftError(f"cannot write {path}: {reason}; {cure}")


def require_room(path: Path, size: int) -> None:
    """Raises the OSError that writing so many bytes would end in."""
    free = shutil.disk_usage(path)
    if free.total and free.free < size:
        raise OSError(errno.ENOSPC, "")
    os.truncate(path, size)
    os.truncate(path, 0)


def check_packing(unpacked: int, stored: int) -> None:
    """Refuses a file of `stored` bytes that unpacks to more than the limit."""
    if unpacked > max(stored, min(LARGEST_UNPACKED, max(2**25, HIGHEST_PACKING * stored))):
        raise MtsiftError(
            f"it unpacks to over {HIGHEST_PACKING} times its size or {LARGEST_UNPACKED >> 30} GiB,"
            " which is the limit. If it really is a time series, unpack it first"
        )


@dataclass(frozen=True)
class Source:
    """A file, perhaps compressed, or a member of a zip archive."""

    path: Path
    member: str | None = None

    def __str__(self) -> str:
        return f"{self.path}:{self.member}" if self.member else str(self.path)

    @property
    def name(self) -> str:
        name = Path(self.member or self.path).name
        return name.rsplit(".", 1)[0] if name.lower().endswith((".gz", ".bz2", ".xz")) else name

    def _unpacked(self, file: io.BufferedReader, stack: ExitStack) -> IO[bytes]:
        import bz2
        import gzip
        import lzma
        import zipfile

        if self.member:
            return stack.enter_context(stack.enter_context(zipfile.ZipFile(file)).open(self.member))
        for magic, module in ((b"\x1f\x8b", gzip), (b"BZh9", bz2), (b"\xfd7zXZ", lzma)):
            if file.peek(8).startswith(magic):
                return stack.enter_context(module.open(file))
        return file

    def chunks(self, size: int = _CHUNK) -> Iterator[bytes]:
        """The content, unpacked."""
        return self._within_limit(size, is_tried=False)

    def _within_limit(self, size: int, is_tried: bool) -> Iterator[bytes]:
        stored = self.path.stat().st_size
        total = 0
        with ExitStack() as stack:
            packed = stack.enter_context(self.path.open("rb"))
            file = self._unpacked(packed, stack)
            while chunk := file.read(size):
                total += len(chunk)
                check_packing(total, stored)
                # Parsed rows take more memory than their text, so the limit must be met first.
                if not is_tried and total > max(_CHUNK, _SUSPECT_PACKING * packed.tell()):
                    is_tried = all(self._within_limit(_CHUNK, is_tried=True))
                yield chunk

    def lines(self, size: int = _CHUNK) -> Iterator[bytes]:
        """Chunks of whole lines, in an encoding that agrees with ASCII and with \\n at their
        ends."""
        rest = b""
        decoder = None
        old_mac = None
        for chunk in self.chunks(size):
            if old_mac is None and (encoding := _wide_encoding(chunk)):
                decoder = codecs.getincrementaldecoder(encoding)("replace")
            text = decoder.decode(chunk).encode() if decoder else chunk
            if old_mac is None:
                text = text.removeprefix(codecs.BOM_UTF8)
                old_mac = (
                    text.count(b"\r", 0, LONGEST_LINE) > 2 * text.count(b"\n", 0, LONGEST_LINE) + 2
                )
            text = text.replace(b"\r", b"\n") if old_mac else text
            end = text.rfind(b"\n") + 1
            if end:
                yield b"".join((rest, memoryview(text)[:end]))
            rest = text[end:] if end else rest + text
            if len(rest) > LONGEST_LINE:
                raise MtsiftError(
                    f"a line is longer than the limit of {LONGEST_LINE} characters, so this is no"
                    " table with a row a sample"
                )
        if rest:
            yield rest

    def head(self) -> list[str]:
        """The first lines: about a quarter of a megabyte."""
        text = b""
        for chunk in self.lines(4 * LONGEST_LINE):
            text += chunk
            if len(text) > 2 * LONGEST_LINE:
                break
        return [decode(line).rstrip("\r") for line in text.removesuffix(b"\n").split(b"\n")]


def _wide_encoding(start: bytes) -> str | None:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = (start[first:400:2] for first in (0, 1))
    if (
        len(odd) > 3
        and min(even.count(0), odd.count(0)) == 0
        and (even + odd).count(0) > 0.8 * len(odd)
    ):
        return "utf-16-le" if odd.count(0) else "utf-16-be"
    return None


def decode(text: bytes) -> str:
    """Only names and units depend on the guess of Windows' code page."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")


def read_text(path: PathLike) -> str:
    """All of a small file."""
    with Path(path).open("rb") as file:
        content = file.read(LARGEST_RESULT_FILE + 1)
    if len(content) > LARGEST_RESULT_FILE:
        raise MtsiftError(
            f"it is larger than the limit of {LARGEST_RESULT_FILE >> 20} MiB for a file of this"
            " kind"
        )
    encoding = _wide_encoding(content)
    text = (
        content.decode(encoding, "replace")
        if encoding
        else decode(content.removeprefix(codecs.BOM_UTF8))
    )
    return text.replace("\r\n", "\n").replace("\r", "\n")


@dataclass(eq=False)
class FileSamples(Lazy):
    """Binary samples that stay on disk."""

    path: Path
    stored: str  # their dtype
    offset: int
    length: int
    scale: float = 1.0

    def __len__(self) -> int:
        return self.length

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        with reading(self.path), np.errstate(all="ignore"):
            size = np.dtype(self.stored).itemsize
            values = np.fromfile(
                self.path, self.stored, stop - start, offset=self.offset + start * size
            )
            if len(values) < stop - start:
                raise MtsiftError("it has become shorter since it was opened")
            return values * np.float64(self.scale)
