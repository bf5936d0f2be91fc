"""BIRRP's j files."""

from __future__ import annotations

import re

import numpy as np

from ..._base.errors import MtsiftError
from ..._base.types import Array
from ..._results.transfer_function import TransferFunction
from ..position import position_or_none
from .elements import from_elements


def loads(text: str) -> TransferFunction:
    """The values are taken as (mV/km)/nT: BIRRP writes "S.I." whatever it was given."""
    lines = text.split("\n")
    rows: dict[float, Array] = {}
    for column, element in enumerate(("ZXX", "ZXY", "ZYX", "ZYY", "TZX", "TZY")):
        first = next(
            (i for i, line in enumerate(lines) if line.strip().upper().startswith(element)), None
        )
        if first is None:
            continue
        count = int(lines[first + 1])
        if first + 2 + count >= len(lines):
            raise MtsiftError(f"{element} promises {count} periods, and the file ends before them")
        for line in lines[first + 2 : first + 2 + count]:
            period, real, imaginary, error = map(float, line.split()[:4])
            if -999 in (period, real) or not np.isfinite(period):
                continue
            # A negative period is a frequency. The blocks may round one period differently.
            period = -1 / period if period < 0 else period
            period = next((known for known in rows if abs(known / period - 1) < 1e-3), period)
            rows.setdefault(period, np.full((2, 6), np.nan, complex))[:, column] = (
                real + 1j * imaginary,
                error**2,
            )
    if not rows:
        raise MtsiftError("it has no block from ZXX to TZY, so it is no j file")
    notes = dict(re.findall(r"(?m)^>(\w+)\s*=\s*(-?[\d.]+)\s*$", text))
    values, variances = np.stack(list(rows.values()), axis=1)
    position = position_or_none(
        notes.get("LATITUDE"), notes.get("LONGITUDE"), notes.get("ELEVATION")
    )
    return from_elements(
        np.array(list(rows)),
        values,
        variances.real,
        position=position,
        rotation=float(notes.get("AZIMUTH", 0)),
    )
