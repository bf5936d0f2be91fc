"""What the names, units and remarks above a table mean."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from urllib.parse import unquote

from ... import _core
from ..._base.channels import KNOWN, channel_name, plain_unit, unit_scale
from ..._base.errors import MtsiftError, positive

CLOCK_PARTS = r"(year|yr|yyyy|month|mon|mo|mm|day|dd|doy|hour|hr|hh|minute|min|mi|second|sec|ss)s?"
TIME_NAMES = (
    r"t|zeit|datum|m?jd|julian[\w ]*|(utc|gmt|epoch|unix|posix|date|time|elapsed)([\w ].*)?|"
    r"[\w ]*(time|date|stamp)|\w+ since .*|" + CLOCK_PARTS
)
ZONE_NAMES = r"tz|(time[ _]?)?zone|(utc|gmt|time)[ _]?offset"
SECONDS = {
    r"s|secs?|seconds?|sekunden": 1,
    r"ms|msecs?|millis|millisec(ond)?s?": 1e-3,
    r"[uµμ]s|[uµμ]secs?|micros|microsec(ond)?s?": 1e-6,
    r"ns|nsecs?|nanos|nanosec(ond)?s?": 1e-9,
    r"mi|mins?|minute[sn]?": 60,
    r"h|hh|hrs?|hours?|stunden": 3600,
    r"d|dd|days?|doy|tage": 86400,
}
_RAW_UNITS = ("counts", "v", "mv", "uv", "nv", "lsb", "adc", "raw")


@dataclass(frozen=True)
class Title:
    name: str
    unit: str | None = None

    @property
    def is_time(self) -> bool:
        """T is a temperature or a total field if its unit says so."""
        if self.name == "t" and self.unit and not seconds_in(self.unit):
            return re.search(r"(?i)utc|gmt|local|yy|hh|iso", self.unit) is not None
        return bool(re.fullmatch(TIME_NAMES, self.name)) and not re.fullmatch(ZONE_NAMES, self.name)

    def __str__(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


def seconds_in(text: str) -> float | None:
    """The size of the first unit of time among these words."""
    for word in re.findall(r"[^\W\d_]+", text.lower().partition("since")[0]):
        if size := next((s for pattern, s in SECONDS.items() if re.fullmatch(pattern, word)), None):
            return size
    return None


def is_unit(text: str) -> bool:
    """Of a field, of an angle, or of what a logger records."""
    return plain_unit(text) in _RAW_UNITS or any(
        unit_scale(n, text) for n in ("ex", "bx", "tilt_x")
    )


def parse_title(cell: str) -> Title:
    """From "Ex", "Bx (nT)", "hy [counts]", "bz_nT", "Ey / V/m" and the like."""
    cell = re.sub("[\uff01-\uff5e]", lambda wide: unicodedata.normalize("NFKC", wide[0]), cell)
    cell = " ".join(cell.replace("\ufeff", "").replace("\u200b", "").strip().strip("\"'").split())
    if match := re.fullmatch(r"(.+?)[\s_]*[(\[{](.*?)[)\]}]", cell):
        return Title(channel_name(match[1]), match[2].strip() or None)
    for split in re.finditer(r"\s*[\s_/,:]\s*(in )?", cell):
        name = channel_name(cell[: split.start()] or "-")
        unit = cell[split.end() :]
        if name in ("time", "t"):
            return Title(name, unit)
        for spelling in (unit, unit.replace("_", "/")):
            raw = plain_unit(spelling) in _RAW_UNITS
            if unit_scale(name, spelling) or (raw and name in KNOWN):
                return Title(name, spelling)
            if re.fullmatch(r"[ebh]\d", name) and is_unit(spelling):
                return Title(name, spelling)
    return Title(channel_name(cell or "-"))


def split_cells(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return (
            [cell.lstrip(" ") for cell in line.replace("\0", "").split(separator)] if line else []
        )
    rows = csv.reader([line.replace("\0", "")], delimiter=separator, skipinitialspace=True)
    return next(rows, [])


def title_cells(line: str, separator: str) -> list[str]:
    line = re.sub(r"(?i)^\s*(#+|%+|!+|//)\s*((columns?|channels?|fields)\s*[:=])?", "", line)
    if separator == " ":
        # Brackets go with the word before, unless the line holds nothing else.
        if re.fullmatch(r"(\s*[(\[][^)\]]*[)\]])+\s*", line[:2000]):
            return re.findall(r"[(\[][^)\]]*[)\]]", line)
        return re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?|[(\[][^)\]]*[)\]]', line)
    return split_cells(line, separator)


def channel_in_name(file_name: str) -> str | None:
    """As in "site_Ex.txt" or "site.by"."""
    found = {
        channel_name(word)
        for word in re.findall(
            r"(?<![a-z])([ebh][xyz]|tilt_?[xy]|heading)(?![a-z])", file_name.lower()
        )
    }
    return found.pop() if len(found) == 1 else None


_HERTZ = {"mHz": 1e-3, "khz": 1e3} | dict.fromkeys(
    ("hz", "hertz", "sps", "1/s", "/s", "samples/s", "samples/sec", "samplespersecond"), 1.0
)
_KEYS = {
    "station": "station( ?name| ?id)?|site( ?name| ?id)?|name",
    "start": "start( ?time)?|t0",
    "sample_rate": r"sampl(e|ing) ?(rate|freq(uency)?)|fs",
    "interval": r"sampl(e|ing) ?(interval|period)|dt",
    "latitude": "lat(itude)?",
    "longitude": "lon(g|gitude)?",
    "elevation": "elev(ation)?",
    "time_unit": "time ?units?",
    "fill": "(missing|fill|no ?data)( ?(data|value|flag))*",
    "zone": ZONE_NAMES,
}


def notes_in(lines: Sequence[str]) -> dict[str, str]:
    """The values of lines such as "# sample_rate: 1". What qualifies a key, as in "dt (ms)", comes
    under that key with "_unit", or with "_zone" for the start."""
    found = {}
    for line in lines:
        match = re.match(r"""([^:=,;\t]+)[:=,;\t](.*)""", line[:1000].lstrip(' \t#%!/"'))
        if not match or not (value := match[2].strip(' \t,;"')):
            continue
        spelled = match[1].strip(' "').replace("_", " ")
        for key, pattern in _KEYS.items():
            qualifier = r"[(\[](?P<a>.*)[)\]]|(?:in )?(?P<b>k?hz|m?s|sec\w*|min|utc|local|ft)"
            if own := re.fullmatch(rf"(?i)(?:{pattern}) ?(?:{qualifier})?", spelled):
                found[key] = unquote(value)
                if extra := own["a"] or own["b"]:
                    found[f"{key}_{'zone' if key == 'start' else 'unit'}"] = extra
    return found


def stated_rate(notes: Mapping[str, str]) -> float | None:
    """From a rate or an interval, whichever of the two its unit says it is."""
    for key in ("sample_rate", "interval"):
        if key not in notes:
            continue
        match = re.fullmatch(r"([\d.,]+(?:e[+-]?\d+)?)\s*(\D*)", notes[key], re.IGNORECASE)
        number = _core.parse_number(match[1].replace(",", "."), ".") if match else None
        value = positive(notes[key] if number is None else number, f"the stated {key}")
        unit = (match[2].strip(" ()[]") if match else "") or notes.get(f"{key}_unit", "")
        if hertz := _HERTZ.get(unit if unit == "mHz" else re.sub(r"\s", "", unit.lower())):
            return value * hertz
        if unit and ("/" in unit or "per" in unit or not seconds_in(unit)):
            raise MtsiftError(f"the stated {key} is in {unit!r}: write it in Hz or s")
        return value if key == "sample_rate" and not unit else 1 / value / (seconds_in(unit) or 1)
    return None
