"""The result of signal-noise separation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import MtsiftError
from .._base.types import Array, PathLike
from .._series.position import Position
from .by_period import ByPeriod
from .rotation import element_rotation, rotation_matrix
from .transfer_function import TransferFunction, amended


class SeparatedTransferFunction(TransferFunction):
    """A `TransferFunction` with what signal-noise separation learns of the noise.

    To make one, give these attributes by keyword too. Those left out are NaN, and the noise is then
    zero and not resolved.

    Parameters
    ----------
    periods, z, z_var, tipper, tipper_var, covariance, name, position, rotation, steps
        As for `TransferFunction`.
    noise
        The correlated noise's own `TransferFunction`.
    separation
        Shape (n, 2, 2), the tensor T that gives the local B from the remote's.
    separation_unsmoothed
        The same, band by band.
    separation_covariance
        Shape (n, 4, 4), of the elements of T, row by row.
    textbook_covariance
        Shape (n, 6, 6), as if T were exact. It is too small for error bars.
    partial_coherence
        Shape (n, 3, 3): for ex, ey and bz along north and east, the shares of power that are
        signal, correlated noise and neither.
    noise_axes
        Shape (n, 2, 2), whose columns are the principal axes of the noise in B, major first.
    noise_power
        Shape (n, 2), along them, in units of the natural field's.
    noise_resolved
        Shape (n, 2), whether noise along each axis shows in E or bz.
    mode
        The one that was used: "ls-ls", "rr-ls" or "rr-rr".
    remote
        Which remote T is from, counted from 0: the first, unless the second is much quieter.
    **more
        The other keywords of `TransferFunction`.

    References
    ----------
    Oettinger, Haak and Larsen (2001).

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> case = mtsift.simulate.survey("railway", samples=2**16)
    >>> tf = mtsift.SignalNoiseSeparation().fit(case.local, *case.remotes)
    >>> int(np.median(tf.noise_azimuth[:10]).round(-1))
    60
    """

    def __init__(
        self,
        periods: ArrayLike,
        z: ArrayLike | None = None,
        z_var: ArrayLike | None = None,
        tipper: ArrayLike | None = None,
        tipper_var: ArrayLike | None = None,
        *,
        covariance: ArrayLike | None = None,
        name: str = "",
        position: Position | Sequence[float] | None = None,
        rotation: float = 0.0,
        steps: Sequence[str] = (),
        noise: TransferFunction | None = None,
        separation: ArrayLike | None = None,
        separation_unsmoothed: ArrayLike | None = None,
        separation_covariance: ArrayLike | None = None,
        textbook_covariance: ArrayLike | None = None,
        partial_coherence: ArrayLike | None = None,
        noise_axes: ArrayLike | None = None,
        noise_power: ArrayLike | None = None,
        noise_resolved: ArrayLike | None = None,
        mode: str = "",
        remote: int = 0,
        **more: Any,
    ) -> None:
        super().__init__(
            periods, z, z_var, tipper, tipper_var, covariance=covariance, name=name,
            position=position, rotation=rotation, steps=steps, **more,
        )  # fmt: skip
        if noise is None:
            noise = TransferFunction(
                self.periods,
                z=None if self.z is None else np.zeros_like(self.z),
                tipper=None if self.tipper is None else np.zeros_like(self.tipper),
                rotation=rotation,
            )
        if not isinstance(noise, TransferFunction) or not np.array_equal(
            noise.periods, self.periods
        ):
            raise MtsiftError("noise must be a TransferFunction at the same periods")
        by_period = ByPeriod(periods)
        self.noise = noise
        self.separation = by_period(separation, (2, 2), complex, "separation")
        self.separation_unsmoothed = by_period(
            separation_unsmoothed, (2, 2), complex, "separation_unsmoothed"
        )
        self.separation_covariance = by_period(
            separation_covariance, (4, 4), complex, "separation_covariance"
        )
        self.textbook_covariance = by_period(
            textbook_covariance, (6, 6), complex, "textbook_covariance"
        )
        self.partial_coherence = by_period(partial_coherence, (3, 3), float, "partial_coherence")
        self.noise_axes = by_period(noise_axes, (2, 2), complex, "noise_axes", np.eye(2))
        self.noise_power = by_period(noise_power, (2,), float, "noise_power")
        self.noise_resolved = by_period(noise_resolved, (2,), bool, "noise_resolved", False)
        self.mode = mode
        self.remote = remote

    @property
    def z_cn(self) -> Array | None:
        """(n, 2, 2), the impedance of the correlated noise."""
        return self.noise.z

    @property
    def z_cn_var(self) -> Array | None:
        """(n, 2, 2)."""
        return self.noise.z_var

    @property
    def tipper_cn(self) -> Array | None:
        """(n, 2), the tipper of the correlated noise."""
        return self.noise.tipper

    @property
    def tipper_cn_var(self) -> Array | None:
        """(n, 2)."""
        return self.noise.tipper_var

    @property
    def separation_var(self) -> Array:
        """(n, 2, 2)."""
        return np.einsum("nii->ni", self.separation_covariance).real.reshape(-1, 2, 2)

    @property
    def z_var_textbook(self) -> Array | None:
        """(n, 2, 2), the variance that leaves out the error of T."""
        return amended(self, covariance=self.textbook_covariance).z_var

    @property
    def noise_azimuth(self) -> Array:
        """(n,), of the noise's major axis in B: 0 to 180 degrees clockwise from the x axis."""
        x, y = self.noise_axes[:, :, 0].T
        return np.degrees(np.arctan2(2 * (x * y.conj()).real, abs(x) ** 2 - abs(y) ** 2)) / 2 % 180

    @property
    def z_cn_unresolved(self) -> Array:
        """(n, 2, 2), the projector onto the polarisations of B for which `z_cn` means nothing."""
        axes = self.noise_axes * ~self.noise_resolved[:, None, :]
        return axes @ axes.conj().transpose(0, 2, 1)

    @property
    def near_field(self) -> Array:
        """(n,), where the noise acts as a dipole close by: rho rising with period, phase near 0 or
        180."""
        if self.z_cn is None or len(self) < 3:
            return np.zeros(len(self), bool)
        angles = np.radians(self.noise_azimuth)
        along = np.einsum("nij,jn->ni", np.nan_to_num(self.z_cn), [np.cos(angles), np.sin(angles)])
        sizes = np.maximum(np.linalg.norm(along, axis=1), 1e-300)
        # A half-space has 0.71 and -0.5 for these.
        imaginary = np.linalg.norm(along.imag, axis=1) / sizes
        slopes = np.gradient(np.log(sizes), np.log(self.periods))
        return self.noise_resolved[:, 0] & (imaginary < 0.26) & (abs(slopes) < 0.25)

    def rotate(self, angle: float) -> TransferFunction:
        """In axes that are turned clockwise by `angle` degrees more, the remote's too.

        Parameters
        ----------
        angle
            In degrees, clockwise.

        Returns
        -------
        SeparatedTransferFunction
            With the noise and the separation tensor turned too.

        Examples
        --------
        >>> import numpy as np
        >>> import mtsift
        >>> case = mtsift.simulate.survey("railway", samples=2**16)
        >>> tf = mtsift.SignalNoiseSeparation().fit(case.local, *case.remotes)
        >>> int(np.median(tf.rotate(20).noise_azimuth[:10]).round(-1))
        40
        """
        turned = super().rotate(angle)
        turn = rotation_matrix(angle)
        whole = element_rotation(turn)
        return amended(
            turned,
            noise=self.noise.rotate(angle),
            separation=turn @ self.separation @ turn.T,
            separation_unsmoothed=turn @ self.separation_unsmoothed @ turn.T,
            separation_covariance=whole[:4, :4] @ self.separation_covariance @ whole[:4, :4].T,
            textbook_covariance=whole @ self.textbook_covariance @ whole.T,
            noise_axes=turn @ self.noise_axes,
        )

    def keep(self, mask: ArrayLike) -> TransferFunction:
        """With only some bands, in the noise too.

        Parameters
        ----------
        mask
            Shape (n,): a bool for each band.

        Returns
        -------
        SeparatedTransferFunction
            With the bands for which it is true.

        Examples
        --------
        >>> import mtsift
        >>> case = mtsift.simulate.survey("railway", samples=2**16)
        >>> tf = mtsift.SignalNoiseSeparation().fit(case.local, *case.remotes)
        >>> len(tf.keep(tf.periods < 9).noise)
        3
        """
        return amended(super().keep(mask), noise=self.noise.keep(mask))

    def plot_separation(self, path: PathLike | None = None) -> Any:
        """Draws Z beside the noise's impedance, the separation tensor, and the shares of E.

        Parameters
        ----------
        path
            A .png, .pdf or .svg file to save it in, if any.

        Returns
        -------
        matplotlib.figure.Figure
            To show or to change further.

        Examples
        --------
        >>> import mtsift
        >>> case = mtsift.simulate.survey("railway", samples=2**16)
        >>> tf = mtsift.SignalNoiseSeparation().fit(case.local, *case.remotes)
        >>> figure = tf.plot_separation("separation.png")
        """
        from .._plot.separation import plot_separation

        return plot_separation(self, path)


def noise_arguments(result: SeparatedTransferFunction, periods: Sequence[float]) -> dict[str, Any]:
    """What it says of the noise, as arguments for a result at these periods, or NaN."""
    places = np.minimum(np.searchsorted(result.periods, periods), len(result) - 1)
    missing = result.periods[places] != periods

    def moved(values: Array | None, blank: ArrayLike = np.nan) -> Array | None:
        if values is None:
            return None
        rows = values[places]
        rows[missing] = blank
        return rows

    noise = result.noise
    return {
        "noise": TransferFunction(
            periods,
            moved(noise.z),
            tipper=moved(noise.tipper),
            covariance=moved(noise.covariance, 0),
            name=noise.name,
        ),
        "separation": moved(result.separation),
        "separation_unsmoothed": moved(result.separation_unsmoothed),
        "separation_covariance": moved(result.separation_covariance),
        "textbook_covariance": moved(result.textbook_covariance),
        "partial_coherence": moved(result.partial_coherence),
        "noise_axes": moved(result.noise_axes, np.eye(2)),
        "noise_power": moved(result.noise_power),
        "noise_resolved": moved(result.noise_resolved, False),
        "mode": result.mode,
    }
