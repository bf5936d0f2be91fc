"""How files name their sensors, and say which way they point."""

from __future__ import annotations

import math
import re

from .._base.channels import channel_name

# In degrees. A sensor that is closer than this to level or to upright is taken to be so.
_LEAST_TILT = 0.05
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
