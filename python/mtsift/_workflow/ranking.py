"""Which remote to use (the field test of Stefaniuk et al.)."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.channels import FIELDS
from .._base.context import setting
from .._base.errors import QUIET, MtsiftError, warn
from .._base.text import text_table
from .._base.types import Array, PathLike
from .._estimators.base import reference_pair
from .._estimators.classic import RemoteReference, SingleSite
from .._results.scores import elements, sizes
from .._results.transfer_function import TransferFunction
from .._series.recording import Recording, require_recording
from .._spectral.spectra import Spectra


@dataclass(frozen=True, eq=False)
class Ranking:
    """Candidate remotes, each in the place in which it was given.

    Attributes:
        order: their places, best first. Those that share the local noise come last.
        errors: (candidates, periods): the relative error of Z that each gives; NaN where it gives
            none.
        shares_noise: for each, whether it seems to see the local noise. Its errors are then small
            and its Z is wrong.
        results: each one's remote-reference estimate; None if it gave none.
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
        suspect = np.array(self.shares_noise)[:, None] * 1e6
        return (np.nan_to_num(self.errors, nan=1e9) + suspect).argmin(axis=0)

    def table(self) -> str:
        """The candidates, best first."""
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
                "": ["shares the local noise" * self.shares_noise[i] for i in self.order],
            }
        )

    def plot(self, path: PathLike | None = None) -> Any:
        """A figure of each candidate's error by period."""
        from .._plot.quality import plot_ranking

        return plot_ranking(self, path)


def rank_remotes(
    local: Recording | Spectra, *candidates: Recording, estimator: RemoteReference | None = None
) -> Ranking:
    """Ranks remotes by the error that each gives, band by band, and warns of those that share the
    local noise. That shows as a Z pulled away from another remote's, towards the single-site
    one."""
    estimator = estimator or RemoteReference()
    if not isinstance(local, Spectra):
        pairs = [
            reference_pair(require_recording(remote, "a candidate"), estimator.reference)
            for remote in candidates
        ]
        local = Spectra(
            local,
            *candidates,
            channels=[FIELDS, *pairs],
            threads=estimator.threads,
            memory_limit=estimator.memory_limit,
        )
    if not local.remotes:
        raise MtsiftError("rank_remotes needs at least one candidate")
    results: list[TransferFunction | None] = []
    with setting(QUIET, True):
        alone = SingleSite(weights="huber", bands=estimator.bands, threads=estimator.threads).fit(
            local
        )
        for place in range(len(local.remotes)):
            try:
                results.append(estimator.fit(local._with_remotes([place])))
            except MtsiftError:
                results.append(None)

    single = elements(alone)[0]
    values, variances = np.full((2, len(results), *single.shape), np.nan, complex)
    for row, result in enumerate(results):
        if result is not None:
            _, mine, theirs = np.intersect1d(result.periods, alone.periods, return_indices=True)
            values[row, theirs], variances[row, theirs] = (part[mine] for part in elements(result))
    suspected = _suspected(values, variances.real, single, alone.periods)
    spread = np.sqrt(np.nansum(variances.real, axis=2) / single.shape[1])
    spread[spread == 0] = np.nan
    # A band that a candidate does not reach counts as three times the worst.
    logs = np.log(np.where(np.isnan(spread), 3 * np.fmax.reduce(spread, axis=0), spread))
    order = sorted(
        range(len(results)), key=lambda i: (results[i] is None, suspected[i], np.nansum(logs[i]))
    )
    names = tuple(local._labels[1:])
    size = sizes(np.where(np.isfinite(values[order[0]]), values[order[0]], single))[:, 0]
    doubts = [
        warn(
            f"{name} seems to share the noise of {local._labels[0]}, which biases Z: use a more"
            " distant remote"
        )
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
        tuple(doubts),
    )


def _suspected(values: Array, variances: Array, single: Array, periods: Array) -> list[bool]:
    def distance(first: Array, second: Array) -> Array:
        return np.nansum(np.abs(first - second) ** 2, axis=-1)

    apart = distance(values[:, None], values[None])
    chance = np.nansum(variances[:, None] + variances[None], axis=-1)
    from_single = distance(values, single)
    pulled = (
        (apart > 4 * chance)
        & (apart > 0.03**2 * distance(values, 0 * single)[None])
        & (from_single[:, None] < from_single[None])
    )
    compared = (apart > 0).sum(axis=2)
    flags = (pulled.sum(axis=2) >= np.maximum(4, 0.25 * compared)).any(axis=1)
    if len(values) == 1:
        flags |= looks_near_field(periods, values[0], variances[0])
    return list(map(bool, flags))


def looks_near_field(periods: Array, values: Array, variances: Array) -> bool:
    """Whether Z is real and constant over a decade or more, as a dipole's near field is."""
    if values.shape[1] != 4 or len(periods) < 8:
        return False
    size = np.linalg.norm(values, axis=1)
    with np.errstate(all="ignore"):
        flat = np.abs(np.gradient(np.log(size), np.log(periods))) < 0.15
        near = (
            flat
            & (np.linalg.norm(values.imag, axis=1) < 0.12 * size)
            & (variances.sum(axis=1) < 0.01 * size**2)
        )
    return bool(near.any() and near.mean() > 0.4 and np.ptp(np.log10(periods[near])) >= 1)
