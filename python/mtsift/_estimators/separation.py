"""Signal-noise separation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _core
from .._base.channels import ELECTRIC, FIELDS, HORIZONTAL
from .._base.errors import MtsiftError, one_of
from .._base.threads import thread_count
from .._base.weights import core_weights
from .._results.separated import SeparatedTransferFunction
from .._results.transfer_function import TransferFunction
from .._series.recording import Recording
from .._spectral.array import ArraySpectra
from .._spectral.bands import Bands
from .assembly import Fit, result_arguments
from .base import Estimator
from .roles import Roles, local_roles, reference_names, reference_pair
from .windows import choose_windows

# The second reference is used by default if it leaves this share of the windows. Its gain in bias
# would not make up for losing much more.
_LEAST_OVERLAP = 0.6


@dataclass(frozen=True, repr=False)
class SignalNoiseSeparation(Estimator):
    """Signal-noise separation, for noise that is correlated between E and B.

    It splits the local B into the part that the remote predicts, through the tensor T, and the
    rest, and gives each part an impedance. The result is a `SeparatedTransferFunction`.

    The second reference is the second remote or, with one remote, that remote's E.

    Parameters
    ----------
    mode
        "ls-ls" needs one remote, whose noise biases T and the noise's impedance but not Z. "rr-rr"
        is unbiased, and needs a second reference. "rr-ls" uses that for T alone, and so needs a
        first remote without noise. None picks "rr-rr" if there is a second reference that predicts
        the first remote's B well enough.
    smooth
        Whether T is smoothed over period, which is what makes Z better than remote reference.
    weights, bands, select, threads, memory_limit
        As for any `Estimator`.

    References
    ----------
    Oettinger, Haak and Larsen (2001), equations 16 to 24.

    Examples
    --------
    >>> import mtsift
    >>> case = mtsift.simulate.survey("railway", samples=2**16)
    >>> mtsift.SignalNoiseSeparation().fit(case.local, *case.remotes).mode
    'rr-rr'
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

    def _references(self, spectra: ArraySpectra) -> list[list[int]]:
        first = spectra.rows(HORIZONTAL, 1, "signal-noise separation")
        station, pair = (
            (2, reference_pair(spectra.remotes[1])) if len(spectra.remotes) > 1 else (1, ELECTRIC)
        )
        alive = spectra.has(pair, station)
        if self.mode == "ls-ls" or (self.mode is None and not alive):
            return [first]
        if not alive:
            raise MtsiftError(
                f"mode {self.mode!r} needs a second reference: another remote, or the first"
                " remote's ex and ey. Or use mode='ls-ls'"
            )
        return [first, spectra.rows(pair, station)]

    def _fit(self, spectra: ArraySpectra) -> TransferFunction:
        roles = replace(local_roles(spectra), references=self._references(spectra))
        if (
            self.mode is None
            and len(roles.references) == 2
            and not _mostly_simultaneous(spectra, roles)
        ):
            roles = replace(roles, references=roles.references[:1])
        references = roles.references
        may_swap = spectra.places[references[-1][0]][1] in HORIZONTAL
        needs = roles.core.needs(all_references=True)
        windows = choose_windows(spectra, roles, self.bands, self.select, needs)
        found = _core.signal_noise_separation(
            windows.bands,
            roles.core,
            _core.SeparationMode.__members__[(self.mode or "automatic").replace("-", "_")],
            bool(self.smooth),
            may_swap,
            core_weights(self.weights),
            thread_count(spectra.threads),
        )
        mode = found.mode.name.replace("_", "-")
        used = (references[::-1] if found.swapped else references)[: 1 if mode == "ls-ls" else 2]
        form = f"{mode}, {'smooth' if self.smooth else 'unsmoothed'} T"
        method = f"signal-noise separation ({form}) with {reference_names(spectra, used)}"
        fit = Fit(roles, windows, [band.signal for band in found.bands], method)
        arguments = result_arguments(spectra, fit, self._settings())
        return separated_result(arguments, found.bands, mode, int(found.swapped))


def separated_result(
    arguments: Mapping[str, Any], bands: Sequence[_core.SeparatedBand], mode: str, remote: int
) -> SeparatedTransferFunction:
    """From the `result_arguments` of the signal, and what each band says of the noise."""
    bands = [band for band in bands if band.signal.period in arguments["periods"]]
    noise = np.array([band.noise.response for band in bands])
    return SeparatedTransferFunction(
        **arguments,
        noise=TransferFunction(
            arguments["periods"],
            z=None if arguments["z"] is None else noise[:, :2],
            tipper=None if arguments["tipper"] is None else noise[:, 2],
            covariance=[band.noise.covariance for band in bands],
            name=f"{arguments['name']} correlated noise".strip(),
        ),
        separation=[band.separation for band in bands],
        separation_unsmoothed=[band.unsmoothed for band in bands],
        separation_covariance=[band.separation_covariance for band in bands],
        textbook_covariance=[band.textbook_covariance for band in bands],
        partial_coherence=[band.shares for band in bands],
        noise_axes=[band.axes for band in bands],
        noise_power=[band.axis_powers for band in bands],
        noise_resolved=[band.resolved for band in bands],
        mode=mode,
        remote=remote,
    )


def _mostly_simultaneous(spectra: ArraySpectra, roles: Roles) -> bool:
    """Whether insisting on the second reference would cost little time and few bands."""
    first, second = roles.references
    bands = spectra.supported(Bands(2), replace(roles, references=[first]).core.needs(), [])
    return all(
        band.narrowed([[second]]).windows() >= _LEAST_OVERLAP * band.windows() for band in bands[:3]
    )
