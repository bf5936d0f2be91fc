"""The C++ kernels on plain arrays.

They release the GIL, keep no state, never change their inputs, and may be called from several
threads at once. `threads` is all cores by default, and does not change a result.
"""

from __future__ import annotations

from dataclasses import dataclass, field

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
    """The build of the kernels that is in use. The variable MTSIFT_ISA overrides the choice.

    Returns
    -------
    str
        "baseline", "avx2" or "avx512".

    Examples
    --------
    >>> import mtsift
    >>> mtsift.kernels.instruction_set() in ("baseline", "avx2", "avx512")
    True
    """
    return _core.instruction_set()


def _series(values: ArrayLike, what: str) -> Array:
    samples = checked_samples(values, what)
    return read_block(samples, 0, len(samples))


def _rows(values: ArrayLike, what: str, has_gaps: bool = False) -> Array:
    rows = np.atleast_2d(values)
    if (
        rows.ndim != 2
        or rows.dtype.kind not in "fciu"
        or not rows.size
        or not ((np.abs(rows) < 1e15) | (has_gaps & np.isnan(rows))).all()
    ):
        raise MtsiftError(
            f"{what} must be finite numbers below 1e15, with a row for each channel and a column"
            " for each observation"
        )
    return rows.astype(np.complex64)


def decimate(samples: ArrayLike, *, threads: int | None = None) -> Array:
    """Every fourth sample, after a low-pass filter of 36 taps.

    Aliases into the lowest quarter of the new rate are 110 dB down, and the gain there falls to
    0.7.

    Parameters
    ----------
    samples
        Shape (n,). NaN is a gap.
    threads
        All cores by default. The result does not depend on it.

    Returns
    -------
    numpy.ndarray
        Its element j is centred on sample ``4 j + 17.5``.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> mtsift.kernels.decimate(np.arange(44.0)).round(6)
    array([17.5, 21.5, 25.5])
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
    """The Fourier transform of each window of a series' first differences.

    Each window has its mean taken out, and is multiplied by a taper of unit energy.

    Parameters
    ----------
    samples
        Shape (n,). NaN is a gap.
    window
        The samples in a window, a power of two.
    hop
        The samples from one window to the next; by default half a window.
    bins
        A range of consecutive frequency bins; by default all.
    taper
        "hann" or "slepian".
    threads
        All cores by default. The result does not depend on it.

    Returns
    -------
    numpy.ndarray
        Shape (windows, bins), complex. A window with a gap is NaN.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> tone = np.sin(2 * np.pi * 16 * np.arange(1000) / 128)
    >>> int(np.abs(mtsift.kernels.windowed_fft(tone))[0].argmax())
    16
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
    """The crosspower matrix: the weighted mean of ``x[i] * conj(x[j])`` over the columns.

    Parameters
    ----------
    coefficients
        Shape (channels, n), complex.
    weights
        Shape (n,); by default all alike.

    Returns
    -------
    numpy.ndarray
        Shape (channels, channels), complex and Hermitian.

    Examples
    --------
    >>> import mtsift
    >>> mtsift.kernels.crosspower([[1, 1j], [2, 2j]]).real
    array([[1., 2.],
           [2., 4.]])
    """
    rows = _rows(coefficients, "coefficients")
    given = np.empty(0) if weights is None else _series(weights, "weights")
    if weights is not None and (
        len(given) != rows.shape[1] or not ((given >= 0) & (given < 1e15)).all()
    ):
        raise MtsiftError(f"weights must be {rows.shape[1]} finite numbers, none below zero")
    return _core.Observations(rows).band.crosspower(np.eye(len(rows), dtype=complex), given)


@dataclass(frozen=True, eq=False)
class Regression:
    """The result of `irls`. Most of its arrays have a first axis of outputs.

    Parameters
    ----------
    coefficients
        Shape (outputs, inputs).
    covariance
        Of the flattened coefficients, by the sandwich formula.
    scale
        The rms residual of the undisturbed observations.
    count
        The summed weights.
    converged
        Whether the iteration settled.
    coherence
        Squared, of each output with its prediction.
    weights
        Shape (outputs, columns): the mean robust weight in each column's block, and 0 for a column
        that was left out.
    residual_covariance, inverse_signal_power
        EMTF's N (outputs, outputs) and S (inputs, inputs). ``numpy.kron(N, S)`` is near the
        covariance, and the diagonal of N is the square of `scale`.
    """

    coefficients: Array
    covariance: Array
    scale: Array
    count: Array
    converged: Array
    coherence: Array = field(default_factory=lambda: np.empty(0))
    weights: Array = field(default_factory=lambda: np.empty(0), repr=False)
    residual_covariance: Array = field(default_factory=lambda: np.empty(0))
    inverse_signal_power: Array = field(default_factory=lambda: np.empty(0))


def irls(
    outputs: ArrayLike,
    inputs: ArrayLike,
    references: ArrayLike | None = None,
    *,
    weights: str = "bounded",
    prior: ArrayLike | None = None,
    blocks: ArrayLike | None = None,
    tolerance: float = 0.02,
    max_iterations: int = 100,
) -> Regression:
    """Robust complex regression, by iteratively reweighted least squares.

    It solves ``sum(w * (output - coefficients @ inputs) * conj(references)) = 0`` for each output,
    with robust weights w.

    Parameters
    ----------
    outputs, inputs, references
        Complex, with a row for each channel. There are two or four inputs. The references are by
        default the inputs themselves, and if they are more, they are combined. A column with NaN is
        left out.
    weights
        "none", "huber", "bisquare" or "bounded", as for any `mtsift.Estimator`.
    prior
        For each column, the inverse of its noise's variance as far as that is known beforehand.
    blocks
        For each column a label, such as its window's number. The errors allow for any correlation
        among columns of one label. Without labels, give the columns in the order of time.
    tolerance
        The iteration ends once it is within so many standard errors of where it is heading.
    max_iterations
        It also ends after so many steps, and `converged` is then false.

    Returns
    -------
    Regression
        The coefficients and their covariance.

    Raises
    ------
    MtsiftError
        If the inputs are collinear, or the shapes do not fit.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> rows = np.random.default_rng(0).normal(size=(3, 500, 2)) @ [1, 1j]
    >>> output = [2, -3] @ rows[:2] + 0.01 * rows[2]
    >>> output[:20] += 100
    >>> mtsift.kernels.irls([output], rows[:2]).coefficients.real.round(2)
    array([[ 2., -3.]])
    """
    parts = [
        _rows(values, what, has_gaps=True)
        for values, what in ((outputs, "outputs"), (inputs, "inputs"), (references, "references"))
        if values is not None
    ]
    if len({part.shape[1] for part in parts}) > 1:
        raise MtsiftError(
            "outputs, inputs and references must have the same number of columns, not"
            f" {[part.shape for part in parts]}"
        )
    values = np.vstack(parts)
    for what, given in (("prior", prior), ("blocks", blocks)):
        if given is not None and np.shape(given) != values.shape[1:]:
            raise MtsiftError(f"{what} needs one entry for each of the {values.shape[1]} columns")
    if prior is not None:
        shares = _series(prior, "prior")
        if not ((shares >= 0) & (shares < 1e15)).all():
            raise MtsiftError("prior must be finite numbers, none below zero")
        values *= np.sqrt(np.where(shares > 0, shares, np.nan)).astype(np.float32)
    labels = (
        np.empty(0) if blocks is None else np.unique(np.asarray(blocks), return_inverse=True)[1]
    )
    fit, places = _core.regress_columns(
        values, len(parts[0]), len(parts[1]), labels,
        core_weights(one_of(weights, WEIGHTS, "weights")),
        positive(tolerance, "tolerance"), whole(max_iterations, "max_iterations"),
    )  # fmt: skip
    scale, count, coherence = np.transpose([(o.scale, o.count, o.coherence) for o in fit.outputs])
    return Regression(
        fit.coefficients.copy(),
        fit.covariance(),
        scale,
        count,
        np.array([output.status == _core.Status.converged for output in fit.outputs]),
        coherence,
        np.array([np.append(output.block_weights, 0)[places] for output in fit.outputs]),
        *_factors(fit.covariance(), scale),
    )


def _factors(covariance: Array, scale: Array) -> tuple[Array, Array]:
    """Return N and S, whose Kronecker product is near the covariance."""
    blocks = covariance.reshape(len(scale), -1, len(scale), len(covariance) // len(scale))
    traces = np.einsum("ijkj->ik", blocks)
    sizes = scale / np.sqrt(np.maximum(traces.diagonal().real, 1e-300))
    signal = np.einsum("ijil,i->jl", blocks, 1 / np.maximum(scale, 1e-150) ** 2) / len(scale)
    return traces * sizes * sizes[:, None], signal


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
    """Turns each sample of the field into the level frame, by an exact rotation.

    Parameters
    ----------
    bx, by, bz
        Shape (n,), along the sensor's axes.
    tilt_x, tilt_y
        Shape (n,), in degrees.
    heading
        Shape (n,), in degrees. With it, the result's x axis is north.
    kind
        "dip" or "pitch-roll", as for `mtsift.motion.Tiltmeter`.
    threads
        All cores by default. The result does not depend on it.

    Returns
    -------
    bx, by, bz : numpy.ndarray
        Shape (n,). They are NaN where two dips cannot both hold.

    References
    ----------
    Neska et al. (2013), section 3.1.

    Examples
    --------
    >>> import mtsift
    >>> bx, by, bz = mtsift.kernels.rerotate([100.0], [0.0], [0.0], tilt_x=[30.0], tilt_y=[0.0])
    >>> bz.round(6)
    array([50.])
    """
    series = [
        _series(values, "a field or angle")
        for values in (bx, by, bz, tilt_x, tilt_y, heading)
        if values is not None
    ]
    x, y, z = levelled(series, one_of(kind, TILT_KINDS, "a tiltmeter's kind"), threads)
    return x, y, z
