"""The noises of a land site, as rows of ex, ey, bx, by and bz. Time counts in samples."""

from __future__ import annotations

import numpy as np

from .._base.types import Array
from .._results.rotation import rotation_matrix
from ._generator import Generator

_DAY = 86400
_NIGHT = 0.2  # the share of each day on which no train runs
_MAINS_HERTZ = 50


def _usual_steps(rows: Array) -> Array:
    return np.diff(rows).std(axis=1, keepdims=True)


def spikes(make: Generator, local: Array, level: float) -> Array:
    def kicks(rate: float) -> Array:
        return (make.random.random(local.shape) < rate) * make.random.laplace(size=local.shape)

    return 150 * level * _usual_steps(local) * (kicks(2e-4) + kicks(2e-5).cumsum(axis=1))


def _dipole(currents: Array, impedance: Array) -> Array:
    """The near field of a grounded source whose main polarisation is at 60 degrees."""
    field = rotation_matrix(-60) @ currents
    return np.vstack([impedance @ field, field, -0.4 * currents[0]])


def railway(make: Generator, impedance: Array, level: float) -> Array:
    currents = make.series(make.noise(2, 3 * level * make.natural, make.activity(2000, 0.4)))
    return _dipole(currents * [[1], [0.3]], impedance)


def pipeline(local: Array, impedance: Array, level: float) -> Array:
    switched = np.arange(local.shape[1]) % 487.3 < 61
    return _dipole(np.outer([200 * level * np.std(np.diff(local[2])), 0], switched), 10 * impedance)


def trains(make: Generator, impedance: Array, level: float) -> Array:
    """Four that shuttle along a line, each heard the louder the nearer it is."""
    ticks = np.arange(make.samples)
    total = np.zeros((5, make.samples))
    for journey, offset in make.random.uniform([2000, 0], [6000, 1], (4, 2)):
        # As complex numbers, in units of the line's distance from the station.
        place = 1j + 6 * np.abs((ticks / journey + offset) % 1 - 0.5) - 1.5
        current = make.series(make.noise(1, 4 * level * make.natural, make.activity(400, 0.6)))[0]
        current *= ticks % _DAY > _NIGHT * _DAY
        electric, magnetic = np.abs(impedance).max() * current / place**2, 1j * current / place
        total += [electric.real, electric.imag, magnetic.real, magnetic.imag, 0.3 * magnetic.imag]
    return total


def fence(make: Generator, local: Array, level: float) -> Array:
    """A discharge about every 140 samples, at any moment between two."""
    moments = np.cumsum(make.random.normal(140, 1, make.samples // 130))
    latest = np.maximum(0, np.searchsorted(moments, np.arange(make.samples)) - 1)
    age = np.maximum(0, np.arange(make.samples) - moments[latest])
    ringing = age**2 * np.exp(-age / 1.5) * np.cos(age / 3)
    return level * np.array([[250], [-120], [15], [25], [10]]) * _usual_steps(local) * ringing


def mains_phase(make: Generator, sample_rate: float) -> Array:
    """The grid's, whose frequency wanders by a few parts in ten thousand."""
    cycles = _MAINS_HERTZ / sample_rate if sample_rate >= 4 * _MAINS_HERTZ else 0.047
    return 2 * np.pi * np.cumsum(cycles * make.activity(40_000, 3e-4))


def mains(make: Generator, rows: Array, phase: Array, strength: float) -> Array:
    """With the odd harmonics that the logger's filter passes."""
    orders = range(1, int(0.45 * 2 * np.pi / (phase[1] - phase[0])) + 1, 2)[:12]
    waves = (
        np.cos(order * phase + make.random.uniform(0, 2 * np.pi, (len(rows), 1))) / order**2
        for order in orders
    )
    return strength * _usual_steps(rows) * sum(waves, np.zeros(rows.shape))


def fluxgate_floor(make: Generator, rows: int, level: float) -> Array:
    """White, and as strong as the natural field at a period of 25 samples."""
    return make.series(make.noise(rows, level * np.interp(1 / 25, make.frequencies, make.natural)))
