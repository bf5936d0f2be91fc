"""Which format a file is in, and so which reader takes it."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ..._base.errors import MtsiftError
from ..files import Source
from ..results.formats import RESULT_MODULES
from . import arrays, observatory, text
from .loggers import (
    earth_data,
    lemi423,
    lemi424,
    metronix,
    metronix_coils,
    miniseed,
    nims,
    orange_box,
    phoenix,
    phoenix_calibration,
    phoenix_legacy,
    phoenix_recording,
    through_mt_io,
    usgs_ascii,
    zonge,
)
from .traces import Content, NoSeries, Options

Reader = Callable[[Source, Options], Content | list[Content]]


@dataclass(frozen=True)
class Logger:
    """`calibrations` are the endings of those that it looks for, and `headers` finds the files that
    describe a series. They are the same for a whole folder, unless it has them `by_name`."""

    read: Reader
    calibrations: tuple[str, ...] = ()
    headers: Callable[[Path], list[Path]] = lambda _: []
    by_name: bool = False


def _named_alike(*endings: str) -> Callable[[Path], list[Path]]:
    return lambda path: [own for own in map(path.with_suffix, endings) if own.is_file()]


PHOENIX = Logger(phoenix.read, phoenix_calibration.ENDINGS, phoenix_recording.companions)
ATS = Logger(metronix.read_ats, (".txt", ".xml"), metronix_coils.run_descriptions)
ATSS = Logger(
    metronix.read_atss,
    (".txt", ".xml"),
    lambda path: _named_alike(".json")(path) + metronix_coils.run_descriptions(path),
    by_name=True,
)
MINISEED = Logger(miniseed.read, (".xml",))
_ORANGE_BOX = Logger(orange_box.read)
_BY_NAME = {
    orange_box.NAME: _ORANGE_BOX,
    r".*\.ats": ATS,
    r".*\.atss": ATSS,
    r".*\.td_\d+k?": PHOENIX,
    r".*\.ts[2-5]": Logger(
        phoenix_legacy.read, (".cts",), _named_alike(".TBL", ".tbl"), by_name=True
    ),
    r".*\.tbl": Logger(phoenix_legacy.refuse_table),
    r".*\.b423": Logger(lemi423.read, (".rsp",)),
    r".*\.z3d": Logger(zonge.read, (".cal", ".csv")),
    r".*\.(mseed|miniseed|ms)": MINISEED,
    earth_data.NAME.pattern: Logger(earth_data.read, (), earth_data.settings_files),
}
_NIMS = Logger(nims.read)


def logger_of(path: Path) -> Logger | None:
    """For the files that loggers write by the folder."""
    name = path.name.lower()
    if found := next((own for key, own in _BY_NAME.items() if re.fullmatch(key, name)), None):
        return found
    if re.fullmatch(r"\w+_[\da-f]{8}_[\da-f]+_[\da-f]{8}\.bin", name):
        return PHOENIX
    try:
        with path.open("rb") as file:
            start = file.read(256)
    except OSError:
        return None
    if name.endswith((".bin", ".bnn")) and nims.is_header(start):
        return _NIMS
    if name.endswith(".bin") and phoenix.is_header(start):
        return PHOENIX
    if name.endswith(".bin") and orange_box.is_header(start):
        return _ORANGE_BOX
    return MINISEED if miniseed.is_header(start) else None


def reader_of(source: Source) -> Reader:
    ending = Path(source.name).suffix.lower()
    magic = next(source.chunks(64), b"")
    if ending in RESULT_MODULES and ending != ".csv":
        raise MtsiftError(
            "it is a result or a header, not a time series. For a result, use mtsift.read_result"
        )
    if not magic:
        raise NoSeries("it is empty")
    is_packed = source.name != source.path.name
    logger = logger_of(source.path.with_name(source.name) if is_packed else source.path)
    binary = logger.read if logger else None
    if magic.startswith(b"\x89HDF"):
        from . import mth5

        binary = mth5.read
    elif magic.startswith(b"\x93NUMPY"):
        binary = arrays.read_npy
    elif ending == ".npz":
        binary = arrays.read_npz
    elif miniseed.is_header(magic):
        binary = binary or miniseed.read
    elif ending in (".bin", ".bnn"):
        binary = binary or through_mt_io.read
    if binary and is_packed and binary is not earth_data.read:
        raise MtsiftError("only text can be read while it is packed: unpack it first")
    if binary:
        return binary
    lines = source.head()
    if "\0" in "".join(lines[:20]):
        raise NoSeries("it is binary, and in no format that mtsift knows")
    if re.match(r"(?i)\s*format\s+iaga", lines[0]):
        return observatory.read
    if lines[0].startswith("SurveyID"):
        return usgs_ascii.read
    return lemi424.read if lemi424.ROW.fullmatch(lines[0]) else text.read
