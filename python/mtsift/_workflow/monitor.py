"""`monitor`: a result for each stretch of a long record."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.channels import ELECTRIC
from .._base.errors import MtsiftError, positive, warn_of
from .._base.threads import in_parallel, serial_blas
from .._base.time import after, as_seconds, duration_text, seconds_between
from .._results.monitoring import Monitoring
from .._results.transfer_function import TransferFunction, amended
from .._series.recording import Recording, require_recording
from .._series.station import label_of, require_channels, span_of
from .estimators import fitted, is_builtin
from .recipe import Recipe, cleaned_by, edited, estimated_by, warnings_of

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
    return monitor_by(Recipe.default(**choices), [local, *remotes], every)


def monitor_by(recipe: Recipe, stations: Sequence[Recording], every: float | str) -> Monitoring:
    local = require_recording(stations[0], "a station")
    require_channels(local, [name for name in ELECTRIC if name in local] or ELECTRIC, "monitor")
    length = positive(as_seconds(every, "every"), "every")
    count = int(span_of(local) / length + 1 - _LEAST_REST)
    if not 2 <= count <= _MOST_STRETCHES:
        raise MtsiftError(
            f"every={every!r} cuts the {duration_text(span_of(local))} of {label_of(local)} into"
            f" {count} stretches, and there must be 2 to {_MOST_STRETCHES}: plain numbers count"
            ' seconds, so write hours as "6h"'
        )
    cleaned = cleaned_by(recipe, stations)
    done = estimated_by(recipe, cleaned)
    whole, spectra = edited(done.result, recipe), cleaned.spectra(done.estimator)
    estimator = cleaned.suited(done.estimator)
    # The stretches count from the first sample that was given, which may have been left out since.
    lead = seconds_between(cleaned.context.origin, spectra.local.start)
    edges = [
        *(number * length for number in range(count)),
        max(span_of(local), lead + span_of(spectra.local)),
    ]
    times = np.column_stack([edges[:-1], edges[1:]])

    def estimate(span: list[float]) -> TransferFunction | None:
        start, end = span[0] - lead, span[1] - lead
        try:
            result = edited(fitted(estimator, spectra.between(start, end).with_threads(1)), recipe)
        except MtsiftError:
            return None
        if whole.start is None:
            return result
        return amended(result, start=after(whole.start, start), end=after(whole.start, end))

    with serial_blas:
        # A user's estimator need not be safe to call from several threads.
        found = in_parallel(
            estimate, times.tolist(), spectra.threads if is_builtin(estimator) else 1
        )
    results = [result for result in found if result is not None]
    if len(results) < 2:
        raise MtsiftError(
            f"only {len(results)} of the {count} stretches of {label_of(local)} give an estimate:"
            " make every= longer"
        )
    # That the halves disagree is what is looked for here.
    warnings = [f.text for f in whole.findings if f.severity == "warning" and f.code != "halves"]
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
