"""J files, as BIRRP and Jones's programs write them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np

from ..._base.errors import MtsiftError
from ..._base.types import Array
from ..._results.transfer_function import TransferFunction
from ..position import degrees_of, metres_of, position_or_none
from ..remarks import Remarks
from .elements import diagonal, from_elements, from_resistivity, in_field_units, without_fills

_IMPEDANCES = ("ZXX", "ZXY", "ZYX", "ZYY", "TZX", "TZY")
_RESISTIVITIES = ("RXX", "RXY", "RYX", "RYY")
_MISSING = -999


def loads(text: str, remarks: Remarks) -> TransferFunction:
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    periods, table = _table(lines, _IMPEDANCES, 3)
    real, imaginary, errors = table.transpose(2, 0, 1)
    values, covariance = without_fills(real + 1j * imaginary, diagonal(errors**2))
    if np.isfinite(values[:, :4]).any():
        values, covariance = in_field_units(values, covariance, _unit(lines, remarks), remarks)
    elif len((found := _table(lines, _RESISTIVITIES, 6))[0]):
        periods, table = found
        rho, phase, _, _, highest, lowest = table.transpose(2, 0, 1)
        parts = from_resistivity(periods, rho, phase, np.abs(highest - lowest) / 2, remarks)
        values, variances = (np.pad(p, [(0, 0), (0, 2)], constant_values=np.nan) for p in parts)
        covariance = diagonal(variances)
    if not len(periods):
        raise MtsiftError("it has no block from ZXX to TZY, so it is no j file")
    # BIRRP may leave no line end before the first of these.
    notes = dict(re.findall(r">([A-Z]+)[ \t]*=[ \t]*(\S*)", text))
    position = position_or_none(
        degrees_of(notes.get("LATITUDE")),
        degrees_of(notes.get("LONGITUDE")),
        metres_of(notes.get("ELEVATION")),
    )
    rotation = degrees_of(notes.get("AZIMUTH")) or 0
    return from_elements(periods, values, covariance, position=position, rotation=rotation)


def _rows(lines: Sequence[str], name: str) -> Iterator[list[float]]:
    first = next((i for i, line in enumerate(lines) if line.upper().split()[0] == name), None)
    if first is None:
        return
    count = int(lines[first + 1])
    if first + 2 + count > len(lines):
        raise MtsiftError(f"{name} promises {count} periods, and the file ends before them")
    for line in lines[first + 2 : first + 2 + count]:
        yield [np.nan if "*" in word else float(word) for word in line.split()]


def _table(lines: Sequence[str], names: Sequence[str], width: int) -> tuple[Array, Array]:
    """The periods, and (periods, names, width) of the numbers that follow each."""
    rows: dict[float, Array] = {}
    for column, name in enumerate(names):
        for period, *numbers in _rows(lines, name):
            if period == _MISSING or not np.isfinite(period):
                continue
            # A negative period is a frequency. The blocks may round one period differently.
            period = -1 / period if period < 0 else period
            if period not in rows:
                period = next((known for known in rows if abs(known / period - 1) < 1e-3), period)
            row = rows.setdefault(period, np.full((len(names), width), np.nan))
            row[column] = numbers[:width]
    table = np.array(list(rows.values())).reshape(-1, len(names), width)
    return np.array(list(rows)), np.where(table == _MISSING, np.nan, table)


def _unit(lines: Sequence[str], remarks: Remarks) -> str:
    title = next(line for line in lines if line.upper().split()[0] in _IMPEDANCES)[3:].lower()
    if "field" in title or "mv" in title:
        return ""
    if "ohm" in title or re.search(r"\bsi\b", title):
        return "ohm"
    reason = "BIRRP writes S.I. whatever it was given" if "s.i." in title else "it states no unit"
    remarks.assumed(f"Z is in (mV/km)/nT, since {reason}")
    return ""
