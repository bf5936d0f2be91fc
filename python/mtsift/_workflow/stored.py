"""Steps and estimators as plain values, for JSON and TOML. Nothing is imported by a stored name."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._base.errors import MtsiftError, one_of
from .._base.time import as_time, iso
from .._results.transfer_function import TransferFunction
from .._spectral.bands import Bands
from .._spectral.selection import Selection
from .._spectral.spectra import Spectra
from ..motion import Tiltmeter
from .estimators import ESTIMATORS, Automatic, SupportsFit
from .options import STEPS
from .steps.base import Step, UserStep

_CLASSES = {
    kind.__name__: kind for kind in (*ESTIMATORS.values(), Automatic, Bands, Selection, Tiltmeter)
}
# A result does not depend on these.
_RESOURCES = ("threads", "memory_limit")


@dataclass(frozen=True, repr=False)
class MissingEstimator:
    """Stands for a user's estimator, of which a file keeps only the name."""

    name: str

    def fit(self, spectra: Spectra) -> TransferFunction:
        raise MtsiftError(
            f"the estimator {self.name} was a user's, which a file does not hold: give it again"
            " with recipe.replace('estimator', estimator)"
        )

    def __repr__(self) -> str:
        return self.name


def plain(value: Any) -> Any:
    if type(value) in _CLASSES.values():
        return {"class": type(value).__name__, **_settings(value)}
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, (np.datetime64, datetime.date)):
        return iso(as_time(value))
    if isinstance(value, (np.ndarray, np.generic)):
        return value.tolist()
    return list(map(plain, value)) if isinstance(value, (list, tuple)) else value


def _settings(holder: Any) -> dict[str, Any]:
    """Return those of a dataclass that are not at their defaults."""
    values = {item: plain(getattr(holder, item.name)) for item in fields(holder)}
    return {
        item.name: value
        for item, value in values.items()
        if value != plain(item.default) and item.name not in _RESOURCES
    }


def revived(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return tuple(map(revived, value)) if isinstance(value, (list, tuple)) else value
    entries = {key: revived(entry) for key, entry in value.items()}
    if "class" not in entries:
        return entries
    return _CLASSES[one_of(entries.pop("class"), _CLASSES, "a stored class")](**entries)


def plain_step(step: Step) -> dict[str, Any]:
    return (
        {"user": step.name}
        if isinstance(step, UserStep)
        else {"name": step.name, **_settings(step)}
    )


def revived_step(stored: Mapping[str, Any]) -> Step:
    settings = revived(stored)
    if "user" in settings:
        return UserStep(settings["user"])
    return STEPS[one_of(settings.pop("name"), STEPS, "a stored step")](**settings)


def plain_estimator(estimator: SupportsFit) -> dict[str, Any]:
    if type(estimator) in _CLASSES.values():
        return plain(estimator)
    is_missing = isinstance(estimator, MissingEstimator)
    return {"user": repr(estimator) if is_missing else type(estimator).__name__}


def revived_estimator(stored: Mapping[str, Any]) -> SupportsFit:
    return MissingEstimator(stored["user"]) if "user" in stored else revived(stored)
