"""The test of harm: at which periods a change of the samples does good.

Subtracting noise that is independent of the signal cannot raise the power N of E - Z B, where Z is
fitted to the station alone. So a change does harm where N clearly rises, and good where it clearly
falls, whatever the errors do: noise that is coherent in E and B makes those of a wrong Z small.
Elsewhere the relative error of Z decides, which grows where a change takes signal.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .. import _core
from .._base.channels import ELECTRIC, FIELDS, HORIZONTAL
from .._base.errors import MtsiftError
from .._base.threads import in_parallel, thread_count
from .._base.types import Array
from .._estimators.outcomes import leading_outputs, responses_of, variances_of
from .._estimators.roles import Roles, local_roles
from .._series.crossover import changed_only_at
from .._series.recording import Recording
from .._series.run import Run
from .._series.station import (
    at_rate,
    bytes_to_keep,
    replaced_share,
    with_runs,
    with_series_kept,
)
from .._spectral.array import ArraySpectra
from .._spectral.bands import Bands
from ..filters._lines import lost_lines

Ranges = Sequence[tuple[float, float]]  # of period, in seconds
# Each row is a sample rate, and the shortest and the longest period of a range. None is no limit.
KeptPeriods = tuple[tuple[float, float, float | None], ...]

_EVERYWHERE: Ranges = [(0, math.inf)]

_BANDS = Bands(4)
# So many windows of a band tell its noise to a few per cent.
_MOST_WINDOWS = 4096
# The series are read several times. So each version is kept if it has at most so many bytes, or if
# its lines take long to remove: in memory up to this share of that, and else on disk.
_SHORT = 2**27
_MEMORY_SHARE = 0.2
# Gains are in the natural logarithm of a power or variance.
_CLEARLY_REMOVED = math.log(2)
_CLEARLY_ADDED = math.log(1.2)
# To switch a change on or off between two bands, the gains must add up to this much more.
_SWITCH_COST = math.log(2)
# Past this relative variance of Z, its ratio to another means nothing.
_USELESS_VARIANCE = 0.25


def harmless_part(
    original: Recording,
    changed: Recording,
    remotes: Sequence[Recording],
    *,
    periods: KeptPeriods | None = None,
    least_gain: float = 0.0,
    threads: int | None = None,
    memory_limit: int,
) -> tuple[Recording, KeptPeriods]:
    """Return the station with the change only where it does good, and those periods.

    The station is `original` itself if that is nowhere. The runs of each sample rate are judged by
    themselves, and the change must gain `least_gain` in a band to count as good there.
    With `periods`, nothing is judged.
    """
    rates = [
        rate
        for rate in sorted({run.sample_rate for run in original.runs}, reverse=True)
        if any(map(_differ, at_rate(original, rate).runs, at_rate(changed, rate).runs))
    ]
    magnetic = [remote for remote in remotes if all(name in remote for name in HORIZONTAL)]

    def judge(rate: float) -> tuple[Ranges, Sequence[Run]]:
        before, after = (at_rate(station, rate) for station in (original, changed))
        size = bytes_to_keep(after) * len(rates)
        if size <= _SHORT or any(map(lost_lines, after.runs)):
            fits = size <= _MEMORY_SHARE * memory_limit
            before, after = (
                with_series_kept(own, threads, to_disk=not fits) for own in (before, after)
            )
        if periods is not None:
            ranges: Ranges = [(low, high or math.inf) for at, low, high in periods if at == rate]
        else:
            share = memory_limit // (4 * len(rates))
            spectra = (_spectra(station, magnetic, threads, share) for station in (before, after))
            try:
                ranges = _helpful_periods(*spectra, least_gain=least_gain)
            except MtsiftError:  # These runs give no estimate, so the change can spoil none.
                ranges = _EVERYWHERE
        return ranges, changed_only_at(before, after, ranges, threads).runs

    judged = dict(zip(rates, in_parallel(judge, rates, threads), strict=True))
    kept = tuple(
        (rate, low, None if high == math.inf else high)
        for rate, (ranges, _) in judged.items()
        for low, high in ranges
    )
    if not kept:
        return original, kept
    runs = [run for run in changed.runs if run.sample_rate not in judged]
    return with_runs(changed, runs + [run for _, part in judged.values() for run in part]), kept


def _differ(old: Run, new: Run) -> bool:
    return any(new.channels[name].samples is not c.samples for name, c in old.channels.items())


def _spectra(
    local: Recording, remotes: Sequence[Recording], threads: int | None, memory_limit: int
) -> ArraySpectra:
    """Transform the station with its remotes, or alone if they recorded at other times."""
    names = [FIELDS if "ex" not in local and "ey" not in local else ELECTRIC + HORIZONTAL]
    transform = partial(
        ArraySpectra, threads=threads, memory_limit=memory_limit, most_windows=_MOST_WINDOWS
    )
    try:
        return transform([local, *remotes], names + [HORIZONTAL] * len(remotes))
    except MtsiftError:
        return transform([local], names)


def _helpful_periods(before: ArraySpectra, after: ArraySpectra, *, least_gain: float) -> Ranges:
    """A range begins at 0 if it holds the first band, and ends at infinity if it holds the last."""
    periods, gains = _gains(before, after)
    if not len(periods):
        return _EVERYWHERE
    kept = _best_switching(gains - least_gain)
    edges = [0, *np.sqrt(periods[1:] * periods[:-1]).tolist(), math.inf]
    switches = np.flatnonzero(np.diff(kept, prepend=False, append=False))
    return [(edges[first], edges[last]) for first, last in switches.reshape(-1, 2)]


def _gains(before: ArraySpectra, after: ArraySpectra) -> tuple[Array, Array]:
    """Return the periods, and the gain of the change in each band as a mean over the rows of Z."""
    roles = local_roles(before)
    remotes = range(1, len(before.stations))
    references = [before.rows(HORIZONTAL, i) for i in remotes if before.has(HORIZONTAL, i)]
    periods, (noise, variance) = _compared(before, after, roles)
    removed = _log_ratio(noise)
    gains = _log_ratio(variance) * (variance.min(axis=0) < _USELESS_VARIANCE)
    is_repair = replaced_share(after.local) > replaced_share(before.local)
    if references:
        shared, (_, variance) = _compared(before, after, replace(roles, references=references))
        by_remotes = _log_ratio(variance) * (variance.min(axis=0) < _USELESS_VARIANCE)
        gains = np.zeros_like(gains)
        gains[np.isin(periods, shared)] = by_remotes[np.isin(shared, periods)]
    elif not is_repair:
        # Pulses that keep time are not signal, however coherent they have made E and B.
        gains = np.maximum(gains, np.minimum(removed, 0))
    # With no remote, a repair puts Z B in the place of E, which lowers N whatever Z is.
    if references or not is_repair:
        gains = np.where(removed > _CLEARLY_REMOVED, np.maximum(removed, gains), gains)
    gains = np.where(removed < -_CLEARLY_ADDED, np.minimum(removed, gains), gains)
    return periods, gains.mean(axis=1)


def _log_ratio(pair: Array) -> Array:
    """Return the logarithm of the first over the second, and zero where that is not known."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.log(pair[0] / pair[1]), posinf=0, neginf=0)


def _compared(before: ArraySpectra, after: ArraySpectra, roles: Roles) -> tuple[Array, Array]:
    """Return the periods that both have, and N and the relative variance as (2, 2, bands, rows)."""
    old, new = _fitted(before, roles), _fitted(after, roles)
    periods = sorted(old.keys() & new.keys())
    values = np.array([[fits[period] for period in periods] for fits in (old, new)])
    return np.array(periods), np.moveaxis(values.reshape(2, -1, 2, len(roles.leading)), 2, 0)


def _fitted(spectra: ArraySpectra, roles: Roles) -> dict[float, Array]:
    """Return, by period, N and the relative variance of each row of Z."""
    roles = replace(
        roles, outputs=dict(itertools.islice(roles.outputs.items(), len(roles.leading)))
    )
    bands = spectra.supported(_BANDS, roles.core.needs(), roles.core.equalised())
    fits = _core.adaptive(
        bands, [], roles.core, 0, False, _core.Weights.bounded, thread_count(spectra.threads)
    )
    estimates = [fit.estimate for fit in fits]
    noise = [[output.scale**2 for output in row] for row in leading_outputs(estimates, roles)]
    variances = variances_of(estimates)
    # Samples that were replaced add no evidence, and their residuals are too small.
    variances /= max(0.1, 1 - replaced_share(spectra.local)) ** 2
    with np.errstate(all="ignore"):
        relative = variances.sum(axis=2) / (np.abs(responses_of(estimates)) ** 2).sum(axis=2)
    return {
        1 / band.frequency: np.array(values)
        for band, *values in zip(bands, noise, relative[:, roles.leading], strict=True)
    }


def _best_switching(gains: Array) -> Array:
    """Choose the bands whose gains, less the cost of the switches, add up to most (Viterbi)."""
    paths: list[tuple[float, list[bool]]] = [(0.0, []), (0.0, [])]  # that end off, and on
    for gain in gains:
        (off, to_off), (on, to_on) = paths
        off, to_off = max((off, to_off), (on - _SWITCH_COST, to_on))
        on, to_on = max(paths[1], (paths[0][0] - _SWITCH_COST, paths[0][1]))
        paths = [(off, [*to_off, False]), (on + gain, [*to_on, True])]
    return np.array(max(paths, key=lambda path: path[0])[1])


def in_words(what: str, periods: KeptPeriods, station: Recording) -> str:
    """Say at which periods `what` was kept."""
    if not periods:
        return f"took back {what}: it does no good at any period"
    rates = {run.sample_rate for run in station.runs}
    if set(periods) == {(rate, 0, None) for rate in rates}:
        return f"kept {what}: it does no harm at any period"

    def described(rate: float, shortest: float, longest: float | None) -> str:
        where = f" in the runs at {rate:g} Hz" if len(rates) > 1 else ""
        if longest is None:
            return f"over {shortest:.3g} s{where}" if shortest else where.strip()
        return (f"from {shortest:.3g} to " if shortest else "under ") + f"{longest:.3g} s{where}"

    ranges = " and ".join(itertools.starmap(described, periods))
    return f"kept {what} only {ranges}: elsewhere it does no good"
