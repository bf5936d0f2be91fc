"""From the kernels' estimates to a result."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _core
from .._base.channels import ELECTRIC, HORIZONTAL
from .._series.recording import Recording
from .._spectral.array import ArraySpectra
from .outcomes import band_warnings, has_status, has_value
from .roles import OUTPUTS, Roles
from .windows import Windows, usage_of

# Past this share of replaced samples, the allowance for them would grow without bound.
_MOST_REPLACED = 0.9


@dataclass(frozen=True)
class Fit:
    """What an estimator found.

    Attributes:
        estimates: one for each of the windows' bands, with or without a value.
        method: in words.
    """

    roles: Roles
    windows: Windows
    estimates: Sequence[_core.Estimate]
    method: str
    warnings: Sequence[str] = ()


def result_arguments(
    spectra: ArraySpectra, fit: Fit, settings: Mapping[str, Any]
) -> dict[str, Any]:
    """The arguments of a `TransferFunction`, for the bands that have a value."""
    local, roles = spectra.local, fit.roles
    warnings = band_warnings(fit.estimates, roles, spectra.labels[0])
    estimates = list(itertools.compress(fit.estimates, has_value(fit.estimates, roles)))
    response = np.array([estimate.response for estimate in estimates])
    outputs = {
        name: [estimate.outputs[OUTPUTS.index(name)] for estimate in estimates]
        for name in roles.outputs
    }
    coherence = {name: [output.coherence for output in row] for name, row in outputs.items()}
    with_remotes = np.array([estimate.reference_coherence for estimate in estimates])
    if with_remotes.any():
        coherence |= dict(zip(HORIZONTAL, with_remotes.T, strict=True))
    remote_steps = [
        f"{label}: {step}"
        for label, remote in zip(spectra.labels[1:], spectra.remotes, strict=True)
        for step in remote.steps
    ]
    method = f"{fit.method}, {settings['weights']} weights"
    return {
        "periods": [estimate.period for estimate in estimates],
        "z": response[:, :2] if set(roles.outputs) & set(ELECTRIC) else None,
        "tipper": response[:, 2] if np.isfinite(response[:, 2]).any() else None,
        "covariance": np.array([e.covariance for e in estimates]) * _repair_allowance(local),
        "name": local.name,
        "position": local.position,
        "start": local.start,
        "end": local.end,
        "steps": [*local.steps, *remote_steps, *fit.windows.steps, method],
        "warnings": [
            *local.warnings,
            *roles.warnings,
            *fit.windows.warnings,
            *fit.warnings,
            *warnings,
        ],
        "settings": {**settings, "window": spectra.window, "taper": spectra.taper},
        "coherence": coherence,
        "counts": {name: [output.count for output in row] for name, row in outputs.items()},
        "converged": ~has_status(estimates, _core.Status.not_converged),
        "usage": usage_of(local, fit.windows, estimates, roles.leading),
    }


def _repair_allowance(local: Recording) -> float:
    """Replaced samples add no evidence, and their residuals are too small."""
    shares = [np.diff(rows).sum() / local.duration for rows in local.replaced.values()]
    return 1 / (1 - min(_MOST_REPLACED, max(shares, default=0))) ** 2
