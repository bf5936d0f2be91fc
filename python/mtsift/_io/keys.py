"""The keys of survey files and of a folder's mtsift.toml, with their types and spellings."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

from .._base.errors import MtsiftError
from .._base.kinds import (
    FLAG,
    NUMBER,
    NUMBERS,
    TEXT,
    TEXTS,
    TIME,
    Kind,
    by_channel,
    either,
    list_of,
)
from .._base.types import PathLike
from .._workflow.options import OPTIONS
from .files import read_text


def read_toml(path: PathLike) -> dict[str, Any]:
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib

    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise MtsiftError(f"it is not valid TOML: {error}") from None


# The keywords of `read`.
READING = {
    "sample_rate": NUMBER,
    "start": TIME,
    "name": TEXT,
    "channels": TEXTS,
    "position": list_of(NUMBER),
    "names": by_channel(TEXT),
    "azimuths": by_channel(NUMBER),
    "units": by_channel(TEXT),
    "dipoles": by_channel(NUMBER),
    "responses": by_channel(either(NUMBER, TEXT)),
    "response_columns": TEXTS,
    "station": TEXT,
    "run": TEXTS,
    "calibration": TEXT,
    "date_order": TEXT,
    "decimal": TEXT,
    "fill": NUMBERS,
}
INPUT = READING | {"path": TEXTS, "drift": OPTIONS["drift"].kind}
POSE = {name: OPTIONS[name].kind for name in ("heading", "pitch", "roll")}
REMOTE = INPUT | POSE
STATION = {name: option.kind for name, option in OPTIONS.items()} | INPUT
STATION |= {"remotes": TEXTS, "reliable_only": FLAG}

# Each flag of the commands is a key too. For a key, these give its name and whether it is negated.
_FLAGS = {
    option.flag[2:].replace("-", "_"): (name, option.negated) for name, option in OPTIONS.items()
}
_OTHER_SPELLINGS = {key: meaning for key, meaning in _FLAGS.items() if key not in STATION} | {
    "rename": ("names", False),
    "dipole": ("dipoles", False),
    "remote": ("remotes", False),
    "no_repair": ("repair", True),
}


def spellings(kinds: Mapping[str, Kind]) -> dict[str, Kind]:
    """Return these keys, and the commands' names for them."""
    others = {key: kinds[name] for key, (name, _) in _OTHER_SPELLINGS.items() if name in kinds}
    return {**kinds, **others}


def checked(table: Mapping[str, Any], kinds: Mapping[str, Kind], where: str) -> dict[str, Any]:
    """Return the table with each key in one spelling, if all its keys and values are allowed."""
    allowed = spellings(kinds)
    values: dict[str, Any] = {}
    for given, value in table.items():
        key = given.lstrip("-").replace("-", "_")
        if key not in allowed:
            raise MtsiftError(
                f"{where} has the unknown key {given!r}; it takes {', '.join(sorted(allowed))}"
            )
        allowed[key].require(value, f"{given} of {where}")
        for inner in {"auto", "smooth"} & set(value) if key in ("select", "estimator") else ():
            FLAG.require(value[inner], f"{given}.{inner} of {where}")
        name, negated = (key, False) if key in kinds else _OTHER_SPELLINGS[key]
        if name in values:
            raise MtsiftError(f"{where} sets {name} twice, the second time as {given}")
        if key != "no_repair" or value:
            values[name] = not value if negated else value
    return values
