"""A station's increments, made white in time and across its channels.

What the past and the other channels predict is taken out, and with it most of the natural field,
as E follows from B. A pulse that is fitted to the rest takes noise with it, and little signal.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.order import upper_median
from .._base.threads import thread_count
from .._base.types import Array

# Empirical: the samples of the past that predict the next.
ORDER = 8
# Increments beyond this many standard deviations are not background: 2e-9 of a Gaussian's are.
_OUTLIER = 6.0
# A Gaussian's standard deviation over its median absolute deviation.
MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True, eq=False)
class Whitening:
    """A vector autoregression, kept as the covariance of ORDER + 1 samples, the oldest first."""

    mean: Array  # (channels,)
    covariance: Array  # (lags, channels, lags, channels)

    @classmethod
    def of(cls, increments: Array, rows: int) -> Whitening | None:
        """From about so many places in (channels, samples), leaving out gaps and outliers.

        None if too few are left. No channel may be constant.
        """
        channels, length = increments.shape
        starts = np.arange(0, length - ORDER, max(1, length // rows) | 1)
        lagged = increments.T[starts[:, None] + np.arange(ORDER + 1)]
        lagged = lagged[np.isfinite(lagged.sum(axis=(1, 2)))]
        unknowns = (ORDER + 1) * channels
        if len(lagged) < 4 * unknowns:
            return None
        deviations = np.abs(lagged - upper_median(lagged[:, 0].T))
        scale = MAD_TO_SIGMA * upper_median(deviations[:, 0].T)
        # Most increments of a coarsely digitised channel are zero.
        scale = np.where(scale > 0, scale, np.inf)
        lagged = lagged[(deviations / scale).max(axis=(1, 2)) < _OUTLIER]
        if len(lagged) < 4 * unknowns:
            return None
        mean = lagged.mean(axis=0).mean(axis=0)  # far quicker than over both at once
        flat = (lagged - mean).reshape(len(lagged), -1)
        covariance = flat.T @ flat / len(flat)
        # The ridge lets channels be copies of each other, or flat between their pulses.
        floor = 1e-12 * np.tile(deviations.max(axis=0).max(axis=0) ** 2, ORDER + 1)
        ridge = 1e-8 * covariance.diagonal() + np.where(floor > 0, floor, 1)
        covariance += np.diag(ridge)
        return cls(mean, covariance.reshape(ORDER + 1, channels, ORDER + 1, channels))

    def of_channels(self, chosen: Array) -> Whitening:
        return Whitening(self.mean[chosen], self.covariance[:, chosen][..., chosen])

    def _taps(self) -> Array:
        """(outputs, inputs, lags): the last rows of the inverse of Cholesky's factor."""
        lags, channels = self.covariance.shape[:2]
        covariance = self.covariance.reshape(lags * channels, -1)
        scale = np.sqrt(covariance.diagonal())
        inverse = np.linalg.inv(np.linalg.cholesky(covariance / np.outer(scale, scale))) / scale
        return inverse[-channels:].reshape(channels, lags, channels).transpose(0, 2, 1)

    def series(self, increments: Array, threads: int | None) -> Array:
        """Of unit variance. NaN at the start, and from a gap in any channel to ORDER after it."""
        padded = np.pad(increments, ((0, 0), (ORDER, 0)), constant_values=np.nan)
        padded -= self.mean[:, None]
        return self._filtered(padded, threads)

    def shapes(self, increments: Array) -> Array:
        """(rank, channels, width) as the kernels take it: (rank, width + ORDER, channels)."""
        padded = np.pad(increments, ((0, 0), (0, 0), (ORDER, ORDER)))
        return np.array([self._filtered(shape, 1).T for shape in padded])

    def _filtered(self, padded: Array, threads: int | None) -> Array:
        white = np.empty((len(padded), padded.shape[1] - ORDER))
        taps = [list(row) for row in self._taps()]
        _core.add_filtered(list(padded), taps, list(white), thread_count(threads), [0] * len(taps))
        return white
