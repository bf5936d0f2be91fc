"""Fourier coefficients, computed once for any number of estimates."""

from __future__ import annotations

import copy
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .. import _core
from .._base.channels import FIELDS, HORIZONTAL, TILTS, channel_name
from .._base.context import THREADS, setting, thread_count
from .._base.errors import MtsiftError, one_of, positive, whole
from .._base.time import duration_text
from .._base.types import Array
from .._series.alignment import align, station_labels
from .._series.recording import Recording, require_recording
from .bands import Bands, BandsLike, as_bands
from .transformation import Transformation

DEFAULT_MEMORY_LIMIT = 512 * 10**6


def as_bytes(limit: float | str | None) -> int:
    if limit is None:
        return DEFAULT_MEMORY_LIMIT
    if not isinstance(limit, str):
        return 0 if limit == 0 else int(min(positive(limit, "memory_limit"), 2.0**62))
    if match := re.fullmatch(r"\s*(\d+\.?\d*(?:e\d)?)\s*([kmgt]?)(i?)b?\s*", limit.lower()):
        return as_bytes(
            float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
        )
    raise MtsiftError(f"memory_limit must be bytes or a size such as '500MB', not {limit!r}")


@dataclass(frozen=True, eq=False)
class Coefficients:
    """One band's Fourier coefficients, calibrated and along north and east.

    The bins are scaled to the band's period, as if E rose with the root of frequency against B.

    Attributes:
        period: in seconds.
        values: a row for each of `channels`, in its units per root hertz.
        weights: for each column, since the bins at a band's edges count in part.
        independent_count: how many independent values the columns are worth.
    """

    period: float
    channels: tuple[str, ...]
    values: Array = field(repr=False)
    weights: Array = field(repr=False)
    independent_count: float

    def __getitem__(self, name: str) -> Array:
        return self.values[self.channels.index(one_of(name, self.channels, "the channel"))]


class Spectra:
    """The Fourier coefficients of a station and its remotes. Any estimator's `fit` takes them.

    They hold no bands, weights or selection, so they cannot go stale when those change.

    Args:
        window: samples in a window, a power of two.
        taper: "hann" or "slepian".
        memory_limit: bytes, or a size such as "2GB", past which coefficients go to a temporary
            file.
        channels: for each station, the names to transform; by default its fields, and local tilt.

    Attributes:
        channels: the local channels by name, and the remotes' as "remote1.bx" and so on.
    """

    def __init__(
        self,
        local: Recording,
        *remotes: Recording,
        window: int = 128,
        taper: str = "hann",
        threads: int | None = None,
        memory_limit: float | str | None = None,
        channels: Sequence[Sequence[str]] | None = None,
    ) -> None:
        self.local = require_recording(local, "the local station")
        self.remotes = tuple(require_recording(remote, "a remote") for remote in remotes)
        self.window, self.taper = (
            whole(window, "window", 32, 65536),
            one_of(taper, ("hann", "slepian"), "taper"),
        )
        stations = (local, *remotes)
        if channels is None:
            channels = [FIELDS + TILTS, *[FIELDS] * len(remotes)]
        if len(channels) != len(stations):
            raise MtsiftError(
                f"channels needs a list of names for each of the {len(stations)} stations"
            )
        names = [
            [name for name in map(channel_name, wanted) if name in station]
            for station, wanted in zip(stations, channels, strict=True)
        ]
        self._labels = station_labels(stations)
        for station, label, found in zip(stations, self._labels, names, strict=True):
            if not found:
                raise MtsiftError(
                    f"{label} has none of the channels needed, only {', '.join(station.channels)}"
                )
        self._places = [(station, name) for station, found in enumerate(names) for name in found]
        self.channels = tuple(
            f"remote{station}.{name}" if station else name for station, name in self._places
        )

        segments = align(stations, names)
        if max(segment.length for segment in segments) <= window:
            raise MtsiftError(
                f"{local} is too short: a run needs more than {window} samples to fill one window"
            )
        transform = Transformation(segments, self._labels, window, taper, as_bytes(memory_limit))
        self._segments = transform.layout
        with setting(THREADS, thread_count(threads)):
            self._core = transform.run(self._places, stations)

    def _index(self, name: str, station: int = 0) -> int:
        """The channel's row, or -1."""
        return self._places.index((station, name)) if (station, name) in self._places else -1

    def _is_dead(self, name: str, station: int = 0) -> bool:
        return (
            self._index(name, station) >= 0
            and self._core.valid_windows(self._index(name, station)) == 0
        )

    def _rows(
        self, names: Sequence[str], station: int = 0, purpose: str = "the estimate"
    ) -> list[int]:
        """The rows of channels that have to be there and alive."""
        for name in names:
            if self._index(name, station) < 0:
                has = ", ".join((self.local, *self.remotes)[station].channels)
                raise MtsiftError(
                    f"{purpose} needs {name} from {self._labels[station]}, which has {has}"
                    + (
                        " (but not all of them are in these spectra)"
                        if name in has.split(", ")
                        else ""
                    )
                )
            if self._is_dead(name, station):
                raise MtsiftError(
                    f"{name} of {self._labels[station]} is dead: it has no {self.window} samples in"
                    f" a row that vary and are free of gaps, and {purpose} needs it. Borrow it from"
                    " a neighbour with Recording.borrow, or use another station"
                )
        return [self._index(name, station) for name in names]

    def _with_remotes(self, chosen: Sequence[int]) -> Spectra:
        """The same coefficients, with only these remotes (counted from 0) in sight."""
        view = copy.copy(self)
        renumbered = {0: 0} | {old + 1: new for new, old in enumerate(chosen, 1)}
        view.remotes = tuple(self.remotes[i] for i in chosen)
        view._labels = [self._labels[old] for old in renumbered]
        view._places = [(renumbered.get(station, -1), name) for station, name in self._places]
        return view

    def _mix(self, rows: Sequence[int]) -> Array:
        return np.eye(len(self._places), dtype=complex)[list(rows)]

    def _gather(
        self,
        bands: Bands,
        needs: Sequence[Sequence[Sequence[int]]],
        equalise: Sequence[int],
        excluded: Sequence[tuple[float, float]] = (),
    ) -> list[_core.BandData]:
        found = self._core.gather(
            bands._hertz(self._segments), needs, equalise, excluded, thread_count()
        )
        if not found:
            names = dict.fromkeys(
                self.channels[row] for groups in needs for group in groups for row in group
            )
            raise MtsiftError(
                f"no band can be estimated for {self.local}. A band needs several windows of"
                f" {self.window} samples without a gap in {', '.join(names)} at the same time, and"
                " a period from 3.7 samples to a tenth of a run that the channels' responses and"
                " sample rates reach"
            )
        return found

    def coefficients(
        self, channels: Sequence[str] | None = None, bands: BandsLike = None
    ) -> list[Coefficients]:
        """Each band's coefficients, from the windows in which all these channels have data."""
        names = tuple(
            one_of(name, self.channels, "a channel") for name in channels or self.channels
        )
        rows = [self.channels.index(name) for name in names]
        electric = [row for row in rows if self._places[row][1][0] == "e"]
        equalise = [row for row in rows if self._places[row][1] in HORIZONTAL] or rows
        return [
            Coefficients(
                1 / band.frequency,
                names,
                *band.sloped(electric, 0.5).coefficients(self._mix(rows)),
                band.independent_count(),
            )
            for band in self._gather(as_bands(bands), [[rows]], equalise)
        ]

    def density(self, channel: str, bands: BandsLike = None) -> tuple[Array, Array]:
        """Periods, and the channel's amplitude spectral density in its units per root hertz."""
        row = self.channels.index(one_of(channel, self.channels, "the channel"))
        found = self._gather(as_bands(bands), [[[row]]], [row])
        powers = [band.crosspower(self._mix([row]), np.empty(0))[0, 0].real for band in found]
        return np.array([1 / band.frequency for band in found]), np.sqrt(powers)

    def __repr__(self) -> str:
        where = ", partly on disk" if self._core.spilled() else ""
        return (
            f"<Spectra of {' '.join(self.channels)}: {duration_text(self.local.duration)}{where}>"
        )
