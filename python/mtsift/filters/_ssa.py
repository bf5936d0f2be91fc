"""Singular spectrum analysis as a filter, with components chosen by hand or by a remote."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base.blocks import Lazy, Samples, read_block, spread_blocks
from .._base.channels import HORIZONTAL
from .._base.errors import MtsiftError
from .._base.types import Array
from .._series.alignment import align
from .._series.linear_filter import LinearFilter
from .._series.recording import Recording
from .._series.response import Response, Stage
from .._series.run import Run
from .._series.samples import joined
from ._apply import Series, as_recording, chosen_channels, filtered, same_kind
from ._singular_spectrum import (
    SingularSpectrum,
    check_window,
    eigenpairs,
    mean_of,
    taps_without,
    without_components,
)

# In SSA windows: the pieces whose spectra are averaged, and how often the choice is made anew.
_PIECE, _STRIDE = 4, 64


def ssa(
    x: Series,
    window: int = 256,
    drop: Sequence[int] | None = None,
    *,
    remote: Recording | ArrayLike | None = None,
    channels: Sequence[str] | None = None,
) -> Series:
    """Removes components of a singular spectrum analysis; see `SingularSpectrum`.

    Parameters
    ----------
    x
        An array or a Recording. It is not changed.
    window
        How many lags the covariances span.
    drop
        The components to remove from each channel.
    remote
        In place of `drop`. The components go that stand out from the background and are not
        coherent with it. All channels get one and the same filter, which leaves Z as it is. It
        follows a line that drifts, unless only some `channels` are filtered.
    channels
        Those of a Recording to use; by default all the fields.

    Returns
    -------
    array or Recording
        The same kind as `x`. A Recording is computed as it is read.

    References
    ----------
    Stefaniuk, Wojdyła and Danek, after Vautard.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> noise = np.random.default_rng(0).normal(size=20_000)
    >>> cleaned = mtsift.filters.ssa(noise + 20 * np.sin(np.arange(20_000) / 3), drop=[0, 1])
    >>> bool(np.std((cleaned - noise)[256:-256]) < 0.2)
    True
    """
    if (drop is None) == (remote is None):
        raise MtsiftError(
            "ssa needs either the components to drop, such as drop=[1, 2], or a remote to choose"
            " them by"
        )
    rec = as_recording(x)
    names = chosen_channels(rec, channels)
    check_window(window, max(map(len, rec.runs)))
    if remote is not None:
        return same_kind(
            x, _by_remote(rec, names, _as_remote(remote, rec, isinstance(x, Recording)), window)
        )
    dropped = np.ravel(np.asarray(drop)).tolist()

    def make(samples: Samples, run: Run) -> tuple[Samples, Stage | None]:
        if len(run) < 2 * window:
            return samples, None
        result = without_components(SingularSpectrum(samples, window), dropped)
        return result, Response.fir(result.taps, run.sample_rate) if result.taps.any() else None

    return same_kind(
        x, filtered(rec, names, f"SSA, window {window}, without components {dropped}", make)
    )


def _as_remote(remote: Recording | ArrayLike, rec: Recording, of_recording: bool) -> Recording:
    if isinstance(remote, Recording) != of_recording:
        raise MtsiftError(
            "the remote must be a Recording for a Recording, and one or two arrays for an array"
        )
    if isinstance(remote, Recording):
        return remote.keep(*HORIZONTAL)
    return Recording(dict(zip(HORIZONTAL, np.atleast_2d(remote), strict=False)), rec.sample_rate)


def _by_remote(rec: Recording, names: Sequence[str], remote: Recording, window: int) -> Recording:
    # A filter on only some channels has to be undone in the spectra, so it cannot change with time.
    following = set(names) >= set(chosen_channels(rec, None))
    segments = align([rec, remote], [names, remote.channels], calibrated=False)
    stride = _STRIDE * window
    chosen = {}
    for run in rec.runs:
        own = [run.channels[name].samples for name in names if name in run]
        parts = [(s.first, s.stations[1]) for s in segments if s.run is run]
        far = [
            joined([(first, c[name].samples) for first, c in parts if name in c], len(run))
            for name in remote.channels
        ]
        centres = range(0, len(run) + stride - 1, stride)
        firsts = (max(0, min(centre, len(run) - stride // 2) - stride) for centre in centres)
        spans = (
            [(first, min(len(run), first + 2 * stride)) for first in firsts]
            if following
            else [(0, len(run))]
        )
        chosen[run] = [_foreign_components(own, far, span, window) for span in spans]
    counts = [
        vectors.shape[1] for found in chosen.values() for vectors in found if vectors is not None
    ]
    if not counts:
        raise MtsiftError(
            f"to choose components, ssa needs {8 * _PIECE * window} samples without gaps that the"
            " remote shares: use a shorter window"
        )
    taps = {
        run: [taps_without(v) if v is not None and v.size else None for v in found]
        for run, found in chosen.items()
    }

    def make(samples: Samples, run: Run) -> tuple[Samples, Stage | None]:
        if following:
            return _Blended(samples, mean_of(samples), taps[run], stride), None
        if (fixed := taps[run][0]) is None:
            return samples, None
        return _Blended(samples, mean_of(samples), [fixed, fixed], len(run)), Response.fir(
            fixed, run.sample_rate
        )

    return filtered(
        rec,
        names,
        f"SSA, window {window}, without up to {max(counts)} components that the remote does not"
        " share",
        make,
    )


@dataclass(eq=False)
class _Blended(Lazy):
    """Filter k acts at the sample k * stride, and fades into its neighbours."""

    source: Samples
    mean: float
    taps: Sequence[Array | None]
    stride: int

    def __len__(self) -> int:
        return len(self.source)

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        raw = read_block(self.source, start, stop, threads)
        values = raw.copy()
        for k in range(start // self.stride, (stop - 1) // self.stride + 2):
            first, last = max(start, (k - 1) * self.stride), min(stop, (k + 1) * self.stride)
            if k < len(self.taps) and (taps := self.taps[k]) is not None and first < last:
                changed = LinearFilter(
                    {"x": self.source}, {"y": {"x": taps}}, {"y": self.mean * (1 - taps.sum())}
                ).compute(first, last, threads)["y"]
                part = slice(first - start, last - start)
                values[part] += (changed - raw[part]) * (
                    1 - np.abs(np.arange(first, last) / self.stride - k)
                )
        return values


def _foreign_components(
    own: Sequence[Samples], far: Sequence[Samples], span: tuple[int, int], window: int
) -> Array | None:
    """The eigenvectors to drop, or None with too few data. They are of the increments over their
    background spectrum, so that a line stands out in the eigenvalues."""
    from scipy.ndimage import median_filter

    length = _PIECE * window
    count = len(own)
    firsts = [span[0] + first for first, _ in spread_blocks(span[1] - span[0], length, 512)]
    if span[1] - span[0] <= 512 * length:  # in one piece, since they may be costly to compute
        own, far = (
            [read_block(x, span[0], span[1] + length + 1) for x in part] for part in (own, far)
        )
        firsts = [first - span[0] for first in firsts]
    rows = np.diff(
        [
            [read_block(samples, first, first + length + 1) for samples in (*own, *far)]
            for first in firsts
        ]
    )
    rows = rows[np.isfinite(rows).all(axis=(1, 2))]
    if len(rows) < 7:
        return None
    spectra = np.fft.rfft(
        (rows - rows.mean(axis=2, keepdims=True)) * np.blackman(length)
    ).transpose(2, 1, 0)
    cross = spectra @ spectra.conj().transpose(0, 2, 1)
    power = np.einsum("fii->fi", cross).real[:, :count]
    transfer = cross[:, :count, count:] @ np.linalg.pinv(cross[:, count:, count:], hermitian=True)
    shared = np.einsum("fik,fki->fi", transfer, cross[:, count:, :count]).real
    background = np.maximum(median_filter(power, (length // 8 + 1, 1), mode="mirror"), 1e-300)
    power, shared = power / background, shared / background
    if not ((shared < 0.6 * power) & (power > 3)).any():
        return np.empty((window, 0))
    _, vectors = eigenpairs(np.fft.irfft(power.sum(axis=1))[:window])
    heard = np.abs(np.fft.rfft(vectors.T, length)) ** 2
    foreign = (heard @ shared < 0.6 * heard @ power) & (
        heard @ power > 3 * heard.sum(axis=1)[:, None]
    )
    return vectors[:, foreign.any(axis=1)]
