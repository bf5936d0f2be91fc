"""A station and its remotes, with a chosen noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .._base.channels import FIELDS, HORIZONTAL
from .._base.errors import MtsiftError, one_of, positive, whole, within
from .._base.types import Array
from .._results.transfer_function import TransferFunction
from .._series.recording import Recording
from . import _land
from ._earth import Earth
from ._generator import Generator
from ._seafloor import Instrument, deployed

NOISES = (
    "none",
    "spikes",
    "railway",
    "pipeline",
    "motion",
    "trains",
    "fence",
    "mains",
    "fluxgates",
    "shared",
)

_START = "2024-01-01T00:00:00Z"


_LAND = Earth(across=(200.0, 70.0, 1200.0), strike=30.0)
_ELSEWHERE = Earth((60.0, 400.0, 40.0))
_SEAFLOOR = Earth((2.0, 80.0, 8.0), (1.5e3, 40e3), across=(2.0, 400.0, 30.0), strike=30.0)


@dataclass(frozen=True, eq=False)
class Simulation:
    """What `survey` gives.

    Parameters
    ----------
    local
        The station, with its noise.
    remotes
        Its remotes.
    natural
        The station without any noise.
    earth
        What lies under it.
    """

    local: Recording
    remotes: tuple[Recording, ...]
    natural: Recording = field(repr=False)
    earth: Earth

    def truth(self, periods: ArrayLike) -> TransferFunction:
        """The impedance and tipper that were put in.

        Parameters
        ----------
        periods
            Shape (n,), in seconds.

        Returns
        -------
        TransferFunction
            With errors of zero.

        Examples
        --------
        >>> import mtsift
        >>> case = mtsift.simulate.survey(samples=2**14)
        >>> case.truth([10, 100]).z.shape
        (2, 2, 2)
        """
        at = np.atleast_1d(np.asarray(periods, float))
        return TransferFunction(
            at, self.earth.impedance(at), tipper=_tipper(at * self.local.sample_rate), name="truth"
        )

    def separation(self, periods: ArrayLike) -> Array:
        """The tensor that gives the local B from the remotes'.

        Parameters
        ----------
        periods
            Shape (n,), in seconds.

        Returns
        -------
        numpy.ndarray
            Shape (n, 2, 2), complex.

        Examples
        --------
        >>> import numpy as np
        >>> import mtsift
        >>> case = mtsift.simulate.survey(samples=2**14)
        >>> bool(np.allclose(case.separation([1e9]), np.eye(2)))
        True
        """
        return _separation(np.atleast_1d(np.asarray(periods, float)) * self.local.sample_rate)


def _anomaly(samples: Array, time_constant: float) -> Array:
    """Currents in a conductor nearby, which fade at periods (in samples) past its time constant."""
    return 1 - (1 + 2j * np.pi * time_constant / samples) ** -0.6


def _tipper(samples: Array) -> Array:
    return np.outer(_anomaly(samples, 80), [0.22, 0.12])


def _separation(samples: Array) -> Array:
    return np.eye(2) + np.multiply.outer(_anomaly(samples, 30), [[0.2, -0.06], [0.04, 0.12]])


def survey(
    noise: str = "none",
    *,
    level: float = 1.0,
    samples: int = 2**18,
    sample_rate: float = 1.0,
    earth: Earth | None = None,
    instrument: Instrument | None = None,
    remotes: int = 2,
    seed: int = 0,
) -> Simulation:
    """Simulates a station over a layered earth, and its remotes.

    Every channel has Gaussian noise of a tenth of its signal.

    Parameters
    ----------
    noise
        What else the local station suffers:

        - "none", or "clean": nothing.
        - "spikes": spikes and steps in every channel.
        - "railway": the near field of one source that never stops.
        - "shared": the same, and it reaches the remotes too.
        - "trains": four sources that move, and rest for a fifth of each 86,400 samples.
        - "pipeline": a voltage that is switched on and off.
        - "fence": the pulses of an electric fence.
        - "mains": 50 Hz and its harmonics, at the remotes too. Under a sample rate of 200 Hz, it
          has a period of 21 samples.
        - "fluxgates": white noise in B at all stations. The remotes then have E too.
        - "motion": the swing of a seafloor instrument, which has a main field and tilt channels.
        - "marine": the same, by default with the faults of `Instrument.realistic`.
    level
        Scales that noise. With "none", it scales the local Gaussian noise.
    samples
        In each channel; at least 1024.
    sample_rate
        In Hz. The noises keep their lengths in samples.
    earth
        By default a two-dimensional one that suits the land or the seafloor.
    instrument
        For "motion", the faults of the deployment; by default none. The answer is in the axes in
        which the frame first came to rest.
    remotes
        How many.
    seed
        The same seed gives the same series.

    Returns
    -------
    Simulation
        The stations, and the truth.

    Examples
    --------
    >>> import mtsift
    >>> case = mtsift.simulate.survey("railway", samples=4096, remotes=1)
    >>> case.local.channels, len(case.remotes)
    (('ex', 'ey', 'bx', 'by', 'bz'), 1)
    """
    one_of(noise, (*NOISES, "clean", "marine"), "noise")
    if noise == "marine":
        noise, instrument = "motion", instrument or Instrument.realistic()
    elif noise == "clean":
        noise = "none"
    if instrument is not None and (noise != "motion" or not isinstance(instrument, Instrument)):
        raise MtsiftError("instrument must be a simulate.Instrument, and goes with noise='motion'")
    within(level, 0, 1e6, "level")
    positive(sample_rate, "sample_rate")
    make = Generator(whole(samples, "samples", 1024), whole(seed, "seed", 0, 2**63))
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

    near_field = np.abs(earth.impedance(8 / sample_rate)).max() * np.array(
        [[0.4, 1.6], [-1.3, -0.2]]
    )
    remote_channels: Sequence[str] = HORIZONTAL
    if noise == "spikes":
        local += _land.spikes(make, local, level)
    elif noise in ("railway", "shared"):
        added = _land.railway(make, near_field, level)
        local += added
        far = [rows + 0.2 * added[2:4] for rows in far] if noise == "shared" else far
    elif noise == "pipeline":
        local += _land.pipeline(local, near_field, level)
    elif noise == "trains":
        local += _land.trains(make, near_field, level)
    elif noise == "fence":
        local += _land.fence(make, local, level)
    elif noise == "mains":
        phase = _land.mains_phase(make, sample_rate)
        local += _land.mains(make, local, phase, 200 * level)
        far = [rows + _land.mains(make, rows, phase, 20 * level) for rows in far]
    elif noise == "fluxgates":
        local[2:] += _land.fluxgate_floor(make, 3, level)
        remote_channels = FIELDS[:4]
        electric = np.einsum("fij,jf->if", _ELSEWHERE.impedance(lengths / sample_rate), source)
        for number, rows in enumerate(far):
            own = make.series(electric + make.noise(2, 0.1 * make.natural * gains[:2]))
            far[number] = np.vstack([own, rows + _land.fluxgate_floor(make, 2, level)])
    if noise == "motion":
        recorded = deployed(make, local, level, sample_rate, instrument or Instrument())
    else:
        recorded = dict(zip(FIELDS, local, strict=True))

    def station(name: str, keys: Sequence[str], rows: Array) -> Recording:
        return Recording(dict(zip(keys, rows, strict=True)), sample_rate, _START, name)

    others = tuple(
        station(f"remote{number}", remote_channels, rows) for number, rows in enumerate(far, 1)
    )
    return Simulation(
        Recording(recorded, sample_rate, _START, "simulated"),
        others,
        station("simulated", FIELDS, make.series(natural)),
        earth,
    )
