"""How mtsift reports bad input."""

from __future__ import annotations

import math
import numbers
import sys
import warnings
from collections.abc import Collection
from contextvars import ContextVar
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

# Set while trying things whose warnings may never reach the user.
QUIET: ContextVar[bool] = ContextVar("quiet", default=False)


class MtsiftError(ValueError):
    """The base of every error that bad input raises."""


class MtsiftWarning(UserWarning):
    """Something in the data that makes the result doubtful."""


def warn(message: str) -> str:
    """Warn at the caller's line, and return the message for the result to keep."""
    if QUIET.get():
        return message
    package, frame, level = str(Path(__file__).parent), sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MtsiftWarning, stacklevel=level)
    return message


def finite(value: object, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise MtsiftError(f"{what} must be a finite number, not {value!r}")
    return float(value)


def positive(value: object, what: str) -> float:
    number = finite(value, what)
    if number <= 0:
        raise MtsiftError(f"{what} must be above zero, not {value!r}")
    return number


def within(value: object, low: float, high: float, what: str) -> float:
    number = finite(value, what)
    if not low <= number <= high:
        raise MtsiftError(f"{what} must be from {low:g} to {high:g}, not {value!r}")
    return number


def whole(value: object, what: str, least: int = 1, most: int = 2**31 - 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise MtsiftError(f"{what} must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        bounds = f"at least {least}" if int(value) < least else f"at most {most}"
        raise MtsiftError(f"{what} must be {bounds}, not {value!r}")
    return int(value)


def one_of(value: T, choices: Collection[object], what: str) -> T:
    if not isinstance(value, (str, type(None))) or value not in choices:
        raise MtsiftError(f"{what} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value
