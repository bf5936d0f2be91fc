"""`magnetic_tensor`: one station's horizontal field from another's."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import _core
from .._base.channels import ELECTRIC, HORIZONTAL
from .._base.errors import MtsiftError, warn_of
from .._base.text import period_list
from .._base.threads import in_parallel, thread_count
from .._base.types import Array
from .._base.weights import core_weights
from .._estimators.roles import reference_names, reference_pair
from .._results.magnetic import MagneticTensor
from .._series.alignment import require_units, station_labels
from .._series.recording import Recording, require_recording
from .._series.station import require_channels
from .._spectral.array import ArraySpectra
from .._spectral.bands import BandsLike, as_bands
from .._spectral.clock_search import CLEAR_LAG
from .._spectral.drift import drift_of
from .chain import Cleaned
from .memo import Memo
from .pairings import lag_of, link_of, pairings_of
from .recipe import Recipe, cleaned_by, warnings_of

# Under this squared coherence, B as the references give it is too poor for the error bars to hold.
# It is the usual F > 10 for weak instruments, over the number of independent coefficients.
_LEAST_F = 10
# In samples. At the shortest periods that is a phase of 40 degrees, which induction seldom gives.
_LARGEST_DELAY = 0.5


def magnetic_tensor(
    local: Recording,
    base: Recording,
    *remotes: Recording,
    lines: bool = True,
    pulses: bool = True,
    clock: bool = True,
    weights: str = "bounded",
    bands: BandsLike = None,
    threads: int | None = None,
    memory_limit: float | str | None = None,
) -> MagneticTensor:
    """The horizontal magnetic tensor M, with local B = M times the base's B, by robust regression.

    Noise at the base biases M down, unless there is a reference that does not share it: the
    remotes, or without any the base's own E. With neither, the errors are widened to hold the most
    that the bias can be, which the coherence gives.

    Parameters
    ----------
    local, base
        Stations with calibrated bx and by. One that has tilt is corrected for motion.
    *remotes
        Further stations, as references.
    lines, pulses, clock
        As for `process`. Loggers of one make may all tick at the same time.
    weights, bands, threads, memory_limit
        As for any `Estimator`.

    Returns
    -------
    MagneticTensor
        The tensor and its variances by period. There is a warning of clocks, gains and polarities
        that differ between the two stations, since they go straight into M.

    Raises
    ------
    MtsiftError
        If a station lacks a calibrated bx or by, or no band can be estimated.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> case = mtsift.simulate.survey(samples=2**14)
    >>> tensor = mtsift.magnetic_tensor(case.local, *case.remotes)
    >>> bool(np.allclose(tensor.tensor[0], case.separation(tensor.periods)[0], atol=0.02))
    True
    """
    settings = {"weights": weights, "threads": threads, "memory_limit": memory_limit}
    stations = [require_recording(station, "a station") for station in (local, base, *remotes)]
    for station, label in zip(stations[:2], station_labels(stations), strict=False):
        require_channels(station, HORIZONTAL, "a magnetic tensor")
        require_units(station, HORIZONTAL, label, is_remote=False)
    asked = as_bands(bands)
    recipe = Recipe.default(
        lines=lines, pulses=pulses, clock=clock, choose_remotes=False, repair=False, **settings
    )
    if clock:  # An offset from the base may be the earth's, and then belongs in the tensor.
        recipe = recipe.replace("clock", remotes=())
    cleaned = cleaned_by(recipe, stations)
    timing = _timing_error(cleaned) if clock else 0
    doubts = [finding.text for finding in cleaned.findings if finding.severity == "warning"]
    local, base, *others = cleaned.stations
    del cleaned  # with its spectra, which lack the base's E
    spectra = ArraySpectra(
        [local, base, *others],
        [*[HORIZONTAL + (() if remotes else ELECTRIC)] * 2, *map(reference_pair, remotes)],
        threads=threads,
        memory_limit=memory_limit,
        serving=asked,
    )
    outputs, inputs = spectra.rows(HORIZONTAL), spectra.rows(HORIZONTAL, 1)
    references = [spectra.rows(reference_pair(own), i) for i, own in enumerate(remotes, 2)]
    if not remotes and spectra.has(ELECTRIC, 1):
        references = [spectra.rows(ELECTRIC, 1)]
    found = spectra.gather(
        asked, [[outputs + inputs], *([references] if references else [])], inputs
    )

    def fit(band: _core.BandData) -> tuple[_core.Fit, bool]:
        mix, is_weak = _predicting(band, spectra, inputs, references)
        rows = spectra.mix(outputs), spectra.mix(inputs), mix
        return _core.regress([band], *rows, core_weights(weights), 1)[0], is_weak

    fits, weak = zip(*in_parallel(fit, found, threads), strict=True)
    periods = np.array([1 / band.frequency for band in found])
    tensor = np.array([own.coefficients for own in fits])
    variances = np.array([np.diag(own.covariance()).real.reshape(2, 2) for own in fits])
    variances += np.abs(2 * np.pi * timing / periods[:, None, None] * tensor) ** 2
    coherence = np.array([[output.coherence for output in own.outputs] for own in fits])
    known = np.isfinite(tensor + variances).all(axis=(1, 2))
    if not known.any():
        raise MtsiftError(
            f"no band can be estimated: bx and by of {spectra.labels[1]} or of its reference are"
            " collinear, as when one is a copy of the other. Check channels="
        )
    if references:
        method = f"remote reference to {reference_names(spectra, references)}"
    else:
        # The truth lies between M and M over the coherence, anywhere alike.
        with_e = [_coherence_of_e(band, spectra, inputs, weights) for band in found]
        reach = 1 / np.maximum(np.fmax(coherence.min(axis=1), with_e), 1e-3) - 1
        variances += np.abs(reach[:, None, None] * tensor) ** 2 / 3
        method = "no reference, so the errors hold the bias that noise at the base may cause"
    warnings = [*local.warnings, *doubts, *_station_warnings(spectra)]
    if (doubtful := np.array(weak) & known).any():
        warnings.append(
            f"the references hardly predict B of {spectra.labels[1]} at"
            f" {period_list(periods[doubtful])}, where M may be off by more than its errors: give a"
            " quieter remote"
        )
    warn_of(warnings, known=warnings_of(stations))
    return MagneticTensor(
        periods[known],
        tensor[known],
        variances[known],
        coherence[known],
        local.name,
        base.name,
        (*local.steps, *(f"{spectra.labels[1]}: {step}" for step in base.steps), method),
        tuple(dict.fromkeys(warnings)),
    )


def _timing_error(cleaned: Cleaned) -> float:
    """Return the seconds by which the middle of the record may be off. Unlike Z, M feels that."""
    left = cleaned.context.drifts(cleaned.stations).get(cleaned.stations.remotes[0])
    was_corrected = any(finding.code == "drift_corrected" for finding in cleaned.findings)
    if left and (left.significant or was_corrected):
        return np.hypot(left.seconds, left.error) / 2
    return 0


def _predicting(
    band: _core.BandData,
    spectra: ArraySpectra,
    inputs: Sequence[int],
    references: Sequence[Sequence[int]],
) -> tuple[Array, bool]:
    """The pair of series that best predicts the inputs, and whether even that is too weak."""
    rows = [row for pair in references for row in pair]
    if not rows:
        return spectra.mix([]), False
    power = band.robust_crosspower(spectra.mix([*inputs, *rows]))
    scales = np.sqrt(np.diag(power).real) + 1e-300
    power = power / np.outer(scales, scales)
    transfer = power[:2, 2:] @ np.linalg.pinv(power[2:, 2:])
    explained = np.diag(transfer @ power[2:, :2]).real.min()
    is_weak = explained * band.independent_count() < _LEAST_F * (1 - explained)
    return (scales[:2, None] * transfer / scales[2:]) @ spectra.mix(rows), bool(is_weak)


def _coherence_of_e(
    band: _core.BandData, spectra: ArraySpectra, inputs: Sequence[int], weights: str
) -> float:
    """The local E's with the base, which bounds the base's noise even if the local B is poor."""
    if not spectra.has(ELECTRIC):
        return 0
    rows = spectra.rows(ELECTRIC)
    both = band.narrowed([[rows]])
    if not both.enough():
        return 0
    mixes = spectra.mix(rows), spectra.mix(inputs), spectra.mix([])
    (fit,) = _core.regress([both], *mixes, core_weights(weights), thread_count(spectra.threads))
    return min(output.coherence for output in fit.outputs)


def _station_warnings(spectra: ArraySpectra) -> list[str]:
    pair = spectra.with_remotes([0])
    local, base = pair.stations
    drift, remembered = drift_of(pair, 1), Memo()
    pairings = pairings_of(pair, {base: drift} if drift else {}, remembered)
    findings = [own.finding for own in pairings if own.finding]
    warnings = [f"{finding}, and the magnetic tensor holds that" for finding in findings]
    lag = None if findings else lag_of(pair, 1, remembered)
    if not lag or lag.coherence < CLEAR_LAG or link_of(pair, 1, remembered).attenuated:
        return warnings
    # It is too small to matter for Z, and goes straight into the phase of M.
    delay = lag.mean_offset
    if abs(delay) * min(local.sample_rate, base.sample_rate) > _LARGEST_DELAY:
        warnings.append(
            f"B of {pair.labels[0]} and that of {pair.labels[1]} are {abs(delay):.2g} s apart, and"
            " the magnetic tensor holds that: unless induction delays it so, check their clocks,"
            " start times and filters"
        )
    return warnings
