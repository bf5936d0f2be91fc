"""Single site and remote reference."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .. import _core
from .._base.channels import ELECTRIC, FIELDS
from .._base.errors import MtsiftError, one_of
from .._base.threads import thread_count
from .._base.weights import core_weights
from .._results.transfer_function import TransferFunction
from .._series.recording import Recording
from .._spectral.array import ArraySpectra
from .assembly import Fit, result_arguments
from .base import Estimator
from .roles import Roles, local_roles, reference_names, reference_pair, referenced_roles
from .windows import choose_windows


def _regress(estimator: Estimator, spectra: ArraySpectra, roles: Roles, method: str) -> Fit:
    windows = choose_windows(spectra, roles, estimator.bands, estimator.select)
    estimates = _core.remote_reference(
        windows.bands, roles.core, core_weights(estimator.weights), thread_count(spectra.threads)
    )
    return Fit(roles, windows, estimates, method)


@dataclass(frozen=True, kw_only=True, repr=False)
class SingleSite(Estimator):
    """E and bz regressed on the local bx and by.

    Noise in bx and by biases Z down. Remotes are ignored.

    Parameters
    ----------
    weights, bands, select, threads, memory_limit
        As for any `Estimator`.

    References
    ----------
    Egbert and Booker (1986), Robust estimation of geomagnetic transfer functions.

    Examples
    --------
    >>> import mtsift
    >>> site = mtsift.simulate.survey(samples=2**14).local
    >>> mtsift.SingleSite(weights="huber").fit(site).steps[-1]
    'single site, huber weights'
    """

    def _channels(self, stations: Sequence[Recording]) -> list[Sequence[str]]:
        return [FIELDS]

    def _fit(self, spectra: ArraySpectra) -> TransferFunction:
        fit = _regress(self, spectra, local_roles(spectra), "single site")
        return TransferFunction(**result_arguments(spectra, fit, self._settings()))


@dataclass(frozen=True, kw_only=True, repr=False)
class RemoteReference(Estimator):
    """Remote reference, which is not biased by noise that the remotes do not share.

    Several remotes are combined into the pair of series that best predicts the local field. They
    need not cover the same time.

    Parameters
    ----------
    weights, bands, select, threads, memory_limit
        As for any `Estimator`.
    reference
        "magnetic" or "electric" channels of the remotes; by default magnetic where there are any.
        With "electric" and no remote, the local E is the reference.

    References
    ----------
    Gamble, Goubau and Clarke (1979), Magnetotellurics with a remote magnetic reference.

    Examples
    --------
    >>> import mtsift
    >>> case = mtsift.simulate.survey(samples=2**14)
    >>> mtsift.RemoteReference().fit(case.local, case.remotes[0]).steps[-1]
    'remote reference to station remote1, bounded weights'
    """

    reference: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of(self.reference, (None, "magnetic", "electric"), "reference")

    def _check_remotes(self, count: int) -> None:
        if count == 0 and self.reference != "electric":
            raise MtsiftError(
                "RemoteReference needs a remote: fit(local, remote). Without one, use SingleSite"
            )

    def _channels(self, stations: Sequence[Recording]) -> list[Sequence[str]]:
        return [FIELDS, *(reference_pair(remote, self.reference) for remote in stations[1:])]

    def _fit(self, spectra: ArraySpectra) -> TransferFunction:
        roles = referenced_roles(spectra, self.reference)
        if not spectra.remotes:
            roles = replace(roles, references=[spectra.rows(ELECTRIC)])
        method = f"remote reference to {reference_names(spectra, roles.references)}"
        fit = _regress(self, spectra, roles, method)
        return TransferFunction(**result_arguments(spectra, fit, self._settings()))
