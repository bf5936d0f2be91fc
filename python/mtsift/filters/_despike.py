"""Spikes and steps, with no remote."""

from __future__ import annotations

from collections.abc import Sequence

from .._base.errors import positive
from .._timedomain.outliers import THRESHOLD, despiked
from ._apply import Series, as_recording, chosen_channels, same_kind


def despike(
    x: Series, threshold: float = THRESHOLD, *, channels: Sequence[str] | None = None
) -> Series:
    """Replaces spikes and steps from their neighbours, with no remote.

    A spike changes only its own samples; a step moves all that follow. Natural impulses go too,
    which `mtsift.repair` avoids.

    Parameters
    ----------
    x
        An array or a Recording. It is not changed.
    threshold
        An increment is replaced if it exceeds so many times the local scatter of increments.
    channels
        Those of a Recording to use; by default all the fields.

    Returns
    -------
    array or Recording
        The same kind as `x`. A Recording is computed as it is read.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> values = np.random.default_rng(0).normal(size=5000).cumsum()
    >>> spiked = values + 500 * (np.arange(5000) == 2000)
    >>> bool(np.abs(mtsift.filters.despike(spiked) - values).max() < 5)
    True
    """
    rec = as_recording(x)
    return same_kind(
        x, despiked(rec, chosen_channels(rec, channels), positive(threshold, "threshold"))
    )
