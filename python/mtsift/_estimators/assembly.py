"""From the kernels' estimates to a result."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _core
from .._base.channels import ELECTRIC, FIELDS, HORIZONTAL
from .._base.types import Array
from .._results.notes import OUTPUTS
from .._series.recording import Recording
from .._series.station import interpolated_share, jump_warnings, replaced_share, uncalibrated
from .._spectral.array import ArraySpectra
from .outcomes import band_warnings, has_status, has_value, responses_of
from .roles import Roles
from .verdicts import notes_against
from .windows import Windows, usage_of

# Past this share of replaced samples, the allowance for them would grow without bound.
_MOST_REPLACED = 0.9
# An interpolated increment loses its signal, by different shares in E and B. That biases Z by up
# to their share of the record, and on simulated switching noise by about this much of it.
_INTERPOLATION_BIAS = 0.8


@dataclass(frozen=True)
class Fit:
    """What an estimator found.

    Attributes:
        estimates: one for each of the windows' bands, with or without a value.
        method: in words.
        evidence: from `Adaptive`, its grounds for trusting each estimate.
    """

    roles: Roles
    windows: Windows
    estimates: Sequence[_core.Estimate]
    method: str
    warnings: Sequence[str] = ()
    evidence: Sequence[_core.AdaptiveBand] = ()


def result_arguments(
    spectra: ArraySpectra, fit: Fit, settings: Mapping[str, Any]
) -> dict[str, Any]:
    """The arguments of a `TransferFunction`, for the bands that have a value."""
    local, roles = spectra.local, fit.roles
    warnings = band_warnings(fit.estimates, roles, spectra.labels[0])
    kept = has_value(fit.estimates, roles)
    estimates = list(itertools.compress(fit.estimates, kept))
    for label, remote in zip(spectra.labels[1:], spectra.remotes, strict=True):
        if raw := uncalibrated(remote, FIELDS):
            warnings.append(
                f"{', '.join(raw)} of {label}: in {next(iter(raw.values()))}, with no response. A"
                " remote's does not enter Z, but T is off by it, and the gains and the clocks'"
                " offset go unchecked: give the remote its response or its units"
            )
    method = f"{fit.method}, {settings['weights']} weights"
    notes = notes_against(estimates, roles, list(itertools.compress(fit.evidence, kept)))
    covariance = _covariance(estimates, local)
    if fit.evidence and not roles.references:
        covariance = widened(covariance, list(map(_core.single_site_variances, estimates)))
    return {
        **estimated_arguments(estimates, roles, notes),
        "covariance": covariance,
        "name": local.name,
        "position": local.position,
        "start": local.start,
        "end": local.end,
        "sample_rate": local.sample_rate,
        "steps": [*history_of(spectra), *fit.windows.steps, method],
        "warnings": [
            *local.warnings,
            *jump_warnings(local),
            *roles.warnings,
            *fit.windows.warnings,
            *fit.warnings,
            *warnings,
        ],
        "settings": {**settings, "window": spectra.window, "taper": spectra.taper},
        "header": _header(spectra, roles),
        "usage": usage_of(local, fit.windows, estimates, roles),
    }


def estimated_arguments(
    estimates: Sequence[_core.Estimate], roles: Roles, notes: Array
) -> dict[str, Any]:
    """Those arguments of a `TransferFunction` that the estimates and their notes give."""
    response = responses_of(estimates)
    outputs = {
        name: [estimate.outputs[OUTPUTS.index(name)] for estimate in estimates]
        for name in roles.outputs
    }
    coherence = {name: [output.coherence for output in row] for name, row in outputs.items()}
    with_remotes = np.array([estimate.reference_coherence for estimate in estimates])
    if with_remotes.any():
        coherence |= dict(zip(HORIZONTAL, with_remotes.T, strict=True))
    return {
        "periods": [estimate.period for estimate in estimates],
        "z": response[:, :2] if set(roles.outputs) & set(ELECTRIC) else None,
        "tipper": response[:, 2] if np.isfinite(response[:, 2]).any() else None,
        "covariance": np.array([estimate.covariance for estimate in estimates]),
        "coherence": coherence,
        "counts": {name: [output.count for output in row] for name, row in outputs.items()},
        "converged": ~has_status(estimates, _core.Status.not_converged),
        "notes_for": dict(zip(OUTPUTS, notes.T, strict=True)),
    }


def _header(spectra: ArraySpectra, roles: Roles) -> dict[str, Any]:
    channels = (item for run in spectra.local.runs for item in run.channels.items())
    numbers = dict.fromkeys(spectra.places[pair[0]][0] for pair in roles.references)
    return {
        "dipoles": {name: float(c.dipole) for name, c in channels if name in ELECTRIC and c.dipole},
        "remotes": [spectra.stations[i].name or spectra.labels[i] for i in numbers if i > 0],
    }


def history_of(spectra: ArraySpectra) -> list[str]:
    """Return the local station's steps, and then each remote's under its label."""
    remotes = zip(spectra.labels[1:], spectra.remotes, strict=True)
    return [
        *spectra.local.steps,
        *(f"{label}: {s}" for label, remote in remotes for s in remote.steps),
    ]


def widened(covariance: Array, variances: Sequence[Array]) -> Array:
    """Add these (bands, 6) to its diagonals."""
    return covariance + np.eye(6) * np.array(variances)[:, None]


def _covariance(estimates: Sequence[_core.Estimate], local: Recording) -> Array:
    """With allowances for samples that were replaced."""
    covariance = np.array([estimate.covariance for estimate in estimates])
    # They add no evidence, and their residuals are too small.
    covariance /= (1 - min(_MOST_REPLACED, replaced_share(local))) ** 2
    powers = np.abs(np.nan_to_num(responses_of(estimates))) ** 2
    bias = _INTERPOLATION_BIAS * interpolated_share(local)
    covariance[:, range(6), range(6)] += bias**2 * np.repeat(powers.mean(axis=2), 2, axis=1)
    return covariance
