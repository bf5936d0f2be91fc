"""Checks of what a run will write, before it does any work."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from .._base.errors import MtsiftError
from .._base.types import PathLike
from .files import as_path

PICTURES = (".png", ".pdf", ".svg")


def _identity(path: Path) -> object:
    """The same by whatever path or link, and for a file that is yet to be made."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return os.path.normcase(os.path.realpath(path))
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


class Inputs:
    """The files that a run reads, in whatever role."""

    def __init__(self, paths: Iterable[PathLike | None]) -> None:
        self._paths = {_identity(Path(path)): path for path in paths if path}

    def refuse_overwriting(self, output: PathLike) -> None:
        if read := self._paths.get(_identity(as_path(output))):
            alias = "" if Path(read) == Path(output) else f" ({read})"
            raise MtsiftError(
                f"{output} is an input{alias}, and would be overwritten: choose another name or"
                " folder"
            )


def check_outputs(outputs: Iterable[PathLike | None], inputs: Inputs) -> None:
    seen = set()
    for output in (as_path(output) for output in outputs if output is not None):
        inputs.refuse_overwriting(output)
        target = Path(os.path.realpath(output))
        if os.path.isdir(target):
            raise MtsiftError(f"cannot write {output}: it is a folder, so name a file in it")
        if not os.path.isdir(target.parent):
            raise MtsiftError(f"cannot write {output}: create its folder first")
        if not os.access(target.parent, os.W_OK | os.X_OK):
            raise MtsiftError(f"cannot write {output}: its folder is read-only, so choose another")
        if _identity(output) in seen:
            raise MtsiftError(f"{output} is named for two outputs: choose another name for one")
        seen.add(_identity(output))
