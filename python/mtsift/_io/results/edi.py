"""SEG EDI."""

from __future__ import annotations

import datetime
import re
from urllib.parse import unquote

import numpy as np

from ..._base.errors import MtsiftError
from ..._base.types import Array
from ..._base.version import __version__
from ..._results.rotation import element_rotation, rotation_matrix
from ..._results.transfer_function import TransferFunction, element_values, element_variances
from ..position import position_or_none
from .elements import ELEMENTS, escaped, from_elements, plain_id
from .history import LABELS, history_arguments, labelled_history

_EMPTY = 1e32
_BLOCKS = [
    (f"{e}R", f"{e}I", f"{e}.VAR") if e[0] == "Z" else (f"{e}R.EXP", f"{e}I.EXP", f"{e}VAR.EXP")
    for e in ELEMENTS
]


def _block(title: str, values: Array) -> list[str]:
    cells = [f"{value: .9E}" for value in np.where(np.isfinite(values), values, _EMPTY)]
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
    values, variances = element_values(result), element_variances(result)
    for i, titles in enumerate(_BLOCKS):
        if (result.z if i < 4 else result.tipper) is not None:
            lines += _block("TROT", rotation) if i == 4 else []
            for title, column in zip(
                titles, (values[:, i].real, values[:, i].imag, variances[:, i]), strict=True
            ):
                lines += _block(f"{title} ROT={ELEMENTS[i][0]}ROT", column)
    return "\n".join([*lines, ">END", ""])


def _angle(text: str | None) -> float | None:
    """Decimal degrees, or degrees:minutes:seconds."""
    if not text or not re.fullmatch(r"[-+]?[\d.]+(:[\d.]+){0,2}", text):
        return None
    return (-1 if text[0] == "-" else 1) * sum(
        abs(float(part)) / 60**i for i, part in enumerate(text.split(":"))
    )


def loads(text: str) -> TransferFunction:
    sections = {}
    for section in re.split(r"(?m)^\s*>", "\n" + re.sub(r"(?m)^\s*>!.*$", "", text))[1:]:
        title, _, body = section.partition("\n")
        sections[(title.replace("//", " //").split() or [""])[0].upper()] = (title, body)
    if "FREQ" not in sections:
        raise MtsiftError(
            "it has no >FREQ block"
            + (
                ": convert its spectra to impedances first"
                if "SPECTRA" in sections
                else ", so it is no EDI"
            )
        )
    if "END" not in sections:
        raise MtsiftError("it has no >END, so it is cut short")
    entries = "\n".join("\n".join(sections.get(key, ())) for key in ("=DEFINEMEAS", "INFO", "HEAD"))
    notes = {
        key.upper(): value.strip().strip('"')
        for key, value in re.findall(
            r'(?m)([\w.]+)[ \t]*=[ \t]*("[^"\n]*"|[^=\n]*?(?=\s+\w+=|$))', entries
        )
    }
    empty = float(notes.get("EMPTY") or _EMPTY)
    count = len(sections["FREQ"][1].split())

    def column(*titles: str, default: float = np.nan) -> Array:
        title = next((title for title in titles if title in sections), None)
        if title is None:
            return np.full(count, default)
        values = np.array(
            [
                np.nan if "*" in word else float(word.upper().replace("D", "E"))
                for word in sections[title][1].split()
            ]
        )
        if len(values) != count:
            raise MtsiftError(f">{title} has {len(values)} values for {count} frequencies")
        return np.where((values == empty) | (np.abs(values) > 1e30), default, values)

    columns = [
        [
            column(title, title.removesuffix(".EXP"), title.replace("VAR.EXP", ".VAR"))
            for title in titles
        ]
        for titles in _BLOCKS
    ]
    values = np.transpose([real + 1j * imaginary for real, imaginary, _ in columns])
    variances = np.transpose([variance for _, _, variance in columns])
    if any("SIGN" in key and "CONVENTION" in key and "-" in value for key, value in notes.items()):
        values = values.conj()
    # Every period is brought into the first one's axes.
    angles = column("ZROT", "TROT", "TROT.EXP", default=0)
    for part, own in (
        (slice(0, 4), angles),
        (slice(4, 6), column("TROT", "TROT.EXP", "ZROT", default=0)),
    ):
        for i in np.flatnonzero(own != angles[0]):
            turn = element_rotation(rotation_matrix(angles[0] - own[i]))[part, part]
            values[i, part] = turn @ values[i, part]
            variances[i, part] = turn**2 @ variances[i, part]
    place = [
        _angle(notes.get(key) or notes.get(f"REF{key}") or notes.get(key[:3]))
        for key in ("LAT", "LONG", "ELEV")
    ]
    with np.errstate(divide="ignore"):
        periods = 1 / column("FREQ")
    history = {
        label: [unquote(value) for key, value in notes.items() if re.fullmatch(rf"{label}\d+", key)]
        for label in LABELS
    }
    return from_elements(
        periods,
        values,
        variances,
        name=unquote(notes.get("STATIONNAME", notes.get("DATAID", ""))),
        position=position_or_none(*place),
        rotation=float(angles[0]),
        **history_arguments(history, periods),
    )
