"""The step that leaves times out, before any correction can learn from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._base.errors import MtsiftError
from ..._base.time import Stretches, duration_text, seconds_between
from ..._base.types import Array
from ..._series.run import Run, part_of
from ..._series.samples import Gapped
from ..._series.station import with_runs
from ..._spectral.selection import Selection, TimeRange, excluded_times, idle_ranges
from ..context import Context
from ..stations import Stations
from .base import Correction, Step


@dataclass(frozen=True, repr=False)
class Exclude(Step):
    """Make gaps in all local channels outside the ranges to include, and in those to exclude."""

    name = "exclude"
    include: Sequence[TimeRange] = ()
    exclude: Sequence[TimeRange] = ()

    def apply(self, stations: Stations, context: Context) -> Correction:
        if not (self.include or self.exclude):
            return Correction(stations)
        local = stations.local
        selection = Selection(include=self.include, exclude=self.exclude)
        excluded = excluded_times(selection, local)
        parts = [
            _without(run, excluded, seconds_between(local.start, run.start)) for run in local.runs
        ]
        runs = [run for run, _ in parts if run]
        if not runs:
            raise MtsiftError(f"{selection} leaves nothing of {local}")
        lost = sum(seconds for _, seconds in parts)
        step = f"left out {duration_text(lost)} of {duration_text(local.duration)} by {selection}"
        kept = with_runs(local, runs, step, idle_ranges(selection, local, context.window))
        if kept.start != local.start:
            context.origin = local.start
        return Correction(replace(stations, local=kept))


def samples_of(run: Run, stretches: Stretches, offset: float) -> Array:
    """Return (n, 2), the samples that these seconds span in a run which begins `offset` in."""
    places = (np.reshape(stretches, (-1, 2)) - offset) * run.sample_rate
    spans = np.ceil(np.clip(places, 0, len(run)) - 1e-6).astype(int)
    return spans[spans[:, 0] < spans[:, 1]]


def _without(run: Run, excluded: Stretches, offset: float) -> tuple[Run | None, float]:
    """Return what is left of a run that begins `offset` seconds in, and the seconds lost."""
    gaps = samples_of(run, excluded, offset)
    lost = np.diff(gaps).sum()
    if lost in (0, len(run)):
        return None if lost else run, lost / run.sample_rate
    channels = {
        name: replace(channel, samples=Gapped(channel.samples, gaps.ravel()))
        for name, channel in run.channels.items()
    }
    # The ends are cut off, so that excerpts fall on data. A run with no start is matched by index.
    first = gaps[0, 1] if gaps[0, 0] == 0 and run.start is not None else 0
    last = gaps[-1, 0] if gaps[-1, 1] == len(run) else len(run)
    gapped = Run(channels, run.sample_rate, run.start)
    return part_of(gapped, int(first), int(last)), lost / run.sample_rate
