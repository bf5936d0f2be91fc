"""Tilt that is read more slowly than the fields, so that the swing is aliased in it.

The magnetometer sees that swing, far above any natural field. Sampled at the same moments, it
shows the same alias, and so serves as a noise reference beside the tilt.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._base.blocks import BLOCK, Lazy, Samples, read_block, spread_blocks
from .._base.channels import MAGNETIC, TILTS
from .._base.types import Array
from .._series.linear_filter import LinearFilter, design
from .._series.recording import Recording
from .._series.response import BandLimit, Response, band_limit
from .._series.run import RESAMPLED_BAND, Channel, Run
from .._series.samples import Resampled, Strided, in_memory, sampled
from .._series.station import with_channels
from ._instrument import centre

ALIASES = tuple(f"alias of {name}" for name in MAGNETIC)

# In cycles a reading. Each filter goes from one to zero over 0.05 around its corner, so B's alias
# holds nothing of B at the frequencies where it is used. If it did, the signal would be cancelled.
READINGS_CORNER = 0.4
_ALIAS_CORNER = 0.475
_REACH = 47
# The readings serve up to this many cycles a reading.
_USED_BAND = 0.31
# An alias that is weaker than this share of B is little but the filter's leakage.
_LEAST_ALIAS = 1e-3
# A rhythm is believed if it holds for this many readings.
_LEAST_READINGS = 20
# Up to this many readings are kept in memory.
_STORED = 2**21


@dataclass(eq=False)
class _Held(Lazy):
    source: Samples
    first: int
    step: int

    def __len__(self) -> int:
        return len(self.source)

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        skipped = (start - self.first) % self.step
        readings = read_block(self.source, start - skipped, stop, threads)[:: self.step]
        return np.repeat(readings, self.step)[skipped:][: stop - start]


def _rhythm(places: Array) -> tuple[int, int] | None:
    """The first sample and the step of the sparse grid on which all these places lie."""
    step = int(np.gcd.reduce(np.diff(places))) if len(places) >= _LEAST_READINGS else 1
    return (int(places[0] % step), step) if step > 1 else None


def _excerpt(samples: Samples) -> list[tuple[int, Array]]:
    spans = spread_blocks(len(samples), 2**13, 8)
    return [(start, read_block(samples, start, stop, threads=1)) for start, stop in spans]


def with_held_tilt(rec: Recording) -> Recording:
    """With each reading held until the next, where a tilt has gaps between its readings."""

    def change(run: Run) -> Mapping[str, Channel]:
        channels = dict(run.channels)
        for name in set(TILTS) & set(channels):
            samples = channels[name].samples
            known = [start + np.flatnonzero(np.isfinite(part)) for start, part in _excerpt(samples)]
            if rhythm := _rhythm(np.concatenate(known)):
                channels[name] = replace(channels[name], samples=_Held(samples, *rhythm))
        return channels

    return with_channels(rec, change)


def reading_step(run: Run) -> tuple[int | None, int]:
    """The first sample of a held reading, or None if the tilt is not held; and the samples from
    one reading to the next."""
    limit = band_limit(run.channels["tilt_x"].response)
    if limit < band_limit(run.channels["bx"].response):
        step = RESAMPLED_BAND * run.sample_rate / limit
        return None, round(step) if abs(step - round(step)) < 1e-9 * step else 1
    excerpts = (_excerpt(run.channels[name].samples) for name in TILTS)
    changes = [
        start + 1 + np.flatnonzero((np.abs(np.diff(x)) > 0) | (np.abs(np.diff(y)) > 0))
        for (start, x), (_, y) in zip(*excerpts, strict=True)
    ]
    return _rhythm(np.concatenate(changes)) or (None, 1)


def longest_unseen_period(rec: Recording) -> float:
    """In seconds. Motion at shorter periods falls between the tilt's readings."""
    runs = [run for run in rec.runs if all(name in run for name in (*TILTS, "bx"))]
    if not runs:
        return 0.0
    run = max(runs, key=len)
    step = reading_step(run)[1]
    return step / run.sample_rate / READINGS_CORNER if step > 1 else 0.0


def with_aliases(rec: Recording, threads: int | None) -> Recording:
    """Where tilt is slow: with it drawn smoothly through its readings, and with `ALIASES`."""

    def change(run: Run) -> Mapping[str, Channel]:
        held, step = reading_step(run)
        if step == 1 or len(run) < _LEAST_READINGS * step:
            return run.channels
        moment = _moment_of_reading(run, held, step)
        taps = design(lambda f: 1.0 * (f > _ALIAS_CORNER / step), 1, _REACH * step)
        taps = _twice(taps)
        rapid = LinearFilter(
            {name: run.channels[name].samples for name in MAGNETIC},
            {name: {name: taps} for name in MAGNETIC},
        )
        first = moment if held is None else held
        readings = _smoothed(
            {n: Strided(run.channels[n].samples, first, step) for n in TILTS}, step, threads
        )
        aliases = {
            a: Strided(rapid.channel(n), moment, step)
            for a, n in zip(ALIASES, MAGNETIC, strict=True)
        }
        slow = (Strided(run.channels[name].samples, moment, step) for name in MAGNETIC)
        smooth = _smoothed(aliases, step, threads)
        if max(map(_roughness, smooth.values())) > _LEAST_ALIAS * max(map(_roughness, slow)):
            readings |= smooth
        limit = Response(stages=(BandLimit(_USED_BAND * run.sample_rate / step),))
        channels = dict(run.channels)
        for name, values in readings.items():
            samples = Resampled(values, -moment / step, 1 / step, len(run))
            own = channels.get(name, Channel(samples))
            channels[name] = replace(own, samples=samples, response=own.response * limit)
        return channels

    return with_channels(rec, change)


def _roughness(samples: Samples) -> float:
    return np.nan_to_num(centre(np.abs(np.diff(sampled(samples, 64, 4)))))


def _twice(taps: Array) -> Array:
    size = 2 * len(taps) - 1
    return np.fft.irfft(np.fft.rfft(taps, size) ** 2, size)


def _smoothed(
    readings: Mapping[str, Samples], step: int, threads: int | None
) -> dict[str, Samples]:
    taps = design(lambda f: 1.0 * (f < READINGS_CORNER), 1, _REACH)
    transform = LinearFilter(readings, {name: {name: taps} for name in readings})
    smooth: dict[str, Samples] = {name: transform.channel(name) for name in readings}
    if transform.length > _STORED:
        return smooth
    return {**in_memory(smooth, threads, max(1, BLOCK // step - 2 * _REACH))}


def _moment_of_reading(run: Run, held: int | None, step: int) -> int:
    """The sample at which B is most like the readings. A held one may be stored late."""
    origin = 0 if held is None else held - step + 1
    count = max(_LEAST_READINGS, 2**12 // step)
    parts = [
        [
            read_block(run.channels[name].samples, origin + first * step, origin + last * step, 1)
            for name in MAGNETIC + TILTS
        ]
        for first, last in spread_blocks(len(run) // step, count, 8)
    ]
    # (channel, reading, moment)
    steps = np.hstack([np.diff(np.reshape(part, (5, -1, step)), axis=1) for part in parts])
    steps = np.sign(np.nan_to_num(steps))
    tilt = steps[3:] if held is None else steps[3:, :, -1:]
    likeness = ((steps[:3, None] * tilt).sum(axis=2) ** 2).sum(axis=(0, 1))
    return origin + int(likeness.argmax())
