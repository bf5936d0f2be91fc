"""Estimators that do not take the magnetic channels to be exact."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.channels import ELECTRIC, FIELDS
from .._base.context import thread_count
from .._results.transfer_function import TransferFunction
from .._series.recording import Recording
from .base import Estimator, core_weights, reference_pair
from .job import Job, period_list


@dataclass(frozen=True, kw_only=True, repr=False)
class Admittance(Estimator):
    """B regressed on E, then inverted (Neska et al. 2013, section 5).

    Noise in B does not bias it. Noise in E biases it up, unless there is a remote.
    """

    def _fit(self, job: Job) -> TransferFunction:
        electric = job.spectra._rows(ELECTRIC, purpose="the admittance")
        references = job.references([reference_pair(remote) for remote in job.spectra.remotes])
        roles = job.roles(references)
        bands = job.bands(roles, [*roles.needs(), [electric]])
        method = "admittance" + (
            f" with reference to {job.named(references)}" if references else ""
        )
        return job.result(
            _core.admittance(bands, roles, core_weights(self.weights), thread_count()), method
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class MultiStation(Estimator):
    """Egbert's (1997) robust errors-in-variables estimate, from all channels of all stations.

    The result's `sources` counts the coherent sources in each band. Plane waves are two. Where
    there are more, the remotes alone define the field, as in remote reference.
    """

    def _channels(self, stations: Sequence[Recording]) -> list[Sequence[str]]:
        return [FIELDS] * len(stations)

    def _fit(self, job: Job) -> TransferFunction:
        spectra = job.spectra
        references = job.references([reference_pair(remote) for remote in spectra.remotes])
        others = [
            row
            for row, (station, name) in enumerate(spectra._places)
            if station > 0 and name in FIELDS and not any(row in pair for pair in references)
        ]
        roles = job.roles(references, others)
        estimates = _core.multi_station(
            job.bands(roles), roles, core_weights(self.weights), thread_count()
        )
        if not references and (mixed := [e.period for e in estimates if e.sources > 2]):
            job.warn(
                f"more than two sources are coherent at {period_list(mixed)}; without a remote, Z"
                " is biased there"
            )
        result = job.result(
            estimates, f"multi-station principal components of {len(references) + 1} station(s)"
        )
        estimates = [estimate for estimate in estimates if estimate.period in result.periods]
        eigenvalues = np.full((len(estimates), max(len(e.eigenvalues) for e in estimates)), np.nan)
        for row, estimate in zip(eigenvalues, estimates, strict=True):
            row[: len(estimate.eigenvalues)] = estimate.eigenvalues
        return result._with(
            sources=np.array([e.sources for e in estimates]), eigenvalues=eigenvalues
        )
