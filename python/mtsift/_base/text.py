"""Values as text for people."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any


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
