"""Subtraction of transients that repeat."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .. import _core
from .._base.blocks import Lazy, Samples, map_blocks, read_block
from .._base.errors import positive
from .._base.threads import in_parallel, thread_count, threads_each
from .._base.types import Array
from .._series.recording import Recording
from .._series.run import Run
from .._series.station import with_runs
from ._apply import Series, as_recording, chosen_channels, same_kind
from ._excerpt import read_channels, runs_by_rate
from ._lines import before_lines, lost_lines
from ._pulse_model import Pulses, Train
from ._pulse_search import find_pulses, shortest_interval
from ._ticks import without_ticks

# Samples that are fitted at a time. A channel that is largely missing in them is done without.
_FIT_BLOCK = 2**17


def pulses(
    x: Series,
    interval: float | None = None,
    sample_rate: float | None = None,
    *,
    channels: Sequence[str] | None = None,
    threads: int | None = None,
) -> Series:
    """Finds transients that repeat, such as those of electric fences, and subtracts them.

    Each source's shapes are learnt from many of its pulses, with their tail and net step. Every
    pulse is then fitted with amplitudes that all channels share, to what the past and the other
    channels do not predict, so that little natural signal goes with it. Impulses that keep no
    rhythm stay: `despike` and `mtsift.repair` are for those. If there are lines too, call `lines`
    just before.

    If no pulse stands out, it looks for a logger's ticks, which repeat after a whole number of
    samples and show only in the mean of many.

    Parameters
    ----------
    x
        An array or a Recording. It is not changed.
    interval
        In seconds, to look only within a factor of two of it. By default intervals from 16 to about
        20,000 samples are searched, and up to 2.7 s at high sample rates.
    sample_rate
        In Hz, for an array; by default 1.
    channels
        by default all the fields.
    threads
        For the search and the fit; by default all cores.

    Returns
    -------
    array or Recording
        The same kind as `x`. A Recording is read once for the fit, and then computed as it is read.
        Its `steps` count the pulses. If none is found, no sample changes.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> noise = np.random.default_rng(0).normal(size=20_000)
    >>> ticks = 100.0 * (np.arange(noise.size) % 160 == 50)
    >>> bool(np.abs(mtsift.filters.pulses(noise + ticks) - noise).max() < 6)
    True
    """
    rec = as_recording(x, sample_rate)
    names = chosen_channels(rec, channels)
    thread_count(threads)
    if interval is not None:
        interval = positive(interval, "interval")
    cleaned = subtract_pulses(rec, names, runs_by_rate(rec, names), threads, interval)
    if cleaned is rec:
        cleaned = with_runs(rec, rec.runs, f"filtered {', '.join(names)}: no pulses found")
    return same_kind(x, cleaned)


def subtract_pulses(
    rec: Recording,
    names: Sequence[str],
    groups: Mapping[float, Sequence[Run]],
    threads: int | None,
    interval: float | None = None,
) -> Recording:
    """Without the pulses in these groups of its runs, by sample rate, or else without its ticks.
    The same Recording if it has neither."""

    def fit(rate: float) -> tuple[Pulses, list[list[Train]]] | None:
        return _fitted(groups[rate], names, threads, None if interval is None else interval * rate)

    cleaned: dict[Run, Run] = {}
    counts: Counter[float] = Counter()  # by interval in seconds
    for rate, fitted in zip(groups, in_parallel(fit, groups, threads), strict=True):
        if fitted is None:
            continue
        pulses, trains_by_run = fitted
        for run, trains in zip(groups[rate], trains_by_run, strict=True):
            cleaned[run] = _with_samples(run, before_lines(run, partial(_less, pulses, trains)))
            for kind, train in zip(pulses.kinds, trains, strict=True):
                counts[kind.interval / rate] += len(train.starts)
    if not counts:
        return without_ticks(rec, names, threads, interval)
    what = ", ".join(f"{count} pulses every {every:.3g} s" for every, count in counts.items())
    step = f"filtered {', '.join(names)}: {what}"
    return with_runs(rec, (cleaned.get(run, run) for run in rec.runs), step)


def _fitted(
    runs: Sequence[Run], names: Sequence[str], threads: int | None, expected: float | None
) -> tuple[Pulses, list[list[Train]]] | None:
    """Learn the pulses in runs of one sample rate, and return them with each run's trains."""
    search = partial(
        find_pulses,
        names=names,
        threads=threads,
        shortest=shortest_interval(runs),
        expected=expected,
    )
    each = threads_each(threads, len(runs))

    def trains_in(sources: Sequence[Run], pulses: Pulses) -> list[list[Train]]:
        return in_parallel(lambda run: _trains(run, pulses, each), sources, threads)

    pulses = search(runs)
    if pulses is None:
        return None
    trains = trains_in(runs, pulses)
    if not any(map(lost_lines, runs)):
        return pulses, trains
    # Narrow bands of the pulses went with the lines, and ring on through each frame. With these
    # pulses out of the way, the lines can be fitted alone and the pulses seen whole.
    restored = [
        _with_whole_pulses(run, pulses, train) for run, train in zip(runs, trains, strict=True)
    ]
    whole = search(restored, most_kinds=len(pulses.kinds))
    return (whole, trains_in(restored, whole)) if whole else (pulses, trains)


def _with_whole_pulses(run: Run, found: Pulses, trains: Sequence[Train]) -> Run:
    """The run less its lines as they are without the pulses."""
    # Away from its peak a shape is mostly that ringing.
    found = replace(found, kinds=tuple(kind.core() for kind in found.kinds))
    negated = [Train(train.starts, -train.amplitudes) for train in trains]
    quiet = before_lines(run, partial(_less, found, trains))
    return _with_samples(run, {name: _less(found, negated, name, quiet[name]) for name in quiet})


def _less(found: Pulses, trains: Sequence[Train], name: str, samples: Samples) -> Samples:
    for kind, train in zip(found.kinds, trains, strict=True):
        if name in found.names and len(train.starts):
            samples = _WithoutPulses(samples, kind.shapes[:, found.names.index(name)], train)
    return samples


def _with_samples(run: Run, samples: Mapping[str, Samples]) -> Run:
    channels = {name: replace(own, samples=samples[name]) for name, own in run.channels.items()}
    return Run(channels, run.sample_rate, run.start)


def _trains(run: Run, found: Pulses, threads: int | None) -> list[Train]:
    # Pulses that overlap are fitted together, so each block also fits its neighbours' nearest.
    margin = 4 * found.width

    def fit(start: int, stop: int, own_threads: int) -> list[Train]:
        first = start - margin
        samples = read_channels(run, found.names, first - 1, stop + margin, own_threads)
        own = []
        for train in found.fit(np.diff(samples), own_threads):
            starts = train.starts + first
            owners = np.clip(starts, 0, len(run) - 1)
            own.append(Train(starts, train.amplitudes).only((owners >= start) & (owners < stop)))
        return own

    parts = map_blocks(fit, len(run), threads, max(_FIT_BLOCK, 4 * margin))
    trains = [
        Train(np.concatenate([t.starts for t in own]), np.concatenate([t.amplitudes for t in own]))
        for own in zip(*parts, strict=True)
    ]
    return found.in_rhythm(trains, len(run), strictly=False)


class _WithoutPulses(Lazy):
    """One channel less one kind's pulses, whose increments are (rank, width)."""

    def __init__(self, source: Samples, increments: Array, train: Train) -> None:
        self._source = source
        self._increments = np.ascontiguousarray(increments)
        self._train = train
        # What the net steps have added up to before each pulse.
        self._levels = np.append(0, np.cumsum(train.amplitudes @ increments.sum(axis=1)))

    def __len__(self) -> int:
        return len(self._source)

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        width = self._increments.shape[1]
        first, last = np.searchsorted(self._train.starts, [start - width, stop])
        train = self._train.only(slice(first, last))
        return _core.subtract_pulses(
            read_block(self._source, start, stop, threads),
            train.starts - start,
            train.amplitudes,
            self._increments,
            self._levels[first],
        )
