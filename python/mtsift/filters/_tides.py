"""Subtraction of the tides and the harmonics of the day."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._base.errors import MtsiftError
from .._base.fits import Fits, afresh
from .._base.threads import thread_count
from .._base.time import seconds_between
from .._series.recording import Recording
from .._series.run import Run
from .._series.station import alike_runs, label_of, with_runs
from .._series.tides import (
    CONSTITUENTS,
    LEAST_SECONDS,
    Changes,
    LessTides,
    amplitudes_of,
    can_resolve,
    changes_of,
    standing_out,
)
from ._apply import Series, as_recording, chosen_channels, same_kind
from ._automatic import Once
from ._lines import with_lines_above

# In Hz. A faster line is lost in the means that the tides are fitted to, and need not be removed.
_AVERAGED_AWAY = 1.0

# By group of runs that share their calibration, then by channel.
_Changes = list[dict[str, Changes]]
# Likewise the lines' amplitudes, with real and imaginary parts in turn, as a recipe stores them.
_Amplitudes = list[dict[str, list[float]]]


def tides(
    x: Series,
    sample_rate: float | None = None,
    *,
    channels: Sequence[str] | None = None,
    threads: int | None = None,
) -> Series:
    """Subtracts the tides and the first eight harmonics of the day.

    Neither is a plane wave, so they bias the bands from three hours up. Twenty constituents are
    fitted by least squares, each with one amplitude and phase for the whole record. A little signal
    goes with each, so treat the remotes alike, as `process` does.

    Parameters
    ----------
    x
        An array or a Recording, of three days or more. It is not changed.
    sample_rate
        In Hz, for an array; by default 1.
    channels
        by default all the fields.
    threads
        All cores by default.

    Returns
    -------
    array or Recording
        The same kind as `x`. A Recording is read once for the fit, and then computed as it is read.

    Raises
    ------
    MtsiftError
        If the record is too short, or sampled too slowly.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> hours = np.arange(0, 240, 0.25)
    >>> lunar = 10 * np.sin(2 * np.pi * hours / 12.420601)
    >>> bool(np.abs(mtsift.filters.tides(lunar, 1 / 900)).max() < 0.05)
    True
    """
    rec = as_recording(x, sample_rate)
    thread_count(threads)
    names = chosen_channels(rec, channels)
    found = _search(rec, names, threads)
    if not any(found):
        raise MtsiftError(
            f"the tides of {label_of(rec)} cannot be fitted: that needs three days of data without"
            " gaps, sampled at least once an hour"
        )
    return same_kind(x, _subtracted(rec, names, _amplitudes(found)))


def without_tides(
    stations: Sequence[Recording], threads: int | None, once: Once, fits: Fits = afresh
) -> list[Recording]:
    """If a line stands out at any station, all lose all the lines, which leaves the tensors between
    them as they were. Otherwise they are returned as they are."""

    def found_in(station: Recording) -> tuple[_Changes, bool]:
        found = _search(station, chosen_channels(station, None), threads)
        return found, any(standing_out(own) for group in found for own in group.values())

    def fit() -> list[_Amplitudes]:
        found = [found_in(stations[0])]
        if any(found[0][0]):
            found += [once(own, "tides", partial(found_in, own)) for own in stations[1:]]
        stands_out = any(flag for _, flag in found)
        return [_amplitudes(changes) for changes, _ in found] if stands_out else []

    def cleaned(station: Recording, amplitudes: _Amplitudes) -> Recording:
        less = partial(_subtracted, station, chosen_channels(station, None), amplitudes)
        return once(station, "less tides", less) if any(amplitudes) else station

    amplitudes = fits("tides", fit)
    return list(map(cleaned, stations, amplitudes)) if amplitudes else list(stations)


def _search(rec: Recording, names: Sequence[str], threads: int | None) -> _Changes:
    return [_changes(rec, runs, names, threads) for runs in alike_runs(rec.runs, names)]


def _amplitudes(found: _Changes) -> _Amplitudes:
    return [
        {name: amplitudes_of(own).view(float).tolist() for name, own in group.items()}
        for group in found
    ]


def _changes(
    rec: Recording, runs: Sequence[Run], names: Sequence[str], threads: int | None
) -> dict[str, Changes]:
    """Of those channels that have enough data in these runs."""
    names = [name for name in names if name in runs[0]]
    is_long = sum(run.duration for run in runs) >= LEAST_SECONDS
    if not (names and is_long and can_resolve(runs[0].sample_rate)):
        return {}
    series = []
    for run in runs:
        samples = with_lines_above(run, _AVERAGED_AWAY)
        series.append((seconds_between(rec.start, run.start), [samples[name] for name in names]))
    return {
        name: found
        for name, found in zip(names, changes_of(series, runs[0].sample_rate, threads), strict=True)
        if len(found.values) * found.interval >= 0.9 * LEAST_SECONDS and found.values.any()
    }


def _subtracted(rec: Recording, names: Sequence[str], found: _Amplitudes) -> Recording:
    cleaned = {}
    for runs, amplitudes in zip(alike_runs(rec.runs, names), found, strict=True):
        for run in runs if amplitudes else ():
            offset = seconds_between(rec.start, run.start)
            channels = dict(run.channels)
            for name, parts in amplitudes.items():
                own = np.array(parts).view(complex)
                samples = LessTides(channels[name].samples, own, offset, run.sample_rate)
                channels[name] = replace(channels[name], samples=samples)
            cleaned[run] = Run(channels, run.sample_rate, run.start)
    listed = ", ".join(dict.fromkeys(name for group in found for name in group))
    step = f"filtered {listed}: {len(CONSTITUENTS)} lines of the tides and the daily variation"
    return with_runs(rec, (cleaned.get(run, run) for run in rec.runs), step)
