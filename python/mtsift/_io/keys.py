"""The keys of survey files and of a folder's mtsift.toml, with their types and spellings."""

from __future__ import annotations

import datetime
import sys
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .._base.errors import MtsiftError
from .._base.types import PathLike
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


class Kind(NamedTuple):
    name: str
    fits: Callable[[Any], bool]


def _of(name: str, *types: type) -> Kind:
    return Kind(name, lambda value: type(value) in types)


def _either(*kinds: Kind) -> Kind:
    names = " or ".join(kind.name for kind in kinds)
    return Kind(names, lambda value: any(kind.fits(value) for kind in kinds))


def _list(kind: Kind) -> Kind:
    return Kind(
        f"a list, each {kind.name}",
        lambda value: type(value) is list and all(map(kind.fits, value)),
    )


def _by_channel(kind: Kind) -> Kind:
    return Kind(
        f"a table by channel, each {kind.name}",
        lambda value: type(value) is dict and all(map(kind.fits, value.values())),
    )


_TEXT = _of("text", str)
_NUMBER = _of("a number", int, float)
_WHOLE = _of("a whole number", int)
_FLAG = _of("true or false", bool)
_TABLE = _of("a table", dict)
_TIME = _of("a time", str, datetime.datetime, datetime.date)
_TEXTS = _either(_TEXT, _list(_TEXT))
_NUMBERS = _either(_NUMBER, _list(_NUMBER))
_SPANS = _list(_either(_NUMBER, _TIME, _list(_either(_NUMBER, _TIME))))

TOP = {
    "version": _WHOLE,
    "output": _TEXTS,
    "formats": _TEXTS,
    "defaults": _TABLE,
    "remotes": _TABLE,
    "stations": _TABLE,
}
# The keywords of `read`.
READING = {
    "sample_rate": _NUMBER,
    "start": _TIME,
    "name": _TEXT,
    "channels": _TEXTS,
    "position": _list(_NUMBER),
    "names": _by_channel(_TEXT),
    "azimuths": _by_channel(_NUMBER),
    "units": _by_channel(_TEXT),
    "dipoles": _by_channel(_NUMBER),
    "responses": _by_channel(_either(_NUMBER, _TEXT)),
    "response_columns": _TEXTS,
    "station": _TEXT,
    "run": _TEXTS,
    "calibration": _TEXT,
    "date_order": _TEXT,
    "decimal": _TEXT,
    "fill": _NUMBERS,
}
INPUT = READING | {
    "path": _TEXTS,
    "drift": _either(_NUMBER, Kind('"auto"', lambda value: value == "auto")),
}
# The keywords of `process`.
PROCESSING = {
    "estimator": _either(_TEXT, _TABLE),
    "motion": _either(_TEXT, _FLAG),
    **dict.fromkeys(("lines", "pulses", "repair", "choose_remotes", "check", "clock"), _FLAG),
    "tiltmeter": _TABLE,
    "declination": _NUMBER,
    "noise_references": _TEXTS,
    "weights": _TEXT,
    "bands": _either(_NUMBER, _TEXT, _list(_NUMBERS)),
    "select": _either(_TEXT, _TABLE),
    "threads": _WHOLE,
    "memory_limit": _either(_TEXT, _NUMBER),
}
FILTERS = {
    "tides": _FLAG,
    "despike": _FLAG,
    "notch": _NUMBERS,
    "savgol": _list(_WHOLE),
    "ssa": _either(_TEXT, _list(_WHOLE)),
    "ssa_window": _WHOLE,
    "filter_channels": _list(_TEXT),
}
STATION = {
    **INPUT,
    **PROCESSING,
    **FILTERS,
    "remotes": _TEXTS,
    "magnetic_from": _TEXT,
    "periods": Kind("two numbers", lambda value: _list(_NUMBER).fits(value) and len(value) == 2),
    "band_window": _WHOLE,
    "mask": _list(_NUMBERS),
    "rotate": _NUMBER,
    "reliable_only": _FLAG,
}

_SYNONYMS = {
    "rename": "names",
    "azimuth": "azimuths",
    "dipole": "dipoles",
    "response": "responses",
    "remote": "remotes",
    "noise_reference": "noise_references",
}
_OPPOSITES = {f"no_{key}": key for key in ("lines", "pulses", "repair", "check", "clock")}
_OPPOSITES["all_remotes"] = "choose_remotes"
# The options that are one entry of a table: that table, the entry, and its kind.
_ENTRIES = {
    "tilt_kind": ("tiltmeter", "kind", _TEXT),
    "tilt_units": ("tiltmeter", "units", _TEXT),
    "tilt_signs": ("tiltmeter", "signs", _list(_NUMBER)),
    "include": ("select", "include", _SPANS),
    "exclude": ("select", "exclude", _SPANS),
    "reject": ("select", "reject", _SPANS),
    "min_coherence": ("select", "coherence", _NUMBER),
    "max_power": ("select", "power", _NUMBER),
    "polarisation": ("select", "polarisation", _either(_TEXT, _list(_NUMBER))),
    "sns_mode": ("estimator", "mode", _TEXT),
    "no_smooth": ("estimator", "smooth", _FLAG),
}
_INNER_FLAGS = {"select": "auto", "estimator": "smooth"}


def spellings(kinds: Mapping[str, Kind]) -> dict[str, Kind]:
    """These keys, and the commands' names for them."""
    return {
        **kinds,
        **{key: kinds[own] for key, own in (_SYNONYMS | _OPPOSITES).items() if own in kinds},
        **{key: kind for key, (table, _, kind) in _ENTRIES.items() if table in kinds},
    }


def checked(table: Mapping[str, Any], kinds: Mapping[str, Kind], where: str) -> dict[str, Any]:
    """With each key in one spelling. The entries of tables stay apart until `gathered`."""
    allowed = spellings(kinds) if kinds is not TOP else kinds
    found: dict[str, Any] = {}
    for given, value in table.items():
        key = given.lstrip("-").replace("-", "_")
        if key not in allowed:
            raise MtsiftError(
                f"{where} has the unknown key {given!r}; it takes {', '.join(sorted(allowed))}"
            )
        require(value, allowed[key], f"{given} of {where}")
        if key in _INNER_FLAGS and isinstance(value, dict) and _INNER_FLAGS[key] in value:
            require(value[_INNER_FLAGS[key]], _FLAG, f"{given}.{_INNER_FLAGS[key]} of {where}")
        own = _SYNONYMS.get(key) or _OPPOSITES.get(key) or key
        if own in found:
            raise MtsiftError(f"{where} sets {own} twice, the second time as {given}")
        if key != "no_repair" or value:
            found[own] = not value if key in _OPPOSITES or key == "no_smooth" else value
    return found


def require(value: Any, kind: Kind, what: str) -> None:
    if not kind.fits(value):
        raise MtsiftError(f"{what} must be {kind.name}, not {value!r}")


def gathered(entry: Mapping[str, Any]) -> dict[str, Any]:
    """With such as tilt_kind moved into its table."""
    whole = {key: value for key, value in entry.items() if key not in _ENTRIES}
    for key in (key for key in entry if key in _ENTRIES):
        table, name, _ = _ENTRIES[key]
        value = entry[key]
        if key == "no_smooth" and value:  # it holds whether to smooth, which is the default
            continue
        if key in ("include", "exclude", "reject") and value and not isinstance(value[0], list):
            value = [value]
        own = whole.get(table, {"name": "sns"} if table == "estimator" else {})
        if isinstance(own, str):
            if table == "select" and own != "auto":
                raise MtsiftError(f'select must be "auto" or a table, not {own!r}')
            own = {"name": own} if table == "estimator" else {"auto": True}
        whole[table] = {**own, name: value}
    return whole
