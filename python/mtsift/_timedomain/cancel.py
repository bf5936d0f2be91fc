"""Takes out of the fields what noise references predict of them: a Wiener filter by period."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .. import _core
from .._base.blocks import Samples
from .._base.channels import FIELDS, HORIZONTAL
from .._base.errors import MtsiftError
from .._base.fits import Fits, afresh
from .._base.threads import in_parallel, threads_each
from .._base.types import Array
from .._series.alignment import on_grids_of
from .._series.recording import Recording
from .._series.response import band_limit
from .._series.run import RESAMPLED_BAND, Run
from .._series.samples import Bridged, sampled
from .._series.station import alike_runs, label_of, require_channels, with_runs
from .multirate import FACTOR, Outlined, Taps, is_kept, less_filtered, slower
from .wiener_moments import LOWEST_BIN, Moments, coefficients, fewest_windows, moments

# The longer window is used if the record holds this many of them.
_WINDOWS = (512, 128)
_AMPLE_WINDOWS = 32
# In Hz. Lower, the tides in the fields and in a reference would pass for cause and effect.
_LOWEST_FREQUENCY = 1e-4
# A reference senses the natural field if the remote explains this much more of it than chance does.
_NATURAL_SHARE = 0.05


@dataclass(frozen=True)
class Cancelled:
    """What `cancelled` did.

    Attributes:
        used: the references that predicted something.
        natural: those that were left out, since they follow the natural field.
    """

    recording: Recording
    used: frozenset[str]
    natural: frozenset[str]


def checked_references(rec: Recording, references: Iterable[str] | str) -> list[str]:
    """As mtsift spells them. The station must have them, and they must not be fields."""
    if not isinstance(references, Iterable):
        raise MtsiftError(f"noise references are given by channel name, not as {references!r}")
    given = [references] if isinstance(references, str) else references
    names = list(dict.fromkeys(require_channels(rec, given, "the removal of noise")))
    if fields := [name for name in names if name in FIELDS]:
        raise MtsiftError(
            f"{fields[0]} cannot be a noise reference, since the signal would go with the noise:"
            " name a channel that does not sense the field, such as a current meter"
        )
    return names


def described(done: Cancelled, references: Sequence[str]) -> tuple[str, list[str]]:
    """The step and the warnings, for references that the user named."""
    used = [name for name in references if name in done.used]
    idle = [name for name in references if name not in done.used | done.natural]
    parts = [f"subtracted the noise that follows {', '.join(used)}"] if used else []
    parts += [f"found no noise that follows {', '.join(idle)}"] if idle else []
    warnings = [
        f"{name} of {label_of(done.recording)} follows the natural field, so it was not used as a"
        " noise reference: subtracting it would bias Z. Name another channel"
        for name in references
        if name in done.natural
    ]
    return "; ".join(parts), warnings


def cancelled(
    rec: Recording,
    references: Sequence[str],
    remote: Recording | None,
    threads: int | None,
    suspects: Sequence[str] = (),
    fits: Fits = afresh,
) -> Cancelled:
    """With no step added. Of the references, the suspects are checked against the remote."""
    changed: dict[Run, Run] = {}
    used: set[str] = set()
    natural: set[str] = set()
    for runs in alike_runs(rec.runs, (*FIELDS, *references)):
        group = _Group(runs, [name for name in references if name in runs[0]], remote, threads)
        sensing, rows = fits("taps", partial(group.fit, suspects))
        taps = {
            output: [{name: np.array(row) for name, row in level.items()} for level in levels]
            for output, levels in rows.items()
        }
        natural.update(sensing)
        used.update(name for levels in taps.values() for level in levels for name in level)
        changed |= zip(runs, group.filtered(taps), strict=True)
    cleaned = with_runs(rec, (changed[run] for run in rec.runs))
    return Cancelled(cleaned, frozenset(used), frozenset(natural))


class _Group:
    """Runs of one sample rate and calibration, which share their filters."""

    def __init__(
        self,
        runs: Sequence[Run],
        references: Sequence[str],
        remote: Recording | None,
        threads: int | None,
    ) -> None:
        self.references = references
        self._runs = runs
        self._threads = threads
        self._outputs = [name for name in FIELDS if name in runs[0]]
        self._total = sum(map(len, runs))
        long, short = _WINDOWS
        self._window = long if sum(len(run) // long for run in runs) >= _AMPLE_WINDOWS else short
        self._lowest = _LOWEST_FREQUENCY / runs[0].sample_rate
        self._natural = [f"remote {name}" for name in HORIZONTAL] if remote else []
        names = (*self._outputs, *references)
        top = [{name: run.channels[name].samples for name in names} for run in runs]
        for series, far in zip(
            top, on_grids_of(runs, remote, HORIZONTAL) if remote else (), strict=False
        ):
            series.update(zip(self._natural, far, strict=True))
        # By depth, then run.
        self._series: list[Sequence[Mapping[str, Samples]]] = [top]

    def fit(self, suspects: Sequence[str]) -> tuple[list[str], dict[str, list[dict[str, Any]]]]:
        """Return the references that sense the field, and taps by output, depth and reference."""
        levels = self.levels()
        if sensing := self.sensing_the_field(levels, suspects):
            self.references = [name for name in self.references if name not in sensing]
            levels = self.levels()
        taps = in_parallel(self.taps, levels.values(), self._threads)
        return sorted(sensing), dict(zip(levels, taps, strict=True))

    def _deepen(self, names: Collection[str]) -> None:
        """Add the next slower level of these series."""
        depth = len(self._series)
        above = ({name: series[name] for name in names} for series in self._series[-1])
        self._series.append(
            [slower(own, self.references, depth, self._total, self._threads) for own in above]
        )

    def levels(self) -> dict[str, list[Moments]]:
        """By output, as deep as its windows go."""
        if not self.references or not self._reaches(0):
            return {}
        while self._reaches(len(self._series)):
            self._deepen(self._series[-1][0])
        by_depth = in_parallel(self._moments, range(len(self._series)), self._threads)
        found: dict[str, list[Moments]] = {name: [] for name in by_depth[0]}
        for depth, level in enumerate(by_depth):
            for name, own in found.items():
                if len(own) == depth and name in level:
                    own.append(level[name])
        return found

    def _moments(self, depth: int) -> dict[str, Moments]:
        highest = _core.WIENER_HIGHEST if depth else 0.5
        threads = threads_each(self._threads, len(self._series))
        bins = coefficients(self._series[depth], self._window, highest, threads)
        return moments(
            {name: bins[name] for name in self._outputs},
            [bins[name] for name in self.references],
            [bins[name] for name in self._natural],
        )

    def _reaches(self, depth: int) -> bool:
        windows = sum(
            max(0, 2 * len(run) // FACTOR**depth // self._window - 1) for run in self._runs
        )
        above_tides = self._lowest * FACTOR**depth < 2 * _core.WIENER_LOWEST
        return above_tides and windows >= fewest_windows(len(self.references))

    def sensing_the_field(
        self, levels: Mapping[str, Sequence[Moments]], suspects: Sequence[str]
    ) -> set[str]:
        found = set()
        deepest = max(levels.values(), key=len) if levels else []
        for depth, level in enumerate(deepest):
            lowest = max(self._lowest * FACTOR**depth, _core.WIENER_LOWEST / 2)
            shares = level.natural_share[round(lowest * self._window) - LOWEST_BIN :].mean(axis=0)
            # Chance gives 2 / windows, and more under weights and overlap.
            beyond = shares > _NATURAL_SHARE + 4 / level.windows
            found |= {name for name, flag in zip(self.references, beyond, strict=True) if flag}
        return found & set(suspects)

    def taps(self, levels: Sequence[Moments]) -> list[dict[str, Any]]:
        run = self._runs[0]
        limits = np.array([band_limit(run.channels[name].response) for name in self.references])
        limits *= 0.5 / RESAMPLED_BAND / run.sample_rate
        equations = [(level.among, level.cross, level.windows) for level in levels]
        found = _core.wiener_taps(equations, self._window, self._lowest, limits.tolist())
        return [
            {name: row for name, row in zip(self.references, level, strict=True) if any(row)}
            for level in found
        ]

    def filtered(self, taps: Mapping[str, Sequence[Mapping[str, Array]]]) -> list[Run]:
        """Return the runs less their noise. The taps go by output, depth and reference."""
        by_level: list[Taps] = [
            {name: levels[depth] for name, levels in taps.items() if depth < len(levels)}
            for depth in range(max(map(len, taps.values()), default=0))
        ]
        while by_level and not any(by_level[-1].values()):
            by_level.pop()
        used = {name for levels in taps.values() for level in levels for name in level}
        # The fit has left all the levels. Taps that are replayed need those of their references.
        while len(self._series) < len(by_level):
            self._deepen(sorted(used))
        return [self._filtered(index, by_level, used) for index in range(len(self._runs))]

    def _filtered(self, index: int, taps: Sequence[Taps], used: Collection[str]) -> Run:
        """The fields keep their means, and a reference's gaps cost none of them."""
        run, levels = self._runs[index], [level[index] for level in self._series]
        inputs = [{name: Bridged(level[name]) for name in used} for level in levels]
        means = {name: np.nanmean(sampled(inputs[len(taps) - 1][name])) for name in used}
        constants = {
            name: sum(gain * means[source] for source, gain in _gains(taps, name).items())
            for name in self._outputs
        }
        cleaned = less_filtered(levels[0], inputs, taps, constants, self._total, self._threads)
        series = {name: cleaned.get(name, levels[0][name]) for name in self._outputs}
        # The slower copies of the fields spare the search for tides a pass.
        depth = next((d for d in range(len(levels)) if is_kept(d, self._total)), 0)
        if depth and self._outputs[0] in levels[depth]:
            total, slow = self._total // FACTOR**depth, levels[depth]
            slow = {
                **slow,
                **less_filtered(
                    slow, inputs[depth:], _from(taps, depth), constants, total, self._threads
                ),
            }
            series = {
                name: Outlined(own, slow[name], FACTOR**depth) for name, own in series.items()
            }
        channels = {
            name: replace(c, samples=series.get(name, c.samples))
            for name, c in run.channels.items()
        }
        return Run(channels, run.sample_rate, run.start)


def _gains(taps: Sequence[Taps], output: str) -> dict[str, float]:
    """Return what all these levels together pass of a constant in each reference."""
    gains: dict[str, float] = {}
    for level in taps:
        for name, row in level.get(output, {}).items():
            gains[name] = gains.get(name, 0.0) + row.sum()
    return gains


def _from(taps: Sequence[Taps], depth: int) -> list[Taps]:
    """Return the taps from this depth on. At such periods, the faster ones are plain gains."""
    first: dict[str, dict[str, Array]] = {}
    for output in {name for level in taps for name in level}:
        rows = first[output] = dict(taps[depth].get(output, {}) if depth < len(taps) else {})
        for name, gain in _gains(taps[:depth], output).items():
            row = rows[name] = rows.get(name, np.zeros(1)).copy()
            row[len(row) // 2] += gain
    return [first, *taps[depth + 1 :]]
