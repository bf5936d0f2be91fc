"""The fields' response to tilt (section 3.2)."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.errors import MtsiftError, one_of, warn
from .._base.text import text_table
from .._base.types import Array, PathLike
from .._base.weights import WEIGHTS
from .._series.recording import Recording
from .._series.station import label_of
from .._spectral.bands import BandsLike
from ._calibration import FREQUENCY_ERROR, TiltCalibration, bias_bound, calibrate
from ._instrument import Deployment, Tiltmeter, deployments
from ._regression import Regression, regress_on_tilt


@dataclass(frozen=True, eq=False)
class TiltResponse:
    """How the fields follow tilt_x and tilt_y, in the sensor's frame.

    The equations that are named are those of Neska et al. (2013).

    Parameters
    ----------
    periods
        Shape (n,), in seconds.
    response, response_var
        Shape (n, 3, 2), of bx, by and bz, in nT a degree (TRF in eq. 8).
    electric, electric_var
        Shape (n, 2, 2), of ex and ey, in mV/km a degree; NaN without them.
    selected_periods
        Shape (2,), where the response to each tilt is best determined.
    constant
        Shape (3, 2), the real response that holds at all periods (eq. 22), or at the long ones if
        the tiltmeter lags.
    main_field, main_field_err
        Shape (3,), in nT: what the response implies (eqs. 18-21).
    measured_field
        Shape (3,), what the fluxgate reads; None if the data hold no main field.
    """

    periods: Array = field(repr=False)
    response: Array = field(repr=False)
    response_var: Array = field(repr=False)
    electric: Array = field(repr=False)
    electric_var: Array = field(repr=False)
    selected_periods: Array
    constant: Array = field(repr=False)
    main_field: Array
    main_field_err: Array
    measured_field: Array | None

    def table(self) -> str:
        """The main field by the fluxgate and by the response, as in Table 1 of Neska et al. (2013).

        Returns
        -------
        str
            A line for each component.

        Examples
        --------
        >>> import mtsift
        >>> case = mtsift.simulate.survey("motion", samples=2**15)
        >>> site, remote = case.local, case.remotes[0]
        >>> len(mtsift.motion.tilt_response(site, remote).table().splitlines())
        4
        """
        measured = (
            ["-"] * 3
            if self.measured_field is None
            else [f"{value:.0f}" for value in self.measured_field]
        )
        implied = [
            f"{value:.0f} +- {error:.0f}"
            for value, error in zip(self.main_field, self.main_field_err, strict=True)
        ]
        return text_table(
            {"": ["X0", "Y0", "Z0"], "fluxgate/nT": measured, "tilt response/nT": implied}
        )

    def plot(self, path: PathLike | None = None) -> Any:
        """Draws the modulus and phase by period, as in figure 7 of Neska et al. (2013).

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
        >>> case = mtsift.simulate.survey("motion", samples=2**15)
        >>> site, remote = case.local, case.remotes[0]
        >>> figure = mtsift.motion.tilt_response(site, remote).plot("response.png")
        """
        from .._plot.motion import plot_tilt_response

        return plot_tilt_response(self, path)


def tilt_response(
    rec: Recording,
    remote: Recording | None = None,
    *,
    tiltmeter: Tiltmeter | None = None,
    weights: str = "bisquare",
    bands: BandsLike = None,
    threads: int | None = None,
) -> TiltResponse:
    """Regresses the fields on the tilt.

    Parameters
    ----------
    rec
        The station. It is not changed.
    remote
        A station whose bx and by join the inputs, which keeps the natural field out.
    tiltmeter
        How the tilt is reported; by default as dips in degrees.
    weights, bands
        As for any `mtsift.Estimator`.
    threads
        All cores by default. The result does not depend on it.

    Returns
    -------
    TiltResponse
        With the main field that it implies.

    References
    ----------
    Neska et al. (2013), equations 8 to 12.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> case = mtsift.simulate.survey("motion", samples=2**15)
    >>> site, remote = case.local, case.remotes[0]
    >>> found = mtsift.motion.tilt_response(site, remote)
    >>> bool(np.allclose(found.main_field, found.measured_field, atol=1000))
    True
    """
    first, *others = deployments(rec, tiltmeter)
    if others:
        raise MtsiftError(
            f"{label_of(rec)} lay in {len(others) + 1} different ways: pick one deployment with"
            " Recording.between"
        )
    one_of(weights, WEIGHTS, "weights")
    regression = regress_on_tilt(first.recording, remote, weights, threads, bands)
    found = describe(first, regression, calibrate(first, regression))
    if not np.linalg.norm(found.main_field_err) < 0.1 * np.linalg.norm(found.main_field):
        warn(
            f"{label_of(rec)} hardly moves about one of its axes, so the main field is poorly"
            " determined"
        )
    return found


def significant(values: Array, variances: Array) -> Array:
    """Shrunk towards zero as far as they could be chance, so that they add no noise."""
    powers = np.abs(values) ** 2
    return values * (1 - np.minimum(4 * variances, powers) / np.where(powers > 0, powers, 1))


def describe(
    deployment: Deployment, regression: Regression, calibration: TiltCalibration
) -> TiltResponse:
    periods, values, variances = regression.periods, regression.values, regression.variances
    variance = variances[:, 2:]
    sensed = calibration.response(periods)[:, None, None]
    response = values[:, 2:] * sensed
    # A band is judged by its error and by the bias that the tiltmeter may have put in it.
    doubt = np.abs(sensed) ** 2 * variance + np.abs(response) ** 2 * (
        bias_bound(regression)[:, None] ** 2 + np.abs(FREQUENCY_ERROR * (sensed - 1)) ** 2
    )
    clarity = (np.abs(response) ** 2).sum(axis=1) / doubt.sum(axis=1)
    best = clarity.argmax(axis=0)
    constant = response[best, :, [0, 1]].real.T
    constant_var = doubt[best, :, [0, 1]].T / 2

    # As in the paper, the stronger tilt gives the two components that it can and the other the
    # third.
    trust = np.where(clarity.max(axis=0) == clarity.max(), 1, 1e-2) * np.isfinite(constant_var)
    slopes = deployment.slopes
    solve = np.linalg.pinv((slopes * trust[:, :, None]).reshape(6, 3), 1e-6) * trust.ravel()
    main_field = solve @ constant.ravel()
    error = np.sqrt(solve**2 @ np.nan_to_num(constant_var, posinf=0).ravel())
    error[np.abs(np.diag(solve @ slopes.reshape(6, 3)) - 1) > 0.1] = np.inf
    rigid = slopes @ main_field
    unknown = np.where(np.isfinite(variances), 1, np.nan)
    return TiltResponse(
        periods=periods,
        response=(values * unknown)[:, 2:],
        response_var=variance * unknown[:, 2:],
        electric=(values * unknown)[:, :2],
        electric_var=(variances * unknown)[:, :2],
        selected_periods=periods[best],
        constant=rigid + significant(constant - rigid, constant_var),
        main_field=main_field,
        main_field_err=error,
        measured_field=deployment.field if deployment.has_main_field else None,
    )
