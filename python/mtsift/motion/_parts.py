"""A station as the parts in which it lay still, and those joined again in the first one's axes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.blocks import Samples, read_block
from .._base.channels import ELECTRIC, FIELDS, HORIZONTAL, TILTS
from .._base.fits import Fits, afresh
from .._base.time import seconds_between
from .._base.types import Array
from .._series.linear_filter import LinearFilter, with_response
from .._series.recording import Recording
from .._series.response import sensor_part
from .._series.run import Channel, Run, azimuth_of, part_of
from .._series.samples import joined
from .._series.station import with_runs, with_start
from ._instrument import Tiltmeter, centre
from ._rests import find_rests
from ._scan import Ranges, Scan

# A shorter part of a run gives no band that would be missed, and cannot be oriented.
_SHORTEST_PART = 2048
# The level at which a part is joined on is the median of this many samples.
_EDGE = 32

_Rows = Mapping[str, Mapping[str, Array]]


class Parts:
    """A station cut at its slips, without its descent and ascent.

    Attributes:
        station: with a run for each part, and with a start, a made-up one if need be.
        slips: by the start of each part that follows a slip, the slip's seconds from the station's
            first sample.
        cut_off: the first and last second of each stretch that was left out at an end of a run.
    """

    def __init__(
        self,
        rec: Recording,
        tiltmeter: Tiltmeter,
        threads: int | None,
        cut: bool,
        fits: Fits = afresh,
    ) -> None:
        self._whole = rec
        self._homes: dict[tuple[np.datetime64 | None, float], tuple[int, int]] = {}
        self.slips: dict[np.datetime64 | None, float] = {}
        self.cut_off: list[tuple[float, float]] = []
        dated = with_start(rec)
        self._scans: list[Scan] = []
        runs = []
        for index, run in enumerate(dated.runs):
            whole = [(0, len(run))]
            self._scans.append(scan := Scan(run, FIELDS + TILTS, threads))
            rests = fits("rests", partial(find_rests, scan, tiltmeter)) if cut else whole
            rests = [(a, b) for a, b in rests if b - a >= _SHORTEST_PART] or whole
            offset = seconds_between(dated.start, run.start)
            for place, (first, last) in enumerate(rests):
                part = run if rests == whole else part_of(run, first, last)
                runs.append(part)
                self._homes[part.start, part.sample_rate] = index, first
                if place:
                    middle = (rests[place - 1][1] + first) / 2
                    self.slips[part.start] = offset + middle / run.sample_rate
            self.cut_off += [
                (offset + first / run.sample_rate, offset + last / run.sample_rate)
                for first, last in ((0, rests[0][0]), (rests[-1][1], len(run)))
                if first < last
            ]
        self.station = with_runs(dated, runs)

    def ranges(self, part: Run, name: str) -> Ranges:
        """Those of a channel of one part, from the scan that found the parts."""
        index, first = self._homes[part.start, part.sample_rate]
        return self._scans[index].ranges(name, first, first + len(part))

    def rejoined(self, parts: Sequence[Run]) -> list[Run]:
        """The station's own runs from the corrected parts, with gaps for what was left out."""
        by_run: dict[int, list[tuple[int, Run]]] = {}
        for part in parts:
            index, first = self._homes[part.start, part.sample_rate]
            by_run.setdefault(index, []).append((first, part))
        return [_joined(self._whole.runs[index], own) for index, own in by_run.items()]


def _joined(run: Run, parts: Sequence[tuple[int, Run]]) -> Run:
    leading = parts[0][1]
    pieces: dict[str, list[tuple[int, Samples]]] = {name: [] for name in leading.channels}
    for first, part in parts:
        inputs, rows = _into_axes_of(leading, part)
        # A step at the join would leak into the longest periods.
        unshifted = _mixed(inputs, rows, {})
        steps = {
            name: np.nan_to_num(
                _level(pieces[name][-1][1], at_end=True) - _level(samples, at_end=False)
            )
            for name, samples in unshifted.items()
            if pieces[name]
        }
        series = {name: c.samples for name, c in part.channels.items()}
        for name, samples in (series | (_mixed(inputs, rows, steps) if steps else {})).items():
            pieces[name].append((first, samples))
    channels = {
        name: replace(c, samples=joined(pieces[name], len(run)))
        for name, c in leading.channels.items()
    }
    return Run(channels, run.sample_rate, run.start)


def _level(samples: Samples, at_end: bool) -> float:
    """Of the known samples nearest to one end."""
    size = _EDGE
    while True:
        start = max(0, len(samples) - size) if at_end else 0
        values = read_block(samples, start, start + size, threads=1)
        known = values[np.isfinite(values)]
        if len(known) >= _EDGE or size >= min(len(samples), 2**20):
            return centre(known[-_EDGE:] if at_end else known[:_EDGE])
        size *= 8


def _axes(channels: Mapping[str, Channel], pair: Sequence[str]) -> Array:
    angles = np.radians([azimuth_of(name, channels[name]) for name in pair])
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _mixed(
    inputs: Mapping[str, Samples], rows: _Rows, constants: Mapping[str, float]
) -> dict[str, Samples]:
    transform = LinearFilter(inputs, rows, constants)
    return {name: transform.channel(name) for name in rows}


def _into_axes_of(leading: Run, part: Run) -> tuple[dict[str, Samples], _Rows]:
    """The series and factors that give the part's fields at the leading part's azimuths."""
    inputs = {name: c.samples for name, c in part.channels.items() if name in FIELDS}
    rows = {name: {name: np.ones(1)} for name in inputs}
    for pair in (ELECTRIC, HORIZONTAL):
        if not all(name in part for name in pair):
            continue
        wanted, own = _axes(leading.channels, pair), _axes(part.channels, pair)
        if np.array_equal(wanted, own):
            continue
        for name, other, row in zip(pair, pair[::-1], wanted @ np.linalg.pinv(own), strict=True):
            target = sensor_part(part.channels[name].response)
            alike = with_response(other, part.channels[other], target, part.sample_rate).samples
            source = other if alike is inputs[other] else f"{other} as {name}"
            inputs[source] = alike
            rows[name] = {name: row[[pair.index(name)]], source: row[[pair.index(other)]]}
    return inputs, rows
