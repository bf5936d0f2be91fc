"""Which way a levelled station points."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._base.channels import ELECTRIC, HORIZONTAL
from .._base.errors import MtsiftError, finite, one_of
from .._base.thresholds import LARGEST_BIAS
from .._series.recording import Recording, require_recording
from .._series.run import Channel, Run, azimuth_of, require_calibrated
from .._series.samples import sampled
from .._series.station import channel_azimuth, label_of, require_channels, with_channels, with_runs
from ._correct import level
from ._instrument import centre, constant_gain, short_way
from ._variations import azimuth_by_variations

SOURCES = ("main-field", "remote")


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


def orient(
    rec: Recording,
    declination: float = 0.0,
    remote: Recording | None = None,
    *,
    by: str | None = None,
) -> Recording:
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
    by
        "main-field" or "remote", to use that even where the other would serve. Iron in the frame
        turns the main field, and not the variations.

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
    if one_of(by, (None, *SOURCES), "orient_by") == "remote" and remote is None:
        raise MtsiftError("orient_by='remote' needs a remote with bx and by")
    runs = _levelled(rec).runs
    if remote is not None and (by == "remote" or not (by or has_main_field(rec))):
        turn, error = heading_error(rec, remote, None)
        headings = {run.start: azimuth_of("bx", run.channels["bx"]) + turn for run in runs}
        step = (
            f"oriented by the variations at {label_of(remote, 'the remote')}: x at"
            f" {headings[runs[0].start] % 360:.1f} +- {error:.1f} degrees from its north"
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
        return _turned(run, turn, ELECTRIC + HORIZONTAL)

    return with_channels(rec, change, step)


def with_heading(rec: Recording, heading: float, names: Sequence[str] = ()) -> Recording:
    """Turn these channels, by default B and E, so that the first x among them has this azimuth."""
    names = [name for name in names or HORIZONTAL + ELECTRIC if name in rec]
    x = next((name for name in names if name.endswith("x")), "bx")
    turn = finite(heading, "heading") - channel_azimuth(rec, x)
    return turned_by(rec, turn, names, f"oriented as stated: x at {heading:g} degrees")


def turned_by(rec: Recording, degrees: float, names: Collection[str], step: str) -> Recording:
    """Return the station with so much more in the azimuths of these channels."""
    return with_channels(rec, lambda run: _turned(run, degrees, names), step)


def _turned(run: Run, degrees: float, names: Collection[str]) -> Mapping[str, Channel]:
    return {
        name: replace(c, azimuth=(azimuth_of(name, c) + degrees) % 360) if name in names else c
        for name, c in run.channels.items()
    }


def has_main_field(rec: Recording) -> bool:
    """Whether the main field gives a heading in each run."""
    return all(_has_heading(_horizontal_field(run, label_of(rec))) for run in _levelled(rec).runs)


def heading_error(rec: Recording, remote: Recording, threads: int | None) -> tuple[float, float]:
    """Return what the remote's variations would add to the station's azimuths, and its error."""
    levelled = _levelled(rec)
    # The runs may lie differently, and keep the angles between them.
    runs = [run for run in levelled.runs if "bx" in run]
    first = azimuth_of("bx", runs[0].channels["bx"])
    alike = [run for run in runs if azimuth_of("bx", run.channels["bx"]) == first]
    azimuth, error = heading_from_remote(with_runs(levelled, alike), remote, threads=threads)
    return short_way(azimuth - first), error


def is_turned(turn: float, error: float) -> bool:
    """Whether a `heading_error` is beyond doubt, and turns Z by more than the usual error floor."""
    return abs(turn) > max(2 * error, np.degrees(LARGEST_BIAS))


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
