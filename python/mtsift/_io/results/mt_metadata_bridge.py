"""Results as objects of mt_metadata."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._base.channels import channel_name, default_azimuth
from ..._results.transfer_function import TransferFunction
from ..optional import optional_module
from .elements import factored, known_variances, plain_id


def to_mt_metadata(result: TransferFunction) -> Any:
    target = optional_module("mt_metadata.transfer_functions", "mt-metadata", "to_mt_metadata").TF()
    target.station = plain_id(result.name)
    target.period = result.periods
    errors = np.sqrt(known_variances(result))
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
    target.station_metadata.runs = [_run(result)]
    return target


def _run(result: TransferFunction) -> Any:
    """Its sensors lie along the result's axes, which is how a Z-file states a rotation."""
    kinds = optional_module("mt_metadata.timeseries", "mt-metadata", "to_mt_metadata")
    names = ["hx", "hy"]
    names += [] if result.tipper is None else ["hz"]
    names += [] if result.z is None else ["ex", "ey"]
    run = kinds.Run(id=f"{plain_id(result.name)}a", sample_rate=result.sample_rate or 0)
    for number, name in enumerate(names, 1):
        kind = kinds.Electric if name[0] == "e" else kinds.Magnetic
        azimuth = (result.rotation + default_azimuth(channel_name(name))) % 360
        run.add_channel(kind(component=name, channel_number=number, measurement_azimuth=azimuth))
    return run
