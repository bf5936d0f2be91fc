"""Simulated surveys whose answer is known, for trying estimators and for the demo."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ._base.channels import FIELDS, HORIZONTAL, TILTS
from ._base.errors import MtsiftError, one_of, positive, whole, within
from ._base.types import Array
from ._results.rotation import rotation_matrix
from ._results.transfer_function import TransferFunction
from ._series.recording import Recording

__all__ = ["NOISES", "Earth", "Simulation", "survey"]

NOISES = ("none", "spikes", "railway", "pipeline", "motion")

_MU0 = 4e-7 * np.pi
_MAIN_FIELD = np.array([17_000.0, 12_000.0, 38_000.0])
_START = "2024-01-01T00:00:00Z"


@dataclass(frozen=True)
class Earth:
    """Layers over a half-space, in ohm m and metres.

    Attributes:
        across: other resistivities for currents across the `strike`, which makes Z a full tensor.
    """

    resistivities: Sequence[float] = (200.0, 15.0, 500.0)
    thicknesses: Sequence[float] = (8e3, 20e3)
    across: Sequence[float] | None = None
    strike: float = 0.0

    def __post_init__(self) -> None:
        for layers in (
            self.resistivities,
            self.resistivities if self.across is None else self.across,
        ):
            if len(layers) != len(self.thicknesses) + 1:
                raise MtsiftError(
                    "an earth needs one resistivity more than thicknesses, for the half-space below"
                )
            for value in (*layers, *self.thicknesses):
                positive(value, "a resistivity or thickness")

    def impedance(self, periods: ArrayLike) -> Array:
        """(n, 2, 2), in (mV/km)/nT."""
        omega = 2 * np.pi / np.atleast_1d(np.asarray(periods, float))
        z = np.zeros((len(omega), 2, 2), complex)
        z[:, 0, 1] = self._surface_impedance(self.resistivities, omega)
        z[:, 1, 0] = -self._surface_impedance(
            self.resistivities if self.across is None else self.across, omega
        )
        return rotation_matrix(-self.strike) @ z @ rotation_matrix(self.strike)

    def _surface_impedance(self, resistivities: Sequence[float], omega: Array) -> Array:
        """By the depth of penetration C = E / (i w B), carried up through each layer's
        reflection."""
        *upper, depth = (
            np.sqrt(resistivity / (1j * omega * _MU0)) for resistivity in resistivities
        )
        for own, thickness in zip(upper[::-1], self.thicknesses[::-1], strict=True):
            echo = (depth - own) / (depth + own) * np.exp(-2 * thickness / own)
            depth = own * (1 + echo) / (1 - echo)
        return 1e-3j * omega * depth


_LAND = Earth(across=(200.0, 70.0, 1200.0), strike=30.0)
_SEAFLOOR = Earth((2.0, 80.0, 8.0), (1.5e3, 40e3), across=(2.0, 400.0, 30.0), strike=30.0)


@dataclass(frozen=True, eq=False)
class Simulation:
    """A station and its remotes. `natural` is the station without any noise."""

    local: Recording
    remotes: tuple[Recording, ...]
    natural: Recording = field(repr=False)
    earth: Earth

    def truth(self, periods: ArrayLike) -> TransferFunction:
        """The impedance and tipper that were put in."""
        at = np.atleast_1d(np.asarray(periods, float))
        return TransferFunction(
            at, self.earth.impedance(at), tipper=_tipper(at * self.local.sample_rate), name="truth"
        )

    def separation(self, periods: ArrayLike) -> Array:
        """(n, 2, 2): the local B from the remotes'."""
        return _separation(np.atleast_1d(np.asarray(periods, float)) * self.local.sample_rate)


def _anomaly(samples: Array, time_constant: float) -> Array:
    """Currents in a conductor nearby, which fade at periods (in samples) past its time constant."""
    return 1 - (1 + 2j * np.pi * time_constant / samples) ** -0.6


def _tipper(samples: Array) -> Array:
    return np.outer(_anomaly(samples, 80), [0.22, 0.12])


def _separation(samples: Array) -> Array:
    return np.eye(2) + np.multiply.outer(_anomaly(samples, 30), [[0.2, -0.06], [0.04, 0.12]])


class _Generator:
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


def survey(
    noise: str = "none",
    *,
    level: float = 1.0,
    samples: int = 2**18,
    sample_rate: float = 1.0,
    earth: Earth | None = None,
    remotes: int = 2,
    seed: int = 0,
) -> Simulation:
    """A station over a layered earth. Every channel has Gaussian noise of a tenth of its signal.

    Args:
        noise: what more the local station suffers: "spikes" and steps; a "railway" that never
            stops; a "pipeline" whose voltage is switched; the "motion" of a seafloor instrument,
            which then has a main field and tilt channels; or "none".
        level: scales that noise. With "none", it scales the local Gaussian noise.
    """
    one_of(noise, NOISES, "noise")
    within(level, 0, 1e6, "level")
    positive(sample_rate, "sample_rate")
    make = _Generator(whole(samples, "samples", 1024), whole(seed, "seed", 0, 2**63))
    earth = earth or (_SEAFLOOR if noise == "motion" else _LAND)
    lengths = 1 / make.frequencies
    impedance = earth.impedance(lengths / sample_rate)

    source = make.noise(2, make.natural, make.activity(3000, 0.5))
    horizontal = np.einsum("fij,jf->if", _separation(lengths), source)
    natural = np.vstack(
        [
            np.einsum("fij,jf->if", impedance, horizontal),
            horizontal,
            (_tipper(lengths).T * horizontal).sum(axis=0),
        ]
    )
    gains = np.vstack([np.linalg.norm(impedance, axis=2).T, np.ones((3, len(lengths)))])
    local = make.series(
        natural + make.noise(5, 0.1 * (level if noise == "none" else 1) * make.natural * gains)
    )
    far = [
        make.series(source + make.noise(2, 0.1 * make.natural))
        for _ in range(whole(remotes, "remotes", 0, 100))
    ]

    names: tuple[str, ...] = FIELDS
    near_field = np.abs(earth.impedance(8 / sample_rate)).max() * np.array(
        [[0.4, 1.6], [-1.3, -0.2]]
    )
    if noise == "spikes":
        local += _spikes(make, local, level)
    elif noise == "railway":
        local += _dipole(
            make.series(make.noise(2, 3 * level * make.natural, make.activity(2000, 0.4)))
            * [[1], [0.3]],
            near_field,
        )
    elif noise == "pipeline":
        switched = np.arange(samples) % 487.3 < 61
        local += _dipole(
            np.outer([200 * level * np.std(np.diff(local[2])), 0], switched), 10 * near_field
        )
    elif noise == "motion":
        local = _swinging(make, local, level, sample_rate)
        names = FIELDS + TILTS

    def station(name: str, keys: Sequence[str], rows: Array) -> Recording:
        return Recording(dict(zip(keys, rows, strict=True)), sample_rate, _START, name)

    others = tuple(
        station(f"remote{number}", HORIZONTAL, rows) for number, rows in enumerate(far, 1)
    )
    return Simulation(
        station("simulated", names, local),
        others,
        station("simulated", FIELDS, make.series(natural)),
        earth,
    )


def _spikes(make: _Generator, local: Array, level: float) -> Array:
    def kicks(rate: float) -> Array:
        return (make.random.random(local.shape) < rate) * make.random.laplace(size=local.shape)

    return (
        150
        * level
        * np.diff(local).std(axis=1, keepdims=True)
        * (kicks(2e-4) + kicks(2e-5).cumsum(axis=1))
    )


def _dipole(currents: Array, impedance: Array) -> Array:
    """The near field of a grounded source whose main polarisation is at 60 degrees."""
    field = rotation_matrix(-60) @ currents
    return np.vstack([impedance @ field, field, -0.4 * currents[0]])


def _swinging(make: _Generator, local: Array, level: float, sample_rate: float) -> Array:
    """A resonance near six samples, a red background, and a fluxgate that is off by 150 nT."""
    resonance = 0.06 / np.abs(1 + 25j * (6 * make.frequencies - 1 / (6 * make.frequencies))) ** 2
    background = 4e-4 * (make.frequencies + 1e-4) ** -0.85
    motion = (
        level
        * (
            make.noise(2, 4 * resonance, make.activity(400, 0.6))
            + make.noise(2, background, make.activity(6000, 0.5))
        )
        * [[1], [0.35]]
    )
    tilt = np.clip(make.series(motion) + np.array([[-2.0], [3.5]]), -40, 40)

    # The sensor's axes in the level frame: x keeps its heading, and y is at right angles to it.
    down_x, down_y = np.sin(np.radians(tilt))
    x_axis = np.array([np.sqrt(1 - down_x**2), 0 * down_x, down_x])
    north_y = -down_x * down_y / x_axis[0]
    y_axis = np.array([north_y, np.sqrt(1 - north_y**2 - down_y**2), down_y])
    field = local[2:] + _MAIN_FIELD[:, None]
    measured = [
        (axis * field).sum(axis=0) for axis in (x_axis, y_axis, np.cross(x_axis, y_axis, axis=0))
    ] + np.array([[150], [-90], [120]])

    rates = make.series(2j * np.pi * sample_rate * make.frequencies * motion * np.radians(1))
    motional = (
        5e-3
        * np.array(
            [[_MAIN_FIELD[1], 0.3 * _MAIN_FIELD[2]], [-0.3 * _MAIN_FIELD[2], -_MAIN_FIELD[0]]]
        )
        @ rates
    )
    return np.vstack(
        [local[:2] + motional, measured, tilt + make.random.normal(0, 5e-5, tilt.shape)]
    )
