"""ModEM's list format (Egbert and Kelbert 2012; Kelbert et al. 2014)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...._base.types import Array
from ...._base.version import __version__
from ...._results.profile import centre_of
from ...._results.transfer_function import TransferFunction
from ...._series.position import Position
from ..elements import ELEMENTS
from .table import Floors, Table, floored


def projection(positions: Sequence[Position]) -> str:
    """A transverse Mercator through the middle, where the grid's north is true north."""
    latitude, longitude = centre_of(positions)
    return f"+proj=tmerc +lat_0={latitude:.6f} +lon_0={longitude:.6f} +ellps=WGS84"


def default_strike(results: Sequence[TransferFunction]) -> tuple[float, str]:
    return 0.0, "by default"


def dumps(table: Table, floors: Floors) -> str:
    modes = np.abs(table.values[..., 1:3])
    # A row that stands alone goes by its own mode.
    sizes = np.sqrt(np.where(np.isnan(modes), modes[..., ::-1], modes).prod(axis=2, keepdims=True))
    is_z = np.arange(6) < 4
    least = np.where(is_z, floors.impedance * np.nan_to_num(sizes), floors.tipper)
    errors = floored(table.errors, np.where(np.isfinite(table.values), least, 1))
    lines = _block(table, errors, is_z, "Full_Impedance", "[mV/km]/[nT]")
    lines += _block(table, errors, ~is_z, "Full_Vertical_Components", "[]")
    return "\n".join([*lines, ""])


def _block(table: Table, errors: Array, elements: Array, kind: str, units: str) -> list[str]:
    known = np.isfinite(table.values) & elements
    if not known.any():
        return []
    lines = [
        f"# Written by mtsift {__version__}",
        "# Period(s) Code GG_Lat GG_Lon X(m) Y(m) Z(m) Component Real Imag Error",
        f"> {kind}",
        "> exp(+i\\omega t)",
        f"> {units}",
        f"> {round(table.grid_strike, 2) + 0:.2f}",
        f"> {round(table.origin[0], 6) + 0:.6f} {round(table.origin[1], 6) + 0:.6f}",
        f"> {known.any(axis=(0, 2)).sum()} {known.any(axis=(1, 2)).sum()}",
    ]
    for station, band, element in np.argwhere(known):
        position, value = table.positions[station], table.values[station, band, element]
        x, y, z = table.places[station]
        lines.append(
            f"{table.periods[band]:.6E} {table.names[station]} {position.latitude:.6f}"
            f" {position.longitude:.6f} {x:.3f} {y:.3f} {z:.3f} {ELEMENTS[element]}"
            f" {value.real:.6E} {value.imag:.6E} {errors[station, band, element]:.6E}"
        )
    return lines
