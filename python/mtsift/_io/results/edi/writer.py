"""A result as an EDI."""

from __future__ import annotations

import datetime

import numpy as np

from ...._base.types import Array
from ...._base.version import __version__
from ...._results.transfer_function import TransferFunction, element_values
from ..elements import ELEMENTS, escaped, known_variances, plain_id
from ..history import labelled_history
from .blocks import ELEMENT_BLOCKS, EMPTY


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
    dates = [
        f"{key}={time.astype('datetime64[D]')}"
        for key, time in (("ACQDATE", result.start), ("ENDDATE", result.end))
        if time is not None
    ]
    head = [
        f'DATAID="{station}"',
        'FILEBY="mtsift"',
        f"FILEDATE={datetime.datetime.now(datetime.timezone.utc):%Y-%m-%d}",
        *dates,
        *where,
    ]
    head += ['STDVERS="SEG 1.0"', f'PROGVERS="mtsift {__version__}"', "EMPTY=1.0E+32"]
    info = ["SIGNCONVENTION=exp(+ i\\omega t)", f"STATIONNAME={escaped(result.name)}"]
    for key, texts in labelled_history(result).items():
        info += [f"{key}{i}={escaped(text, ' ,()/')}" for i, text in enumerate(texts, 1)]
    channels = ["HX", "HY"]
    if result.tipper is not None:
        channels.append("HZ")
    if result.z is not None:
        channels += ["EX", "EY"]
    # The sensors along north and east: some programs count ZROT from north, and some from them.
    measurements = []
    for number, channel in enumerate(channels, 1):
        azimuth = 90.0 if channel[1] == "Y" else 0.0
        ends = f" X2={azimuth == 0:.1f} Y2={azimuth == 90:.1f} Z2=0.0" if channel[0] == "E" else ""
        measurements.append(
            f">{channel[0]}MEAS ID={number}.001 CHTYPE={channel} X=0.0 Y=0.0 Z=0.0{ends}"
            f" AZM={azimuth}"
        )

    def section(title: str, entries: list[str]) -> list[str]:
        return [title, *(f"  {entry}" for entry in entries), ""]

    lines = section(">HEAD", head) + section(">INFO", info)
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
    return "\n".join([*lines, ">END", ""])
