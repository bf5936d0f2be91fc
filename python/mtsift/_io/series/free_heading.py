"""What the free lines above a table state of units, axes, zone and calibration."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..._base.channels import (
    ELECTRIC,
    FIELDS,
    HORIZONTAL,
    KNOWN,
    MAGNETIC,
    TILTS,
    channel_name,
    default_azimuth,
    unit_scale,
)
from ..position import degrees_of, metres_of
from ..remarks import Remarks
from .header import Title, is_unit, seconds_in
from .traces import Options, Trace

_SUBJECTS = {
    r"e|electric\w*|tellurics?|dipoles?|electrodes?": ELECTRIC,
    r"b|h|mag|magnetic\w*|magnetometers?|coils?|fluxgates?": MAGNETIC,
    r"tilts?|tiltmeters?": TILTS,
}
# mtsift's own lines, and those that hold names.
_SKIPPED = r"(?i)\W*(step|station|site|name|operator|project|survey|file)\w*\s*[:=]"
_OTHER_QUANTITY = r"(?i)noise|range|resolution|batter|supply|baseline|accuracy|threshold|offset"
_CALIBRATION = r"(?i)\b(gains?|scal(e|ing)( ?factors?)?|sensitivit\w+|lsb|multipli\w+|factor)\b"
_NUMBER = r"[-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?"


@dataclass
class Statements:
    """By channel, but for the zones, which are the texts that speak of one."""

    units: dict[str, str] = field(default_factory=dict)
    azimuths: dict[str, float] = field(default_factory=dict)
    dipoles: dict[str, float] = field(default_factory=dict)
    zones: list[str] = field(default_factory=list)
    north: float = 0.0

    def applied(self, trace: Trace, options: Options) -> Trace:
        names = (trace.name, options.renamed(trace.name))

        def own(values: Mapping[str, Any]) -> Any:
            return next((values[name] for name in names if name in values), None)

        units = trace.channel.units or own(self.units)
        channel = replace(trace.channel, units=units, azimuth=own(self.azimuths))
        return replace(trace, channel=channel, dipole=own(self.dipoles), north=self.north)


def statements_in(
    lines: Sequence[str], titles: Sequence[Title], options: Options, remarks: Remarks
) -> Statements:
    """The titles are those of all columns, in order."""
    found = Statements()
    names = [title.name for title in titles if not title.is_time and title.name != "-"]
    declination = None
    geomagnetic = False
    for whole in lines:
        line = re.sub(r"^[\s#%!/\"]+|[\s,;\"]+$", "", whole[:1000])
        words = line.lower().replace("_", " ")
        if re.match(_SKIPPED, line):
            continue
        if re.search(
            r"\btimes?(tamps?)?\b.*\b(in|are|is)\b|local time|time (base|standard)", words
        ):
            found.zones.append(line)
        elif stated := re.match(r"(?:time|clock) ?(?:system|reference)? ?[:=] *([a-z].*)", words):
            found.zones.append(stated[1])
        geomagnetic |= bool(re.search(r"magnetic north|(coord|frame|orient).*geomagnetic", words))
        if stated := re.search(rf"declination[^:=\d+-]*[:=]?\s*({_NUMBER}\W*[ew]?\b)", words):
            declination = degrees_of(stated[1].strip(" ,;(["))
        elif re.search(r"azimuth|\bazi?m?\b|orientation|bearing", words):
            _note_numbers(found.azimuths, line, names, FIELDS[:4], remarks, options.azimuths)
        elif re.search(r"dipole|length|spacing", words) and re.search(
            r"dipol|electrode|\be[xy12]", words
        ):
            _note_numbers(found.dipoles, line, names, ELECTRIC, remarks, options.dipoles)
        elif re.search(_CALIBRATION, words):
            sizes = {float(n.replace(",", ".")) for n in re.findall(rf"(?<![a-z]){_NUMBER}", words)}
            if sizes - {1} and not options.responses:
                remarks.warn(
                    f"its heading states {line[:80]!r}, which is not applied: if the samples are"
                    " not calibrated yet, give --response"
                )
        elif not re.search(_OTHER_QUANTITY, words):
            found.units |= _units(line, titles, names, options, remarks)
    if geomagnetic:
        found.north = declination or math.nan
    return found


def _tokens(line: str) -> list[str]:
    tight = re.sub(r"\s*/\s*|[\s_]+per[\s_]+", "/", line)
    tight = re.sub(r"(?i)(tilt)[\s_]*([xy])\b", r"\1\2", tight)
    return [word.rstrip(".") for word in re.findall(r"""[^\s,;|:=_"'()\[\]{}]+""", tight)]


def _subject(word: str, names: Sequence[str]) -> Sequence[str]:
    name = channel_name(word or "-")
    if name in names or name in KNOWN:
        return [name]
    return next((own for pattern, own in _SUBJECTS.items() if re.fullmatch(pattern, name)), ())


def _pairs(
    line: str, names: Sequence[str], is_value: Callable[[str, str], bool]
) -> Iterator[tuple[list[str], str]]:
    """Each value with the channels that were named since the last one."""
    subjects: list[str] = []
    words = _tokens(line)
    for before, word in zip(["", *words], words, strict=False):
        if is_value(word, before):
            yield subjects, word
            subjects = []
        elif own := _subject(word, names):
            # "dipole ex" and "ex dipole" are ex alone.
            if len(subjects) > 1 and len(own) == 1 and own[0] in subjects:
                subjects = [*own]
            elif not set(own) & set(subjects):
                subjects += own


def _units(
    line: str, titles: Sequence[Title], names: Sequence[str], options: Options, remarks: Remarks
) -> dict[str, str]:
    is_labelled = re.search(r"(?i)(?<![a-z])(units?|einheit(en)?)(?![a-z])", line)

    def is_value(word: str, before: str) -> bool:
        lone_letter = len(word) == 1 and not is_labelled and before.lower() != "in"
        return is_unit(word) and not re.fullmatch(_NUMBER, before) and not lone_letter

    pairs = list(_pairs(line, [name for name in names if name != "t"], is_value))
    loose = [unit for subjects, unit in pairs if not subjects]
    found = {name: unit for subjects, unit in pairs for name in subjects}
    words = [word for word in _tokens(line) if word.lower() not in ("unit", "units")]
    listed = len(loose) > 1 and 2 * len(loose) >= len(words)
    if not found and len(loose) == len(names) and (is_labelled or listed):
        return dict(zip(names, loose, strict=True))
    if not found and len(words) == len(titles) and (is_labelled or listed) and loose:
        return {title.name: word for title, word in zip(titles, words, strict=True)}
    if (
        is_labelled
        or listed
        or re.search(r"(?i)\b(data|values|samples|fields?|all)\b.*\bin\b", line)
    ):
        fields = [options.renamed(name) for name in names if options.renamed(name) in KNOWN]
        for unit in loose:
            fitting = [name for name in fields if unit_scale(name, unit)]
            is_raw = not any(unit_scale(name, unit) for name in KNOWN)
            for name in [name for name in fields if name in FIELDS] if is_raw else fitting:
                found.setdefault(name, unit)
    stated = re.fullmatch(r"(?i)(?:data )?units\s*[:=]\s*(.+)", line)
    if stated and not found and not options.units and not seconds_in(stated[1]):
        remarks.warn(
            f"its heading states {line[:80]!r}, which names no unit that mtsift knows: give --units"
        )
    return found


def _note_numbers(
    found: dict[str, float],
    line: str,
    names: Sequence[str],
    usual: Sequence[str],
    remarks: Remarks,
    given: Mapping[str, float] | None,
) -> None:
    """From such as "azimuths: ex=10 ey=100" or "dipole lengths (m): 50, 48"."""
    is_length = usual == ELECTRIC
    # After one channel's name, a comma is the decimal mark.
    plain = re.sub(r"(?i)((?<![a-z])[ebh][xy][^\d,]*\d+),(?=\d)", r"\1.", line)
    plain = re.sub(r"(?<=\d)(m|ft|°|deg\w*)\b|°", " ", plain)
    pairs = list(_pairs(plain, names, lambda word, _: bool(re.fullmatch(_NUMBER, word.lower()))))
    unit = "ft" if re.search(r"(?i)(?<![a-z])(ft|feet)\b", line) else "m"
    values = [metres_of(word, unit) if is_length else float(word) for _, word in pairs]
    named = [name for subjects, _ in pairs for name in subjects]
    columns = [name for name in names if name in FIELDS]
    if len(values) == len(named):
        own = dict(zip(named, values, strict=True))
    elif is_length and len(values) == 1 and set(named) <= set(ELECTRIC):
        own = dict.fromkeys(ELECTRIC, values[0])
    elif not named and len(values) == len(columns):
        own = dict(zip(columns, values, strict=True))
    else:
        own = {}
        if any(values) and not given:
            option = "--dipole" if is_length else "--azimuth"
            remarks.warn(
                f"its heading states {line[:80]!r}, and does not say for which channels: give"
                f" {option}"
            )
    found |= {name: value for name, value in own.items() if value is not None}
    if own and line.startswith("azimuths:"):
        # mtsift's own files leave out those that lie along their names.
        found |= {n: default_azimuth(n) for n in (*ELECTRIC, *HORIZONTAL) if n not in found}
