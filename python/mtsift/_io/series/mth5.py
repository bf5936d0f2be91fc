"""MTH5 0.1.0 and 0.2.0, read-only and lazily."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.channels import FIELDS, channel_name
from ..._base.errors import MtsiftError, positive
from ..._base.time import as_time, seconds_between
from ..._series.run import Channel
from ..files import Source
from ..position import position_or_none
from ..remarks import Remarks
from ..sensors import Sensor, field_names
from .chain import Filter, calibrated, known_unit
from .hdf5_attributes import Attributes
from .hdf5_samples import Datasets, open_hdf5
from .traces import Content, Options, Trace

_FILTER_GROUPS = ("coefficient", "zpk", "fap", "time_delay", "fir")
# Archives round their end times, by up to about this share of a run.
_END_TOLERANCE = 2e-4


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _kind_of(item: Any) -> str:
    return _text(Attributes(item).get("mth5_type", "")).lower()


def _members(group: Any, *kinds: str) -> Iterator[tuple[str, Any]]:
    return (
        (key, item) for key, item in group.items() if item is not None and _kind_of(item) in kinds
    )


def read(source: Source, options: Options) -> list[Content]:
    with open_hdf5(source.path) as file:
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
            remarks = Remarks()
            traces = list(_traces(source, survey, group, options, remarks)) if chosen else []
            name = options.station if chosen and options.station else name
            history = _steps(group) if ours else None
            contents.append(Content(traces, name, position, remarks, ["run"], history=history))
        return contents


def _steps(station: Any) -> list[str]:
    """A step that lists channels has semicolons too."""
    comments = _text(station.attrs.get("comments", ""))
    return re.split(r"; (?!\S+ by a gain|[\w, ]+ in (?:nT|degrees)\b)", comments)


def _number(attributes: Mapping[str, Any], key: str) -> float | None:
    try:
        value = float(attributes.get(key, "nan"))
    except (TypeError, ValueError):
        return None
    return value if math.isfinite(value) else None


def _north(station: Any, remarks: Remarks) -> float:
    """The true azimuth of the station's north. A geographic one's declination may be anything."""
    frame = _text(station.attrs.get("orientation.reference_frame", "")).lower()
    angle = _number(station.attrs, "orientation.angle_to_geographic_north") or 0.0
    if "magnetic" in frame:
        declination = _number(station.attrs, "location.declination.value") or angle
        return declination if 0 < abs(declination) <= 180 else math.nan
    if angle:
        remarks.warn(
            f"it states an angle_to_geographic_north of {angle:g} degrees. Its channels' azimuths"
            " are taken to count from true north all the same: if not, give --azimuth"
        )
    return 0.0


def _traces(
    source: Source, survey: Any, station: Any, options: Options, remarks: Remarks
) -> Iterator[Trace]:
    runs = dict(_members(station, "run"))
    wanted = [options.run] if isinstance(options.run, str) else options.run
    north = _north(station, remarks)
    filters = _Filters(survey)
    in_file = Datasets(source.path, station.file)
    file_size = source.path.stat().st_size
    for key in runs if wanted is None else wanted:
        if key not in runs:
            raise MtsiftError(f"{station.name} has no run {key!r}, only {', '.join(runs)}")
        datasets = {
            channel_name(name): (item, Attributes(item))
            for name, item in _members(runs[key], "electric", "magnetic", "auxiliary")
            # A run that was never filled holds one placeholder.
            if item.ndim == 1 and len(item) > 1
        }
        sensors = {
            name: Sensor(
                _text(own["mth5_type"]).lower(),
                _number(own, "measurement_azimuth"),
                _number(own, "measurement_tilt") or 0,
            )
            for name, (_, own) in datasets.items()
        }
        names = field_names(sensors, options.names or {}, remarks)
        for stored, (dataset, attributes) in datasets.items():
            name, sensor = names[stored], sensors[stored]
            if name not in FIELDS and dataset.dtype.kind not in "fiu":
                continue
            size = len(dataset) * dataset.dtype.itemsize
            if size > 2 * file_size + 2**20 and not dataset.compression:
                raise MtsiftError(
                    f"{dataset.name} promises {len(dataset)} samples, far more than the file holds"
                )
            samples: Any = in_file.samples(dataset)
            translated = _number(attributes, "translated_azimuth")
            if translated and not north and translated != sensor.azimuth:
                remarks.warn(
                    f"{name} has a translated_azimuth of {translated:g} degrees, and its"
                    " measurement_azimuth is used: if the samples were turned, give --azimuth"
                )
            channel = Channel(
                samples,
                azimuth=None if sensor.kind == "auxiliary" else sensor.azimuth,
                units=_text(attributes.get("units", "")),
            )
            chain, absent = filters.of(attributes)
            if absent:
                channel = _without_chain(options.renamed(name), channel, absent, options, remarks)
            else:
                channel = calibrated(options.renamed(name), channel, chain, remarks)
            start = as_time(_text(attributes["time_period.start"]), f"the start of {dataset.name}")
            yield Trace(
                name,
                channel,
                _sample_rate(dataset, attributes, start, options, remarks),
                start,
                north=north,
                tilt=sensor.tilt,
                dipole=max(0, _number(attributes, "dipole_length") or 0) or None,
            )


def _without_chain(
    name: str, channel: Channel, absent: Sequence[str], options: Options, remarks: Remarks
) -> Channel:
    """As recorded, since a chain with a stage missing would give a wrong field."""
    if not options.calibrates(name):
        remarks.warn(
            f"{name} names the filter {absent[0]!r}, which is not in the file, so none of its"
            " filters is used: give its whole response with --response, or add the filter with the"
            " mth5 package"
        )
    return replace(channel, units=known_unit(channel.units) or "counts")


def _sample_rate(
    dataset: Any,
    attributes: Mapping[str, Any],
    start: np.datetime64,
    options: Options,
    remarks: Remarks,
) -> float:
    """The stated one. Where the stated end contradicts it, the user's may take its place."""
    rate = positive(float(attributes["sample_rate"]), f"the sample rate of {dataset.name}")
    try:
        span = seconds_between(start, as_time(_text(attributes.get("time_period.end"))))
    except MtsiftError:
        return rate
    count = len(dataset)

    def fits(trial: float) -> bool:
        return abs(span * trial - count) <= 2 + _END_TOLERANCE * count

    if span <= 0 or fits(rate):
        return rate
    if options.sample_rate and fits(options.sample_rate):
        return options.sample_rate
    remarks.warn(
        f"the run {dataset.parent.name.rpartition('/')[2]} states a sample rate of {rate:g} Hz,"
        f" which is used, but its start, end and length give {(count - 1) / span:.6g} Hz: if that"
        " is right, give it as --sample-rate"
    )
    return rate


class _Filters:
    """A survey's filters, each read once."""

    def __init__(self, survey: Any) -> None:
        self._survey = survey
        self._keys = {
            key.lower(): (kind, key)
            for kind in reversed(_FILTER_GROUPS)
            for key in survey.get(f"Filters/{kind}", {})
        }
        self._read: dict[str, Filter] = {}

    def of(self, attributes: Mapping[str, Any]) -> tuple[list[Filter], list[str]]:
        """A channel's chain with its flags, and the names of those stages that the file lacks."""
        listed = json.loads(_text(attributes.get("filters", "")).strip() or "[]")
        entries = [entry.get("applied_filter", entry) for entry in listed]
        entries.sort(key=lambda entry: entry.get("stage") or 0)
        if not entries:
            names = np.atleast_1d(attributes.get("filter.name", []))
            flags = np.atleast_1d(attributes.get("filter.applied", [])).tolist()
            if len(flags) != len(names):
                flags = [flags[0] if len(flags) == 1 else None] * len(names)
            entries = [{"name": _text(n), "applied": f} for n, f in zip(names, flags, strict=True)]
        chain, absent = [], []
        for entry in entries:
            key = entry["name"].lower().replace("/", " per ")
            if key in self._keys:
                chain.append({**self._named(key), "applied": entry.get("applied")})
            elif key not in ("", "none"):
                absent.append(entry["name"])
        return chain, absent

    def _named(self, key: str) -> Filter:
        if key not in self._read:
            kind, stored = self._keys[key]
            self._read[key] = _filter(self._survey[f"Filters/{kind}/{stored}"], kind)
        return self._read[key]


def _filter(group: Any, kind: str) -> Filter:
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
