"""One call in place of aurora's `process_mth5`. It does not need aurora itself."""

from __future__ import annotations

from typing import Any

from ._base.errors import MtsiftError
from ._base.time import after, as_time
from ._io.series.reader import read
from ._results.transfer_function import reliable_part
from ._series.recording import Recording
from ._series.station import with_runs
from ._workflow.process import process as process_stations

__all__ = ["process"]

_COLUMNS = ("mth5_path", "station", "run", "start", "end", "sample_rate")


def process(kernel_dataset: Any, **keywords: Any) -> Any:
    """Processes the runs and times that a kernel dataset lists, as `mtsift.process` does.

    Parameters
    ----------
    kernel_dataset
        An ``mth5.processing.KernelDataset``. It is not changed, and no config is needed.
    **keywords
        Any of `mtsift.process`, such as `bands`, which takes an EMTF band file too.

    Returns
    -------
    mt_metadata.transfer_functions.TF
        As aurora gives it. It has no place for verdicts, so it holds only the rows that are
        reliable. For all of them, use `mtsift.process` and `to_mt_metadata`.

    Raises
    ------
    MtsiftError
        If the dataset has no runs, or no band is reliable.

    Examples
    --------
    >>> import mtsift.aurora
    >>> tf = mtsift.aurora.process(kernel_dataset)  # doctest: +SKIP
    """
    table = getattr(kernel_dataset, "df", None)
    if table is None or not set(_COLUMNS) <= set(table.columns) or table.empty:
        raise MtsiftError("that is no KernelDataset with runs: fill one with from_run_summary")
    names = [kernel_dataset.local_station_id, kernel_dataset.remote_station_id]
    rows = [table[table.station == name] for name in names if name is not None]
    result = process_stations(*map(_station, rows), **keywords)
    if not (result.reliable | result.reliable_for["ex"] | result.reliable_for["ey"]).any():
        raise MtsiftError(f"no band of {names[0]} is reliable: mtsift.process gives the verdicts")
    converted = reliable_part(result).to_mt_metadata()
    if "survey" in table.columns:
        converted.survey_metadata.id = str(rows[0].survey.iloc[0])
    converted.station_metadata.transfer_function.remote_references = list(filter(None, names[1:]))
    return converted


def _station(rows: Any) -> Recording:
    if rows.empty:
        raise MtsiftError("the kernel dataset has no runs of one of its two stations")
    parts = []
    for row in rows.itertuples():
        run = read(row.mth5_path, station=row.station, run=row.run)
        # Its end is the time of the last sample.
        end = after(as_time(row.end.isoformat()), 0.5 / row.sample_rate)
        parts.append(run.between(as_time(row.start.isoformat()), end))
    return with_runs(parts[0], [run for part in parts for run in part.runs])
