"""What a filter keeps (Stefaniuk et al., fig. 10)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base.blocks import read_block, spread_blocks
from .._base.errors import MtsiftError, within
from .._series.samples import bridged
from .._series.station import require_channels
from .._spectral.bands import Bands
from ._apply import Series, as_recording, chosen_channels


def passband(
    original: Series,
    filtered: Series,
    share: float = 0.9,
    *,
    sample_rate: float | None = None,
    channels: Sequence[str] | None = None,
) -> Bands:
    """The periods at which a filter has left the signal alone.

    It is measured on the two series, so it works for any filter.

    Parameters
    ----------
    original, filtered
        Arrays or Recordings, before and after the filter.
    share
        The least share of its amplitude that every channel must keep.
    sample_rate
        In Hz, for arrays.
    channels
        Those of a Recording to use; by default all the fields.

    Returns
    -------
    Bands
        Its `ranges` are pairs of periods in seconds. It can be an estimator's `bands`.

    References
    ----------
    Stefaniuk, Wojdyła and Danek, figure 10.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> noise = np.random.default_rng(0).normal(size=2**15)
    >>> bands = mtsift.filters.passband(noise, mtsift.filters.savgol(noise), sample_rate=1)
    >>> bool(10 < bands.ranges[-1][0] < 20)
    True
    """
    within(share, 0, 1, "share")
    before, after = (as_recording(x, sample_rate) for x in (original, filtered))
    runs = [max(rec.runs, key=len) for rec in (before, after)]
    if len(runs[0]) != len(runs[1]) or len(runs[0]) < 256:
        raise MtsiftError("passband needs a series and its filtered self, of 256 samples or more")
    length = min(8192, len(runs[0]) // 8)
    spans = [
        span for span in spread_blocks(len(runs[0]), length + 1, 128) if span[1] - span[0] > length
    ]
    kept = np.ones(length // 2 + 1, bool)
    for name in require_channels(after, chosen_channels(before, channels)):
        windows = (
            [np.diff(bridged(read_block(run.channels[name].samples, *span))) for span in spans]
            for run in runs
        )
        first, second = (
            (np.abs(np.fft.rfft(np.array(rows) * np.hanning(length))) ** 2).sum(axis=0)
            for rows in windows
        )
        kept &= second >= share**2 * first
    kept[:2] = kept[2]  # the lowest bins hold the trend
    edges = np.flatnonzero(np.diff(kept, prepend=False, append=False)).reshape(-1, 2)
    longest = length / runs[0].sample_rate
    return Bands(
        ranges=tuple(
            (longest / (last - 0.5), longest / (first - 0.5) if first else np.inf)
            for first, last in edges[::-1].tolist()
        )
    )
