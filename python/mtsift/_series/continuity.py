"""Where a station's runs go on from each other, and where they lack a channel."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

from .._base.channels import ELECTRIC, HORIZONTAL, default_azimuth
from .._base.time import duration_text, iso, seconds_between
from .run import Channel, Run, azimuth_of
from .samples import joined
from .station import AnyStation, Station, with_runs

# In samples. A run that begins further than this from the grid of the last is on another grid.
GRID_TOLERANCE = 0.02
# A pause is a gap within one record up to this share of the shorter run beside it.
_LONGEST_PAUSE = 0.01


def with_runs_joined(station: AnyStation) -> AnyStation:
    """With runs that follow each other on one grid, and with one calibration, made one.

    Long periods need long windows, and no window reaches across the end of a run.
    """
    records: list[list[Run]] = []
    latest: dict[float, tuple[list[Run], dict[str, Channel]]] = {}
    for run in station.runs:
        record, channels = latest.get(run.sample_rate, ([], {}))
        if not (record and _follows(record, run) and _is_calibrated_like(run, channels)):
            record, channels = latest[run.sample_rate] = [], {}
            records.append(record)
        record.append(run)
        channels.update(run.channels)
    if len(records) == len(station.runs):
        return station
    return with_runs(station, map(_as_one, records))


def _offset(first: Run, run: Run) -> float:
    return seconds_between(first.start, run.start) * first.sample_rate


def _follows(record: Sequence[Run], run: Run) -> bool:
    offset, last = _offset(record[0], run), record[-1]
    pause = round(_offset(last, run)) - len(last)
    is_on_grid = abs(offset - round(offset)) < GRID_TOLERANCE
    return is_on_grid and pause <= _LONGEST_PAUSE * min(len(last), len(run))


def _is_calibrated_like(run: Run, channels: dict[str, Channel]) -> bool:
    return all(
        (azimuth_of(name, channel), channel.response, channel.units)
        == (azimuth_of(name, other), other.response, other.units)
        for name, channel in run.channels.items()
        if (other := channels.get(name))
    )


def _as_one(record: Sequence[Run]) -> Run:
    first = record[0]
    if len(record) == 1:
        return first
    placed = [(round(_offset(first, run)), run.channels) for run in record]
    length = placed[-1][0] + len(record[-1])
    channels = {name: channel for run in record for name, channel in run.channels.items()}
    for name, channel in channels.items():
        parts = [(offset, held[name].samples) for offset, held in placed if name in held]
        channels[name] = replace(channel, samples=joined(parts, length))
    return Run(channels, first.sample_rate, first.start)


def missing_channel_warnings(station: Station, names: Collection[str], label: str) -> list[str]:
    """For each of these horizontal channels that only some runs have, what that costs."""
    warnings = []
    for pair in (ELECTRIC, HORIZONTAL):
        for name, partner in (pair, pair[::-1]):
            runs = [run for run in station.runs if name not in run.channels]
            if name not in names or not runs:
                continue
            partners = [run.channels[partner] for run in runs if partner in run.channels]
            if pair == HORIZONTAL:
                cost = "nothing is estimated from that time"
            elif any(azimuth_of(partner, c) % 360 != default_azimuth(partner) for c in partners):
                cost = f"{partner} cannot be turned to north and east, and Z goes without that time"
            else:
                cost = "its row of Z goes without that time"
            rates = ", ".join(f"{rate:g}" for rate in sorted({run.sample_rate for run in runs}))
            start = "" if runs[0].start is None else f" from {iso(runs[0].start)}"
            warnings.append(
                f"{label} has no {name} in {len(runs)} of its {len(station.runs)} runs"
                f" ({duration_text(sum(run.duration for run in runs))} at {rates} Hz{start}), so"
                f" {cost}: check whether a file is missing"
            )
    return warnings
