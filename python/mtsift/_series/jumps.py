"""Jumps in a response's table, such as rows that were pasted in from another sensor or unit.

A sensor's log response is smooth in log frequency. A jump is a step between rows that the slopes
on both sides of it agree to rule out. Around a notch, a resonance or a filter's edge, those
slopes are steep or disagree.
"""

from __future__ import annotations

import itertools

import numpy as np

from .._base.types import Array

# The least jump: as a factor in amplitude, as the slope that this adds, and in degrees of phase.
_LEAST_FACTOR = 1.2
_LEAST_SLOPE = 0.7
_LEAST_DEGREES = 30
# A steeper power of frequency beside the step is a filter's edge.
_STEEPEST = 3.5
# The two sides may differ by this share of the jump.
_SPREAD = 0.3
# On each side of a narrow notch, the phase turns by a quarter of its step across it.
_CALM = 0.15
# Past the peak and under this share of it, a table may hold a stop band's ripple or floor.
_STOP_BAND = 1e-2
_FLOOR = 5e-4
_MAINS = np.array([50 / 3, 50, 60])


def describe_jumps(frequencies: Array, values: Array) -> str:
    """The end of a sentence that begins with the table's name. It is empty if there are none."""
    rows = _without_ramps(frequencies, values)
    frequencies = frequencies[rows]
    jumps = _jumps(frequencies, values[rows])
    if not jumps:
        return ""
    first, last, size = jumps[0]
    factor, degrees = np.exp(abs(size.real)), abs(np.degrees(size.imag))
    change = f"a factor of {factor:.3g}" if factor > _LEAST_FACTOR else f"{degrees:.0f} degrees"
    place = f"between {frequencies[first]:.4g} and {frequencies[last]:.4g} Hz"
    if last - first == 2:
        place = f"at {frequencies[first + 1]:.4g} Hz"
    more = f", and in {len(jumps) - 1} more places" if len(jumps) > 1 else ""
    return (
        f"jumps by {change} {place}{more}, as no sensor does. It is used as it is, so results on"
        " one side are wrong: correct or delete those rows"
    )


def _without_ramps(frequencies: Array, values: Array) -> Array:
    """The rows to judge. Interpolation, as for an MTH5, makes a jump a ramp between two kinks."""
    places = np.log(frequencies)
    slopes = np.diff(np.log(np.abs(values))) / np.diff(places)
    kinks = np.flatnonzero(np.abs(np.diff(slopes)) > _LEAST_SLOPE / 2) + 1
    is_kept = np.ones(len(places), bool)
    for first, last in itertools.pairwise(kinks):
        is_short = last - first > 2 and places[last] - places[first] < 1
        if is_short and np.ptp(slopes[first:last]) < 0.02 * abs(slopes[first]):
            # A kink that lies between two rows shows in both.
            is_kept[first + (first - 1 not in kinks) : last + (last + 1 in kinks)] = False
    return is_kept


def _jumps(frequencies: Array, values: Array) -> list[tuple[int, int, complex]]:
    """For each, the rows on its two sides and the logarithm of its size."""
    if len(frequencies) < 4:
        return []
    widths = np.diff(np.log(frequencies))
    slopes = np.log(values[1:] / values[:-1]) / widths
    share = np.abs(values) / np.abs(values).max()
    is_past_peak = np.arange(len(values)) > share.argmax()
    is_stopped = is_past_peak & (share < _STOP_BAND)
    is_judged = ~(is_stopped[:-1] & is_stopped[1:]) & ~(is_past_peak & (share < _FLOOR))[1:]

    # The first step has one side only, and takes the next two for it. The last may be an edge.
    steps = np.arange(len(slopes) - 1)
    sizes, is_jump = _against_sides(slopes, widths, steps, np.where(steps, steps - 1, 2), steps + 1)
    is_jump[0] &= abs(slopes[0].real) > _STEEPEST
    jumps = [(int(i), int(i) + 1, complex(sizes[i])) for i in steps[is_jump & is_judged[steps]]]

    # One wrong row is a step and its way back, with the rows beside it in line.
    rows = np.arange(2, len(values) - 2)
    sizes, is_jump = _against_sides(slopes, widths, rows - 1, rows - 2, rows + 1)
    expected = (slopes[rows - 2] + slopes[rows + 1]) / 2 * (widths[rows - 1] + widths[rows])
    across = np.log(values[rows + 1] / values[rows - 1]) - expected
    is_jump &= (np.abs(across) < 0.03) & is_judged[rows - 1]
    # A narrow notch can fall on one row too. It lies on the mains, or it turns the phase.
    harmonics = frequencies[rows, None] / _MAINS
    is_mains = (np.abs(harmonics - np.round(harmonics)) < 0.02 * np.minimum(harmonics, 2)).any(1)
    is_jump &= (sizes.real > -np.log(_LEAST_FACTOR)) | (~is_mains & (np.abs(sizes.imag) < 0.1))
    jumps += [(int(rows[i]) - 1, int(rows[i]) + 1, complex(sizes[i])) for i in is_jump.nonzero()[0]]
    return sorted(jumps, key=lambda jump: -abs(jump[2]))


def _against_sides(
    all_slopes: Array, all_widths: Array, steps: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """What each step has beyond the slopes of its `lower` and `upper` one, and if it is a jump."""
    slopes, before, after = all_slopes[[steps, lower, upper]]
    widths, widest = all_widths[steps], all_widths[[steps, lower, upper]].max(axis=0)
    sizes = (slopes - (before + after) / 2) * widths
    sizes = sizes.real + 1j * ((sizes.imag + np.pi) % (2 * np.pi) - np.pi)
    in_amplitude = np.abs(sizes.real) > np.maximum(np.log(_LEAST_FACTOR), _LEAST_SLOPE * widths)
    turn = np.maximum(np.abs(before.imag), np.abs(after.imag)) * widths
    in_phase = np.abs(sizes.imag) > np.maximum(np.radians(_LEAST_DEGREES), widths)
    is_calm = (turn < _CALM * np.abs(sizes)) | (np.abs(sizes.imag) < 0.1)
    is_gentle = np.maximum(np.abs(before.real), np.abs(after.real)) < _STEEPEST
    agree = np.abs(before - after) * widest < _SPREAD * np.abs(sizes)
    return sizes, (in_amplitude | in_phase) & is_calm & is_gentle & agree
