"""Which remote to use (the field test of Stefaniuk et al.)."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _core
from .._base.channels import FIELDS
from .._base.errors import MtsiftError, instance, warn_of
from .._base.text import text_table
from .._base.thresholds import LARGEST_ERROR, SHOWING_BANDS
from .._base.types import Array, PathLike
from .._estimators.base import Estimator
from .._estimators.classic import RemoteReference, SingleSite
from .._estimators.roles import reference_pair
from .._estimators.sharing import sharing_remotes
from .._results.scores import elements, sizes
from .._results.transfer_function import TransferFunction
from .._series.recording import Recording, require_recording
from .._spectral.array import ArraySpectra
from .._spectral.bands import as_bands
from .._spectral.spectra import Spectra, array_of
from .estimators import fitted

# A band that a candidate does not reach counts as this many times the worst error: a choice, so
# that a short remote cannot win on its few good bands.
_MISSING_BAND = 3


@dataclass(frozen=True, eq=False)
class Ranking:
    """What `rank_remotes` gives. Each candidate keeps the place in which it was given.

    Parameters
    ----------
    names
        The candidates'.
    order
        Their places, best first. Those that share the local noise come last.
    shares_noise
        For each, whether it seems to see the local noise. Its errors are then small and its Z is
        wrong.
    periods
        Shape (periods,), in seconds.
    errors
        Shape (candidates, periods): the relative error of Z that each gives; NaN where it gives
        none.
    results
        Each one's remote-reference estimate; None if it gave none.
    warnings
        What was doubtful, in words.
    """

    names: tuple[str, ...]
    order: tuple[int, ...]
    shares_noise: tuple[bool, ...]
    periods: Array = field(repr=False)
    errors: Array = field(repr=False)
    results: tuple[TransferFunction | None, ...] = field(repr=False)
    warnings: tuple[str, ...] = field(repr=False)

    @property
    def best_by_period(self) -> Array:
        """The place of the candidate with the smallest error in each band, of those not
        suspected."""
        suspect = np.broadcast_to(np.array(self.shares_noise)[:, None], self.errors.shape)
        return np.lexsort((self.errors, suspect, np.isnan(self.errors)), axis=0)[0]

    def table(self) -> str:
        """The candidates, best first.

        Returns
        -------
        str
            A line for each candidate.

        Examples
        --------
        >>> import mtsift
        >>> case = mtsift.simulate.survey(samples=2**14)
        >>> len(mtsift.rank_remotes(case.local, *case.remotes).table().splitlines())
        3
        """
        return text_table(
            {
                "remote": [self.names[i] for i in self.order],
                "median error": [
                    "-" if self.results[i] is None else f"{np.nanmedian(self.errors[i]):.2%}"
                    for i in self.order
                ],
                "best in": [
                    f"{np.count_nonzero(self.best_by_period == i)} of {len(self.periods)} bands"
                    for i in self.order
                ],
                "": ["shares the local noise" if self.shares_noise[i] else "" for i in self.order],
            }
        )

    def plot(self, path: PathLike | None = None) -> Any:
        """A figure of each candidate's error by period.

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
        >>> case = mtsift.simulate.survey(samples=2**14)
        >>> figure = mtsift.rank_remotes(case.local, *case.remotes).plot("remotes.png")
        """
        from .._plot.quality import plot_ranking

        return plot_ranking(self, path)


def rank_remotes(
    local: Recording | Spectra, *candidates: Recording, estimator: RemoteReference | None = None
) -> Ranking:
    """Ranks remotes by the error that each gives, band by band.

    It warns of those that share the local noise. Such a remote gives another Z than the rest, and
    one that changes as the noise comes and goes.

    Parameters
    ----------
    local
        The station, or the `Spectra` of it and the candidates.
    *candidates
        Stations that recorded at the same time.
    estimator
        The settings with which each is tried.

    Returns
    -------
    Ranking
        With each candidate's result and errors.

    Examples
    --------
    >>> import mtsift
    >>> case = mtsift.simulate.survey(samples=2**14)
    >>> mtsift.rank_remotes(case.local, *case.remotes).shares_noise
    (False, False)
    """
    estimator = instance(estimator, Estimator, "estimator") or RemoteReference()
    if isinstance(local, Spectra):
        spectra = array_of(local).with_threads(estimator.threads)
    else:
        stations = [require_recording(local, "the local station")]
        stations += [require_recording(remote, "a candidate") for remote in candidates]
        pairs = [reference_pair(remote, estimator.reference) for remote in candidates]
        spectra = ArraySpectra(
            stations,
            [FIELDS, *pairs],
            threads=estimator.threads,
            memory_limit=estimator.memory_limit,
            serving=as_bands(estimator.bands),
        )
    ranking = _ranking(spectra, estimator)
    warn_of(ranking.warnings)
    return ranking


def _ranking(spectra: ArraySpectra, estimator: RemoteReference) -> Ranking:
    if not spectra.remotes:
        raise MtsiftError("rank_remotes needs at least one candidate")
    alone = fitted(SingleSite(weights="huber", bands=estimator.bands), spectra)
    results: list[TransferFunction | None] = []
    for place in range(len(spectra.remotes)):
        try:
            results.append(fitted(estimator, spectra.with_remotes([place])))
        except MtsiftError:
            results.append(None)

    single = elements(alone)[0]
    values, variances = np.full((2, len(results), *single.shape), np.nan, complex)
    for row, result in enumerate(results):
        if result is not None:
            _, mine, theirs = np.intersect1d(result.periods, alone.periods, return_indices=True)
            values[row, theirs], variances[row, theirs] = (part[mine] for part in elements(result))
    sharing = sharing_remotes(spectra)[1]
    suspected = [number in sharing for number in range(1, len(spectra.stations))]
    if len(results) == 1:
        suspected[0] = looks_near_field(alone.periods, values[0], variances[0].real)
    spread = np.sqrt(np.nansum(variances.real, axis=2) / single.shape[1])
    spread[spread == 0] = np.nan
    logs = np.log(
        np.where(np.isnan(spread), _MISSING_BAND * np.fmax.reduce(spread, axis=0), spread)
    )
    order = sorted(
        range(len(results)), key=lambda i: (results[i] is None, suspected[i], np.nansum(logs[i]))
    )
    names = tuple(spectra.labels[1:])
    size = sizes(np.where(np.isfinite(values[order[0]]), values[order[0]], single))[:, 0]
    warnings = [
        f"{name} seems to share the noise of {spectra.labels[0]}, which biases Z: use a more"
        " distant remote"
        for name, flag in zip(names, suspected, strict=True)
        if flag
    ]
    return Ranking(
        names,
        tuple(order),
        tuple(suspected),
        alone.periods,
        spread / size,
        tuple(results),
        tuple(warnings),
    )


def looks_near_field(periods: Array, values: Array, variances: Array) -> bool:
    """Whether Z is real and constant over a decade of the default bands."""
    if values.shape[1] != 4:
        return False
    is_precise = variances.sum(axis=1) < (LARGEST_ERROR * np.linalg.norm(values, axis=1)) ** 2
    curve = _core.Sounding(
        periods, values.reshape(-1, 2, 2), variances.reshape(-1, 2, 2), is_precise
    )
    return bool(curve.near_field().sum() >= 2 * SHOWING_BANDS)
