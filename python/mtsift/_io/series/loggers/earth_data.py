"""The Earth Data Logger: a file of microvolts for each channel, with its start in the name."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...._base.channels import FIELDS, MAGNETIC, channel_name
from ...._base.time import as_time, seconds_between
from ...._series.response import Response
from ...._series.run import Channel
from ...files import Source, read_text
from ...remarks import Remarks
from ..header import Title
from ..layout import Layout
from ..text import parse
from ..traces import Content, Options, Trace
from . import miniseed
from .losses import LoggedContent
from .nearby import wanting
from .records import WrittenText

NAME = re.compile(
    r"(?i)(.*?)[_-]?(\d\d)([01]\d)([0-3]\d)([0-2]\d)([0-5]\d)([0-5]\d)\.([eb][xyz]|tp)"
)
_RATES = (
    1, 2, 4, 5, 10, 20, 25, 40, 50, 75, 100, 120, 125, 150, 200, 250, 300,
    375, 500, 600, 750, 1000, 3000,
)  # fmt: skip
_FILES_COUNTED = 8


def _start(name: str) -> np.datetime64:
    year, month, day, *clock = NAME.findall(name)[0][1:7]
    century = 19 if year > "90" else 20
    return as_time(f"{century}{year}-{month}-{day}T{':'.join(clock)}", "the time in its name")


def read(source: Source, options: Options) -> Content:
    station, *_, ending = NAME.findall(source.name)[0]
    name = channel_name(ending)
    content = LoggedContent([], station, is_continuous=True)
    if miniseed.is_header(next(source.chunks(64))):
        traces = [trace for _, trace in miniseed.traces_in(source, content)]
    else:
        layout = Layout(" ", ".", 0, (Title(name),), "v")
        # What is left of a number that was cut off is another number.
        text = WrittenText(source.path, source.member, content=content, is_whole=str.isspace)
        values, _ = parse(text, layout, "unknown", (), content.remarks)
        rate = _rate(source.path, options, content.remarks)
        traces = [Trace(name, Channel(values[0]), rate, _start(source.name))]
        content.remarks.assumed("the times in the files' names are in UTC")
    gain = _gain(source.path, ending, options, content.remarks)
    for trace in traces:
        units = "uV" if name in FIELDS else None
        channel = replace(trace.channel, response=trace.channel.response * gain, units=units)
        if name in MAGNETIC:
            wanted = "its sensor's table, named under responses in a file mtsift.toml"
            channel = wanting(name, channel, "uV", wanted, options, content.remarks)
        content.traces.append(replace(trace, name=name, channel=channel))
    return content


def settings_files(path: Path) -> list[Path]:
    folders = list(path.absolute().parents)[:2]
    named = (folder / part / "recorder.ini" for folder in folders for part in (".", "config"))
    return [file for file in named if file.is_file()]


def _settings(path: Path, options: Options) -> dict[str, dict[int, str]]:
    """Those of recorder.ini, by their key and the channel's number."""

    def parsed() -> dict[str, dict[int, str]]:
        text = "".join(map(read_text, settings_files(path)[:1])).lower()
        settings: dict[str, dict[int, str]] = {}
        for number, key, value in re.findall(
            r"(?m)^\s*channel_(\d+)_(\w+)[ \t]*=[ \t]*(\w+)", text
        ):
            settings.setdefault(key, {})[int(number)] = value
        return settings

    return options.once(("recorder.ini", path.parent), parsed)


def _gain(path: Path, ending: str, options: Options, remarks: Remarks) -> Response:
    """A count is a microvolt at low gain, and a tenth of one at high gain."""
    settings = _settings(path, options)
    high = {number for number, value in settings.get("high_gain", {}).items() if value != "0"}
    endings = settings.get("long_id", {})
    if not settings:
        remarks.assumed("the logger was at low gain, since there is no recorder.ini")
    if unnamed := sorted(high - set(endings)):
        remarks.warn(
            f"recorder.ini has a high gain on channel {', '.join(map(str, unnamed))} with no"
            " long_id to tell its files by, so it is not allowed for: give those a response of 10"
        )
    if ending.lower() not in map(endings.get, high):
        return Response()
    remarks.used(f"divided {channel_name(ending)} by 10, for its high gain in recorder.ini")
    return Response(10)


def _rate(path: Path, options: Options, remarks: Remarks) -> float | None:
    """From recorder.ini, unless the files are too long for that; or from their lengths."""
    if options.sample_rate:
        return options.sample_rate
    key = ("rate", path.parent, NAME.findall(path.name)[0][0])
    counted = options.once(key, lambda: _counted_rates(path))
    rates = _settings(path, options).get("samplerate", {})
    known = {rate for number, rate in rates.items() if number < 5 and rate.isdecimal()} - {"0"}
    stated = float(known.pop()) if len(known) == 1 else None
    highest = max(counted, default=0)
    if stated and stated >= highest and (stated in counted or counted[highest] < 2):
        return stated
    if not highest:
        return None
    if stated or counted[highest] < 2:
        source = f"against the {stated:g} Hz of recorder.ini" if stated else "by one file alone"
        remarks.warn(f"the rate is taken as {highest} Hz, {source}: if not, give --sample-rate")
    remarks.used(f"took the rate of {highest} Hz from the files' lengths and starts")
    return highest


def _counted_rates(path: Path) -> Counter[int]:
    """How many files reach the next one's start exactly at each rate.

    The next start is that of any channel, since a missing file would halve the rate.
    """
    prefix = path.name[: -12 - len(path.suffix)]
    found: Counter[int] = Counter()
    above = path.absolute().parent.parent
    for folders in ([path.parent], sorted(above.glob("[0-3]??")), [above]):
        by_start: dict[str, list[Path]] = {}
        for file in (file for folder in folders for file in sorted(folder.glob("*.*"))):
            if NAME.fullmatch(file.name) and file.name[: -12 - len(file.suffix)] == prefix:
                by_start.setdefault(file.stem, []).append(file)
        for files, following in itertools.pairwise(list(by_start.values())[:_FILES_COUNTED]):
            # Of two channels' files, one at least is whole.
            lines = max(sum(part.count(b"\n") for part in Source(f).chunks()) for f in files[:2])
            seconds = seconds_between(_start(files[0].name), _start(following[0].name))
            found.update(rate for rate in _RATES if abs(rate * seconds - lines) <= 1)
        if found:
            break
    return found
