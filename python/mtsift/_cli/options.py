"""The flags that come from the table of options, and what all commands do with their files."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from .._io.outputs import PICTURES
from .._workflow.options import OPTIONS

Command = Callable[[Callable[[Namespace], int | None]], ArgumentParser]

# The groups of flags that steer the steps, and those that every estimator takes.
CLEANING = ("motion", "filters", "cleaning")
ESTIMATION = ("estimation", "selection", "resources")


def add_options(parser: ArgumentParser, *chosen: str) -> None:
    """Add the flags of these groups, or of these options."""
    groups: dict[str, Any] = {}
    for option in OPTIONS.values():
        if option.group and (option.group in chosen or f"--{option.name}" in chosen):
            if option.group not in groups:
                groups[option.group] = parser.add_argument_group(option.group)
            parsing = {**option.kind.parsing, **({"const": False} if option.negated else {})}
            text = "leave out " * option.negated + option.help
            groups[option.group].add_argument(option.flag, dest=option.name, help=text, **parsing)


def given_options(arguments: Namespace) -> dict[str, Any]:
    """Return those that were given, as keywords of `process`."""
    flags = (name for name, option in OPTIONS.items() if option.group)
    return {name: value for name in flags if (value := getattr(arguments, name, None)) is not None}


def check_pictures(*paths: str | None) -> None:
    """Matplotlib takes long to load, and is asked only about an unusual ending."""
    for path in paths:
        if path is not None and Path(path).suffix.lower() not in PICTURES:
            from .._plot.canvas import picture_format

            picture_format(path)


def write_all(*jobs: tuple[str | None, Callable[[Any], object]]) -> None:
    for path, write in jobs:
        if path:
            write(path)
            print(f"wrote {path}")


def print_steps(steps: Iterable[str]) -> None:
    for step in steps:
        print(f"- {step}")
