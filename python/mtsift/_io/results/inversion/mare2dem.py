"""MARE2DEM's format EMData_2.2 (Key 2016). x is along the strike, so TE is Zxy."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...._base.errors import MtsiftError
from ...._base.version import __version__
from ...._results.dimensionality import dimensionality
from ...._results.profile import centre_of, profile_azimuth
from ...._results.transfer_function import TransferFunction
from ...._series.position import Position
from .table import Floors, Table, floored, require_positions

# Its codes: log10 of resistivity and the phase, of TE and of TM; then Hz / Hy, real and imaginary.
_TYPES = (123, 104, 125, 106, 133, 134)
# In degrees. A strike with a larger error is not one to turn a survey by.
_LARGEST_STRIKE_ERROR = 10


def _zone(latitude: float, longitude: float) -> tuple[int, str]:
    return int((longitude + 180) // 6) % 60 + 1, "N" if latitude >= 0 else "S"


def projection(positions: Sequence[Position]) -> str:
    number, side = _zone(*centre_of(positions))
    return f"+proj=utm +zone={number}{' +south' * (side == 'S')} +ellps=WGS84"


def default_strike(results: Sequence[TransferFunction]) -> tuple[float, str]:
    """It is within 90 degrees of north, so that y runs eastward."""
    across = profile_azimuth(require_positions(results)) - 90
    with suppress(MtsiftError):
        found = dimensionality(*results)
        if found.strike_err < _LARGEST_STRIKE_ERROR:
            strike = across + (found.strike - across + 45) % 90 - 45
            why = (
                f"which is the strike of the phase tensors, +- {found.strike_err:.1f}, that is"
                f" nearest to the {across:.1f} across the profile"
            )
            return (strike + 90) % 180 - 90, why
    return across, "which is across the profile: the phase tensors show no strike"


def dumps(table: Table, floors: Floors) -> str:
    # It turns TM's phase into the first quadrant.
    modes = table.values[..., 1:3] * [1, -1]
    modes[modes == 0] = np.nan
    shares = floored(table.errors[..., 1:3] / np.abs(modes), floors.impedance)
    rho = np.log10(0.2 * table.periods[:, None] * np.abs(modes) ** 2)
    curves = np.stack([rho, np.angle(modes, deg=True)], axis=-1).reshape(*rho.shape[:2], 4)
    curve_errors = (shares[..., None] * [2 / np.log(10), 180 / np.pi]).reshape(curves.shape)
    tipper = table.values[..., 5]
    tipper_errors = floored(np.where(np.isnan(tipper), 1, table.errors[..., 5]), floors.tipper)
    values = np.dstack([curves, tipper.real, np.where(np.isnan(tipper), np.nan, tipper.imag)])
    errors = np.dstack([curve_errors, tipper_errors, tipper_errors])
    order = np.argsort(table.places[:, 1], kind="stable")
    data = [
        f"{_TYPES[kind]:7} {band + 1:7} {place + 1:7} {place + 1:7}"
        f" {values[order[place], band, kind]:15.7g} {errors[order[place], band, kind]:15.7g}"
        for band, place, kind in np.argwhere(np.isfinite(values[order]).swapaxes(0, 1))
    ]
    number, side = _zone(*table.origin)
    lines = [
        "Format:  EMData_2.2",
        f"! Written by mtsift {__version__}",
        f"UTM of x,y origin (UTM zone, N, E, 2D strike): {number} {side} {table.grid[0]:.1f}"
        f" {table.grid[1]:.1f} {table.grid_strike:.2f}",
        f"# MT Frequencies: {len(table.periods)}",
        *(f"{1 / period:.8g}" for period in table.periods),
        f"# MT Receivers: {len(order)}",
        "!           X            Y            Z Theta Alpha  Beta Length SolveStatic Name",
        *(
            "".join(f"{metres:13.2f}" for metres in table.places[station])
            + f"{0:6}{0:6}{0:6}{0:7}{0:12} {table.names[station]}"
            for station in order
        ),
        f"# Data: {len(data)}",
        "!  Type  Freq #    Tx #    Rx #            Data          StdErr",
        *data,
    ]
    return "\n".join([*lines, ""])
