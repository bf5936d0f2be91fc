"""What a result tells of its station beside the values, for the files that go to a client."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

from .._base.errors import instance, one_of
from .._base.kinds import NUMBER, TEXT, by_channel, list_of

_KINDS = {
    "operator": TEXT,
    "project": TEXT,
    "serials": by_channel(TEXT),
    "dipoles": by_channel(NUMBER),
    "remotes": list_of(TEXT),
    "fields": by_channel(TEXT),
    "info": list_of(TEXT),
}
# These are options too.
STATED = ("operator", "project", "serials")


def checked_header(header: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return a copy, without the entries that are empty."""
    given = {
        key: value for key, value in (instance(header, Mapping, "header") or {}).items() if value
    }
    for key, value in given.items():
        _KINDS[one_of(key, _KINDS, "a key of a header")].require(value, key)
    return copy.deepcopy(given)


def updated_header(header: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return it with these entries. A table among them adds to the one that is there."""
    return dict(header) | {
        key: header.get(key, {}) | value if isinstance(value, dict) else value
        for key, value in checked_header(changes).items()
    }
