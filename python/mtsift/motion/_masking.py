"""Finds where a sensor or the logger was out of range (station m03 of the paper)."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._base.blocks import Lazy, Samples, read_block
from .._base.channels import FIELDS, MAGNETIC, TILTS
from .._base.errors import positive
from .._base.fits import Fits, afresh
from .._base.types import Array
from .._series.recording import Recording, require_recording
from .._series.run import Run
from .._series.samples import sampled
from .._series.station import with_runs
from ._scan import Ranges, Scan


@dataclass(eq=False)
class _Within(Lazy):
    source: Samples
    low: float
    high: float

    def __len__(self) -> int:
        return len(self.source)

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        values = read_block(self.source, start, stop, threads)
        return np.where((values > self.low) & (values < self.high), values, np.nan)


def mask_out_of_range(
    rec: Recording,
    *,
    tilt_limit: float | None = None,
    field_limit: float | None = None,
    threads: int | None = None,
) -> Recording:
    """With gaps where a channel sits at the end of its range, or jumps far out of it.

    Parameters
    ----------
    rec
        The station. It is not changed.
    tilt_limit, field_limit
        How far tilt and B may be from their medians, in their own units. By default, 200 times
        their ordinary scatter.
    threads
        All cores by default.

    Returns
    -------
    Recording
        It is computed as it is read.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> values = np.random.default_rng(0).normal(size=5000)
    >>> values[1000] = 1e6
    >>> masked = mtsift.motion.mask_out_of_range(mtsift.Recording({"bx": values}, 1))
    >>> bool(np.isnan(masked["bx"][1000]))
    True
    """
    limits = {
        name: positive(limit, "a limit")
        for names, limit in ((TILTS, tilt_limit), (MAGNETIC, field_limit))
        for name in names
        if limit is not None
    }
    scans = {
        run: Scan(run, FIELDS + TILTS, threads)
        for run in require_recording(rec, "the station").runs
    }
    return masked(rec, lambda run, name: scans[run].ranges(name, 0, len(run)), limits)


def masked(
    rec: Recording,
    ranges: Callable[[Run, str], Ranges],
    limits: Mapping[str, float],
    fits: Fits = afresh,
) -> Recording:
    """As `mask_out_of_range`, given each channel's extremes and any limits by channel."""

    def find(run: Run) -> dict[str, tuple[float, float, int]]:
        found = {
            name: _range_of(c.samples, partial(ranges, run, name), limits.get(name), name[0] != "e")
            for name, c in run.channels.items()
            if name in FIELDS + TILTS
        }
        return {name: own for name, own in found.items() if own}

    runs = []
    counts = dict.fromkeys(rec.channels, 0)
    for run in rec.runs:
        channels = dict(run.channels)
        for name, (low, high, count) in fits("ranges", partial(find, run)).items():
            channels[name] = replace(
                channels[name], samples=_Within(channels[name].samples, low, high)
            )
            counts[name] += count
        runs.append(Run(channels, run.sample_rate, run.start))
    found = ", ".join(f"{count} in {name}" for name, count in counts.items() if count)
    return with_runs(rec, runs, found and f"masked samples out of range: {found}")


def _range_of(
    samples: Samples, extremes: Callable[[], Ranges], limit: float | None, has_default_limit: bool
) -> tuple[float, float, int] | None:
    """The ends of a series' range and how many samples are not within them, if any."""
    some = sampled(samples, 512, 64)
    steps = np.abs(np.diff(some))
    some = some[np.isfinite(some)]
    if not (steps > 0).any():
        return None
    middle = np.median(some)
    held = np.isfinite(steps).sum() / np.count_nonzero(steps > 0)  # samples for each reading
    quantum = steps[steps > 0].min()
    scatter = max(1.48 * np.median(np.abs(some - middle)), quantum)
    limit = limit or (200 * scatter if has_default_limit else sys.float_info.max / 2)
    spans, ranges = extremes()

    bounds = [middle - limit, middle + limit]
    for side, extreme in enumerate((ranges[:, 0].min(), ranges[:, 1].max())):
        # A coarsely digitised channel repeats its extreme without being at the end of its range.
        distance = abs(extreme - middle)
        if (distance > 4 * scatter or scatter > 300 * quantum) and distance < limit:
            touching = (
                read_block(samples, *spans[i], threads=1)
                for i in np.flatnonzero(ranges[:, side] == extreme)
            )
            if sum(np.count_nonzero(values == extreme) for values in touching) >= 8 * held:
                bounds[side] = extreme
    low, high = bounds
    beyond = (
        read_block(samples, *spans[i], threads=1)
        for i in np.flatnonzero((ranges[:, 0] <= low) | (ranges[:, 1] >= high))
    )
    count = sum(np.count_nonzero((values <= low) | (values >= high)) for values in beyond)
    return (float(low), float(high), int(count)) if count else None
