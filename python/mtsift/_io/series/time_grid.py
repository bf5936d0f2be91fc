"""From rows with timestamps to evenly sampled traces."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.errors import MtsiftError
from ..._base.time import LEAP_SECONDS, iso
from ..._base.types import Array
from ..._series.run import Channel
from ..remarks import Remarks
from .traces import LONGEST_GAP, Trace


def _text(nanoseconds: Any) -> str:
    return iso(np.datetime64(int(nanoseconds), "ns"))


def gridded(
    times: Array, columns: Mapping[str, Channel], stated_rate: float | None, remarks: Remarks
) -> list[Trace]:
    """`times` are in nanoseconds. Rows may be jittered, repeated, missing or out of order."""
    steps = np.diff(times)
    if len(times) < 2 or (steps[0] > 0 and (steps == steps[0]).all() and steps[0] % 1000 == 0):
        rate = 1e9 / int(steps[0]) if len(steps) else stated_rate
        return [
            Trace(name, channel, rate, np.datetime64(int(times[0]), "ns"))
            for name, channel in columns.items()
        ]

    _refuse_strays(times, steps)
    values = np.array([channel.samples for channel in columns.values()], float)
    if (steps <= 0).any():
        times, values = _without_leap_seconds(times, values, remarks)
    if (steps < 0).any():
        order = np.argsort(times, kind="stable")
        times = times[order]
        values = values[:, order]
    if (repeated := np.diff(times) == 0).any():
        times, values = _without_repeats(times, values, repeated, stated_rate)
    if len(times) < 2:
        return gridded(
            times,
            {
                name: replace(c, samples=row)
                for (name, c), row in zip(columns.items(), values, strict=True)
            },
            stated_rate,
            remarks,
        )

    step = _step(times, stated_rate)
    traces = []
    for first, last in itertools.pairwise(_breaks(times, step)):
        places, start = _places(times[first:last], step)
        if places[-1] > 2**22 + 20 * len(places):
            raise MtsiftError(
                f"the rows from {_text(start)} on fill under a twentieth of their time at"
                f" {1e9 / step:g} Hz: check the time column"
            )
        grid = np.full((len(values), places[-1] + 1), np.nan)
        grid[:, places] = values[:, first:last]
        traces += [
            Trace(name, replace(c, samples=row), 1e9 / step, np.datetime64(start, "ns"))
            for (name, c), row in zip(columns.items(), grid, strict=True)
        ]
    return traces


def _refuse_strays(times: Array, steps: Array) -> None:
    """A row or two that lie far from the rows on both sides have a wrong date."""
    far = np.flatnonzero(
        np.abs(steps.astype(float)) > max(30 * 86400e9, 1e4 * np.median(np.abs(steps)))
    )
    edges = np.concatenate([[0], far + 1, [len(times)]])
    for first in edges[:-1][np.diff(edges) <= 2] if len(times) > 4 else ():
        beside = times[first - 1] if first else times[edges[1]]
        raise MtsiftError(
            f"data row {first + 1} has the time {_text(times[first])}, far from its neighbour's"
            f" {_text(beside)}: correct or delete it"
        )


def _without_leap_seconds(times: Array, values: Array, remarks: Remarks) -> tuple[Array, Array]:
    """23:59:60 reads as midnight, and Unix time repeats 23:59:59, so either way a second comes
    twice. Other stations' times pass over it too."""
    kept = np.ones(len(times), bool)
    for leap in LEAP_SECONDS[(times.min() <= LEAP_SECONDS) & (times.max() + 10**9 >= LEAP_SECONDS)]:
        for second, extra in ((leap, 0), (leap - 10**9, 1)):
            rows = np.flatnonzero((times >= second) & (times < second + 10**9))
            back = np.flatnonzero(np.diff(times[rows]) <= 0)
            if len(back) == 1 and np.ptp(rows) < len(rows):
                kept[np.split(rows, back + 1)[extra]] = False
                remarks.used(f"left out the leap second before {_text(leap)}")
    return times[kept], values[:, kept]


def _without_repeats(
    times: Array, values: Array, repeated: Array, stated_rate: float | None
) -> tuple[Array, Array]:
    places = np.flatnonzero(repeated)
    before = values[:, places]
    after = values[:, places + 1]
    differing = places[((before != after) & ~(np.isnan(before) & np.isnan(after))).any(axis=0)]
    if not differing.size:
        keep = np.append(True, ~repeated)
        return times[keep], values[:, keep]
    # Timestamps that were cut to whole seconds or minutes still count the rows.
    firsts = np.flatnonzero(np.append(True, ~repeated))
    counts = np.diff(firsts)
    ticks = np.diff(times[firsts])
    if len(firsts) > 3 and np.ptp(counts[1:]) == np.ptp(ticks) == 0 and counts[0] <= counts[1]:
        step = ticks[0] / counts[1]
        if counts[1] > 1 and (stated_rate is None or abs(stated_rate * step / 1e9 - 1) < 1e-6):
            offsets = np.rint((np.arange(len(times)) - firsts[1]) * step).astype(np.int64)
            return times[firsts[1]] + offsets, values
    raise MtsiftError(
        f"the time {_text(times[differing[0]])} comes twice with different values, as after a"
        " change from summer time or when the times are rounded. Write the times in UTC and in"
        " full, or delete the wrong row"
    )


def _step(times: Array, stated_rate: float | None) -> float:
    """The sample interval: the roundest that keeps step with the timestamps."""
    steps = np.diff(times).astype(float)
    step = np.median(steps)
    for _ in range(2):
        single = (steps > 0.25 * step) & (steps < 1.75 * step)
        step = steps[single].mean() if single.any() else step
    # Within an unbroken stretch jitter cancels, so the mean is off by one jitter for each stretch.
    stretches = max(1, int((np.diff(single.astype(int), prepend=0) > 0).sum()))
    slack = max(2 * np.std(steps[single]) * np.sqrt(stretches) if single.any() else 0, 2) / max(
        1, single.sum()
    )
    rounded = (
        value
        for digits in range(1, 10)
        for value in (float(f"{step:.{digits}g}"), 1e9 / float(f"{1e9 / step:.{digits}g}"))
    )
    candidates = itertools.chain([1e9 / stated_rate] if stated_rate else [], rounded)
    return float(next((value for value in candidates if abs(value - step) <= slack), step))


def _breaks(times: Array, step: float) -> list[int]:
    """Where a new run begins: after a long gap, or after a shorter one that leaves the grid."""
    steps = np.diff(times) / step
    misses = np.abs(steps - np.rint(steps))
    ends = (steps > LONGEST_GAP) | ((steps > 2) & (misses > 0.05 + 3 * np.quantile(misses, 0.9)))
    return [0, *(np.flatnonzero(ends) + 1).tolist(), len(times)]


def _places(times: Array, step: float) -> tuple[Array, int]:
    """Each row's sample number, and the time of the first sample."""
    offsets = (times - times[0]) / step
    phase = np.angle(np.exp(2j * np.pi * offsets[:: max(1, len(offsets) // 4096) | 1]).sum()) / (
        2 * np.pi
    )
    places = np.rint(offsets - phase).astype(np.int64)
    misses = offsets - phase - places
    if (clash := np.flatnonzero(np.diff(places) == 0)).size or np.std(misses) > 0.24:
        row = clash[0] + 1 if clash.size else np.abs(misses).argmax()
        raise MtsiftError(
            f"the times are not evenly spaced: {_text(times[row])} does not fit the usual interval"
            f" of {step / 1e9:g} s. If the sample rate changes, split the file there"
        )
    start = int(times[0]) + round((phase + places[0]) * step)
    jitter = float(np.std(misses)) * step
    # Loggers sample on round times, whatever the stamps' jitter.
    for unit in (10**9, 10**8, 10**7, 10**6, 10**3):
        if (
            abs((nearest := (start + unit // 2) // unit * unit) - start)
            <= 5 * jitter / np.sqrt(min(len(times), 4096)) + 1
        ):
            return places - places[0], nearest
    return places - places[0], start
