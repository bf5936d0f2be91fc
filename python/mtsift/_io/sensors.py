"""How files name their sensors, and say which way they point."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from .._base.channels import ELECTRIC, HORIZONTAL, KNOWN, channel_name
from .remarks import Remarks

# In degrees. A sensor that is closer than this to level or to upright is taken to be so.
_LEAST_TILT = 0.05
# Within this of a right angle, its tilt makes it the vertical one.
_UPRIGHT = 30
_NUMBERED = {"1": "x", "2": "y", "3": "z"}


def numbered_channel(name: str) -> str:
    """For formats in which e1, e2 and h1, h2, h3 are the axes x, y and z."""
    if match := re.fullmatch(r"(e)([12])|([hb])([123])", name.strip().lower()):
        return channel_name((match[1] or match[3]) + _NUMBERED[match[2] or match[4]])
    return channel_name(name)


def are_parallel(first: float, second: float) -> bool:
    return abs(math.sin(math.radians(first - second))) < 0.02


def is_level(tilt: float) -> bool:
    return abs(tilt) < _LEAST_TILT


def vertical_sign(tilt: float) -> int | None:
    """1 for a vertical sensor that points down, -1 for up, and None if it leans.

    Files count its tilt from the horizontal or from the vertical, and write 0 if they do not know.
    """
    if is_level(tilt) or is_level(tilt - 90):
        return 1
    return -1 if is_level(tilt + 90) or is_level(tilt - 270) or is_level(abs(tilt) - 180) else None


@dataclass(frozen=True)
class Sensor:
    """What a file states of a channel: "electric", "magnetic" or "auxiliary", and its angles."""

    kind: str
    azimuth: float | None
    tilt: float


def field_names(
    sensors: Mapping[str, Sensor], renamed: Mapping[str, str], remarks: Remarks
) -> dict[str, str]:
    """By each channel's own name, mtsift's: two sensors of a kind whose azimuths differ are x and
    y, whatever they are called. Those that the user renames, or renames others to, are left."""
    names = {name: name for name in sensors}
    taken = {*sensors, *renamed.values()}
    for kind, pair in (("electric", ELECTRIC), ("magnetic", HORIZONTAL)):
        free = sorted(
            name
            for name, sensor in sensors.items()
            if sensor.kind == kind and name not in KNOWN and name not in renamed
        )
        upright = [n for n in free if abs(abs(sensors[n].tilt) - 90) < _UPRIGHT]
        upright = upright or [name for name in free if numbered_channel(name) == "bz"]
        if kind == "magnetic" and len(upright) == 1 and "bz" not in taken:
            names[upright[0]] = "bz"
        level = [name for name in free if name not in upright]
        level = level if len(level) == 2 else [n for n in level if numbered_channel(n) in pair]
        azimuths = [sensors[name].azimuth or 0 for name in level]
        if len(level) == 2 and not taken & set(pair) and not are_parallel(*azimuths):
            # The one nearer to north and south is x.
            level.sort(key=lambda name: abs(math.sin(math.radians(sensors[name].azimuth or 0))))
            names |= dict(zip(level, pair, strict=True))
    if listed := [f"{old} as {new}" for old, new in names.items() if old != new]:
        remarks.used(f"took {', '.join(listed)}, by their stated kinds and directions")
    return names
