"""Another code's short-time Fourier transforms, as the spectra of an array."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base.channels import KNOWN, channel_name
from .._base.errors import MtsiftError, flag, instance, listed, within
from .._base.types import Array, TimeLike
from .._series.position import Position
from .._series.recording import Recording
from .array import ArraySpectra

Place = tuple[int, str]

# The cascade keeps the same bins: from the third, up to where the next shorter window has so many.
_FIRST_BIN = 2
_HANDOVER_BIN = 8.3
# Of a transform that goes up to Nyquist's frequency, the share that is taken to be free of aliases.
_CLEAN_SHARE = 0.6
# The core takes bands up to 0.22 of a level's sample rate, so the levels pose as faster ones.
_HIGHEST_SHARE = 0.2
_LEAST_WINDOW, _MOST_WINDOW = 1024, 65536


@dataclass(frozen=True, eq=False)
class Stft:
    """Fourier coefficients from windows of one length, for `Spectra.from_stft`.

    They must be calibrated, along north and east, and scaled alike in all channels. The transform
    has NumPy's sign, exp(-i w t), and a taper like Hann's.

    Parameters
    ----------
    values
        By channel, such as "ex" and "remote1.bx": complex, with the shape (windows, bins). SciPy's
        have to be transposed. A window with NaN is a gap.
    frequencies
        Shape (bins,), in Hz: consecutive multiples of one step.
    times
        Shape (windows,): each window's centre, in seconds from the first sample. They are evenly
        spaced, but for pauses. With None, they follow from the overlap.
    overlap
        The share of a window that the next one covers too. The times tell it, if they are given.
    prewhitened
        Whether the series were differenced before the taper. That moves each bin's frequency.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> mtsift.Stft({"bx": np.ones((100, 3))}, [0.1, 0.2, 0.3], None, overlap=0.5).overlap
    0.5
    """

    values: Mapping[str, ArrayLike] = field(repr=False)
    frequencies: ArrayLike = field(repr=False)
    times: ArrayLike | None = field(default=None, repr=False)
    overlap: float = 0.0
    _: KW_ONLY
    prewhitened: bool = False


def place_of(name: str) -> Place:
    """Return the station's number and the channel, from a name such as "remote1.bx"."""
    match = re.fullmatch(r"(?:remote([1-9]\d?)\.)?(\w+)", name) if isinstance(name, str) else None
    if not match or channel_name(match[2]) not in KNOWN:
        raise MtsiftError(f"{name!r} is no channel's name, such as 'ex' or 'remote1.bx'")
    return int(match[1] or 0), channel_name(match[2])


def places_of(names: Iterable[str]) -> list[Place]:
    places = list(map(place_of, names))
    if len(set(places)) < len(places) or {i for i, _ in places} != {
        *range(max(places, default=(0,))[0] + 1)
    }:
        raise MtsiftError(
            "name each channel once, with some of the local station and of each remote from remote1"
            f" on, and not {list(names)}"
        )
    return places


@dataclass(frozen=True)
class _Level:
    """An `Stft`, checked. The step is in Hz and the hop in seconds."""

    rows: Mapping[Place, Array]
    bins: Array
    step: float
    times: Array
    hop: float
    prewhitened: bool


def _checked(given: Stft) -> _Level:
    if not isinstance(given, Stft) or not instance(given.values, Mapping, "an Stft's values"):
        raise MtsiftError("from_stft takes a list of Stft, each with its values by channel")
    try:
        frequencies = np.asarray(given.frequencies, float)
        arrays = [
            np.asarray(own, np.result_type(np.asarray(own), 1j)) for own in given.values.values()
        ]
        times = None if given.times is None else np.asarray(given.times, float)
    except (TypeError, ValueError):
        raise MtsiftError("an Stft's values, frequencies and times must be numbers") from None
    step = np.diff(frequencies).mean() if frequencies.ndim == 1 and len(frequencies) > 1 else np.nan
    bins = frequencies / step if step > 0 else np.full(1, np.nan)
    if not (
        bins[0] >= 0 and np.allclose(bins, np.rint(bins[0]) + np.arange(len(bins)), 1e-5, 0.02)
    ):
        raise MtsiftError("an Stft's frequencies must be consecutive multiples of one step, in Hz")
    shape = (arrays[0].shape[:1] if times is None else times.shape) + frequencies.shape
    for name, array in zip(given.values, arrays, strict=True):
        if array.shape != shape or len(shape) != 2 or not array.size:
            raise MtsiftError(
                f"{name} has the shape {array.shape}, and its windows and frequencies make {shape}:"
                " transpose it, if it is SciPy's"
            )
    hop = (1 - within(given.overlap, 0, 0.99, "overlap")) / step
    times = 0.5 / step + hop * np.arange(shape[0]) if times is None else times
    hop = float(np.median(np.diff(times))) if len(times) > 1 else hop
    if not (np.isfinite(times).all() and (np.diff(times) > 0).all() and 0.009 < hop * step < 1e4):
        raise MtsiftError("an Stft's times must be ascending seconds, and its frequencies in Hz")
    rows = dict(zip(places_of(given.values), arrays, strict=True))
    return _Level(rows, np.rint(bins), step, times, hop, flag(given.prewhitened, "prewhitened"))


def array_from(
    given: Sequence[Stft],
    names: Sequence[str],
    start: TimeLike | None,
    position: Position | Sequence[float] | None,
) -> ArraySpectra:
    """The names are the stations', as far as they go."""
    levels = [given] if isinstance(given, Stft) else listed(given, "levels")
    checked = sorted(map(_checked, levels), key=lambda level: -level.step)
    if not checked or any(a.step < 1.01 * b.step for a, b in itertools.pairwise(checked)):
        raise MtsiftError("from_stft takes one Stft for each length of window: join those of one")
    places = sorted(
        {place for level in checked for place in level.rows},
        key=lambda p: (p[0], KNOWN.index(p[1])),
    )
    kept, highest = [], math.inf
    for level in checked:
        top = min(
            level.bins[-1] * (_CLEAN_SHARE if level.bins[0] == 0 else 1), highest / level.step
        )
        if (chosen := (level.bins >= _FIRST_BIN) & (level.bins <= top)).sum() > 1:
            kept.append((level, chosen))
            highest = max(_HANDOVER_BIN, 1.2 * level.bins[chosen][0] + 2) * level.step
    most = max((level.bins[chosen][-1] for level, chosen in kept), default=math.inf)
    if most > _HIGHEST_SHARE * _MOST_WINDOW:
        raise MtsiftError("an Stft needs from 5 to 13,000 bins: take windows of 128 samples or so")
    window = max(_LEAST_WINDOW, 2 ** math.ceil(math.log2(most / _HIGHEST_SHARE)))

    # The stations have no samples, and stand for the span and the highest frequency.
    first, first_bins = kept[0]
    rate = 3.5 * first.bins[first_bins][-1] * first.step
    end = max(level.times[-1] + 0.5 / level.step for level, _ in kept)
    if (
        min(level.times[0] for level, _ in kept) < -1 / kept[-1][0].step
        or not 1 <= end * rate < 1e15
    ):
        raise MtsiftError("an Stft's times must be in seconds from the first sample")
    no_samples = np.broadcast_to(np.nan, math.ceil(end * rate))
    named = [*names, *[""] * places[-1][0]][: places[-1][0] + 1]
    stations = [
        Recording(
            {channel: no_samples for own, channel in places if own == number}, rate, start, name,
            position=None if number else position,
        )
        for number, name in enumerate(named)
    ]  # fmt: skip
    segment = _core.Segment(rate, len(no_samples), 0)
    packed = [_packed(level, chosen, places, window) for level, chosen in kept]
    core = _core.spectra_from(packed, len(places), window, segment)
    return ArraySpectra.of_core(core, segment, stations, places)


def _packed(
    level: _Level, chosen: Array, places: Sequence[Place], window: int
) -> tuple[Array, float, int, int, list[tuple[int, float]], bool]:
    values = np.full((len(places), len(level.times), chosen.sum()), np.nan, np.complex64)
    for place, row in level.rows.items():
        if (np.abs(row[:, chosen]) > 1e15).any():
            raise MtsiftError(f"{place[1]} has values over 1e15: scale all the channels down alike")
        values[places.index(place)] = row[:, chosen]
    hop = round(level.hop * level.step * window)
    pauses = np.flatnonzero(np.abs(np.diff(level.times) / level.hop - 1) > 0.1) + 1
    runs = [(len(run), float(run[0])) for run in np.split(level.times, pauses)]
    return values, level.step * window, hop, int(level.bins[chosen][0]), runs, level.prewhitened
