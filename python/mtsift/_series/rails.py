"""Where a channel lies against the end of its logger's range."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base.blocks import read_block
from .._base.time import seconds_between
from .._base.types import Array
from .recording import Recording

_CELLS = 256
_SAMPLES_IN_CELL = 128
# A rail has this many times the samples of the next value. Chance gives the extreme fewer.
_PILE = 20


@dataclass(frozen=True)
class Rails:
    """By cell of time: its middle in seconds from the station's start, and its share at a rail."""

    times: Array
    shares: Array


def rails_of(
    station: Recording, name: str, origin: np.datetime64 | None, threads: int | None
) -> Rails:
    """Look at an even spread of the samples of a station that is small enough to read."""
    runs = [run for run in station.runs if name in run]
    total = sum(map(len, runs))
    stride = max(1, total // (_CELLS * _SAMPLES_IN_CELL))
    values = np.concatenate(
        [read_block(run.channels[name].samples, 0, len(run), threads)[::stride] for run in runs]
    )
    times = np.concatenate(
        [
            seconds_between(origin, run.start) + np.arange(0, len(run), stride) / run.sample_rate
            for run in runs
        ]
    )
    known = values[np.isfinite(values)]
    at_rail = np.zeros(len(values), bool)
    for extreme in (np.min, np.max) if known.size else ():
        others = known[known != extreme(known)]
        if others.size and known.size - others.size > _PILE * (others == extreme(others)).sum():
            at_rail |= values == extreme(known)
    firsts = np.arange(0, len(values), _SAMPLES_IN_CELL)
    sizes = np.diff(firsts, append=len(values))
    return Rails(times[firsts + sizes // 2], np.add.reduceat(at_rail, firsts, dtype=float) / sizes)
