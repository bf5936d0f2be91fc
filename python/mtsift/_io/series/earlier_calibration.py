"""What a file that mtsift wrote has been calibrated with, so that nothing is applied twice.

Its steps tell, in the files of every release. The words that are looked for here are therefore
part of the format, and the steps that hold them pass on to each file that is made from it.
"""

from __future__ import annotations

import os
import re
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.channels import ELECTRIC, plain_unit, volts_scale
from ..._series.response import Response, response_text
from ..._series.run import GivenLength, azimuth_of
from ..remarks import Remarks
from .folder_options import BY_CHANNEL, is_from_folder, without_folder
from .traces import Content, Options, Trace, is_raw

# The unit of a channel whose response a text file could not hold.
UNCALIBRATED = "uncalibrated"
_EARLIER = "before it was written: "
_SOURCE = " from the options of the folder "
# By kind: how a step begins, and a channel with its value in the rest of it.
_STEPS = {
    "names": ("renamed ", r"(\S+) to (\S+)"),
    "units": ("set the units by hand: ", r"(\S+) in (.+?)(?= \S+ in |$)"),
    "azimuths": ("set the azimuths by hand: ", r"(\S+) at (\S+)"),
    "responses": ("calibrated ", r"(\S+) by (a gain of .*?)(?= where it was|;|$)"),
    "stated_dipoles": ("divided ", r"(\S+) by its dipole's stated length of (\S+)"),
    "given_dipoles": ("divided ", r"(\S+) by the given dipole's length of (\S+)"),
    "bare_gains": ("assumed that the response of ", r"(\S+) leads to (\S+)"),
    "unstated": (
        "assumed that what has no stated unit is in ",
        r"\b([eb][xyz]|tilt_.|heading)\b()",
    ),
    "left_in": ("left in the samples of ", r"(\S+) a gain of (.*)"),
}


def response_words(response: Response) -> str:
    """For a step. Two tables over the same frequencies differ in their checksums."""
    if not response.stages:
        return response_text(response)
    values = " ".join(f"{value:.4g}" for value in response(np.geomspace(1e-5, 1e5, 41)))
    return f"{response_text(response)} (checksum {zlib.crc32(values.encode()):08x})"


def source_words(options: Options, key: str, name: str) -> str:
    """The end of a step, if the folder gave this entry. A later edit there then replaces it."""
    if options.described_in is None or not is_from_folder(options, key, name):
        return ""
    folder = Path(os.path.abspath(options.described_in)).parent.name
    return _SOURCE + re.sub(r"[^\w.-]", "_", folder)


def left_in_step(name: str, response: Response) -> str:
    """For a response that stays in the samples of a text file."""
    return f"left in the samples of {name} a gain of {response.gain!r} and {_shape(response)}"


def _shape(response: Response) -> str:
    return response_text(replace(response, gain=1)).partition(", ")[2].replace(",", "")


@dataclass
class _Record:
    """By kind of step and by channel, the values in the order that they were applied, and the
    `source_words` of the last."""

    values: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    sources: dict[tuple[str, str], str] = field(default_factory=dict)
    steps: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, history: Sequence[str]) -> _Record:
        record = cls({kind: {} for kind in _STEPS})
        for step in (step.removeprefix(_EARLIER) for step in history):
            # Text files hold no commas.
            words, *source = step.replace(",", "").partition(_SOURCE)
            for kind, (opening, entry) in _STEPS.items():
                rest = words[len(opening) :] if words.startswith(opening) else ""
                for name, value in re.findall(entry, rest):
                    record.values[kind].setdefault(name, []).append(value)
                    record.sources[kind, name] = "".join(source)
                    record.steps.append(_EARLIER + step)
        return record

    def last(self, kind: str, name: str) -> str | None:
        return self.values[kind].get(name, [None])[-1]

    def has_response(self, name: str, response: Response) -> bool:
        words = response_words(response).replace(",", "")
        return any(
            # Without a checksum, one table cannot be told from another.
            applied in (words, words.partition(" (checksum")[0])
            or ("table(" in words and "table(" in applied and "checksum" not in applied)
            for applied in self.values["responses"].get(name, ())
        )

    def is_as_recorded(self, trace: Trace) -> bool:
        """Whether nothing has been said of its unit, or done about it."""
        kinds = ("units", "responses", "stated_dipoles", "given_dipoles")
        return is_raw(trace) or (
            trace.name in self.values["unstated"]
            and not any(self.last(kind, trace.name) for kind in kinds)
        )


def remaining_options(
    content: Content, options: Options, load: Callable[[str, Any], Response], remarks: Remarks
) -> tuple[Options, list[Trace]]:
    """The options that are still to be applied to a file of mtsift's, and its traces."""
    record = _Record.of(content.history or ())
    # Of a step that comes twice, the last counts.
    remarks.steps += reversed(dict.fromkeys(reversed(record.steps)))
    # These describe the logger's files, and this one speaks for itself.
    is_dated = any(trace.start is not None for trace in content.traces)
    options = without_folder(options, "sample_rate", "fill", *["start"] * is_dated)
    names = {
        old: new for old, new in (options.names or {}).items() if record.last("names", old) != new
    }
    entries: dict[str, Any] = {key: dict(getattr(options, key)) for key in BY_CHANNEL}
    traces = []
    for trace in content.traces:
        name = names.get(trace.name, trace.name)
        given = {
            key: getattr(options, key)[name] for key in BY_CHANNEL if name in getattr(options, key)
        }
        if "responses" in given:
            given["responses"] = load(name, given["responses"])
        review = _Review(trace, name, record, options, remarks)
        review.settle(given)
        for key in review.spent:
            entries[key].pop(name, None)
        traces.append(review.trace)
    if names == options.names and all(entries[key] == getattr(options, key) for key in entries):
        return options, traces
    return replace(options, names=names, **entries), traces


@dataclass
class _Review:
    """Compares a channel's options with its record. Those not to be applied are `spent`."""

    trace: Trace
    name: str
    record: _Record
    options: Options
    remarks: Remarks
    spent: list[str] = field(default_factory=list)

    def settle(self, given: dict[str, Any]) -> None:
        if "azimuths" in given:
            self._settle_azimuth(given["azimuths"])
        if "responses" in given and self._restore(given["responses"]):
            self.spent += ["units", "responses"]
        elif not self.record.is_as_recorded(self.trace):
            self._recall_dipole()
            if "units" in given:
                self._settle_units(given["units"])
            if "responses" in given:
                self._settle_response(given["responses"], given.get("dipoles"))
            if "dipoles" in given and "dipoles" not in self.spent:
                self._settle_dipole(given["dipoles"])

    def _last(self, kind: str) -> str | None:
        return self.record.last(kind, self.trace.name)

    def _is_folders(self, key: str) -> bool:
        return is_from_folder(self.options, key, self.name)

    def _outranks_folder(self, kind: str, key: str) -> bool:
        """Whether the file has its value from an option, or from another folder."""
        source = source_words(self.options, key, self.name)
        return bool(source) and self.record.sources.get((kind, self.trace.name), source) != source

    def _source(self, key: str) -> str:
        return (
            f"{key} in {self.options.described_in}" if self._is_folders(key) else f"the given {key}"
        )

    def _is_in_already(self, key: str) -> None:
        self.spent.append(key)
        if not self._is_folders(key):
            self.remarks.warn(
                f"mtsift wrote {self.trace.origin} with the given {key} applied, so they are not"
                " applied again"
            )

    def _pass_over(self, key: str) -> None:
        self.spent.append(key)
        cure = "convert the original files again"
        cure += ", or give them as options" if self._is_folders(key) else ""
        self.remarks.warn(
            f"{self._source(key)} are not applied to {self.trace.origin}, which mtsift wrote"
            f" with a calibration: if it lacks them, {cure}"
        )

    def _restore(self, response: Response) -> bool:
        """Gives a text file's channel the response that it could not hold."""
        gain, _, shape = (self._last("left_in") or "").partition(" and ")
        if (
            self.trace.channel.units != UNCALIBRATED
            or not gain
            or shape != _shape(response)
            or not self.record.has_response(self.trace.name, response)
        ):
            return False
        whole = replace(response, gain=float(gain), unit=None)
        channel = replace(self.trace.channel, response=whole, units=None, dipole=self.trace.dipole)
        self.trace = replace(self.trace, channel=channel)
        self.remarks.used(f"gave {self.name} the response that its file could not hold")
        return True

    def _recall_dipole(self) -> None:
        """The first releases wrote a logger's length only into the steps."""
        length = self.trace.dipole
        if length and (self._last("given_dipoles") or self._flat_gain() == round(length / 1e3, 6)):
            length = GivenLength(length)
        elif not length and not self._flat_gain() and (stated := self._last("stated_dipoles")):
            length = float(stated)
        self.trace = replace(self.trace, dipole=length)

    def _flat_gain(self) -> float | None:
        """The last that was applied, if a dipole's length in km could be meant by it."""
        match = re.fullmatch(r"a gain of (0\.\d+)", self._last("responses") or "")
        is_dipole = self.trace.name in ELECTRIC and not self._last("bare_gains")
        return float(match[1]) if match and is_dipole else None

    def _settle_units(self, unit: str) -> None:
        if plain_unit(unit) == plain_unit(self._last("units") or ""):
            self._is_in_already("units")
        elif self._is_folders("units") or (volts_scale(unit) and self.trace.dipole):
            self._pass_over("units")

    def _settle_response(self, response: Response, length: float | None) -> None:
        name = self.trace.name
        if self.record.has_response(name, response):
            self._is_in_already("responses")
        elif length and self.record.has_response(name, Response.dipole(length) * response):
            self._is_in_already("responses")
            self.spent.append("dipoles")
        elif self._is_folders("responses"):
            self._pass_over("responses")
        elif (applied := self._last("responses")) and response.is_flat and not response.unit:
            self.remarks.warn(
                f"{self.name} was calibrated by {applied} before mtsift wrote {self.trace.origin},"
                " and the given gain is divided out as well"
            )

    def _settle_dipole(self, length: float) -> None:
        stored = self.trace.dipole
        is_inferred = not stored
        if not stored and (gain := self._flat_gain()):
            stored = GivenLength(1000 * gain)
            self.trace = replace(self.trace, dipole=stored)
        if not stored:
            if self._is_folders("dipoles"):
                self._pass_over("dipoles")
        elif abs(length / stored - 1) < 1e-5:
            self.spent.append("dipoles")
        elif self._outranks_folder("given_dipoles", "dipoles"):
            self._pass_over("dipoles")
        elif is_inferred or self._is_folders("dipoles"):
            self.remarks.warn(
                f"{self.trace.origin} was written with {self.name} divided by {stored:g} m, and the"
                f" {length:g} m of {self._source('dipoles')} take their place"
            )

    def _settle_azimuth(self, azimuth: float) -> None:
        def differ(first: float, second: float) -> bool:
            return abs((first - second + 180) % 360 - 180) > 1e-4

        stored, earlier = azimuth_of(self.trace.name, self.trace.channel), self._last("azimuths")
        if earlier and differ(stored, float(earlier)):
            # The series has been turned since, so the sensors' directions no longer hold for it.
            if not differ(azimuth, float(earlier)):
                self._is_in_already("azimuths")
            elif self._is_folders("azimuths"):
                self._pass_over("azimuths")
        elif not differ(azimuth, stored):
            self.spent += ["azimuths"] * bool(earlier)
        elif self._outranks_folder("azimuths", "azimuths"):
            self._pass_over("azimuths")
        elif self._is_folders("azimuths"):
            self.remarks.warn(
                f"{self._source('azimuths')} take the place of those that mtsift wrote into"
                f" {self.trace.origin}: if it is another station's or has been turned, move it"
            )
