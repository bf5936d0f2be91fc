"""What a recording of the MTU-5C family states of its channels, and their calibrations."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...._base.channels import ELECTRIC, FIELDS, default_azimuth
from ...._base.errors import MtsiftError
from ...._series.position import Position
from ...._series.response import Response
from ...._series.run import Channel
from ...files import read_text, reading
from ...position import position_or_none
from ...remarks import Remarks
from ...sensors import numbered_channel
from ..traces import Content, Options, Trace
from .nearby import has_own_coil, nearby, wanting

# The maker's software keeps the user's corrections in the first.
_METADATA = ("empower_recmeta.json", "recmeta.json", "recmeta.json.bak")
# Coils give tens or hundreds of mV/nT. A table that stays under this is in V/nT.
_MOST_VOLTS = 5


def metadata_files(path: Path) -> list[Path]:
    folders = (path.absolute().parent.parent, path.parent)
    named = (folder / name for folder in folders for name in (*_METADATA, "config.json"))
    return [file for file in named if file.is_file()]


def recording_of(path: Path, options: Options) -> PhoenixRecording:
    return options.once(("recording", path.parent), lambda: _recording(path))


def _recording(path: Path) -> PhoenixRecording:
    """A file that the logger did not finish gives way to its backup."""
    found: dict[str, Any] = {}
    for file in metadata_files(path):
        try:
            found.setdefault("config" if file.stem == "config" else "", json.loads(read_text(file)))
        except ValueError:
            continue
    settings = (found.get("config", {}).get("config") or [{}])[0]
    return PhoenixRecording(path, found.get("", {}), settings)


def _lowered(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key.lower(): value for key, value in values.items()}


@dataclass
class PhoenixRecording:
    """`metadata` is what the receiver recorded, and `settings` what it was asked to."""

    path: Path
    metadata: Mapping[str, Any]
    settings: Mapping[str, Any]

    @property
    def station(self) -> str:
        return str(self.metadata.get("layout", {}).get("Station_Name", "")).strip()

    @property
    def position(self) -> Position | None:
        timing = self.metadata.get("timing", {})
        return position_or_none(*(timing.get(f"gps_{key}") for key in ("lat", "lon", "alt")))

    def owns(self, path: Path, receiver: str, start: int, remarks: Remarks) -> bool:
        """Whether the file is of this recording, or at least has none of it beside it."""
        own = str(self.metadata.get("instid", receiver)), self.metadata.get("start", start)
        if own == (receiver, start):
            return True
        if any(path.parent.glob(f"{own[0]}_{own[1]:08X}_*")):
            remarks.warn(f"{path.name} is of another recording, and is left out")
            return False
        remarks.warn(
            f"the recmeta.json of {path.parent.parent.name} is of another recording than its"
            " series, so check the channels, dipoles and coils"
        )
        return True

    def trace(
        self, number: int, receiver: str, start: int, options: Options, content: Content
    ) -> Trace:
        """A channel's, with no samples yet. They are volts at the receiver's input."""
        remarks = content.remarks
        mapping = self.metadata.get("channel_map", {}).get("mapping", [])
        tag = next((entry["tag"] for entry in mapping if entry["idx"] == number), None)
        channels = self.metadata.get("chconfig", {}).get("chans", [])
        tag = tag or (channels[number]["tag"] if number < len(channels) else None)
        if tag is None:
            remarks.warn(
                "no recmeta.json above its channels' folders says which channel is which: put it"
                " there, or use --rename, --dipole and --response"
            )
            return Trace(f"channel{number}", Channel(np.empty(0), units="V"), None, None)
        name = numbered_channel(tag)
        stated = next((_lowered(own) for own in channels if own["tag"] == tag), {})
        azimuth, north = self._direction(name, tag, stated, remarks)
        calibrations = _Calibrations(self.path, start, options, content)
        response = calibrations.of_receiver(receiver, tag, stated.get("lp"))
        channel = Channel(np.empty(0), azimuth=azimuth, response=response, units="V")
        length = float(stated.get("length1", 0)) + float(stated.get("length2", 0))
        if tag[0] in "Hh" and name in FIELDS:
            serial = str(stated.get("serial") or "")
            if coil := None if has_own_coil(name, options) else calibrations.of_coil(serial):
                channel = replace(channel, response=response * coil, units="nT")
            else:
                model = stated.get("type_name", "coil")
                wanted = f"{serial or 'SERIAL'}_*.scal.json, which EMpower exports for the {model}"
                wanted += "" if serial else " (recmeta.json has no serial number for it)"
                channel = wanting(name, channel, "V", wanted, options, remarks)
        return Trace(name, channel, None, None, north=north, dipole=length or None)

    def _direction(
        self, name: str, tag: str, stated: Mapping[str, Any], remarks: Remarks
    ) -> tuple[float | None, float]:
        """The azimuth, and the declination that it counts from."""
        layout = _lowered(self.metadata.get("layout", {}))
        north = float(layout.get("declination") or 0) if name in FIELDS[:4] else 0
        if stated.get("azimuth") is not None:
            return float(stated["azimuth"]), north
        if layout.get("layout_type"):
            remarks.warn(
                f"its layout is of type {layout['layout_type']}, and is taken as the usual cross:"
                " if the sensors lay otherwise, give --azimuth"
            )
        turn = float(layout.get("azimuth") or 0)
        asked = {own.get("tag"): own for own in self.settings.get("chanconfig", [])}
        ends = asked.get(tag, {}).get("dipole", {}) if name in ELECTRIC else {}
        along = [
            ends.get(f"Pos{axis}", 0) - ends.get(f"Neg{axis}", 0) for axis in ("East", "North")
        ]
        own = math.degrees(math.atan2(*along)) if any(along) else default_azimuth(name)
        if not (turn or any(along) or "azimuth" in layout) and name[0] == "b":
            remarks.assumed("the coils lay along the layout's axes, with H1 north and H2 east")
        return turn + own, north


@dataclass
class _Calibrations:
    """The JSON files near a recording that began at `start`."""

    path: Path
    start: int
    options: Options
    content: Content

    def of_receiver(self, serial: str, tag: str, cutoff: float | None) -> Response:
        """It has a table for each low-pass filter, which ends a little above the cutoff."""
        file, calibration = self._find("receiver", "inst_serial", serial)
        tables = [
            table
            for own in calibration.get("cal_data", [])
            if own["tag"].upper() == tag.upper()
            for table in own["chan_data"]
            if cutoff and 0.5 < max(table["freq_Hz"]) / cutoff < 5
        ]
        if not file or not tables:
            lack = f"{file.name} lacks a channel or filter" if file else f"no {serial}_*.rxcal.json"
            self.content.remarks.warn(
                f"the receiver's filters stay in the result ({lack}), which can cost some per cent"
                " near their cutoff: export it from EMpower, and put it beside the recording"
            )
            return Response()
        nearest = min(
            tables, key=lambda table: abs(math.log(max(table["freq_Hz"]) / (cutoff or 1)))
        )
        return self._response(file, nearest)

    def of_coil(self, serial: str) -> Response | None:
        """In V/nT."""
        file, calibration = self._find("sensor", "sensor_serial", serial)
        if not file:
            return None
        with reading(file):
            table = calibration["cal_data"][0]["chan_data"][0]
            in_volts = max(table["magnitude"]) < _MOST_VOLTS
        unit = "V/nT" if in_volts else "mV/nT"
        self.content.remarks.assumed(f"{file.name} is in {unit}, as its size shows")
        return self._response(file, table) * Response(1 if in_volts else 1e-3)

    def _response(self, file: Path, table: Mapping[str, Any]) -> Response:
        def response() -> Response:
            with reading(file):
                values = table["magnitude"] * np.exp(1j * np.radians(table["phs_deg"]))
                return Response.table(table["freq_Hz"], values)

        self.content.remarks.used(f"took a calibration from {file.name}")
        self.content.heeded = ["calibration"]
        return self.options.once(("response", id(table)), response)

    def _find(self, kind: str, key: str, serial: str) -> tuple[Path | None, Mapping[str, Any]]:
        """Of several, the one that was made nearest to the recording."""

        def parsed(file: Path) -> Mapping[str, Any]:
            with reading(file):
                try:
                    return dict(json.loads(read_text(file)))
                except ValueError as error:
                    raise MtsiftError(f"it is no valid JSON ({error}): export it again") from None

        found = [
            (file, calibration)
            for file in nearby(self.path, [".json"], self.options)
            for calibration in [self.options.once(file, partial(parsed, file))]
            if kind in str(calibration.get("file_type")).lower()
            and serial.strip("0")
            and str(calibration.get(key)).lstrip("0") == serial.lstrip("0")
        ]
        return min(
            found,
            key=lambda pair: abs(pair[1].get("timestamp_utc", 0) - self.start),
            default=(None, {}),
        )
