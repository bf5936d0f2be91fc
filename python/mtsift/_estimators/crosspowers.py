"""Z and the tipper from crosspowers that a logger or another code has stacked."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base.channels import HORIZONTAL
from .._base.errors import MtsiftError, listed, one_of
from .._base.types import Array
from .._base.weights import WEIGHTS
from .._results.by_period import shaped
from .._results.notes import OUTPUTS
from .._results.transfer_function import TransferFunction
from .._spectral.stft import places_of
from .assembly import estimated_arguments, widened
from .roles import Roles
from .verdicts import notes_against

_ROUNDS = 20
# Fewer stacks than this do not show their own scatter.
_LEAST_STACKS = 8


class Crosspowers(NamedTuple):
    """What `read_crosspowers` gives. They unpack into `from_crosspowers`.

    Parameters
    ----------
    periods
        Shape (bands,), in seconds.
    powers
        Shape (bands, channels, channels): the mean of ``x[i] * conj(x[j])``.
    channels
        Their names, such as "ex" and "remote1.bx".
    counts
        Shape (bands,): how many coefficients each is a mean of.
    """

    periods: Array
    powers: Array
    channels: tuple[str, ...]
    counts: Array


def from_crosspowers(
    periods: ArrayLike,
    powers: ArrayLike,
    channels: Sequence[str],
    counts: ArrayLike,
    *,
    references: Sequence[str] | None = None,
    weights: str = "bounded",
) -> TransferFunction:
    """Estimates Z and the tipper from stacked crosspowers, and gives each band its verdict.

    Parameters
    ----------
    periods
        Shape (bands,), in seconds.
    powers
        Shape (bands, channels, channels): the mean of ``x[i] * conj(x[j])``, calibrated and along
        north and east. Or (bands, stacks, channels, channels), with NaN for a missing stack.
    channels
        Their names, such as "ex" and "remote1.bx".
    counts
        How many independent coefficients each mean is worth: one number, or one for each matrix.
    references
        Two channels or more, or none for a single site. By default they are the remotes' B.
    weights
        "none" counts the stacks by their counts. "huber" weights down those with more than the
        median residual power, and "bisquare" and "bounded" do so by its inverse.

    Returns
    -------
    TransferFunction
        The errors are from the counts, or from the stacks' scatter where that is more.

    Raises
    ------
    MtsiftError
        If the shapes do not fit, or no band can be estimated.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> rows = np.random.default_rng(0).normal(size=(3, 500, 2)) @ [1, 1j]
    >>> rows[0] = (2 + 2j) * rows[2] + 0.01 * rows[0]
    >>> power = rows @ rows.conj().T / 500
    >>> tf = mtsift.from_crosspowers([10], [power], ["ex", "bx", "by"], 500)
    >>> complex(tf.z[0, 0, 1].round(2))
    (2+2j)
    """
    given = shaped(periods, (np.size(periods),), float, "periods")
    stacks, sizes = _stacks(
        powers, counts, len(given), len(channels := listed(channels, "channels"))
    )
    roles = _roles(channels, references)
    exponent = {"none": 0, "huber": 0.5}.get(one_of(weights, WEIGHTS, "weights"), 1)
    estimates = [
        estimate
        for band in np.argsort(given)
        if (estimate := _estimate(given[band], stacks[band], sizes[band], roles, exponent))
    ]
    if not estimates:
        raise MtsiftError("no band can be estimated: bx and by, or the references, are collinear")
    method = "remote reference" if roles.references else "single site"
    arguments: dict[str, Any] = estimated_arguments(
        estimates, roles, notes_against(estimates, roles)
    )
    if not roles.references:
        biases = list(map(_core.single_site_variances, estimates))
        arguments["covariance"] = widened(arguments["covariance"], biases)
    return TransferFunction(**arguments, steps=[f"{method} on crosspowers, {weights} weights"])


def _stacks(powers: ArrayLike, counts: ArrayLike, bands: int, size: int) -> tuple[Array, Array]:
    """Return them with an axis of stacks."""
    stacks, sizes = shaped(powers, None, complex, "powers"), shaped(counts, None, float, "counts")
    if stacks.ndim not in (3, 4) or (len(stacks), *stacks.shape[-2:]) != (bands, size, size):
        raise MtsiftError(
            f"powers must have the shape ({bands}, {size}, {size}), or an axis of stacks too,"
            f" not {stacks.shape}"
        )
    if sizes.shape not in ((), (bands,), stacks.shape[:-2]) or (sizes < 0).any():
        raise MtsiftError("counts needs one number that is not negative, or one for each matrix")
    stacks = stacks.reshape(bands, -1, size, size)
    spread = np.sqrt(np.abs(np.einsum("bsii,bsjj->bsij", stacks, stacks)))
    if (np.abs(stacks - stacks.conj().swapaxes(2, 3)) > 1e-3 * spread).any():
        raise MtsiftError("each matrix of powers must be Hermitian, with both triangles filled in")
    return stacks, np.broadcast_to(
        sizes.reshape(bands, -1) if sizes.ndim else sizes, stacks.shape[:2]
    )


def _roles(channels: Sequence[str], references: Sequence[str] | None) -> Roles:
    places = places_of(channels)
    local = {name: row for row, (station, name) in enumerate(places) if station == 0}
    outputs = {name: local[name] for name in OUTPUTS if name in local}
    if not (outputs and set(HORIZONTAL) <= set(local)):
        raise MtsiftError("the channels must hold bx and by, and ex, ey or bz")
    rows = [row for row, (station, name) in enumerate(places) if station and name in HORIZONTAL]
    if references is not None:
        rows = [
            channels.index(one_of(n, channels, "a reference"))
            for n in listed(references, "references")
        ]
    if len(rows) == 1:
        raise MtsiftError("there must be no references, or at least two")
    return Roles([local["bx"], local["by"]], outputs, [rows] if rows else [])


def _estimate(
    period: float, stacks: Array, counts: Array, roles: Roles, exponent: float
) -> _core.Estimate | None:
    guides = list(roles.references[0] if roles.references else roles.inputs)
    used = np.ix_(*[[*roles.outputs.values(), *roles.inputs, *guides]] * 2)
    stacks = stacks[:, used[0], used[1]]
    is_known = np.isfinite(stacks).all(axis=(1, 2)) & (counts > 0)
    stacks, counts, size = stacks[is_known], counts[is_known], len(roles.outputs)
    if not counts.sum() > 2:
        return None
    field, far = slice(size, size + 2), slice(size + 2, None)
    weights = counts
    for _ in range(_ROUNDS):
        weights = weights / weights.sum()
        mean = np.tensordot(weights, stacks, 1)
        # The reference is B as all the guides predict it.
        predictor = (mean[field, far] @ np.linalg.pinv(mean[far, far], hermitian=True)).conj().T
        predicted = mean[field, far] @ predictor
        if not np.linalg.cond(predicted) < 1e12:
            return None
        probe = predictor @ np.linalg.inv(predicted)
        response = mean[:size, far] @ probe
        residual = np.hstack([np.eye(size), -response])
        noises = residual @ stacks[:, : size + 2, : size + 2] @ residual.conj().T
        powers = np.maximum(np.einsum("sii->si", noises).real, 1e-300)
        fitted, weights = (
            weights,
            counts / np.maximum(1, (powers / np.median(powers, axis=0)).max(axis=1)) ** exponent,
        )

    signals = (probe.conj().T @ stacks[:, far, far] @ probe).swapaxes(1, 2)
    covariance = np.einsum("s,sik,sjl->ijkl", fitted**2 / counts, noises, signals).reshape(
        2 * size, -1
    )
    covariance *= counts.sum() / (counts.sum() - 2)
    if len(stacks) >= _LEAST_STACKS:
        scores = fitted[:, None] * (residual @ stacks[:, : size + 2, far] @ probe).reshape(
            len(stacks), -1
        )
        covariance *= max(1, np.sum(np.abs(scores) ** 2) / (np.trace(covariance).real + 1e-300))
    rows = [OUTPUTS.index(name) for name in roles.outputs]
    values, spread = np.full((3, 2), np.nan + 1j * np.nan), np.zeros((6, 6), complex)
    elements = [2 * row + column for row in rows for column in (0, 1)]
    values[rows], spread[np.ix_(elements, elements)] = response, covariance
    noise, coherence = np.zeros((2, 3))
    noise[rows] = fitted @ powers
    explained = (response @ mean[field, field] @ response.conj().T).diagonal().real
    coherence[rows] = explained / (explained + noise[rows])
    with_remote = (predicted.diagonal() / mean.diagonal()[field]).real * bool(roles.references)
    count = 1 / np.sum(fitted**2 / counts)
    return _core.Estimate(period, values, spread, coherence, np.sqrt(noise), count, with_remote)
