"""What a recording of the MTU-5C family states of its channels."""

from __future__ import annotations

import itertools
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...._base.channels import ELECTRIC, FIELDS, default_azimuth
from ...._base.time import from_gps, iso
from ...._series.position import Position
from ...._series.response import Response
from ...._series.run import Channel
from ...files import read_text
from ...position import position_or_none
from ...remarks import Remarks
from ...sensors import numbered_channel
from ..traces import Content, Options, Trace
from .nearby import given_gain, has_own_coil, wanting
from .phoenix_calibration import Calibrations, in_other_recordings

# The maker's software keeps the user's corrections in the first.
_METADATA = ("empower_recmeta.json", "recmeta.json", "recmeta.json.bak")
# In seconds. The stated stop comes a little after the last sample.
_STOPPING = 10


def metadata_files(path: Path) -> list[Path]:
    folders = (path.absolute().parent.parent, path.parent)
    named = (folder / name for folder in folders for name in (*_METADATA, "config.json"))
    return [file for file in named if file.is_file()]


def companions(path: Path) -> list[Path]:
    return metadata_files(path) + in_other_recordings(path)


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

    def note_missing(self, receiver: str, start: int, fragment: int, remarks: Remarks) -> None:
        """The losses that comparing the channels cannot show. Files hold `fragment` seconds."""
        numbers: dict[str, set[int]] = {}
        inputs = set()
        stem = f"{receiver}_{start:08X}"
        for file in self.path.parent.parent.glob(f"*/{stem}_*"):
            if named := re.fullmatch(r"(?i)\w+_([\da-f]+)_([\da-f]{8})\.(td_\w+|bin)", file.name):
                inputs.add(self.tag_of(int(named[1], 16)))
                numbers.setdefault(named[3].lower(), set()).add(int(named[2], 16))
        if not numbers:
            return
        if lacking := [c["tag"] for c in self.channels if c.get("on") and c["tag"] not in inputs]:
            remarks.warn(f"{', '.join(lacking)} was switched on, and has no files: copy its folder")
        last = 0
        for ending, held in numbers.items():
            # Native files count from 0, and the others from 1.
            first = ending != "bin"
            last = max(last, start + (max(held) + 1 - first) * fragment)
            if holes := [a + 1 for a, b in itertools.pairwise(sorted(held)) if b > a + 1]:
                since = iso(from_gps(start + (holes[0] - first) * fragment))
                more = f", and files are missing in {len(holes) - 1} more places" * (len(holes) > 1)
                remarks.warn(
                    f"no channel has the file {stem}_*_{holes[0]:08X}.{ending}, which began at"
                    f" {since}{more}: copy the folder again"
                )
        if self.metadata.get("stop", 0) > last + _STOPPING:
            remarks.used(
                f"its files end by {iso(from_gps(last))}, though the recording is stated to have"
                f" run until {iso(from_gps(self.metadata['stop']))}"
            )

    def trace(
        self, number: int, receiver: str, start: int, options: Options, content: Content
    ) -> Trace:
        """A channel's, with no samples yet. They are volts at the receiver's input."""
        remarks = content.remarks
        tag = self.tag_of(number)
        if tag is None:
            remarks.warn(
                "no recmeta.json above its channels' folders says which channel is which: put it"
                " there, or use --rename, --dipole and --response, with minus each coil's table"
            )
            return Trace(f"channel{number}", Channel(np.empty(0), units="V"), None, None)
        name = numbered_channel(tag)
        stated = next((_lowered(entry) for entry in self.channels if entry["tag"] == tag), {})
        axis = name if name in FIELDS else options.renamed(name)
        azimuth, north = self._direction(axis, tag, stated, remarks)
        calibrations = Calibrations(self.path, start, options, content)
        response = calibrations.of_receiver(receiver, tag, stated.get("lp"))
        if stated.get("polinv"):
            response *= Response(-1)
            remarks.used(f"reversed {name}, whose polarity is marked as inverted (polInv)")
        channel = Channel(np.empty(0), azimuth=azimuth, response=response, units="V")
        if tag[0] in "Hh" and stated.get("ty") != "E":
            channel = _through_coil(name, channel, stated, calibrations)
        elif stated.get("pot_p") or stated.get("pot_n"):
            remarks.used("made no correction for the electrodes' stated contact resistance")
        if _lowered(self.metadata.get("layout", {})).get("elecfiltertype"):
            remarks.warn(
                "its layout names an external filter on E (elecFilterType), which stays in the"
                " result: give its response with --response"
            )
        length = float(stated.get("length1", 0)) + float(stated.get("length2", 0))
        return Trace(name, channel, None, None, north=north, dipole=length or None)

    @property
    def channels(self) -> Sequence[Mapping[str, Any]]:
        return list(self.metadata.get("chconfig", {}).get("chans", []))

    def tag_of(self, number: int) -> str | None:
        """The input, such as "E1", whose files have this number."""
        mapping = self.metadata.get("channel_map", {}).get("mapping", [])
        tag = next((entry["tag"] for entry in mapping if entry["idx"] == number), None)
        return tag or (self.channels[number]["tag"] if number < len(self.channels) else None)

    def _direction(
        self, name: str, tag: str, stated: Mapping[str, Any], remarks: Remarks
    ) -> tuple[float | None, float]:
        """The azimuth, and the declination that it counts from."""
        if name not in FIELDS[:4]:
            return None, 0
        layout = _lowered(self.metadata.get("layout", {}))
        north = float(layout.get("declination") or 0)
        if stated.get("azimuth") is not None:
            return float(stated["azimuth"]), north
        if layout.get("layout_type"):
            remarks.warn(
                f"its layout is of type {layout['layout_type']}, and is taken as the usual cross:"
                " if the sensors lay otherwise, give --azimuth"
            )
        key, from_first = "E_Azimuth" if name in ELECTRIC else "H1_Azimuth", default_azimuth(name)
        if tag in ("H4", "H5") and layout.get("h4_azimuth"):
            key, from_first = "H4_Azimuth", 90 * (tag == "H5")
        turn = float(layout.get(key.lower()) or layout.get("azimuth") or 0)
        if layout.get(key.lower()):
            remarks.assumed(
                f"{key} of {turn:g} degrees is that of the first of two sensors, with the second"
                " 90 degrees clockwise from it"
            )
        elif not {key.lower(), "azimuth"} & set(layout) and name not in ELECTRIC:
            remarks.assumed("the coils lay along the layout's axes, with H1 north and H2 east")
        asked = {entry.get("tag"): entry for entry in self.settings.get("chanconfig", [])}
        ends = asked.get(tag, {}).get("dipole", {}) if name in ELECTRIC else {}
        east, ahead = (ends.get(f"Pos{a}", 0) - ends.get(f"Neg{a}", 0) for a in ("East", "North"))
        return turn + (
            math.degrees(math.atan2(east, ahead)) if east or ahead else from_first
        ), north


def _through_coil(
    name: str, channel: Channel, stated: Mapping[str, Any], calibrations: Calibrations
) -> Channel:
    """The sign holds for a table that the user gives too, since that is the maker's as well."""
    options, remarks = calibrations.options, calibrations.content.remarks
    channel = replace(channel, response=channel.response * Response(-1))
    remarks.assumed("the coils' volts are minus their tables times B, as in EMpower's results")
    if given_gain("bx", options) == given_gain("by", options) == -1:
        remarks.warn(
            "the coils' sign is allowed for, and the given gains of -1 turn it again: leave them"
            " out, unless both coils lay reversed"
        )
    serial = str(stated.get("serial") or stated.get("serial_detected") or "")
    if stated.get("serial_detected") and str(stated["serial_detected"]) != serial:
        remarks.warn(
            f"the coil of {name} is entered as {serial}, and is taken so, but the receiver detected"
            f" {stated['serial_detected']}: if that is right, correct the entry"
        )
    if coil := None if has_own_coil(name, options) else calibrations.of_coil(serial):
        return replace(channel, response=channel.response * coil, units="nT")
    stem = f"{serial or 'SERIAL'}_*"
    wanted = f"{stem}.scal or {stem}.scal.json for the {stated.get('type_name', 'coil')}"
    wanted += "" if serial else " (recmeta.json has no serial number for it)"
    return wanting(name, channel, "V", wanted, options, remarks)
