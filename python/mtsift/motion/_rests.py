"""The stretches of a run in which the frame lay still: between its descent, slips and ascent."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._base.blocks import read_block
from .._base.channels import MAGNETIC, TILTS, unit_scale
from .._base.levelling import levelled
from .._base.types import Array
from .._series.run import Run
from .._series.samples import Scaled, Strided, sampled
from ._instrument import Tiltmeter, centre, constant_gain, has_fallen, is_main_field
from ._scan import CHUNK_SECONDS, PICKS, Scan

# All changes are in degrees: those of B, as an angle of the main field. A move must be this many
# times the usual change from chunk to chunk, which a tide or a current hardly ever gives.
_TIMES_USUAL = 15
_LEAST_TILT_MOVE = 0.1
_LEAST_FIELD_MOVE = 0.25
# A move that takes longer than a chunk's seconds may be a current's or a magnetic storm's, unless
# it is this large.
_SLOW_TILT_MOVE = 0.5
_SLOW_FIELD_MOVE = 5
# A frame that is falling, rising or on deck rocks by at least this, and tumbles by this.
_ROCKING = 2
_TUMBLING = 10
# The descent is looked for in this first share of a run. In this much smaller share, even a brief
# tumble is one.
_DESCENT_SHARE = 0.25
_BRIEF_SHARE = 0.02
# Moves with fewer still chunks between them are one.
_LEAST_STILL_CHUNKS = 8
# A current pushes the frame to and fro. After a slip, the pose of so many chunks differs from that
# before by this many times their scatter.
_LASTING_CHUNKS = 32
_TIMES_SCATTER = 6
# A tiltmeter's range does not end under this.
_LEAST_RANGE = 4
# Samples that are left out to either side of a move, for the ringing of the logger's filters.
_MARGIN = 32
# A frame that turns slowly is cut wherever its heading has changed by this, for days on end.
_SLOW_TURN = 0.5
_DAY = 86400


@dataclass(frozen=True)
class _Poses:
    """By channel and chunk, of the chunks that have data."""

    series: Mapping[str, Scaled]  # in degrees
    size: int
    chunks: Array
    levels: Array
    spreads: Array

    @property
    def is_tilt(self) -> Array:
        return np.array([name in TILTS for name in self.series])

    def around(self, first: int, last: int) -> tuple[Array, Array]:
        """The levels before and after these chunks."""
        before = self.levels[:, max(0, first - 3) : max(1, first)]
        after = self.levels[:, min(last, len(self.chunks) - 1) : last + 3]
        return np.median(before, axis=1), np.median(after, axis=1)


def find_rests(scan: Scan, tiltmeter: Tiltmeter) -> list[tuple[int, int]]:
    """Each one's first sample and the one after its last. Where the pose comes back to what it was,
    the rest goes on."""
    run, poses = scan.run, _poses(scan, tiltmeter)
    if poses is None:
        return [(0, len(run))]
    count = len(poses.chunks)
    padded = np.pad(poses.levels, [(0, 0), (3, 3)], mode="edge")
    medians = np.clip(
        padded[:, 1:-1],
        np.minimum(padded[:, :-2], padded[:, 2:]),
        np.maximum(padded[:, :-2], padded[:, 2:]),
    )
    changes = np.abs(medians[:, 4:] - medians[:, :-4])
    least = np.where(poses.is_tilt, _LEAST_TILT_MOVE, _LEAST_FIELD_MOVE)
    limits = np.maximum(least, _TIMES_USUAL * np.median(changes, axis=1))
    rocking = np.maximum(_ROCKING, _TIMES_USUAL * np.median(poses.spreads, axis=1))
    restless = (poses.spreads > rocking[:, None]).any(axis=0)
    moving = np.flatnonzero(restless | (changes > limits[:, None]).any(axis=0))
    groups = np.split(moving, np.flatnonzero(np.diff(moving) > _LEAST_STILL_CHUNKS) + 1)

    start, stop = 0, len(run)
    moves = []
    for first, last in ((int(group[0]), int(group[-1]) + 1) for group in groups if len(group)):
        before, after = poses.around(first, last)
        span = max(
            np.ptp(poses.levels[:, max(0, first - 1) : last + 1], axis=1).max(),
            poses.spreads[:, first:last].max(),
        )
        from_end = min(first, count - last) / count
        tumbled = span > _TUMBLING and (restless[first:last].sum() > 1 or from_end < _BRIEF_SHARE)
        if from_end < _DESCENT_SHARE and (tumbled or (from_end == 0 and span > _ROCKING)):
            if first < count - last:
                start = int(poses.chunks[last]) * poses.size
            elif first > 0:
                stop = min(stop, int(poses.chunks[first]) * poses.size)
        elif _lasts(poses, first, last, limits) and (
            move := _located(poses, first, last, before, after, limits, run.sample_rate)
        ):
            moves.append(move)
    edges = [start, *itertools.chain(*(m for m in moves if start < m[0] and m[1] < stop)), stop]
    rests = [(a, b) for a, b in zip(edges[::2], edges[1::2], strict=True) if a < b]
    upright = [rest for rest in rests if not _has_fallen(poses, *rest)] or rests or [(0, len(run))]
    return [part for rest in upright for part in _cut_at_turns(poses, *rest, run, tiltmeter)]


def _in_degrees(run: Run, tiltmeter: Tiltmeter) -> dict[str, Scaled]:
    """The main field and the tilts, as far as the run has them."""
    gains = {
        name: constant_gain(c.response, run.sample_rate)
        for name, c in run.channels.items()
        if name in MAGNETIC + TILTS and not c.units
    }
    series: dict[str, Scaled] = {}
    if all(gains.get(name) for name in MAGNETIC):
        field = {
            name: Scaled(run.channels[name].samples, 1 / (gains[name] or 1)) for name in MAGNETIC
        }
        usual = np.array([centre(sampled(samples, 256)) for samples in field.values()])
        if is_main_field(usual):
            degrees = math.degrees(1 / np.linalg.norm(usual))
            series = {name: Scaled(s.source, s.factor * degrees) for name, s in field.items()}
    if all(gains.get(name) for name in TILTS):
        scale = unit_scale("tilt_x", tiltmeter.units) or 1
        for name, sign in zip(TILTS, tiltmeter.signs, strict=True):
            series[name] = Scaled(run.channels[name].samples, sign * scale / (gains[name] or 1))
    return series


def _poses(scan: Scan, tiltmeter: Tiltmeter) -> _Poses | None:
    size = scan.stride * PICKS
    count = len(scan.run) // size
    if count < 4 * _LEAST_STILL_CHUNKS or not (series := _in_degrees(scan.run, tiltmeter)):
        return None
    picks = np.array([s.factor * scan.picks(name)[: count * PICKS] for name, s in series.items()])
    picks = picks.reshape(len(series), count, PICKS)
    picks[np.isinf(picks)] = np.nan
    known = PICKS - np.isnan(picks).sum(axis=2)
    picks.sort()
    places = (np.array([0.1, 0.5, 0.9]) * (known[..., None] - 1)).round().astype(int)
    low, levels, high = np.take_along_axis(picks, places, axis=2).transpose(2, 0, 1)
    # A channel that sticks far out, and moves elsewhere, is at the end of its range.
    stuck = (low == high) & (np.mean(low == high, axis=1, keepdims=True) < 0.5)
    stuck &= np.abs(levels) >= _LEAST_RANGE
    chunks = np.flatnonzero(((known >= PICKS // 2) & ~stuck).all(axis=0))
    if len(chunks) < 4 * _LEAST_STILL_CHUNKS:
        return None
    return _Poses(series, size, chunks, levels[:, chunks], (high - low)[:, chunks])


def _picked(series: Scaled, first: int, stride: int, count: int, threads: int | None) -> Array:
    return series.factor * read_block(Strided(series.source, first, stride), 0, count, threads)


def _lasts(poses: _Poses, first: int, last: int, limits: Array) -> bool:
    """Whether the frame stays where a move between these chunks left it."""
    before = poses.levels[:, max(0, first - _LASTING_CHUNKS) : max(1, first)]
    after = poses.levels[:, min(last, len(poses.chunks) - 1) : last + _LASTING_CHUNKS]
    centres = [np.median(side, axis=1)[:, None] for side in (before, after)]
    scatter = np.median(np.abs(np.hstack([before - centres[0], after - centres[1]])), axis=1)
    change = np.abs(centres[1] - centres[0])[:, 0]
    return bool((change > np.maximum(limits, _TIMES_SCATTER * scatter)).any())


def _located(
    poses: _Poses, first: int, last: int, before: Array, after: Array, limits: Array, rate: float
) -> tuple[int, int] | None:
    """The samples that a move between these chunks takes. None if it is no slip."""
    change = after - before
    start = int(poses.chunks[max(0, first - 1)]) * poses.size
    stop = int(poses.chunks[min(last, len(poses.chunks) - 1)] + 1) * poses.size
    stride = math.ceil((stop - start) / 2**16)
    values = np.array(
        [_picked(s, start, stride, (stop - start) // stride, 1) for s in poses.series.values()]
    )
    departures, arrivals = [], []
    is_slip = False
    # Tilt that is read slowly shows the move later than B does.
    for kind, slow in ((poses.is_tilt, _SLOW_TILT_MOVE), (~poses.is_tilt, _SLOW_FIELD_MOVE)):
        rows = kind & (np.abs(change) > limits)
        if not rows.any():
            continue
        progress = change[rows] @ (values[rows] - before[rows, None]) / np.sum(change[rows] ** 2)
        left, reached = (np.nancumsum(np.sign(progress - share)) for share in (0.25, 0.75))
        departure = int(left.argmin())
        arrival = max(departure + 1, len(reached) - int(reached[::-1].argmin()))
        seconds = np.isfinite(progress[departure:arrival]).sum() * stride / rate
        is_slip |= seconds <= CHUNK_SECONDS + stride / rate or np.abs(change[rows]).max() > slow
        # A frame that settles creeps on for some times as long as the first half took.
        creep = 3 * round(seconds * rate)
        departures.append(max(start, start + departure * stride - creep // 3))
        arrivals.append(min(stop, start + arrival * stride + creep))
    return (min(departures) - _MARGIN, max(arrivals) + _MARGIN) if is_slip else None


def _within(poses: _Poses, start: int, stop: int) -> Array:
    return (poses.chunks * poses.size >= start) & ((poses.chunks + 1) * poses.size <= stop)


def _has_fallen(poses: _Poses, start: int, stop: int) -> bool:
    tilt = poses.levels[poses.is_tilt][:, _within(poses, start, stop)]
    return bool(tilt.size) and has_fallen(np.median(tilt, axis=1))


def _cut_at_turns(
    poses: _Poses, start: int, stop: int, run: Run, tiltmeter: Tiltmeter
) -> list[tuple[int, int]]:
    inside = _within(poses, start, stop)
    day = round(_DAY * run.sample_rate)
    if len(poses.series) < 5 or stop - start < 4 * day or not inside.any():
        return [(start, stop)]
    north, east, _ = levelled(list(poses.levels[:, inside]), tiltmeter.kind, threads=1)
    headings = np.degrees(np.unwrap(np.nan_to_num(np.arctan2(east, north))))
    days = (poses.chunks[inside] * poses.size - start) // day
    firsts = np.flatnonzero(np.diff(days, prepend=-1))
    daily = [np.median(part) for part in np.split(headings, firsts[1:])]
    edges = [start]
    held = np.median(daily[:3])
    for index in range(1, len(daily) - 2):
        # A magnetic storm is over within three days.
        apart = np.array(daily[index : index + 3]) - held
        if (apart > _SLOW_TURN).all() or (apart < -_SLOW_TURN).all():
            edges.append(start + int(days[firsts[index]]) * day)
            held = daily[index]
    return [(a + _MARGIN * (a > start), b) for a, b in itertools.pairwise([*edges, stop])]
