"""Singular spectrum analysis in Toeplitz form (Vautard et al. 1992).

Away from the ends, a sum of components is a convolution, so no trajectory matrix is built.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base.blocks import Lazy, Samples, blocks, checked_samples, read_block
from .._base.errors import MtsiftError, whole
from .._base.types import Array
from .._series.linear_filter import LinearFilter
from .._series.samples import bridged


class SingularSpectrum:
    """The singular spectrum analysis of one series.

    Its components are counted from 0, by falling eigenvalue. With `mean` they add up to the series.

    Parameters
    ----------
    x
        Shape (samples,).
    window
        How many lags the covariances span. It should hold several periods of what is sought.

    Attributes
    ----------
    eigenvalues
        Shape (window,), of the matrix of lagged covariances.
    eigenvectors
        Shape (window, window), a column each.

    References
    ----------
    Stefaniuk, Wojdyła and Danek, after Vautard.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> spectrum = mtsift.filters.SingularSpectrum(np.sin(np.arange(4000) / 3), window=64)
    >>> int(np.sum(spectrum.eigenvalues > 0.1 * spectrum.eigenvalues[0]))
    2
    """

    def __init__(self, x: ArrayLike | Samples, window: int = 256) -> None:
        self._samples = checked_samples(x, "the series")
        check_window(window, len(self._samples))
        self.mean = mean_of(self._samples)
        self.eigenvalues, self.eigenvectors = eigenpairs(
            _autocovariance(self._samples, self.mean, window)
        )

    def components(self, chosen: int | Sequence[int]) -> Array:
        """The sum of these reconstructed components.

        Parameters
        ----------
        chosen
            One component's number, or several.

        Returns
        -------
        numpy.ndarray
            Shape (samples,).

        Examples
        --------
        >>> import numpy as np
        >>> import mtsift
        >>> tone = np.sin(np.arange(4000) / 3)
        >>> found = mtsift.filters.SingularSpectrum(tone, window=64).components([0, 1])
        >>> bool(np.allclose(found[100:-100], tone[100:-100], atol=0.01))
        True
        """
        return read_block(self._samples, 0, len(self._samples)) - np.asarray(
            without_components(self, chosen)
        )


def without_components(spectrum: SingularSpectrum, dropped: int | Sequence[int]) -> _Reconstruction:
    last = len(spectrum.eigenvalues) - 1
    columns = sorted(
        {whole(k, "a component's number", 0, last) for k in np.atleast_1d(dropped).tolist()}
    )
    return _Reconstruction(spectrum._samples, spectrum.mean, spectrum.eigenvectors[:, columns])


def check_window(window: int, length: int) -> None:
    if 2 * whole(window, "window", 2, 4096) > length:
        raise MtsiftError(
            f"a window of {window} needs twice as many samples, and there are {length}"
        )


def mean_of(samples: Samples) -> float:
    total = count = 0.0
    for span in blocks(len(samples)):
        values = read_block(samples, *span)
        known = np.isfinite(values)
        total = total + values.sum(where=known)
        count = count + known.sum()
    return total / max(count, 1)


def _autocovariance(samples: Samples, mean: float, lags: int) -> Array:
    """Each lag's mean product, over the pairs that are known."""
    from scipy import fft

    def products(values: Array, count: int) -> Array:
        size = fft.next_fast_len(len(values), real=True)
        return fft.irfft(fft.rfft(values, size) * fft.rfft(values[:count], size).conj(), size)[
            :lags
        ]

    sums, counts = np.zeros(lags), np.zeros(lags)
    for start, stop in blocks(len(samples), 2**15 - lags):
        values = read_block(samples, start, stop + lags) - mean
        known = np.isfinite(values)
        sums += products(np.where(known, values, 0), stop - start)
        counts += (
            stop - start if known.all() else np.rint(products(known.astype(float), stop - start))
        )
    return sums / np.maximum(counts, 1)


def eigenpairs(autocovariance: Array) -> tuple[Array, Array]:
    lags = np.arange(len(autocovariance))
    values, vectors = np.linalg.eigh(autocovariance[np.abs(lags[:, None] - lags)])
    return values[::-1], vectors[:, ::-1]


def taps_without(vectors: Array) -> Array:
    """The convolution that takes out these eigenvectors' components."""
    window = len(vectors)
    heard = (np.abs(np.fft.rfft(vectors, 2 * window, axis=0)) ** 2).sum(axis=1) / window
    return np.fft.irfft(1 - heard)[np.arange(1 - window, window)]


@dataclass(eq=False)
class _Reconstruction(Lazy):
    """The series less the components of these eigenvectors."""

    source: Samples
    mean: float
    vectors: Array

    def __post_init__(self) -> None:
        window = len(self.vectors)
        projector = self.vectors @ self.vectors.T
        self.taps = taps_without(self.vectors)
        offset = self.mean * (1 - self.taps.sum())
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
        return values[: window - 1] - [
            np.trace(rows[:, ::-1], window - 1 - i) / (i + 1) for i in range(window - 1)
        ]

    def __len__(self) -> int:
        return len(self.source)

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        values = np.array(self._middle.block(start, stop, threads))
        for first, end in ((0, self._head), (len(self) - len(self._tail), self._tail)):
            low = max(start, first)
            high = min(stop, first + len(end))
            if low < high:
                values[low - start : high - start] = end[low - first : high - first]
        return values
