"""Random series with a given spectrum."""

from __future__ import annotations

import numpy as np

from .._base.types import Array


class Generator:
    """Series are made and mixed as spectra. Frequencies are in cycles a sample."""

    def __init__(self, samples: int, seed: int) -> None:
        self.samples = samples
        self.random = np.random.default_rng(seed)
        self.frequencies = np.maximum(np.fft.rfftfreq(samples), 1 / samples)
        self.natural = 0.004 * (self.frequencies + 2e-5) ** -1.2

    def activity(self, duration: float, spread: float) -> Array:
        """A log-normal level that changes over so many samples."""
        count = max(4, int(self.samples / duration))
        return np.exp(
            spread
            * np.interp(
                np.linspace(0, count, self.samples),
                np.arange(count + 1),
                self.random.normal(size=count + 1),
            )
        )

    def noise(self, rows: int, shape: Array | float, activity: Array | float = 1.0) -> Array:
        spectrum = np.fft.rfft(self.random.normal(size=(rows, self.samples)) * activity) * shape
        spectrum[:, 0] = 0
        return np.asarray(spectrum)

    def series(self, spectrum: Array) -> Array:
        return np.fft.irfft(spectrum, self.samples)
