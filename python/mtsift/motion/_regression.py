"""The fields regressed on tilt, band by band (eqs. 8-12)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.channels import ELECTRIC, FIELDS, HORIZONTAL, MAGNETIC, TILTS
from .._base.threads import in_parallel, thread_count
from .._base.types import Array
from .._base.weights import core_weights
from .._series.alignment import shared_seconds
from .._series.recording import Recording, require_recording
from .._series.station import along_sensors, excerpt_of
from .._spectral.array import ArraySpectra
from .._spectral.bands import Bands, BandsLike, as_bands

# A few constants need no more than this excerpt: blocks, and samples in each.
_BLOCKS = 12
_BLOCK_LENGTH = 2**15
# The crosspowers are sums of float32 values, and good to about this.
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Regression:
    """By band.

    Attributes:
        values, variances: (n, 5, 2), for ex, ey, bx, by and bz; infinite variances where unknown.
        tilt_power: (n, 2), in degrees squared a hertz.
        tilt_noise: (n, 2), the part of that which neither B nor the other tilt explains. It is the
            most that the tiltmeter's own noise can be.
    """

    periods: Array
    values: Array
    variances: Array
    tilt_power: Array
    tilt_noise: Array

    @property
    def noise_share(self) -> Array:
        """(n, 2). The tiltmeter's noise draws a response towards zero by up to this share."""
        return np.divide(
            self.tilt_noise,
            self.tilt_power,
            np.ones_like(self.tilt_power),
            where=self.tilt_power > 0,
        )


def regress_excerpt(rec: Recording, remote: Recording | None, threads: int | None) -> Regression:
    """In narrow bands, since a swing is narrow and a tiltmeter's response changes across it."""
    part = excerpt_of(along_sensors(rec.keep(*MAGNETIC, *TILTS)), _BLOCK_LENGTH, _BLOCKS)
    if remote is not None and not shared_seconds(part, remote):
        remote = None
    bands = Bands(12, longest=2000 / part.sample_rate)
    return regress_on_tilt(part, remote, "bisquare", threads, bands)


def regress_on_tilt(
    rec: Recording,
    remote: Recording | None,
    weights: str,
    threads: int | None = None,
    bands: BandsLike = None,
) -> Regression:
    unturned = along_sensors(rec)
    remotes = [] if remote is None else [require_recording(remote, "the remote")]
    spectra = ArraySpectra(
        [unturned, *remotes], [FIELDS + TILTS, HORIZONTAL][: len(remotes) + 1], threads=threads
    )
    return regress_spectra(spectra, 1 if remotes else None, weights, bands)


def regress_spectra(
    spectra: ArraySpectra, remote: int | None, weights: str, bands: BandsLike = None
) -> Regression:
    """Of a station along its sensors' axes, with the station of that number as its remote."""
    rec, threads = spectra.local, spectra.threads
    tilts = spectra.rows(TILTS)
    magnetic = spectra.rows(MAGNETIC, purpose="motion correction")
    electric = {ELECTRIC.index(name): spectra.row(name) for name in ELECTRIC if name in rec}
    # Motional E goes with the tilt's rate.
    found = [
        band.sloped(list(electric.values()), 1)
        for band in spectra.gather(as_bands(bands), [[tilts + magnetic]], magnetic)
    ]
    natural = spectra.rows(HORIZONTAL, remote) if remote else []
    narrowed = [band.narrowed([[natural]]) for band in found]
    # A slow remote does not reach the swing's periods, where it is not needed.
    reached = [
        bool(natural) and 2 * own.windows() > band.windows()
        for own, band in zip(narrowed, found, strict=True)
    ]

    values = np.zeros((len(found), 5, 2), complex)
    variances = np.full((len(found), 5, 2), np.inf)
    for inputs, with_remote in ((tilts + natural, True), (tilts, False)):
        places = [i for i, flag in enumerate(reached) if flag == with_remote]
        outputs = spectra.mix([*electric.values(), *magnetic])
        fits = _core.regress(
            [narrowed[i] if with_remote else found[i] for i in places],
            outputs,
            spectra.mix(inputs),
            spectra.mix([]),
            core_weights(weights),
            thread_count(threads),
        )
        for place, fit in zip(places, fits, strict=True):
            variance = np.diag(fit.covariance()).real.reshape(-1, len(inputs))[:, :2]
            known = np.isfinite(fit.coefficients[:, :2]) & (variance > 0)
            values[place, [*electric, 2, 3, 4]] = np.where(known, fit.coefficients[:, :2], 0)
            variances[place, [*electric, 2, 3, 4]] = np.where(known, variance, np.inf)

    def power_and_noise(place: int) -> tuple[Array, Array]:
        if reached[place]:
            return _power_and_noise(narrowed[place], spectra.mix(tilts + magnetic + natural))
        return _power_and_noise(found[place], spectra.mix(tilts + magnetic))

    powers = np.array(in_parallel(power_and_noise, range(len(found)), threads))
    periods = np.array([1 / band.frequency for band in found])
    return Regression(periods, values, variances, powers[:, 0], powers[:, 1])


def _power_and_noise(band: _core.BandData, rows: Array) -> tuple[Array, Array]:
    """Of the first two rows: their power, and what all the other rows leave of it."""
    crosspower = band.robust_crosspower(rows)
    power = np.diag(crosspower).real
    scales = 1 / np.sqrt(np.where(power > 0, power, 1))
    coherency = crosspower * scales * scales[:, None] + _ROUNDING * np.eye(len(rows))
    left = 1 / np.abs(np.diag(np.linalg.inv(coherency)))
    count = band.independent_count()
    unbiased = count / max(count - len(rows), 1)
    return power[:2], (power * np.minimum(1, unbiased * left))[:2]
