"""What the columns of a calibration table are, by the words above them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._base.channels import plain_unit, unit_ratio, unit_scale, volts_scale
from ..._base.errors import MtsiftError
from ..._base.types import Array

_ROLES = {
    "frequency": r"f|freq\w*|frq",
    "omega": r"w|omega|angular",
    "period": r"t|per|period\w*",
    "amplitude": r"a|amp\w*|mag|magn|magnitude|gain|mod|modulus|abs|sens\w*|betrag",
    "phase": r"p|ph|pha|phi|phs|phz|phase\w*|angle|arg|lag",
    "real": r"re|real",
    "imaginary": r"im|imag\w*",
}
_HERTZ = {"hz": 1, "hertz": 1, "khz": 1e3, "rad/s": 1 / (2 * np.pi), "rad/sec": 1 / (2 * np.pi)}
_SECONDS = {"s": 1, "sec": 1, "secs": 1, "second": 1, "seconds": 1, "ms": 1e-3, "min": 60}
_RADIANS = {"deg": np.pi / 180, "°": np.pi / 180, "grad": np.pi / 180, "rad": 1, "mrad": 1e-3}
_WORD = re.compile(r"[^\s,;|_\"'#%!:=\[\]{}]+")
_FORMS = ({"amplitude", "phase"}, {"real", "imaginary"})


@dataclass(frozen=True)
class Heading:
    """Each column's role, or "" for one to skip, and the units that are stated.

    Attributes:
        named: whether the roles were stated.
        axis: Hz or seconds for each unit of the frequency or period.
        radians: for each unit of the phase.
        scale: what turns the amplitudes into so much for each nT or mV/km.
        unit: the voltage that they are in.
        per_hertz: whether they are divided by the frequency.
    """

    roles: tuple[str, ...]
    named: bool = True
    axis: float = 1.0
    radians: float | None = None
    decibels: bool = False
    scale: float = 1.0
    unit: str | None = None
    per_hertz: bool = False
    unknown_unit: str = ""

    def _column(self, table: Array, role: str) -> Array:
        return table[:, self.roles.index(role)]

    def frequencies(self, table: Array) -> Array:
        if "frequency" in self.roles:
            return self.axis * self._column(table, "frequency")
        with np.errstate(divide="ignore"):
            return 1 / (self.axis * self._column(table, "period"))

    def values(self, table: Array) -> Array:
        if not set(self.roles) >= _FORMS[0]:
            parts = self._column(table, "real") + 1j * self._column(table, "imaginary")
            return self.scale * parts
        size = self._column(table, "amplitude")
        size = 10 ** (np.clip(size, -600, 600) / 20) if self.decibels else size
        angles = self._column(table, "phase") * (self.radians or np.pi / 180)
        return self.scale * size * np.exp(1j * angles)

    def is_possible(self, table: Array) -> bool:
        if self.decibels or "amplitude" not in self.roles:
            return True
        return bool((self._column(table, "amplitude") > 0).all())

    def alternatives(self) -> list[Heading]:
        """The other readings of what is not stated."""
        forms = [self]
        if "phase" in self.roles and self.radians is None:
            forms.append(replace(self, radians=1))
        if not self.named:
            forms.append(replace(self, roles=("frequency", "real", "imaginary")))
            forms.append(replace(self, roles=("frequency", "phase", "amplitude")))
            forms.append(replace(self, decibels=True))
            forms += [replace(form, roles=("period", *form.roles[1:])) for form in forms]
        return forms[1:]

    def __str__(self) -> str:
        units = {"amplitude": " (dB)" if self.decibels else ""}
        units["phase"] = " (rad)" if self.radians == 1 else " (deg)"
        return ",".join(role + units.get(role, "") or "-" for role in self.roles)


def heading_of(above: Sequence[str], width: int) -> Heading:
    """From the last line that names the columns, and the units that any line gives."""
    for back, line in enumerate(reversed(above[-30:])):
        roles = _roles(line, width)
        if roles and _is_complete(roles):
            return _with_units(Heading(roles), above[-back - 1 :], above[: -back - 1])
    if width != 3:
        raise MtsiftError(
            f"it has {width} columns, and no line that names them: add one, such as"
            " frequency,amplitude,phase,-, or give --response-columns"
        )
    # A line of units alone tells the columns apart too.
    roles = tuple(filter(None, map(_role_of_unit, _words(above[-1])))) if above else ()
    if len(roles) == 3 and _is_complete(roles):
        return _with_units(Heading(roles), above[-1:], above[:-1])
    heading = Heading(("frequency", "amplitude", "phase"), named=False)
    if _with_units(heading, above[-1:], []).axis != 1 and not re.search(r"\d", above[-1]):
        raise MtsiftError(
            f"{above[-1][:80]!r} names a unit of frequency, and does not say which column is which:"
            " write it like frequency (kHz),amplitude,phase, or give --response-columns"
        )
    return _with_units(heading, [], above)


def stated_heading(columns: Sequence[str] | str, above: Sequence[str], width: int) -> Heading:
    line = columns if isinstance(columns, str) else ",".join(map(str, np.atleast_1d(columns)))
    roles = _roles(line, width)
    if not roles or not _is_complete(roles):
        raise MtsiftError(
            f"{line!r} does not describe its {width} columns: name frequency or period; amplitude"
            " and phase, or real and imaginary; and - for any to skip"
        )
    heading = _with_units(Heading(roles), [line], above)
    return replace(heading, radians=heading.radians or np.pi / 180)


def _words(line: str) -> list[str]:
    """A unit such as V/(nT*Hz) stays one word, and loses its brackets."""
    tight = re.sub(r"\s*([/*·])\s*", r"\1", re.sub(r"(?i)\s+per\s+|_per_", "/", line))
    tight = re.sub(r"/\(([^()]*)\)", lambda match: "/" + re.sub(r"\s+", "*", match[1]), tight)
    words = _WORD.findall(tight.replace("(", " ").replace(")", " "))
    # As in "f/Hz" or "phase/deg".
    parts = (word.split("/", 1) if _role(word.split("/")[0]) else [word] for word in words)
    return [part for own in parts for part in own]


def _role(word: str) -> str:
    lower = word.lower().rstrip(".")
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, lower)), "")


def _roles(line: str, width: int) -> tuple[str, ...] | None:
    """One for each column, if the line has as many titles."""
    titles = re.sub(r"\([^()]*\)|\[[^\]]*\]", "", re.sub(r"/\([^()]*\)", "", line))
    titles = re.sub(r"(?i)^[\s#%!/]*(columns?\s*[:=])?", "", titles).strip().rstrip(",;|")
    for separator in (r"[,;|\t]", ";", ",", r"\t", r"\s{2,}", r"\s+"):
        cells = re.split(separator, titles)
        if len(cells) == width:
            return tuple(_role_of_title(cell) for cell in cells)
    named = [_role_of_title(word) for word in titles.split() if len(word) > 1]
    found = tuple(filter(None, named))
    return found if len(found) == width else None


def _role_of_title(title: str) -> str:
    words = _words(title)
    if any(re.fullmatch(r"(?i)err\w*|std\w*|sigma|var|unc\w*|dev\w*", word) for word in words):
        return ""
    # A whole word says more than a letter.
    role = next(filter(None, map(_role, sorted(words, key=lambda word: len(word) == 1))), "")
    return "frequency" if role == "omega" else role


def _is_complete(roles: Sequence[str]) -> bool:
    named = [role for role in roles if role]
    complete = bool({"frequency", "period"} & set(named)) and any(f <= set(named) for f in _FORMS)
    if complete and len(set(named)) < len(named):
        raise MtsiftError(
            "it has several columns of one kind, as for several sensors: choose with"
            " --response-columns, such as frequency,-,-,amplitude,phase"
        )
    return complete


def _role_of_unit(word: str) -> str:
    unit = plain_unit(word)
    if unit in _HERTZ or unit in _SECONDS:
        return "frequency" if unit in _HERTZ else "period"
    if unit in _RADIANS:
        return "phase"
    return "amplitude" if unit == "db" or _sensitivity(unit) else ""


def _sensitivity(unit: str) -> tuple[str, float, bool] | None:
    """From such as V/(nT*Hz): the voltage, the factor to each nT, and whether it is per hertz."""
    plain, hertz = re.subn(r"[/*·]?hz$", "", unit)
    volts, _, field = plain.partition("/")
    size = unit_scale("bx", field) or unit_scale("ex", field)
    if not size or not (volts_scale(volts) or volts == "counts"):
        return None
    return volts.replace("v", "V") if volts_scale(volts) else "", 1 / size, bool(hertz)


def _with_units(heading: Heading, titles: Sequence[str], others: Sequence[str]) -> Heading:
    """The titles and what is below them say most. Above them, only a statement of units counts."""
    for word, in_titles in _stated_words(titles, others):
        unit = plain_unit(word)
        axes = _HERTZ if "frequency" in heading.roles else _SECONDS
        if found := _sensitivity(unit):
            heading = replace(heading, unit=found[0] or None, scale=found[1], per_hertz=found[2])
        elif unit in _RADIANS:
            heading = replace(heading, radians=_RADIANS[unit])
        elif unit == "db":
            heading = replace(heading, decibels=True)
        elif in_titles and (word == "mHz" or unit in axes or _role(word) == "omega"):
            heading = replace(
                heading, axis=1e-3 if word == "mHz" else axes.get(unit, _HERTZ["rad/s"])
            )
        elif (
            in_titles
            and re.fullmatch(r"\w*v/[a-z]+.*", unit)
            and not unit_ratio(*unit.split("/")[:2])
        ):
            heading = replace(heading, unknown_unit=word)
        elif in_titles and unit == "lag":
            raise MtsiftError("its phase is a lag: change its sign, and call it phase")
    return heading


def _stated_words(titles: Sequence[str], others: Sequence[str]) -> Iterator[tuple[str, bool]]:
    for line in others:
        # "Gain: 20 dB" describes the instrument, and "gain in dB" the table.
        words = _words(line)
        for before, word in zip(["", *words], words, strict=False):
            if not re.search(r"\d$", before):
                yield word, False
    for line in titles:
        yield from ((word, True) for word in _words(line))
