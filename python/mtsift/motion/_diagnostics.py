"""The paper's figures 2 to 7, as numbers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import _core
from .._base.blocks import read_block, spread_blocks
from .._base.channels import FIELDS, HORIZONTAL, MAGNETIC, TILTS
from .._base.errors import MtsiftError
from .._base.text import text_table
from .._base.threads import in_parallel
from .._base.types import Array, PathLike
from .._results.usage import spread_over_columns
from .._series.alignment import on_grids_of, shared_seconds
from .._series.recording import Recording, require_recording
from .._series.run import Channel, Run
from .._series.samples import Transform
from .._series.station import along_sensors, span_of, with_channels, with_runs, with_start
from .._spectral.array import ArraySpectra
from .._spectral.bands import Bands
from ._calibration import TiltCalibration
from ._correct import less_response
from ._examination import Examination, examine, longest
from ._instrument import Tiltmeter
from ._regression import regress_spectra
from ._tilt_response import TiltResponse, describe
from ._turns import Slip, find_slips

Curve = tuple[Array, Array]

# Half as many windows of a band give a coherence to 0.01, and a dozen to each column of time.
_MOST_WINDOWS = 4096
# One pass serves all the curves if this share of the fullest channel's windows has every channel.
_COMMON_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """What the instrument did, and what the correction made of it.

    A curve is a pair of arrays: periods in seconds, and values. The figures, equations and tables
    that are named are those of Neska et al. (2013).

    Parameters
    ----------
    spectrogram
        (edges in seconds, periods, amplitudes): the tilt in degrees per root hertz, by period and
        time (fig. 3).
    coherence
        Curves of squared coherence, by a description of the pair (fig. 4).
    reduction
        by channel, a curve of its amplitude before over that after.
    total_field
        A curve of the squared coherence of ``|B|`` (eq. 6) with tilt. A true fluxgate has none, and
        one with an offset has much (Appendix A). None without a main field.
    excerpt
        Seconds, and by channel the series (before, after) where the swing is strong (fig. 6).
    response
        The `TiltResponse` (fig. 7 and Table 1).
    calibration
        The tiltmeter's lag, gain, misalignment and noise, and the fluxgate's offsets.
    slips
        Each move of the frame from one resting place to another.
    """

    spectrogram: tuple[Array, Array, Array] = field(repr=False)
    coherence: Mapping[str, Curve] = field(repr=False)
    reduction: Mapping[str, Curve] = field(repr=False)
    total_field: Curve | None = field(repr=False)
    excerpt: tuple[Array, Mapping[str, Curve]] = field(repr=False)
    response: TiltResponse
    calibration: TiltCalibration | None = None
    slips: tuple[Slip, ...] = ()

    def table(self) -> str:
        """Each channel's greatest gain from the correction, the main field, the tiltmeter and the
        slips.

        Returns
        -------
        str
            Several small tables.

        Examples
        --------
        >>> import mtsift
        >>> case = mtsift.simulate.survey("motion", samples=2**15)
        >>> site, remote = case.local, case.remotes[0]
        >>> diagnostics = mtsift.motion.diagnose(site, mtsift.motion.correct(site, remote), remote)
        >>> diagnostics.table().split()[:3]
        ['channel', 'noise', 'falls']
        """
        gains = text_table(
            {
                "channel": list(self.reduction),
                "noise falls by up to": [
                    f"{values.max():.3g} times" for _, values in self.reduction.values()
                ],
                "at": [
                    f"{periods[values.argmax()]:.3g} s"
                    for periods, values in self.reduction.values()
                ],
            }
        )
        check = (
            ""
            if self.total_field is None
            else f"\n\n|B| follows tilt with a coherence of up to {self.total_field[1].max():.2f}"
        )
        parts = [gains, f"{self.response.table()}{check}"]
        parts += [self.calibration.table()] if self.calibration else []
        parts += [
            f"the frame moved at {slip.seconds:.0f} s: tilt_x by {slip.tilt[0]:.2f}, tilt_y by"
            f" {slip.tilt[1]:.2f} and the heading by {slip.turn:.2f} degrees"
            for slip in self.slips
        ]
        return "\n\n".join(parts)

    def plot(self, path: PathLike | None = None) -> Any:
        """Draws the tilt's spectrogram, the coherences, the tilt response, and an excerpt before
        and after.

        Parameters
        ----------
        path
            A .png, .pdf or .svg file to save it in, if any.

        Returns
        -------
        matplotlib.figure.Figure
            To show or to change further.

        Examples
        --------
        >>> import mtsift
        >>> case = mtsift.simulate.survey("motion", samples=2**15)
        >>> site, remote = case.local, case.remotes[0]
        >>> diagnostics = mtsift.motion.diagnose(site, mtsift.motion.correct(site, remote), remote)
        >>> figure = diagnostics.plot("motion.png")
        """
        from .._plot.motion import plot_diagnostics

        return plot_diagnostics(self, path)


class _TotalField(Transform):
    """|B|, and the components too, so that those are read only once."""

    def __init__(self, run: Run) -> None:
        self._components = {name: run.channels[name].samples for name in MAGNETIC}
        self.length = len(run)

    def compute(self, start: int, stop: int, threads: int | None) -> Mapping[str, Array]:
        field = {
            name: read_block(samples, start, stop, threads)
            for name, samples in self._components.items()
        }
        x, y, z = field.values()
        return {**field, "total": np.sqrt(x * x + y * y + z * z)}


def _with_total_field(run: Run) -> Mapping[str, Channel]:
    field = _TotalField(run)
    components = {
        name: replace(run.channels[name], samples=field.channel(name)) for name in MAGNETIC
    }
    return {**run.channels, **components, "total": Channel(field.channel("total"))}


def diagnose(
    rec: Recording,
    corrected: Recording,
    remote: Recording | None = None,
    *,
    tiltmeter: Tiltmeter | None = None,
) -> Diagnostics:
    """Compares a station with its corrected self. Of several deployments, it takes the longest.

    Parameters
    ----------
    rec
        The station as it was recorded, with its tilt.
    corrected
        What `correct` made of it.
    remote
        A station with bx and by, which keeps the natural field out of the fits.
    tiltmeter
        How the tilt is reported; by default as dips in degrees.

    Returns
    -------
    Diagnostics
        With a `table` and a `plot`.

    Examples
    --------
    >>> import mtsift
    >>> case = mtsift.simulate.survey("motion", samples=2**15)
    >>> site, remote = case.local, case.remotes[0]
    >>> diagnostics = mtsift.motion.diagnose(site, mtsift.motion.correct(site, remote), remote)
    >>> diagnostics.slips
    ()
    """
    found = examine(rec, remote, tiltmeter, None)
    return diagnostics_of(found, require_recording(corrected, "the corrected station"))


def diagnostics_of(
    found: Examination,
    corrected: Recording,
    threads: int | None = None,
    memory_limit: float | str | None = None,
) -> Diagnostics:
    """As `diagnose`, for a station that has been examined."""
    remote = found.remote
    deployment = longest(found.recorded)
    raw = with_channels(deployment.recording, _with_total_field)
    # Both are compared along the sensor's own axes.
    raw = along_sensors(raw)
    corrected = along_sensors(with_start(corrected))
    remotes = [] if remote is None else [remote]
    spectra = ArraySpectra(
        [raw, corrected, *remotes],
        [(*FIELDS, *TILTS, "total"), FIELDS, HORIZONTAL][: 2 + len(remotes)],
        threads=threads,
        memory_limit=memory_limit,
        most_windows=_MOST_WINDOWS,
    )
    tilts = spectra.rows(TILTS)
    fields = [
        name for name in FIELDS if name in raw and name in corrected and not spectra.is_dead(name)
    ]

    powers = _Crosspowers(spectra)
    coherence = {f"{name} with tilt": powers.coherence(spectra.row(name), tilts) for name in fields}
    for name in HORIZONTAL if remotes else ():
        for station, state in enumerate(("raw", "corrected")):
            coherence[f"{state} {name} with the remote"] = powers.coherence(
                spectra.row(name, station), spectra.rows(HORIZONTAL, 2)
            )
    reduction = {}
    for name in fields:
        periods, pair = powers.of([spectra.row(name), spectra.row(name, 1)])
        reduction[name] = periods, np.sqrt(pair[:, 0, 0].real / pair[:, 1, 1].real)
    regression = regress_spectra(spectra, 2 if remotes else None, "bisquare")
    levelled = [less_response(own, found.calibration.constant) for own in found.recorded]
    slips = find_slips(found, levelled, threads)
    return Diagnostics(
        spectrogram=_spectrogram(spectra, tilts),
        coherence=coherence,
        reduction=reduction,
        total_field=(
            powers.coherence(spectra.row("total"), tilts)
            if deployment.has_main_field and not spectra.is_dead("total")
            else None
        ),
        excerpt=_excerpt(raw, corrected, fields),
        response=describe(deployment, regression, found.calibration),
        calibration=found.calibration,
        slips=tuple(filter(None, slips)),
    )


class _Crosspowers:
    """By period, of any rows."""

    def __init__(self, spectra: ArraySpectra) -> None:
        self._spectra = spectra
        rows = list(range(len(spectra.places)))
        every, some = (
            [band.windows() for band in spectra.supported(Bands(), [groups], [])]
            for groups in ([rows], [[row] for row in rows])
        )
        is_whole = len(every) == len(some) and np.all(every >= _COMMON_SHARE * np.array(some))
        self._of_all = _crosspowers(spectra, rows) if is_whole else None

    def of(self, rows: list[int]) -> Curve:
        if self._of_all is None:
            return _crosspowers(self._spectra, rows)
        periods, powers = self._of_all
        return periods, powers[:, rows][:, :, rows]

    def coherence(self, output: int, inputs: list[int]) -> Curve:
        periods, powers = self.of([output, *inputs])
        solve = np.linalg.pinv(powers[:, 1:, 1:], hermitian=True)
        explained = powers[:, :1, 1:] @ solve @ powers[:, 1:, :1]
        return periods, explained[:, 0, 0].real / powers[:, 0, 0].real


def _crosspowers(spectra: ArraySpectra, rows: list[int]) -> Curve:
    bands = [
        band for band in spectra.gather(Bands(), [[rows]], []) if band.independent_count() > 20
    ]
    if not bands:
        raise MtsiftError(f"{spectra.local} is too short for diagnostics")
    mix = spectra.mix(rows)
    powers = in_parallel(lambda band: band.crosspower(mix, ()), bands, spectra.threads)
    return np.array([1 / band.frequency for band in bands]), np.array(powers)


def _spectrogram(
    spectra: ArraySpectra, tilts: list[int], columns: int = 160
) -> tuple[Array, Array, Array]:
    edges = np.linspace(0, span_of(spectra.local), columns + 1)
    bands = spectra.gather(Bands(), [[tilts]], tilts)

    def amplitudes(band: _core.BandData) -> Array:
        piece = band.pieces[0]
        kept = piece.keep > 0
        group = np.where(kept, np.digitize(piece.times, edges) - 1, -1)
        sums = band.grouped_crosspowers(0, spectra.mix(tilts), group)
        counts = np.bincount(group[kept])
        powers = (sums[0] + sums[3]).real[counts > 0] / counts[counts > 0]
        powers *= np.trace(band.crosspower(spectra.mix(tilts), ())).real / max(
            np.average(powers, weights=counts[counts > 0]), 1e-300
        )
        row = np.full(columns, np.nan)
        row[np.flatnonzero(counts)] = np.sqrt(powers)
        return row

    rows = in_parallel(amplitudes, bands, spectra.threads)
    reaches = np.array([band.pieces[0].hop_seconds for band in bands]) / edges[1]
    periods = np.array([1 / band.frequency for band in bands])
    return edges, periods, spread_over_columns(np.array(rows), reaches)


def _excerpt(
    raw: Recording, corrected: Recording, names: list[str]
) -> tuple[Array, Mapping[str, Curve]]:
    run = max(raw.runs, key=len)
    if not shared_seconds(with_runs(raw, [run]), corrected):
        raise MtsiftError(f"{corrected} is not a correction of {raw}")
    after = dict(zip(names, on_grids_of([run], corrected, names)[0], strict=True))

    def swing(span: tuple[int, int]) -> float:
        return float(
            np.nan_to_num(np.abs(np.diff(read_block(run.channels["bz"].samples, *span))).mean())
        )

    spans = sorted(spread_blocks(len(run), 300, 40), key=swing)
    span = spans[3 * len(spans) // 4]
    pairs = {
        name: (read_block(run.channels[name].samples, *span), read_block(after[name], *span))
        for name in names
    }
    return np.arange(span[1] - span[0]) / run.sample_rate, pairs
