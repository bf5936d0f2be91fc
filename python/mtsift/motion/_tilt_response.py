"""The fields' response to tilt (section 3.2)."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _core
from .._base.channels import ELECTRIC, FIELDS, HORIZONTAL, MAGNETIC, TILTS
from .._base.errors import MtsiftError, one_of, warn
from .._base.text import text_table
from .._base.threads import thread_count
from .._base.types import Array, PathLike
from .._base.weights import WEIGHTS, core_weights
from .._series.recording import Recording, require_recording
from .._series.station import along_sensors, label_of
from .._spectral.array import ArraySpectra
from .._spectral.bands import BandsLike, as_bands
from ._instrument import Deployment, Tiltmeter, deployments


@dataclass(frozen=True, eq=False)
class TiltResponse:
    """How the fields follow tilt_x and tilt_y, in the sensor's frame.

    Attributes:
        periods: (n,), in seconds.
        response, response_var: (n, 3, 2), of bx, by and bz, in nT a degree (TRF in eq. 8).
        electric, electric_var: (n, 2, 2), of ex and ey, in mV/km a degree; NaN without them.
        selected_periods: (2,), where the response to each tilt is best determined.
        constant: (3, 2), the real response that holds at all periods (eq. 22).
        main_field, main_field_err: (3,), in nT: what the response implies (eqs. 18-21).
        measured_field: (3,), what the fluxgate reads; None if the data hold no main field.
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
        """The main field by the fluxgate and by the response, as in the paper's Table 1."""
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
        """A figure of the modulus and phase by period (fig. 7)."""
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
    """Regresses the fields on tilt and on the remote's B, if there is one (eqs. 8-12)."""
    first, *others = deployments(rec, tiltmeter)
    if others:
        raise MtsiftError(
            f"{label_of(rec)} lay in {len(others) + 1} different ways: pick one deployment with"
            " Recording.between"
        )
    one_of(weights, WEIGHTS, "weights")
    found = describe(first, *regress_on_tilt(first.recording, remote, weights, threads, bands))
    if not np.linalg.norm(found.main_field_err) < 0.1 * np.linalg.norm(found.main_field):
        warn(
            f"{label_of(rec)} hardly moves about one of its axes, so the main field is poorly"
            " determined"
        )
    return found


def regress_on_tilt(
    rec: Recording,
    remote: Recording | None,
    weights: str,
    threads: int | None = None,
    bands: BandsLike = None,
) -> tuple[Array, Array, Array]:
    """Periods, then values and variances (n, 5, 2) for ex, ey, bx, by and bz; infinite where
    unknown."""
    unturned = along_sensors(rec)
    remotes = [] if remote is None else [require_recording(remote, "the remote")]
    spectra = ArraySpectra(
        [unturned, *remotes], [FIELDS + TILTS, HORIZONTAL][: len(remotes) + 1], threads=threads
    )
    tilts = spectra.rows(TILTS)
    magnetic = spectra.rows(MAGNETIC, purpose="motion correction")
    electric = {ELECTRIC.index(name): spectra.row(name) for name in ELECTRIC if name in rec}
    # Motional E goes with the tilt's rate.
    found = [
        band.sloped(list(electric.values()), 1)
        for band in spectra.gather(as_bands(bands), [[tilts + magnetic]], magnetic)
    ]
    natural = spectra.rows(HORIZONTAL, 1) if remotes else []
    narrowed = [band.narrowed([[natural]]) for band in found]
    # A slow remote does not reach the swing's periods, where it is not needed.
    reached = [
        bool(natural) and 2 * own.windows() > band.windows()
        for own, band in zip(narrowed, found, strict=True)
    ]

    values = np.zeros((len(found), 5, 2), complex)
    variances = np.full((len(found), 5, 2), np.inf)
    for inputs, with_remote in ((tilts + natural, True), (tilts, False)):
        places = [i for i, flag in enumerate(reached) if flag == with_remote]
        outputs = spectra.mix([*electric.values(), *magnetic])
        fits = _core.regress(
            [narrowed[i] if with_remote else found[i] for i in places],
            outputs,
            spectra.mix(inputs),
            spectra.mix([]),
            core_weights(weights),
            thread_count(threads),
        )
        for place, fit in zip(places, fits, strict=True):
            variance = np.diag(fit.covariance()).real.reshape(-1, len(inputs))[:, :2]
            known = np.isfinite(fit.coefficients[:, :2]) & (variance > 0)
            values[place, [*electric, 2, 3, 4]] = np.where(known, fit.coefficients[:, :2], 0)
            variances[place, [*electric, 2, 3, 4]] = np.where(known, variance, np.inf)
    return np.array([1 / band.frequency for band in found]), values, variances


def significant(values: Array, variances: Array) -> Array:
    """Shrunk towards zero as far as they could be chance, so that they add no noise."""
    powers = np.abs(values) ** 2
    return values * (1 - np.minimum(4 * variances, powers) / np.where(powers > 0, powers, 1))


def describe(
    deployment: Deployment, periods: Array, values: Array, variances: Array
) -> TiltResponse:
    response, variance = values[:, 2:], variances[:, 2:]
    clarity = (np.abs(response) ** 2).sum(axis=1) / variance.sum(axis=1)
    best = clarity.argmax(axis=0)
    constant = response[best, :, [0, 1]].real.T
    constant_var = variance[best, :, [0, 1]].T / 2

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
