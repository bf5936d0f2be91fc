"""A clock's drift against a remote's, from how the phase between their fields turns with time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import _core
from .._base.channels import ELECTRIC, HORIZONTAL
from .._base.order import median
from .._base.threads import in_parallel
from .._base.types import Array
from .._series.station import span_of
from .array import ArraySpectra
from .bands import Bands
from .clock_search import phasors

# The record is cut into so many chunks, of which a band must have data in half.
_CHUNKS = 24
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
# A drift is certain past this many standard errors, if a straight line explains this share of how
# the delay changes, or leaves no more than this many times its errors.
_CERTAIN = 6
_STRAIGHT_SHARE = 0.95
_STRAIGHT_SCATTER = 2


@dataclass(frozen=True)
class Drift:
    """The seconds that the local clock gains over the local record.

    Attributes:
        error: from the scatter of the chunks about a straight line.
        steady: whether the delay grows evenly, as it does not if the clock jumped.
    """

    seconds: float
    error: float
    steady: bool

    @property
    def significant(self) -> bool:
        return abs(self.seconds) > _CERTAIN * self.error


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
    local = [spectra.row(name) for name in ELECTRIC + HORIZONTAL if spectra.has([name])]
    rows = local + spectra.rows(HORIZONTAL, station)
    span = span_of(spectra.local)
    found = spectra.supported(Bands(4), [[rows]], rows[-2:]) if local else []
    chunked = partial(_chunks, mix=spectra.mix(rows), span=span)
    bands = [band for band in in_parallel(chunked, found, spectra.threads) if band]
    if not bands:
        return None
    moments = (np.arange(_CHUNKS) + 0.5) / _CHUNKS - 0.5
    drift = _search(bands, moments, _LARGEST_DRIFT * span)
    for _ in range(3):
        delays, weights = _delays(bands, drift * moments)
        if np.count_nonzero(weights) < _CHUNKS // 2:
            return None
        centred = moments - np.average(moments, weights=weights)
        leverage = weights @ centred**2
        change = float(weights * centred @ delays / leverage)
        drift += change
    left = delays - np.average(delays, weights=weights) - change * centred
    freedom = np.count_nonzero(weights) - 2
    scatter = weights @ left**2 / freedom
    straight = drift**2 * leverage / (drift**2 * leverage + freedom * scatter + 1e-300)
    steady = straight > _STRAIGHT_SHARE or scatter < _STRAIGHT_SCATTER**2
    error = np.hypot(np.sqrt(max(scatter, 1) / leverage), _FREQUENCY_ERROR * drift)
    return Drift(float(drift), float(error), bool(steady))


def _chunks(band: _core.BandData, mix: Array, span: float) -> _Band | None:
    index = max(range(len(band.pieces)), key=lambda i: band.pieces[i].keep.sum())
    piece = band.pieces[index]
    keep = piece.keep.view(bool)
    kept = np.flatnonzero(keep)
    chunk = np.clip((piece.times[kept] / span * _CHUNKS).astype(int), 0, _CHUNKS - 1)
    sizes = np.bincount(chunk, minlength=_CHUNKS)
    if np.count_nonzero(sizes >= _LEAST_WINDOWS) < _CHUNKS // 2:
        return None
    # The windows in the middle of each chunk, one by one, so that each can have its own weight.
    middles = np.cumsum(sizes) - sizes / 2
    chosen = np.abs(np.arange(len(kept)) + 0.5 - middles[chunk]) <= _MOST_WINDOWS / 2
    groups = np.full(len(keep), -1)
    groups[kept[chosen]] = np.arange(chosen.sum())
    size = len(mix)
    powers = band.grouped_crosspowers(index, mix, groups).T.reshape(-1, size, size).conj()
    own = np.einsum("wii->wi", powers).real
    own = own / np.maximum(median(own, axis=0), 1e-300)
    weights = 1 / np.maximum(1, own.max(axis=1))
    sums = np.tensordot(weights * (chunk[chosen] == np.arange(_CHUNKS)[:, None]), powers, 1)
    total = sums.sum(axis=0)
    white = np.zeros((size, size), complex)
    for part in (slice(0, -2), slice(-2, None)):
        white[part, part] = _whitening(total[part, part])
    sums = white @ sums @ white.conj().T
    count = band.independent_count() * chosen.sum() / band.windows()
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
    for count, band in enumerate(ordered, 1):
        trials = drift + np.linspace(-1, 1, 129) * min(largest, 32 / band.omega)
        score = np.zeros(len(trials))
        for own in ordered[:count]:
            turns = phasors(trials, own.omega * moments)
            explained = np.sum(np.abs(turns @ own.cross.reshape(_CHUNKS, -1)) ** 2, axis=1)
            score += own.count * explained
        drift = trials[score.argmax()]
    return float(drift)


def _delays(bands: list[_Band], removed: Array) -> tuple[Array, Array]:
    """By chunk, how much later the local fields are than in the mean once `removed` is undone,
    and the inverse of its variance."""
    pulls, weights = np.zeros((2, _CHUNKS))
    for band in bands:
        cross = band.cross * np.exp(1j * band.omega * removed)[:, None, None]
        tensor = cross.sum(axis=0)
        if band.count * np.sum(np.abs(tensor) ** 2) < _TIMES_CHANCE * tensor.size:
            continue
        noise = (1 + 1 / _CLEAREST) * np.eye(len(tensor)) - tensor @ tensor.conj().T
        probe = np.linalg.solve(noise, tensor)
        pulls -= 2 * band.count * band.omega * np.einsum("ij,cij->c", probe.conj(), cross).imag
        signal = np.einsum("ij,cij->c", probe.conj(), tensor @ band.remote).real
        weights += 2 * band.count * band.omega**2 * signal
    return pulls / np.where(weights > 0, weights, 1), weights
