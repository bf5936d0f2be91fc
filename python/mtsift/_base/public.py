"""The names under which users see things."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Mapping


def publish(module: str, namespace: Mapping[str, object], names: Iterable[str]) -> None:
    """Makes these classes and functions report a public module.

    A pickle names a class by its module, and so stays good when private modules move.
    """
    for name in names:
        member = namespace[name]
        if inspect.isclass(member) or inspect.isfunction(member):
            member.__module__ = module
