"""Signal-noise separation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.channels import ELECTRIC, FIELDS, HORIZONTAL
from .._base.context import thread_count
from .._base.errors import MtsiftError, one_of
from .._results.separated import SeparatedTransferFunction
from .._results.transfer_function import TransferFunction
from .._series.recording import Recording
from .base import Estimator, core_weights, reference_pair
from .job import Job


@dataclass(frozen=True, repr=False)
class SignalNoiseSeparation(Estimator):
    """Splits the local B into what the remote predicts and the rest, and gives each an impedance
    (Oettinger et al. 2001, eqs. 16-24). Its result is a `SeparatedTransferFunction`.

    The second reference is the second remote or, with one remote, that remote's E.

    Attributes:
        mode: "ls-ls" needs one remote, whose noise biases T and Z_cn but not Z. "rr-rr" is
            unbiased, with a second reference. "rr-ls" uses that for T alone, and so needs a first
            remote without noise. None picks "rr-rr" if there is a fair second reference.
        smooth: whether T is smoothed over period, which is what makes Z better than remote
            reference.
    """

    mode: str | None = None
    smooth: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of(self.mode, (None, "ls-ls", "rr-ls", "rr-rr"), "mode")
        if not isinstance(self.smooth, (bool, np.bool_)):
            raise MtsiftError(f"smooth must be True or False, not {self.smooth!r}")

    def _check_remotes(self, count: int) -> None:
        if count == 0:
            raise MtsiftError("SignalNoiseSeparation needs a remote: fit(local, remote)")

    def _channels(self, stations: Sequence[Recording]) -> list[Sequence[str]]:
        if self.mode == "ls-ls":
            return [FIELDS, HORIZONTAL]
        return (
            [FIELDS, HORIZONTAL, reference_pair(stations[2])]
            if len(stations) > 2
            else [FIELDS, HORIZONTAL + ELECTRIC]
        )

    def _references(self, job: Job) -> list[list[int]]:
        spectra = job.spectra
        first = spectra._rows(HORIZONTAL, 1, "signal-noise separation")
        station, pair = (
            (2, reference_pair(spectra.remotes[1])) if len(spectra.remotes) > 1 else (1, ELECTRIC)
        )
        alive = all(
            spectra._index(name, station) >= 0 and not spectra._is_dead(name, station)
            for name in pair
        )
        if self.mode == "ls-ls" or (self.mode is None and not alive):
            return [first]
        if not alive:
            raise MtsiftError(
                f"mode {self.mode!r} needs a second reference: another remote, or the first"
                " remote's ex and ey. Or use mode='ls-ls'"
            )
        return [first, spectra._rows(pair, station)]

    def _fit(self, job: Job) -> TransferFunction:
        references = self._references(job)
        roles = job.roles(references)
        if self.mode is None and len(references) == 2 and not _mostly_simultaneous(job, references):
            roles = job.roles(references := references[:1])
        may_swap = job.spectra._places[references[-1][0]][1] in HORIZONTAL
        found = _core.signal_noise_separation(
            job.bands(roles, roles.needs(all_references=True)),
            roles,
            _core.SeparationMode.__members__[(self.mode or "automatic").replace("-", "_")],
            bool(self.smooth),
            may_swap,
            core_weights(self.weights),
            thread_count(),
        )
        mode, bands = found.mode.name.replace("_", "-"), found.bands
        used = (references[::-1] if found.swapped else references)[: 1 if mode == "ls-ls" else 2]
        form = f"{mode}, {'smooth' if self.smooth else 'unsmoothed'} T"
        signal = job.result(
            [band.signal for band in bands],
            f"signal-noise separation ({form}) with {job.named(used)}",
        )
        bands = [band for band in bands if band.signal.period in signal.periods]
        noise = np.array([band.noise.response for band in bands])

        result = SeparatedTransferFunction.__new__(SeparatedTransferFunction)
        return result._with(
            **signal.__dict__,
            noise=TransferFunction(
                signal.periods,
                z=None if signal.z is None else noise[:, :2],
                tipper=None if signal.tipper is None else noise[:, 2],
                covariance=[band.noise.covariance for band in bands],
                name=f"{signal.name} correlated noise".strip(),
            ),
            separation=np.array([band.separation for band in bands]),
            separation_unsmoothed=np.array([band.unsmoothed for band in bands]),
            separation_covariance=np.array([band.separation_covariance for band in bands]),
            textbook_covariance=np.array([band.textbook_covariance for band in bands]),
            partial_coherence=np.array([band.shares for band in bands]),
            noise_axes=np.array([band.axes for band in bands]),
            noise_power=np.array([band.axis_powers for band in bands]),
            noise_resolved=np.array([band.resolved for band in bands]),
            mode=mode,
            remote=int(found.swapped),
        )


def _mostly_simultaneous(job: Job, references: Sequence[Sequence[int]]) -> bool:
    """Whether insisting on the second reference would cost little time and few bands."""
    spectra, roles = job.spectra, job.roles(references[:1])
    bands = spectra._core.gather(
        _core.default_bands(spectra._segments, 2), roles.needs(), [], [], thread_count()
    )
    return all(
        band.narrowed([[references[1]]]).windows() >= 0.6 * band.windows() for band in bands[:3]
    )
