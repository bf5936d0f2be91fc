"""A result as an EDI."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...._base.types import Array
from ...._base.version import __version__
from ...._results.transfer_function import TransferFunction, element_values
from ...sensors import numbered_channel
from ..elements import ELEMENTS, escaped, known_variances, plain_id
from .blocks import ELEMENT_BLOCKS, EMPTY
from .header import head_lines, info_lines


def _block(title: str, values: Array) -> list[str]:
    cells = [f"{value: .9E}" for value in np.where(np.isfinite(values), values, EMPTY)]
    return [
        f">{title} //{len(values)}",
        *(" " + " ".join(cells[i : i + 4]) for i in range(0, len(cells), 4)),
        "",
    ]


def dumps(result: TransferFunction) -> str:
    station = plain_id(result.name)
    place = result.position
    # Decimal degrees, since readers lose the sign of -0:30:00.
    where = (
        []
        if place is None
        else [
            f"LAT={place.latitude:.8f}",
            f"LONG={place.longitude:.8f}",
            f"ELEV={place.elevation:.3f}",
        ]
    )
    head = [
        f'DATAID="{station}"',
        'FILEBY="mtsift"',
        f"FILEDATE={datetime.datetime.now(datetime.timezone.utc):%Y-%m-%d}",
        *head_lines(result),
        *where,
    ]
    head += ['STDVERS="SEG 1.0"', f'PROGVERS="mtsift {__version__}"', "EMPTY=1.0E+32"]
    channels = ["HX", "HY"]
    if result.tipper is not None:
        channels.append("HZ")
    if result.z is not None:
        channels += ["EX", "EY"]
    if result.header.get("remotes"):
        channels += ["RX", "RY"]
    measurements = [_measurement(i, name, result.header) for i, name in enumerate(channels, 1)]

    def section(title: str, entries: list[str]) -> list[str]:
        return [title, *(f"  {entry}" for entry in entries), ""]

    lines = section(">HEAD", head) + section(">INFO", info_lines(result))
    lines += section(
        ">=DEFINEMEAS",
        [
            f"MAXCHAN={len(channels)}",
            "UNITS=M",
            "REFTYPE=CART",
            *(f"REF{entry}" for entry in where),
        ],
    )
    lines += [*measurements, ""]
    lines += section(
        ">=MTSECT",
        [
            f'SECTID="{station}"',
            f"NFREQ={len(result)}",
            *(f"{c}={n}.001" for n, c in enumerate(channels, 1)),
        ],
    )
    rotation = np.full(len(result), result.rotation)
    lines += _block("FREQ ORDER=DEC", result.frequencies) + _block("ZROT", rotation)
    values, variances = element_values(result), known_variances(result)
    for i, titles in enumerate(ELEMENT_BLOCKS):
        if (result.z if i < 4 else result.tipper) is not None:
            lines += _block("TROT", rotation) if i == 4 else []
            for title, column in zip(
                titles, (values[:, i].real, values[:, i].imag, variances[:, i]), strict=True
            ):
                lines += _block(f"{title} ROT={ELEMENTS[i][0]}ROT", column)
    return "\n".join([*lines, *_coherences(result, channels), ">END", ""])


def _measurement(number: int, channel: str, header: Mapping[str, Any]) -> str:
    """The sensors along north and east: some programs count ZROT from north, and some from them."""
    name, azimuth = numbered_channel(channel), 90.0 * (channel[1] == "Y")
    place = "X=0.0 Y=0.0 Z=0.0"
    if channel[0] == "E":
        half = header.get("dipoles", {}).get(name, 1) / 2
        x, y = (0, half) if azimuth else (half, 0)
        place = f"X={0 - x:.3f} Y={0 - y:.3f} Z=0.0 X2={x:.3f} Y2={y:.3f} Z2=0.0"
    serial = header.get("serials", {}).get(name)
    sensor = f" SENSOR={escaped(serial)}" if serial else ""
    kind = "E" if channel[0] == "E" else "H"
    return f">{kind}MEAS ID={number}.001 CHTYPE={channel} {place} AZM={azimuth}{sensor}"


def _coherences(result: TransferFunction, channels: Sequence[str]) -> list[str]:
    """The standard's are not squared. One of a single channel is with its prediction."""
    numbers = {numbered_channel(channel): i for i, channel in enumerate(channels, 1)}
    lines = []
    for key, squared in result.coherence.items():
        names = key.split("-")
        if set(names) <= set(numbers):
            title = "COH" if len(names) > 1 else "EPREDCOH" if key[0] == "e" else "HPREDCOH"
            pair = f"MEAS1={numbers[names[0]]}.001 MEAS2={numbers[names[-1]]}.001"
            lines += _block(f"{title} {pair} ROT=NORTH", np.sqrt(np.clip(squared, 0, 1)))
    return lines
