"""Sums of filtered series, computed block by block without seams."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .. import _core
from .._base.blocks import Samples, quick_means, read_block
from .._base.threads import thread_count
from .._base.types import Array
from .response import Response, sensor_part
from .run import Channel
from .samples import Scaled, Transform, bridged, resampled

_LONGEST_DIRECT = 96


@dataclass(eq=False)
class LinearFilter(Transform):
    """output[n] = constant + the sum over inputs of (taps * input)[n], with odd, centred taps.

    Gaps are bridged for the filter's sake and then restored.
    """

    inputs: Mapping[str, Samples]
    taps: Mapping[str, Mapping[str, Array]]  # by output, then input
    constants: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.length = len(next(iter(self.inputs.values())))
        self._reach = max(len(taps) for row in self.taps.values() for taps in row.values()) // 2

    def compute(self, start: int, stop: int, threads: int | None) -> Mapping[str, Array]:
        outputs = {name: np.empty(stop - start) for name in self.taps}
        self.fill(outputs, start, stop, threads)
        return outputs

    def fill(self, into: Mapping[str, Array], start: int, stop: int, threads: int | None) -> None:
        reach = self._reach
        raw = {
            name: read_block(samples, start - reach, stop + reach, threads)
            for name, samples in self.inputs.items()
        }
        is_short = 2 * reach < _LONGEST_DIRECT
        is_inside = reach <= start <= stop <= self.length - reach
        # Gaps are rare, and quicker to see in the outputs, which are few and still in the cache.
        if is_short and is_inside and self._direct(raw, into, threads):
            return
        gappy = [name for name, values in raw.items() if not _core.all_finite(values)]
        filled = raw | {name: bridged(raw[name]) for name in gappy}
        if is_short:
            self._direct(filled, into, threads)
        else:
            self._by_fft(filled, into)
        for name in gappy:
            gaps = np.flatnonzero(~np.isfinite(raw[name][reach : reach + stop - start]))
            for output, values in into.items():
                if name in self.taps[output]:
                    values[gaps] = np.nan

    def quick_means(self, name: str, edges: Array) -> Array | None:
        means = np.full(len(edges) - 1, self.constants.get(name, 0.0))
        for source, taps in self.taps[name].items():
            if len(taps) > 1 or (own := quick_means(self.inputs[source], edges)) is None:
                return None
            means += taps[0] * own
        return means

    @cached_property
    def _reversed_taps(self) -> dict[str, list[Array]]:
        return {
            output: [np.array(row.get(name, ())[::-1], float) for name in self.inputs]
            for output, row in self.taps.items()
        }

    def _direct(
        self, series: Mapping[str, Array], into: Mapping[str, Array], threads: int | None
    ) -> bool:
        """Tells whether the outputs have no gaps."""
        return _core.add_filtered(
            [series[name] for name in self.inputs],
            [self._reversed_taps[output] for output in into],
            list(into.values()),
            thread_count(threads),
            [self.constants.get(output, 0.0) for output in into],
        )

    def _by_fft(self, series: Mapping[str, Array], into: Mapping[str, Array]) -> None:
        reach = self._reach
        count = len(next(iter(into.values())))
        size = 1 << (min(max(8 * reach, 4096), count + 2 * reach) - 1).bit_length()
        step = size - 2 * reach
        spectra = {}
        for name, values in series.items():
            padded = np.pad(values, (0, -count % step))
            spectra[name] = np.fft.rfft(
                np.lib.stride_tricks.sliding_window_view(padded, size)[::step]
            )
        for output, values in into.items():
            total = sum(
                spectra[name] * np.fft.rfft(np.pad(taps, reach - len(taps) // 2), size)
                for name, taps in self.taps[output].items()
            )
            filtered = np.fft.irfft(total, size)[:, 2 * reach :].ravel()[:count]
            np.add(filtered, self.constants.get(output, 0.0), out=values)


def design(response: Callable[[Array], Array], sample_rate: float, reach: int) -> Array:
    """Taps (..., 2 * reach + 1) for a response (frequencies, ...), which counts as zero where
    NaN."""
    size = 1 << (8 * reach).bit_length()
    frequencies = np.fft.rfftfreq(size, 1 / sample_rate)
    frequencies[0] = 1e-6 * frequencies[1]
    with np.errstate(all="ignore"):
        values = np.moveaxis(response(frequencies), 0, -1)
    values = np.where(np.isfinite(values), values, 0)
    window = np.kaiser(2 * reach + 1, 7)
    taps = np.fft.irfft(values, size)[..., np.arange(-reach, reach + 1)] * window
    # A main field must not leak through, so the gain for a constant is made exact.
    return taps + (values[..., :1].real - taps.sum(axis=-1, keepdims=True)) * window / window.sum()


def with_response(name: str, channel: Channel, target: Response, sample_rate: float) -> Channel:
    """The channel as a sensor with the target response would have recorded it."""
    own = sensor_part(channel.response)
    samples = channel.samples
    limits = Response(
        stages=tuple(stage for stage in channel.response.stages if stage not in own.stages)
    )
    if abs(shift := (own.delay - target.delay) * sample_rate) > 1e-4:
        samples = resampled(name, samples, shift, 1.0, len(samples))
    own = replace(own, delay=target.delay)
    if replace(own, gain=target.gain) != target:
        taps = design(lambda f: target(f) / own(f), sample_rate, 8192)
        samples = LinearFilter({"x": samples}, {"y": {"x": taps}}).channel("y")
    elif own.gain != target.gain:
        samples = Scaled(samples, target.gain / own.gain)
    return replace(channel, samples=samples, response=target * limits)
