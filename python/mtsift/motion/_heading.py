"""Which way a levelled station points."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._base.channels import ELECTRIC, HORIZONTAL
from .._base.errors import MtsiftError, finite
from .._series.recording import Recording, require_recording
from .._series.run import Channel, Run, azimuth_of, require_calibrated
from .._series.samples import sampled
from .._series.station import label_of, require_channels, with_channels, with_runs
from ._correct import level
from ._instrument import centre, constant_gain
from ._variations import azimuth_by_variations


def heading(rec: Recording, declination: float = 0.0) -> float:
    """The azimuth of the x sensor, from the main field. If the runs differ, it is the longest
    one's.

    Parameters
    ----------
    rec
        The station. It is not changed.
    declination
        In degrees, positive to the east. With 0, the azimuth is from magnetic north.

    Returns
    -------
    float
        In degrees clockwise from north.

    Raises
    ------
    MtsiftError
        If the data hold no main field.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> main_field = {"bx": 15_000, "by": 15_000, "bz": 40_000}
    >>> noise = np.random.default_rng(0).normal(size=1000)
    >>> site = mtsift.Recording({name: nt + noise for name, nt in main_field.items()}, 1)
    >>> round(mtsift.motion.heading(site, declination=5)) % 360
    320
    """
    levelled = _levelled(rec)
    return _heading(max(levelled.runs, key=len), declination, label_of(rec))


def heading_from_remote(
    rec: Recording, remote: Recording, *, threads: int | None = None
) -> tuple[float, float]:
    """The azimuth of the x sensor from the magnetic variations, for data that hold no main field.

    It is the rotation that best turns the remote's variations into the station's, above all at the
    longest periods, where the sea and the earth distort them least.

    Parameters
    ----------
    rec
        With its motion corrected, if it swings. Its own azimuths are not used.
    remote
        Such as a land observatory. Its azimuths say where north is.
    threads
        All cores by default.

    Returns
    -------
    azimuth, error : float
        In degrees. The standard error includes a twist of the field by induction that is as large
        as the stretch which can be seen.

    Raises
    ------
    MtsiftError
        If the two fields are not coherent, or one is the other's mirror image.

    Examples
    --------
    >>> import mtsift
    >>> case = mtsift.simulate.survey(samples=2**16)
    >>> azimuth, error = mtsift.motion.heading_from_remote(case.local, case.remotes[0])
    >>> abs((azimuth + 180) % 360 - 180) < 3 * error
    True
    """
    require_channels(require_recording(remote, "the remote"), HORIZONTAL, "a heading")
    for run in remote.runs:
        for name in set(HORIZONTAL) & set(run.channels):
            require_calibrated(
                name, run.channels[name], label_of(remote, "the remote"), remote=True
            )
    return azimuth_by_variations(_levelled(rec), remote, threads)


def orient(rec: Recording, declination: float = 0.0, remote: Recording | None = None) -> Recording:
    """With azimuths from the main field, so that results come out along north and east.

    The dipoles keep their angles to the magnetometer. For strike coordinates, rotate the result.

    Parameters
    ----------
    rec
        The station. It is not changed.
    declination
        In degrees, positive to the east.
    remote
        For data that hold no main field; see `heading_from_remote`. North is then the remote's, and
        the declination is not used.

    Returns
    -------
    Recording
        A new one, which shares the samples.

    Raises
    ------
    MtsiftError
        If the data hold no main field, and there is no remote.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> main_field = {"bx": 15_000, "by": 15_000, "bz": 40_000}
    >>> noise = np.random.default_rng(0).normal(size=1000)
    >>> site = mtsift.Recording({name: nt + noise for name, nt in main_field.items()}, 1)
    >>> round(mtsift.motion.orient(site).runs[0].channels["bx"].azimuth) % 360
    315
    """
    finite(declination, "the declination")
    runs = _levelled(rec).runs
    if remote is not None and not all(
        _has_heading(_horizontal_field(run, label_of(rec))) for run in runs
    ):
        # The runs may lie differently, and keep the angles between them.
        first = azimuth_of("bx", runs[0].channels["bx"])
        alike = [
            run for run in runs if "bx" in run and azimuth_of("bx", run.channels["bx"]) == first
        ]
        azimuth, error = heading_from_remote(with_runs(_levelled(rec), alike), remote)
        headings = {
            run.start: azimuth + azimuth_of("bx", run.channels["bx"]) - first for run in runs
        }
        step = (
            f"oriented by the variations at {label_of(remote, 'the remote')}: x at {azimuth:.1f}"
            f" +- {error:.1f} degrees from its north"
        )
    else:
        headings = {run.start: _heading(run, declination, label_of(rec)) for run in runs}
        listed = ", ".join(dict.fromkeys(f"{value:.1f}" for value in headings.values()))
        step = (
            f"oriented by the main field: x at {listed} degrees, with a declination of"
            f" {declination:g}"
        )

    def change(run: Run) -> Mapping[str, Channel]:
        turn = headings.get(run.start, 0) - azimuth_of("bx", run.channels["bx"])
        return {
            name: (
                replace(c, azimuth=(azimuth_of(name, c) + turn) % 360)
                if name in ELECTRIC + HORIZONTAL
                else c
            )
            for name, c in run.channels.items()
        }

    return with_channels(rec, change, step)


def _levelled(rec: Recording) -> Recording:
    require_channels(require_recording(rec, "the station"), HORIZONTAL, "a heading")
    return level(rec) if "tilt_x" in rec else rec


def _horizontal_field(run: Run, label: str) -> list[float]:
    field = []
    for name in HORIZONTAL:
        channel = run.channels.get(name) or Channel(np.full(1, np.nan))
        require_calibrated(name, channel, label)
        field.append(
            centre(sampled(channel.samples))
            / (constant_gain(channel.response, run.sample_rate) or np.nan)
        )
    return field


def _has_heading(field: list[float]) -> bool:
    return bool(2000 < np.linalg.norm(field) < 60000)


def _heading(run: Run, declination: float, label: str) -> float:
    field = _horizontal_field(run, label)
    if not _has_heading(field):
        raise MtsiftError(
            f"bx and by of {label} hold no main field in nT, so they give no heading: give a"
            " remote to motion.orient, or set the azimuths with Recording.orient"
        )
    return float(
        (finite(declination, "the declination") - np.degrees(np.arctan2(field[1], field[0]))) % 360
    )
