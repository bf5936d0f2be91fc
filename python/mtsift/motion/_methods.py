"""`correct`: from a swinging station to a levelled one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from .._base.blocks import Lazy, Samples, read_block
from .._base.channels import TILTS
from .._base.errors import MtsiftError, flag, one_of, warn_of
from .._base.fits import Fits, afresh
from .._base.threads import thread_count
from .._base.time import duration_text
from .._base.types import Array
from .._series.alignment import shared_seconds
from .._series.recording import Recording, require_recording
from .._series.run import Channel, Run
from .._series.station import label_of, with_channels, with_runs
from .._timedomain.cancel import Cancelled, cancelled, checked_references, described
from ._calibration import calibrate
from ._checks import check_correction
from ._correct import deviation_by_period, less_response, no_main_field, rerotated, without_tilt
from ._examination import Examination, examine, longest
from ._instrument import Deployment, Tiltmeter
from ._regression import regress_excerpt, regress_on_tilt
from ._slow_tilt import ALIASES, READINGS_CORNER, longest_unseen_period
from ._tilt_response import describe
from ._true_tilt import faults_undone
from ._turns import find_slips, turned

METHODS = ("combined", "rerotation", "tilt-response")

_YAW = "yaw by the compass"


def correct(
    rec: Recording,
    remote: Recording | None = None,
    method: str = "combined",
    *,
    tiltmeter: Tiltmeter | None = None,
    by_period: bool = False,
    mask: bool = True,
    slips: bool = True,
    noise_references: Sequence[str] | str = (),
    threads: int | None = None,
) -> Recording:
    """Removes motion noise and levels the station.

    Parameters
    ----------
    rec
        With bx, by, bz, tilt_x and tilt_y. It is not changed.
    remote
        Its B keeps the natural field out of the regression on tilt.
    method
        "rerotation" (section 3.1); "tilt-response" (section 3.2), which needs no main field; or
        "combined". That calibrates the tiltmeter, re-rotates if there is a main field, and then
        takes out of B and E, period by period, what still follows the tilt. Where the tilt is
        mostly the tiltmeter's own noise, this takes the re-rotation back.
    tiltmeter
        How the tilt is reported.
    by_period
        For "tilt-response", the full response (eq. 13) in place of the constant (eq. 22).
    mask
        Whether stretches out of range become gaps; see `mask_out_of_range`.
    slips
        Whether to find where the frame slipped, correct each part by itself and turn it into the
        first part's axes, and to leave out the descent and the ascent.
    noise_references
        Further channels, such as a current meter; see `filters.cancel`.
    threads
        All cores by default.

    Returns
    -------
    Recording
        The station with the same runs and no tilt channels, computed as it is read.

    Raises
    ------
    MtsiftError
        If a channel that is needed is missing, or "rerotation" finds no main field in the data.

    References
    ----------
    Neska et al. (2013), whose sections and equations are named above.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> case = mtsift.simulate.survey("motion", samples=2**15)
    >>> site, remote = case.local, case.remotes[0]
    >>> corrected = mtsift.motion.correct(site, remote)
    >>> bool(np.nanstd(np.diff(corrected["bx"])) < 0.1 * np.std(np.diff(site["bx"])))
    True
    """
    corrected, _ = correct_quietly(
        rec,
        remote,
        method,
        tiltmeter,
        threads,
        by_period=by_period,
        mask=mask,
        slips=slips,
        noise_references=noise_references,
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
    slips: bool = True,
    noise_references: Sequence[str] | str = (),
    fits: Fits = afresh,
) -> tuple[Recording, Examination]:
    """As `correct`, with the warnings only in the result, and with what it found on the way."""
    one_of(method, METHODS, "method")
    thread_count(threads)
    for name, value in (("by_period", by_period), ("mask", mask), ("slips", slips)):
        flag(value, name)
    if by_period and method != "tilt-response":
        raise MtsiftError("by_period goes with method='tilt-response'")
    named = checked_references(require_recording(rec, "the station"), noise_references)
    found = examine(rec, remote, tiltmeter, threads, mask=mask, slips=slips, fits=fits)
    fluxgate = all(deployment.has_main_field for deployment in found.recorded)
    if method == "rerotation" and not fluxgate:
        raise MtsiftError(no_main_field(rec))

    done = []
    for recorded, best in zip(found.recorded, found.best, strict=True):
        if method == "combined":
            done.append(_combined(best, found.remote, named, threads, fits))
            continue
        if method == "rerotation":
            first = rerotated(recorded)
        else:
            first = _by_response(recorded, found.remote, by_period, threads)
        done.append(cancelled(first, named, found.remote, threads, named, fits))
    corrected = [without_tilt(part.recording) for part in done]

    runs, turn_steps, warnings = turned(
        found.best, corrected, find_slips(found, corrected, threads)
    )
    for deployment, part in zip(found.recorded, corrected, strict=True):
        warnings += check_correction(deployment, part, found.calibration)
    together = Cancelled(
        rec,
        frozenset().union(*(part.used for part in done)),
        frozenset().union(*(part.natural for part in done)),
    )
    if _YAW in together.natural:
        warnings.append(
            f"the heading of {label_of(rec)} follows the natural field, as a magnetic compass does,"
            " so re-rotation by it takes signal out of B and biases Z: drop the heading channel,"
            " and orient the station with declination="
        )
    reference_step, reference_warnings = described(together, named)
    steps = [
        *_findings(rec, found, method),
        *turn_steps,
        _method_step(method, fluxgate),
        reference_step,
    ]
    result = with_runs(
        rec, found.parts.rejoined(runs), warnings=dict.fromkeys([*warnings, *reference_warnings])
    )
    for step in steps:
        result = with_runs(result, result.runs, step)
    return result, found


def _method_step(method: str, fluxgate: bool) -> str:
    how = {"rerotation": "re-rotation", "tilt-response": "the tilt response"}.get(method)
    first = "re-rotation, then " if fluxgate else ""
    return f"corrected motion by {how or first + 'regression of B and E on tilt, by period'}"


def _findings(rec: Recording, found: Examination, method: str) -> list[str]:
    steps = [
        f"left out {first:.0f} to {last:.0f} s, where the frame was not at rest on the seafloor"
        for first, last in found.parts.cut_off
    ]
    steps += found.masked.steps[len(rec.steps) :]
    recorded = longest(found.recorded).recording
    rate = max(recorded.runs, key=len).sample_rate
    if unseen := longest_unseen_period(recorded):
        steps.append(
            f"the tilt is read every {duration_text(READINGS_CORNER * unseen)}, so any motion at"
            f" periods under {unseen:.3g} s stays"
        )
    if method == "combined" and (faults := faults_undone(found.calibration, rate)):
        steps.append(f"calibrated the tiltmeter from the data: undid {', '.join(faults)}")
    return steps


def _by_response(
    deployment: Deployment, remote: Recording | None, by_period: bool, threads: int | None
) -> Recording:
    station = deployment.recording
    if by_period:
        overlapping = remote if remote and shared_seconds(station, remote) else None
        regression = regress_on_tilt(station, overlapping, "bisquare", threads)
    else:
        regression = regress_excerpt(station, remote, threads)
    found = describe(deployment, regression, calibrate(deployment, regression))
    return less_response(
        deployment, found.constant, deviation_by_period(found) if by_period else None
    )


@dataclass(eq=False)
class _Yaw(Lazy):
    heading: Samples
    mean: float

    def __len__(self) -> int:
        return len(self.heading)

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        return (read_block(self.heading, start, stop, threads) - self.mean + 180) % 360 - 180


def _combined(
    deployment: Deployment,
    remote: Recording | None,
    named: Sequence[str],
    threads: int | None,
    fits: Fits,
) -> Cancelled:
    def with_yaw(run: Run) -> Mapping[str, Channel]:
        if heading := run.channels.get("heading"):
            yaw = Channel(_Yaw(heading.samples, deployment.heading), response=heading.response)
            return {**run.channels, _YAW: yaw}
        return run.channels

    if deployment.has_main_field:
        first = rerotated(
            replace(deployment, recording=with_channels(deployment.recording, with_yaw))
        )
    else:
        first = _by_response(deployment, remote, False, threads)
    helpers = [name for name in (*ALIASES, _YAW) if name in first]
    references = list(dict.fromkeys([*TILTS, *helpers, *named]))
    done = cancelled(first, references, remote, threads, [_YAW, *named], fits)
    return replace(done, recording=done.recording.drop(*helpers))
