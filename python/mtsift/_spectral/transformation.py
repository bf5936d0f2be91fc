"""Streams aligned stations through the cascade."""

from __future__ import annotations

import tempfile
import threading
from collections.abc import Callable, Generator, Hashable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .. import _core
from .._base.blocks import AHEAD_BLOCK, BLOCK, MOST_READERS, Samples, keep_freed_blocks, read_block
from .._base.channels import FIELDS, TILTS
from .._base.progress import report_progress, stage
from .._base.threads import ahead, thread_count, threads_each
from .._base.time import seconds_between
from .._base.types import Array
from .._series.alignment import Segment
from .._series.recording import Recording
from .._series.response import BandLimit, Response
from .._series.samples import is_plain
from .calibration import bin_gains, filters_of, lacks_partner, to_north_east

Place = tuple[int, str]  # a station's number and a channel's name
Copy = tuple[int, _core.Spectra, int]


class SharedSpectra:
    """The spectra of a survey's remotes, for stations that were recorded on the same sample
    grid."""

    _MOST = 6

    def __init__(self) -> None:
        self.remotes: list[Recording] = []
        self._kept: dict[Hashable, _core.Spectra] = {}
        self._found: WeakKeyDictionary[Recording, dict[str, Any]] = WeakKeyDictionary()
        self._lock = threading.RLock()

    def once(self, station: Recording, what: str, compute: Callable[[], Any]) -> Any:
        """What is found in a remote alone, such as its lines, is found once for all stations."""
        if not self.holds(station):
            return compute()
        with self._lock:
            found = self._found.setdefault(station, {})
            if what not in found:
                found[what] = compute()
            return found[what]

    def holds(self, station: Recording) -> bool:
        """Whether it is one of the remotes, or what `once` has made of one."""
        with self._lock:
            made = [
                value for remote in self.remotes for value in self._found.get(remote, {}).values()
            ]
            return any(station is other for other in (*self.remotes, *made))

    def get(self, key: Hashable, compute: Callable[[], _core.Spectra]) -> _core.Spectra:
        with self._lock:
            self._kept[key] = self._kept.pop(key) if key in self._kept else compute()
            if len(self._kept) > self._MOST:
                del self._kept[next(iter(self._kept))]
            return self._kept[key]


@dataclass
class Transformation:
    """Takes aligned segments through the cascade, with each channel's calibration."""

    segments: Sequence[Segment]
    labels: Sequence[str]
    window: int
    taper: str
    memory_limit: int
    threads: int | None
    upper_bins: bool
    most_windows: int | None

    def __post_init__(self) -> None:
        self._known_gains: dict[Hashable, Array] = {}
        origin = self.segments[0].start
        self.layout = [
            _core.Segment(s.sample_rate, s.length, seconds_between(origin, s.start))
            for s in self.segments
        ]

    def run(
        self, places: Sequence[Place], stations: Sequence[Recording], shared: SharedSpectra | None
    ) -> _core.Spectra:
        copies: list[Copy] = []
        grid = tuple(
            (segment.start, segment.sample_rate, segment.length) for segment in self.segments
        )
        for station, recording in enumerate(stations):
            if shared and station and shared.holds(recording):
                own = [place for place in places if place[0] == station]
                form = (self.window, self.taper, self.upper_bins, self.most_windows)
                key = (recording, tuple(name for _, name in own), grid, form)
                source = shared.get(key, partial(self._transform, own, [], self.memory_limit // 4))
                copies += [(places.index(place), source, row) for row, place in enumerate(own)]
        return self._transform(places, copies, self.memory_limit)

    def _transform(
        self, places: Sequence[Place], copies: Sequence[Copy], memory_limit: int
    ) -> _core.Spectra:
        spectra = _core.Spectra(
            self.layout,
            len(places),
            self.window,
            _core.Taper.__members__[self.taper],
            memory_limit,
            tempfile.gettempdir(),
            self.upper_bins,
            self.most_windows,
        )
        copied = {row for row, _, _ in copies}
        may_rest = [row for row, (_, name) in enumerate(places) if name in TILTS]
        series = [
            [
                None if row in copied else _samples(segment, place)
                for row, place in enumerate(places)
            ]
            for segment in self.segments
        ]

        def writer_of(index: int, block: int) -> _core.SegmentWriter:
            segment = self.segments[index]
            gains = self._gains(segment, places, spectra.depths(index))
            turns = self._turns(segment, places, copied)
            return spectra.writer(index, list(gains), turns, may_rest, copies, block)

        total = sum(segment.length for segment in self.segments)
        # Those of an excerpt take no time, and the spectra of a trial are not the last.
        share = 0 if total <= 2 * BLOCK else 0.15 if self.most_windows else 0.7
        with stage("spectra", share), closing(self._written(spectra, series, writer_of)) as steps:
            for done in accumulate(steps):
                report_progress(done / total)
        return spectra

    def _written(
        self,
        spectra: _core.Spectra,
        series: Sequence[Sequence[Samples | None]],
        writer_of: Callable[[int, int], _core.SegmentWriter],
    ) -> Generator[int, None, None]:
        """Writes the segments, and counts the samples of each step."""
        is_lazy = not all(s is None or is_plain(s) for own in series for s in own)
        size = min(BLOCK, 2 * AHEAD_BLOCK) if is_lazy else 3 * BLOCK
        spans = [spectra.blocks(index, size) for index in range(len(self.segments))]
        threads = min(threads_each(self.threads), MOST_READERS)
        readers = threads if is_lazy else 1
        each = threads_each(self.threads, min(readers, sum(map(len, spans))))

        def read(part: tuple[int, tuple[int, int]]) -> list[Array]:
            index, span = part
            return [np.empty(0) if s is None else read_block(s, *span, each) for s in series[index]]

        def write_short(task: tuple[int, _core.SegmentWriter]) -> int:
            index, writer = task
            writer.push(read((index, spans[index][0])), 1)
            return self.segments[index].length

        keep_freed_blocks()
        # One short segment cannot keep several threads busy, so those go side by side.
        short = [i for i, own in enumerate(spans) if len(own) == 1 and own[0][1] <= AHEAD_BLOCK]
        short = short if len(short) > 1 else []
        yield from ahead(write_short, ((i, writer_of(i, size)) for i in short), threads)

        long = sorted(set(range(len(spans))) - set(short))
        parts = ((index, span) for index in long for span in spans[index])
        with closing(ahead(read, parts, readers)) as read_blocks:
            for index in long:
                writer, done = writer_of(index, size), 0
                for _, stop in spans[index]:
                    writer.push(next(read_blocks), thread_count(self.threads))
                    yield stop - done
                    done = stop
                yield self.segments[index].length - done

    def _gains(self, segment: Segment, places: Sequence[Place], depths: int) -> Array:
        gains = np.ones((depths, len(places), self.window // 2 + 1), complex)
        for row, (station, name) in enumerate(places):
            channel = segment.stations[station].get(name)
            if channel is None or channel.response == Response():
                continue
            fields = (c for key, c in segment.stations[station].items() if key in FIELDS)
            alike = all(
                filters_of(other.response) == filters_of(channel.response) for other in fields
            )
            for depth in range(depths):
                rate = segment.sample_rate / 4**depth
                gains[depth, row] = self._bin_gains(channel.response, rate, alike)
        return gains

    def _bin_gains(self, response: Response, rate: float, alike: bool) -> Array:
        """Thousands of bursts have the same. A user's stage may have no hash."""
        stages = tuple(s if isinstance(s, BandLimit) else id(s) for s in response.stages)
        key = (response.gain, response.zeros, response.poles, response.delay, stages, rate, alike)
        if key not in self._known_gains:
            self._known_gains[key] = bin_gains(response, rate, self.window, self.taper, alike)
        return self._known_gains[key]

    def _turns(
        self, segment: Segment, places: Sequence[Place], copied: set[int]
    ) -> list[tuple[int, int, Array]]:
        turns = []
        for station in {station for row, (station, _) in enumerate(places) if row not in copied}:
            for field in "eb":
                pair = {(station, field + axis) for axis in "xy"}
                held = segment.stations[station]
                if pair <= set(places) and lacks_partner(held, field):
                    # A turn joins the two channels' gaps, so the lone one goes unused here.
                    matrix: Array | None = np.eye(2)
                else:
                    matrix = to_north_east(held, field, self.labels[station])
                if matrix is not None:
                    x, y = (places.index((station, field + axis)) for axis in "xy")
                    turns.append((x, y, matrix))
        return turns


def _samples(segment: Segment, place: Place) -> Samples:
    """Empty, and so all gaps, for a channel that the segment lacks."""
    channel = segment.stations[place[0]].get(place[1])
    return channel.samples if channel else np.empty(0)
