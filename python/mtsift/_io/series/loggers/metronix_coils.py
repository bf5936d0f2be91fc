"""The calibration of a Metronix coil: from the user, from its own file, or from a run's XML."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...._base.channels import volts_scale
from ...._base.types import Array
from ...._series.response import Response
from ...files import decode, reading
from ..response_file import coil_response, response_from
from ..response_heading import Heading, stated_heading
from ..traces import Content, Options
from .nearby import nearby


@dataclass(frozen=True)
class Coil:
    model: str
    serial: int
    chopper: bool
    channel: int | None = None

    @property
    def file_name(self) -> str:
        return f"{self.model or 'MODEL'}{self.serial:03}.txt"


def _plain(name: str) -> str:
    return re.sub(r"[^a-z\d]", "", name.lower())


def tabulated_coil(table: Array, heading: Heading) -> Response:
    """From rows in a header or an XML, which are in mV/nT unless the heading says otherwise."""
    frequencies = heading.frequencies(table)
    scale = (volts_scale(heading.unit) or 1) * (frequencies if heading.per_hertz else 1)
    return coil_response(frequencies, heading.values(table) * scale)


def run_descriptions(path: Path) -> list[Path]:
    return sorted(path.parent.glob("*.[xX][mM][lL]"))


def found_coil(path: Path, coil: Coil, options: Options, content: Content) -> Response | None:
    """From a file named for it, such as MFS06e560.txt, or else from the XML beside the series."""
    state = "on" if coil.chopper else "off"
    wanted = re.compile(f"{_plain(coil.model)}0*{coil.serial}txt")
    for file in nearby(path, [".txt"], options) if coil.model else ():
        if wanted.fullmatch(_plain(file.name)):
            content.remarks.used(f"took a coil from {file.name}, with the chopper {state}")
            content.heeded = [*content.heeded, "calibration"]
            read = partial(response_from, file, coil.chopper, None, content.remarks)
            return options.once((file, coil.chopper), read)
    for file in run_descriptions(path):
        with reading(file):
            response = _in_xml(options.once(file, partial(_sensors, file)), coil)
        if response:
            content.remarks.used(
                f"took the coil {coil.serial} from its run's XML, with the chopper {state}"
            )
            return response
    return None


def _sensors(path: Path) -> list[Any]:
    """A logger that lost power may not have finished the file."""
    from xml.etree import ElementTree

    section = re.search(rb"(?s)<calibration_sensors.*</calibration_sensors>", path.read_bytes())
    return ElementTree.fromstring(decode(section[0])).findall("channel") if section else []


def _in_xml(sensors: list[Any], coil: Coil) -> Response | None:
    for sensor in sensors:
        serial = (sensor.findtext(".//ci_serial_number") or "").strip()
        if serial.isdecimal() and int(serial) and coil.serial:
            is_own = (
                int(serial) == coil.serial
                and _plain(sensor.findtext(".//ci") or "")[:5] == _plain(coil.model)[:5]
            )
        else:
            is_own = sensor.get("id") == str(coil.channel)
        states = ("on", "1") if coil.chopper else ("off", "0")
        rows = [row for row in sensor.iter("caldata") if row.get("chopper", "").lower() in states]
        if is_own and len(rows) > 1:
            cells = [[row.find(f"c{column}") for column in (1, 2, 3)] for row in rows]
            usual = {"frequency": "Hz", "amplitude": "V/(nT*Hz)", "phase": "deg"}
            titles = [
                f"{role} [{cell.get('unit') or unit}]"
                for (role, unit), cell in zip(usual.items(), cells[0], strict=True)
            ]
            heading = stated_heading(titles, [], 3)
            table = np.array([[cell.text for cell in row] for row in cells], float)
            return tabulated_coil(table, heading)
    return None
