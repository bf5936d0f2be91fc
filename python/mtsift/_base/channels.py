"""Channel names and units."""

from __future__ import annotations

import functools
import math
import re
import unicodedata
from collections.abc import Iterable

from .errors import MtsiftError

ELECTRIC = ("ex", "ey")
HORIZONTAL = ("bx", "by")
MAGNETIC = (*HORIZONTAL, "bz")
FIELDS = (*ELECTRIC, *MAGNETIC)
TILTS = ("tilt_x", "tilt_y")
KNOWN = (*FIELDS, *TILTS, "heading")

_SPELLINGS = {name.replace("_", ""): name for name in KNOWN} | {"hx": "bx", "hy": "by", "hz": "bz"}
_MU0 = 4e-7 * math.pi

# Each kind's own unit comes first. Keys are as `plain_unit` leaves them.
_UNITS: dict[str, dict[str, float]] = {
    "mV/km": {
        "mv/km": 1,
        "uv/m": 1,
        "v/km": 1e3,
        "mv/m": 1e3,
        "v/m": 1e6,
        "nv/m": 1e-3,
        "uv/km": 1e-3,
    },
    "nT": (
        {"nt": 1, "gamma": 1, "pt": 1e-3, "ft": 1e-6, "ut": 1e3, "mt": 1e6, "t": 1e9}
        | {"gauss": 1e5, "a/m": _MU0 * 1e9, "ma/m": _MU0 * 1e6}
    ),
    "degrees": (
        {"deg": 1, "°": 1, "arcmin": 1 / 60, "arcsec": 1 / 3600}
        | {unit: math.degrees(size) for unit, size in (("rad", 1), ("mrad", 1e-3), ("urad", 1e-6))}
    ),
}
_VOLTS = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "nv": 1e-6}
_WORDS = (
    (r"[\s_\-]*per[\s_\-]*", "/"),
    (r"[\s·*]*(k?m)\^?[-−]1$", r"/\1"),
    (r"[\s_\-]", ""),
    ("micro|μ", "u"),
    ("milli", "m"),
    ("nano", "n"),
    ("pico", "p"),
    ("femto", "f"),
    ("kilo", "k"),
    ("volts?", "v"),
    ("teslas?", "t"),
    ("met(er|re)s?", "m"),
    ("amperes?", "a"),
    ("degrees?", "deg"),
    ("radians?", "rad"),
    ("gammas", "gamma"),
    ("(digital)?counts?", "counts"),
)


def channel_name(name: object) -> str:
    if not isinstance(name, str) or not name.strip():
        raise MtsiftError(f"a channel's name must be text such as 'ex', not {name!r}")
    lower = name.strip().lower()
    return _SPELLINGS.get(re.sub(r"[\s_\-.]", "", lower), lower)


def field_unit(name: str) -> str | None:
    """The unit that mtsift works in for this channel; None for channels that it only carries."""
    if name not in KNOWN:
        return None
    return "mV/km" if name in ELECTRIC else "nT" if name in MAGNETIC else "degrees"


@functools.lru_cache(maxsize=256)
def plain_unit(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit).strip().lower()
    for pattern, short in _WORDS:
        unit = re.sub(pattern, short, unit)
    return unit


def unit_scale(name: str, unit: str) -> float | None:
    """The factor from `unit` to the channel's field unit, if there is one."""
    return _UNITS.get(field_unit(name) or "", {}).get(plain_unit(unit))


def default_azimuth(name: str) -> float:
    return 90.0 if name in ("ey", "by") else 0.0


def volts_scale(unit: str | None) -> float | None:
    """The millivolts in this unit, if it is one of voltage."""
    return _VOLTS.get(plain_unit(unit or ""))


def unit_ratio(unit: str, other: str) -> float | None:
    """How many of the other unit make one of this, if they measure the same thing."""
    first, second = plain_unit(unit), plain_unit(other)
    if first == second:
        return 1.0
    for sizes in (_VOLTS, *_UNITS.values()):
        if first in sizes and second in sizes:
            return sizes[first] / sizes[second]
    return None


def rename_hint(names: Iterable[str], wanted: str) -> str:
    """The end of a message about a missing channel, if the station has some with other names."""
    others = [name for name in names if name not in KNOWN]
    if not others:
        return ""
    return (
        f". If it is among {', '.join(others[:8])}, say which with --rename NAME={wanted}, or"
        " names= in Python"
    )
