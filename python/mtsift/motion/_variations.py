"""Which way a station points, by its magnetic variations against a remote's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.channels import HORIZONTAL
from .._base.errors import IncoherentError
from .._base.threads import thread_count
from .._base.types import Array
from .._series.recording import Recording
from .._series.station import along_sensors, label_of
from .._spectral.array import ArraySpectra
from .._spectral.bands import Bands

# A band counts if its tensor is known to this share of itself.
_LARGEST_ERROR = 0.25


@dataclass(frozen=True)
class _Tensors:
    """The local B in the sensor's axes from the remote's, and each element's mean variance."""

    periods: Array
    values: Array
    variances: Array


def _tensors(rec: Recording, remote: Recording, threads: int | None) -> _Tensors:
    spectra = ArraySpectra([along_sensors(rec), remote], [HORIZONTAL] * 2, threads=threads)
    local, far = (spectra.rows(HORIZONTAL, station, "a heading") for station in (0, 1))
    bands = spectra.gather(Bands(4), [[local + far]], far)
    outputs, inputs, references = (spectra.mix(rows) for rows in (local, far, []))
    weights = _core.Weights.bisquare
    fits = _core.regress(bands, outputs, inputs, references, weights, thread_count(threads))
    values = np.array([fit.coefficients for fit in fits])
    variances = np.array([np.diag(fit.covariance()).real.mean() for fit in fits])
    known = variances < _LARGEST_ERROR**2 * np.abs(np.linalg.det(np.nan_to_num(values)))
    if not known.any():
        raise IncoherentError(
            f"B of {label_of(rec)} is not coherent with that of {label_of(remote, 'the remote')},"
            " so it gives no heading: correct the motion and the clock first"
        )
    periods = np.array([1 / band.frequency for band in bands])
    return _Tensors(periods[known], values[known], variances[known])


def _rotations(tensors: Array) -> tuple[Array, Array]:
    """Each one as a complex factor times a rotation: the angle in radians, and the factor's power.

    The longest period settles the half turn, since the sea delays that the least.
    """
    cosine = (tensors[:, 0, 0] + tensors[:, 1, 1]) / 2
    sine = (tensors[:, 0, 1] - tensors[:, 1, 0]) / 2
    doubled = np.abs(cosine) ** 2 - np.abs(sine) ** 2 + 2j * (cosine * sine.conj()).real
    longest = np.arctan2(sine[-1].real, cosine[-1].real)
    return longest + np.angle(doubled * np.exp(-2j * longest)) / 2, np.abs(doubled)


def _pooled(angles: Array, variances: Array, biases: Array | float = 0) -> tuple[float, float]:
    """The mean and its error, in degrees. The biases are of one kind, and do not average out."""
    weights = 1 / (np.maximum(variances, 1e-16) + np.square(biases))
    mean = np.average(angles, weights=weights)
    scatter = max(1, weights @ (angles - mean) ** 2 / max(1, len(angles) - 1))
    weights /= weights.sum()
    error = np.hypot(np.sqrt(scatter * weights**2 @ variances), np.sum(weights * biases))
    return float(np.degrees(mean)), float(np.degrees(error))


def azimuth_by_variations(
    rec: Recording, remote: Recording, threads: int | None
) -> tuple[float, float]:
    """Of a levelled station's x sensor from the remote's north, and its error."""
    found = _tensors(rec, remote, threads)
    values = found.values
    if np.mean(np.linalg.det(values[-2:]).real) < 0:
        raise IncoherentError(
            f"B of {label_of(rec)} is a mirror image of the remote's, so it gives no heading: bx"
            " and by are swapped, or one is reversed"
        )
    angles, powers = _rotations(values)
    # Currents in the sea and the earth stretch the field, which can be seen. They are taken to
    # twist it about as much, which cannot.
    stretch = np.abs(values[:, 0, 0] - values[:, 1, 1]) ** 2
    stretch += np.abs(values[:, 0, 1] + values[:, 1, 0]) ** 2
    azimuth, error = _pooled(angles, found.variances / powers / 4, np.sqrt(stretch / powers / 8))
    return azimuth % 360, error


def turn_by_variations(
    first: Recording, second: Recording, remote: Recording, threads: int | None
) -> tuple[float, float]:
    """How far a levelled station has turned between two times, clockwise, and the error. The
    earth's own twist is the same in both."""
    before, after = (_tensors(rec, remote, threads) for rec in (first, second))
    _, i, k = np.intersect1d(before.periods, after.periods, return_indices=True)
    if not len(i):
        raise IncoherentError(f"the parts of {label_of(first)} have no coherent band in common")
    angles, _ = _rotations(after.values[k] @ np.linalg.inv(before.values[i]))
    powers = np.abs(np.linalg.det(before.values[i]))
    return _pooled(angles, (before.variances[i] + after.variances[k]) / powers / 4)
