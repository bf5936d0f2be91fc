"""The instrument on the seafloor: its tiltmeter's conventions, and how it lies."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._base.channels import MAGNETIC, TILTS, unit_scale
from .._base.errors import MtsiftError, flag, one_of
from .._base.levelling import TILT_KINDS, levelled
from .._base.types import Array
from .._series.linear_filter import with_response
from .._series.recording import Recording, require_recording
from .._series.response import Response, sensor_part
from .._series.run import Channel, Run, require_calibrated
from .._series.samples import Scaled, sampled
from .._series.station import label_of, require_channels, with_runs

# Between runs, a frame has moved if its tilt or its heading changed by so many degrees, or its
# field by so many nT. The heading's limit is more than the natural field's daily turn.
_TILT_MOVE = 2
TURN_MOVE = 1
_FIELD_MOVE = 1500


@dataclass(frozen=True)
class Tiltmeter:
    """How tilt_x and tilt_y are reported.

    Parameters
    ----------
    kind
        "dip", of each sensor axis below the horizontal; or "pitch-roll", the dip of x and then the
        roll about x that takes y down.
    units
        Of the tilts and of any heading channel: "degrees", "radians", "mrad", "arcmin"...
    signs
        -1 for a tilt that counts the other way.
    dipoles
        Whether the dipoles tilt with the frame, as its arms do. They are then levelled too. By
        default they are not, and `process` widens the errors by what that would change.

    Examples
    --------
    >>> import mtsift
    >>> mtsift.motion.Tiltmeter("pitch-roll", "mrad", signs=(1, -1)).kind
    'pitch-roll'
    """

    kind: str = "dip"
    units: str = "degrees"
    signs: tuple[int, int] = (1, 1)
    dipoles: bool | None = None

    def __post_init__(self) -> None:
        if self.dipoles is not None:
            flag(self.dipoles, "tilt_dipoles")
        one_of(self.kind, TILT_KINDS, "a tiltmeter's kind")
        if not isinstance(self.units, str) or unit_scale("tilt_x", self.units) is None:
            raise MtsiftError(
                "a tiltmeter's units must be an angle's, such as 'degrees' or 'radians', not"
                f" {self.units!r}"
            )
        if np.shape(self.signs) != (2,) or not set(self.signs) <= {1, -1}:
            raise MtsiftError(f"a tiltmeter's signs must be two of 1 and -1, not {self.signs!r}")
        object.__setattr__(self, "signs", tuple(self.signs))


@dataclass(frozen=True, eq=False)
class Deployment:
    """Runs in which the instrument lay the same way.

    In `recording` the angles are in degrees, and bx, by and bz have one response.
    """

    recording: Recording
    tiltmeter: Tiltmeter
    tilt: Array  # static
    field: Array  # the mean of bx, by and bz; NaN if they do not pass a constant
    heading: float
    slipped: bool = False  # whether a slip within a run parts it from the one before

    @property
    def has_main_field(self) -> bool:
        return is_main_field(self.field)

    @property
    def levelling(self) -> Array:
        """The matrix from the sensor's frame to the level one."""
        return self._levelling_at(self.tilt)

    def _levelling_at(self, tilt: Array) -> Array:
        series = [*np.eye(3), *np.repeat(tilt[:, None], 3, axis=1)]
        return np.array(levelled(series, self.tiltmeter.kind, threads=1))

    @property
    def slopes(self) -> Array:
        """(3, 2, 3): times the main field in the sensor's frame, the tilt response in nT a degree.

        For a level sensor it gives eqs. 18-21.
        """
        steps = [
            self._levelling_at(self.tilt + step) - self._levelling_at(self.tilt - step)
            for step in 1e-3 * np.eye(2)
        ]
        return np.stack([step.T @ self.levelling / 2e-3 for step in steps], axis=1)


def is_main_field(field: Array) -> bool:
    return bool(15_000 < np.linalg.norm(field) < 100_000)


def has_fallen(tilt: Array) -> bool:
    return bool(np.hypot(*np.sin(np.radians(tilt))) > 0.95 or np.abs(tilt).max() > 75)


def constant_gain(response: Response, sample_rate: float) -> float | None:
    """The gain for a constant field, or None for a sensor that has none, such as a coil."""
    low, lower = response(np.array([1e-9, 1e-10]) * sample_rate)
    return float(lower.real) if abs(low - lower) < 1e-3 * abs(low) else None


def centre(samples: Array) -> float:
    known = samples[np.isfinite(samples)]
    return float(np.median(known)) if known.size else np.nan


def checked_tiltmeter(tiltmeter: Tiltmeter | None) -> Tiltmeter:
    tiltmeter = Tiltmeter() if tiltmeter is None else tiltmeter
    if not isinstance(tiltmeter, Tiltmeter):
        raise MtsiftError(f"tiltmeter must be a motion.Tiltmeter, not {tiltmeter!r}")
    return tiltmeter


def deployments(
    rec: Recording, tiltmeter: Tiltmeter | None, slips: Collection[np.datetime64 | None] = ()
) -> list[Deployment]:
    """A new one begins wherever the pose changes, and with each run whose start is in `slips`."""
    require_channels(require_recording(rec, "the station"), MAGNETIC + TILTS, "motion correction")
    tiltmeter = checked_tiltmeter(tiltmeter)
    found: list[tuple[Deployment, list[Run]]] = []
    for given in rec.runs:
        run = Run(
            _standard_channels(given, tiltmeter, label_of(rec)), given.sample_rate, given.start
        )
        own = Deployment(rec, tiltmeter, *_pose(run, label_of(rec)), slipped=run.start in slips)
        if found and not own.slipped and _same_pose(found[-1][0], own):
            found[-1][1].append(run)
        elif np.isfinite(own.tilt).all():
            found.append((own, [run]))
    if not found:
        raise MtsiftError(
            f"the tilt of {label_of(rec)} is all gaps: drop tilt_x and tilt_y to go on without it"
        )
    return [replace(first, recording=with_runs(rec, runs)) for first, runs in found]


def _standard_channels(run: Run, tiltmeter: Tiltmeter, label: str) -> Mapping[str, Channel]:
    if missing := [name for name in MAGNETIC + TILTS if name not in run]:
        raise MtsiftError(
            f"{label}: {run} has no {' or '.join(missing)}, so it cannot be levelled. Leave it out"
            " with Recording.between"
        )
    channels = dict(run.channels)
    for name, channel in channels.items():
        require_calibrated(name, channel, label)
    shape = sensor_part(channels["bx"].response)
    gain = constant_gain(shape, run.sample_rate)
    shape = replace(shape, gain=shape.gain / (gain or 1))
    for name in MAGNETIC:
        channels[name] = with_response(name, channels[name], shape, run.sample_rate)
    scale = unit_scale("tilt_x", tiltmeter.units) or 1
    for name, sign in zip((*TILTS, "heading"), (*tiltmeter.signs, 1), strict=True):
        if name in channels:
            # To follow the field sample by sample, tilt must have come through the same filter.
            channel = with_response(
                name,
                channels[name],
                shape if gain and name in TILTS else Response(),
                run.sample_rate,
            )
            channels[name] = (
                channel
                if sign * scale == 1
                else replace(channel, samples=Scaled(channel.samples, sign * scale))
            )
    return channels


def _pose(run: Run, label: str) -> tuple[Array, Array, float]:
    def typical(name: str) -> float:
        samples = run.channels[name].samples
        value = centre(sampled(samples))
        return value if np.isfinite(value) else centre(sampled(samples, 256, 4096))

    tilt = np.array([typical(name) for name in TILTS])
    if has_fallen(tilt):
        raise MtsiftError(
            f"{label} has a static tilt of {tilt[0]:.4g} and {tilt[1]:.4g} degrees: either it fell"
            " over, or the units are wrong. Give them with Tiltmeter(units=...) or --tilt-units"
        )
    passes_constant = constant_gain(run.channels["bx"].response, run.sample_rate)
    field = np.array([typical(name) if passes_constant else np.nan for name in MAGNETIC])
    turns = (
        np.exp(1j * np.radians(sampled(run.channels["heading"].samples)))
        if "heading" in run
        else np.ones(1)
    )
    return tilt, field, float(np.angle(np.nansum(turns), deg=True))


def short_way(degrees: float) -> float:
    """The same angle, from -180 up to 180."""
    return (degrees + 180) % 360 - 180


def _same_pose(first: Deployment, second: Deployment) -> bool:
    turn = short_way(first.heading - second.heading)
    if first.has_main_field and second.has_main_field and np.isfinite(second.tilt).all():
        (x1, y1, _), (x2, y2, _) = (own.levelling @ own.field for own in (first, second))
        turn = max(turn, np.angle((x1 + 1j * y1) * (x2 - 1j * y2), deg=True), key=abs)
    return not (
        np.abs(first.tilt - second.tilt).max() > _TILT_MOVE
        or np.linalg.norm(first.field - second.field) > _FIELD_MOVE
        or abs(turn) > TURN_MOVE
    )
