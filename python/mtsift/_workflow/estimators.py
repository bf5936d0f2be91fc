"""The estimators that a recipe can end in: mtsift's by name, an automatic choice, or a user's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Protocol, TypeGuard

from .._base.channels import FIELDS, TILTS
from .._base.errors import MtsiftError
from .._estimators.adaptive import Adaptive
from .._estimators.assembly import history_of
from .._estimators.base import Estimator, channels_for, fit_quietly
from .._estimators.classic import RemoteReference, SingleSite
from .._estimators.noisy_inputs import Admittance, MultiStation
from .._estimators.separation import SignalNoiseSeparation
from .._results.transfer_function import TransferFunction, amended
from .._series.recording import Recording
from .._spectral.array import ArraySpectra
from .._spectral.spectra import Spectra, spectra_of

ESTIMATORS: dict[str, type[Estimator]] = {
    "adaptive": Adaptive,
    "ss": SingleSite,
    "rr": RemoteReference,
    "sns": SignalNoiseSeparation,
    "admittance": Admittance,
    "multi": MultiStation,
}


class SupportsFit(Protocol):
    """What `process` and `compare` ask of an estimator. `Spectra.coefficients` has its data."""

    def fit(self, spectra: Spectra, /) -> TransferFunction:
        """Estimate from spectra that others share.

        Parameters
        ----------
        spectra
            Of the station and its remotes.

        Returns
        -------
        TransferFunction
            It needs only periods and Z.

        Examples
        --------
        >>> import mtsift
        >>> class Twice:
        ...     def fit(self, spectra):
        ...         tf = mtsift.SingleSite().fit(spectra)
        ...         return mtsift.TransferFunction(tf.periods, 2 * tf.z)
        >>> site = mtsift.simulate.survey(samples=2**14).local
        >>> list(mtsift.compare({"twice": Twice()}, site))
        ['twice']
        """


@dataclass(frozen=True, kw_only=True, repr=False)
class Automatic(Adaptive):
    """Stands for the estimator that `resolved` chooses once the stations are cleaned."""


def resolved(estimator: SupportsFit, spectra: ArraySpectra, swung: bool) -> tuple[SupportsFit, str]:
    """Return the estimator to use, and the reason for it as the end of a sentence."""
    if not isinstance(estimator, Automatic):
        return estimator, ": as asked"
    settings = {item.name: getattr(estimator, item.name) for item in fields(Estimator)}
    if spectra.remotes:
        return Adaptive(**settings), ""
    if swung and spectra.has(("ex", "ey")):
        why = ": there is no remote, and what is left of the motion is mostly in B"
        return Admittance(**settings), why
    return Adaptive(**settings), ": there is no remote, so noise in B biases Z down"


def is_builtin(estimator: SupportsFit) -> TypeGuard[Estimator]:
    return isinstance(estimator, Estimator) and type(estimator).fit is Estimator.fit


def require_estimator(estimator: object, what: str) -> None:
    if isinstance(estimator, type) or not callable(getattr(estimator, "fit", None)):
        raise MtsiftError(
            f"{what} is no estimator: it must be an object with a fit method, such as"
            " RemoteReference()"
        )


def channels_needed(estimator: SupportsFit, stations: Sequence[Recording]) -> list[Sequence[str]]:
    """Return them by station. A user's estimator gets all that `Spectra` would hold."""
    if is_builtin(estimator):
        return channels_for(estimator, stations)
    return [FIELDS + TILTS, *[FIELDS] * (len(stations) - 1)]


def fitted(estimator: SupportsFit, spectra: ArraySpectra) -> TransferFunction:
    """Fit with no warnings issued. What a user's result leaves out is taken from the stations."""
    if is_builtin(estimator):
        return fit_quietly(estimator, spectra)
    name = type(estimator).__name__
    result = estimator.fit(spectra_of(spectra))
    if not isinstance(result, TransferFunction):
        raise MtsiftError(
            f"{name}.fit must return a TransferFunction, not a {type(result).__name__}"
        )
    local = spectra.local
    facts = ("name", "position", "start", "end", "sample_rate")
    missing = {key: getattr(local, key) for key in facts if getattr(result, key) in (None, "")}
    history = [step for step in history_of(spectra) if step not in result.steps]
    return amended(
        result,
        **missing,
        steps=(*history, *(result.steps or [f"the user's estimator {name}"])),
        warnings=tuple(dict.fromkeys([*local.warnings, *result.warnings])),
    )
