"""Moments in UTC, as nanosecond datetime64."""

from __future__ import annotations

import datetime
import re
from typing import Any

import numpy as np

from .errors import MtsiftError, finite

_UNITS = {"s": 1, "min": 60, "h": 3600, "d": 86400, "day": 86400, "days": 86400}
_DURATION = re.compile(rf"\s*(-?\d+\.?\d*|-?\.\d+)\s*({'|'.join(_UNITS)})\s*")
Stretches = list[tuple[float, float]]  # starts and ends, in seconds

_NANOSECONDS = np.dtype("datetime64[ns]")
_ZONE = re.compile(r"(?<=\d)\s*(?:Z|UTC|GMT|([+-])(\d\d):?(\d\d)?)$", re.IGNORECASE)
# The midnights that followed a leap second, since GPS time began, in nanoseconds.
LEAP_SECONDS = np.array([
    "1981-07", "1982-07", "1983-07", "1985-07", "1988-01", "1990-01", "1991-01", "1992-07",
    "1993-07", "1994-07", "1996-01", "1997-07", "1999-01", "2006-01", "2009-01", "2012-07",
    "2015-07", "2017-01",
], "datetime64[ns]").astype(np.int64)  # fmt: skip


def from_gps(seconds: int) -> np.datetime64:
    """UTC, from seconds since 1970 on GPS time, which has had no leap second since 1980."""
    moment = seconds * 10**9
    passed = LEAP_SECONDS + 10**9 * np.arange(1, len(LEAP_SECONDS) + 1) <= moment
    return np.datetime64(moment - 10**9 * int(passed.sum()), "ns")


def as_time(value: object, what: str = "start") -> np.datetime64:
    """A time without a zone is taken as UTC."""
    given = value
    offset = 0
    if isinstance(value, datetime.datetime):
        value = value.isoformat()
    if isinstance(value, str):
        value = value.strip()
        if ":" in value and (zone := _ZONE.search(value)):
            value = value[: zone.start()]
            if zone[1]:
                offset = int(zone[1] + "1") * (60 * int(zone[2]) + int(zone[3] or 0))
    try:
        if not isinstance(value, (str, datetime.date, np.datetime64)):
            raise ValueError
        if isinstance(value, str) and not re.fullmatch(r"\d{4}-[\d\-T :.]+", value):
            raise ValueError
        if not 1700 <= np.datetime64(value).astype("datetime64[Y]").astype(int) + 1970 <= 2250:
            raise ValueError
        return np.datetime64(value).astype("datetime64[ns]") - np.timedelta64(offset, "m")
    except (ValueError, OverflowError):
        raise MtsiftError(
            f"{what} must be a time such as '2007-11-08T00:00:00Z', in the years 1700 to 2250, "
            f"not {given!r}"
        ) from None


def is_duration(value: object) -> bool:
    return isinstance(value, (int, float, np.number)) or bool(_DURATION.fullmatch(str(value)))


def as_seconds(value: object, what: str) -> float:
    """From a number of seconds, or from text such as "90min", "6h" or "1.5d"."""
    if not isinstance(value, str):
        return finite(value, what)
    if match := _DURATION.fullmatch(value):
        return float(match[1]) * _UNITS[match[2]]
    raise MtsiftError(f"{what} must be seconds, or such as 90min, 6h or 1.5d, not {value!r}")


def nanoseconds(time: np.datetime64) -> int:
    exact: Any = time if time.dtype == _NANOSECONDS else time.astype(_NANOSECONDS)
    return exact.item()


def seconds_between(earlier: np.datetime64 | None, later: np.datetime64 | None) -> float:
    """Zero for records that have no start, which are taken to begin together."""
    if earlier is None or later is None:
        return 0.0
    return (nanoseconds(later) - nanoseconds(earlier)) / 1e9


def after(start: np.datetime64, seconds: float) -> np.datetime64:
    total = nanoseconds(start) + round(seconds * 1e9) if abs(seconds) < 1e11 else 2**63
    if not -(2**63) < total < 2**63:
        raise MtsiftError(
            f"{seconds:g} s after {iso(start)} is out of range: check the sample rate"
        )
    return np.datetime64(total, "ns")


def iso(time: np.datetime64) -> str:
    return str(np.datetime_as_string(time, "ns")).rstrip("0").rstrip(".") + "Z"


def duration_text(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"


def merged(stretches: Stretches) -> Stretches:
    joined: Stretches = []
    for start, end in sorted(stretches):
        if joined and start <= joined[-1][1]:
            start = joined[-1][0]
            end = max(end, joined.pop()[1])
        joined.append((start, end))
    return joined
