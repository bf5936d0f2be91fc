"""Calibrations of the MTU-5C family: the receiver's binary files, and EMpower's JSON exports."""

from __future__ import annotations

import json
import math
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ...._base.errors import MtsiftError
from ...._base.types import Array
from ...._series.response import Response, tabulated
from ...files import decode, read_text, reading
from ..traces import Content, Options
from .nearby import nearby

_BINARY = {".scal": "sensor", ".rxcal": "receiver"}
ENDINGS = (".json", *_BINARY)
# In bytes: the headers of a binary file, of each channel and of each table, and a row.
_FILE_HEADER, _CHANNEL_HEADER, _TABLE_HEADER, _ROW = 256, 72, 12, 32
# In seconds. The phases in a binary .rxcal lead those of EMpower's exports by this time.
_RECEIVER_LEAD = 35.2 / 24_000
# Coils give tens or hundreds of mV/nT. A table that stays under this is in V/nT.
_MOST_VOLTS = 5


@dataclass(frozen=True)
class _Table:
    tag: str
    frequencies: Array
    values: Array


@dataclass(frozen=True)
class _Calibration:
    """`kind` is "sensor" or "receiver", and `made` is in seconds since 1970."""

    path: Path
    kind: str
    serial: str
    made: float
    tables: Sequence[_Table]

    @property
    def is_binary(self) -> bool:
        return self.path.suffix.lower() in _BINARY


def in_other_recordings(path: Path, options: Options | None = None) -> list[Path]:
    """A receiver saves a calibration in a recording of its own, beside those of the stations."""
    card = path.absolute().parent.parent.parent
    if options and options.calibration is not None:
        return []
    return sorted(file for ending in _BINARY for file in card.glob(f"*_*-*/*{ending}"))


def _read_json(path: Path) -> _Calibration:
    try:
        content = json.loads(read_text(path))
    except ValueError as error:
        raise MtsiftError(f"it is no valid JSON ({error}): export it again") from None
    kind = "sensor" if "sensor" in str(content.get("file_type")).lower() else "receiver"
    tables = [
        _Table(
            str(channel.get("tag", "")).upper(),
            np.array(table["freq_Hz"], float),
            table["magnitude"] * np.exp(1j * np.radians(table["phs_deg"])),
        )
        for channel in content["cal_data"]
        for table in channel["chan_data"]
    ]
    serial = content.get("sensor_serial" if kind == "sensor" else "inst_serial")
    return _Calibration(path, kind, str(serial), content.get("timestamp_utc", 0), tables)


def _read_binary(path: Path) -> _Calibration:
    content = path.read_bytes()
    kind = _BINARY[path.suffix.lower()]
    try:
        tables = list(_binary_tables(content))
    except (IndexError, ValueError):
        tables = []
    if not tables or not all(
        (table.frequencies > 0).all() and np.isfinite(table.values).all() for table in tables
    ):
        raise MtsiftError("it is cut off or damaged: copy it again, or export it from EMpower")
    serial = content[0x3B:0x45] if kind == "sensor" else content[8:16]
    (made,) = struct.unpack_from("<I", content, 4)
    return _Calibration(path, kind, _text(serial), made, tables)


def _binary_tables(content: bytes) -> Iterator[_Table]:
    """Each header ends with the count of what follows. A row begins with Hz, real, imaginary."""
    at = _FILE_HEADER
    while content[at:].strip(b"\0"):
        tag = _text(content[at + 0x1E : at + 0x20]).upper()
        at += _CHANNEL_HEADER
        for _ in range(content[at - 1]):
            at += _TABLE_HEADER
            count = content[at - 1]
            rows = np.frombuffer(content, "<f4", count * _ROW // 4, at).reshape(count, -1)
            hertz, real, imaginary = rows[:, :3].T.astype(float)
            yield _Table(tag, hertz, real + 1j * imaginary)
            at += count * _ROW


def _text(content: bytes) -> str:
    return decode(content.split(b"\0")[0]).strip()


def _is_low_pass(table: _Table, values: Array) -> bool:
    """Whether the phase falls steadily from near 0, as it does only with the right lead removed."""
    phases = np.angle(values[np.argsort(table.frequencies)], deg=True)
    return bool(-15 < phases[0] < 0 and (np.diff(phases) < 0).all())


@dataclass
class Calibrations:
    """The files near a recording that began at `start`."""

    path: Path
    start: int
    options: Options
    content: Content

    def of_receiver(self, serial: str, tag: str, cutoff: float | None) -> Response:
        """It has a table for each low-pass filter, which ends a little above the cutoff."""
        calibration = self._nearest_in_time("receiver", serial)
        tables = [
            table
            for table in (calibration.tables if calibration else ())
            if cutoff and table.tag == tag.upper() and 0.5 < table.frequencies.max() / cutoff < 5
        ]
        if not calibration:
            return self._without_receiver(f"no {serial}_*.rxcal or {serial}_*.rxcal.json")
        if not tables:
            return self._without_receiver(f"{calibration.path.name} lacks a channel or filter")
        table = min(tables, key=lambda t: abs(math.log(t.frequencies.max() / (cutoff or 1))))
        values = table.values
        if calibration.is_binary:
            values = values * np.exp(-2j * np.pi * table.frequencies * _RECEIVER_LEAD)
            if not _is_low_pass(table, values):
                return self._without_receiver(f"{calibration.path.name} has phases of unknown form")
            self.content.remarks.assumed(
                f"the phases in {calibration.path.name} lead by {1000 * _RECEIVER_LEAD:.4g} ms in"
                " all channels, which does not enter Z"
            )
        return self._response(calibration, table.frequencies, values)

    def _without_receiver(self, lack: str) -> Response:
        self.content.remarks.warn(
            f"the receiver's filters stay in the result ({lack}), which can cost some per cent"
            " near their cutoff: export it from EMpower, and put it beside the recording"
        )
        return Response()

    def of_coil(self, serial: str) -> Response | None:
        """In V/nT."""
        calibration = self._nearest_in_time("sensor", serial)
        if not calibration:
            return None
        table = calibration.tables[0]
        in_volts = not calibration.is_binary and np.abs(table.values).max() < _MOST_VOLTS
        if not calibration.is_binary:
            unit = "V/nT" if in_volts else "mV/nT"
            self.content.remarks.assumed(f"{calibration.path.name} is in {unit}, as its size shows")
        response = self._response(calibration, table.frequencies, table.values)
        return response * Response(1 if in_volts else 1e-3)

    def _response(self, calibration: _Calibration, frequencies: Array, values: Array) -> Response:
        self.content.remarks.used(f"took a calibration from {calibration.path.name}")
        self.content.heeded = ["calibration"]
        with reading(calibration.path):
            return tabulated(frequencies, values, calibration.path.name)

    def _nearest_in_time(self, kind: str, serial: str) -> _Calibration | None:
        """The maker's export comes before the binary file that it was made from."""
        candidates = [
            calibration
            for calibration in self.options.once(("phoenix", self.path.parent.parent), self._all)
            if calibration.kind == kind
            and serial.strip("0")
            and calibration.serial.lstrip("0") == serial.lstrip("0")
        ]
        exported = {c.path.stem.lower() for c in candidates if not c.is_binary}
        return min(
            (c for c in candidates if c.path.name.lower() not in exported),
            key=lambda calibration: abs(calibration.made - self.start),
            default=None,
        )

    def _all(self) -> list[_Calibration]:
        """A damaged file may be of another survey's coil, so it stops nothing."""
        files = nearby(self.path, ENDINGS, self.options)
        calibrations = []
        for file in dict.fromkeys(files + in_other_recordings(self.path, self.options)):
            parse = _read_binary if file.suffix.lower() in _BINARY else _read_json
            try:
                with reading(file):
                    calibrations.append(self.options.once(file, partial(parse, file)))
            except MtsiftError as error:
                self.content.remarks.warn(f"a calibration is left out: {error}")
        return calibrations
