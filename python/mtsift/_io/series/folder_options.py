"""A station's mtsift.toml, which says what its logger does not record."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..._base.channels import FIELDS
from .. import keys
from ..files import reading
from ..remarks import Remarks
from .traces import Options, Trace, is_raw

# Notepad adds .txt, and a memory card may change the case.
NAME = re.compile(r"(?i)mtsift\.toml(\.txt)?")
_NEAR_NAME = re.compile(r"(?i)\.?mtsift( ?\(\d+\)| - copy)?(\.toml)?\.(toml|tml|txt|rtf)")
_KEYS = {key: kind for key, kind in keys.READING.items() if key not in ("station", "run")}
# The options that go by a channel's new name.
BY_CHANNEL = ("units", "dipoles", "responses", "azimuths")


def options_files(folder: Path, pattern: re.Pattern[str] = NAME) -> list[Path]:
    """The one that counts comes first."""
    try:
        names = [name for name in os.listdir(folder) if pattern.fullmatch(name)]
    except OSError:  # a folder may let its files be read, and not be listed
        names = ["mtsift.toml"]
    names.sort(key=lambda name: (name != "mtsift.toml", len(name), name))
    return [folder / name for name in names if os.path.isfile(folder / name)]


def misnamed_files(folder: Path) -> list[Path]:
    """Those that were meant as its options, and do not count."""
    return [] if options_files(folder) else options_files(folder, _NEAR_NAME)


def options_for(file: Path, top: Path, options: Options) -> Options:
    """With those of the nearest mtsift.toml, from the file's folder up to `top`."""

    def nearest(folder: Path) -> Options:
        for path in options_files(folder)[:1]:
            return _merged(path, options)
        is_below_top = Path(os.path.abspath(top)) in Path(os.path.abspath(folder)).parents
        return options_for(folder, top, options) if is_below_top else options

    return options.once(("folder options", file.parent, top), partial(nearest, file.parent))


def _merged(path: Path, options: Options) -> Options:
    """Those that were given come first, channel by channel."""
    with reading(path):
        stated = keys.checked(keys.read_toml(path), _KEYS, "it")
        if "calibration" in stated:
            stated["calibration"] = path.parent / stated["calibration"]
        stated["responses"] = {
            name: path.parent / value if isinstance(value, str) else value
            for name, value in stated.get("responses", {}).items()
        }
        defaults = Options(**stated)
    merged: dict[str, Any] = {}
    for key in stated:
        given, default = getattr(options, key), getattr(defaults, key)
        if isinstance(given, Mapping):
            # A gain may have the dipole in it, so either of the two replaces both.
            others = {"dipoles": options.responses, "responses": options.dipoles}.get(key) or ()
            merged[key] = {name: v for name, v in default.items() if name not in others} | dict(
                given
            )
        elif given is None:
            merged[key] = default
    return replace(options, described_in=path, given=options, **merged)


def is_from_folder(options: Options, key: str, name: str) -> bool:
    """Whether this channel's entry in this option is the folder's."""
    return options.given is not None and name not in getattr(options.given, key)


def without_folder(options: Options, *option_names: str) -> Options:
    """With these options as they were given."""
    if options.given is None:
        return options
    return replace(options, **{key: getattr(options.given, key) for key in option_names})


def fitted_to(traces: Sequence[Trace], options: Options, remarks: Remarks) -> Options:
    """Without what the folder says of channels that these traces lack, as a remote's may."""
    if options.given is None or options.described_in is None:
        return options
    held = {trace.name for trace in traces}
    names = {options.renamed(name) for name in held} | held
    lacking = {
        key: [
            n for n in getattr(options, key) if is_from_folder(options, key, n) and n not in names
        ]
        for key in BY_CHANNEL
    }
    lacking["names"] = [
        old
        for old in options.names or ()
        if is_from_folder(options, "names", old) and old not in held
    ]
    # A file that mtsift wrote has the new names already.
    absent = sorted(
        {
            name
            for listed in lacking.values()
            for name in listed
            if options.renamed(name) not in held
        }
    )
    rates = {trace.sample_rate for trace in traces if trace.sample_rate}
    has_other_rate = options.sample_rate and all(
        abs(rate / options.sample_rate - 1) > 1e-3 for rate in rates or [options.sample_rate]
    )
    fields = [trace for trace in traces if trace.name in FIELDS]
    is_calibrated = fields and all(t.channel.units and not is_raw(t) for t in fields)
    if is_calibrated and (has_other_rate or set(map(options.renamed, absent)) & set(FIELDS)):
        message = f"passed over {options.described_in}, which describes other channels or rates"
        # A magnetometer alone is most likely the remote.
        (remarks.warn if any(t.name[0] == "e" for t in fields) else remarks.used)(message)
        return options.given
    remarks.used(f"took options from {options.described_in.name}")
    if absent:
        remarks.warn(
            f"{options.described_in} describes {', '.join(absent)}, which these files lack. The"
            " rest of it is used: if they are another station's, move them to another folder"
        )
    changes: dict[str, Any] = {
        key: {name: value for name, value in getattr(options, key).items() if name not in listed}
        for key, listed in lacking.items()
    }
    return replace(options, **changes)
