"""A logger's clock error against a remote: found, and corrected."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ._base.channels import ELECTRIC, HORIZONTAL
from ._base.errors import IncoherentError, MtsiftError, finite
from ._base.time import seconds_between
from ._series.recording import Recording, require_recording
from ._series.run import Run
from ._series.samples import joined, resampled
from ._series.station import along_sensors, label_of, require_channels, span_of, with_runs
from ._spectral.array import ArraySpectra
from ._spectral.clock_search import find_lag
from ._spectral.drift import Drift, drift_of

__all__ = ["ClockError", "correct", "estimate"]

# A bow is followed in so many straight pieces, which leave 1 / 4096 of it.
_PIECES = 64


@dataclass(frozen=True)
class ClockError:
    """How far a station's clock is ahead, in seconds.

    Parameters
    ----------
    offset
        At the first sample. Induction adds to it: under the sea, the field itself is late. It is
        zero, as is the coherence, where only E shows the remote's field.
    drift, drift_err
        What the clock gains from the first sample to the last.
    coherence
        With the remote, squared, once both are corrected: the best tenth of frequencies.
    """

    offset: float
    drift: float
    drift_err: float
    coherence: float


def estimate(
    rec: Recording, remote: Recording, *, largest: float | None = None, threads: int | None = None
) -> ClockError:
    """The linear clock error under which the station is most coherent with the remote's B.

    The offset comes from B. The drift comes from E too, which a swinging instrument leaves the
    cleaner, and its error from how far parts of the record scatter about it.

    Parameters
    ----------
    rec
        The station. It is not changed.
    remote
        A station with bx and by and a good clock.
    largest
        The drift to search up to at first, in seconds; by default 128 samples of the slower
        station. The offset may be far larger.
    threads
        All cores by default.

    Returns
    -------
    ClockError
        To give to `correct`.

    Raises
    ------
    MtsiftError
        If the two stations are not coherent at any lag.

    Examples
    --------
    >>> import mtsift
    >>> case = mtsift.simulate.survey(samples=2**16)
    >>> slow = mtsift.clock.correct(case.local, drift=5)
    >>> round(mtsift.clock.estimate(slow, case.remotes[0]).drift)
    -5
    """
    for station, what in ((rec, "the station"), (remote, "the remote")):
        require_channels(require_recording(station, what), HORIZONTAL, "a clock's estimate")
    lag = find_lag(rec, remote, largest, threads)
    if lag and (drift := _drift_left(correct(rec, lag.drift, lag.offset), remote, threads)):
        # The search is right about the middle of the record, whatever it makes of the drift.
        offset = lag.offset - drift.seconds / 2
        return ClockError(offset, lag.drift + drift.seconds, drift.error, lag.coherence)
    if drift := _drift_left(rec, remote, threads):
        left = _drift_left(correct(rec, drift.seconds), remote, threads)
        seconds = drift.seconds + (left.seconds if left else 0)
        return ClockError(0.0, seconds, (left or drift).error, 0.0)
    if lag:
        return ClockError(lag.offset, lag.drift, lag.drift_err, lag.coherence)
    raise IncoherentError(
        f"cannot compare the clocks of {label_of(rec)} and {label_of(remote, 'the remote')}:"
        " their B is not coherent at any lag, or they share too few samples"
    )


def _drift_left(rec: Recording, remote: Recording, threads: int | None) -> Drift | None:
    stations = [along_sensors(rec), along_sensors(remote)]
    try:
        spectra = ArraySpectra(stations, [ELECTRIC + HORIZONTAL, HORIZONTAL], threads=threads)
        return drift_of(spectra, 1)
    except MtsiftError:  # as for channels in counts, which the search does not mind
        return None


def correct(
    rec: Recording, drift: float | ClockError, offset: float = 0.0, *, bow: float = 0.0
) -> Recording:
    """Resamples a station to take out its clock's error.

    Parameters
    ----------
    rec
        The station. It is not changed.
    drift
        The seconds that the clock gained from the first sample to the last; or a `ClockError`,
        which gives the offset too.
    offset
        The seconds by which it was ahead at the first sample.
    bow
        The seconds by which it was ahead of an even drift halfway. A crystal that ages gains along
        such a parabola.

    Returns
    -------
    Recording
        It is computed as it is read.

    Examples
    --------
    >>> import mtsift
    >>> site = mtsift.simulate.survey(samples=2**14).local
    >>> str(mtsift.clock.correct(site, drift=0, offset=60).start)[:19]
    '2023-12-31T23:59:00'
    """
    if isinstance(drift, ClockError):
        return correct(rec, drift.drift, drift.offset + offset, bow=bow)
    span = span_of(require_recording(rec, "the station"))
    gain, curve = finite(drift, "drift") / span, 4 * finite(bow, "bow") / span
    if abs(gain) + abs(curve) > 0.05:
        raise MtsiftError(f"a drift of {drift:g} s is too large for {rec}: check its sample rate")
    runs = []
    for run in rec.runs:
        lead = seconds_between(rec.start, run.start)
        ahead = (finite(offset, "offset") + gain * lead) * run.sample_rate
        # Whole samples go into the start, if there is one.
        shift = 0 if run.start is None else round(ahead)
        first = (ahead - shift) / (1 - gain)
        step = 1 / (1 - gain)
        length = max(0, math.floor((len(run) - 0.5 - first) / step) + 1)
        pieces = [(0, first, step, length)]
        if bow and length:
            edges = np.unique(
                np.linspace(0, length, math.ceil(_PIECES * run.duration / span) + 1).astype(int)
            )
            seconds = lead + (first + step * edges) / run.sample_rate
            places = first + step * edges + curve * seconds * (1 - seconds / span) * run.sample_rate
            steps, sizes = np.diff(places) / np.diff(edges), np.diff(edges)
            pieces = list(
                zip(*(own.tolist() for own in (edges, places, steps, sizes)), strict=False)
            )
        channels = {
            name: replace(
                c,
                samples=joined(
                    [(own[0], resampled(name, c.samples, *own[1:])) for own in pieces], length
                ),
            )
            for name, c in run.channels.items()
        }
        is_whole = not (gain or bow) and abs(first) < 1e-9
        runs.append(
            Run(run.channels if is_whole else channels, run.sample_rate, run.time_of(-shift))
        )
    text = f"corrected a clock that was {offset:.3g} s ahead and gained {drift:.3g} s"
    return with_runs(rec, runs, text + f", with a bow of {bow:.3g} s" * bool(bow))
