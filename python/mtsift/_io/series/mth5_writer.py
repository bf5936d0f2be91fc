"""Recordings as MTH5 0.2.0."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.blocks import read_ahead
from ..._base.channels import ELECTRIC, MAGNETIC, field_unit
from ..._base.progress import report_progress
from ..._base.time import iso
from ..._base.version import __version__
from ..._series.position import Position
from ..._series.recording import Recording
from ..._series.response import Response, sensor_part
from ..._series.run import Run, azimuth_of
from ..._series.station import with_start
from ..files import require_room

_UNITS = {
    "mV/km": "milliVolt per kilometer",
    "nT": "nanoTesla",
    "degrees": "degrees",
    None: "unknown",
}
# Beside the samples, about so much goes on the groups and on each channel's attributes.
_FILE_BYTES = 2**17
_CHANNEL_BYTES = 2**12
# In Hz. Long-period loggers sample no faster.
_FASTEST_LONG_PERIOD = 10
_TABLE_ROW = [("frequency", "f8"), ("amplitude", "f8"), ("phase", "f8")]
_PLACE = "latitude:f8 longitude:f8 elevation:f8"
_SPAN = "component:S20 start:S36 end:S36 n_samples:i8 sample_rate:f8 measurement_type:S30"
_OWNERS = "run_hdf5_reference:ref station_hdf5_reference:ref"
# The mth5 package rewrites all three whenever it closes a file.
_SUMMARIES = {
    "channel_summary": (
        f"survey:S30 station:S30 run:S20 {_PLACE} {_SPAN} azimuth:f8 tilt:f8 units:S60 has_data:?"
        f" hdf5_reference:ref {_OWNERS}"
    ),
    "fc_summary": (
        f"survey:S30 station:S30 run:S20 decimation_level:S44 {_PLACE} {_SPAN} units:S60"
        f" hdf5_reference:ref decimation_level_reference:ref {_OWNERS}"
    ),
    "tf_summary": (
        f"station:S30 survey:S50 {_PLACE} tf_id:S30 units:S60 has_impedance:? has_tipper:?"
        " has_covariance:? period_min:f8 period_max:f8 hdf5_reference:ref"
        " station_hdf5_reference:ref"
    ),
}


def _group(parent: Any, name: str, kind: str | None, /, **attributes: Any) -> Any:
    group = parent.create_group(name)
    group.attrs.update(
        attributes | ({"mth5_type": kind, "hdf5_reference": group.ref} if kind else {})
    )
    return group


def _stamp(time: np.datetime64 | None) -> str:
    return iso(time).replace("Z", "+00:00") if time is not None else ""


def _period(first: Run, last: Run) -> dict[str, str]:
    return {
        "time_period.start": _stamp(first.start),
        "time_period.end": _stamp(last.time_of(len(last) - 1)),
    }


def write(recording: Recording, path: Path, name: str) -> None:
    # HDF5 cannot close a file on a full disk, and may then crash at the exit.
    sizes = (8 * len(run) + _CHANNEL_BYTES for run in recording.runs for _ in run.channels)
    require_room(path, _FILE_BYTES + sum(sizes))
    try:
        _write(recording, path)
    except RuntimeError as error:
        if not (code := re.search(r"errno = (\d+)", str(error))):
            raise
        raise OSError(int(code[1]), "") from None


def _write(recording: Recording, path: Path) -> None:
    import h5py

    from .hdf5_samples import CHECKSUM

    recording, place = with_start(recording), recording.position or Position(0, 0)
    with h5py.File(path, "w") as file:
        file.attrs.update(
            {
                "file.type": "MTH5",
                "file.version": "0.2.0",
                "data_level": 2,
                "mth5.software.name": "mtsift",
                "mth5.software.version": __version__,
            }
        )
        experiment = _group(file, "Experiment", None)
        survey = _group(
            _group(experiment, "Surveys", "MasterSurvey"), "survey", "Survey", id="survey"
        )
        for parent in (experiment, survey):
            for kind in ("Reports", "Standards"):
                _group(parent, kind, kind)
        filters = _group(survey, "Filters", "Filters")
        for kind in ("coefficient", "zpk", "fap", "time_delay", "fir"):
            _group(filters, kind, None)
        key = re.sub(r"[^A-Za-z0-9_]", "_", recording.name)[:30] or "station"
        station = _group(
            _group(survey, "Stations", "MasterStation"),
            key,
            "Station",
            id=key,
            comments="; ".join(recording.steps).replace("\0", "").encode(errors="replace").decode(),
        )
        station.attrs.update(
            {f"location.{part}": value for part, value in vars(place).items()}
            | _period(recording.runs[0], recording.runs[-1])
        )
        station.attrs["geographic_name"] = recording.name.replace("\0", "")
        for group, kind in (
            ("Features", "MasterFeatures"),
            ("Fourier_Coefficients", "MasterFC"),
            ("Transfer_Functions", "TransferFunctions"),
        ):
            _group(station, group, kind)

        rows = []
        checksum = 0
        chains = _Chains(filters, recording.runs)
        for number, run in enumerate(recording.runs, 1):
            group = _group(
                station, f"{number:03}", "Run", id=f"{number:03}", sample_rate=run.sample_rate
            )
            group.attrs.update(_period(run, run))
            datasets = {name: _dataset(group, chains, name, run) for name in run.channels}
            group.attrs.update(_run_contents(datasets.values(), run))
            series = {name: channel.samples for name, channel in run.channels.items()}
            with closing(read_ahead(series)) as read:
                for start, stop, block in read:
                    for name, dataset in datasets.items():
                        dataset[start:stop] = block[name]
                        checksum = hash((checksum, int(block[name].view(np.uint64).sum())))
                    report_progress((number - 1 + stop / len(run)) / len(recording.runs))
            for dataset in datasets.values():
                own = dataset.attrs
                rows.append(
                    (
                        "survey",
                        key,
                        f"{number:03}",
                        *vars(place).values(),
                        own["component"],
                        own["time_period.start"],
                        own["time_period.end"],
                        len(run),
                        run.sample_rate,
                        own["type"],
                        own["measurement_azimuth"],
                        own["measurement_tilt"],
                        own["units"].encode(),
                        True,
                        dataset.ref,
                        group.ref,
                        station.ref,
                    )
                )
        file.attrs[CHECKSUM] = checksum
        for table, listed in _SUMMARIES.items():
            columns = [tuple(column.split(":")) for column in listed.split()]
            kinds = [(name, h5py.ref_dtype if kind == "ref" else kind) for name, kind in columns]
            data = np.array(rows if table == "channel_summary" else [], kinds)
            experiment.create_dataset(table, data=data, maxshape=(None,))


def _run_contents(datasets: Iterable[Any], run: Run) -> dict[str, str]:
    """The mth5 package cannot list a station's runs without these."""
    components: dict[str, list[str]] = {"electric": [], "magnetic": [], "auxiliary": []}
    for dataset in datasets:
        components[dataset.attrs["type"]].append(dataset.attrs["component"])
    listed = {f"channels_recorded_{kind}": json.dumps(names) for kind, names in components.items()}
    return listed | {"data_type": "LPMT" if run.sample_rate <= _FASTEST_LONG_PERIOD else "BBMT"}


class _Chains:
    """The file's filters. Runs of one rate share theirs, and so can be joined again."""

    def __init__(self, filters: Any, runs: Iterable[Run]) -> None:
        self._filters = filters
        self._longest = {run.sample_rate: run for run in sorted(runs, key=len)}
        self._last: dict[object, tuple[Response, list[str]]] = {}

    def names(
        self, component: str, run_id: str, response: Response, physical: str, run: Run
    ) -> list[str]:
        partner = run.channels.get("bx") if component == "hy" else None
        is_needed = response == Response() and bool(
            partner and sensor_part(partner.response) != response
        )
        key = (component, physical, run.sample_rate, is_needed)
        if key not in self._last or self._last[key][0] != response:
            prefix = f"{component}_{run_id}"
            self._last[key] = (
                response,
                _write_filters(
                    self._filters,
                    prefix,
                    response,
                    physical,
                    self._longest[run.sample_rate],
                    is_needed,
                ),
            )
        return self._last[key][1]


def _dataset(group: Any, chains: _Chains, name: str, run: Run) -> Any:
    channel = run.channels[name]
    kind = "electric" if name in ELECTRIC else "magnetic" if name in MAGNETIC else "auxiliary"
    component = "h" + name[1] if name in MAGNETIC else re.sub(r"[^a-z0-9_]", "_", name)
    physical = str(channel.units or _UNITS[field_unit(name)])
    stages = chains.names(
        component, group.attrs["id"], sensor_part(channel.response), physical, run
    )
    dataset = group.create_dataset(component, (len(run),), "f8")
    dataset.attrs.update(
        _period(run, run)
        | {
            "mth5_type": kind.capitalize(),
            "hdf5_reference": dataset.ref,
            "type": kind,
            "component": component,
            "sample_rate": run.sample_rate,
            "measurement_azimuth": float(azimuth_of(name, channel) % 360),
            "measurement_tilt": 90.0 if name == "bz" else 0.0,
            "units": "digital counts" if stages else physical,
            "filters": json.dumps(
                [
                    {"applied_filter": {"applied": True, "name": stage, "stage": i}}
                    for i, stage in enumerate(stages, 1)
                ]
            ),
        }
    )
    if channel.dipole and not channel.units:
        dataset.attrs["dipole_length"] = float(channel.dipole)
    return dataset


def _write_filters(
    filters: Any, prefix: str, response: Response, physical: str, run: Run, is_needed: bool
) -> list[str]:
    names: list[str] = []

    def add(kind: str, **attributes: Any) -> Any:
        units = {"units_in": "digital counts" if names else physical, "units_out": "digital counts"}
        names.append(f"{prefix}_{kind}")
        return _group(
            filters[kind],
            names[-1],
            None,
            **{"name": names[-1], "type": kind.replace("_", " "), "gain": 1.0} | units | attributes,
        )

    # To an hy with no filters, aurora gives those of hx.
    if response.gain != 1 or is_needed:
        add("coefficient", gain=response.gain)
    if response.zeros or response.poles:
        add("zpk", normalization_factor=1.0).update(
            {key: np.array(getattr(response, key), complex) for key in ("poles", "zeros")}
        )
    if response.delay:
        add("time_delay", delay=response.delay)
    if response.stages:
        frequencies = run.sample_rate * np.union1d(
            np.geomspace(min(0.1, 1 / len(run)), 0.5, 2000), np.arange(1, 2049) / 4096
        )
        values = Response(stages=response.stages)(frequencies)
        # Where there is no response, the amplitude is written as zero.
        table = [
            frequencies,
            np.nan_to_num(np.abs(values)),
            np.unwrap(np.nan_to_num(np.angle(values))),
        ]
        add("fap")["fap_table"] = np.column_stack(table).view(_TABLE_ROW).ravel()
    return names
