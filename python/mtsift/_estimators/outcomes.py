"""Which bands gave an estimate, and what to say of those that went wrong."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import _core
from .._base.errors import MtsiftError
from .._base.text import period_list
from .._base.types import Array
from .._results.notes import OUTPUTS
from .roles import Roles


def has_status(estimates: Sequence[_core.Estimate], status: _core.Status) -> Array:
    """By band, whether any output ended so."""
    return np.array([estimate.has_status(status) for estimate in estimates])


def leading_outputs(estimates: Sequence[_core.Estimate], roles: Roles) -> list[list[_core.Output]]:
    """By band, those of E, or else that of bz."""
    rows = roles.leading
    return [[outputs[row] for row in rows] for outputs in (own.outputs for own in estimates)]


def responses_of(estimates: Sequence[_core.Estimate]) -> Array:
    """(bands, 3, 2), also of no bands."""
    return np.array([estimate.response for estimate in estimates]).reshape(-1, 3, 2)


def variances_of(estimates: Sequence[_core.Estimate]) -> Array:
    """(bands, 3, 2), of the responses."""
    return np.array([own.covariance.diagonal().real for own in estimates]).reshape(-1, 3, 2)


def has_value(estimates: Sequence[_core.Estimate], roles: Roles) -> Array:
    """By band, whether it belongs in the result."""
    return np.isfinite(responses_of(estimates)[:, roles.leading, 0]).sum(axis=1) > 0


def band_warnings(estimates: Sequence[_core.Estimate], roles: Roles, label: str) -> list[str]:
    """Raises if no band has a value."""
    periods = np.array([estimate.period for estimate in estimates])
    kept = has_value(estimates, roles)
    collinear = has_status(estimates, _core.Status.collinear) & ~kept
    unsettled = has_status(estimates, _core.Status.not_converged) & kept
    cause = (
        f"the two channels of {label} or of its reference are collinear, as when one is a"
        " copy of the other"
    )
    if not kept.any():
        raise MtsiftError(
            f"no band can be estimated: {cause if collinear.any() else 'there are too few windows'}"
        )
    warnings = []
    if collinear.any():
        warnings.append(
            f"no estimate at {period_list(periods[collinear])}: {cause}. Check channels="
        )
    if unsettled.any():
        warnings.append(
            f"the robust fit of {label} did not converge at {period_list(periods[unsettled])}:"
            " try weights='huber' or select='auto'"
        )
    missing = np.isnan(responses_of(estimates)[..., 0])
    for name in roles.outputs:
        if (lacking := kept & missing[:, OUTPUTS.index(name)]).any():
            warnings.append(
                f"{name} of {label} has too many gaps for {period_list(periods[lacking])},"
                " where its values are NaN: leave those out with periods="
            )
    return warnings
