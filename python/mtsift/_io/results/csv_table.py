"""A result as a table, with a row for each period. It holds numbers only."""

from __future__ import annotations

import numpy as np

from ... import _core
from ..._base.types import Array
from ..._results.transfer_function import TransferFunction, element_values, element_variances
from .elements import ELEMENTS


def columns_of(result: TransferFunction) -> dict[str, Array]:
    columns = {"period": result.periods, "rotation": np.full(len(result), result.rotation)}
    values, variances = element_values(result), element_variances(result)
    for i, element in enumerate(map(str.lower, ELEMENTS)):
        if (result.z if i < 4 else result.tipper) is not None:
            columns |= {
                f"{element}_real": values[:, i].real,
                f"{element}_imag": values[:, i].imag,
                f"{element}_var": variances[:, i],
            }
    for i, element in enumerate(("xx", "xy", "yx", "yy") if result.z is not None else ()):
        for name in ("rho", "phase"):
            for suffix in ("", "_err"):
                columns[f"{name}_{element}{suffix}"] = getattr(result, name + suffix).reshape(
                    -1, 4
                )[:, i]
    return columns


def dumps(result: TransferFunction) -> str:
    columns = columns_of(result) | {"reliable": result.reliable.astype(float)}
    columns |= {f"reliable_{name}": own.astype(float) for name, own in result.reliable_for.items()}
    return (
        ",".join(columns) + "\n" + _core.format_table((), list(columns.values()), ",", 1).decode()
    )
