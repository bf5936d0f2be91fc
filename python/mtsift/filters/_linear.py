"""Savitzky-Golay smoothing and notches."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.blocks import Lazy, Samples, read_block
from .._base.errors import MtsiftError, positive, whole
from .._base.types import Array
from .._series.linear_filter import LinearFilter
from .._series.recording import Recording
from .._series.response import Response, Stage
from .._series.run import Run
from .._series.samples import bridged
from ._apply import Series, as_recording, chosen_channels, filtered, same_kind

# A polynomial of a higher degree cannot be fitted in float64.
_HIGHEST_ORDER = 50
# A notch's width times the length of the longest run. Under this, it rings for a thousand runs.
_LEAST_CYCLES = 0.01


def savgol(
    x: Series,
    window: int | tuple[int, int] = 11,
    order: int = 2,
    *,
    channels: Sequence[str] | None = None,
) -> Series:
    """Smooths a series: each sample becomes the value of a polynomial that is fitted around it.

    Parameters
    ----------
    x
        An array or a Recording. It is not changed.
    window
        An odd number of samples, or how many (before, after) the sample.
    order
        The polynomial's degree.
    channels
        Those of a Recording to use; by default all the fields.

    Returns
    -------
    array or Recording
        The same kind as `x`. A Recording is computed as it is read.

    References
    ----------
    Savitzky and Golay (1964), as used by Stefaniuk, Wojdyła and Danek.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> parabola = np.arange(100.0) ** 2
    >>> bool(np.allclose(mtsift.filters.savgol(parabola, 11, 2)[5:-5], parabola[5:-5]))
    True
    """
    from scipy.signal import savgol_coeffs

    if isinstance(window, (tuple, list)) and len(window) == 2:
        before, after = (whole(count, "a side of the window", 0, 2**15) for count in window)
    elif whole(window, "window", 1, 2**16) % 2:
        before = after = int(window) // 2
    else:
        raise MtsiftError(f"window must be odd, or a pair (before, after), not {window}")
    whole(order, "order", 0, min(before + after, _HIGHEST_ORDER))
    reach = max(before, after)
    taps = np.pad(
        savgol_coeffs(before + after + 1, order, pos=before, use="dot"),
        (reach - before, reach - after),
    )[::-1]

    def make(samples: Samples, run: Run) -> tuple[Samples, Stage]:
        return LinearFilter({"x": samples}, {"y": {"x": taps}}).channel("y"), Response.fir(
            taps, run.sample_rate
        )

    rec = as_recording(x)
    return same_kind(
        x,
        filtered(
            rec,
            chosen_channels(rec, channels),
            f"Savitzky-Golay, window {window}, order {order}",
            make,
        ),
    )


def notch(
    x: Series,
    frequency: float | Sequence[float] = 50.0,
    sample_rate: float | None = None,
    *,
    harmonics: int | None = None,
    width: float | None = None,
    channels: Sequence[str] | None = None,
) -> Series:
    """Removes lines such as the mains (50, 60 Hz) or a railway (16.7 Hz), with no phase shift.

    Parameters
    ----------
    x
        An array or a Recording. It is not changed.
    frequency
        In Hz; one or several.
    sample_rate
        In Hz, for an array.
    harmonics
        How many multiples, the first included; by default up to 20 that are sampled.
    width
        Of each notch in Hz; by default 2 % of the frequency.
    channels
        Those of a Recording to use; by default all the fields.

    Returns
    -------
    array or Recording
        The same kind as `x`. A Recording is computed as it is read.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> hum = np.sin(2 * np.pi * 50 * np.arange(20_000) / 1000)
    >>> bool(np.abs(mtsift.filters.notch(hum, 50, 1000)[5000:-5000]).max() < 0.01)
    True
    """
    from scipy.signal import iirnotch

    if sample_rate is None and not isinstance(x, Recording):
        raise MtsiftError("to filter an array, notch needs its sample_rate")
    rec = as_recording(x, sample_rate)
    bases = [positive(value, "a notch's frequency") for value in np.atleast_1d(frequency).tolist()]
    count = 20 if harmonics is None else whole(harmonics, "harmonics", 1, 1000)
    lines = [
        (base * k, 0.02 * base if width is None else positive(width, "width"))
        for base in bases
        for k in range(1, count + 1)
    ]
    if not bases or max(bases) >= rec.sample_rate / 2 or any(size > line for line, size in lines):
        raise MtsiftError(
            f"a notch at {frequency} Hz must be narrower than that, and below the Nyquist frequency"
            f" of {rec.sample_rate / 2:g} Hz"
        )

    longest = max(run.duration for run in rec.runs)
    if (narrowest := min(size for _, size in lines)) * longest < _LEAST_CYCLES:
        raise MtsiftError(
            f"a notch of {narrowest:g} Hz is too narrow for a record of {longest:g} s: check the"
            " frequency, or give a greater width"
        )

    def make(samples: Samples, run: Run) -> tuple[Samples, Stage | None]:
        rate = run.sample_rate
        sampled = [(line, size) for line, size in lines if line + size / 2 < rate / 2]
        sections = tuple(
            tuple(np.hstack(iirnotch(line, line / size, rate))) for line, size in sampled
        )
        if not sections:
            return samples, None
        # The ringing has fallen to 1e-9 after this many samples.
        reach = math.ceil(21 * rate / (np.pi * min(size for _, size in lines)))
        frequencies = tuple(line / rate for line, _ in sampled)
        return _BothWays(samples, sections, reach, frequencies), _BothWaysResponse(sections, rate)

    return same_kind(
        x, filtered(rec, chosen_channels(rec, channels), f"notch at {frequency} Hz", make)
    )


Sections = tuple[tuple[float, ...], ...]


@dataclass(eq=False)
class _BothWays(Lazy):
    source: Samples
    sections: Sections
    reach: int
    frequencies: tuple[float, ...] = ()  # in cycles a sample

    def __len__(self) -> int:
        return len(self.source)

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        from scipy.signal import sosfiltfilt

        first = max(0, start - self.reach)
        last = min(len(self), stop + self.reach)
        raw = read_block(self.source, first, last, threads)
        # The filter would ring where the lines begin and end, so they go on past the run's ends.
        before = self._continued(raw[::-1])[::-1] if first == 0 else np.empty(0)
        after = self._continued(raw) if last == len(self) else np.empty(0)
        padded = np.concatenate([before, bridged(raw), after])
        values = sosfiltfilt(np.array(self.sections), padded, padlen=0)[len(before) :][: len(raw)]
        return np.where(np.isfinite(raw), values, np.nan)[start - first : stop - first]

    def _continued(self, raw: Array) -> Array:
        # The lines are fitted over 2 / width seconds, and go on until the ringing is at 3e-5.
        end = raw[-max(1, round(0.3 * self.reach)) :]
        if not np.isfinite(end[-1]):
            return np.empty(0)
        return _core.continue_lines(end, self.frequencies, self.reach // 2)


@dataclass(frozen=True, repr=False)
class _BothWaysResponse:
    sections: Sections
    sample_rate: float

    def __call__(self, frequencies: Array) -> Array:
        delay = np.exp(-2j * np.pi * frequencies / self.sample_rate)
        gains = [
            np.abs(np.polyval(s[2::-1], delay) / np.polyval(s[:2:-1], delay)) ** 2
            for s in self.sections
        ]
        return np.prod(gains, axis=0)
