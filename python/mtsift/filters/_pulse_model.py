"""Kinds of pulse, and their fit to a station's increments."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from .. import _core
from .._base.threads import thread_count
from .._base.types import Array
from ._whitening import ORDER, Whitening

# Pulses are sought down to this share of the typical peak power: a fifth of the amplitude.
_WEAKEST = 0.04
# Empirical: a pulse's neighbour lies within this share of the interval from where it is due.
_JITTER = 0.1
# Empirical: a pulse is strong where its increments have this share of their greatest.
_CORE_SHARE = 0.1
_LIKE_WIDTH = 4


def noise_limit(channels: int) -> float:
    """A whitened sample's power, summed over the channels, exceeds this under once in 1e8."""
    return 30.0 + 5 * channels


@dataclass(frozen=True, eq=False)
class Kind:
    """One source's pulses: sums of `shapes`, of which a typical pulse has the first once."""

    shapes: Array  # increments: (rank, channels, width)
    interval: float  # in samples

    def core(self) -> Kind:
        """With the shapes cut to where they are strong, and as long again for their tail."""
        typical = np.abs(self.shapes[0])
        strongest = typical[(typical.max(axis=1) / (typical.mean(axis=1) + 1e-300)).argmax()]
        first, last = np.flatnonzero(strongest >= _CORE_SHARE * strongest.max())[[0, -1]]
        lags = np.arange(len(strongest))
        inside = (lags >= first - 2) & (lags <= 2 * last - first + 2)
        return Kind(self.shapes * inside, self.interval)


@dataclass(frozen=True, eq=False)
class Train:
    """Where one kind's pulses are."""

    starts: Array  # ascending
    amplitudes: Array  # (pulses, rank)

    def only(self, chosen: Array | slice) -> Train:
        return Train(self.starts[chosen], self.amplitudes[chosen])


@dataclass(frozen=True, eq=False)
class Pulses:
    """The kinds of pulse at one sample rate, in the channels `names`."""

    names: tuple[str, ...]
    kinds: tuple[Kind, ...]
    whitening: Whitening

    @property
    def width(self) -> int:
        return max(kind.shapes.shape[2] for kind in self.kinds) + ORDER

    def fit(self, increments: Array, threads: int | None) -> list[Train]:
        """Return each kind's train in (channels, samples).

        Kinds of like width compete for each peak. The others are fitted to what those leave, since
        to try a wide kind at each pulse of a narrow one would cost the ratio of their widths.
        """
        widths = np.array([kind.shapes.shape[2] for kind in self.kinds])
        alike = np.maximum(widths / widths[0], widths[0] / widths) <= _LIKE_WIDTH
        if alike.all():
            return self._fit_jointly(increments, threads)
        first, rest = (
            replace(self, kinds=tuple(compress(self.kinds, chosen))) for chosen in (alike, ~alike)
        )
        trains = first._fit_jointly(increments, threads)
        trains = first.in_rhythm(trains, increments.shape[1], strictly=False)
        others = rest.fit(less_pulses(increments, first.kinds, trains), threads)
        return [(trains if is_first else others).pop(0) for is_first in alike]

    def _fit_jointly(self, increments: Array, threads: int | None) -> list[Train]:
        """Fit the kinds to the channels that are mostly there."""
        known = np.isfinite(increments).sum(axis=1)
        chosen = np.flatnonzero(known >= 0.9 * known.max())
        whitening = self.whitening.of_channels(chosen)
        shapes = [whitening.shapes(kind.shapes[:, chosen]) for kind in self.kinds]
        powers = [(own[0] ** 2).sum(axis=1) for own in shapes]
        found = _core.fit_pulses(
            list(whitening.series(increments[chosen], threads)),
            shapes,
            [int(power.argmax()) for power in powers],
            max(noise_limit(len(chosen)), _WEAKEST * min(power.max() for power in powers)),
            thread_count(threads),
        )
        return [
            Train(starts, amplitudes.reshape(-1, len(own)))
            for (starts, amplitudes), own in zip(found, shapes, strict=True)
        ]

    def in_rhythm(self, trains: Sequence[Train], length: int, *, strictly: bool) -> list[Train]:
        """Without pulses that have none an interval or two away, as lightning and spikes have not.

        Kinds may look alike and be taken for each other, so any kind's pulse and interval will do.
        `strictly` asks for both neighbours, which leaves a source that is not yet known alone.
        """
        peaks = [
            train.starts + int(np.abs(kind.shapes[0]).sum(axis=0).argmax())
            for kind, train in zip(self.kinds, trains, strict=True)
        ]
        everyone = np.sort(np.concatenate(peaks))
        kept = []
        for own, train in zip(peaks, trains, strict=True):
            regular = np.zeros(len(own), bool)
            for kind in self.kinds:
                slack = _JITTER * kind.interval + 2
                due = own + kind.interval * np.array([[-2], [-1], [1], [2]])
                near = np.searchsorted(everyone, [due - slack, due + slack])
                there = near[1] > near[0]
                regular |= there[1] & there[2] if strictly else there.any(axis=0)
                # A short run has no room for a neighbour.
                regular |= ((due < slack) | (due > length - slack)).all(axis=0)
            kept.append(train.only(regular))
        return kept


def less_pulses(increments: Array, kinds: Sequence[Kind], trains: Sequence[Train]) -> Array:
    for kind, train in zip(kinds, trains, strict=True):
        increments = increments - increments_of(kind, train, increments.shape[1])
    return increments


def increments_of(kind: Kind, train: Train, length: int) -> Array:
    zeros = np.zeros(length)
    negated = [
        _core.subtract_pulses(zeros, train.starts, train.amplitudes, shapes, 0.0)
        for shapes in kind.shapes.transpose(1, 0, 2)
    ]
    return -np.diff(negated, prepend=0)
