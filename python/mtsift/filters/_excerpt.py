"""Short stretches from all over a record, on which lines and pulses are looked for."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base.blocks import read_block
from .._base.order import upper_median
from .._base.types import Array
from .._series.recording import Recording
from .._series.run import Run

# If most stretches fall into gaps, this many times as many are tried.
_MORE_TRIES = 8


def runs_by_rate(rec: Recording, names: Sequence[str]) -> dict[float, list[Run]]:
    """The runs that have any of these channels."""
    groups: dict[float, list[Run]] = {}
    for run in rec.runs:
        if any(name in run.channels for name in names):
            groups.setdefault(run.sample_rate, []).append(run)
    return groups


def read_channels(
    run: Run, names: Sequence[str], start: int, stop: int, threads: int | None
) -> Array:
    """(channels, samples), with NaN for gaps, outside the run and for channels that it lacks."""
    rows = np.full((len(names), stop - start), np.nan)
    for row, name in zip(rows, names, strict=True):
        if name in run.channels:
            row[:] = read_block(run.channels[name].samples, start, stop, threads)
    rows[np.isinf(rows)] = np.nan
    return rows


def stretches(
    runs: Sequence[Run], names: Sequence[str], size: int, count: int, threads: int | None
) -> Array:
    """(stretches, channels, samples): up to `count` that do not overlap, spread evenly.

    They are shorter than `size` if most of the record is in shorter runs.
    """
    lengths = np.sort([len(run) for run in runs])
    size = min(size, int(lengths[np.searchsorted(lengths.cumsum(), lengths.sum() / 2)]))
    slots = np.cumsum([0, *(len(run) // size for run in runs)])

    def usable(tries: int) -> list[Array]:
        found = []
        for slot in np.linspace(0, slots[-1] - 1, min(tries, slots[-1])).round().astype(int):
            index = int(np.searchsorted(slots, slot, side="right")) - 1
            start = int(slot - slots[index]) * size
            rows = read_channels(runs[index], names, start, start + size, threads)
            if np.isnan(rows).mean(axis=1).min() < 0.75:
                found.append(rows)
        return found

    found = usable(count)
    if len(found) <= count // 2 and slots[-1] > count:
        found = usable(_MORE_TRIES * count)
        found = found[:: max(1, -(-len(found) // count))]
    return np.array(found).reshape(-1, len(names), size)


def block_medians(values: Array, size: int) -> Array:
    """Each value's block's median, along the last axis. The last block takes in what is left."""
    length = values.shape[-1]
    size = min(size, length)
    count = length // size
    medians = upper_median(values[..., : count * size].reshape(*values.shape[:-1], count, size))
    return medians[..., np.minimum(np.arange(length) // size, count - 1)]


def local_maxima(values: Array, among: Array, reach: int) -> Array:
    """The indices, of those where `among` is true, whose value is the greatest within reach."""
    indices = np.flatnonzero(among)
    around = np.clip(indices[:, None] + np.arange(-reach, reach + 1), 0, len(values) - 1)
    return indices[values[around].argmax(axis=1) == reach]
