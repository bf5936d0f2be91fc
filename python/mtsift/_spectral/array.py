"""What estimators need of spectra: rows by name, mixes of them, and gathered bands."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from .. import _core
from .._base.channels import channel_name, rename_hint
from .._base.errors import MtsiftError
from .._base.memory import as_bytes
from .._base.threads import thread_count
from .._base.time import merged
from .._base.types import Array
from .._series.alignment import align, station_labels
from .._series.continuity import missing_channel_warnings, with_runs_joined
from .._series.recording import Recording
from .._series.station import stopbands_of, with_stopbands
from .bands import Bands, band_edges, reaches_high
from .transformation import SharedSpectra, Transformation

# What a window must have to be of use: for each entry, all the rows of one of its groups.
Needs: TypeAlias = Sequence[Sequence[Sequence[int]]]


class ArraySpectra:
    """The Fourier coefficients of an array of simultaneous stations, with a row for each channel.

    Station 0 is the local one, and the remotes follow. `Spectra` is its public face, and explains
    the arguments. `serving` are the bands that it is for, in case they need the upper bins.
    With `most_windows`, a level that would have more sets its windows further apart.

    Attributes:
        stations, labels: the Recordings, and what messages call them.
        places: for each row, its station's number and its channel's name.
        warnings: of the local channels that some runs lack.
        span: the seconds from the first sample between which windows are in sight.
        threads: how many the work on these spectra may use; None for all cores.
    """

    def __init__(
        self,
        stations: Sequence[Recording],
        channels: Sequence[Sequence[str]],
        *,
        window: int = 128,
        taper: str = "hann",
        threads: int | None = None,
        memory_limit: float | str | None = None,
        shared: SharedSpectra | None = None,
        serving: Bands | None = None,
        most_windows: int | None = None,
    ) -> None:
        self.stations = tuple(stations)
        self.labels = station_labels(stations)
        self.window = window
        self.taper = taper
        self.threads = threads
        self._upper_bins = serving is not None and reaches_high(serving, stations[0])
        names = [
            [name for name in map(channel_name, wanted) if name in station]
            for station, wanted in zip(stations, channels, strict=True)
        ]
        for station, label, found in zip(stations, self.labels, names, strict=True):
            if not found:
                raise MtsiftError(
                    f"{label} has none of the channels needed, only {', '.join(station.channels)}"
                    + rename_hint(station.channels, "ex")
                )
        self.places = [(station, name) for station, found in enumerate(names) for name in found]
        self.span = (-np.inf, np.inf)
        self.warnings = missing_channel_warnings(stations[0], names[0], self.labels[0])

        segments = align([with_runs_joined(station) for station in stations], names)
        if max(segment.length for segment in segments) <= window:
            raise MtsiftError(
                f"{self.local} is too short: a run needs more than {window} samples to fill one"
                " window"
            )
        transform = Transformation(
            segments,
            self.labels,
            window,
            taper,
            as_bytes(memory_limit),
            threads,
            self._upper_bins,
            most_windows,
        )
        self._segments = transform.layout
        self._core = transform.run(self.places, stations, shared)

    @classmethod
    def of_core(
        cls,
        core: _core.Spectra,
        segment: _core.Segment,
        stations: Sequence[Recording],
        places: Sequence[tuple[int, str]],
    ) -> ArraySpectra:
        """Wrap coefficients that were not made here. The stations only describe them."""
        array = cls.__new__(cls)
        array.stations, array.labels = tuple(stations), station_labels(stations)
        array.window, array.taper, array.threads = 128, "hann", None
        array.places, array.span, array.warnings = list(places), (-np.inf, np.inf), []
        array._upper_bins, array._segments, array._core = False, [segment], core
        return array

    @property
    def local(self) -> Recording:
        return self.stations[0]

    @property
    def remotes(self) -> tuple[Recording, ...]:
        return self.stations[1:]

    @property
    def names(self) -> tuple[str, ...]:
        """By row, such as "ex" and "remote1.bx". A remote that is out of sight has ""."""
        return tuple(
            name if station == 0 else f"remote{station}.{name}" if station > 0 else ""
            for station, name in self.places
        )

    @property
    def spilled(self) -> bool:
        """Whether some coefficients are on disk."""
        return self._core.spilled()

    @property
    def size(self) -> int:
        """The bytes of the coefficients that are in memory."""
        return self._core.bytes_in_memory()

    def row(self, name: str, station: int = 0) -> int:
        """The channel's row, or -1."""
        return self.places.index((station, name)) if (station, name) in self.places else -1

    def is_dead(self, name: str, station: int = 0) -> bool:
        """Whether the channel is there, but stuck or all gaps."""
        row = self.row(name, station)
        return row >= 0 and self._core.valid_windows(row) == 0

    def has(self, names: Sequence[str], station: int = 0) -> bool:
        """Whether all these channels are there and alive."""
        return all(
            self.row(name, station) >= 0 and not self.is_dead(name, station) for name in names
        )

    def rows(
        self, names: Sequence[str], station: int = 0, purpose: str = "the estimate"
    ) -> list[int]:
        """The rows of channels that have to be there and alive."""
        for name in names:
            if self.row(name, station) < 0:
                recorded = self.stations[station].channels
                remark = " (but not all of them are in these spectra)" if name in recorded else ""
                raise MtsiftError(
                    f"{purpose} needs {name} from {self.labels[station]}, which has"
                    f" {', '.join(recorded)}{remark}"
                )
            if self.is_dead(name, station):
                raise MtsiftError(
                    f"{name} of {self.labels[station]} is dead: it has no {self.window} samples in"
                    f" a row that vary and are free of gaps, and {purpose} needs it. Borrow it from"
                    " a neighbour with Recording.borrow, or use another station"
                )
        return [self.row(name, station) for name in names]

    def mix(self, rows: Sequence[int]) -> Array:
        """The matrix that picks these rows. Kernels take any linear combinations in its place."""
        return np.eye(len(self.places), dtype=complex)[list(rows)]

    def with_remotes(self, chosen: Sequence[int]) -> ArraySpectra:
        """The same coefficients, with only these remotes (counted from 0) in sight."""
        view = copy.copy(self)
        renumbered = {0: 0} | {old + 1: new for new, old in enumerate(chosen, 1)}
        view.stations = tuple(self.stations[old] for old in renumbered)
        view.labels = [self.labels[old] for old in renumbered]
        view.places = [(renumbered.get(station, -1), name) for station, name in self.places]
        return view

    def of_remotes(self, remotes: Sequence[Recording]) -> ArraySpectra | None:
        """The same coefficients for these remotes, if they have the runs of some in sight."""
        held = [id(remote.runs) for remote in self.remotes]
        if not all(id(remote.runs) in held for remote in remotes):
            return None
        if tuple(remotes) == self.remotes:
            return self
        view = self.with_remotes([held.index(id(remote.runs)) for remote in remotes])
        view.stations = (self.local, *remotes)
        return view

    def trusted(self) -> ArraySpectra:
        """The same coefficients, with only the remotes that have no stopband, if there are any."""
        sound = [place for place, remote in enumerate(self.remotes) if not stopbands_of(remote)]
        return self.with_remotes(sound) if sound else self

    def unbarred(self) -> ArraySpectra:
        """The same coefficients, with every remote in use at all periods."""
        view = copy.copy(self)
        view.stations = tuple(with_stopbands(station, ()) for station in self.stations)
        return view

    def between(self, start: float, end: float) -> ArraySpectra:
        """The same coefficients, with only the windows between these seconds in sight."""
        view = copy.copy(self)
        view.span = (start, end)
        return view

    def with_threads(self, threads: int | None) -> ArraySpectra:
        """The same coefficients, for work on so many threads."""
        view = copy.copy(self)
        view.threads = threads
        return view

    def edges(self, bands: Bands) -> list[tuple[float, float]]:
        """The bands' lower and upper frequencies for this record, by ascending period."""
        return band_edges(
            bands, self._segments, self._upper_bins and reaches_high(bands, self.local)
        )

    def supported(
        self,
        bands: Bands,
        needs: Needs,
        equalise: Sequence[int],
        excluded: Sequence[tuple[float, float]] = (),
        short_windows: bool = False,
    ) -> list[_core.BandData]:
        """The windows and bins of those bands that the record supports.

        Args:
            equalise: the rows by whose spectrum a band's bins are made to count alike.
            excluded: stretches of time that no window may touch, in seconds, in order and apart.
            short_windows: the shortest that hold each band, not those that resolve it best.
        """
        outside = [(-np.inf, self.span[0]), (self.span[1], np.inf)]
        excluded = merged([*excluded, *((start, end) for start, end in outside if start < end)])
        found = self._core.gather(
            self.edges(bands), needs, equalise, excluded, short_windows, thread_count(self.threads)
        )
        for band in found:
            barred = [
                any(low <= 1 / band.frequency <= high for low, high in stopbands_of(station))
                for station in self.stations
            ]
            band.barred = [row for row, (i, _) in enumerate(self.places) if i > 0 and barred[i]]
        return found

    def gather(
        self,
        bands: Bands,
        needs: Needs,
        equalise: Sequence[int],
        excluded: Sequence[tuple[float, float]] = (),
    ) -> list[_core.BandData]:
        """As `supported`, where it is an error if there are none."""
        found = self.supported(bands, needs, equalise, excluded)
        if not found:
            names = dict.fromkeys(
                self.names[row] for groups in needs for group in groups for row in group
            )
            raise MtsiftError(
                f"no band can be estimated for {self.local}. A band needs several windows of"
                f" {self.window} samples without a gap in {', '.join(names)} at the same time, and"
                " a period from 2.5 samples to a tenth of a run that the channels' responses and"
                " sample rates reach"
            )
        return found
