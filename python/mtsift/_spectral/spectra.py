"""Fourier coefficients, computed once for any number of estimates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .. import _core
from .._base.channels import FIELDS, HORIZONTAL, TILTS
from .._base.errors import MtsiftError, flag, listed, one_of, whole
from .._base.time import duration_text
from .._base.types import Array, PathLike, TimeLike
from .._series.position import Position
from .._series.recording import Recording, require_recording
from .array import ArraySpectra
from .bands import Bands, BandsLike, as_bands
from .stft import Stft, array_from


@dataclass(frozen=True, eq=False)
class Coefficients:
    """One band's Fourier coefficients, calibrated and along north and east.

    The bins are scaled to the band's period, as if E rose with the root of frequency against B.

    Parameters
    ----------
    period
        In seconds.
    channels
        The names of the rows. A name indexes its row, as in ``band["ex"]``.
    values
        Shape (channels, n), complex, in each channel's units per root hertz.
    weights
        Shape (n,). The frequencies at a band's edges count only in part.
    independent_count
        How many independent values the columns are worth.
    frequencies, windows, times
        Shape (n,): each column's frequency in Hz, the number of its window, and that window's
        centre in seconds from the first sample. The columns are by window, and then by frequency.
    """

    period: float
    channels: tuple[str, ...]
    values: Array = field(repr=False)
    weights: Array = field(repr=False)
    independent_count: float
    frequencies: Array | None = field(default=None, repr=False)
    windows: Array | None = field(default=None, repr=False)
    times: Array | None = field(default=None, repr=False)

    def __getitem__(self, name: str) -> Array:
        return self.values[self.channels.index(one_of(name, self.channels, "the channel"))]


class Spectra:
    """The Fourier coefficients of a station and its remotes. Any estimator's `fit` takes them.

    They hold no bands, weights or selection, so they cannot go stale when those change.

    Parameters
    ----------
    local
        The station.
    *remotes
        Stations that recorded at the same time.
    window
        Samples in a window, a power of two.
    taper
        "hann" or "slepian".
    threads
        All cores by default. The result does not depend on it.
    memory_limit
        Bytes, or a size such as "2GB", past which coefficients go to a temporary file.
    channels
        For each station, the names to transform; by default its fields, and local tilt.

    Attributes
    ----------
    channels
        The local channels by name, and the remotes' as "remote1.bx" and so on.

    Raises
    ------
    MtsiftError
        If the record is shorter than a window, or the stations share no time.

    Examples
    --------
    >>> import mtsift
    >>> case = mtsift.simulate.survey(samples=2**14)
    >>> spectra = mtsift.Spectra(case.local, *case.remotes)
    >>> results = [mtsift.RemoteReference(weights=own).fit(spectra) for own in ("none", "huber")]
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
        stations = [require_recording(local, "the local station")]
        stations += [require_recording(remote, "a remote") for remote in remotes]
        if channels is None:
            channels = [FIELDS + TILTS, *[FIELDS] * len(remotes)]
        channels = [listed(names, "each of channels") for names in listed(channels, "channels")]
        if len(channels) != len(stations):
            raise MtsiftError(
                f"channels needs a list of names for each of the {len(stations)} stations"
            )
        self._adopt(
            ArraySpectra(
                stations,
                channels,
                window=whole(window, "window", 32, 65536),
                taper=one_of(taper, ("hann", "slepian"), "taper"),
                threads=threads,
                memory_limit=memory_limit,
                serving=Bands(shortest=1e-9),
            )
        )

    @classmethod
    def from_stft(
        cls,
        levels: Sequence[Stft],
        *,
        name: str = "",
        start: TimeLike | None = None,
        position: Position | Sequence[float] | None = None,
    ) -> Spectra:
        """Another code's Fourier coefficients, for any estimator, `Selection` and `compare`.

        Parameters
        ----------
        levels
            An `Stft` for each length of window. Each band comes from the shortest windows that
            have it in their eighth bin or above.
        name, start, position
            The station's, for the result. The start is the time from which the windows count.

        Returns
        -------
        Spectra
            Its `local` and `remotes` have no samples.

        Raises
        ------
        MtsiftError
            If the shapes, frequencies or times do not fit each other.

        Examples
        --------
        >>> from scipy import signal
        >>> import mtsift
        >>> site = mtsift.simulate.survey(samples=2**14).local
        >>> found = {name: signal.stft(site[name], detrend="linear") for name in site.channels}
        >>> frequencies, times, _ = found["ex"]
        >>> level = mtsift.Stft({n: own[2].T for n, own in found.items()}, frequencies, times)
        >>> tf = mtsift.SingleSite().fit(mtsift.Spectra.from_stft([level]))
        """
        return spectra_of(array_from(levels, [name], start, position))

    @classmethod
    def read(cls, path: PathLike, station: str, *remotes: str) -> Spectra:
        """The Fourier coefficients that an MTH5 file stores, as aurora and mth5 write them.

        Parameters
        ----------
        path
            The file.
        station, *remotes
            The stations' names in it. A remote serves with its window that is nearest in time.

        Returns
        -------
        Spectra
            Turned to north and east by the azimuths of the stations' series.

        Raises
        ------
        MtsiftError
            If a station has no such coefficients.

        Examples
        --------
        >>> import mtsift
        >>> spectra = mtsift.Spectra.read("survey.h5", "site", "remote")  # doctest: +SKIP
        """
        from .._io.series.mth5_coefficients import read_coefficients

        return read_coefficients(path, [station, *remotes])

    def _adopt(self, array: ArraySpectra) -> None:
        self._array = array
        self.local = array.local if np.isinf(array.span).all() else array.local.between(*array.span)
        self.remotes = array.remotes
        self.window = array.window
        self.taper = array.taper
        self.channels = tuple(filter(None, array.names))

    def coefficients(
        self, channels: Sequence[str] | None = None, bands: BandsLike = None
    ) -> list[Coefficients]:
        """Each band's Fourier coefficients, from the windows in which all these channels have data.

        Parameters
        ----------
        channels
            Names from the attribute `channels`; by default all.
        bands
            As for any `mtsift.Estimator`.

        Returns
        -------
        list of Coefficients
            By ascending period.

        Examples
        --------
        >>> import mtsift
        >>> site = mtsift.simulate.survey(samples=2**14).local
        >>> band = mtsift.Spectra(site).coefficients(["ex", "by"], bands=[10])[0]
        >>> band.channels, band.values.shape[0]
        (('ex', 'by'), 2)
        """
        names = tuple(
            one_of(name, self.channels, "a channel") for name in channels or self.channels
        )
        rows = [self._array.names.index(name) for name in names]
        electric = [row for row in rows if self._array.places[row][1][0] == "e"]
        equalise = [row for row in rows if self._array.places[row][1] in HORIZONTAL] or rows
        return [
            Coefficients(
                1 / band.frequency,
                names,
                *band.sloped(electric, 0.5).coefficients(self._array.mix(rows)),
                band.independent_count(),
                *_origins(band),
            )
            for band in self._array.gather(as_bands(bands), [[rows]], equalise)
        ]

    def density(
        self, channel: str, bands: BandsLike = None, *, robust: bool = False
    ) -> tuple[Array, Array]:
        """A channel's amplitude spectral density.

        Parameters
        ----------
        channel
            A name from the attribute `channels`.
        bands
            As for any `mtsift.Estimator`.
        robust
            If true, the few windows that hold a spike or a step count no more than the rest.

        Returns
        -------
        periods, amplitudes : numpy.ndarray
            Shape (n,): in seconds, and in the channel's units per root hertz.

        Examples
        --------
        >>> import numpy as np
        >>> import mtsift
        >>> white = np.random.default_rng(0).normal(size=2**16)
        >>> noise = mtsift.Recording({"ex": white}, sample_rate=2)
        >>> periods, amplitudes = mtsift.Spectra(noise).density("ex")
        >>> round(float(amplitudes[0]), 1)
        1.0
        """
        row = self._array.names.index(one_of(channel, self.channels, "the channel"))
        found = self._array.gather(as_bands(bands), [[[row]]], [row])
        mix = self._array.mix([row])
        if flag(robust, "robust"):
            powers = [band.robust_crosspower(mix)[0, 0].real for band in found]
        else:
            powers = [band.crosspower(mix, np.empty(0))[0, 0].real for band in found]
        return np.array([1 / band.frequency for band in found]), np.sqrt(powers)

    def __repr__(self) -> str:
        where = ", partly on disk" if self._array.spilled else ""
        return (
            f"<Spectra of {' '.join(self.channels)}: {duration_text(self.local.duration)}{where}>"
        )


def _origins(band: _core.BandData) -> tuple[Array, Array, Array]:
    """Return each column's frequency, window and time."""
    parts, before = [], 0
    for index, piece in enumerate(band.pieces):
        times, frequencies = piece.times[piece.keep > 0], band.bin_frequencies(index)
        windows, bins = np.indices((len(times), len(frequencies))).reshape(2, -1)
        parts.append((frequencies[bins], before + windows, times[windows]))
        before += len(times)
    frequencies, windows, times = map(np.concatenate, zip(*parts, strict=True))
    return frequencies, windows, times


def array_of(spectra: Spectra) -> ArraySpectra:
    """The estimators' interface to a user's spectra."""
    return spectra._array


def spectra_of(array: ArraySpectra) -> Spectra:
    """The same coefficients as a user's own estimator takes them."""
    spectra = Spectra.__new__(Spectra)
    spectra._adopt(array)
    return spectra
