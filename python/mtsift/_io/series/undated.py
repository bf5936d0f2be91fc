"""Where files that have no times lie: one after the other, or where their numbers put them."""

from __future__ import annotations

import itertools
import re
import statistics
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._base.time import after
from ..remarks import Remarks
from .traces import UNDATED, Trace, rate_of, trimmed

# Numbers that leap further are dates or times, and tell of no missing file.
_MOST_SKIPPED = 2


def with_starts(
    traces: Sequence[Trace], start: np.datetime64 | None, remarks: Remarks
) -> list[Trace]:
    """A channel's files that have no start follow one another."""
    undated = [trace for trace in traces if trace.start is None]
    starts, pauses = _starts_by_number(undated, remarks)
    elapsed: dict[str, float] = {}
    done = [trace for trace in traces if trace.start is not None]
    for trace in undated:
        seconds = starts.get(trace.origin, elapsed.get(trace.name, 0.0))
        if pause := pauses.get(trace.origin):
            # A long gap would begin a new run, and runs need a date.
            trace = trimmed(trace, 0, len(trace) + pause)
        elapsed[trace.name] = seconds + len(trace) / rate_of(trace)
        done.append(replace(trace, start=after(UNDATED if start is None else start, seconds)))
    return done


def _starts_by_number(
    traces: Sequence[Trace], remarks: Remarks
) -> tuple[dict[str, float], dict[str, int]]:
    """By file of a numbered series: its start in seconds, and the samples missing after it.

    Closing up would put all later samples at the wrong time against other channels and stations.
    """
    numbers, patterns = {}, set()
    for origin in {trace.origin for trace in traces}:
        plain = re.sub(r"(?i)(?<![a-z])[ebh][xyz](?![a-z])|\.(h5|bz2)$", "", origin)
        if not (match := re.fullmatch(r"(.*?)(\d+)([^\d/\\]*)", plain)):
            return {}, {}
        numbers[origin] = int(match[2])
        patterns.add((match[1], match[3]))
    channels: dict[str, list[Trace]] = {}
    lengths: dict[int, int] = {}
    for trace in traces:
        channels.setdefault(trace.name, []).append(trace)
        lengths[numbers[trace.origin]] = max(len(trace), lengths.get(numbers[trace.origin], 0))
    if (
        len(patterns) != 1
        or len(lengths) < 2
        or len({(rate_of(series[0]), max(map(len, series))) for series in channels.values()}) > 1
        or any(
            numbers[a.origin] >= numbers[b.origin]
            for series in channels.values()
            for a, b in itertools.pairwise(series)
        )
    ):
        return {}, {}
    order = sorted(lengths)
    files = {number: origin for origin, number in sorted(numbers.items())}
    usual = statistics.median_high(lengths.values())
    counts_by_one = len(order) == 2 or 1 in np.diff(order)
    offsets, pauses = {order[0]: 0}, {}
    for before, number in itertools.pairwise(order):
        skipped = number - before - 1
        skipped = skipped if counts_by_one and skipped <= _MOST_SKIPPED else 0
        offsets[number] = offsets[before] + lengths[before] + skipped * usual
        if skipped:
            pauses[before] = skipped * usual
            remarks.warn(
                f"by their numbers, a file is missing between {files[before]} and {files[number]}."
                f" They have no times, so a gap of {skipped * usual} samples is assumed"
            )
        elif before != order[0] and lengths[before] < 0.99 * usual == 0.99 * lengths[order[0]]:
            remarks.warn(
                f"{files[before]} is shorter than the others, and they have no times: if it is cut"
                " short, all later samples are too early, so read only those before it"
            )
    rate = rate_of(traces[0])
    return (
        {origin: offsets[number] / rate for origin, number in numbers.items()},
        {origin: pauses.get(number, 0) for origin, number in numbers.items()},
    )
