"""Subtraction of the noise that other channels record."""

from __future__ import annotations

from collections.abc import Sequence

from .._base.channels import HORIZONTAL
from .._base.errors import warn_of
from .._base.threads import thread_count
from .._series.alignment import require_same_timing
from .._series.recording import Recording, require_recording
from .._series.station import require_channels, with_runs
from .._timedomain.cancel import cancelled, checked_references, described


def cancel(
    rec: Recording,
    references: Sequence[str] | str,
    remote: Recording | None = None,
    *,
    threads: int | None = None,
) -> Recording:
    """Subtracts from the fields what other channels of the station predict of them.

    The filter from each reference to each field is fitted by period, up to 10,000 s, and held
    beyond. Where a reference predicts nothing, nothing is subtracted. Its gaps cost no data.

    Parameters
    ----------
    rec
        A station with the references among its channels. It is not changed.
    references
        Names of channels that record a cause of noise and do not sense the natural field, such as a
        current meter or a thermometer. Their units do not matter.
    remote
        Its B keeps the natural field out of the fit. It also shows a reference that does sense that
        field, which is then left out, with a warning.
    threads
        All cores by default.

    Returns
    -------
    Recording
        It is computed as it is read. Its `steps` say which references were of use.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> signal, current = np.random.default_rng(0).normal(size=(2, 20_000))
    >>> noisy = mtsift.Recording({"ex": signal + 30 * current, "current": current}, 1)
    >>> bool(np.std(mtsift.filters.cancel(noisy, "current")["ex"] - signal) < 0.05)
    True
    """
    cleaned = cancel_quietly(require_recording(rec, "the station"), references, remote, threads)
    warn_of(cleaned.warnings, known=rec.warnings)
    return cleaned


def cancel_quietly(
    rec: Recording, references: Sequence[str] | str, remote: Recording | None, threads: int | None
) -> Recording:
    """As `cancel`, with the warnings only in the result."""
    names = checked_references(rec, references)
    thread_count(threads)
    if remote is not None:
        require_channels(require_recording(remote, "the remote"), HORIZONTAL, "a remote")
        require_same_timing([rec, remote])
    done = cancelled(rec, names, remote, threads, suspects=names)
    return with_runs(done.recording, done.recording.runs, *described(done, names))
