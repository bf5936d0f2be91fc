"""Values as text for people."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from .types import Array


def text_table(columns: Mapping[str, Sequence[str]]) -> str:
    padded = [
        [cell.rjust(max(map(len, [title, *cells]))) for cell in (title, *cells)]
        for title, cells in columns.items()
    ]
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def settings_repr(settings: Any) -> str:
    """A dataclass as the call that makes it, without the defaults."""
    values = ((item, getattr(settings, item.name)) for item in fields(settings))
    changed = (f"{item.name}={value!r}" for item, value in values if value != item.default)
    return f"{type(settings).__name__}({', '.join(changed)})"


def period_list(periods: Sequence[float] | Array) -> str:
    if len(periods) > 4:
        return f"{len(periods)} periods from {min(periods):.4g} to {max(periods):.5g} s"
    return ", ".join(f"{period:.5g}" for period in periods) + " s"


def period_ranges(ranges: Sequence[tuple[float, float]]) -> str:
    """Put ranges into words, as in "under 0.5 s and from 4 to 30 s". Ends may be 0 or infinite."""

    def in_words(shortest: float, longest: float) -> str:
        if longest == math.inf:
            return f"over {shortest:.3g} s" if shortest else "at all periods"
        return f"from {shortest:.3g} to {longest:.3g} s" if shortest else f"under {longest:.3g} s"

    return " and ".join(in_words(*ends) for ends in ranges)
