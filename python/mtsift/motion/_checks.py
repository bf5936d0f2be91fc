"""Whether a correction went wrong, and why."""

from __future__ import annotations

import numpy as np

from .._base.blocks import read_block, spread_blocks
from .._base.channels import MAGNETIC, TILTS
from .._base.types import Array
from .._series.recording import Recording
from .._series.station import label_of
from ._calibration import TiltCalibration, calibration_of
from ._instrument import Deployment

# A response that is this many times its error can show a wrong sign or gain.
_CLEAR = 15
# A tilt with a wrong sign, or a gain that is worth a warning, leaves more than this of the swing.
_GONE = 0.2


def _increments(rec: Recording, names: tuple[str, ...]) -> Array:
    run = max(rec.runs, key=len)
    spans = spread_blocks(len(run), 2048, 8)
    return np.hstack(
        [
            np.diff([read_block(run.channels[name].samples, *span, threads=1) for name in names])
            for span in spans
        ]
    )


def check_correction(
    deployment: Deployment, corrected: Recording, calibration: TiltCalibration | None = None
) -> list[str]:
    """A warning if the tilt does not fit the main field, or if B became noisier."""
    series = np.vstack(
        [_increments(deployment.recording, MAGNETIC + TILTS), _increments(corrected, MAGNETIC)]
    )
    series = series[:, np.isfinite(series).all(axis=0)]
    if series.shape[1] < 100:
        return []
    size_before, size_after = (
        np.quantile(np.linalg.norm(field, axis=0), 0.75) for field in (series[:3], series[5:])
    )
    worse = size_after > 1.3 * size_before + 1e-9 * np.linalg.norm(np.nan_to_num(deployment.field))
    cause = None
    # Where the swing has gone, the tilt must fit, and no calibration is needed to show it.
    if deployment.has_main_field and (calibration or size_after > _GONE * size_before):
        cause = _mismatch(deployment, calibration or calibration_of(deployment, None, 1))
    label = label_of(corrected)
    if worse:
        cause = cause or (
            "the tiltmeter is noisy, slow or out of step with the field; method='combined' allows"
            " for that"
        )
        times = size_after / max(size_before, 1e-300)
        fault = f"motion correction made B of {label} worse, {times:.2g} times as noisy"
    else:
        fault = f"the tilt of {label} does not fit its main field, so it is levelled wrongly"
    return [f"{fault}. Likely cause: {cause}"] if cause else []


def _mismatch(deployment: Deployment, calibration: TiltCalibration) -> str | None:
    """Compares how B follows each slow tilt with how a rigid body in the main field would."""
    found = calibration.constant.T
    clarity = np.linalg.norm(found, axis=1) / np.linalg.norm(calibration.constant_err, axis=0)
    expected = (deployment.slopes @ deployment.field).T
    ratios = found @ expected.T / (expected**2).sum(axis=1)
    alike = (
        ratios
        * np.linalg.norm(expected, axis=1)
        / np.maximum(np.linalg.norm(found, axis=1), 1e-300)[:, None]
    )
    clear = clarity > _CLEAR
    main = int(clarity.argmax())
    if not clear[main]:
        return None
    if abs(alike[main, 1 - main]) > max(0.9, abs(alike[main, main])):
        return "tilt_x and tilt_y are swapped"
    causes = []
    signs = tuple(
        int(-sign if flag else sign)
        for sign, flag in zip(
            deployment.tiltmeter.signs, clear & (np.diag(alike) < -0.7), strict=True
        )
    )
    if signs != deployment.tiltmeter.signs:
        names = " and ".join(
            name
            for name, old, new in zip(TILTS, deployment.tiltmeter.signs, signs, strict=True)
            if old != new
        )
        causes.append(
            f"the sign of {names} is reversed; use Tiltmeter(signs={signs}), or"
            f" tilt_signs={signs} in process"
        )
    ratio = abs(ratios[main, main])
    if 40 < ratio < 80:
        causes.append(
            "the tilt's unit is radians, not degrees; use Tiltmeter(units='radians'), or"
            " tilt_units='radians' in process"
        )
    elif not 0.7 < ratio < 1.4:
        causes.append(
            f"the tilt's unit or gain is wrong, since B swings {ratio:.3g} times as far as it"
            " should"
        )
    return ", and ".join(causes) or None
