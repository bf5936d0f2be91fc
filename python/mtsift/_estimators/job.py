"""One fit: from spectra to the bands that the kernels take, and from their estimates to a
result."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .. import _core
from .._base.channels import ELECTRIC, HORIZONTAL
from .._base.errors import MtsiftError, warn
from .._base.types import Array
from .._results.transfer_function import TransferFunction, Usage, spread_over_columns
from .._series.station import span_of
from .._spectral.bands import as_bands
from .._spectral.selection import Selection, select_windows
from .._spectral.spectra import Spectra

if TYPE_CHECKING:
    from .base import Estimator

OUTPUTS = ("ex", "ey", "bz")
_TIME_COLUMNS = 120


class Job:
    def __init__(self, spectra: Spectra, estimator: Estimator) -> None:
        self.spectra, self.estimator = spectra, estimator
        self.warnings: list[str] = []
        self.steps: list[str] = []
        self._kept: dict[float, Array] = {}
        self.label = spectra._labels[0]
        self.inputs = spectra._rows(HORIZONTAL)
        self.outputs = self._live_outputs()
        local = spectra.local
        self._times = np.linspace(0, span_of(local), _TIME_COLUMNS + 1)

    def warn(self, message: str) -> None:
        self.warnings.append(warn(message))

    def _live_outputs(self) -> dict[str, int]:
        spectra = self.spectra
        present = [name for name in OUTPUTS if spectra._index(name) >= 0]
        if not present:
            raise MtsiftError(
                f"{self.label} has no ex, ey or bz to estimate, only"
                f" {', '.join(spectra.local.channels)}"
            )
        leading = [name for name in present if name in ELECTRIC] or present
        if all(map(spectra._is_dead, leading)):
            raise MtsiftError(
                f"{' and '.join(leading)} of {self.label}: dead, with no {spectra.window} samples"
                " in a row that vary and are free of gaps. Check the record, or drop ex and ey to"
                " get the tipper alone"
            )
        for name in filter(spectra._is_dead, present):
            self.warn(
                f"{name} of {self.label} is dead (stuck, zero or all gaps), so nothing is estimated"
                " for it"
            )
        if len(set(present) & set(ELECTRIC)) == 1:
            self.warn(f"{self.label} has only {leading[0]}, so the other row of Z is NaN")
        return {name: spectra._index(name) for name in present if not spectra._is_dead(name)}

    def references(self, pairs: Sequence[Sequence[str]]) -> list[list[int]]:
        """The rows of each remote's pair. Dead remotes are left out while another is alive."""
        spectra = self.spectra
        dead = [
            i for i, pair in enumerate(pairs, 1) if any(spectra._is_dead(name, i) for name in pair)
        ]
        if len(dead) == len(pairs):
            dead = []
        for station in dead:
            self.warn(f"{spectra._labels[station]} has a dead channel, and is left out")
        return [spectra._rows(pair, i) for i, pair in enumerate(pairs, 1) if i not in dead]

    def roles(
        self, references: Sequence[Sequence[int]] = (), others: Sequence[int] = ()
    ) -> _core.Roles:
        ex, ey, bz = (self.outputs.get(name, -1) for name in OUTPUTS)
        return _core.Roles(ex, ey, bz, self.inputs[0], self.inputs[1], references, others)

    def named(self, references: Sequence[Sequence[int]]) -> str:
        """The stations that these rows come from."""
        places = [self.spectra._places[pair[0]] for pair in references]
        return " and ".join(
            ("E of " if name in ELECTRIC else "") + self.spectra._labels[i] for i, name in places
        )

    def bands(
        self, roles: _core.Roles, needs: Sequence[Sequence[Sequence[int]]] | None = None
    ) -> list[_core.BandData]:
        asked = as_bands(self.estimator.bands)
        gather = functools.partial(
            self.spectra._gather, asked, needs or roles.needs(), roles.equalised()
        )
        found = gather()
        if isinstance(self.estimator.select, Selection):
            offered = {band.frequency: self._windows_by_time(band) for band in found}
            found = select_windows(
                self.estimator.select, self.spectra, roles.references, found, gather
            )
            with np.errstate(all="ignore"):
                self._kept = {
                    1 / band.frequency: np.minimum(
                        1, self._windows_by_time(band) / offered.get(band.frequency, 1)
                    )
                    for band in found
                }
            self.steps.append(
                f"kept {np.nanmean(list(self._kept.values())):.0%} of the windows by"
                f" {self.estimator.select}"
            )
        if asked.edges:
            missing = {round(2 / sum(band), 9) for band in asked._hertz(self.spectra._segments)}
            if missing := missing - {round(1 / band.frequency, 9) for band in found}:
                self.warn(
                    f"the record of {self.label} does not support the bands at"
                    f" {period_list(sorted(missing))}"
                )
        return found

    def result(self, estimates: Sequence[_core.Estimate], method: str) -> TransferFunction:
        """The estimates that have a value, as a TransferFunction."""
        periods = np.array([estimate.period for estimate in estimates])
        response = np.array([estimate.response for estimate in estimates])
        outputs = [estimate.outputs for estimate in estimates]
        leading = [OUTPUTS.index(name) for name in self.outputs if name in ELECTRIC] or [2]
        kept = np.isfinite(response[:, leading, 0]).any(axis=1)

        def having(status: _core.Status) -> Array:
            return np.array([any(output.status == status for output in row) for row in outputs])

        collinear, unsettled = (
            having(_core.Status.collinear) & ~kept,
            having(_core.Status.not_converged) & kept,
        )
        cause = (
            f"the two channels of {self.label} or of its reference are collinear, as when one is a"
            " copy of the other"
        )
        if not kept.any():
            raise MtsiftError(
                "no band can be estimated:"
                f" {cause if collinear.any() else 'there are too few windows'}"
            )
        if collinear.any():
            self.warn(f"no estimate at {period_list(periods[collinear])}: {cause}")
        if unsettled.any():
            self.warn(
                f"the robust fit of {self.label} did not converge at"
                f" {period_list(periods[unsettled])}"
            )
        for name in self.outputs:
            if (lacking := kept & np.isnan(response[:, OUTPUTS.index(name), 0])).any():
                self.warn(
                    f"{name} of {self.label} has too many gaps for {period_list(periods[lacking])},"
                    " where its values are NaN"
                )

        local = self.spectra.local
        estimates, outputs = (
            [e for e, keep in zip(estimates, kept, strict=True) if keep],
            [o for o, keep in zip(outputs, kept, strict=True) if keep],
        )
        result = TransferFunction(
            periods[kept],
            z=response[kept, :2] if leading != [2] else None,
            tipper=response[kept, 2] if np.isfinite(response[kept, 2]).any() else None,
            # Replaced samples add no evidence, and their residuals are too small.
            covariance=np.array([estimate.covariance for estimate in estimates])
            / (1 - self._replaced_share()) ** 2,
            name=local.name,
            position=local.position,
            steps=[
                *local.steps,
                *self._remote_steps(),
                *self.steps,
                f"{method}, {self.estimator.weights} weights",
            ],
        )
        rows = {name: [row[OUTPUTS.index(name)] for row in outputs] for name in self.outputs}
        coherence = {
            name: np.array([output.coherence for output in row]) for name, row in rows.items()
        }
        with_remotes = np.array([estimate.reference_coherence for estimate in estimates])
        if with_remotes.any():
            coherence |= dict(zip(HORIZONTAL, with_remotes.T, strict=True))
        return result._with(
            coherence=coherence,
            counts={name: np.array([output.count for output in row]) for name, row in rows.items()},
            converged=~unsettled[kept],
            usage=self._usage(periods[kept], [[row[i] for i in leading] for row in outputs]),
            warnings=(*local.warnings, *self.warnings),
            settings=self.estimator._settings()
            | {"window": self.spectra.window, "taper": self.spectra.taper},
            start=local.start,
            end=local.end,
        )

    def _remote_steps(self) -> list[str]:
        labelled = zip(self.spectra._labels[1:], self.spectra.remotes, strict=True)
        return [f"{label}: {step}" for label, remote in labelled for step in remote.steps]

    def _usage(self, periods: Array, outputs: Sequence[Sequence[_core.Output]]) -> Usage:
        weights = np.array(
            [
                self._by_time(
                    np.concatenate([o.block_times for o in row]),
                    np.concatenate([o.block_weights for o in row]),
                )
                for row in outputs
            ]
        )
        kept = [
            self._kept.get(period, row * 0 + 1)
            for period, row in zip(periods, weights, strict=True)
        ]
        return Usage(self._times, np.array(kept), weights)

    def _windows_by_time(self, band: _core.BandData) -> Array:
        """The seconds that the band's kept windows stand for in each column."""
        seconds = np.zeros(_TIME_COLUMNS)
        for piece in band.pieces:
            times, hop = piece.times[piece.keep > 0], piece.hop_seconds
            if times.size:
                edges = np.column_stack([times - hop / 2, times + hop / 2]).ravel()
                seconds += np.diff(
                    np.interp(self._times, edges, hop * ((np.arange(edges.size) + 1) // 2))
                )
        return seconds

    def _replaced_share(self) -> float:
        local = self.spectra.local
        return min(
            0.9,
            max(
                (np.diff(rows).sum() / local.duration for rows in local.replaced.values()),
                default=0,
            ),
        )

    def _by_time(self, times: Array, values: Array) -> Array:
        """The mean in each column. One without a value takes its neighbour's if that reaches it."""
        columns = np.minimum((times / self._times[1]).astype(int), _TIME_COLUMNS - 1)
        counts = np.bincount(columns, minlength=_TIME_COLUMNS)
        means = np.bincount(columns, values, _TIME_COLUMNS) / np.where(counts, counts, np.nan)
        steps = np.diff(times)
        return spread_over_columns(
            means, steps[steps > 0].min(initial=self._times[-1]) / self._times[1]
        )


def period_list(periods: Sequence[float] | Array) -> str:
    if len(periods) > 4:
        return f"{len(periods)} periods from {min(periods):.4g} to {max(periods):.5g} s"
    return ", ".join(f"{period:.5g}" for period in periods) + " s"
