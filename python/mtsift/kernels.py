"""The C++ kernels on plain arrays.

They release the GIL, keep no state, never change their inputs, and may be called from several
threads at once. `threads` is all cores by default, and does not change a result.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._base.blocks import checked_samples, read_block
from ._base.errors import MtsiftError, one_of, positive, whole
from ._base.levelling import TILT_KINDS, levelled
from ._base.threads import thread_count
from ._base.types import Array
from ._base.weights import WEIGHTS, core_weights

__all__ = [
    "Regression",
    "crosspower",
    "decimate",
    "instruction_set",
    "irls",
    "rerotate",
    "windowed_fft",
]


def instruction_set() -> str:
    """The build in use: "baseline", "avx2" or "avx512". The variable MTSIFT_ISA overrides the
    choice."""
    return _core.instruction_set()


def _series(values: ArrayLike, what: str) -> Array:
    samples = checked_samples(values, what)
    return read_block(samples, 0, len(samples))


def _rows(values: ArrayLike, what: str) -> Array:
    rows = np.atleast_2d(values)
    if (
        rows.ndim != 2
        or rows.dtype.kind not in "fciu"
        or not rows.size
        or not (np.abs(rows) < 1e15).all()
    ):
        raise MtsiftError(
            f"{what} must be finite numbers below 1e15, with a row for each channel and a column"
            " for each observation"
        )
    return rows.astype(np.complex64)


def decimate(samples: ArrayLike, *, threads: int | None = None) -> Array:
    """Every fourth sample after a 36-tap low-pass: out[j] is centred on sample 4 j + 17.5.

    Aliases into the lowest quarter of the new rate are 110 dB down, and the gain there falls to
    0.7.
    """
    return _core.decimate(_series(samples, "samples"), thread_count(threads))


def windowed_fft(
    samples: ArrayLike,
    window: int = 128,
    hop: int | None = None,
    *,
    bins: range | None = None,
    taper: str = "hann",
    threads: int | None = None,
) -> Array:
    """(windows, bins): the FFT of each window of first differences, less its mean, times a taper of
    unit energy. A window with a gap is NaN.

    Args:
        hop: by default half a window.
        bins: consecutive ones; by default all.
    """
    whole(window, "window", 32, 65536)
    bins = range(window // 2 + 1) if bins is None else bins
    if (
        not isinstance(bins, range)
        or bins.step != 1
        or not 0 <= bins.start < bins.stop <= window // 2 + 1
    ):
        raise MtsiftError(f"bins must be a range within range({window // 2 + 1}), not {bins!r}")
    shape = _core.Taper.__members__[one_of(taper, _core.Taper.__members__, "taper")]
    step = window // 2 if hop is None else whole(hop, "hop", 1, window)
    return _core.windowed_fft(
        _series(samples, "samples"),
        window,
        step,
        bins.start,
        len(bins),
        shape,
        thread_count(threads),
    )


def crosspower(coefficients: ArrayLike, weights: ArrayLike | None = None) -> Array:
    """(channels, channels): the weighted mean of x_i conj(x_j) over the columns."""
    rows = _rows(coefficients, "coefficients")
    given = np.empty(0) if weights is None else _series(weights, "weights")
    if weights is not None and (
        len(given) != rows.shape[1] or not ((given >= 0) & (given < 1e15)).all()
    ):
        raise MtsiftError(f"weights must be {rows.shape[1]} finite numbers, none below zero")
    return _core.Observations(rows).band.crosspower(np.eye(len(rows), dtype=complex), given)


@dataclass(frozen=True, eq=False)
class Regression:
    """The result of `irls`. All but `covariance` have a first axis of outputs.

    Attributes:
        coefficients: (outputs, inputs).
        covariance: of the flattened coefficients, by the sandwich formula.
        scale: the rms residual of the undisturbed observations.
        count: the summed weights.
    """

    coefficients: Array
    covariance: Array
    scale: Array
    count: Array
    converged: Array


def irls(
    outputs: ArrayLike,
    inputs: ArrayLike,
    references: ArrayLike | None = None,
    *,
    weights: str = "bounded",
    tolerance: float = 0.02,
    max_iterations: int = 100,
) -> Regression:
    """Solves sum(w (output - coefficients @ inputs) conj(references)) = 0 with robust weights w.

    Args:
        outputs, inputs, references: complex, with a row for each channel. There are two or four
            inputs and as many references; by default the inputs themselves.
        tolerance: in standard errors.
    """
    parts = [
        _rows(values, what)
        for values, what in ((outputs, "outputs"), (inputs, "inputs"), (references, "references"))
        if values is not None
    ]
    if len({part.shape[1] for part in parts}) > 1:
        raise MtsiftError(
            "outputs, inputs and references must have the same number of columns, not"
            f" {[part.shape for part in parts]}"
        )
    observations = _core.Observations(np.vstack(parts))
    sizes = np.cumsum([len(part) for part in parts])
    y, x, z = np.split(np.eye(sizes[-1], dtype=complex), sizes[:2])
    (fit,) = _core.regress(
        [observations.band], y, x, z, core_weights(one_of(weights, WEIGHTS, "weights")), 1,
        positive(tolerance, "tolerance"), whole(max_iterations, "max_iterations"),
    )  # fmt: skip
    statuses = [output.status for output in fit.outputs]
    if _core.Status.no_data in statuses or _core.Status.collinear in statuses:
        raise MtsiftError(
            "the coefficients are not determined: there are too few observations, or the inputs or"
            " references are collinear"
        )
    scale, count = np.transpose([(output.scale, output.count) for output in fit.outputs])
    return Regression(
        fit.coefficients.copy(),
        fit.covariance(),
        scale,
        count,
        np.array([status == _core.Status.converged for status in statuses]),
    )


def rerotate(
    bx: ArrayLike,
    by: ArrayLike,
    bz: ArrayLike,
    tilt_x: ArrayLike,
    tilt_y: ArrayLike,
    heading: ArrayLike | None = None,
    *,
    kind: str = "dip",
    threads: int | None = None,
) -> tuple[Array, Array, Array]:
    """The field in the level frame, by an exact rotation of each sample; with a heading, x is
    north.

    Angles are in degrees, and `kind` is as for `motion.Tiltmeter`. NaN where two dips cannot both
    hold.
    """
    series = [
        _series(values, "a field or angle")
        for values in (bx, by, bz, tilt_x, tilt_y, heading)
        if values is not None
    ]
    x, y, z = levelled(series, one_of(kind, TILT_KINDS, "a tiltmeter's kind"), threads)
    return x, y, z
