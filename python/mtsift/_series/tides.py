"""The lines of the tides and of the daily variation, fitted to a series."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._base.blocks import Lazy, Samples, map_blocks, quick_means, read_block
from .._base.order import upper_median
from .._base.types import Array
from .samples import scan_block

_HOUR = 3600
# Periods in hours. S1 to S8 are the harmonics of the solar day.
CONSTITUENTS = {f"S{k}": 24 / k for k in range(1, 9)} | {
    "Q1": 26.868357,
    "O1": 25.819342,
    "P1": 24.065888,
    "K1": 23.934470,
    "N2": 12.658348,
    "M2": 12.420601,
    "K2": 11.967235,
    "M3": 8.280401,
    "MN4": 6.269174,
    "M4": 6.210301,
    "MS4": 6.103339,
    "M6": 4.140200,
}
FREQUENCIES = 1 / (_HOUR * np.array(list(CONSTITUENTS.values())))

# The fit is to the changes between means over about this many seconds. Changes are nearly white,
# and know nothing of a step between runs.
_MEAN_SECONDS = 900
# A shorter record cannot tell a line from the field around it.
LEAST_SECONDS = 3 * 86400
# The shortest line needs this many samples a cycle.
_LEAST_SAMPLES = 3
# Lines that a record cannot tell apart share their terms, down to this share of the strongest.
_UNRESOLVED = 1e-3
# A change this many times the median is a step or a spike, and is left out.
_OUTLIER = 15
# A line stands out at this many times the median power within this share of its frequency. Chance
# gives that about once in 10,000 lines.
_STANDS_OUT = 20
_NEIGHBOURHOOD = 0.4
# It is at least so many cycles a record.
_LEAST_NEIGHBOURS = 10
# The lines are summed in rows of so many samples.
_ROW = 1024


@dataclass(frozen=True)
class Changes:
    """From each mean of a series to the next, with the seconds at which that is."""

    seconds: Array
    values: Array
    interval: float
    sample_rate: float


def can_resolve(sample_rate: float) -> bool:
    return bool(sample_rate >= _LEAST_SAMPLES * FREQUENCIES.max())


def changes_of(
    runs: Sequence[tuple[float, Sequence[Samples]]], sample_rate: float, threads: int | None
) -> list[Changes]:
    """For each channel, from runs given as their first second and their channels."""
    size = max(1, round(_MEAN_SECONDS * sample_rate))
    seconds, values = [], []
    for offset, series in runs:
        count = len(series[0]) // size
        means = _means_of(series, size, count, threads)
        seconds.append(offset + (np.arange(1, count) * size - 0.5) / sample_rate)
        values.append(np.diff(means))
    found = []
    for row in np.hstack(values):
        known = np.isfinite(row)
        if known.any():
            sizes = np.abs(np.where(known, row, 0) - np.median(row[known]))
            known &= sizes <= _OUTLIER * np.median(sizes[known])
        found.append(
            Changes(np.concatenate(seconds)[known], row[known], size / sample_rate, sample_rate)
        )
    return found


def _means_of(series: Sequence[Samples], size: int, count: int, threads: int | None) -> Array:
    """(channels, count): the means of so many samples at a time."""
    quick = [quick_means(samples, size * np.arange(count + 1)) for samples in series]
    if all(means is not None for means in quick):
        return np.array(quick)

    def scan(start: int, stop: int, own_threads: int) -> Array:
        read = (read_block(samples, start, stop, own_threads) for samples in series)
        return np.array([_means(block.reshape(-1, size)) for block in read])

    parts = map_blocks(scan, count * size, threads, max(1, scan_block(series) // size) * size)
    return np.hstack([np.empty((len(series), 0)), *parts])


def _means(rows: Array) -> Array:
    """NaN for a row that is more than a tenth gaps."""
    with np.errstate(invalid="ignore"):
        means = np.einsum("ij->i", rows) / rows.shape[1]  # three times as fast as `mean`
    gappy = np.flatnonzero(~np.isfinite(means))
    if not gappy.size:
        return means
    known = np.isfinite(rows[gappy])
    counts = known.sum(axis=1)
    sums = np.where(known, rows[gappy], 0).sum(axis=1)
    means[gappy] = sums / np.where(counts >= 0.9 * rows.shape[1], counts, np.nan)
    return means


def _turns(seconds: Array) -> Array:
    return np.exp(2j * np.pi * seconds[:, None] * FREQUENCIES)


def standing_out(changes: Changes) -> set[str]:
    """The constituents that do."""
    places = np.round((changes.seconds - changes.seconds[0]) / changes.interval).astype(int)
    grid = np.zeros(places[-1] + 1)
    grid[places] = changes.values - changes.values.mean()
    size = 1 << (4 * len(grid)).bit_length()
    power = np.abs(np.fft.rfft(grid * np.hanning(len(grid)), size)) ** 2
    found = set()
    for name, place in zip(CONSTITUENTS, FREQUENCIES * changes.interval * size, strict=True):
        reach = max(_NEIGHBOURHOOD * place, _LEAST_NEIGHBOURS * size / len(grid))
        around = power[max(1, round(place - reach)) : round(place + reach)]
        if power[round(place)] > _STANDS_OUT * upper_median(around):
            found.add(name)
    return found


def amplitudes_of(changes: Changes) -> Array:
    """Complex, one for each constituent, at the second 0."""
    sample_rate = changes.sample_rate
    angles = np.pi * FREQUENCIES * changes.interval
    mean_gain = np.sin(angles) / np.sin(np.pi * FREQUENCIES / sample_rate) / changes.interval
    gains = 2j * np.sin(angles) * mean_gain / sample_rate
    turns = _turns(changes.seconds)
    design = np.column_stack([turns.real, -turns.imag, np.ones(len(turns))])
    fit = np.linalg.lstsq(design.T @ design, design.T @ changes.values, _UNRESOLVED**2)[0]
    return (fit[: len(gains)] + 1j * fit[len(gains) : -1]) / gains


@dataclass(eq=False)
class LessTides(Lazy):
    """A series less the lines with these amplitudes. It begins at the second `offset`."""

    source: Samples
    amplitudes: Array
    offset: float
    sample_rate: float

    def __len__(self) -> int:
        return len(self.source)

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        # By the sum of angles, few sines serve many samples.
        first = start // _ROW * _ROW
        at_rows = self.amplitudes * _turns(
            self.offset + np.arange(first, stop, _ROW) / self.sample_rate
        )
        shares, shapes = _within_row(self.sample_rate)
        tide = (at_rows.view(float) @ shares @ shapes).ravel()[start - first : stop - first]
        return np.subtract(read_block(self.source, start, stop, threads), tide, out=tide)


@lru_cache(maxsize=4)
def _within_row(sample_rate: float) -> tuple[Array, Array]:
    """The lines over one row, as a product. Over so short a time, a few shapes give them all."""
    lines = _turns(np.arange(_ROW) / sample_rate).conj().view(float).T
    left, sizes, shapes = np.linalg.svd(lines, full_matrices=False)
    needed = sizes > 1e-14 * sizes[0]
    return left[:, needed] * sizes[needed], shapes[needed]
