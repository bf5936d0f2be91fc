"""Finds the calibration files that belong to a logger's series."""

from __future__ import annotations

import numbers
import os
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...._base.errors import MtsiftError
from ...._series.response import Response, response_text
from ...._series.run import Channel, RawUnit, calibrated_by
from ...files import reading
from ...remarks import Remarks
from ..response_file import response_from
from ..traces import Content, Options

CALIBRATION_FOLDER = re.compile(
    r"(?i)([a-z]+[-_ ])?(cals?|calibs?|calibrations?)([-_ ]?files)?|sensors|coils"
)
# Loose files count in a series' own folder and in so many above it.
_LOOSE_LEVELS = 3
_LARGEST = 2**26
# What sets a calibration apart from the results and notes that share its ending.
_MARKS = {
    ".json": rb'"cal_data"',
    ".xml": rb"FDSNStationXML|<calibration_sensors",
    ".csv": rb"(?i)\A\W*freq",
    ".txt": rb"(?i)chopper|hz\b|\A[\s\d.,eE+-]{20}",
}


def nearby(path: Path, endings: Collection[str], options: Options) -> list[Path]:
    """Those in the folder `calibration`. Without one: beside the series, a little above them, and
    in a folder such as cal/ at any level, nearest first."""

    def within(folder: Path, depth: int) -> list[Path]:
        return options.once(
            ("calibrations", folder, depth, *endings), lambda: _within(folder, depth, endings)
        )

    def around() -> list[Path]:
        found = []
        for level, folder in enumerate(Path(os.path.abspath(path)).parents):
            found += within(folder, 0) if level <= _LOOSE_LEVELS else []
            for entry in options.once(("entries", folder), partial(_entries, folder)):
                if CALIBRATION_FOLDER.fullmatch(entry.name):
                    found += within(entry, 2)
        return found

    if options.calibration is None:
        return options.once(("nearby", path.parent, *endings), around)
    if not Path(options.calibration).is_dir():
        with reading(options.calibration):
            raise MtsiftError("calibration must be a folder of coil files, and this is none")
    return within(Path(options.calibration), 2)


def _entries(folder: Path) -> list[Path]:
    try:
        return [folder / name for name in sorted(os.listdir(folder)) if not name.startswith(".")]
    except OSError:
        return []


def _within(folder: Path, depth: int, endings: Collection[str]) -> list[Path]:
    entries = _entries(folder)
    found = [entry for entry in entries if entry.suffix.lower() in endings and _is_one(entry)]
    for entry in entries if depth else ():
        found += _within(entry, depth - 1, endings)
    return found


def _is_one(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file() and path.stat().st_size <= _LARGEST:
            mark = _MARKS.get(path.suffix.lower(), b"")
            with path.open("rb") as file:
                return bool(re.search(mark, file.read(2**20).replace(b"\0", b"")))
    return False


def beside(path: Path, name: str, options: Options) -> Path | None:
    """The file of this name in the same folder, in any letter case."""
    folder = path.parent
    names = options.once(("names", folder), lambda: {e.name.lower(): e for e in _entries(folder)})
    return names.get(name.lower())


def has_own_coil(name: str, options: Options) -> bool:
    """Whether the user has given a response that takes the place of one that might be found."""
    given = (options.responses or {}).get(options.renamed(name))
    if isinstance(given, Response):
        return not given.is_flat
    return isinstance(given, (str, os.PathLike)) or callable(given)


def given_table(
    name: str, chopper: bool | None, options: Options, content: Content, any_unit: bool = False
) -> Response | None:
    """The user's table for a coil, where the reader knows more of it than the user can state.

    A `Response` that states no voltage is the whole chain, and is taken only for `any_unit`.
    """
    name = options.renamed(name)
    given = (options.responses or {}).get(name)
    if isinstance(given, (str, os.PathLike)):
        read = partial(response_from, given, chopper, options.response_columns, content.remarks)
        response = options.once(("given", name, chopper), read)
    elif isinstance(given, Response) and (given.unit or any_unit) and not given.is_flat:
        response = given
    else:
        return None
    content.remarks.used(f"calibrated {name} by {response_text(response)}")
    content.heeded = [*content.heeded, f"response of {name}"]
    return response


def given_gain(name: str, options: Options) -> float | None:
    """The user's response for this channel, if it is a mere factor."""
    given = (options.responses or {}).get(options.renamed(name))
    if isinstance(given, Response):
        return given.gain if given.is_flat else None
    return float(given) if isinstance(given, numbers.Real) else None


def through_coil(channel: Channel, coil: Response | None) -> Channel:
    """In nT once the coil is divided out. As it was if there is none."""
    return replace(calibrated_by(channel, coil), units="nT") if coil else channel


def wanting(
    name: str, channel: Channel, unit: str, wanted: str, options: Options, remarks: Remarks
) -> Channel:
    """The channel in this unit, to be refused with the name of the file that it lacks."""
    if not options.calibrates(options.renamed(name)):
        remarks.used(f"found no calibration for {name}, which needs {wanted}")
    return replace(channel, units=RawUnit(unit, wanted))
