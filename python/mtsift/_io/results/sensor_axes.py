"""Results that a file gives along its sensors, which need not be parallel or at right angles."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..._base.channels import ELECTRIC, HORIZONTAL, default_azimuth
from ..._base.errors import MtsiftError
from ..._base.types import Array
from ..._results.rotation import mapped
from ..remarks import Remarks
from ..sensors import are_parallel, is_level, vertical_sign


@dataclass(frozen=True)
class SensorAxes:
    """By channel, in degrees, as far as the file states them. Tilts are positive down."""

    azimuths: Mapping[str, float]
    tilts: Mapping[str, float] = field(default_factory=dict)

    def pair(self, names: tuple[str, str], remarks: Remarks) -> tuple[float, float]:
        """Sensors with no azimuth of their own lie like their partner, or like the magnetometer."""
        x, y = (self.azimuths.get(name) for name in names)
        if x is not None and y is not None:
            if not are_parallel(x, y):
                return x, y
            if x or y:
                raise MtsiftError(
                    f"it gives {names[0]} and {names[1]} the parallel azimuths {x:g} and {y:g}:"
                    " correct one of them"
                )
        elif x is not None:
            return x, x + 90
        elif y is not None:
            return y - 90, y
        if names == ELECTRIC:
            x, y = self.pair(HORIZONTAL, Remarks())
            if x:
                remarks.assumed("the dipoles, which have no azimuths, lay along the magnetometer")
            return x, y
        remarks.assumed("x is north and y is east, since it gives no azimuths")
        return 0.0, 90.0

    def squared(
        self, values: Array, covariance: Array, remarks: Remarks, rotation: float | None = None
    ) -> tuple[Array, Array, float]:
        """The elements and their covariance in axes at right angles, and the azimuth of x: the one
        given, or else the magnetometer's. A lone dipole keeps its own direction."""
        rows = [i for i in (0, 1) if np.isfinite(values[:, 2 * i : 2 * i + 2]).any()]
        magnetic = self.pair(HORIZONTAL, remarks)
        electric = self.pair(ELECTRIC, remarks) if rows else magnetic
        rotation = magnetic[0] if rotation is None else rotation
        if len(rows) == 1:
            (row,) = rows
            rotation = electric[row] - default_azimuth(ELECTRIC[row])
            electric = (rotation, rotation + 90)
        dipoles, coils = (_along(pair, rotation) for pair in (electric, magnetic))
        matrix = np.zeros((6, 6))
        matrix[:4, :4] = np.kron(np.linalg.inv(dipoles), coils.T)
        matrix[4:, 4:] = coils.T * self._vertical_sign(remarks)
        if not np.allclose(matrix, np.eye(6), rtol=0, atol=1e-9):
            listed = "B at {:.5g} and {:.5g} degrees".format(*magnetic)
            listed += ", and E at {:.5g} and {:.5g}".format(*electric) if rows else ""
            remarks.used(f"turned it from its sensors' axes: {listed}")
        return *mapped(matrix, values, covariance), rotation

    def _vertical_sign(self, remarks: Remarks) -> float:
        sign = vertical_sign(self.tilts.get("bz", 0))
        for name, tilt in self.tilts.items():
            if (sign is None) if name == "bz" else not is_level(tilt):
                remarks.warn(f"{name} has a tilt of {tilt:g} degrees, which stays in the result")
        if sign == -1:
            remarks.used("reversed the tipper, since bz pointed up")
        return sign or 1


def _along(azimuths: tuple[float, float], rotation: float) -> Array:
    """From axes at right angles to the two sensors."""
    angles = np.radians(np.array(azimuths) - rotation)
    return np.column_stack([np.cos(angles), np.sin(angles)])
