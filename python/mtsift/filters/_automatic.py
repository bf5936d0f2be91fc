"""Lines and pulses for `process`: removed where they are found, with no warnings."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from .._base.threads import in_parallel
from .._series.recording import Recording
from ._apply import chosen_channels
from ._excerpt import runs_by_rate
from ._line_search import FEWEST_CYCLES, Family, Lines, find_lines, folded
from ._lines import subtract_lines
from ._pulse_search import has_rhythm
from ._pulses import subtract_pulses

# Stations see a line at different moments. This share of its frequency is 0.05 Hz of the mains'.
_SAME_LINE = 0.001

# once(station, what, compute) gives compute(), or in a survey what that gave for another station.
Once = Callable[[Recording, str, Callable[[], Any]], Any]
# remove(stations, threads, once) gives the stations without one kind of noise.
Remover = Callable[[Sequence[Recording], int | None, Once], list[Recording]]


def afresh(station: Recording, what: str, compute: Callable[[], Any]) -> Any:
    return compute()


def without_lines(
    stations: Sequence[Recording], threads: int | None, once: Once = afresh
) -> list[Recording]:
    """The stations without the lines of any of them. One that needs nothing is returned as it is.

    A narrow band of signal goes with each line. It is taken from every station that samples it,
    which leaves the tensors between them as they were, so no response is recorded.
    """
    names = [chosen_channels(station, None) for station in stations]
    found = in_parallel(
        lambda station: once(station, "lines", partial(_own_lines, station, threads)),
        stations,
        threads,
    )
    cleaned = []
    for station, own_names, own in zip(stations, names, found, strict=True):
        order = [own, *(other for other in found if other is not own)]
        shared = {rate: lines for rate in own if (lines := _shared(order, rate))}
        if shared:
            station = subtract_lines(station, own_names, shared, record_response=False)
        cleaned.append(station)
    return cleaned


def _own_lines(station: Recording, threads: int | None) -> dict[float, Lines | None]:
    names = chosen_channels(station, None)
    return {
        rate: find_lines(runs, names, threads)
        for rate, runs in runs_by_rate(station, names).items()
    }


def _shared(stations: Sequence[Mapping[float, Lines | None]], rate: float) -> Lines | None:
    """All stations' lines, for runs at this rate. Each gives those of its nearest sample rate."""
    nearest = (
        own[min(own, key=lambda other: max(other / rate, rate / other))] for own in stations if own
    )
    sources = [
        lines
        for lines in nearest
        if lines and any(family.fundamental < rate / 2 for family in lines.families)
    ]
    if not sources:
        return None
    seconds = min(lines.seconds for lines in sources)
    families: list[Family] = []
    for lines in sources:
        for family in lines.families:
            # Another sample rate has other aliases.
            highest = min(rate, lines.sample_rate) / 2 / family.fundamental
            multiples = [k for k in family.multiples if k <= highest or lines.sample_rate == rate]
            if multiples:
                _merge(families, replace(family, multiples=tuple(multiples)), rate, 1 / seconds)
    lowest = min(Lines(tuple(families), seconds, rate).frequencies)
    return Lines(tuple(families), max(seconds, FEWEST_CYCLES / lowest), rate)


def _merge(families: list[Family], new: Family, rate: float, resolution: float) -> None:
    """Adds the lines that are not there yet, as multiples of the same fundamental if one is."""
    taken = Lines(tuple(families), 1 / resolution, rate).frequencies
    same = [abs(family.fundamental - new.fundamental) < resolution for family in families]
    home = families[same.index(True)] if any(same) else new

    def is_new(frequency: float) -> bool:
        apart = resolution + _SAME_LINE * frequency
        return all(abs(folded(frequency, rate) - other) > apart for other in taken)

    missing = tuple(k for k in new.multiples if is_new(k * home.fundamental))
    if any(same):
        families[same.index(True)] = replace(home, multiples=home.multiples + missing)
    elif missing:
        families.append(replace(new, multiples=missing))


def without_pulses(
    stations: Sequence[Recording], threads: int | None, once: Once = afresh
) -> list[Recording]:
    """Each station without its own pulses. One that has none is returned as it is."""

    def cleaned(station: Recording) -> Recording:
        return once(station, "pulses", partial(_less_own_pulses, station, threads)) or station

    return in_parallel(cleaned, stations, threads)


def _less_own_pulses(station: Recording, threads: int | None) -> Recording | None:
    names = chosen_channels(station, None)
    groups = runs_by_rate(station, names)
    groups = {rate: runs for rate, runs in groups.items() if has_rhythm(runs, names, threads)}
    result = subtract_pulses(station, names, groups, threads)
    return None if result is station else result
