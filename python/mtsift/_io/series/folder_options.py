"""A station's mtsift.toml, which says what its logger does not record."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import keys
from ..files import reading
from .traces import Options

_NAME = "mtsift.toml"
_KEYS = {key: kind for key, kind in keys.READING.items() if key not in ("station", "run")}


def with_folder_options(source: Any, options: Options) -> Options:
    """Those that were given come first, channel by channel."""
    first = source[0] if isinstance(source, (list, tuple)) and source else source
    if not isinstance(first, (str, os.PathLike)):
        return options
    folder = os.path.expanduser(first)
    path = Path(folder if os.path.isdir(folder) else os.path.dirname(folder), _NAME)
    if not os.path.isfile(path):
        return options
    with reading(path):
        stated = keys.checked(keys.read_toml(path), _KEYS, "it")
        if "calibration" in stated:
            stated["calibration"] = path.parent / stated["calibration"]
        stated["responses"] = {
            name: path.parent / value if isinstance(value, str) else value
            for name, value in stated.get("responses", {}).items()
        }
        own = Options(**stated)
    merged: dict[str, Any] = {}
    for key in stated:
        given, default = getattr(options, key), getattr(own, key)
        if isinstance(given, Mapping):
            # A gain may have the dipole in it, so either of the two replaces both.
            others = {"dipoles": options.responses, "responses": options.dipoles}.get(key) or ()
            merged[key] = {name: v for name, v in default.items() if name not in others} | dict(
                given
            )
        elif given is None:
            merged[key] = default
    return replace(options, described_in=path, **merged)
