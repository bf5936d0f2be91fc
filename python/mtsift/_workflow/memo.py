"""Results that several steps and checks need, computed once."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from .._series.recording import Recording

T = TypeVar("T")


class Memo:
    """Keeps results by name and stations, without keeping those stations alive."""

    def __init__(self) -> None:
        self._results: dict[tuple[object, ...], Any] = {}

    def __call__(self, what: str, stations: Iterable[Recording], compute: Callable[[], T]) -> T:
        """Return compute(), or what that gave for these stations before."""
        key = (what, *map(weakref.ref, stations))
        if key not in self._results:
            self._results[key] = compute()
        return self._results[key]
