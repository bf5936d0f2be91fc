"""Single site and remote reference."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from .. import _core
from .._base.channels import ELECTRIC, FIELDS
from .._base.context import thread_count
from .._base.errors import MtsiftError, one_of
from .._results.transfer_function import TransferFunction
from .._series.recording import Recording
from .base import Estimator, core_weights, reference_pair
from .job import Job


def _regress(job: Job, references: Sequence[Sequence[int]], method: str) -> TransferFunction:
    roles = job.roles(references)
    weights = core_weights(job.estimator.weights)
    return job.result(
        _core.remote_reference(job.bands(roles), roles, weights, thread_count()), method
    )


@dataclass(frozen=True, kw_only=True, repr=False)
class SingleSite(Estimator):
    """E and bz regressed on the local bx and by. Noise in those biases Z down. Remotes are
    ignored."""

    def _channels(self, stations: Sequence[Recording]) -> list[Sequence[str]]:
        return [FIELDS]

    def _fit(self, job: Job) -> TransferFunction:
        return _regress(job, [], "single site")


@dataclass(frozen=True, kw_only=True, repr=False)
class RemoteReference(Estimator):
    """Remote reference (Gamble et al. 1979), unbiased by noise that the remotes do not share.

    Several remotes are combined into the pair of series that best predicts the local field, and
    need not cover the same time.

    Attributes:
        reference: "magnetic" or "electric" channels of the remotes; by default magnetic where there
            are any. With "electric" and no remote, the local E is the reference.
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

    def _fit(self, job: Job) -> TransferFunction:
        pairs = [reference_pair(remote, self.reference) for remote in job.spectra.remotes]
        references = job.references(pairs) if pairs else [job.spectra._rows(ELECTRIC)]
        return _regress(job, references, f"remote reference to {job.named(references)}")
