"""A layered earth's impedance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import MtsiftError, listed, positive
from .._base.types import Array
from .._results.rotation import rotation_matrix

_MU0 = 4e-7 * np.pi


@dataclass(frozen=True)
class Earth:
    """Layers over a half-space.

    Parameters
    ----------
    resistivities
        In ohm m, from the top down to the half-space.
    thicknesses
        In metres; one fewer.
    across
        Other resistivities for currents across the `strike`, which makes Z a full tensor.
    strike
        In degrees clockwise from north.

    Examples
    --------
    >>> import mtsift
    >>> earth = mtsift.simulate.Earth([10, 1000], [5000])
    >>> mtsift.simulate.survey(samples=1024, earth=earth).truth([0.01]).rho[0, 0, 1].round().item()
    10.0
    """

    resistivities: Sequence[float] = (200.0, 15.0, 500.0)
    thicknesses: Sequence[float] = (8e3, 20e3)
    across: Sequence[float] | None = None
    strike: float = 0.0

    def __post_init__(self) -> None:
        for layers in (
            self.resistivities,
            self.resistivities if self.across is None else self.across,
        ):
            if (
                len(listed(layers, "resistivities"))
                != len(listed(self.thicknesses, "thicknesses")) + 1
            ):
                raise MtsiftError(
                    "an earth needs one resistivity more than thicknesses, for the half-space below"
                )
            for value in (*layers, *self.thicknesses):
                positive(value, "a resistivity or thickness")

    def impedance(self, periods: ArrayLike) -> Array:
        """The impedance at the surface.

        Parameters
        ----------
        periods
            Shape (n,), in seconds.

        Returns
        -------
        numpy.ndarray
            Shape (n, 2, 2), complex, in (mV/km)/nT.

        Examples
        --------
        >>> import mtsift
        >>> mtsift.simulate.Earth([100], []).impedance([10])[0, 0, 1].round(3).item()
        (5+5j)
        """
        omega = 2 * np.pi / np.atleast_1d(np.asarray(periods, float))
        z = np.zeros((len(omega), 2, 2), complex)
        z[:, 0, 1] = self._surface_impedance(self.resistivities, omega)
        z[:, 1, 0] = -self._surface_impedance(
            self.resistivities if self.across is None else self.across, omega
        )
        return rotation_matrix(-self.strike) @ z @ rotation_matrix(self.strike)

    def _surface_impedance(self, resistivities: Sequence[float], omega: Array) -> Array:
        """By the depth of penetration C = E / (i w B), carried up through each layer's
        reflection."""
        *upper, depth = (
            np.sqrt(resistivity / (1j * omega * _MU0)) for resistivity in resistivities
        )
        for own, thickness in zip(upper[::-1], self.thicknesses[::-1], strict=True):
            echo = (depth - own) / (depth + own) * np.exp(-2 * thickness / own)
            depth = own * (1 + echo) / (1 - echo)
        return 1e-3j * omega * depth
