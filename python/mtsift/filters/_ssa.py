"""Singular spectrum analysis in Toeplitz form (Vautard et al. 1992).

Away from the ends, a sum of components is a convolution, so no trajectory matrix is built.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._alignment import align
from .._channels import HORIZONTAL
from .._errors import MtsiftError, whole
from .._linear_filter import LinearFilter
from .._recording import Recording
from .._response import Response, Stage
from .._run import Run
from .._samples import Lazy, Samples, blocks, bridged, checked_samples, read_block, spread_blocks
from .._types import Array
from ._apply import Series, as_recording, chosen_channels, filtered, same_kind


class SingularSpectrum:
    """A series' components, counted from 0 by falling eigenvalue. With `mean` they add up to it.

    Attributes:
        eigenvalues: (window,), of the matrix of lagged covariances.
        eigenvectors: (window, window), a column each.
    """

    def __init__(self, x: ArrayLike | Samples, window: int = 256) -> None:
        self._samples = checked_samples(x, "the series")
        _check_window(window, len(self._samples))
        self.mean = _mean(self._samples)
        self.eigenvalues, self.eigenvectors = _eigenpairs(
            _autocovariance(self._samples, self.mean, window)
        )

    def components(self, chosen: int | Sequence[int]) -> Array:
        """The sum of these reconstructed components."""
        return np.asarray(
            read_block(self._samples, 0, len(self._samples)) - np.asarray(self._without(chosen))
        )

    def _without(self, dropped: int | Sequence[int]) -> _Reconstruction:
        last = len(self.eigenvalues) - 1
        columns = sorted(
            {whole(k, "a component's number", 0, last) for k in np.atleast_1d(dropped).tolist()}
        )
        return _Reconstruction(self._samples, self.mean, self.eigenvectors[:, columns])


def ssa(
    x: Series,
    window: int = 256,
    drop: Sequence[int] | None = None,
    *,
    remote: Recording | ArrayLike | None = None,
    channels: Sequence[str] | None = None,
) -> Series:
    """Removes components of a singular spectrum analysis; see `SingularSpectrum`.

    Args:
        drop: the components to remove from each channel.
        remote: in place of `drop`. The components go that stand out from the background and are not
            coherent with it. All channels then get one and the same filter, which leaves Z as it is.
    """
    if (drop is None) == (remote is None):
        raise MtsiftError(
            "ssa needs either the components to drop, such as drop=[1, 2], or a remote to choose them by"
        )
    rec = as_recording(x)
    names = chosen_channels(rec, channels)
    _check_window(window, max(map(len, rec.runs)))
    chosen = (
        {}
        if remote is None
        else _incoherent(rec, names, _as_remote(remote, rec, isinstance(x, Recording)), window)
    )

    def make(samples: Samples, run: Run) -> tuple[Samples, Stage | None]:
        if len(run) < 2 * window or (drop is None and not chosen[run.sample_rate].size):
            return samples, None
        if drop is not None:
            result = SingularSpectrum(samples, window)._without(drop)
            return result, Response.fir(result.taps, run.sample_rate) if result.taps.any() else None
        result = _Reconstruction(samples, _mean(samples), chosen[run.sample_rate])
        return result, None if names == chosen_channels(rec, None) else Response.fir(
            result.taps, run.sample_rate
        )

    dropped = (
        f"components {list(drop)}"
        if drop is not None
        else f"{max(v.shape[1] for v in chosen.values())} components that the remote does not share"
    )
    return same_kind(x, filtered(rec, names, f"SSA, window {window}, without {dropped}", make))


def _check_window(window: int, length: int) -> None:
    if 2 * whole(window, "window", 2, 4096) > length:
        raise MtsiftError(
            f"a window of {window} needs twice as many samples, and there are {length}"
        )


def _mean(samples: Samples) -> float:
    total = count = 0.0
    for span in blocks(len(samples)):
        values = read_block(samples, *span)
        known = np.isfinite(values)
        total, count = total + values.sum(where=known), count + known.sum()
    return total / max(count, 1)


def _autocovariance(samples: Samples, mean: float, lags: int) -> Array:
    """Each lag's mean product, over the pairs that are known."""
    from scipy import fft

    def products(values: Array, count: int) -> Array:
        size = fft.next_fast_len(len(values), real=True)
        return np.asarray(
            fft.irfft(fft.rfft(values, size) * fft.rfft(values[:count], size).conj(), size)[:lags]
        )

    sums, counts = np.zeros(lags), np.zeros(lags)
    for start, stop in blocks(len(samples), 2**15 - lags):
        values = read_block(samples, start, stop + lags) - mean
        known = np.isfinite(values)
        sums += products(np.where(known, values, 0), stop - start)
        counts += (
            stop - start if known.all() else np.rint(products(known.astype(float), stop - start))
        )
    return sums / np.maximum(counts, 1)


def _eigenpairs(autocovariance: Array) -> tuple[Array, Array]:
    lags = np.arange(len(autocovariance))
    values, vectors = np.linalg.eigh(autocovariance[np.abs(lags[:, None] - lags)])
    return values[::-1], vectors[:, ::-1]


@dataclass(eq=False)
class _Reconstruction(Lazy):
    """The series less the components of these eigenvectors."""

    source: Samples
    mean: float
    vectors: Array

    def __post_init__(self) -> None:
        window = len(self.vectors)
        projector = self.vectors @ self.vectors.T
        self.taps = (
            -np.array([np.trace(projector, lag) for lag in range(1 - window, window)]) / window
        )
        offset = -self.mean * self.taps.sum()
        self.taps[window - 1] += 1
        self._middle = LinearFilter(
            {"x": self.source}, {"y": {"x": self.taps}}, {"y": offset}
        ).channel("y")
        self._head = self._end(read_block(self.source, 0, 2 * window), projector)
        self._tail = self._end(
            read_block(self.source, len(self) - 2 * window, len(self))[::-1], projector[::-1, ::-1]
        )[::-1]

    def _end(self, values: Array, projector: Array) -> Array:
        """The first samples, which fewer windows cover."""
        window = len(projector)
        rows = (
            np.lib.stride_tricks.sliding_window_view(bridged(values) - self.mean, window)[:window]
            @ projector
        )
        return np.asarray(
            values[: window - 1]
            - [np.trace(rows[:, ::-1], window - 1 - i) / (i + 1) for i in range(window - 1)]
        )

    def __len__(self) -> int:
        return len(self.source)

    def block(self, start: int, stop: int) -> Array:
        values = np.array(self._middle.block(start, stop))
        for first, end in ((0, self._head), (len(self) - len(self._tail), self._tail)):
            low, high = max(start, first), min(stop, first + len(end))
            if low < high:
                values[low - start : high - start] = end[low - first : high - first]
        return values


def _as_remote(remote: Recording | ArrayLike, rec: Recording, of_recording: bool) -> Recording:
    if isinstance(remote, Recording) != of_recording:
        raise MtsiftError(
            "the remote must be a Recording for a Recording, and one or two arrays for an array"
        )
    if isinstance(remote, Recording):
        return remote.keep(*HORIZONTAL)
    return Recording(dict(zip(HORIZONTAL, np.atleast_2d(remote), strict=False)), rec.sample_rate)


def _incoherent(
    rec: Recording, names: Sequence[str], remote: Recording, window: int
) -> Mapping[float, Array]:
    """For each sample rate, the eigenvectors to drop. They are of the increments, whose spectrum is
    nearly flat, so that a line stands out in the eigenvalues."""
    from scipy.ndimage import median_filter

    length, chosen = 4 * window, {}
    segments = align([rec, remote], [names, remote.channels], calibrated=False)
    for rate in {run.sample_rate for run in rec.runs}:
        usable = [
            s
            for s in segments
            if s.sample_rate == rate and len(s.stations[0]) == len(names) and s.stations[1]
        ]
        rows = np.array([
            np.diff([read_block(c.samples, first, first + length + 1) for station in segment.stations for c in station.values()])
            for segment in usable
            for first, _ in spread_blocks(segment.length, length, max(1, 2**20 // length // len(usable)))
        ]).reshape(-1, len(names) + len(remote.channels), length)  # fmt: skip
        rows = rows[np.isfinite(rows).all(axis=(1, 2))]
        if len(rows) < 8:
            raise MtsiftError(
                f"to choose components, ssa needs {8 * length} samples without gaps that the remote shares: use a shorter window"
            )
        spectra = np.fft.rfft(
            (rows - rows.mean(axis=2, keepdims=True)) * np.blackman(length)
        ).transpose(2, 1, 0)
        cross, own = spectra @ spectra.conj().transpose(0, 2, 1), len(names)
        power = np.einsum("fii->fi", cross).real[:, :own]
        shared = np.einsum(
            "fij,fjk,fki->fi",
            cross[:, :own, own:],
            np.linalg.pinv(cross[:, own:, own:], hermitian=True),
            cross[:, own:, :own],
        ).real
        background = np.maximum(median_filter(power, (length // 8 + 1, 1), mode="mirror"), 1e-300)
        _, vectors = _eigenpairs(np.fft.irfft((power / background).sum(axis=1))[:window])
        heard = np.abs(np.fft.rfft(vectors.T, length)) ** 2
        foreign = (heard @ (shared / background) < 0.5 * heard @ (power / background)) & (
            heard @ (power / background) > 2 * heard.sum(axis=1)[:, None]
        )
        chosen[rate] = vectors[:, foreign.any(axis=1)]
    return chosen
