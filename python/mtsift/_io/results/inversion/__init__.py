"""A survey's results as the data file of an inversion code."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from ...._base.errors import MtsiftError, finite, listed, one_of, warn_of
from ...._base.types import PathLike
from ...._results.transfer_function import TransferFunction
from ...files import atomic
from . import mare2dem, modem
from .table import Floors, require_positions, table_of

FORMATS = {"modem": modem, "mare2dem": mare2dem}


def export(
    results: Iterable[TransferFunction],
    path: PathLike,
    format: str,
    *,
    error_floor: float = 5.0,
    tipper_floor: float = 0.03,
    strike: float | None = None,
    periods: Sequence[float | str] | None = None,
    per_decade: float | None = None,
) -> tuple[str, ...]:
    """Writes a survey as a data file for ModEM or MARE2DEM.

    It projects the stations, turns them to the strike, brings them to common periods and applies
    the error floors. What is masked or not reliable is left out.

    Parameters
    ----------
    results
        One for each station, with its position. They may be in any axes.
    path
        The file to write.
    format
        "modem" or "mare2dem".
    error_floor
        The least standard error, in per cent: for ModEM of sqrt|Zxy Zyx|, and for MARE2DEM of each
        mode's own impedance.
    tipper_floor
        The least standard error of the tipper.
    strike
        The azimuth of x, in degrees east of true north. By default it is the results' own, if all
        were turned alike. Otherwise it is north for ModEM. For MARE2DEM it is the strike of the
        phase tensors that lies most nearly across the profile.
    periods
        The shortest and the longest to write, in seconds or as in "10Hz".
    per_decade
        The number of periods. By default they are the results' own if those agree, and else 8.

    Returns
    -------
    tuple of str
        What was done, in words.

    Raises
    ------
    MtsiftError
        If a station has no position, two have one name, or nothing is reliable.

    Examples
    --------
    >>> import mtsift
    >>> z = mtsift.simulate.Earth([100], []).impedance([10, 1000])
    >>> tf = mtsift.TransferFunction([10, 1000], z, name="m01", position=(44.6, -124.5, -120))
    >>> mtsift.export([tf], "survey.dat", "modem")[-1]
    'wrote 1 station at 2 periods from 10 to 1000 s, with 100% of the rows of Z'
    """
    code = FORMATS[one_of(format, FORMATS, "format")]
    given = [results] if isinstance(results, TransferFunction) else listed(results, "results")
    if not given or not all(isinstance(result, TransferFunction) for result in given):
        raise MtsiftError("export takes a list of results, as read_result gives them")
    floors = Floors(finite(error_floor, "error_floor") / 100, finite(tipper_floor, "tipper_floor"))
    if min(floors) < 0:
        raise MtsiftError("an error floor cannot be negative")
    positions = require_positions(given)
    rotation, *others = {result.rotation for result in given}
    if strike is not None:
        strike, why = finite(strike, "strike"), "as was asked"
    elif rotation and not others:
        strike, why = rotation, "as the results are"
    else:
        strike, why = code.default_strike(given)
    table = table_of(given, code.projection(positions), strike, periods, per_decade)
    text = code.dumps(table, floors)
    with atomic(path) as temporary:
        temporary.write_text(text, "ascii")
    warn_of(table.warnings)
    return (f"turned x to {strike:.1f} degrees east of true north, {why}", *table.steps)
