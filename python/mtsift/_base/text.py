"""Values as text for people."""

from __future__ import annotations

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
