"""Estimators that do not take the magnetic channels to be exact."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._base.channels import ELECTRIC, FIELDS
from .._base.text import period_list
from .._base.threads import thread_count
from .._base.weights import core_weights
from .._results.transfer_function import TransferFunction
from .._series.recording import Recording
from .._spectral.array import ArraySpectra
from .assembly import Fit, result_arguments
from .base import Estimator
from .roles import reference_names, referenced_roles
from .windows import choose_windows


@dataclass(frozen=True, kw_only=True, repr=False)
class Admittance(Estimator):
    """B regressed on E, and the result inverted: for a noisy B and a quiet E.

    Noise in B does not bias it. Noise in E biases it up, unless there is a remote. Without one, the
    error bars allow for 15 % of the noise being in E.

    Parameters
    ----------
    weights, bands, select, threads, memory_limit
        As for any `Estimator`.

    References
    ----------
    Neska et al. (2013), section 5.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> case = mtsift.simulate.survey(samples=2**14)
    >>> tf = mtsift.Admittance().fit(case.local)
    >>> bool(np.allclose(tf.z[3], case.truth(tf.periods).z[3], atol=0.5))
    True
    """

    def _fit(self, spectra: ArraySpectra) -> TransferFunction:
        roles = referenced_roles(spectra)
        needs = [*roles.core.needs(), [spectra.rows(ELECTRIC, purpose="the admittance")]]
        windows = choose_windows(spectra, roles, self.bands, self.select, needs)
        estimates = _core.admittance(
            windows.bands, roles.core, core_weights(self.weights), thread_count(spectra.threads)
        )
        method = "admittance"
        if roles.references:
            method += f" with reference to {reference_names(spectra, roles.references)}"
        fit = Fit(roles, windows, estimates, method)
        return TransferFunction(**result_arguments(spectra, fit, self._settings()))


@dataclass(frozen=True, kw_only=True, repr=False)
class MultiStation(Estimator):
    """Robust errors-in-variables estimation from all channels of all stations.

    The result's `sources` counts the coherent sources in each band. Plane waves give two. Where
    there are more, the remotes alone define the field, as in remote reference.

    Parameters
    ----------
    weights, bands, select, threads, memory_limit
        As for any `Estimator`.

    References
    ----------
    Egbert (1997), Robust multiple-station magnetotelluric data processing.

    Examples
    --------
    >>> import mtsift
    >>> case = mtsift.simulate.survey(samples=2**14)
    >>> int(mtsift.MultiStation().fit(case.local, *case.remotes).sources[0])
    2
    """

    def _channels(self, stations: Sequence[Recording]) -> list[Sequence[str]]:
        return [FIELDS] * len(stations)

    def _fit(self, spectra: ArraySpectra) -> TransferFunction:
        roles = referenced_roles(spectra)
        others = [
            row
            for row, (station, name) in enumerate(spectra.places)
            if station > 0 and name in FIELDS and not any(row in pair for pair in roles.references)
        ]
        roles = replace(roles, others=others)
        windows = choose_windows(spectra, roles, self.bands, self.select)
        estimates = _core.multi_station(
            windows.bands, roles.core, core_weights(self.weights), thread_count(spectra.threads)
        )
        warnings = []
        if not roles.references and (mixed := [e.period for e in estimates if e.sources > 2]):
            warnings.append(
                f"more than two sources are coherent at {period_list(mixed)}; without a remote, Z"
                " is biased there: give a remote"
            )
        method = f"multi-station principal components of {len(roles.references) + 1} station(s)"
        fit = Fit(roles, windows, estimates, method, warnings)
        arguments = result_arguments(spectra, fit, self._settings())
        kept = [estimate for estimate in estimates if estimate.period in arguments["periods"]]
        eigenvalues = np.full((len(kept), max(len(e.eigenvalues) for e in kept)), np.nan)
        for row, estimate in zip(eigenvalues, kept, strict=True):
            row[: len(estimate.eigenvalues)] = estimate.eigenvalues
        return TransferFunction(
            **arguments, sources=[e.sources for e in kept], eigenvalues=eigenvalues
        )
