"""The estimator that `process` uses."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _core
from .._base.channels import ELECTRIC, FIELDS, HORIZONTAL
from .._base.errors import MtsiftError, one_of
from .._base.threads import thread_count
from .._base.thresholds import BEYOND_CHANCE, ERRORS, LARGEST_BIAS, SHOWING_BANDS, TELLING_SHARE
from .._base.types import Array
from .._base.weights import core_weights
from .._results.separated import SeparatedTransferFunction, noise_arguments
from .._results.transfer_function import TransferFunction
from .._series.recording import Recording
from .._spectral.array import ArraySpectra
from .._spectral.bands import as_bands
from .._spectral.selection import Selection, excluded_times, is_by_time, less_rejected
from .assembly import Fit, result_arguments
from .base import Estimator, fit_quietly
from .outcomes import responses_of, variances_of
from .roles import (
    Roles,
    dead_remote,
    local_roles,
    reference_names,
    reference_pair,
    referenced_roles,
)
from .separation import SignalNoiseSeparation
from .windows import Windows, choose_windows

# There is correlated noise to describe if this share of the bands has it.
_NOISY_BANDS = 0.3
_CANCELLED = "used all the remotes after all: together they give what the trusted ones do"


@dataclass(frozen=True, kw_only=True, repr=False)
class Adaptive(Estimator):
    """The estimator for field data, which `process` uses.

    It weights each window and frequency by its own noise, and takes the B and E of every remote as
    references. The tensor T, which gives the local B from a remote's, is drawn towards a smooth
    curve as far as each band's own data allow. Z itself is never smoothed.

    With no remote it still weights, and the noisiest windows drop out. Where E and B have
    correlated noise, the result is a `SeparatedTransferFunction`, whose description of the noise
    and whose T are those of `SignalNoiseSeparation`.

    Parameters
    ----------
    weights, bands, select, threads, memory_limit
        As for any `Estimator`.
    reference
        "magnetic" or "electric" to use only those channels of the remotes.
    smooth
        Whether T is smoothed over period.

    Examples
    --------
    >>> import mtsift
    >>> case = mtsift.simulate.survey(samples=2**14)
    >>> tf = mtsift.Adaptive().fit(case.local, *case.remotes)
    >>> bool(tf.reliable[:10].all())
    True
    """

    reference: str | None = None
    smooth: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of(self.reference, (None, "magnetic", "electric"), "reference")
        if not isinstance(self.smooth, (bool, np.bool_)):
            raise MtsiftError(f"smooth must be True or False, not {self.smooth!r}")

    def _channels(self, stations: Sequence[Recording]) -> list[Sequence[str]]:
        if self.reference:
            return [FIELDS, *(reference_pair(remote, self.reference) for remote in stations[1:])]
        return [FIELDS, *[HORIZONTAL + ELECTRIC] * (len(stations) - 1)]

    def _fit(self, spectra: ArraySpectra) -> TransferFunction:
        roles = _all_references(spectra, self.reference)
        magnetic = [pair for pair in roles.references if spectra.places[pair[0]][1] == "bx"]
        windows = choose_windows(spectra, roles, self.bands, self.select)
        found = self._estimate(spectra, roles, windows)
        has_both = 0 < len(magnetic) < len(roles.references)
        if has_both and self._distrusts_electric(spectra, roles, len(magnetic), windows, found):
            roles = replace(roles, references=magnetic)
            windows = choose_windows(spectra, roles, self.bands, self.select)
            step = "left out the remotes' E: it seems to share the local noise"
            windows = replace(windows, steps=[*windows.steps, step])
            found = self._estimate(spectra, roles, windows)
        estimates = [band.estimate for band in found]
        if any(band.barred for band in windows.bands):
            found = self._anchored(spectra, roles, windows, found)
            joint = self._estimate(spectra.unbarred(), roles, _unbarred(windows))
            if _agrees(joint, found, windows, roles):
                windows = replace(windows, steps=[*windows.steps, _CANCELLED])
                estimates = [band.estimate for band in joint]
            else:
                estimates = [band.estimate for band in found]
        method = "adaptive single site"
        if roles.references:
            method = f"adaptive, with reference to {reference_names(spectra, roles.references)}"
        fit = Fit(roles, windows, estimates, method, evidence=found)
        arguments = result_arguments(spectra, fit, self._settings())
        if magnetic and arguments["z"] is not None and _may_have_correlated_noise(found):
            return self._with_noise(spectra, roles, arguments)
        return TransferFunction(**arguments)

    def _anchored(
        self,
        spectra: ArraySpectra,
        roles: Roles,
        windows: Windows,
        found: Sequence[_core.AdaptiveBand],
    ) -> list[_core.AdaptiveBand]:
        """Fit the bands that bar a remote without it at any period, since T is smoothed."""
        barred = {row for band in windows.bands for row in band.barred}
        trusted = [pair for pair in roles.references if pair[0] not in barred]
        if not trusted:
            return list(found)
        alone = self._estimate(spectra, replace(roles, references=trusted), windows)
        return [
            anchored if band.barred else own
            for band, anchored, own in zip(windows.bands, alone, found, strict=True)
        ]

    def _distrusts_electric(
        self,
        spectra: ArraySpectra,
        roles: Roles,
        magnetic: int,
        windows: Windows,
        estimates: Sequence[_core.AdaptiveBand],
    ) -> bool:
        """Decide in the default bands, so that the periods asked for do not change the answer."""
        if self.bands is not None:
            windows = choose_windows(spectra, roles, None, self.select)
            estimates = replace(self, bands=None)._estimate(spectra, roles, windows)
        disputed = [band.references_difference > LARGEST_BIAS for band in estimates]
        bands = list(itertools.compress(windows.bands, disputed))
        return len(bands) >= SHOWING_BANDS and _electric_share_noise(
            spectra, roles, magnetic, bands
        )

    def _estimate(
        self, spectra: ArraySpectra, roles: Roles, windows: Windows
    ) -> list[_core.AdaptiveBand]:
        shorter = []
        select = self.select if isinstance(self.select, Selection) else Selection()
        if is_by_time(select):  # any other holds only for the windows that it was made on
            shorter = spectra.supported(
                as_bands(self.bands),
                roles.core.needs(),
                roles.core.equalised(),
                excluded_times(select, spectra.local),
                short_windows=True,
            )
            shorter = less_rejected(select, spectra.local, shorter)
        return _core.adaptive(
            windows.bands,
            shorter,
            roles.core,
            sum(spectra.places[pair[0]][1] == "bx" for pair in roles.references),
            bool(self.smooth),
            core_weights(self.weights),
            thread_count(spectra.threads),
        )

    def _with_noise(
        self, spectra: ArraySpectra, roles: Roles, arguments: dict[str, Any]
    ) -> TransferFunction:
        stations = [spectra.places[pair[0]] for pair in roles.references]
        remotes = [station - 1 for station, name in stations if name == "bx"][:2]
        separation = SignalNoiseSeparation(
            smooth=self.smooth, weights=self.weights, bands=self.bands, select=self.select
        )
        try:
            separated = fit_quietly(separation, spectra.with_remotes(remotes))
        except MtsiftError as error:
            arguments["steps"].insert(-1, f"describing the correlated noise failed: {error}")
            return TransferFunction(**arguments)
        assert isinstance(separated, SeparatedTransferFunction)
        shares = np.nan_to_num(separated.partial_coherence[:, :2, 1]).max(axis=1)
        share = np.quantile(shares, 1 - _NOISY_BANDS)
        if share < TELLING_SHARE:
            return TransferFunction(**arguments)
        arguments["steps"].insert(
            -1, f"signal-noise separation finds that up to {share:.0%} of E is correlated noise"
        )
        noise = noise_arguments(separated, arguments["periods"])
        return SeparatedTransferFunction(**arguments, **noise, remote=remotes[separated.remote])


def _all_references(spectra: ArraySpectra, kind: str | None) -> Roles:
    """Each remote's pairs that are alive, the magnetic ones first."""
    if kind or not spectra.remotes:
        return referenced_roles(spectra, kind)
    remotes = range(1, len(spectra.stations))
    alive = [(i, pair) for pair in (HORIZONTAL, ELECTRIC) for i in remotes if spectra.has(pair, i)]
    if not alive:
        return referenced_roles(spectra)  # which names the channel that is missing or dead
    roles = local_roles(spectra)
    warnings = [
        dead_remote(spectra.labels[i]) for i in remotes if not any(i == other for other, _ in alive)
    ]
    references = [spectra.rows(pair, i) for i, pair in alive]
    return replace(roles, references=references, warnings=(*roles.warnings, *warnings))


def _unbarred(windows: Windows) -> Windows:
    bands = [band.narrowed([]) for band in windows.bands]
    for band in bands:
        band.barred = []
    return replace(windows, bands=bands)


def _agrees(
    joint: Sequence[_core.AdaptiveBand],
    trusted: Sequence[_core.AdaptiveBand],
    windows: Windows,
    roles: Roles,
) -> bool:
    """Whether all the references give what the trusted ones do, in the bands that bar some.

    A neighbour's E and B can tell the noise from the natural field, though each is biased by it.
    """
    first, second = ([band.estimate for band in own] for own in (joint, trusted))
    chosen = np.ix_([bool(band.barred) for band in windows.bands], roles.leading)
    squares = np.nansum(np.abs(responses_of(first) - responses_of(second))[chosen] ** 2, (1, 2))
    ratios = squares / np.maximum(np.nansum(variances_of(second)[chosen], (1, 2)), 1e-300)
    return bool(ratios.mean() < BEYOND_CHANCE / 2 and ratios.max() < ERRORS**2)


def _electric_share_noise(
    spectra: ArraySpectra, roles: Roles, magnetic: int, bands: Sequence[_core.BandData]
) -> bool:
    """Whether the remotes' E, more than their B, pulls Z towards the single-site estimate."""

    def impedance(references: Sequence[Sequence[int]]) -> Array:
        found = _core.adaptive(
            bands,
            [],
            replace(roles, references=references).core,
            0,
            False,
            _core.Weights.bounded,
            thread_count(spectra.threads),
        )
        return np.array([band.estimate.response[roles.leading] for band in found])

    single = impedance([])
    by_magnetic, by_electric = (
        np.nansum(np.abs(impedance(pairs) - single) ** 2, axis=(1, 2))
        for pairs in (roles.references[:magnetic], roles.references[magnetic:])
    )
    return bool(np.mean(by_electric < by_magnetic) > 0.5)


def _may_have_correlated_noise(bands: Sequence[_core.AdaptiveBand]) -> bool:
    noisy = [
        band.correlated_share > TELLING_SHARE
        and band.estimate.reference_coherence.min() < 1 - TELLING_SHARE
        for band in bands
    ]
    return bool(np.mean(noisy) >= _NOISY_BANDS)
