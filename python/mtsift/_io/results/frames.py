"""A result for pandas and xarray."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base.time import iso
from ..._results.phase_tensor import phase_tensor_angles
from ..._results.transfer_function import TransferFunction
from ..optional import optional_module
from .csv_table import columns_of


def _attributes(result: TransferFunction) -> dict[str, Any]:
    """Only text and numbers, which netCDF can hold."""
    times = {"start": result.start, "end": result.end}
    return {
        "name": result.name,
        "rotation": result.rotation,
        **(vars(result.position) if result.position else {}),
        **{key: iso(time) for key, time in times.items() if time is not None},
        "steps": "\n".join(result.steps),
        "warnings": "\n".join(result.warnings),
    }


def _angles(result: TransferFunction) -> dict[str, Any]:
    found = {} if result.z is None else phase_tensor_angles(result)
    return {
        name + suffix: values
        for name, pair in found.items()
        for suffix, values in zip(("", "_err"), pair, strict=True)
    }


def to_dataframe(result: TransferFunction) -> Any:
    pandas = optional_module("pandas", "tables", "to_dataframe")
    columns = {
        **columns_of(result),
        **_angles(result),
        **{f"coherence_{name}": row for name, row in result.coherence.items()},
        "reliable": result.reliable,
        "notes": result.notes,
        **{f"reliable_{name}": own for name, own in result.reliable_for.items()},
    }
    frame = pandas.DataFrame(columns, copy=True).set_index("period")
    frame.attrs = _attributes(result)
    return frame


def to_xarray(result: TransferFunction) -> Any:
    xarray = optional_module("xarray", "tables", "to_xarray")
    variables = {}

    def add(name: str, dimensions: tuple[str, ...], values: Any, units: str = "") -> None:
        variables[name] = (
            ("period", *dimensions),
            np.array(values),
            {"units": units} if units else {},
        )

    coordinates: dict[str, Any] = {"input": ["bx", "by"]}
    if result.z is not None:
        coordinates["output"] = ["ex", "ey"]
        for name, units in (
            ("z", "(mV/km)/nT"),
            ("z_var", "((mV/km)/nT)^2"),
            ("rho", "ohm m"),
            ("rho_err", "ohm m"),
            ("phase", "degrees"),
            ("phase_err", "degrees"),
        ):
            add(name, ("output", "input"), getattr(result, name), units)
    for name in ("tipper", "tipper_var") if result.tipper is not None else ():
        add(name, ("input",), getattr(result, name))
    for name, values in _angles(result).items():
        add(name, (), values, "" if name.startswith("ellipticity") else "degrees")
    if result.coherence:
        coordinates["channel"] = list(result.coherence)
        add("coherence", ("channel",), np.transpose(list(result.coherence.values())))
    add("reliable", (), result.reliable)
    add("notes", (), result.notes)
    for name, own in result.reliable_for.items():
        add(f"reliable_{name}", (), own)
    coordinates["period"] = "period", result.periods.copy(), {"units": "s"}
    return xarray.Dataset(variables, coordinates, _attributes(result))
