"""What all estimators share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .. import _core
from .._base.channels import ELECTRIC, FIELDS, HORIZONTAL
from .._base.context import THREADS, setting, thread_count
from .._base.errors import MtsiftError, one_of
from .._base.text import settings_repr
from .._results.transfer_function import TransferFunction
from .._series.recording import Recording, require_recording
from .._spectral.bands import BandsLike, as_bands
from .._spectral.selection import Selection
from .._spectral.spectra import Spectra, as_bytes
from .job import Job

WEIGHTS = ("none", "huber", "bisquare", "bounded")


@dataclass(frozen=True, kw_only=True, repr=False)
class Estimator:
    """Settings that turn a station and its remotes into a `TransferFunction`.

    Attributes:
        weights: "none", "huber", "bisquare", or "bounded", a bisquare that also limits leverage.
        bands: `Bands`, a number a decade, a list of periods or of pairs of them, or an EMTF band
            file.
        select: a `Selection` of the windows to use, or "auto".
        threads: all cores by default. The result does not depend on it.
        memory_limit: see `Spectra`.
    """

    weights: str = "bounded"
    bands: BandsLike = None
    select: Selection | str | None = None
    threads: int | None = None
    memory_limit: float | str | None = None

    def __post_init__(self) -> None:
        one_of(self.weights, WEIGHTS, "weights")
        thread_count(self.threads), as_bytes(self.memory_limit)
        if self.select is not None and not isinstance(self.select, Selection):
            one_of(self.select, ("auto",), "select, if not a Selection,")
            object.__setattr__(self, "select", Selection(auto=True))
        if self.bands is not None:
            object.__setattr__(self, "bands", as_bands(self.bands))

    def fit(self, local: Recording | Spectra, *remotes: Recording) -> TransferFunction:
        """Estimate from a station and its remotes, or from their `Spectra`."""
        with setting(THREADS, thread_count(self.threads)):
            if not isinstance(local, Spectra):
                stations = [
                    require_recording(station, "a station") for station in (local, *remotes)
                ]
                self._check_remotes(len(remotes))
                names = self._channels(stations)
                local = Spectra(
                    *stations[: len(names)], channels=names, memory_limit=self.memory_limit
                )
            elif remotes:
                raise MtsiftError(
                    "spectra already hold their remotes: pass those to Spectra, not to fit"
                )
            self._check_remotes(len(local.remotes))
            return self._fit(Job(local, self))

    def _check_remotes(self, count: int) -> None:
        """Raises if the estimator cannot work with this many."""

    def _channels(self, stations: Sequence[Recording]) -> list[Sequence[str]]:
        """The channels to transform, for as many of the stations as are used."""
        return [FIELDS, *(reference_pair(remote) for remote in stations[1:])]

    def _fit(self, job: Job) -> TransferFunction:
        raise NotImplementedError

    def _settings(self) -> dict[str, Any]:
        """What shapes the result, as plain values."""
        values = {
            item.name: getattr(self, item.name)
            for item in fields(self)
            if item.name not in ("threads", "memory_limit")
        }
        plain = {
            name: value if value is None or np.isscalar(value) else repr(value)
            for name, value in values.items()
        }
        return {"estimator": type(self).__name__, **plain}

    def __repr__(self) -> str:
        return settings_repr(self)


def reference_pair(remote: Recording, kind: str | None = None) -> tuple[str, str]:
    """A remote's magnetic channels, unless it has only electric ones or those are asked for."""
    only_electric = not any(name in remote for name in HORIZONTAL) and "ex" in remote
    return ELECTRIC if kind == "electric" or (kind is None and only_electric) else HORIZONTAL


def core_weights(weights: str) -> _core.Weights:
    return _core.Weights.__members__[weights]
