"""Transfer functions measured against each other."""

from __future__ import annotations

import numpy as np

from .._base.types import Array
from .transfer_function import TransferFunction, element_values, element_variances


def elements(result: TransferFunction) -> tuple[Array, Array]:
    """Values and variances (n, k): of Z, or of the tipper where there is no Z."""
    part = slice(0, 4) if result.z is not None else slice(4, 6)
    return element_values(result)[:, part], element_variances(result)[:, part]


def sizes(values: Array) -> Array:
    """(n, 1): what errors are a share of: sqrt|det Z|, and one for a tipper."""
    if values.shape[1] == 2:
        return np.ones((len(values), 1))
    size = np.sqrt(np.abs(values[:, 0] * values[:, 3] - values[:, 1] * values[:, 2]))
    return np.where(size > 0, size, np.sqrt(np.nansum(np.abs(values) ** 2, axis=1)))[:, None]


def relative_errors(result: TransferFunction) -> Array:
    """(n,): the rms standard error of the elements."""
    values, variances = elements(result)
    with np.errstate(all="ignore"):
        return (
            np.sqrt(np.nansum(variances, axis=1) / np.isfinite(variances).sum(axis=1))
            / sizes(values)[:, 0]
        )


def interpolated(result: TransferFunction, periods: Array) -> Array:
    """Its elements at other periods; NaN outside its own."""
    values, _ = elements(result)
    flat = (result.periods**0.5 if result.z is not None else np.ones(len(result)))[:, None] * values
    inside = (periods >= result.periods[0] * 0.999) & (periods <= result.periods[-1] * 1.001)
    columns = np.transpose(
        [np.interp(np.log(periods), np.log(result.periods), column) for column in flat.T]
    )
    return np.where(
        inside[:, None], columns / (periods[:, None] ** 0.5 if result.z is not None else 1), np.nan
    )
