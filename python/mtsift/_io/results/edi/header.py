"""What an EDI tells beside the values: written for people, and read back as it was."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from ...._base.channels import ELECTRIC
from ...._base.errors import MtsiftError
from ...._base.time import as_time, iso
from ...._results.transfer_function import TransferFunction
from ...position import metres_of
from ...sensors import numbered_channel
from ..history import labelled_history
from .blocks import Block

_WIDTH = 100
_LABELLED = re.compile(r"(STEP|WARNING|UNRELIABLE|RECIPE|REMOTE|NOTE)(\d+)=(.*)")
_OWN_INFO = re.compile(
    r"(SIGNCONVENTION|STATIONNAME|STARTTIME|ENDTIME|DIPOLES|SERIAL_\w+|MAXINFO)="
)
_NAMED = {"operator": ("ACQBY",), "project": ("PROSPECT", "PROJECT")}
# These are written anew, or tell how the values were given and no longer hold.
_SPENT_FIELDS = re.compile(
    r"DATAID|FILE(BY|DATE)|ACQBY|PROSPECT|LAT.*|LON.*|ELEV.*|STDVERS|PROG.*|EMPTY|MAXSECT|UNITS"
    r"|BINDATA|DECLINATION.*|COORDINATE_SYSTEM|.*SIGN.*"
)
_DATES = {"start": ("STARTTIME", "ACQDATE"), "end": ("ENDTIME", "ENDDATE")}


def readable(text: str, also: str = "") -> str:
    """Percent-encode only what would be taken for a mark, or is not plain ASCII."""
    marks = rf"[^ -~]|>|%(?=[0-9A-Fa-f]{{2}})|^ | $|{also or '>'}"
    return re.sub(marks, lambda mark: quote(mark[0], "", errors="replace"), text)


def head_lines(result: TransferFunction) -> list[str]:
    header = result.header
    fields = {keys[0]: header[name] for name, keys in _NAMED.items() if name in header}
    fields |= {key: text for key, text in header.get("fields", {}).items() if _is_field(key)}
    dates = {"ACQDATE": result.start, "ENDDATE": result.end}
    lines = [
        f"{key}={time.astype('datetime64[D]')}" for key, time in dates.items() if time is not None
    ]
    marks = '["=]'
    return lines + [f'{key}="{readable(text, marks)}"' for key, text in fields.items()]


def _is_field(key: str) -> bool:
    return bool(re.fullmatch(r"[A-Z][\w.]*", key, re.ASCII)) and not _SPENT_FIELDS.fullmatch(key)


def info_lines(result: TransferFunction) -> list[str]:
    """A long text goes on in further lines under the same key."""
    header, marks = result.header, '["=]'
    lines = ["SIGNCONVENTION=exp(+ i\\omega t)", f"STATIONNAME={readable(result.name, marks)}"]
    times = {"STARTTIME": result.start, "ENDTIME": result.end}
    lines += [f"{key}={iso(time)}" for key, time in times.items() if time is not None]
    for name, serial in header.get("serials", {}).items():
        key = re.sub(r"[^A-Z0-9]", "_", name.upper())
        lines.append(f"SERIAL_{key}={readable(serial, marks)}")
    if result.z is not None and len(header.get("dipoles", {})) < 2:
        lines.append("DIPOLES=a length of 1 m stands for one that is not known")
    texts = {"REMOTE": header.get("remotes", ()), "NOTE": header.get("info", ())}
    for label, own in (texts | labelled_history(result)).items():
        for number, text in enumerate(own, 1):
            parts = re.findall(rf"(.{{1,{_WIDTH}}}|.+?)(?:(?<! ) (?! )|$)", readable(text))
            lines += [f"{label}{number}={part}" for part in parts or [""]]
    return lines


def split_info(info: Block) -> tuple[Block, dict[str, list[str]]]:
    """Return the block without mtsift's labelled texts, which hold no options, and those texts."""
    parts: dict[tuple[str, str], list[str]] = {}
    rest = []
    for line in info.text.split("\n"):
        if match := _LABELLED.fullmatch(line):
            parts.setdefault((match[1], match[2]), []).append(match[3])
        else:
            rest.append(line)
    texts: dict[str, list[str]] = {
        label: [] for label in re.findall("[A-Z]{4,}", _LABELLED.pattern)
    }
    for (label, _), own in parts.items():
        texts[label].append(unquote(" ".join(own)))
    return Block(info.name, "\n".join(rest)), texts


def header_arguments(
    head: Block, info: Block, texts: Mapping[str, Sequence[str]], blocks: Sequence[Block]
) -> dict[str, Any]:
    """Return the `start`, `end` and `header` of a result."""
    fields = {key: unquote(text) for key, text in head.options.items() if text}
    arguments: dict[str, Any] = {}
    for name, (exact, date) in _DATES.items():
        arguments[name] = _time(info.options.get(exact) or fields.get(date, ""), name == "end")
        if arguments[name] is not None:
            fields.pop(date, None)
    header: dict[str, Any] = {
        name: next((fields[key] for key in keys if key in fields), "")
        for name, keys in _NAMED.items()
    }
    sensors: dict[str, Block] = {}
    for block in (block for block in blocks if block.name in ("HMEAS", "EMEAS")):
        sensors.setdefault(numbered_channel(block.options.get("CHTYPE") or "unnamed"), block)
    serials = {name: block.options.get("SENSOR", "") for name, block in sensors.items()}
    serials |= {k[7:].lower(): text for k, text in info.options.items() if k.startswith("SERIAL_")}
    unit = next((b.options.get("UNITS", "") for b in blocks if b.name == "=DEFINEMEAS"), "")
    lengths = {name: _length(sensors[name], unit) for name in ELECTRIC if name in sensors}
    lines = [line.strip() for line in info.text.split("\n")]
    header |= {
        "serials": {name: unquote(text) for name, text in serials.items() if text},
        "dipoles": {name: length for name, length in lengths.items() if length not in (0, 1)},
        "remotes": list(texts["REMOTE"]) or ["not named"] * ("rx" in sensors),
        "fields": {key: text for key, text in fields.items() if _is_field(key)},
        "info": [*texts["NOTE"], *(line for line in lines if line and not _OWN_INFO.match(line))],
    }
    return arguments | {"header": header}


def _length(dipole: Block, unit: str) -> float:
    x, y, x2, y2 = (dipole.number(key) or 0 for key in ("X", "Y", "X2", "Y2"))
    length = math.hypot(x2 - x, y2 - y) * ("X2" in dipole.options) * (metres_of("1", unit) or 1)
    return round(length, 3) if math.isfinite(length) else 0


def _time(text: str, is_end: bool) -> np.datetime64 | None:
    """The standard has the month first. A date alone stands for the whole of that day."""
    for form in ("%m/%d/%y", "%m/%d/%Y", "%Y/%m/%d", "%Y-%m-%d"):
        with suppress(ValueError, MtsiftError):
            day = datetime.datetime.strptime(text, form).date()
            return as_time(f"{day}T{'23:59:59' if is_end else '00:00:00'}Z", "a date")
    with suppress(MtsiftError):
        return as_time(text, "a time") if re.match(r"\d{4}-\d\d-\d\d", text) else None
    return None
