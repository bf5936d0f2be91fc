"""One pass over a run, which serves the search for slips and that for samples out of range."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection
from functools import cached_property

import numpy as np

from .. import _core
from .._base.blocks import blocks, map_blocks, read_block
from .._base.types import Array
from .._series.run import Run
from .._series.samples import scan_block

# The pose is judged in chunks of at least these seconds and samples, by so many samples of each.
CHUNK_SECONDS = 60
PICKS = 16
_LEAST_CHUNK = 4 * PICKS
_MOST_CHUNKS = 2**13
# The extremes are kept for blocks of this length.
_BLOCK = 2**15

# The first and the last sample of each block, and (blocks, 2): its least and its greatest value.
Ranges = tuple[list[tuple[int, int]], Array]


class Scan:
    """The extremes of some channels block by block, and one sample in every `stride`.

    The run is read when the first of those is asked for.
    """

    def __init__(self, run: Run, names: Collection[str], threads: int | None) -> None:
        self.run = run
        chunk = max(_LEAST_CHUNK, CHUNK_SECONDS * run.sample_rate, len(run) / _MOST_CHUNKS)
        self.stride = math.ceil(chunk / PICKS)
        self._series = {name: c.samples for name, c in run.channels.items() if name in names}
        self._threads = threads

    @cached_property
    def _found(self) -> dict[str, tuple[Array, Array]]:
        def scan(start: int, stop: int, threads: int) -> list[tuple[Array, Array]]:
            found = []
            for samples in self._series.values():
                values = read_block(samples, start, stop, threads)
                extremes = [_core.extremes(values[a:b]) for a, b in blocks(len(values), _BLOCK)]
                found.append(
                    (values[-start % self.stride :: self.stride].copy(), np.array(extremes))
                )
            return found

        size = scan_block(self._series.values())
        parts = map_blocks(scan, len(self.run), self._threads, size)
        return {
            name: (np.concatenate([own[0] for own in found]), np.vstack([own[1] for own in found]))
            for name, found in zip(self._series, zip(*parts, strict=True), strict=True)
        }

    def picks(self, name: str) -> Array:
        return self._found[name][0]

    def ranges(self, name: str, first: int, last: int) -> Ranges:
        """Return those of the samples [first, last), which count from `first`."""
        edges = [first, *range((first // _BLOCK + 1) * _BLOCK, last, _BLOCK), last]
        spans = list(itertools.pairwise(edges))
        extremes = self._found[name][1][first // _BLOCK :][: len(spans)].copy()
        for end in (0, -1) if last - first < len(self.run) else ():
            extremes[end] = _core.extremes(read_block(self._series[name], *spans[end], threads=1))
        return [(start - first, stop - first) for start, stop in spans], extremes
