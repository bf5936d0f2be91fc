"""A seafloor instrument: how it moves, and what its sensors and its logger make of that."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from .._base.errors import finite, whole, within
from .._base.types import Array
from .._results.rotation import rotation_matrix
from .._series.samples import Resampled
from .._series.tides import CONSTITUENTS
from ._generator import Generator

_MAIN_FIELD = np.array([17_000.0, 12_000.0, 38_000.0])
_OFFSETS = np.array([[150], [-90], [120]])
_STATIC_TILT = np.array([[-2.0], [3.5]])
_GRAVITY = 9.81
# The frame slips after this share of the record. The disk is written every so many samples.
_SLIP_AT = 0.55
_DISK_EVERY = 450


@dataclass(frozen=True, kw_only=True)
class Instrument:
    """The faults of a seafloor deployment. By default there are none.

    Parameters
    ----------
    lag
        The tiltmeter's time constant, in seconds.
    arm
        Its height above the pivot, in metres, which makes it sense acceleration.
    gain
        What it reads for each degree.
    misalignment
        Of its x axis from the magnetometer's towards y, in degrees.
    resolution
        Its least step, in degrees.
    tilt_every
        It is read at every so many samples, and held; None if there is none.
    yaw
        The frame's unrecorded turning, as a share of its tilting.
    slip
        by how many degrees the frame tips, once, after 55 % of the record. It turns by one and a
        half times that.
    descent
        The seconds for which the frame tumbles at each end of the record.
    disk
        The size in nT of a transient at each write to the disk, every 450 samples.
    tides
        The amplitude in nT of the strongest of six tidal and daily lines.
    drift
        The seconds that the clock gains over the record.
    current
        How far the water's eddies disturb E, in units of its other noise. They are then recorded
        too, in a channel named "current".

    Examples
    --------
    >>> import mtsift
    >>> faulty = mtsift.simulate.Instrument(tilt_every=None)
    >>> "tilt_x" in mtsift.simulate.survey("motion", samples=4096, instrument=faulty).local
    False
    """

    lag: float = 0.0
    arm: float = 0.0
    gain: float = 1.0
    misalignment: float = 0.0
    resolution: float = 0.0
    tilt_every: int | None = 1
    yaw: float = 0.0
    slip: float = 0.0
    descent: float = 0.0
    disk: float = 0.0
    tides: float = 0.0
    drift: float = 0.0
    current: float = 0.0

    def __post_init__(self) -> None:
        for item in fields(self):
            if item.name != "tilt_every":
                finite(getattr(self, item.name), item.name)
        for name in ("lag", "resolution", "descent"):
            within(getattr(self, name), 0, 1e9, name)
        within(self.slip, -30, 30, "slip")
        if self.tilt_every is not None:
            whole(self.tilt_every, "tilt_every")

    @classmethod
    def realistic(cls) -> Instrument:
        """A good instrument with the ordinary faults of a deployment, all at once. Their sizes are
        assumed, not measured.

        Returns
        -------
        Instrument
            To give to `survey`.

        Examples
        --------
        >>> import mtsift
        >>> mtsift.simulate.Instrument.realistic().lag > 0
        True
        """
        return cls(
            lag=0.3,
            arm=0.6,
            gain=1.04,
            misalignment=2,
            resolution=0.0005,
            yaw=0.1,
            slip=1.5,
            descent=1800,
            disk=3,
            tides=8,
            drift=3,
        )


def deployed(
    make: Generator, local: Array, level: float, sample_rate: float, faults: Instrument
) -> dict[str, Array]:
    """The recorded channels, from the rows ex, ey, bx, by and bz in the level frame.

    The motion is a resonance near six samples over a red background, and the fluxgate is off by
    about 150 nT.
    """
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
    tilt_noise = make.random.normal(0, 5e-5, (2, make.samples))
    seconds = np.arange(make.samples) / sample_rate
    omega = 2 * np.pi * sample_rate * make.frequencies

    slipped = faults.slip * (seconds >= _SLIP_AT * seconds[-1])
    falling = np.minimum(seconds, seconds[-1] - seconds) < faults.descent
    rocking = falling * 12 * np.sin([seconds / 1.9, seconds / 2.7])
    resting = _STATIC_TILT + np.outer([0.8, 0.6], slipped) + rocking
    tilt = np.clip(make.series(motion) + resting, -40, 40)
    heading = 1.5 * slipped + falling * seconds * 0.7
    if faults.yaw:
        heading += faults.yaw * make.series(0.5 * motion[0] + level * make.noise(1, background)[0])

    channels = {}
    local = local + _tides(make, seconds, faults.tides)
    if faults.current:
        eddies = make.noise(1, make.natural, make.activity(5000, 0.4))
        sizes = np.median(np.abs(np.fft.rfft(local[:2])) / make.natural, axis=1, keepdims=True)
        # The sea's own E lags the water that the meter sees, by some samples.
        follows = 0.1 * faults.current * sizes / np.sqrt(make.samples)
        local[:2] += make.series(follows * eddies / (1 + 12j * make.frequencies))
        channels["current"] = make.series(eddies + make.noise(1, 0.003 * make.natural))[0]
    electric = _turned(local[:2], heading)
    field = local[2:] + _MAIN_FIELD[:, None]
    magnetic = _tilted(np.vstack([_turned(field[:2], heading), field[2]]), tilt) + _OFFSETS

    north, east, down = _MAIN_FIELD
    motional = 5e-3 * np.array([[east, 0.3 * down], [-0.3 * down, -north]])
    electric += motional @ make.series(1j * omega * motion * np.radians(1))
    phase = np.arange(make.samples) % _DISK_EVERY
    writing = faults.disk * np.exp(-phase / 5) * (1 - np.exp(-phase / 1.5)) * 2
    rows = np.vstack([electric, magnetic]) + np.outer([0.1, -0.06, 0.7, 1, -0.5], writing)
    channels |= dict(zip(("ex", "ey", "bx", "by", "bz"), rows, strict=True))

    sensed = (1 + faults.arm * omega**2 / _GRAVITY) / (1 + 1j * omega * faults.lag)
    tilt = tilt + make.series((sensed - 1) * motion)
    tilt = faults.gain * rotation_matrix(faults.misalignment) @ tilt + tilt_noise
    if faults.tilt_every:
        channels |= {"tilt_x": tilt[0], "tilt_y": tilt[1]}
    return _logged(channels, faults, seconds[-1])


def _turned(pair: Array, degrees: Array) -> Array:
    turned = (pair[0] + 1j * pair[1]) * np.exp(-1j * np.radians(degrees))
    return np.array([turned.real, turned.imag])


def _tilted(field: Array, tilt: Array) -> Array:
    """By the sensor's axes in the level frame: x keeps its heading, and y is at right angles to
    it."""
    down_x, down_y = np.sin(np.radians(tilt))
    x_axis = np.array([np.sqrt(1 - down_x**2), 0 * down_x, down_x])
    north_y = -down_x * down_y / x_axis[0]
    y_axis = np.array([north_y, np.sqrt(1 - north_y**2 - down_y**2), down_y])
    axes = (x_axis, y_axis, np.cross(x_axis, y_axis, axis=0))
    return np.array([(axis * field).sum(axis=0) for axis in axes])


def _tides(make: Generator, seconds: Array, size: float) -> Array | float:
    if not size:
        return 0.0
    shares = {"M2": 1, "S2": 0.6, "K1": 0.5, "O1": 0.3, "N2": 0.2, "S3": 0.2}
    hours = np.array([CONSTITUENTS[name] for name in shares])
    amplitudes = size * np.outer([0.1, 0.1, 1, 1, 1], list(shares.values()))
    phases = np.exp(2j * np.pi * make.random.random(amplitudes.shape))
    return (amplitudes * phases @ np.exp(2j * np.pi * seconds / (3600 * hours[:, None]))).real


def _logged(channels: dict[str, Array], faults: Instrument, duration: float) -> dict[str, Array]:
    """By the logger's own clock, and with the tilt in its steps."""
    logged = {}
    for name, values in channels.items():
        if faults.drift:
            step = 1 - faults.drift / duration
            held = np.pad(values, (0, int(abs(step - 1) * len(values)) + 1), mode="edge")
            values = np.asarray(Resampled(held, 0, step, len(values)))
        if name.startswith("tilt") and faults.tilt_every:
            values = np.repeat(values[:: faults.tilt_every], faults.tilt_every)[: len(values)]
            if faults.resolution:
                values = np.round(values / faults.resolution) * faults.resolution
        logged[name] = values
    return logged
