"""What a logger's folder has lost, as its files' times show it, and which files are strays."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...._base.channels import FIELDS
from ...._base.time import after, iso, seconds_between
from ...remarks import Remarks
from ..traces import Content, Options

_MOST_LISTED = 3
# A lone file is a stray only beside this many that agree with one another.
_LEAST_MAJORITY = 3
# A longer break is taken for a pause, even where it fits the files' schedule.
_MOST_MISSING_FILES = 100


@dataclass
class LoggedContent(Content):
    """The content of one of a logger's many files.

    Attributes:
        recorder: what tells this logger from others, such as its serial number.
        is_continuous: whether each file is meant to follow the last with no pause.
        slack: in seconds, by how much sound files may miss one another's starts and ends.
        cut: how the file ends early, to follow its name.
    """

    recorder: str = ""
    is_continuous: bool = False
    slack: float = 0.0
    cut: str = ""


class _Span(NamedTuple):
    """In seconds from the station's origin."""

    start: float
    end: float
    file: str


def with_losses(
    contents: Sequence[Content], unasked: Collection[Path], options: Options
) -> list[Content]:
    """Without the strays among the `unasked` files, and with remarks on what each station lacks."""
    logged = [c for c in contents if isinstance(c, LoggedContent) and c.traces]
    remarks = Remarks()
    strays = {id(content) for content in _strays(logged, unasked, options, remarks)}
    stations = defaultdict(list)
    for content in logged:
        if id(content) not in strays:
            stations[content.station].append(content)
    for files in stations.values():
        _Timeline(files, options).report(files[0].remarks)
    return [*(c for c in contents if id(c) not in strays), Content([], remarks=remarks)]


def _strays(
    contents: Sequence[LoggedContent], unasked: Collection[Path], options: Options, remarks: Remarks
) -> Iterator[Content]:
    """A file with several channels and another station's name may be a whole station."""
    counts = Counter((content.station, content.recorder) for content in contents)
    if len(counts) != 2 or options.station:
        return
    ((station, recorder), most), (other, least) = counts.most_common()
    if least > 1 or most < _LEAST_MAJORITY:
        return
    (content,) = (c for c in contents if (c.station, c.recorder) == other)
    is_alone = content.station == station or len({trace.name for trace in content.traces}) == 1
    if is_alone and Path(content.traces[0].origin) in unasked:
        theirs, ours = (" ".join(filter(None, key)) for key in (other, (station, recorder)))
        remarks.warn(
            f"{content.traces[0].origin} is left out: it is of {theirs or 'no named station'}, and"
            f" the other files are of {ours or 'none'}. If it belongs, list the files by name"
        )
        yield content


class _Timeline:
    """When each of one station's channels has samples, by sample rate."""

    def __init__(self, contents: Sequence[LoggedContent], options: Options) -> None:
        self.origin = contents[0].traces[0].start or np.datetime64(0, "ns")
        self.slack: dict[float, float] = defaultdict(float)
        self.rates_in_bursts: set[float] = set()
        self.stretches: dict[float, list[_Span]] = defaultdict(list)
        self.files: dict[float, dict[str, list[_Span]]] = defaultdict(lambda: defaultdict(list))
        for content in contents:
            self._add(content, options)

    def _add(self, content: LoggedContent, options: Options) -> None:
        """A file's span counts for all its channels, since its reader tells of gaps within it."""
        file = Path(content.traces[0].origin).name
        spans: dict[float, list[_Span]] = defaultdict(list)
        names: dict[float, dict[str, None]] = defaultdict(dict)
        for trace in content.traces:
            name = options.renamed(trace.name)
            if name in FIELDS and trace.sample_rate and trace.start is not None and len(trace):
                rate = float(f"{trace.sample_rate:.5g}")
                start = seconds_between(self.origin, trace.start)
                spans[rate].append(_Span(start, start + len(trace) / trace.sample_rate, file))
                names[rate][name] = None
        for rate, parts in spans.items():
            self.stretches[rate] += parts
            self.slack[rate] = max(self.slack[rate], content.slack)
            if not content.is_continuous:
                self.rates_in_bursts.add(rate)
            whole = _Span(min(parts).start, max(part.end for part in parts), file)
            for name in names[rate]:
                self.files[rate][name].append(whole)
        if content.cut:
            ends = (
                f", and its {', '.join(names[rate])} stop at {self._time(max(parts).end)}"
                for rate, parts in spans.items()
            )
            content.remarks.warn(f"{file} {content.cut}{next(ends, '')}")

    def _time(self, seconds: float) -> str:
        return iso(after(self.origin, seconds + 5e-4).astype("datetime64[ms]"))

    def _listing(self, spans: Sequence[_Span]) -> str:
        listed = [f"{self._time(a)} to {self._time(b)} ({file})" for a, b, file in spans]
        more = [f"and {len(spans) - _MOST_LISTED} more"] * (len(spans) > _MOST_LISTED)
        return ", ".join(listed[:_MOST_LISTED] + more)

    def report(self, remarks: Remarks) -> None:
        for rate, channels in self.files.items():
            # A channel that is never recorded beside these has a rate of its own.
            together = (held for held in self.files.values() if held.keys() & channels.keys())
            for name in dict.fromkeys(name for held in together for name in held):
                self._report_channel(name, rate, remarks)
            if rate not in self.rates_in_bursts:
                self._report_breaks(rate, remarks)

    def _report_channel(self, name: str, rate: float, remarks: Remarks) -> None:
        """Where the other channels have samples, and this one has none."""
        present = _united(self.files[rate].get(name, ()), rate)
        anywhere = _united((s for spans in self.files[rate].values() for s in spans), rate)
        ends = np.array([span.end for span in present])
        lacking = []
        for start, end, file in anywhere:
            place = f"beside {file}"
            for held in present[np.searchsorted(ends, start, "right") :]:
                if held.start >= end:
                    break
                lacking.append(_Span(start, held.start, place))
                start, place = held.end, f"after {held.file}"
            lacking.append(_Span(start, end, place))
        lacking = [span for span in lacking if span.end - span.start > 0.9 / rate]
        text = f"{name} at {rate:g} Hz lacks {self._listing(lacking)}, which other channels have"
        if any(span.end - span.start > self.slack[rate] for span in lacking):
            remarks.warn(f"{text}: a file is missing or cut short, so copy the folder again")
        elif lacking:
            remarks.used(text)

    def _report_breaks(self, rate: float, remarks: Remarks) -> None:
        """Where no channel has samples. After a restart, the files begin off their old schedule."""
        files = {span.file: span for spans in self.files[rate].values() for span in spans}
        usual = max(span.end - span.start for span in files.values())
        united = _united(self.stretches[rate], rate)
        lost: list[_Span] = []
        paused: list[_Span] = []
        for before, following in itertools.pairwise(united):
            count, rest = divmod(following.start - files[before.file].start + usual / 2, usual)
            # A recording's first file may begin a moment late.
            is_on_schedule = abs(rest - usual / 2) <= self.slack[rate] + 1.5 / rate + usual / 300
            is_lost = is_on_schedule and 0 < count <= _MOST_MISSING_FILES
            if following.start - before.end > self.slack[rate]:
                span = _Span(before.end, following.start, f"after {before.file}")
                (lost if is_lost else paused).append(span)
        text = f"{', '.join(self.files[rate])} at {rate:g} Hz lack"
        if lost:
            remarks.warn(
                f"{text} {self._listing(lost)}: a file is missing or cut short, so copy the folder"
                " again"
            )
        if paused:
            remarks.used(f"{text} {self._listing(paused)}, where the logger wrote nothing")


def _united(spans: Iterable[_Span], rate: float) -> list[_Span]:
    """Each with the name of the file that ends it."""
    united: list[_Span] = []
    for span in sorted(spans):
        if not united or span.start > united[-1].end + 0.9 / rate:
            united.append(span)
        elif span.end > united[-1].end:
            united[-1] = _Span(united[-1].start, span.end, span.file)
    return united
