"""What the steps of one run share: its resources, and the work that need be done only once."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.channels import ELECTRIC, FIELDS, HORIZONTAL
from .._base.errors import MtsiftError
from .._base.fits import Fits, kept_in
from .._base.memory import as_bytes
from .._base.threads import thread_count
from .._base.types import Array
from .._estimators.base import Estimator
from .._estimators.roles import reference_pair
from .._series.alignment import require_units, station_labels
from .._series.fingerprint import fingerprint
from .._series.recording import Recording
from .._series.station import bytes_to_keep, label_of, with_series_kept
from .._spectral.array import ArraySpectra
from .._spectral.bands import Bands, as_bands, reaches_high
from .._spectral.drift import Drift, drift_of
from .._spectral.transformation import SharedSpectra
from ..motion._diagnostics import Diagnostics
from .estimators import SupportsFit, channels_needed
from .memo import Memo
from .pairings import Pairing
from .stations import Stations

_ALL_BINS = Bands(shortest=1e-9)
# Corrected stations are kept in memory as far as they take at most this share of the memory limit.
_MEMORY_SHARE = 0.4


@dataclass(frozen=True)
class Loan:
    """What is known of the directions of a B that is borrowed.

    Attributes:
        is_aligned: whether its azimuths and the dipoles' have been brought into one frame.
        is_oriented: whether the lender's were stated.
    """

    is_aligned: bool
    is_oriented: bool


class Context:
    """One run of a recipe.

    Attributes:
        estimators: those that the spectra are to serve.
        shared: a survey's cache of its remotes.
        origin: the time of the first sample, if a step has cut that off. Users count from it.
        loan: if the local B is a neighbour's.
        swung: whether the local station's motion was corrected.
        dipole_tilt: what levelling would add to its E, as a matrix, if that may be needed.
        is_slow_to_read: whether each pass over the local station removes its lines anew.
        fitted: what the steps have fitted on whole records, or taken from the recipe.
        clocks: how the remotes' clocks compared with the local one, if any has been set since.
        diagnose: gives the diagnostics of that correction from the work that it did.
    """

    def __init__(
        self,
        estimators: Sequence[SupportsFit],
        window: int,
        taper: str,
        threads: int | None,
        memory_limit: float | str | None,
        shared: SharedSpectra | None = None,
        replayed: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        thread_count(threads)
        self.estimators = estimators
        self.window, self.taper = window, taper
        self.threads = threads
        self.shared = shared
        self.origin: np.datetime64 | None = None
        self.loan: Loan | None = None
        self.swung = False
        self.dipole_tilt: Array | None = None
        self.is_slow_to_read = False
        self.clocks: Sequence[Pairing] = ()
        self.diagnose: Callable[[], Diagnostics] | None = None
        self.fitted: dict[str, dict[str, Any]] = {}
        self._replayed = replayed or {}
        self._limit = as_bytes(memory_limit)
        self._held = 0
        self._spectra: ArraySpectra | None = None
        self._reaches_high = False
        self.remembered = Memo()

    @property
    def room(self) -> int:
        """The bytes that the series which are held leave for spectra."""
        return max(0, self._limit - self._held)

    def hold(self, station: Recording) -> Recording:
        """Compute a station's series once: into memory if they fit, and else onto the disk."""
        size = bytes_to_keep(station)
        if not size or (self.shared and self.shared.holds(station)):
            return station
        fits = self._held + size <= _MEMORY_SHARE * self._limit
        self._held += size * fits
        return with_series_kept(station, self.threads, to_disk=not fits)

    def fits(self, settings: str, stations: Sequence[Recording]) -> Fits:
        """Return the store of what a step with these settings fits on these very stations."""

        @functools.cache
        def store() -> Fits:
            key = fingerprint(settings, stations)
            return kept_in(self.fitted.setdefault(key, dict(self._replayed.get(key, {}))))

        return lambda what, fit: store()(what, fit)

    def once(self, station: Recording, what: str, compute: Callable[[], Any]) -> Any:
        """Return compute(), or what that gave for this remote at another station of the survey."""
        return self.shared.once(station, what, compute) if self.shared else compute()

    def spectra(self, stations: Stations) -> ArraySpectra:
        """Return the spectra of these stations. The last ones serve again if they hold them."""
        recordings = list(stations)
        names = [{*FIELDS}, *({*reference_pair(remote)} for remote in stations.remotes)]
        for estimator in self.estimators:
            for wanted, more in zip(names, channels_needed(estimator, recordings), strict=False):
                wanted.update(more)
        ordered = [
            [n for n in s.channels if n in w] for s, w in zip(recordings, names, strict=True)
        ]
        high = any(reaches_high(_bands_of(each), stations.local) for each in self.estimators)
        if high == self._reaches_high and (known := self._known(stations, ordered)):
            return known
        require_fields(stations)
        self._spectra = None  # or both would be in memory
        self._reaches_high = high
        self._spectra = ArraySpectra(
            recordings,
            ordered,
            window=self.window,
            taper=self.taper,
            threads=self.threads,
            memory_limit=self.room,
            shared=self.shared,
            serving=_ALL_BINS if high else None,
        )
        return self._spectra

    def _known(self, stations: Stations, names: Sequence[Sequence[str]]) -> ArraySpectra | None:
        spectra = self._spectra
        if not spectra or spectra.local is not stations.local:
            return None
        if not (spectra := spectra.of_remotes(stations.remotes)):
            return None
        places = {(station, name) for station, held in enumerate(names) for name in held}
        return spectra if places <= set(spectra.places) else None

    def drifts(self, stations: Stations) -> dict[Recording, Drift]:
        """Return the local clock's drift against each remote that can tell it."""
        spectra = self.spectra(stations)
        drifts = {
            remote: self.remembered(
                "drift", [stations.local, remote], partial(drift_of, spectra, i)
            )
            for i, remote in enumerate(stations.remotes, 1)
            if spectra.has(HORIZONTAL, i)
        }
        return {remote: drift for remote, drift in drifts.items() if drift}


def _bands_of(estimator: SupportsFit) -> Bands:
    return as_bands(estimator.bands) if isinstance(estimator, Estimator) else _ALL_BINS


def require_fields(stations: Stations) -> None:
    """Raise unless the local station has a magnetic field, and is calibrated."""
    local = stations.local
    if set(local.channels) <= {*ELECTRIC, "bz"}:
        raise MtsiftError(
            f"{label_of(local)} has no bx or by, only {', '.join(local.channels)}: take those of a"
            " neighbour with magnetic_from=, or with Recording.borrow"
        )
    require_units(local, FIELDS, station_labels(list(stations))[0], is_remote=False)
