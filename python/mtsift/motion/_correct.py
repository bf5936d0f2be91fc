"""The corrections."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.blocks import Samples, read_block
from .._base.channels import ELECTRIC, FIELDS, MAGNETIC, TILTS
from .._base.errors import MtsiftError, one_of, warn_of
from .._base.levelling import levelled
from .._base.threads import thread_count
from .._base.types import Array
from .._series.alignment import shared_seconds
from .._series.linear_filter import LinearFilter, design
from .._series.recording import Recording, require_recording
from .._series.response import sensor_part
from .._series.run import Channel, Run, azimuth_of
from .._series.samples import Transform
from .._series.station import (
    excerpt_of,
    label_of,
    require_channels,
    with_channels,
    with_runs,
    with_start,
)
from .._spectral.bands import Bands
from ._checks import check_correction
from ._instrument import Deployment, Tiltmeter, deployments
from ._masking import mask_out_of_range
from ._tilt_response import describe, regress_on_tilt, significant

METHODS = ("combined", "rerotation", "tilt-response")

# A few constants need no more than this excerpt: blocks, and samples in each.
_BLOCKS = 12
_BLOCK_LENGTH = 2**15

# Taps to either side, for a derivative that holds up to 0.35 of the sample rate.
_SHORT_REACH = 8

Correction = Callable[[Run], Mapping[str, Samples]]


@dataclass(eq=False)
class _Rerotation(Transform):
    series: Sequence[Samples]
    tiltmeter: Tiltmeter
    heading: float
    residual: Array

    def __post_init__(self) -> None:
        self.length = len(self.series[0])

    def compute(self, start: int, stop: int, threads: int | None) -> Mapping[str, Array]:
        series = [read_block(samples, start, stop, threads) for samples in self.series]
        field = levelled(series, self.tiltmeter.kind, threads, self.heading, self.residual)
        return dict(zip(MAGNETIC, field, strict=True))


def rerotate(rec: Recording, *, tiltmeter: Tiltmeter | None = None) -> Recording:
    """Levels every sample of B by its own tilt, and heading if that is recorded (section 3.1).

    This removes the swing only if the data hold the main field.
    """
    found = deployments(rec, tiltmeter)
    lacking = [] if all(d.has_main_field for d in found) else [_no_main_field(rec)]
    corrected = _assemble(
        rec,
        found,
        [_rerotation(d) for d in found],
        "re-rotated B by its tilt, sample by sample",
        lacking,
    )
    warn_of(corrected.warnings, known=rec.warnings)
    return corrected


def level(rec: Recording, *, tiltmeter: Tiltmeter | None = None) -> Recording:
    """Levels B by the static tilt alone, for an instrument that stood still."""
    found = deployments(rec, tiltmeter)
    corrections = [_subtraction(d, np.zeros((3, 2))) for d in found]
    return _assemble(rec, found, corrections, "levelled B by the static tilt", check=False)


def correct(
    rec: Recording,
    remote: Recording | None = None,
    method: str = "combined",
    *,
    tiltmeter: Tiltmeter | None = None,
    by_period: bool = False,
    mask: bool = True,
    threads: int | None = None,
) -> Recording:
    """Removes motion noise and levels the station.

    Args:
        remote: its B keeps the natural field out of the regression on tilt.
        method: "rerotation" (section 3.1); "tilt-response" (section 3.2), which needs no main
            field; or "combined", which re-rotates if there is a main field, takes out what still
            follows the tilt, and removes the motional electric field (section 2.3).
        by_period: for "tilt-response", the full response (eq. 13) in place of the constant (eq.
            22).
        mask: whether stretches out of range become gaps; see `mask_out_of_range`.
    """
    corrected = correct_quietly(
        rec, remote, method, tiltmeter, threads, by_period=by_period, mask=mask
    )
    warn_of(corrected.warnings, known=rec.warnings)
    return corrected


def correct_quietly(
    rec: Recording,
    remote: Recording | None,
    method: str,
    tiltmeter: Tiltmeter | None,
    threads: int | None = None,
    *,
    by_period: bool = False,
    mask: bool = True,
) -> Recording:
    """As `correct`, with the warnings only in the result."""
    one_of(method, METHODS, "method")
    thread_count(threads)
    if by_period and method != "tilt-response":
        raise MtsiftError("by_period goes with method='tilt-response'")
    require_channels(require_recording(rec, "the station"), MAGNETIC + TILTS, "motion correction")
    if remote is not None:
        require_recording(remote, "the remote")
        if rec.start is None:
            remote = with_start(remote)
    if mask:
        rec = mask_out_of_range(rec, threads=threads)
    found = deployments(rec, tiltmeter)
    fluxgate = all(deployment.has_main_field for deployment in found)
    if method == "rerotation":
        if not fluxgate:
            raise MtsiftError(_no_main_field(rec))
        corrections = [_rerotation(d) for d in found]
        how = "re-rotation"
    elif method == "tilt-response":
        corrections = [_by_response(d, remote, by_period, threads) for d in found]
        how = "the tilt response"
    else:
        corrections = [_combined(d, remote, threads) for d in found]
        how = "regression of B on tilt and of E on its rate"
        if fluxgate:
            how = f"re-rotation, then {how}"
    return _assemble(rec, found, corrections, f"corrected motion by {how}")


def _no_main_field(rec: Recording) -> str:
    return (
        f"B of {label_of(rec)} holds no main field in nT, so re-rotation cannot remove the swing:"
        " use motion.correct with method='combined'"
    )


def _assemble(
    rec: Recording,
    found: Sequence[Deployment],
    corrections: Sequence[Correction],
    step: str,
    warnings: Sequence[str] = (),
    check: bool = True,
) -> Recording:
    runs: list[Run] = []
    warnings = list(warnings)
    for deployment, correction in zip(found, corrections, strict=True):
        corrected = _applied(deployment, correction, keep_tilt=False)
        runs += corrected.runs
        if check and (fault := check_correction(deployment, corrected)):
            warnings.append(fault)
    return with_runs(rec, runs, step, warnings)


def _applied(deployment: Deployment, correction: Correction, *, keep_tilt: bool) -> Recording:
    def change(run: Run) -> Mapping[str, Channel]:
        new = correction(run)
        channels = {
            name: replace(c, samples=new.get(name, c.samples)) for name, c in run.channels.items()
        }
        if channels.pop("heading", None):
            for name in set(channels) & set(FIELDS) - {"bz"}:
                channels[name] = replace(
                    channels[name], azimuth=azimuth_of(name, channels[name]) + deployment.heading
                )
        return {name: c for name, c in channels.items() if keep_tilt or name not in TILTS}

    return with_channels(deployment.recording, change)


def _rerotation(deployment: Deployment, left_over: Array | None = None) -> Correction:
    left_over = np.zeros((3, 2)) if left_over is None else left_over
    residual = np.column_stack([-left_over @ deployment.tilt, left_over])

    def correction(run: Run) -> Mapping[str, Samples]:
        series = [
            run.channels[name].samples for name in (*MAGNETIC, *TILTS, "heading") if name in run
        ]
        transform = _Rerotation(series, deployment.tiltmeter, deployment.heading, residual)
        return {name: transform.channel(name) for name in MAGNETIC}

    return correction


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


def _subtraction(
    deployment: Deployment, constant: Array, deviation: Callable[[Array], Array] | None = None
) -> Correction:
    """B less the response to the tilt's changes (eq. 14), then levelled by the static tilt."""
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

    return correction


def _regressed(
    recording: Recording, remote: Recording | None, threads: int | None, whole: bool = False
) -> tuple[Array, Array, Array]:
    part = with_start(recording) if whole else excerpt_of(recording, _BLOCK_LENGTH, _BLOCKS)
    if remote is not None and not shared_seconds(part, remote):
        remote = None
    return regress_on_tilt(
        part,
        remote,
        "bisquare",
        threads,
        None if whole else Bands(4, longest=2000 / part.sample_rate),
    )


def _by_response(
    deployment: Deployment, remote: Recording | None, by_period: bool, threads: int | None
) -> Correction:
    found = describe(
        deployment, *_regressed(deployment.recording, remote, threads, whole=by_period)
    )
    if not by_period:
        return _subtraction(deployment, found.constant)
    deviations = np.nan_to_num(
        significant(found.response - found.constant, found.response_var)
    ).reshape(-1, 6)

    def deviation(frequencies: Array) -> Array:
        columns = [
            np.interp(-np.log(frequencies), np.log(found.periods), column, right=0)
            for column in deviations.T
        ]
        return np.stack(columns, axis=1).reshape(-1, 3, 2)

    return _subtraction(deployment, found.constant, deviation)


def _pooled(values: Array, variances: Array) -> Array:
    """The one real value for all bands."""
    weights = np.maximum(1 / variances, 1e-300)
    return significant(
        (weights * values.real).sum(axis=0) / weights.sum(axis=0), 0.5 / weights.sum(axis=0)
    )


def _combined(deployment: Deployment, remote: Recording | None, threads: int | None) -> Correction:
    if deployment.has_main_field:
        periods, values, variances = _regressed(
            _applied(deployment, _rerotation(deployment), keep_tilt=True), remote, threads
        )
        magnetic = _rerotation(deployment, _pooled(values[:, 2:], variances[:, 2:]))
    else:
        periods, values, variances = _regressed(deployment.recording, remote, threads)
        magnetic = _subtraction(
            deployment, describe(deployment, periods, values, variances).constant
        )
    rates = (2j * np.pi / periods)[:, None, None]
    motional = _pooled(values[:, :2] / rates, variances[:, :2] / np.abs(rates) ** 2)

    def less_motional(frequencies: Array) -> Array:
        return -2j * np.pi * frequencies[:, None, None] * motional

    def correction(run: Run) -> Mapping[str, Samples]:
        rows = {}
        for row, name in enumerate(ELECTRIC):
            if name in run and motional[row].any():
                taps = _tilt_taps(run, name, less_motional, _SHORT_REACH)[row]
                rows[name] = {name: np.ones(1), **dict(zip(TILTS, taps, strict=True))}
        if not rows:
            return magnetic(run)
        transform = LinearFilter(
            {name: run.channels[name].samples for name in (*rows, *TILTS)}, rows
        )
        return {**magnetic(run), **{name: transform.channel(name) for name in rows}}

    return correction
