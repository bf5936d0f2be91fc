"""Estimators side by side."""

from __future__ import annotations

import numbers
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import MtsiftError, instance, listed
from .._base.order import known_median
from .._base.text import text_table
from .._base.types import Array, PathLike
from .._results.scores import elements, interpolated, relative_errors, sizes
from .._results.transfer_function import TransferFunction, amended
from .._series.recording import Recording
from .._spectral.spectra import Spectra
from .estimators import SupportsFit, require_estimator
from .recipe import Recipe

Truth = TransferFunction | Callable[[Array], TransferFunction | Array]


@dataclass(frozen=True)
class Score:
    """One result's figures. Errors are shares of sqrt|det Z|; NaN is for what is not known.

    Parameters
    ----------
    seconds
        For the fit, without the shared spectra.
    error
        The median standard error.
    disagreement
        The median distance from the median of all results.
    misfit
        The rms distance from the truth.
    coverage
        The share of 95 % error circles that hold the truth.
    """

    seconds: float
    error: float
    disagreement: float
    misfit: float
    coverage: float


class Comparison(Mapping[str, TransferFunction]):
    """What `compare` gives. It is also a mapping from each name to its result.

    Parameters
    ----------
    results
        By name.
    seconds
        By name, how long each fit took.
    spectra_seconds
        How long the shared spectra took.
    truth
        What the results are scored against, if anything.
    periods
        The range that is scored, in seconds.

    Attributes
    ----------
    scores
        By name, each result's `Score`.
    """

    def __init__(
        self,
        results: Mapping[str, TransferFunction],
        seconds: Mapping[str, float],
        spectra_seconds: float,
        truth: Truth | None,
        periods: tuple[float, float],
    ) -> None:
        self._results = dict(results)
        self._truth = truth
        self.spectra_seconds = spectra_seconds
        self.scores = {
            name: self._score(result, seconds.get(name, np.nan), periods)
            for name, result in results.items()
        }

    def __getitem__(self, name: str) -> TransferFunction:
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @staticmethod
    def _read(path: PathLike) -> TransferFunction:
        from .._io.results.formats import read_result

        return read_result(path)

    def _true(self, periods: Array) -> TransferFunction | None:
        found = self._truth(periods) if callable(self._truth) else self._truth
        return (
            found
            if found is None or isinstance(found, TransferFunction)
            else TransferFunction(periods, found)
        )

    def _score(
        self, result: TransferFunction, seconds: float, limits: tuple[float, float]
    ) -> Score:
        def summary(function: Callable[[Array], Any], values: Array) -> float:
            known = values[inside][np.isfinite(values[inside])]
            return float(function(known)) if known.size else np.nan

        inside = (result.periods >= limits[0]) & (result.periods <= limits[1])
        values, variances = elements(result)
        peers = [
            interpolated(other, result.periods)
            for other in self.values()
            if (other.z is None) == (result.z is None)
        ]
        middle = known_median(np.real(peers)) + 1j * known_median(np.imag(peers))
        misfit = coverage = np.nan
        if truth := self._true(result.periods):
            true = interpolated(
                amended(truth, z=None) if result.z is None else truth, result.periods
            )
            squares = np.abs(values - true) ** 2
            misfit = np.sqrt(summary(np.mean, squares / sizes(true) ** 2))
            coverage = summary(
                np.mean,
                np.where(np.isfinite(squares), squares <= -np.log(0.05) * variances, np.nan),
            )
        disagreement = (
            summary(np.median, np.abs(values - middle) / sizes(middle)) if len(self) > 1 else np.nan
        )
        return Score(
            seconds,
            summary(np.median, relative_errors(result)),
            disagreement,
            float(misfit),
            coverage,
        )

    def table(self) -> str:
        """The scores as text.

        Returns
        -------
        str
            A line for each result.

        Examples
        --------
        >>> import mtsift
        >>> site = mtsift.simulate.survey(samples=2**14).local
        >>> comparison = mtsift.compare([mtsift.SingleSite(), mtsift.Admittance()], site)
        >>> len(comparison.table().splitlines())
        3
        """
        columns = {"": list(self)}
        for name, title, form in (
            ("seconds", "time/s", ".3f"),
            ("error", "error bars", ".2%"),
            ("disagreement", "off the median", ".2%"),
            ("misfit", "misfit", ".2%"),
            ("coverage", "coverage", ".0%"),
        ):
            values = [getattr(score, name) for score in self.scores.values()]
            if np.isfinite(values).any():
                columns[title] = [
                    format(value, form) if np.isfinite(value) else "-" for value in values
                ]
        return text_table(columns)

    def plot(self, path: PathLike | None = None) -> Any:
        """A figure of all the sounding curves over one another.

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
        >>> site = mtsift.simulate.survey(samples=2**14).local
        >>> comparison = mtsift.compare([mtsift.SingleSite(), mtsift.Admittance()], site)
        >>> figure = comparison.plot("comparison.png")
        """
        from .._plot.sounding import plot_soundings

        return plot_soundings(
            self,
            path,
            self._true(np.unique(np.concatenate([result.periods for result in self.values()]))),
        )

    def __repr__(self) -> str:
        return self.table()


def compare(
    estimators: Iterable[SupportsFit | Recipe] | Mapping[str, SupportsFit | Recipe],
    local: Recording | Spectra,
    *remotes: Recording,
    truth: Truth | None = None,
    others: Iterable[TransferFunction | PathLike] | Mapping[str, TransferFunction | PathLike] = (),
    periods: tuple[float, float] = (0, np.inf),
    recipe: Recipe | None = None,
) -> Comparison:
    """Runs estimators on spectra that are computed once.

    Parameters
    ----------
    estimators
        A list, or a mapping from the names to show. A `Recipe` among them is run by itself on the
        stations, and its time includes its steps.
    local
        The station, or the `Spectra` of it and its remotes.
    *remotes
        Stations that recorded at the same time.
    truth
        A `TransferFunction`, or a function from periods to one or to Z.
    others
        Results, or other codes' files, to lay beside them. They are turned to north.
    periods
        The range that is scored, in seconds.
    recipe
        Its steps clean the stations once for all the estimators, as ``Recipe.default()`` does for
        `process`. By default the estimators get the stations as they are.

    Returns
    -------
    Comparison
        The results by name, with their scores.

    Examples
    --------
    >>> import mtsift
    >>> case = mtsift.simulate.survey(samples=2**14)
    >>> estimators = {"ss": mtsift.SingleSite(), "rr": mtsift.RemoteReference()}
    >>> found = mtsift.compare(estimators, case.local, *case.remotes, truth=case.truth)
    >>> found.scores["rr"].coverage > found.scores["ss"].coverage
    True
    """

    if not isinstance(estimators, Iterable) or isinstance(estimators, str):
        raise MtsiftError(
            "compare takes a list of estimators first, such as [SingleSite(), RemoteReference()]"
        )
    named = _named(estimators, _estimator_name)
    for name, estimator in named.items():
        if not isinstance(estimator, Recipe):
            require_estimator(estimator, name)
    has_recipes = instance(recipe, Recipe, "recipe") or any(
        isinstance(e, Recipe) for e in named.values()
    )
    if isinstance(local, Spectra) and has_recipes:
        raise MtsiftError("a recipe corrects series: give compare the stations, not their Spectra")
    if isinstance(local, Spectra) and remotes:
        raise MtsiftError(
            "spectra already hold their remotes: pass those to Spectra, not to compare"
        )
    started = time.perf_counter()
    if isinstance(local, Spectra):
        spectra = local
    elif recipe:
        spectra = Spectra(*recipe.clean(local, *remotes), window=recipe.window, taper=recipe.taper)
    else:
        spectra = Spectra(local, *remotes)
    shared = time.perf_counter() - started
    limits = listed(periods, "periods")
    if len(limits) != 2 or not all(isinstance(limit, numbers.Real) for limit in limits):
        raise MtsiftError(f"periods must be the shortest and the longest, not {periods!r}")
    seconds = {}
    results = {}
    for name, estimator in named.items():
        started = time.perf_counter()
        is_recipe = isinstance(estimator, Recipe)
        results[name] = estimator.run(local, *remotes) if is_recipe else estimator.fit(spectra)
        seconds[name] = time.perf_counter() - started
        if not isinstance(results[name], TransferFunction):
            raise MtsiftError(
                f"{name}.fit must return a TransferFunction, not a {type(results[name]).__name__}"
            )
    for name, other in _named(others, _result_name, results).items():
        results[name] = other if isinstance(other, TransferFunction) else Comparison._read(other)
    if not results:
        raise MtsiftError("compare needs at least one estimator")
    return Comparison(
        {name: result.rotate(-result.rotation) for name, result in results.items()},
        seconds,
        shared,
        truth,
        periods,
    )


def _estimator_name(estimator: object) -> str:
    text = repr(estimator)
    return type(estimator).__name__ if text.startswith("<") else text.removesuffix("()")


def _result_name(result: TransferFunction | PathLike) -> str:
    return (
        result.name or "other" if isinstance(result, TransferFunction) else Path(str(result)).name
    )


def _named(
    items: Iterable[Any], describe: Callable[[Any], str], taken: Iterable[str] = ()
) -> dict[str, Any]:
    items = items if isinstance(items, Mapping) else listed(items, "what is compared")
    named: dict[str, Any] = {}
    for name, item in (
        items.items() if isinstance(items, Mapping) else ((describe(item), item) for item in items)
    ):
        while name in named or name in taken:
            name += "'"
        named[name] = item
    return named
