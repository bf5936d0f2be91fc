"""Finds spikes and steps as outliers of the first difference, and takes them out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from .._base.blocks import AHEAD_BLOCK, MOST_READERS, Lazy, Samples, blocks, read_block
from .._base.progress import report_progress, stage
from .._base.threads import ahead, threads_each
from .._base.time import seconds_between
from .._base.types import Array
from .._series.recording import Recording
from .._series.run import Run
from .._series.station import replaced_share, with_interpolated, with_runs

THRESHOLD = 8.0
_NEIGHBOUR_THRESHOLD = 3.0  # beside an outlier, or with one in another channel
_SCALE_BLOCK, _HALO = 256, 1024


@dataclass(frozen=True)
class Stretches:
    """Disturbed increments [first, last), where increment i leads from sample i to i + 1."""

    first: Array
    last: Array
    excess: Array  # what is too much in each of those increments, end to end
    returns: Array  # whether the series comes back to where it was: a spike, not a step

    def __len__(self) -> int:
        return len(self.first)

    def places(self) -> Array:
        lengths = self.last - self.first
        return np.repeat(self.last - np.cumsum(lengths), lengths) + np.arange(lengths.sum())

    def only(self, chosen: Array) -> Stretches:
        return Stretches(
            self.first[chosen],
            self.last[chosen],
            self.excess[np.repeat(chosen, self.last - self.first)],
            self.returns[chosen],
        )

    def touches(self, other: Stretches, slack: int = 2) -> Array:
        """For each of these, whether one of the others is at the same time."""
        following = np.searchsorted(other.last + slack, self.first)
        return np.append(other.first, 2**62)[following] - slack <= self.last


class Patched(Lazy):
    """A series without its stretches' excess. After a step, all that follows moves with it."""

    def __init__(self, source: Samples, stretches: Stretches) -> None:
        self._source = source
        self._starts = stretches.places() + 1
        lengths = stretches.last - stretches.first
        ends = np.cumsum(lengths) - 1
        running = np.cumsum(stretches.excess)
        before = np.append(0, running[ends[:-1]])
        steps = np.where(stretches.returns, 0, running[ends] - before)
        offsets = running + np.repeat(np.cumsum(steps) - steps - before, lengths)
        offsets[ends] = np.cumsum(steps)
        self._offsets = np.append(0, offsets)

    def __len__(self) -> int:
        return len(self._source)

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        first, last = np.searchsorted(self._starts, [start, stop - 1], side="right")
        counts = np.diff([start, *self._starts[first:last], stop])
        return read_block(self._source, start, stop, threads) - np.repeat(
            self._offsets[first : last + 1], counts
        )


def find_stretches(
    series: Mapping[str, Samples],
    predictions: Mapping[str, Samples] | None = None,
    threshold: float = THRESHOLD,
    threads: int | None = None,
    *,
    own_only: bool = False,
) -> dict[str, Stretches]:
    """Where each series departs suddenly from its prediction, or else from its own course.

    Args:
        own_only: leaves out those that came in with the prediction.
    """
    length = len(next(iter(series.values())))
    spans = list(blocks(length, AHEAD_BLOCK))
    readers = min(threads_each(threads), MOST_READERS, len(spans))
    each = threads_each(threads, readers)

    def search(span: tuple[int, int]) -> dict[str, Stretches]:
        start, stop = span
        origin = start - _HALO
        end = stop + _HALO + -stop % _SCALE_BLOCK + 1
        measured, traces = {}, {}
        for name, samples in series.items():
            values = measured[name] = read_block(samples, origin, end, each)
            if predictions:
                values = values - read_block(predictions[name], origin, end, each)
            traces[name] = _Trace(np.diff(values))
        strong = np.sort(np.concatenate([trace.above(threshold) for trace in traces.values()]))
        found = {}
        for name, trace in traces.items():
            own = trace.stretches(strong, interpolate=not predictions)
            own = own.only((own.first >= _HALO) & (own.first < _HALO + stop - start))
            if own_only and len(own):
                own = own.only(_is_measured(measured[name], own))
            found[name] = replace(own, first=own.first + origin, last=own.last + origin)
        return found

    parts = []
    share = 0.2 if len(spans) > 1 else 0
    with stage("disturbances", share), closing(ahead(search, spans, readers)) as searched:
        for (_, stop), found in zip(spans, searched, strict=True):
            parts.append(found)
            report_progress(stop / length)
    return {
        name: Stretches(
            *(
                np.concatenate([getattr(part[name], key) for part in parts])
                for key in ("first", "last", "excess", "returns")
            )
        )
        for name in series
    }


def _is_measured(values: Array, stretches: Stretches) -> Array:
    """Theissing's sign test: a disturbance of the prediction is not in the measured increments."""
    places = stretches.places()
    lengths = stretches.last - stretches.first
    increments = np.nan_to_num(values[places + 1] - values[places])
    balance = increments * stretches.excess - 0.5 * stretches.excess**2
    return np.add.reduceat(balance, np.cumsum(lengths) - lengths) > 0


class _Trace:
    """Increments about their local median, in units of their local scatter."""

    def __init__(self, increments: Array) -> None:
        rows = increments.reshape(-1, _SCALE_BLOCK)
        counts = np.isfinite(rows).sum(axis=1)

        def quantile(values: Array, share: float) -> Array:
            return np.sort(values.astype(np.float32), axis=1)[
                np.arange(len(rows)), (share * counts).astype(int)
            ]

        rows = rows - quantile(rows, 0.5)[:, None]
        sizes = np.abs(rows)
        scales = np.where(counts >= 32, quantile(sizes, 0.7) / 1.036, np.nan)
        if (scales == 0).any():  # coarsely digitised: one count is no outlier
            moves = sizes[sizes > 0]
            scales = np.maximum(scales, moves.min() if moves.size > 64 else 1e-30)
        # The louder neighbour counts, so that the onset of a storm or of a long burst is no
        # outlier.
        padded = np.concatenate([scales[:1], scales, scales[-1:]])
        self.scales = np.fmax(np.fmax(padded[:-2], padded[2:]), scales)
        self.increments = rows.ravel()
        self.sizes = (sizes / self.scales[:, None]).ravel()

    def above(self, threshold: float) -> Array:
        return np.flatnonzero(self.sizes > threshold)

    def stretches(self, strong: Array, interpolate: bool) -> Stretches:
        if not len(strong):
            return Stretches(strong, strong, np.empty(0), np.empty(0, bool))
        weak = self.above(_NEIGHBOUR_THRESHOLD)
        apart = np.diff(weak, prepend=-9, append=2**62) > 2
        first = weak[apart[:-1]]
        last = weak[apart[1:]] + 1
        seeded = np.searchsorted(strong, first) < np.searchsorted(strong, last)
        chosen = seeded & (last - first <= _SCALE_BLOCK) & (first > 0) & (last < len(self.sizes))
        first, last = first[chosen], last[chosen]
        lengths = last - first
        found = Stretches(first, last, np.empty(0), np.empty(0, bool))
        excess = np.nan_to_num(self.increments[found.places()])
        if not len(first):
            return replace(found, excess=excess)
        if interpolate:
            excess -= np.repeat(self._from_neighbours(first, last), lengths)
        net = np.add.reduceat(excess, np.cumsum(lengths) - lengths)
        returns = np.abs(net) < 4 * self.scales[first // _SCALE_BLOCK] * np.sqrt(lengths)
        returns &= lengths > 1
        return replace(
            found, excess=excess - np.repeat(returns * net / lengths, lengths), returns=returns
        )

    def _from_neighbours(self, first: Array, last: Array) -> Array:
        """The best guess for a first-order autoregression."""
        signs = np.sign(np.nan_to_num(self.increments[:65536]))
        correlation = np.sin(np.pi / 2 * np.mean(signs[1:] * signs[:-1]))
        beside = np.nan_to_num(self.increments[first - 1]) + np.nan_to_num(self.increments[last])
        return (
            beside
            * correlation
            / (1 + correlation**2)
            * abs(correlation) ** ((last - first - 1) / 2)
        )


def patched(rec: Recording, found: Sequence[Mapping[str, Stretches]], verb: str) -> Recording:
    """The recording without the stretches found in each of its runs."""
    runs = []
    rows = {name: [known] for name, known in rec.replaced.items()}
    for run, stretches in zip(rec.runs, found, strict=True):
        channels = dict(run.channels)
        for name, own in stretches.items():
            if len(own):
                channels[name] = replace(
                    channels[name], samples=Patched(channels[name].samples, own)
                )
                seconds = np.column_stack([own.first, own.last]) / run.sample_rate
                rows.setdefault(name, []).append(seconds + seconds_between(rec.start, run.start))
        runs.append(Run(channels, run.sample_rate, run.start))
    counts = {
        name: sum(len(stretches.get(name, ())) for stretches in found) for name in rec.channels
    }
    listed = ", ".join(f"{count} in {name}" for name, count in counts.items() if count)
    result = with_runs(rec, runs, f"{verb} spikes and steps: {listed or 'none found'}")
    result.replaced = {name: np.concatenate(parts) for name, parts in rows.items()}
    return result


def despiked(
    rec: Recording, names: Sequence[str], threshold: float = THRESHOLD, threads: int | None = None
) -> Recording:
    series = (
        {name: run.channels[name].samples for name in names if name in run} for run in rec.runs
    )
    found = [find_stretches(own, None, threshold, threads) if own else {} for own in series]
    result = patched(rec, found, "removed")
    return with_interpolated(result, replaced_share(result) - replaced_share(rec))
