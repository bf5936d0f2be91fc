"""Several results of one station, joined into one."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.errors import MtsiftError, listed, warn_of
from .._base.periods import as_period
from .._base.text import period_list
from .._base.types import Array
from .header import updated_header
from .interpolation import SAME_PERIOD, interpolated
from .notes import OUTPUTS, joined
from .transfer_function import (
    TransferFunction,
    element_values,
    element_variances,
    has_output,
    output_notes,
)

DISAGREE = "the merged results disagree"

# Two estimates disagree past this many standard errors, and this share of |Z| (plain for a
# tipper), which is the usual error floor of an inversion.
_ERRORS = 4
_ERROR_FLOOR = 0.05
# In degrees, about a kilometre.
_SAME_PLACE = 0.01

Band = tuple[TransferFunction, int]
Range = tuple[float | None, float | None]


def merge(*results: TransferFunction, ranges: Sequence[Range] | None = None) -> TransferFunction:
    """Joins a station's results, such as a broadband and a long-period one, or two deployments.

    Where several have the same period, each element is their mean, weighted by the inverse of its
    variance. Bands that are not reliable count only where no result has a reliable one. Results
    that share time share their noise, so their mean is given no smaller error than theirs. Bands at
    different periods are all kept, in order. They are interpolated only to compare the results.

    Parameters
    ----------
    *results
        They are turned into the axes of the first, which also gives the name.
    ranges
        For each result, the shortest and the longest period to take from it, in seconds. None
        stands for no limit. A band on the border of two ranges is a mean of both.

    Returns
    -------
    TransferFunction
        With no `usage`. A band in which the results disagree beyond their errors is not reliable,
        and there is a warning.

    Raises
    ------
    MtsiftError
        If a range holds no band of its result.

    Examples
    --------
    >>> import mtsift
    >>> periods = [10, 1000]
    >>> tf = mtsift.TransferFunction(periods, mtsift.simulate.Earth([100], []).impedance(periods))
    >>> mtsift.merge(tf.keep(tf.periods > 100), tf.keep(tf.periods < 100)).periods
    array([  10., 1000.])
    """
    if not results or not all(isinstance(result, TransferFunction) for result in results):
        raise MtsiftError("merge takes TransferFunctions as separate arguments: merge(a, b)")
    first = results[0]
    parts = [result.rotate(first.rotation - result.rotation) for result in results]
    if ranges is not None:
        if len(ranges := listed(ranges, "ranges")) != len(parts):
            raise MtsiftError(
                f"ranges needs a pair of periods for each of the {len(parts)} results"
            )
        parts = [_within(part, pair) for part, pair in zip(parts, ranges, strict=True)]

    groups = _by_period(parts)
    leaders = [group[0] for group in groups]
    periods = np.array([result.periods[band] for result, band in leaders])
    means = [_mean(group) for group in groups]
    values = np.array([value for value, _ in means])
    disputed = _disagree(parts, periods)
    warnings = _place_warnings(parts)
    if disputed.any():
        warnings.append(
            f"the results for {first.name or 'this station'} disagree at"
            f" {period_list(periods[disputed])}: check their gains and azimuths, or say which"
            " periods each is to give, with ranges= (--join-at)"
        )
    warn_of(warnings)
    return TransferFunction(
        periods,
        z=values[:, :4].reshape(-1, 2, 2) if any(part.z is not None for part in parts) else None,
        tipper=values[:, 4:] if any(part.tipper is not None for part in parts) else None,
        covariance=[covariance for _, covariance in means],
        notes_for=dict(zip(OUTPUTS, _notes(groups, disputed).T, strict=True)),
        converged=[all(result.converged[band] for result, band in group) for group in groups],
        coherence=_leading("coherence", leaders),
        counts=_leading("counts", leaders),
        steps=_steps(parts, periods[[len(group) > 1 for group in groups]]),
        warnings=list(dict.fromkeys([*(w for part in parts for w in part.warnings), *warnings])),
        **_description(parts),
    )


def _notes(groups: Sequence[Sequence[Band]], disputed: Array) -> Array:
    """(bands, 3). A mean has the flags of all that went into it."""
    results = {result for group in groups for result, _ in group}
    known = {own: np.where(has_output(own), output_notes(own), "") for own in results}
    notes = [
        [joined(known[result][band, output] for result, band in group) for output in range(3)]
        for group in groups
    ]
    return np.where(disputed[:, None], DISAGREE, np.array(notes, object))


def _within(result: TransferFunction, pair: Range) -> TransferFunction:
    if not isinstance(pair, (tuple, list, np.ndarray)) or len(pair) != 2:
        raise MtsiftError(f"a range is a shortest and a longest period, or None, not {pair!r}")
    shortest, longest = (
        default if given is None or given == default else as_period(given, "a period of ranges")
        for given, default in zip(pair, (0, np.inf), strict=True)
    )
    inside = (result.periods >= shortest * (1 - SAME_PERIOD)) & (
        result.periods <= longest * (1 + SAME_PERIOD)
    )
    if not inside.any():
        raise MtsiftError(f"{result} has no band from {shortest:g} to {longest:g} s")
    return result.keep(inside)


def _by_period(results: Sequence[TransferFunction]) -> list[list[Band]]:
    """For each period the bands that count, the most precise first."""
    bands = [(result, band) for result in results for band in range(len(result))]
    groups: list[list[Band]] = []
    shortest = 0.0
    for result, band in sorted(bands, key=lambda own: own[0].periods[own[1]]):
        if result.periods[band] > shortest * (1 + SAME_PERIOD):
            shortest = result.periods[band]
            groups.append([])
        groups[-1].append((result, band))
    counted = ([own for own in group if own[0].reliable[own[1]]] or group for group in groups)
    return [
        sorted(group, key=lambda own: np.nansum(_elements([own])[1]) or np.inf) for group in counted
    ]


def _elements(group: Sequence[Band]) -> tuple[Array, Array]:
    """Values and variances (bands, 6). A variance of zero is one that was never given."""
    values = np.array([element_values(result)[band] for result, band in group])
    variances = np.array([element_variances(result)[band] for result, band in group])
    return values, np.where(variances > 0, variances, np.nan)


def _mean(group: Sequence[Band]) -> tuple[Array, Array]:
    """The six elements and their covariance."""
    values, variances = _elements(group)
    if len(group) == 1:
        return values[0], group[0][0].covariance[group[0][1]]
    weights = np.nan_to_num(1 / variances)
    unweighted = ~weights.any(axis=0)
    weights[:, unweighted] = np.isfinite(values[:, unweighted])
    missing = ~weights.any(axis=0)
    weights /= np.where(missing, 1, weights.sum(axis=0))
    covariance = sum(
        np.outer(own, own) * np.nan_to_num(result.covariance[band])
        for own, (result, band) in zip(weights, group, strict=True)
    )
    shared = weights * np.nan_to_num(np.sqrt(variances))
    for i, k in itertools.permutations(range(len(group)), 2):
        if _share_time(group[i][0], group[k][0]):
            covariance = covariance + np.diag(shared[i] * shared[k])
    covariance = np.where(np.diag(unweighted & ~missing), np.nan, covariance)
    mean = (weights * np.nan_to_num(values)).sum(axis=0)
    return np.where(missing, np.nan + 1j * np.nan, mean), covariance


def _share_time(first: TransferFunction, second: TransferFunction) -> bool:
    """They may, unless their dates say otherwise."""
    return not any(
        earlier.end is not None and later.start is not None and earlier.end <= later.start
        for earlier, later in ((first, second), (second, first))
    )


def _disagree(results: Sequence[TransferFunction], periods: Array) -> Array:
    """By period, whether any two differ there, be it at their own bands or between them."""
    disputed = np.zeros(len(periods), bool)
    for first, second in itertools.combinations([interpolated(r, periods) for r in results], 2):
        sizes = np.sqrt(np.nansum(np.abs(first.values[:, :4]) ** 2, axis=1, keepdims=True) / 2)
        floors = _ERROR_FLOOR * np.where(np.arange(6) < 4, sizes, 1)
        errors = np.sqrt(np.nan_to_num(first.variances) + np.nan_to_num(second.variances))
        # A curve that moves between two bands may bend between them too.
        limits = np.maximum(floors, _ERRORS * errors) + (first.steps + second.steps) / 4
        disputed |= (np.abs(first.values - second.values) > limits).any(axis=1)
    return disputed


def _leading(attribute: str, leaders: Sequence[Band]) -> dict[str, list[float]]:
    """By channel, that of each period's most precise result."""
    rows = [(getattr(result, attribute), band) for result, band in leaders]
    names = dict.fromkeys(name for row, _ in rows for name in row)
    return {
        name: [row[name][band] if name in row else np.nan for row, band in rows] for name in names
    }


def _place_warnings(results: Sequence[TransferFunction]) -> list[str]:
    places = [(own.position.latitude, own.position.longitude) for own in results if own.position]
    if any(
        np.abs((np.subtract(own, places[0]) + 180) % 360 - 180).max() > _SAME_PLACE
        for own in places
    ):
        names = " and ".join(dict.fromkeys(result.name or "a result" for result in results))
        return [f"{names} were recorded at different places: check that they are one station"]
    return []


def _steps(results: Sequence[TransferFunction], overlap: Array) -> list[str]:
    steps = [
        f"part {number}: {step}"
        for number, result in enumerate(results, 1)
        for step in result.steps
    ]
    spans = (f"{result.periods[0]:.4g} to {result.periods[-1]:.5g} s" for result in results)
    means = f", with their mean by variance at {period_list(overlap)}" if len(overlap) else ""
    return [*steps, f"merged {' and '.join(spans)}{means}"]


def _description(results: Sequence[TransferFunction]) -> dict[str, Any]:
    def known(attribute: str) -> list[Any]:
        return [value for own in results if (value := getattr(own, attribute)) is not None]

    return {
        "name": next((result.name for result in results if result.name), ""),
        "position": next(iter(known("position")), None),
        "rotation": results[0].rotation,
        "header": functools.reduce(updated_header, (own.header for own in reversed(results))),
        "start": min(known("start"), default=None),
        "end": max(known("end"), default=None),
        "sample_rate": max(known("sample_rate"), default=None),
        "settings": {
            key: value
            for key, value in results[0].settings.items()
            if all(other.settings.get(key) == value for other in results)
        },
    }
