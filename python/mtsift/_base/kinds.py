"""The kinds of value that an option may have, in a TOML file and on the command line."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from .errors import MtsiftError
from .periods import is_frequency


class Kind(NamedTuple):
    """A name for messages, the test of a value from TOML, and how argparse is to read one."""

    name: str
    fits: Callable[[Any], bool]
    parsing: Mapping[str, Any] = {}

    def parsed(self, **keywords: Any) -> Kind:
        """Return the same kind with further keywords for `add_argument`."""
        return self._replace(parsing={**self.parsing, **keywords})

    def require(self, value: Any, what: str) -> None:
        if not self.fits(value):
            raise MtsiftError(f"{what} must be {self.name}, not {value!r}")


def _of(name: str, *types: type) -> Kind:
    return Kind(name, lambda value: type(value) in types)


def either(*kinds: Kind) -> Kind:
    """The command line takes the first of them."""
    names = " or ".join(kind.name for kind in kinds)
    return Kind(names, lambda value: any(kind.fits(value) for kind in kinds), kinds[0].parsing)


def list_of(kind: Kind) -> Kind:
    return Kind(
        f"a list, each {kind.name}",
        lambda value: type(value) is list and all(map(kind.fits, value)),
        {**kind.parsing, "nargs": "+"},
    )


def by_channel(kind: Kind) -> Kind:
    return Kind(
        f"a table by channel, each {kind.name}",
        lambda value: type(value) is dict and all(map(kind.fits, value.values())),
    )


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def numbers(text: str) -> list[float]:
    return list(map(float, text.split(",")))


def names(text: str) -> list[str]:
    return text.split(",")


def by_name(text: str) -> dict[str, str]:
    return dict(part.split("=", 1) for part in text.split(","))


TEXT = _of("text", str)
NUMBER = _of("a number", int, float).parsed(type=float)
WHOLE = _of("a whole number", int).parsed(type=int, metavar="N")
FLAG = _of("true or false", bool).parsed(action="store_const", const=True)
TABLE = _of("a table", dict)
TIME = _of("a time", str, datetime.datetime, datetime.date)
TEXTS = either(TEXT, list_of(TEXT))
NUMBERS = either(NUMBER, list_of(NUMBER))
PERIOD = either(NUMBER, Kind('a frequency such as "10Hz"', is_frequency)).parsed(
    type=number_or_text
)
PERIOD_PAIR = Kind(
    "two periods",
    lambda value: list_of(PERIOD).fits(value) and len(value) == 2,
    {"type": number_or_text, "nargs": 2},
)
SPANS = list_of(either(NUMBER, TIME, list_of(either(NUMBER, TIME)))).parsed(
    type=number_or_text, nargs=2, action="append", metavar=("FROM", "TO")
)
