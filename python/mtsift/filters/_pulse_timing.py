"""Finds the events in whitened increments that come at a steady interval."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._base.order import upper_median
from .._base.types import Array
from ._excerpt import block_medians, local_maxima
from ._pulse_model import noise_limit

# Empirical: fewer pulses than this do not tell a rhythm from chance, nor give a shape.
FEWEST_PULSES = 10
# In samples. Anything faster leaves no background between its pulses, and is a set of lines.
SHORTEST_INTERVAL = 16
# Empirical: the next event is due within this share of the interval, and two samples.
_TOLERANCE = 0.04
# Empirical: an interval needs this many times as many events in step as those around it have.
_OVER_CHANCE = 2.5
# The background's level is taken over this many samples, as natural activity comes and goes.
_LEVEL_SAMPLES = 256
# Intervals are counted on this many events at most, which bounds the cost.
_MOST_EVENTS = 2000


def rhythms(white: Array, shortest: float, longest: float) -> Iterator[tuple[float, Array]]:
    """Intervals, in samples, and the events that keep to them: the strongest events' first."""
    channels = len(white)
    power = np.einsum("cn,cn->n", white, white)
    power[np.isnan(power)] = 0
    # The median of chi-squared, after Wilson and Hilferty.
    usual = channels * (1 - 2 / (9 * channels)) ** 3
    level = np.maximum(block_medians(power, _LEVEL_SAMPLES) / usual, 0.5)
    events = local_maxima(power, power > noise_limit(channels) * level, 4)
    shortest = max(shortest, SHORTEST_INTERVAL)
    if len(events) < FEWEST_PULSES or longest <= shortest:
        return
    # Strong pulses ring, and weak events are many: so the strongest are tried by themselves first.
    strong = np.sort(power[events])[-FEWEST_PULSES]
    tried = 0
    for least in (strong / 5, strong / 30, strong / 1000, 0):
        chosen = events[power[events] > least]
        if len(chosen) == tried:
            continue
        tried = len(chosen)
        if interval := _interval(chosen[:_MOST_EVENTS], shortest, longest):
            members = chosen[_in_step(chosen, np.array([interval]))[0]]
            members = _without_echoes(members, power[members], interval)
            following = chosen[np.searchsorted(chosen, members + interval - _slack(interval))]
            yield float(upper_median(following - members)), members


def _slack(interval: Array | float) -> Array:
    return _TOLERANCE * np.asarray(interval) + 2


def _in_step(events: Array, intervals: Array) -> Array:
    """(intervals, events): whether there is another event an interval before, and one after."""
    slack = _slack(intervals)[:, None]
    both = np.ones((len(intervals), len(events)), bool)
    for due in (events - intervals[:, None], events + intervals[:, None]):
        both &= np.searchsorted(events, due + slack) > np.searchsorted(events, due - slack)
    return both


def _interval(events: Array, shortest: float, longest: float) -> float | None:
    # Chance is judged from the intervals within a factor of 1.6 either way.
    reach = 24
    steps = np.arange(-reach, np.log(longest / shortest) / (_TOLERANCE / 2) + reach + 1)
    intervals = shortest * np.exp(steps * _TOLERANCE / 2)
    counts = _in_step(events, intervals).sum(axis=1)
    chance = upper_median(np.lib.stride_tricks.sliding_window_view(counts, 2 * reach + 1))
    counts = counts[reach:-reach]
    excess = np.where(counts >= _OVER_CHANCE * chance, counts - chance, 0)
    if excess.max() < FEWEST_PULSES:
        return None
    # Multiples of an interval do nearly as well as it does, and with jitter a little better.
    first = int(np.argmax(excess >= max(FEWEST_PULSES, excess.max() / 2)))
    near = excess[first : first + 8]
    return float(intervals[reach + first + int(upper_median(np.flatnonzero(near == near.max())))])


def _without_echoes(events: Array, powers: Array, interval: float) -> Array:
    """Those that have no event of four times their power within half an interval."""
    firsts, lasts = np.searchsorted(events, [events - interval / 2, events + interval / 2])
    strongest = np.array([powers[a:b].max() for a, b in zip(firsts, lasts, strict=True)])
    return events[4 * powers > strongest]
