"""A station's position as files give it."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from .._base.channels import plain_unit
from .._series.position import Position


def position_or_none(latitude: Any, longitude: Any, elevation: Any = 0) -> Position | None:
    """Files write zeros or rubbish where the position is not known."""
    try:
        height = float(elevation or 0)
        return (
            Position(float(latitude), float(longitude), height if np.isfinite(height) else 0)
            if float(latitude) or float(longitude)
            else None
        )
    except (TypeError, ValueError):
        return None


def degrees_of(text: str | None) -> float | None:
    """Decimal degrees, or degrees:minutes:seconds, perhaps with a letter of the compass."""
    plain = re.sub(r"\s*[°'′]\s*(?=\d)|\s*:\s*|(?<=\d)\s+(?=\d)", ":", (text or "")[:60].strip())
    plain = re.sub(r"""[°'"′″\s]""", "", plain).replace(",", ".").replace("−", "-").upper()
    number = r"(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?"
    match = re.fullmatch(rf"([-+NSEW]?)({number}(?::{number}){{0,2}})([NSEW]?)", plain)
    if not match:
        return None
    size = sum(float(part) / 60**i for i, part in enumerate(match[2].split(":")))
    return -size if {match[1], match[3]} & set("-SW") else size


def metres_of(text: str | None, unit: str = "") -> float | None:
    """A length whose unit follows it, or else is given apart. By default it is in metres."""
    match = re.fullmatch(r"(.*[\d.])\s*([a-z]*)\.?", (text or "")[:60].strip().lower())
    number = degrees_of(match[1]) if match else None
    if not match or number is None:
        return None
    spelled = match[2] or unit.strip().lower()
    if spelled in ("ft", "feet", "foot"):
        return 0.3048 * number
    return 1000 * number if plain_unit(spelled) == "km" else number


def nmea_degrees(number: str, side: str = "") -> float | None:
    """GPS receivers run degrees and minutes together: 3404.838 is 34 degrees and 4.838 minutes."""
    try:
        degrees, minutes = divmod(float(number), 100)
    except ValueError:
        return None
    return (degrees + minutes / 60) * (-1 if side.strip().upper() in ("S", "W") else 1)
