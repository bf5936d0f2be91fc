"""Packages that only some formats and features need."""

from __future__ import annotations

import importlib
import warnings
from types import ModuleType

from .._base.errors import MtsiftError


class MissingExtra(MtsiftError):
    """It is no fault of the file that was to be read."""


def optional_module(name: str, extra: str, purpose: str) -> ModuleType:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return importlib.import_module(name)
    except ImportError:
        raise MissingExtra(
            f"{purpose} needs {name.split('.')[0]}: install mtsift with its extra, as in pip"
            f" install '.[{extra}]'"
        ) from None
