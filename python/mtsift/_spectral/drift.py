"""A clock's drift against a remote's, from how the phase between their fields turns with time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import _core
from .._base.channels import ELECTRIC, HORIZONTAL
from .._base.threads import in_parallel
from .._base.types import Array
from .._series.station import span_of
from .array import ArraySpectra
from .bands import Bands
from .clock_search import phasors

# The record is cut into so many chunks, of which a band must have data in half.
CHUNKS = 24
# A chunk has at most so many windows of a band, and in fewer its own noise is too poorly known.
_MOST_WINDOWS = 48
_LEAST_WINDOWS = 6
# A band counts if the remote explains this many times what chance does.
_TIMES_CHANCE = 4
# No band is believed to be more coherent than this, in explained over unexplained power.
_CLEAREST = 1e4
# The search goes up to this share of the record. A worse clock has a wrong sample rate.
_LARGEST_DRIFT = 2e-3
# A band's mean frequency, and so the drift, is known to about this share. Measure again once the
# drift is corrected.
_FREQUENCY_ERROR = 0.02
# A drift is certain past this many standard errors, if a line or a parabola explains this share of
# how the delay changes, or leaves no more than this many times its errors.
_CERTAIN = 6
_STRAIGHT_SHARE = 0.95
_STRAIGHT_SCATTER = 2
# In samples. A smaller bow turns the shortest period by under 20 degrees, and costs no coherence.
_LEAST_BOW = 0.25


@dataclass(frozen=True)
class Drift:
    """The seconds that the local clock gains over the local record.

    Attributes:
        error: from the scatter of the chunks about the curve.
        steady: whether the delay grows smoothly, as it does not if the clock jumped.
        bow: the seconds by which it is ahead of an even drift halfway, if that is certain.
    """

    seconds: float
    error: float
    steady: bool
    bow: float = 0.0

    @property
    def size(self) -> float:
        return max(abs(self.seconds), abs(self.bow))

    @property
    def significant(self) -> bool:
        return abs(self.seconds) > _CERTAIN * self.error or bool(self.bow)


@dataclass(frozen=True)
class _Band:
    """By chunk: the local fields' crosspower with the remote's, and the remote's own. The fields
    are in units of their spread, and each chunk is weighted by its noise."""

    omega: float
    cross: Array
    remote: Array
    count: float


def drift_of(spectra: ArraySpectra, station: int) -> Drift | None:
    """Against that remote's B. None if the two are not coherent.

    It uses the local E too, which a swinging instrument leaves far cleaner than B. Whatever is
    constant in time, such as a sensor's response or the sea's delay, does not enter.
    """
    alive = [name for name in ELECTRIC + HORIZONTAL if spectra.has([name])]
    magnetic = [name for name in alive if name in HORIZONTAL]
    drift = _drift_by(spectra, spectra.rows(alive), station)
    if drift is None and magnetic != alive:  # as when a dipole died half way
        return _drift_by(spectra, spectra.rows(magnetic), station)
    return drift


def _drift_by(spectra: ArraySpectra, local: list[int], station: int) -> Drift | None:
    rows = local + spectra.rows(HORIZONTAL, station)
    span = span_of(spectra.local)
    found = spectra.supported(Bands(4), [[rows]], rows[-2:]) if local else []
    chunked = partial(_chunks, mix=spectra.mix(rows), span=span)
    bands = [band for band in in_parallel(chunked, found, spectra.threads) if band]
    if not bands:
        return None
    moments = (np.arange(CHUNKS) + 0.5) / CHUNKS - 0.5
    drift = _search(bands, moments, _LARGEST_DRIFT * span)
    if not (straight := _fitted(bands, moments[:, None], np.array([drift]))):
        return None
    shapes = np.column_stack([moments, 1 - 4 * moments**2])
    bent = _fitted(bands, shapes, np.array([straight.seconds, 0]))
    least = _LEAST_BOW / spectra.local.sample_rate
    return bent if bent and bent.steady and abs(bent.bow) > least else straight


def _fitted(bands: list[_Band], shapes: Array, sizes: Array) -> Drift | None:
    """Fit the delays by a constant and the shapes (chunks, 1 or 2), from these first sizes."""
    for _ in range(3 * len(sizes)):
        delays, weights = _delays(bands, shapes @ sizes)
        if np.count_nonzero(weights) < CHUNKS // 2:
            return None
        centred = shapes - np.average(shapes, axis=0, weights=weights)
        inverse = np.linalg.pinv(weights * centred.T @ centred)
        change = inverse @ (weights * centred.T @ delays)
        sizes = sizes + change
    left = delays - np.average(delays, weights=weights) - centred @ change
    unexplained, explained = weights @ left**2, weights @ (centred @ sizes) ** 2
    scatter = unexplained / (np.count_nonzero(weights) - 1 - len(sizes))
    steady = (
        explained > _STRAIGHT_SHARE * (explained + unexplained) or scatter < _STRAIGHT_SCATTER**2
    )
    errors = np.hypot(
        np.sqrt(max(scatter, 1) * np.diag(inverse)), _FREQUENCY_ERROR * np.abs(sizes).max()
    )
    bow = sizes[1] if len(sizes) > 1 and abs(sizes[1]) > _CERTAIN * errors[1] else 0
    return Drift(float(sizes[0]), float(errors[0]), bool(steady), float(bow))


def _chunks(band: _core.BandData, mix: Array, span: float) -> _Band | None:
    index = max(range(len(band.pieces)), key=lambda i: band.pieces[i].keep.sum())
    piece = band.pieces[index]
    keep = piece.keep.view(bool)
    kept = np.flatnonzero(keep)
    firsts = np.searchsorted(piece.times[kept], np.arange(1, CHUNKS) * span / CHUNKS)
    sizes = np.diff([0, *firsts, len(kept)])
    if np.count_nonzero(sizes >= _LEAST_WINDOWS) < CHUNKS // 2:
        return None
    # The windows in the middle of each chunk, one by one, so that each can have its own weight.
    counts = np.minimum(sizes, _MOST_WINDOWS)
    chunk = np.repeat(np.arange(CHUNKS), counts)
    chosen = np.arange(len(chunk)) + (np.cumsum(sizes - counts) - (sizes - counts + 1) // 2)[chunk]
    groups = np.full(len(keep), -1)
    groups[kept[chosen]] = np.arange(len(chosen))
    size = len(mix)
    powers = band.grouped_crosspowers(index, mix, groups).T
    own = powers[:, :: size + 1].real.T.copy()
    own /= np.maximum(np.median(own, axis=1), 1e-300)[:, None]
    weights = (chunk == np.arange(CHUNKS)[:, None]) / np.maximum(1, own.max(axis=0))
    sums = (weights @ powers.view(float)).view(complex).reshape(-1, size, size).conj()
    total = sums.sum(axis=0)
    white = np.zeros((size, size), complex)
    for part in (slice(0, -2), slice(-2, None)):
        white[part, part] = _whitening(total[part, part])
    sums = white @ sums @ white.conj().T
    count = band.independent_count() * len(chosen) / band.windows()
    omega = 2 * np.pi * band.frequency
    return _Band(omega, sums[:, :-2, -2:], sums[:, -2:, -2:], count)


def _whitening(crosspower: Array) -> Array:
    scales = 1 / np.sqrt(np.maximum(np.diag(crosspower).real, 1e-300))
    powers, axes = np.linalg.eigh(crosspower * scales * scales[:, None])
    return (axes / np.sqrt(np.maximum(powers, 1e-6))).conj().T * scales


def _search(bands: list[_Band], moments: Array, largest: float) -> float:
    """The drift under which the bands are most coherent. Each band narrows the search for the next
    shorter one, since alone it cannot tell whole cycles apart."""
    drift = 0.0
    ordered = sorted(bands, key=lambda band: band.omega)
    turns = np.multiply.outer([band.omega for band in ordered], moments)
    crosses = np.array([band.count**0.5 * band.cross.reshape(CHUNKS, -1) for band in ordered])
    for count, band in enumerate(ordered, 1):
        trials = drift + np.linspace(-1, 1, 129) * min(largest, 32 / band.omega)
        stacks = (phasors(trials, turns[:count]).transpose(1, 0, 2) @ crosses[:count]).view(float)
        drift = trials[np.einsum("bti,bti->t", stacks, stacks).argmax()]
    return float(drift)


def _delays(bands: list[_Band], removed: Array) -> tuple[Array, Array]:
    """By chunk, how much later the local fields are than in the mean once `removed` is undone,
    and the inverse of its variance."""
    omegas, counts = np.array([(band.omega, band.count) for band in bands]).T
    turns = np.exp(1j * np.multiply.outer(omegas, removed))
    crosses = np.array([band.cross for band in bands]) * turns[..., None, None]
    tensors = crosses.sum(axis=1)
    counts *= counts * np.sum(np.abs(tensors) ** 2, axis=(1, 2)) >= _TIMES_CHANCE * tensors[0].size
    explained = tensors @ tensors.conj().transpose(0, 2, 1)
    noises = (1 + 1 / _CLEAREST) * np.eye(tensors.shape[1]) - explained
    probes = np.linalg.solve(noises, tensors).conj()
    pulls = -2 * counts * omegas @ np.einsum("bij,bcij->bc", probes, crosses).imag
    remotes = np.array([band.remote for band in bands])
    signals = np.einsum("bij,bcij->bc", probes, tensors[:, None] @ remotes).real
    weights = 2 * counts * omegas**2 @ signals
    return pulls / np.where(weights > 0, weights, 1), weights
