"""Replaces disturbed stretches with their prediction (Theissing)."""

from __future__ import annotations

import numpy as np

from .. import _core
from .._base.blocks import Lazy, Samples, read_block
from .._base.channels import ELECTRIC, FIELDS, HORIZONTAL, MAGNETIC
from .._base.errors import positive
from .._base.threads import thread_count
from .._base.types import Array
from .._series.recording import Recording, require_recording
from .._series.run import Run
from .._series.station import excerpt_of, require_channels, with_start
from .._spectral.array import ArraySpectra
from .._spectral.bands import Bands
from .outliers import THRESHOLD, Stretches, despiked, find_stretches, patched
from .prediction import Transfer, predicted

# Increments hold mostly short periods, so a short filter predicts them.
_REACH = 256


class _Best(Lazy):
    """Follows the first prediction that has no gap, and stays level where none has."""

    def __init__(self, predictions: list[Samples]) -> None:
        self._predictions = predictions

    def __len__(self) -> int:
        return len(self._predictions[0])

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        """Right up to a constant, since only the increments are used."""
        increments = np.diff(read_block(self._predictions[0], start, stop, threads))
        for other in self._predictions[1:]:
            if np.isnan(increments).any():
                increments = np.where(
                    np.isnan(increments),
                    np.diff(read_block(other, start, stop, threads)),
                    increments,
                )
        return np.append(0, np.cumsum(np.nan_to_num(increments)))


def repair(
    local: Recording, *remotes: Recording, threshold: float = THRESHOLD, threads: int | None = None
) -> Recording:
    """Replaces spikes and switching steps with what the remote predicts.

    They are found in the difference between the station and its prediction, and only their own
    increments are replaced. With no remote, E is predicted from the local B, and B is mended only
    where E shows that it is disturbed.

    Parameters
    ----------
    local
        The station.
    *remotes
        Stations that recorded at the same time.
    threshold
        In units of the local scatter of the difference's increments.
    threads
        All cores by default.

    Returns
    -------
    Recording
        Its `replaced` tells which stretches were, and later error bars allow for them.

    Examples
    --------
    >>> import mtsift
    >>> case = mtsift.simulate.survey("pipeline", samples=2**15)
    >>> len(mtsift.repair(case.local, case.remotes[0]).replaced["ex"]) > 100
    True
    """
    positive(threshold, "threshold")
    names = [name for name in FIELDS if name in require_recording(local, "the local station")]
    require_channels(local, HORIZONTAL, "repair")
    # The prediction is learnt from series that are already free of the worst.
    rough = despiked(excerpt_of(local, 2**16, 8), names, threshold, threads)
    if not remotes:
        return _repair_alone(local, _transfer(rough, None, threads), threshold, threads)
    predictions = []
    for remote in remotes:
        require_channels(require_recording(remote, "a remote"), HORIZONTAL, "repair")
        dated = with_start(remote) if local.start is None else remote
        predictions.append(predicted(local, [(remote, _transfer(rough, dated, threads))], _REACH))
    found = [
        find_stretches(
            _series(run, FIELDS),
            {
                name: _Best([each[index][name] for each in predictions])
                for name in names
                if name in run
            },
            threshold,
            threads,
            own_only=True,
        )
        for index, run in enumerate(local.runs)
    ]
    return patched(local, found, "repaired")


def _series(run: Run, names: tuple[str, ...]) -> dict[str, Samples]:
    return {name: run.channels[name].samples for name in names if name in run}


def _repair_alone(
    local: Recording, transfer: Transfer, threshold: float, threads: int | None
) -> Recording:
    def electric(station: Recording, own_only: bool = False) -> list[dict[str, Stretches]]:
        predictions = predicted(station, [(station, transfer)], _REACH, ELECTRIC)
        return [
            find_stretches(_series(run, ELECTRIC), own, threshold, threads, own_only=own_only)
            if own
            else {}
            for run, own in zip(station.runs, predictions, strict=True)
        ]

    require_channels(local, ELECTRIC, "repair without a remote")
    magnetic = []
    for run, seen in zip(local.runs, electric(local), strict=True):
        own = find_stretches(_series(run, MAGNETIC), None, threshold, threads) if seen else {}
        magnetic.append(
            {
                name: found.only(np.any([found.touches(other) for other in seen.values()], axis=0))
                for name, found in own.items()
            }
        )
    mended = patched(local, magnetic, "")
    both = [b | e for b, e in zip(magnetic, electric(mended, own_only=True), strict=True)]
    return patched(local, both, "repaired")


def _transfer(local: Recording, source: Recording | None, threads: int | None) -> Transfer:
    """The robust regression of the local fields on a remote's B or on its own: the best
    predictor."""
    stations = [local, source] if source else [local]
    spectra = ArraySpectra(stations, [FIELDS, HORIZONTAL][: len(stations)], threads=threads)
    inputs = spectra.rows(HORIZONTAL, 1 if source else 0, "repair")
    outputs = [name for name in FIELDS if name in local]
    bands = spectra.gather(
        Bands(4, longest=2 * _REACH / min(run.sample_rate for run in local.runs)),
        [[inputs]],
        inputs,
    )
    rows = spectra.mix([spectra.row(name) for name in outputs])
    fits = _core.regress(
        bands,
        rows,
        spectra.mix(inputs),
        spectra.mix([]),
        _core.Weights.bounded,
        thread_count(threads),
    )
    values = np.zeros((len(bands), 5, 2), complex)
    values[:, [FIELDS.index(name) for name in outputs]] = [fit.coefficients for fit in fits]
    return Transfer(np.array([1 / band.frequency for band in bands]), values)
