"""The Fourier coefficients that an MTH5 file stores beside its series."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from ..._base.channels import FIELDS, channel_name
from ..._base.errors import MtsiftError, warn_of
from ..._base.time import as_time, seconds_between
from ..._base.types import Array, PathLike
from ..._series.recording import Recording
from ..._spectral.calibration import to_north_east
from ..._spectral.spectra import Spectra, spectra_of
from ..._spectral.stft import Stft, array_from
from ..files import as_path, reading
from .reader import read_quietly
from .traces import Options


@dataclass(frozen=True)
class _Windows:
    """One level of one run. The times are those at which the windows begin."""

    values: dict[str, Array]
    frequencies: Array
    times: Array
    hop: float
    prewhitened: bool


def read_coefficients(path: PathLike, names: Sequence[str]) -> Spectra:
    """The first station is the local one."""
    stations = [read_quietly(path, Options(station=name)) for name in names]
    warnings: list[str] = []
    with reading(path), h5py.File(as_path(path), "r") as file:
        levels = [
            _levels(_group_of(file, name), station, stations[0].start, warnings)
            for name, station in zip(names, stations, strict=True)
        ]
        for name, own in zip(names, levels, strict=True):
            if not own:
                raise MtsiftError(f"{name} has no Fourier coefficients there: use mtsift.read")
        joined = [
            _joined(runs, [own[step] for own in levels[1:]]) for step, runs in levels[0].items()
        ]
        array = array_from(joined, names, stations[0].start, stations[0].position)
    array.local.steps += ("took the file's Fourier coefficients, as calibrated",)
    array.local.warnings += tuple(warnings)
    warn_of(warnings)
    return spectra_of(array)


def _group_of(file: h5py.File, name: str) -> Any:
    surveys = [*file.get("Experiment/Surveys", {}).values(), file.get("Survey", {})]
    groups = (survey.get(f"Stations/{name}/Fourier_Coefficients") for survey in surveys)
    return next((group for group in groups if group is not None), {})


def _levels(
    group: Any, station: Recording, origin: np.datetime64 | None, warnings: list[str]
) -> dict[str, list[_Windows]]:
    """By the step in frequency, each run's windows."""
    levels = defaultdict(list)
    for level in (level for run in group.values() for level in run.values()):
        datasets = {channel_name(name): own for name, own in level.items() if own.ndim == 2}
        if not (fields := {name: own for name, own in datasets.items() if name in FIELDS}):
            continue
        first = next(iter(fields.values()))
        stated, (count, bins) = first.attrs, first.shape
        frequencies = np.linspace(stated["frequency_min"], stated["frequency_max"], bins)
        hop = float(stated["sample_rate_window_step"])
        if count < 2 or bins < 2:
            continue
        step = frequencies[1] - frequencies[0]
        if not np.isclose(hop * step, 1 - _overlap(level.attrs, hop * step), rtol=0.02):
            warnings.append(
                f"left out {level.name}: its windows' times do not fit its frequencies, as when"
                " the series was not decimated"
            )
            continue
        start = as_time(stated["time_period.start"], "time_period.start")
        values = _along_north({name: own[()] for name, own in fields.items()}, station, start)
        times = seconds_between(origin, start) + hop * np.arange(count)
        kinds = (str(value) for key, value in level.attrs.items() if "prewhitening" in key)
        is_white = any("difference" in kind for kind in kinds)
        levels[f"{step:.4g}"].append(_Windows(values, frequencies, times, hop, is_white))
    return levels


def _overlap(stated: Any, hop: float) -> float:
    """As a share of a window: the one that is stated, or else the one that this hop gives."""
    window = {key.rpartition("window.")[2]: value for key, value in stated.items()}
    if "overlap" in window and window.get("num_samples"):
        return float(window["overlap"]) / float(window["num_samples"])
    return 1 - hop


def _along_north(
    values: dict[str, Array], station: Recording, start: np.datetime64
) -> dict[str, Array]:
    run = min(station.runs, key=lambda run: abs(seconds_between(run.start, start)))
    channels = {name: own for name, own in run.channels.items() if name in values}
    for field in "eb":
        matrix = to_north_east(channels, field, station.name)
        if matrix is not None:
            pair = field + "x", field + "y"
            values = values | dict(
                zip(pair, np.tensordot(matrix, [values[n] for n in pair], 1), strict=True)
            )
    return values


def _joined(runs: Sequence[_Windows], remotes: Sequence[Sequence[_Windows]]) -> Stft:
    runs = sorted(runs, key=lambda run: run.times[0])
    frequencies, times = runs[0].frequencies, np.concatenate([run.times for run in runs])
    values: dict[str, Array] = {}
    for number, station in enumerate([runs, *remotes]):
        for run in (run for run in station if run.frequencies.shape == frequencies.shape):
            nearest = np.rint((times - run.times[0]) / run.hop).astype(int)
            inside = (nearest >= 0) & (nearest < len(run.times))
            # A window that begins later has each frequency turned on by as much.
            late = run.times[nearest[inside]] - times[inside]
            turns = np.exp(-2j * np.pi * np.outer(late, frequencies))
            for name, own in run.values.items():
                key = f"remote{number}.{name}" if number else name
                row = values.setdefault(key, np.full((len(times), len(frequencies)), np.nan + 0j))
                row[inside] = own[nearest[inside]] * turns
    centres = times + 0.5 / (frequencies[1] - frequencies[0])
    return Stft(values, frequencies, centres, prewhitened=runs[0].prewhitened)
