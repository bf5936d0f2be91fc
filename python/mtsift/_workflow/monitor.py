"""`monitor`: a result for each stretch of a long record."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

import numpy as np

from .._base.channels import ELECTRIC
from .._base.errors import MtsiftError, positive, warn_of
from .._base.threads import in_parallel, serial_blas
from .._base.time import after, as_seconds, duration_text
from .._estimators.base import fit_quietly
from .._estimators.verdicts import HALVES
from .._results.monitoring import Monitoring
from .._results.transfer_function import TransferFunction, amended
from .._series.recording import Recording, require_recording
from .._series.station import label_of, require_channels, span_of
from .._spectral.selection import Selection, excluded_times
from .process import Choices, Processing, warnings_of

_MOST_STRETCHES = 2000
# What is left at the end joins the last stretch, unless it is this share of one.
_LEAST_REST = 0.5


def monitor(
    local: Recording, *remotes: Recording, every: float | str, **choices: Any
) -> Monitoring:
    """Estimates each stretch of time by itself, to see whether the earth has changed.

    The record is corrected and transformed once, as by `process`, so all stretches are treated
    alike and have the same bands, as far as each supports them.

    Parameters
    ----------
    local, *remotes
        As for `process`. Without a remote, a change of the noise in B passes for one of
        resistivity.
    every
        The length of a stretch, in seconds or as in "6h" and "1.5d".
    **choices
        Any keywords of `process`.

    Returns
    -------
    Monitoring
        A `TransferFunction` for each stretch, in order of time, with its `start` and `end`. Its
        `change` tells of any significant change, and its `plot` draws that. A stretch with too
        little data is left out, with a warning.

    Raises
    ------
    MtsiftError
        If fewer than two stretches give an estimate, or there would be over 2000.

    Examples
    --------
    >>> import mtsift
    >>> case = mtsift.simulate.survey(samples=2**14)
    >>> stretches = mtsift.monitor(case.local, *case.remotes, every="1h")
    >>> len(stretches), stretches.change
    (5, None)
    """
    stations = [require_recording(station, "a station") for station in (local, *remotes)]
    require_channels(local, [name for name in ELECTRIC if name in local] or ELECTRIC, "monitor")
    if unknown := set(choices) - {item.name for item in fields(Choices)}:
        raise MtsiftError(f"monitor takes the keywords of process, and {unknown.pop()} is none")
    length = positive(as_seconds(every, "every"), "every")
    count = int(span_of(local) / length + 1 - _LEAST_REST)
    if not 2 <= count <= _MOST_STRETCHES:
        raise MtsiftError(
            f"every={every!r} cuts the {duration_text(span_of(local))} of {label_of(local)} into"
            f" {count} stretches, and there must be 2 to {_MOST_STRETCHES}: plain numbers count"
            ' seconds, so write hours as "6h"'
        )
    processing = Processing(stations, Choices(**choices))
    whole, spectra = processing.done.result, processing.plan.spectra
    estimator = processing.estimator(processing.choices)
    select = estimator.select if isinstance(estimator.select, Selection) else Selection()
    left_out = excluded_times(select, spectra.local)
    excluded = [(max(start, 0), min(end, span_of(local))) for start, end in left_out]
    excluded = [(start, end) for start, end in excluded if start < end]
    edges = [*(number * length for number in range(count)), span_of(spectra.local)]
    times = np.column_stack([edges[:-1], edges[1:]])

    def estimate(span: list[float]) -> TransferFunction | None:
        own = replace(select, include=[(span[0], span[1])], exclude=excluded)
        try:
            result = fit_quietly(replace(estimator, select=own), spectra.with_threads(1))
        except MtsiftError:
            return None
        if result.start is None:
            return result
        return amended(result, start=after(result.start, span[0]), end=after(result.start, span[1]))

    with serial_blas:
        found = in_parallel(estimate, times.tolist(), spectra.threads)
    results = [result for result in found if result is not None]
    if len(results) < 2:
        raise MtsiftError(
            f"only {len(results)} of the {count} stretches of {label_of(local)} give an estimate:"
            " make every= longer"
        )
    # That the halves disagree is what is looked for here.
    warnings = [text for text in whole.warnings if HALVES not in text]
    if len(results) < count:
        warnings.append(
            f"{count - len(results)} of the {count} stretches of {label_of(local)} have too little"
            " data, and are left out"
        )
    if not spectra.remotes:
        warnings.append(
            f"{label_of(local)} has no remote, so a change in the noise of its B, or in the"
            " strength of the natural field, passes for one of resistivity: give a remote"
        )
    monitoring = Monitoring(results, times[[result is not None for result in found]], whole)
    if np.isnan(monitoring.history()[0]).all():
        warnings.append(f"{label_of(local)}: {monitoring.summary()}. Make every= longer")
    monitoring.whole = amended(whole, warnings=tuple(warnings))
    warn_of(warnings, known=warnings_of(stations))
    return monitoring
