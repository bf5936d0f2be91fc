"""The flags and wider errors that the checks of a whole record add to its result."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from .. import _core
from .._base.channels import ELECTRIC
from .._base.errors import MtsiftError
from .._base.threads import thread_count
from .._base.thresholds import BIAS_BANDS_PER_DECADE, LARGEST_BIAS
from .._base.types import Array
from .._estimators.assembly import widened
from .._estimators.base import Estimator
from .._estimators.noisy_inputs import Admittance
from .._estimators.roles import local_roles, referenced_roles
from .._estimators.verdicts import (
    CLOCKS,
    FAULTY_CHANNEL,
    PARTS,
    SHARED_NOISE,
    SLOW_TILT,
    row_errors,
)
from .._estimators.windows import choose_windows
from .._results.findings import Finding, as_keywords
from .._results.rotation import rotation_matrix
from .._results.transfer_function import (
    TransferFunction,
    amended,
    element_values,
    element_variances,
    flagged,
    output_notes,
)
from .._series.recording import Recording
from .._series.station import channel_azimuth
from .._spectral.array import ArraySpectra
from .._spectral.bands import Bands
from ..motion._slow_tilt import longest_unseen_period
from .context import Context
from .pairings import Pairing, links_of
from .stations import Stations
from .steps.channels import UNMENDED

_BANDS = Bands(BIAS_BANDS_PER_DECADE)


def compared_parts(
    result: TransferFunction, spectra: ArraySpectra, estimator: Estimator
) -> _core.Disagreement:
    """Compare them in the windows that the estimator selects, with the remotes if it used them."""
    spectra = spectra.trusted()
    roles = referenced_roles(spectra) if "bx" in result.coherence else local_roles(spectra)
    bands = []
    # The test takes B to be the quieter field, and the admittance is for where it is not.
    if not isinstance(estimator, Admittance):
        with suppress(MtsiftError):
            bands = choose_windows(spectra, roles, _BANDS, estimator.select).bands
    return _core.disagreement_of(bands, roles.core, thread_count(spectra.threads))


def with_bias_noted(result: TransferFunction, found: _core.Disagreement) -> TransferFunction:
    """Widen the errors by the bias that the parts show, and flag where that is large."""
    biases, is_biased = found.at(result.periods)
    responses = element_values(result).reshape(-1, 3, 2)
    variances = list(map(_core.disagreement_variances, responses, biases))
    return flagged(
        amended(result, covariance=widened(result.covariance, variances)), {PARTS: is_biased}
    )


def with_shared_noise_noted(
    result: TransferFunction, stations: Stations, context: Context
) -> TransferFunction:
    """Flag the bands near those at which a remote seems to see a local source, if it used one."""
    is_referenced = "bx" in result.coherence
    links = (
        links_of(context.spectra(stations).trusted(), context.remembered) if is_referenced else {}
    )
    near = np.zeros(len(result), bool)
    for link in links.values():
        near |= _core.near_shared_source(result.periods, link.shared_noise)
    return flagged(result, {SHARED_NOISE: near})


def with_clocks_noted(
    result: TransferFunction, pairings: Sequence[Pairing], remotes: int
) -> TransferFunction:
    """If every remote is off, flag the bands in which the offset is over a radian.

    Their bins then count unevenly, and Z belongs to another period than the band's.
    """
    left = (own for own in pairings if own.finding and not own.is_mended)
    offsets = [abs(own.value) for own in left if own.kind == "offset"]
    if not offsets or len(offsets) < remotes:
        return result
    return flagged(result, {CLOCKS: result.periods < 2 * np.pi * min(offsets)})


def with_slow_tilt_noted(result: TransferFunction, raw: Recording) -> TransferFunction:
    """The errors that such motion leaves go together, and can be three times their bars."""
    unseen = result.periods < longest_unseen_period(raw)
    values, variances = element_values(result), element_variances(result)
    errors = row_errors(values.reshape(-1, 3, 2), variances.reshape(-1, 3, 2))
    doubtful = unseen[:, None] & (output_notes(result) == "") & (errors > LARGEST_BIAS)
    return flagged(result, {SLOW_TILT: doubtful})


def with_dipole_tilt_noted(
    result: TransferFunction, change: Array, local: Recording
) -> tuple[TransferFunction, list[Finding]]:
    """Widen the errors by what levelling the dipoles would change. No record shows if they tilt."""
    turn = rotation_matrix(channel_azimuth(local, "bx") - result.rotation)
    biases = np.zeros((len(result), 6), complex)
    z = np.nan_to_num(element_values(result)[:, :4]).reshape(-1, 2, 2)
    biases[:, :4] = (turn.T @ change @ turn @ z).reshape(-1, 4)
    covariance = result.covariance + biases[:, :, None] * biases[:, None].conj()
    share, remedy = np.linalg.norm(change, 2), {"tilt_dipoles": True}
    text = (
        f"widened the errors by up to {share:.0%}, in case the dipoles tilt with the frame:"
        f" {as_keywords(remedy)} levels them, and tilt_dipoles=False says that they lay level"
    )
    is_notable = result.z is not None and share > LARGEST_BIAS / 5
    findings = [Finding("dipole_tilt", "step", text, {"share": share}, remedy)] * bool(is_notable)
    return amended(result, covariance=covariance), findings


def with_faulty_channels_noted(
    result: TransferFunction, findings: Sequence[Finding], local: Recording, swung: bool
) -> TransferFunction:
    """Flag the outputs that depend on a channel which a finding has shown to be wrong."""
    faulty = np.zeros(3, bool)
    for name in (own.values["channel"] for own in findings if own.code in (*UNMENDED, "reversed")):
        if name in ELECTRIC and not swung:
            other = np.radians(
                channel_azimuth(local, "ey" if name == "ex" else "ex") - result.rotation
            )
            # A row is free of this dipole only if the other one lies along it.
            faulty[:2] |= np.abs([np.sin(other), np.cos(other)]) > LARGEST_BIAS
        else:
            faulty |= [name != "bz" or swung] * 2 + [name not in ELECTRIC]
    return flagged(result, {FAULTY_CHANNEL: np.tile(faulty, (len(result), 1))})
