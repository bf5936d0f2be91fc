"""Results as objects of mt_metadata."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._results.transfer_function import TransferFunction, element_variances
from ..optional import optional_module
from .elements import factored, plain_id


def to_mt_metadata(result: TransferFunction) -> Any:
    target = optional_module("mt_metadata.transfer_functions", "mt-metadata", "to_mt_metadata").TF()
    target.station = plain_id(result.name)
    target.period = result.periods
    errors = np.sqrt(element_variances(result))
    (outputs, inputs) = factored(result)
    if result.z is not None:
        target.impedance = result.z
        target.impedance_error = errors[:, :4].reshape(-1, 2, 2)
    if result.tipper is not None:
        target.tipper = result.tipper[:, None]
        target.tipper_error = errors[:, None, 4:]
    # Its own setters would work the errors out again, from these.
    for key, names, values in (
        ("inverse_signal_power", ["hx", "hy"], inputs),
        ("residual_covariance", ["ex", "ey", "hz"], outputs),
    ):
        target.dataset[key].loc[{"input": names, "output": names}] = values
    if result.position:
        target.latitude, target.longitude, target.elevation = vars(result.position).values()
    target._rotation_angle = np.full(len(result), result.rotation)
    target.station_metadata.orientation.angle_to_geographic_north = result.rotation
    target.station_metadata.transfer_function.sign_convention = "+"
    return target
