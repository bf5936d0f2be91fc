"""Spikes and steps, with no remote."""

from __future__ import annotations

from collections.abc import Sequence

from .._base.errors import positive
from .._timedomain.outliers import THRESHOLD, despiked
from ._apply import Series, as_recording, chosen_channels, same_kind


def despike(
    x: Series, threshold: float = THRESHOLD, *, channels: Sequence[str] | None = None
) -> Series:
    """Replaces increments that exceed `threshold` times their local scatter, from their neighbours.

    A spike changes only its own samples; a step moves all that follow. Natural impulses go too,
    which `mtsift.repair` avoids.
    """
    rec = as_recording(x)
    return same_kind(
        x, despiked(rec, chosen_channels(rec, channels), positive(threshold, "threshold"))
    )
