"""What the names, units and remarks above a table mean."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import unquote

from ..._base.channels import KNOWN, channel_name, plain_unit, unit_scale

CLOCK_PARTS = r"(year|yr|yyyy|month|mon|mo|mm|day|dd|doy|hour|hr|hh|minute|min|mi|second|sec|ss)s?"
TIME_NAMES = (
    r"t|utc|gmt|epoch|unix\w*|zeit|datum|(date|time|elapsed)[\w ]*|[\w ]*(time|date|stamp)|"
    + CLOCK_PARTS
)
_RAW_UNITS = ("counts", "v", "mv", "uv", "lsb", "adc", "raw")


@dataclass(frozen=True)
class Title:
    name: str
    unit: str | None = None

    @property
    def is_time(self) -> bool:
        return re.fullmatch(TIME_NAMES, self.name) is not None


def parse_title(cell: str) -> Title:
    """From "Ex", "Bx (nT)", "hy [counts]", "bz_nT", "Ey / V/m" and the like."""
    cell = " ".join(cell.replace("\ufeff", "").replace("\u200b", "").strip().strip("\"'").split())
    if match := re.fullmatch(r"(.+?)[\s_]*[(\[{](.*?)[)\]}]", cell):
        return Title(channel_name(match[1]), match[2].strip() or None)
    for split in re.finditer(r"\s*[\s_/,:]\s*(in )?", cell):
        name = channel_name(cell[: split.start()] or "-")
        unit = cell[split.end() :]
        if name in ("time", "t"):
            return Title(name, unit)
        for spelling in (unit, unit.replace("_", "/")):
            if name in KNOWN and (unit_scale(name, spelling) or plain_unit(spelling) in _RAW_UNITS):
                return Title(name, spelling)
    return Title(channel_name(cell or "-"))


def title_cells(line: str, separator: str) -> list[str]:
    import csv

    line = re.sub(
        r"^\s*(#+|%+|!+|//)\s*((columns?|channels?|fields)\s*[:=])?", "", line, flags=re.IGNORECASE
    )
    if separator == " ":
        return re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?|[(\[][^)\]]*[)\]]', line)
    return next(
        csv.reader([line.replace("\0", "")], delimiter=separator, skipinitialspace=True), []
    )


def channel_in_name(file_name: str) -> str | None:
    """As in "site_Ex.txt" or "site.by"."""
    found = {
        channel_name(word)
        for word in re.findall(
            r"(?<![a-z])([ebh][xyz]|tilt_?[xy]|heading)(?![a-z])", file_name.lower()
        )
    }
    return found.pop() if len(found) == 1 else None


_KEYS = {
    "station": "station( ?name| ?id)?|site( ?name| ?id)?|name",
    "start": "start( ?time)?( utc)?|t0",
    "sample_rate": r"sampl(e|ing) ?(rate|frequency)( \(?hz\)?)?|fs",
    "interval": r"sampl(e|ing) ?(interval|period)( \(?s\)?)?|dt",
    "latitude": "lat(itude)?",
    "longitude": "lon(g|gitude)?",
    "elevation": "elev(ation)?",
    "azimuths": "azimuths",
}


def remarks(lines: Sequence[str]) -> dict[str, str]:
    """The values of lines such as "# sample_rate: 1"."""
    found = {}
    for line in lines:
        if match := re.fullmatch(
            r"""[\s#%!/"]*([^:=,;\t]+?)\s*[:=,;\t][\s,;"]*(.*?)[\s,;"]*""", line[:1000]
        ):
            spelled = match[1].lower().replace("_", " ")
            found.update(
                {
                    key: unquote(match[2])
                    for key, pattern in _KEYS.items()
                    if re.fullmatch(pattern, spelled) and match[2]
                }
            )
    return found
