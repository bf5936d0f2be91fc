"""A survey's sound values in one frame, at common periods, on a map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...._base.errors import MtsiftError, positive
from ...._base.types import Array
from ...._results.interpolation import SAME_PERIOD, interpolated
from ...._results.masking import bands_in, checked_mask
from ...._results.profile import centre_of
from ...._results.rotation import element_rotation, mapped, rotation_matrix
from ...._results.transfer_function import TransferFunction, blanked, element_values, is_sound
from ...._series.position import Position
from ..elements import plain_id

_PER_DECADE = 8
# ModEM reads no longer name.
_LONGEST_NAME = 20
# In degrees. A turn mixes the rows of Z, so a smaller one is not worth the loss of a masked one.
_LEAST_TURN = 0.5


class Floors(NamedTuple):
    """The least standard errors: as a share of Z, and plain for the tipper."""

    impedance: float
    tipper: float


@dataclass(frozen=True)
class Table:
    """What the writers need.

    Attributes:
        places: (stations, 3) in metres from the origin: along the strike, across it, and down.
        origin: its latitude and longitude; `grid` has its northing and easting.
        grid_strike: the azimuth of x from the grid's north.
        values: (stations, periods, 6), with NaN for what is left out.
        errors: the same, one standard error of the real or the imaginary part; 0 if not known.
    """

    names: Sequence[str]
    positions: Sequence[Position]
    places: Array
    origin: tuple[float, float]
    grid: tuple[float, float]
    grid_strike: float
    periods: Array
    values: Array
    errors: Array
    steps: Sequence[str]
    warnings: Sequence[str]


def require_positions(results: Sequence[TransferFunction]) -> list[Position]:
    if missing := [result.name or "a result" for result in results if result.position is None]:
        raise MtsiftError(
            f"there is no position for {', '.join(missing)}, and an inversion needs each"
            " station's: give it with mtsift edit --position LATITUDE LONGITUDE ELEVATION, or in"
            " the survey file or its table"
        )
    return [result.position for result in results if result.position]


def table_of(
    results: Sequence[TransferFunction],
    projection: str,
    strike: float,
    periods: Sequence[float | str] | None,
    per_decade: float | None,
) -> Table:
    """The projection is a PROJ string, and the strike is from true north."""
    from pyproj import Proj

    names = [plain_id(result.name)[:_LONGEST_NAME] for result in results]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise MtsiftError(
            f"several results are named {twice[0]}: give each station once, merge its results, or"
            " rename one with mtsift edit --name"
        )
    positions = require_positions(results)
    origin = centre_of(positions)
    north, east = np.transpose([origin, *((own.latitude, own.longitude) for own in positions)])
    project = Proj(projection)
    grid = np.column_stack(project(east, north)[::-1])
    # The grid's north lies so far east of true north.
    convergence = np.array(project.get_factors(east, north).meridian_convergence)
    if not np.isfinite(grid).all():
        raise MtsiftError("the stations lie too far apart for one map: check their positions")
    grid_strike = strike - convergence[0]
    level = (grid[1:] - grid[0]) @ rotation_matrix(grid_strike).T
    turns = convergence[1:] - convergence[0]
    azimuths = strike + np.where(np.abs(turns) > _LEAST_TURN, turns, 0)

    common = _common_periods(results, periods, per_decade)
    found = np.array([_at(*own, common) for own in zip(results, azimuths, strict=True)])
    is_known = np.isfinite(found[:, 0]).any(axis=2)
    if not is_known.any():
        raise MtsiftError("nothing is reliable at those periods, so there is nothing to export")
    kept, common = np.flatnonzero(is_known.any(axis=1)), common[is_known.any(axis=0)]
    values, variances = found[kept][:, :, is_known.any(axis=0)].swapaxes(0, 1)
    empty = [name for place, name in enumerate(names) if place not in kept]
    step = (
        f"wrote {len(kept)} station{'s' * (len(kept) > 1)} at {len(common)} periods from"
        f" {common[0]:.4g} to {common[-1]:.5g} s, with {np.isfinite(values[..., 1:3]).mean():.0%}"
        " of the rows of Z"
    )
    return Table(
        [names[place] for place in kept],
        [positions[place] for place in kept],
        np.column_stack([level, [-own.elevation for own in positions]])[kept] + 0.0,
        origin,
        tuple(grid[0]),
        float(grid_strike),
        common,
        values,
        np.sqrt(np.nan_to_num(variances.real) / 2),
        [f"projected the stations by {projection}", step],
        [
            f"{name} has nothing that is reliable at those periods, and is left out"
            for name in empty
        ],
    )


def _at(result: TransferFunction, azimuth: float, periods: Array) -> Array:
    """(2, periods, 6): the values and variances. A row that is not sound spoils those it enters."""
    sound = element_values(blanked(result, ~is_sound(result)))
    turn = element_rotation(rotation_matrix(azimuth - result.rotation))
    values, covariance = mapped(turn, sound, result.covariance)
    if not np.isfinite(values).any():
        return np.full((2, len(periods), 6), np.nan + 0j)
    turned = TransferFunction(
        result.periods, values[:, :4].reshape(-1, 2, 2), tipper=values[:, 4:], covariance=covariance
    )
    return np.array(interpolated(turned, periods)[:2])


def _common_periods(
    results: Sequence[TransferFunction],
    ends: Sequence[float | str] | None,
    per_decade: float | None,
) -> Array:
    periods = np.sort(np.concatenate([result.periods for result in results]))
    periods = periods[np.diff(np.log(periods), prepend=-np.inf) > SAME_PERIOD]
    steps = [np.diff(np.log(result.periods)).min() for result in results if len(result) > 1]
    # Results on one grid have no two periods that are much closer than their own.
    is_one_grid = np.diff(np.log(periods)).min(initial=np.inf) > 0.75 * min(steps, default=0)
    if per_decade is not None or not is_one_grid:
        density = _PER_DECADE if per_decade is None else positive(per_decade, "per_decade")
        if density > 100:
            raise MtsiftError(f"per_decade must be at most 100, not {density:g}")
        low, high = np.log10(periods[[0, -1]]) * density
        periods = 10 ** (np.arange(np.floor(low), np.ceil(high) + 1) / density)
    return periods[bands_in(periods, checked_mask([ends])[0] if ends else [])]


def floored(errors: Array, floors: Array | float) -> Array:
    """An inversion divides by them, so none may be zero."""
    raised = np.maximum(errors, floors)
    if (raised == 0).any():
        raise MtsiftError("some values have no errors: give an error floor above zero")
    return raised
