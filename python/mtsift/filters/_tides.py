"""Subtraction of the tides and the harmonics of the day."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from .._base.errors import MtsiftError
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

# Runs that share their calibration, and the changes of their channels by name.
_Group = tuple[list[Run], dict[str, Changes]]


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
    groups = _groups(rec, chosen_channels(rec, channels), threads)
    if not groups:
        raise MtsiftError(
            f"the tides of {label_of(rec)} cannot be fitted: that needs three days of data without"
            " gaps, sampled at least once an hour"
        )
    return same_kind(x, _subtracted(rec, groups))


class _Found(NamedTuple):
    groups: list[_Group]
    stands_out: bool


def _search(station: Recording, threads: int | None) -> _Found:
    groups = _groups(station, chosen_channels(station, None), threads)
    changes = (own for _, by_name in groups for own in by_name.values())
    return _Found(groups, any(map(standing_out, changes)))


def without_tides(
    stations: Sequence[Recording], threads: int | None, once: Once
) -> list[Recording]:
    """If a line stands out at any station, all lose all the lines, which leaves the tensors between
    them as they were. Otherwise they are returned as they are."""

    def found_in(station: Recording) -> _Found:
        return once(station, "tides", partial(_search, station, threads))

    def cleaned(station: Recording, found: _Found) -> Recording:
        less = partial(_subtracted, station, found.groups)
        return once(station, "less tides", less) if found.groups else station

    found = [found_in(stations[0])]
    if found[0].groups:
        found += map(found_in, stations[1:])
    if not any(own.stands_out for own in found):
        return list(stations)
    return list(map(cleaned, stations, found))


def _groups(rec: Recording, names: Sequence[str], threads: int | None) -> list[_Group]:
    groups = []
    for runs in alike_runs(rec.runs, names):
        is_long = sum(run.duration for run in runs) >= LEAST_SECONDS
        if not (
            is_long and can_resolve(runs[0].sample_rate) and set(names) & set(runs[0].channels)
        ):
            continue
        own = [name for name in names if name in runs[0]]
        series = [
            (seconds_between(rec.start, run.start), [run.channels[name].samples for name in own])
            for run in runs
        ]
        changes = {
            name: found
            for name, found in zip(
                own, changes_of(series, runs[0].sample_rate, threads), strict=True
            )
            if len(found.values) * found.interval >= 0.9 * LEAST_SECONDS and found.values.any()
        }
        if changes:
            groups.append((runs, changes))
    return groups


def _subtracted(rec: Recording, groups: Sequence[_Group]) -> Recording:
    cleaned = {}
    for runs, changes in groups:
        rate = runs[0].sample_rate
        amplitudes = {name: amplitudes_of(own, rate) for name, own in changes.items()}
        for run in runs:
            offset = seconds_between(rec.start, run.start)
            channels = dict(run.channels)
            for name, own in amplitudes.items():
                samples = LessTides(channels[name].samples, own, offset, rate)
                channels[name] = replace(channels[name], samples=samples)
            cleaned[run] = Run(channels, rate, run.start)
    names = ", ".join(dict.fromkeys(name for _, changes in groups for name in changes))
    step = f"filtered {names}: {len(CONSTITUENTS)} lines of the tides and the daily variation"
    return with_runs(rec, (cleaned.get(run, run) for run in rec.runs), step)
