"""The two corrections of B: re-rotation, and subtraction of its response to tilt."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.blocks import Samples, read_block
from .._base.channels import ELECTRIC, FIELDS, HORIZONTAL, MAGNETIC, TILTS
from .._base.errors import MtsiftError, finite, warn_of
from .._base.levelling import levelled
from .._base.types import Array
from .._series.linear_filter import LinearFilter, design
from .._series.recording import Recording
from .._series.response import sensor_part
from .._series.run import Channel, Run, azimuth_of
from .._series.samples import Transform
from .._series.station import label_of, with_channels, with_runs
from ._checks import check_correction
from ._instrument import Deployment, Tiltmeter, deployments, has_fallen
from ._tilt_response import TiltResponse, significant

# Taps to either side, for a derivative that holds up to 0.35 of the sample rate.
_SHORT_REACH = 8

Correction = Callable[[Run], Mapping[str, Samples]]


@dataclass(eq=False)
class _Rerotation(Transform):
    series: Sequence[Samples]
    tiltmeter: Tiltmeter
    heading: float
    residual: Array | None = None

    def __post_init__(self) -> None:
        self.length = len(self.series[0])

    def compute(self, start: int, stop: int, threads: int | None) -> Mapping[str, Array]:
        series = [read_block(samples, start, stop, threads) for samples in self.series]
        field = levelled(series, self.tiltmeter.kind, threads, self.heading, self.residual)
        return dict(zip(MAGNETIC, field, strict=True))


def rerotate(rec: Recording, *, tiltmeter: Tiltmeter | None = None) -> Recording:
    """Levels every sample of B by its own tilt, and by its heading if that is recorded.

    This removes the swing only if the data hold the main field. It takes the tilt as it is, and
    looks for no slip: `correct` does more.

    Parameters
    ----------
    rec
        The station. It is not changed.
    tiltmeter
        How the tilt is reported; by default as dips in degrees.

    Returns
    -------
    Recording
        It is computed as it is read.

    Raises
    ------
    MtsiftError
        If the station lacks bx, by, bz or its tilt.

    References
    ----------
    Neska et al. (2013), section 3.1.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> case = mtsift.simulate.survey("motion", samples=2**15)
    >>> site, remote = case.local, case.remotes[0]
    >>> levelled = mtsift.motion.rerotate(site)
    >>> bool(np.std(np.diff(levelled["bx"])) < 0.1 * np.std(np.diff(site["bx"])))
    True
    """
    found = deployments(rec, tiltmeter)
    warnings = [] if all(d.has_main_field for d in found) else [no_main_field(rec)]
    runs: list[Run] = []
    for deployment in found:
        corrected = without_tilt(rerotated(deployment))
        runs += corrected.runs
        warnings += check_correction(deployment, corrected)
    warn_of(warnings)
    return with_runs(rec, runs, "re-rotated B by its tilt, sample by sample", warnings)


def level(rec: Recording, *, tiltmeter: Tiltmeter | None = None) -> Recording:
    """Levels B by the static tilt alone, for an instrument that stood still.

    Parameters
    ----------
    rec
        The station. It is not changed.
    tiltmeter
        How the tilt is reported; by default as dips in degrees.

    Returns
    -------
    Recording
        It is computed as it is read.

    Raises
    ------
    MtsiftError
        If the station lacks bx, by, bz or its tilt.

    Examples
    --------
    >>> import mtsift
    >>> case = mtsift.simulate.survey("motion", samples=2**15)
    >>> site, remote = case.local, case.remotes[0]
    >>> mtsift.motion.level(site).channels
    ('ex', 'ey', 'bx', 'by', 'bz')
    """
    levelled_parts = (less_response(d, np.zeros((3, 2))) for d in deployments(rec, tiltmeter))
    runs = (run for part in levelled_parts for run in without_tilt(part).runs)
    return with_runs(rec, runs, "levelled B by the static tilt")


def without_tilt(rec: Recording) -> Recording:
    return rec.drop(*TILTS)


def no_main_field(rec: Recording) -> str:
    return (
        f"B of {label_of(rec)} holds no main field in nT, so re-rotation cannot remove the swing:"
        " use motion.correct with method='combined'"
    )


def _applied(deployment: Deployment, correction: Correction) -> Recording:
    def change(run: Run) -> Mapping[str, Channel]:
        new = correction(run)
        channels = {
            name: replace(c, samples=new.get(name, c.samples)) for name, c in run.channels.items()
        }
        if deployment.tiltmeter.dipoles:
            channels |= projected(channels, ELECTRIC, deployment.levelling)
        if channels.pop("heading", None):
            for name in set(channels) & set(FIELDS) - {"bz"}:
                channels[name] = replace(
                    channels[name], azimuth=azimuth_of(name, channels[name]) + deployment.heading
                )
        return channels

    return with_channels(deployment.recording, change)


def projected(
    channels: Mapping[str, Channel], names: Sequence[str], levelling: Array
) -> dict[str, Channel]:
    """Return these sensors on a tilted frame as level ones, for a field with no vertical part.

    Each then has the azimuth of its projection, and a gain that is less by the cosine of its dip.
    """
    frame = azimuth_of("bx", channels["bx"]) if "bx" in channels else 0
    level = {}
    for name in set(names) & set(channels):
        channel = channels[name]
        angle = np.radians(azimuth_of(name, channel) - frame)
        x, y, _ = levelling @ [np.cos(angle), np.sin(angle), 0]
        # A lone sensor must stay on its axis.
        turn = np.angle((x + 1j * y) * np.exp(-1j * angle), deg=True) * ({*names} <= {*channels})
        level[name] = replace(
            channel,
            azimuth=azimuth_of(name, channel) + round(float(turn), 9),
            response=replace(channel.response, gain=channel.response.gain * float(np.hypot(x, y))),
        )
    return level


def posed(rec: Recording, pitch: float, roll: float, *, is_borrowed: bool = False) -> Recording:
    """Level a station that has no tilt record. B that `is_borrowed` is not on its frame."""
    tilt = np.array([finite(pitch, "pitch"), finite(roll, "roll")])
    if has_fallen(tilt):
        raise MtsiftError(
            f"a pitch of {pitch:g} and a roll of {roll:g} are too steep: give degrees"
        )
    step = f"levelled it by a pitch of {pitch:g} and a roll of {roll:g} degrees"
    if all(name in rec for name in MAGNETIC) and not is_borrowed:

        def with_tilt(run: Run) -> Mapping[str, Channel]:
            steady = (Channel(np.broadcast_to(angle, len(run))) for angle in tilt)
            return {**run.channels, **dict(zip(TILTS, steady, strict=True))}

        tiltmeter = Tiltmeter("pitch-roll", dipoles=True)
        runs = level(with_channels(rec, with_tilt), tiltmeter=tiltmeter).runs
        return with_runs(rec, runs, step)
    levelling = np.array(levelled([*np.eye(3), *np.tile(tilt[:, None], 3)], "pitch-roll", 1))

    def change(run: Run) -> Mapping[str, Channel]:
        magnetic = {} if is_borrowed else projected(run.channels, HORIZONTAL, levelling)
        return {**run.channels, **projected(run.channels, ELECTRIC, levelling), **magnetic}

    if not is_borrowed:
        step += ". With no bz, the share of the vertical field in bx and by stays"
    return with_channels(rec.drop("bz") if "bz" in rec else rec, change, step)


def rerotated(deployment: Deployment) -> Recording:
    """It keeps its tilt channels."""

    def correction(run: Run) -> Mapping[str, Samples]:
        series = [
            run.channels[name].samples for name in (*MAGNETIC, *TILTS, "heading") if name in run
        ]
        transform = _Rerotation(series, deployment.tiltmeter, deployment.heading)
        return {name: transform.channel(name) for name in MAGNETIC}

    return _applied(deployment, correction)


def _tilt_taps(run: Run, name: str, response: Callable[[Array], Array], reach: int) -> Array:
    """Taps (..., tilts, length) from recorded tilt to the recorded channel, for a physical
    response."""
    own, tilt = (sensor_part(run.channels[key].response) for key in (name, "tilt_x"))
    if own != tilt and not (
        own.is_flat and tilt.is_flat and abs(own.delay - tilt.delay) * run.sample_rate < 2
    ):
        reach = 8192
    if reach == 0 and own.delay == tilt.delay:
        return response(np.zeros(1))[0, ..., None].real * own.gain / tilt.gain
    return design(
        lambda f: (response(f).T * (own(f) / tilt(f))).T, run.sample_rate, max(reach, _SHORT_REACH)
    )


def less_response(
    deployment: Deployment, constant: Array, deviation: Callable[[Array], Array] | None = None
) -> Recording:
    """B less the response to the tilt's changes (eq. 14), then levelled by the static tilt. It
    keeps its tilt channels."""
    levelling = deployment.levelling

    def response(frequencies: Array) -> Array:
        return -levelling @ (
            constant + (deviation(frequencies) if deviation else np.zeros((len(frequencies), 1, 1)))
        )

    def correction(run: Run) -> Mapping[str, Samples]:
        taps = _tilt_taps(run, "bx", response, 8192 if deviation else 0)
        tilts = TILTS if taps.any() else ()
        rows = {
            name: dict(zip(MAGNETIC + tilts, [*levelling[i, :, None], *taps[i]], strict=False))
            for i, name in enumerate(MAGNETIC)
        }
        constants = dict(zip(MAGNETIC, -taps.sum(axis=2) @ deployment.tilt, strict=True))
        transform = LinearFilter(
            {name: run.channels[name].samples for name in MAGNETIC + tilts}, rows, constants
        )
        return {name: transform.channel(name) for name in MAGNETIC}

    return _applied(deployment, correction)


def deviation_by_period(found: TiltResponse) -> Callable[[Array], Array]:
    """From frequencies to how far the response departs from its constant there (eq. 13)."""
    deviations = np.nan_to_num(
        significant(found.response - found.constant, found.response_var)
    ).reshape(-1, 6)

    def deviation(frequencies: Array) -> Array:
        columns = [
            np.interp(-np.log(frequencies), np.log(found.periods), column, right=0)
            for column in deviations.T
        ]
        return np.stack(columns, axis=1).reshape(-1, 3, 2)

    return deviation
