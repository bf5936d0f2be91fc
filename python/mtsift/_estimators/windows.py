"""The bands and windows that a fit uses, and the record of that by time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import _core
from .._base.text import period_list
from .._base.types import Array
from .._results.usage import Usage, spread_over_columns
from .._series.recording import Recording
from .._series.station import span_of
from .._spectral.array import ArraySpectra, Needs
from .._spectral.bands import BandsLike, as_bands
from .._spectral.selection import Selection, idle_ranges, select_windows
from .outcomes import leading_outputs
from .roles import Roles

_TIME_COLUMNS = 120


@dataclass(frozen=True)
class Windows:
    """The bands' data after selection.

    Attributes:
        kept: by period, the share of the windows that selection kept in each stretch of time.
    """

    bands: list[_core.BandData]
    kept: Mapping[float, Array]
    steps: Sequence[str]
    warnings: Sequence[str]


def choose_windows(
    spectra: ArraySpectra,
    roles: Roles,
    bands: BandsLike,
    select: Selection | str | None,
    needs: Needs | None = None,
) -> Windows:
    """By default a window needs both inputs, an output, and any one reference."""
    asked = as_bands(bands)
    gather = partial(spectra.gather, asked, needs or roles.core.needs(), roles.core.equalised())
    found = gather()
    kept = {}
    steps = []
    warnings = []
    if isinstance(select, Selection):
        edges = _time_edges(spectra.local)
        offered = {band.frequency: _seconds_covered(band, edges) for band in found}
        warnings += idle_ranges(select, spectra.local, spectra.window, [1 / f for f in offered])
        found = select_windows(select, spectra, roles.references, found, gather)
        with np.errstate(all="ignore"):
            for band in found:
                share = _seconds_covered(band, edges) / offered.get(band.frequency, 1)
                kept[1 / band.frequency] = np.minimum(1, share)
        steps.append(f"kept {np.nanmean(list(kept.values())):.0%} of the windows by {select}")
    if asked.edges:
        wanted = {round(2 / sum(band), 9) for band in spectra.edges(asked)}
        if missing := wanted - {round(1 / band.frequency, 9) for band in found}:
            warnings.append(
                f"the record of {spectra.labels[0]} does not support the bands at"
                f" {period_list(sorted(missing))}: leave them out with periods="
            )
    return Windows(found, kept, steps, warnings)


def usage_of(
    local: Recording, windows: Windows, estimates: Sequence[_core.Estimate], roles: Roles
) -> Usage:
    """With the robust weights of the leading rows of the response."""
    edges = _time_edges(local)
    by_band = leading_outputs(estimates, roles)
    times = [np.concatenate([output.block_times for output in own]) for own in by_band]
    weights = [np.concatenate([output.block_weights for output in own]) for own in by_band]
    means = _column_means(times, weights, edges)
    kept = np.where(np.isnan(means), np.nan, 1.0)
    for row, estimate in zip(kept, estimates, strict=True):
        if estimate.period in windows.kept:
            row[:] = windows.kept[estimate.period]
    return Usage(edges, kept, means)


def _time_edges(local: Recording) -> Array:
    return np.linspace(0, span_of(local), _TIME_COLUMNS + 1)


def _seconds_covered(band: _core.BandData, columns: Array) -> Array:
    """The seconds that the band's kept windows stand for in each column."""
    seconds = np.zeros(_TIME_COLUMNS)
    for piece in band.pieces:
        times = piece.times[piece.keep > 0]
        hop = piece.hop_seconds
        if times.size:
            edges = np.column_stack([times - hop / 2, times + hop / 2]).ravel()
            seconds += np.diff(np.interp(columns, edges, hop * ((np.arange(edges.size) + 1) // 2)))
    return seconds


def _column_means(times: Sequence[Array], values: Sequence[Array], edges: Array) -> Array:
    """By band. A column without a value takes its neighbour's if that reaches it."""
    moments = np.concatenate(times)
    lengths = np.array([len(own) for own in times])
    columns = np.minimum((moments / edges[1]).astype(int), _TIME_COLUMNS - 1)
    cells = columns + np.repeat(_TIME_COLUMNS * np.arange(len(times)), lengths)
    counts = np.bincount(cells, minlength=_TIME_COLUMNS * len(times))
    sums = np.bincount(cells, np.concatenate(values), len(counts))
    means = (sums / np.where(counts, counts, np.nan)).reshape(-1, _TIME_COLUMNS)
    steps = np.diff(moments, prepend=np.inf)
    firsts = np.cumsum(lengths) - lengths
    steps[firsts] = 0
    reaches = np.minimum.reduceat(np.where(steps > 0, steps, edges[-1]), firsts)
    return spread_over_columns(means, reaches / edges[1])
