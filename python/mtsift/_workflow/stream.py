"""`Stream`: the estimate of a record that is still coming in."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base.errors import MtsiftError, finite, instance, listed, one_of, positive, warn, whole
from .._base.levelling import TILT_KINDS
from .._base.memory import as_bytes
from .._base.threads import thread_count
from .._base.time import after, as_seconds, as_time
from .._base.types import Array, TimeLike
from .._base.weights import WEIGHTS, core_weights
from .._estimators.assembly import estimated_arguments
from .._estimators.roles import Roles
from .._estimators.verdicts import notes_of
from .._results.notes import OUTPUTS
from .._results.transfer_function import TransferFunction
from .._series.response import Response, as_response
from .._spectral.bands import BandsLike, as_bands, band_edges
from .._spectral.stft import place_of, places_of

# In the order of the core's enums.
_FIELDS = ("ex", "ey", "bx", "by", "bz", "tilt_x", "tilt_y")
_METHODS = ("rr", "sns", "adaptive")
# A response is tabulated over so many decades below the sample rate, and bands reach as far.
_DECADES = 9
_POINTS_PER_DECADE = 200


class Stream:
    """An estimate that follows a record with no stated end, in bounded memory.

    It is the stream of the C interface. It gives what `Adaptive` does on the same samples, with the
    verdicts that need only spectra. It makes none of the searches and repairs of `process`.

    Parameters
    ----------
    channels
        Such as "ex", "tilt_x" and "remote1.bx". A station that has tilt is re-rotated, and what
        still follows the tilt is taken out of each band.
    sample_rate
        In Hz, of all stations.
    azimuths, responses
        By channel, as for `Recording.orient` and `Recording.calibrate`.
    estimator
        "adaptive", "rr" or "sns". With no remote, the first two are for a single site.
    weights, bands, threads
        As for any `Estimator`.
    mains
        A frequency in Hz to notch out, with its harmonics.
    tilt_kind, tilt_lag, tilt_arm, tilt_misalignment
        As `motion.Tiltmeter` and `motion.TiltCalibration` have them. The gain is a response.
    memory_limit
        For the Fourier coefficients; by default 64 MiB. Past it, the shortest periods forget their
        oldest windows first. Samples that wait for another station may take half as much again.
    horizon
        Only the last so many seconds count, or as in "6h". By default all that fits does.
    name, start
        For the results: the station's name, and the time of sample 0.

    Examples
    --------
    >>> import mtsift
    >>> site = mtsift.simulate.survey(samples=2**14).local
    >>> stream = mtsift.Stream(site.channels, sample_rate=1)
    >>> stream.push({name: site[name] for name in site.channels})
    >>> bool(stream.current().reliable[0])
    True
    """

    def __init__(
        self,
        channels: Sequence[str],
        sample_rate: float,
        *,
        azimuths: Mapping[str, float] | None = None,
        responses: Mapping[str, Response | float] | None = None,
        estimator: str = "adaptive",
        weights: str = "bounded",
        bands: BandsLike = None,
        threads: int | None = None,
        mains: float | None = None,
        tilt_kind: str = "dip",
        tilt_lag: float = 0.0,
        tilt_arm: float = 0.0,
        tilt_misalignment: float = 0.0,
        memory_limit: float | str | None = None,
        horizon: float | str | None = None,
        name: str = "",
        start: TimeLike | None = None,
    ) -> None:
        self._places = places_of(listed(channels, "channels"))
        self._rate = rate = positive(sample_rate, "sample_rate")
        self._name, self._start = name, None if start is None else as_time(start)
        one_of(estimator, _METHODS, "estimator")
        self._step = f"{estimator} on a stream, {one_of(weights, WEIGHTS, 'weights')} weights"
        angles, given = self._by_place(azimuths, "azimuths"), self._by_place(responses, "responses")
        listing = [
            (
                station,
                _FIELDS.index(one_of(field, _FIELDS, "a stream's channel")),
                finite(angles[station, field], "an azimuth")
                if (station, field) in angles
                else np.nan,
                *_tabulated(as_response(given.get((station, field)), "a response"), rate),
            )
            for station, field in self._places
        ]
        endless = [_core.Segment(rate, 10 ** (_DECADES + 1), 0)]
        self._core = _core.Stream(
            listing,
            rate,
            _METHODS.index(estimator),
            core_weights(weights),
            thread_count(threads),
            [] if bands is None else band_edges(as_bands(bands), endless, True),
            None if memory_limit is None else as_bytes(memory_limit),
            0 if horizon is None else positive(as_seconds(horizon, "horizon"), "horizon"),
            0 if mains is None else positive(mains, "mains"),
            one_of(tilt_kind, TILT_KINDS, "tilt_kind") == "dip",
            finite(tilt_lag, "tilt_lag"),
            finite(tilt_arm, "tilt_arm"),
            finite(tilt_misalignment, "tilt_misalignment"),
        )

    def _by_place(self, table: Mapping[str, Any] | None, what: str) -> dict[tuple[int, str], Any]:
        placed = {
            place_of(name): own for name, own in (instance(table, Mapping, what) or {}).items()
        }
        if not set(placed) <= set(self._places):
            raise MtsiftError(
                f"{what} names a channel that the stream does not have: {list(table or ())}"
            )
        return placed

    def push(
        self,
        samples: Mapping[str, ArrayLike] | ArrayLike,
        station: int = 0,
        first_sample: int | None = None,
    ) -> None:
        """Takes the next samples of one station. The stations may come in any order.

        Parameters
        ----------
        samples
            By the name of each of its channels; or with the shape (samples, its channels), in the
            order in which those were listed. NaN is a gap.
        station
            0 for the local one, 1 for remote1, and so on.
        first_sample
            All stations count from one moment, and a jump is a gap. By default the samples follow
            the station's last, or begin at 0.

        Raises
        ------
        MtsiftError
            If a channel is missing, or the samples go back in time. If the stations lie so far
            apart that samples are lost, there is a warning.

        Examples
        --------
        >>> import mtsift
        >>> stream = mtsift.Stream(["ex", "bx", "by"], sample_rate=1)
        >>> stream.push([[0.1, 2.0, 3.0]], first_sample=1000)
        """
        following = self._core.next_sample(whole(station, "station", 0, 1000))
        names = [name for own, name in self._places if own == station]
        try:
            if isinstance(samples, Mapping):
                columns = {place_of(name)[1]: own for name, own in samples.items()}
                samples = np.column_stack([columns[name] for name in names])
            frames = np.asarray(samples).astype(float, casting="same_kind", copy=False)
        except (KeyError, TypeError, ValueError):
            frames = np.empty(0)
        if frames.shape[1:] != (len(names),):
            raise MtsiftError(
                f"station {station} needs real samples of one length for {', '.join(names)},"
                " a column each"
            )
        first = (
            following
            if first_sample is None
            else whole(first_sample, "first_sample", -(2**52), 2**52)
        )
        if lost := self._core.push(station, first, frames):
            warn(
                f"{lost} samples are lost, since the stations lay too far apart: push them by"
                " turns, or raise memory_limit"
            )

    def current(self) -> TransferFunction | None:
        """The estimate from all that has been pushed. It does not change the stream.

        Returns
        -------
        TransferFunction or None
            None while that is too little for any band.

        Examples
        --------
        >>> import mtsift
        >>> print(mtsift.Stream(["ex", "bx", "by"], sample_rate=1).current())
        None
        """
        seconds = self._core.next_sample(0) / self._rate
        if not (bands := self._core.current()):
            return None
        estimates, doubts = zip(*bands, strict=True)
        roles = Roles((), {name: 0 for name in OUTPUTS if (0, name) in self._places})
        return TransferFunction(
            **estimated_arguments(estimates, roles, notes_of(doubts)),
            name=self._name,
            start=self._start,
            end=None if self._start is None else after(self._start, seconds),
            sample_rate=self._rate,
            steps=[self._step],
        )


def _tabulated(response: Response, sample_rate: float) -> tuple[float, Array, Array]:
    """Return the gain, and the frequencies and values of a table for the rest."""
    if response.is_flat and not response.delay:
        return response.gain, np.empty(0), np.empty(0)
    frequencies = sample_rate * np.logspace(-_DECADES, 0, _DECADES * _POINTS_PER_DECADE)
    values = response(frequencies) / response.gain
    is_known = np.isfinite(values) & (np.abs(values) > 1e-100)
    if is_known.sum() < 2:
        raise MtsiftError(f"a response has no values below the sample rate of {sample_rate:g} Hz")
    return response.gain, frequencies[is_known], values[is_known]
