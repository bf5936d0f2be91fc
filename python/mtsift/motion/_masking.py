"""Finds where a sensor or the logger was out of range (station m03 of the paper)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._base.blocks import Lazy, Samples, blocks, read_block
from .._base.channels import FIELDS, MAGNETIC, TILTS
from .._base.errors import positive
from .._base.threads import in_parallel
from .._base.types import Array
from .._series.recording import Recording, require_recording
from .._series.run import Channel, Run
from .._series.samples import sampled, scan_block
from .._series.station import with_runs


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

    def scan(item: tuple[str, Channel]) -> tuple[Samples, int]:
        name, channel = item
        return _masked(channel.samples, limits.get(name), name[0] != "e")

    runs = []
    counts = dict.fromkeys(require_recording(rec, "the station").channels, 0)
    for run in rec.runs:
        channels = dict(run.channels)
        scanned = [item for item in channels.items() if item[0] in FIELDS + TILTS]
        scans = in_parallel(scan, scanned, threads)
        for (name, channel), (samples, count) in zip(scanned, scans, strict=True):
            channels[name] = replace(channel, samples=samples)
            counts[name] += count
        runs.append(Run(channels, run.sample_rate, run.start))
    found = ", ".join(f"{count} in {name}" for name, count in counts.items() if count)
    return with_runs(rec, runs, found and f"masked samples out of range: {found}")


def _masked(samples: Samples, limit: float | None, has_default_limit: bool) -> tuple[Samples, int]:
    """The series within its range, and how many samples that costs."""
    some = sampled(samples, 512, 64)
    steps = np.abs(np.diff(some))
    some = some[np.isfinite(some)]
    if not (steps > 0).any():
        return samples, 0
    middle = np.median(some)
    held = np.isfinite(steps).sum() / np.count_nonzero(steps > 0)  # samples for each reading
    quantum = steps[steps > 0].min()
    scatter = max(1.48 * np.median(np.abs(some - middle)), quantum)
    limit = limit or (200 * scatter if has_default_limit else np.inf)
    spans = list(blocks(len(samples), scan_block([samples])))
    ranges = np.array([_core.extremes(read_block(samples, *span, threads=1)) for span in spans])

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
    return (_Within(samples, low, high) if count else samples), int(count)
