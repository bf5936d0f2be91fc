"""What all estimators share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._base.channels import FIELDS
from .._base.errors import MtsiftError, one_of, warn_of
from .._base.memory import as_bytes
from .._base.text import settings_repr
from .._base.threads import thread_count
from .._base.weights import WEIGHTS
from .._results.transfer_function import TransferFunction
from .._series.recording import Recording, require_recording
from .._spectral.array import ArraySpectra
from .._spectral.bands import BandsLike, as_bands
from .._spectral.selection import Selection
from .._spectral.spectra import Spectra, array_of
from .roles import reference_pair


@dataclass(frozen=True, kw_only=True, repr=False)
class Estimator:
    """Settings that turn a station and its remotes into a `TransferFunction`.

    Parameters
    ----------
    weights
        The robust weights: "none" for least squares, "huber", "bisquare", or "bounded", a bisquare
        that also limits the leverage of a few strong windows.
    bands
        `Bands`; or a number of bands a decade, a list of periods or of pairs of them in seconds, or
        an EMTF band file. By default 8 a decade.
    select
        A `Selection` of the windows to use, or "auto". By default all are used.
    threads
        All cores by default. The result does not depend on it.
    memory_limit
        See `Spectra`.

    Examples
    --------
    >>> import mtsift
    >>> estimator = mtsift.RemoteReference(weights="huber", bands=4)
    >>> isinstance(estimator, mtsift.Estimator)
    True
    """

    weights: str = "bounded"
    bands: BandsLike = None
    select: Selection | str | None = None
    threads: int | None = None
    memory_limit: float | str | None = None

    def __post_init__(self) -> None:
        one_of(self.weights, WEIGHTS, "weights")
        thread_count(self.threads)
        as_bytes(self.memory_limit)
        if self.select is not None and not isinstance(self.select, Selection):
            one_of(self.select, ("auto",), "select, if not a Selection,")
            object.__setattr__(self, "select", Selection(auto=True))
        if self.bands is not None:
            object.__setattr__(self, "bands", as_bands(self.bands))

    def fit(self, local: Recording | Spectra, *remotes: Recording) -> TransferFunction:
        """Estimates a station's impedance and tipper.

        Parameters
        ----------
        local
            The station, or the `Spectra` of it and its remotes.
        *remotes
            Stations that recorded at the same time. Give none with `Spectra`.

        Returns
        -------
        TransferFunction
            With a verdict on each band. A band with too few data is left out.

        Raises
        ------
        MtsiftError
            If a channel that is needed is missing, dead or not calibrated, or no band can be
            estimated.

        Examples
        --------
        >>> import mtsift
        >>> case = mtsift.simulate.survey(samples=2**14)
        >>> tf = mtsift.RemoteReference().fit(case.local, *case.remotes)
        >>> tf.z.shape[1:]
        (2, 2)
        """
        if isinstance(local, Spectra):
            if remotes:
                raise MtsiftError(
                    "spectra already hold their remotes: pass those to Spectra, not to fit"
                )
            spectra = array_of(local).with_threads(self.threads)
        else:
            stations = [require_recording(station, "a station") for station in (local, *remotes)]
            names = channels_for(self, stations)
            spectra = ArraySpectra(
                stations[: len(names)],
                names,
                threads=self.threads,
                memory_limit=self.memory_limit,
                serving=as_bands(self.bands),
            )
        self._check_remotes(len(spectra.remotes))
        result = self._fit(spectra)
        warn_of(result.warnings, known=spectra.local.warnings)
        return result

    def _check_remotes(self, count: int) -> None:
        """Raises if the estimator cannot work with this many."""

    def _channels(self, stations: Sequence[Recording]) -> list[Sequence[str]]:
        """The channels to transform, for as many of the stations as are used."""
        return [FIELDS, *(reference_pair(remote) for remote in stations[1:])]

    def _fit(self, spectra: ArraySpectra) -> TransferFunction:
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


def channels_for(estimator: Estimator, stations: Sequence[Recording]) -> list[Sequence[str]]:
    """The channels that it uses, for as many stations as it uses. Raises if those are too few."""
    estimator._check_remotes(len(stations) - 1)
    return estimator._channels(stations)


def fit_quietly(estimator: Estimator, spectra: ArraySpectra) -> TransferFunction:
    """As `fit`, with the warnings only in the result: for trials that the user may never see."""
    estimator._check_remotes(len(spectra.remotes))
    return estimator._fit(spectra)
