"""MTH5 0.1.0 and 0.2.0, read-only and lazily."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..._base.blocks import Lazy
from ..._base.channels import FIELDS, channel_name
from ..._base.errors import MtsiftError, positive
from ..._base.time import as_time
from ..._base.types import Array
from ..._series.run import Channel
from ..files import Source, reading
from ..position import position_or_none
from .chain import Filter, calibrated
from .traces import Content, Options, Trace

_FILTER_GROUPS = ("coefficient", "zpk", "fap", "time_delay", "fir")


def _open(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)  # an archive may allow no locks
    except OSError:
        # This process may have it open already, with locks. Any other fault comes again.
        return h5py.File(path, "r")


@dataclass(eq=False)
class DatasetSamples(Lazy):
    """It opens the file for each block, so it holds nothing and can be pickled."""

    path: Path
    dataset: str
    length: int
    stored: str

    def __len__(self) -> int:
        return self.length

    def block(self, start: int, stop: int, threads: int | None) -> Array:
        values = np.empty(stop - start)
        with reading(self.path), _open(self.path) as file:
            file[self.dataset].read_direct(values, np.s_[start:stop])
        return values


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _members(group: Any, *kinds: str) -> Iterator[tuple[str, Any]]:
    return (
        (key, item)
        for key, item in group.items()
        if item is not None and _text(item.attrs.get("mth5_type", "")).lower() in kinds
    )


def read(source: Source, options: Options) -> list[Content]:
    with _open(source.path) as file:
        surveys = (
            {"": file["Survey"]} if "Survey" in file else dict(file.get("Experiment/Surveys", {}))
        )
        stations = [
            (prefix, survey, key, group)
            for prefix, survey in surveys.items()
            for key, group in _members(survey.get("Stations", {}), "station")
        ]
        if not stations:
            raise MtsiftError(
                "it is HDF5, but no MTH5 with a station. Give its datasets to mtsift.Recording,"
                " which reads them in blocks"
            )
        keys = [key for _, _, key, _ in stations]
        # An id takes only plain letters, so our own files have the name beside it.
        contents = []
        ours = _text(file.attrs.get("mth5.software.name")) == "mtsift"
        for prefix, survey, key, group in stations:
            name = (
                _text((ours and group.attrs.get("geographic_name")) or key)
                if keys.count(key) == 1
                else f"{prefix}/{key}"
            )
            chosen = options.station in (None, key, name, f"{prefix}/{key}")
            position = position_or_none(
                *(
                    group.attrs.get(f"location.{part}")
                    for part in ("latitude", "longitude", "elevation")
                )
            )
            traces = list(_traces(source, survey, group, options)) if chosen else []
            contents.append(
                Content(traces, options.station if chosen and options.station else name, position)
            )
        return contents


def _traces(source: Source, survey: Any, station: Any, options: Options) -> Iterator[Trace]:
    runs = dict(_members(station, "run"))
    wanted = (
        list(runs)
        if options.run is None
        else [options.run]
        if isinstance(options.run, str)
        else options.run
    )
    for key in wanted:
        if key not in runs:
            raise MtsiftError(f"{station.name} has no run {key!r}, only {', '.join(runs)}")
        datasets = {
            channel_name(name): item
            for name, item in _members(runs[key], "electric", "magnetic", "auxiliary")
        }
        azimuths = {
            name: float(item.attrs.get("measurement_azimuth", 0))
            for name, item in datasets.items()
            if name in FIELDS
        }
        for name, dataset in datasets.items():
            # A run that was never filled holds one placeholder.
            if (
                dataset.ndim != 1
                or len(dataset) <= 1
                or (name not in FIELDS and dataset.dtype.kind not in "fiu")
            ):
                continue
            attributes = dataset.attrs
            if not dataset.compression and dataset.nbytes > 2 * source.path.stat().st_size + 2**20:
                raise MtsiftError(
                    f"{dataset.name} promises {len(dataset)} samples, far more than the file holds"
                )
            samples: Any = DatasetSamples(
                source.path.absolute(), dataset.name, len(dataset), dataset.dtype.str
            )
            # Zero is also what the format writes when it was not told.
            azimuth = (
                azimuths.get(name)
                if azimuths.get(name[0] + "x") or azimuths.get(name[0] + "y")
                else None
            )
            channel = calibrated(
                name,
                Channel(samples, azimuth=azimuth, units=_text(attributes.get("units", ""))),
                _filters(survey, dataset),
            )
            rate = positive(float(attributes["sample_rate"]), f"the sample rate of {dataset.name}")
            yield Trace(
                name,
                channel,
                rate,
                as_time(_text(attributes["time_period.start"]), f"the start of {dataset.name}"),
            )


def _filters(survey: Any, dataset: Any) -> list[Filter]:
    if listed := _text(dataset.attrs.get("filters", "")).strip():
        entries = [entry.get("applied_filter", entry) for entry in json.loads(listed)]
        names = [
            entry["name"] for entry in sorted(entries, key=lambda entry: entry.get("stage") or 0)
        ]
    else:
        names = []
    names = names or [_text(name) for name in np.atleast_1d(dataset.attrs.get("filter.name", []))]
    return [
        _filter(survey, name, dataset.name) for name in names if name.lower() not in ("", "none")
    ]


def _filter(survey: Any, name: str, channel: str) -> Filter:
    for kind in _FILTER_GROUPS:
        groups = {key.lower(): group for key, group in survey.get(f"Filters/{kind}", {}).items()}
        if (group := groups.get(name.lower().replace("/", " per "))) is None:
            continue
        stage = {
            key: _text(value) if isinstance(value, bytes) else value
            for key, value in group.attrs.items()
        } | {"type": kind}
        if kind == "fap":
            table = group["fap_table"][: 2**20]
            return stage | {
                "frequencies": table["frequency"],
                "amplitudes": table["amplitude"],
                "phases": table["phase"],
            }
        for key in {"zpk": ("poles", "zeros"), "fir": ("coefficients",)}.get(kind, ()):
            values: Any = np.ravel(group[key][: 2**20]) if group[key].size else np.empty(0)
            stage[key] = values["real"] + 1j * values["imag"] if values.dtype.names else values
        return stage
    raise MtsiftError(
        f"{channel} names the filter {name!r}, which is not in the file: add it with the mth5"
        " package"
    )
