"""How mtsift reports bad input."""

from __future__ import annotations

import math
import numbers
import sys
import warnings
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


class MtsiftError(ValueError):
    """The base of every error that bad input raises."""


class IncoherentError(MtsiftError):
    """Two stations show no common field."""


class FileError(MtsiftError):
    """An error whose message already names the file at `path`."""

    path = ""


class FullDiskError(MtsiftError):
    """There is no room for an output, so there will be none for the next."""


class MtsiftWarning(UserWarning):
    """Something in the data that makes the result doubtful."""


def warn(message: str) -> str:
    """Warn at the caller's line, and return the message for the result to keep."""
    package = str(Path(__file__).parents[1])
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, MtsiftWarning, stacklevel=level)
    return message


def warn_of(messages: Iterable[str], known: Collection[str] = ()) -> None:
    """Warn of those that the user has not had yet. Only public functions do this: the rest return
    their warnings."""
    for message in messages:
        if message not in known:
            warn(message)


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
    if isinstance(value, bool) or not isinstance(value, (int, numbers.Integral)):
        raise MtsiftError(f"{what} must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        bounds = f"at least {least}" if int(value) < least else f"at most {most}"
        raise MtsiftError(f"{what} must be {bounds}, not {value!r}")
    return int(value)


def one_of(value: T, choices: Collection[object], what: str) -> T:
    if not isinstance(value, (str, type(None))) or value not in choices:
        raise MtsiftError(f"{what} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def flag(value: object, what: str) -> bool:
    """Text such as "false" would count as true."""
    if not isinstance(value, (numbers.Integral, np.bool_)) or value not in (True, False):
        raise MtsiftError(f"{what} must be true or false, not {value!r}")
    return bool(value)


def listed(value: object, what: str) -> tuple[Any, ...]:
    if (
        isinstance(value, (str, bytes))
        or not isinstance(value, Iterable)
        or not getattr(value, "ndim", 1)
    ):
        raise MtsiftError(f"{what} must be a list, not {value!r}")
    return tuple(value)


def instance(value: T, kind: type, what: str) -> T:
    """None passes too."""
    if value is not None and not isinstance(value, kind):
        raise MtsiftError(f"{what} must be a {kind.__name__}, not {value!r}")
    return value
