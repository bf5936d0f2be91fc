"""How traces are joined into runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..._base.channels import FIELDS, KNOWN, plain_unit, unit_scale
from ..._base.time import seconds_between
from ..._series.continuity import GRID_TOLERANCE
from ..._series.run import Run, azimuth_of, same_rate
from ..._series.samples import joined
from .traces import LONGEST_GAP, UNDATED, Trace, rate_of, trimmed


def assemble(traces: Sequence[Trace]) -> list[dict[str, Trace]]:
    """For each run, its channels. Traces that touch in time become a run, as long as their grid
    and calibration stay the same. A channel's traces must not overlap."""
    groups: list[list[Trace]] = []
    latest_by_rate: dict[float, int] = {}
    homes: dict[tuple[str, float], int] = {}
    timed = [(seconds_between(UNDATED, trace.start), trace) for trace in traces if len(trace)]
    timed.sort(key=lambda pair: pair[0])
    firsts = {(trace.name, rate_of(trace)): trace for _, trace in reversed(timed)}
    # A channel that sets in late must find the run that the others go on with.
    timed.sort(
        key=lambda p: (p[0], p[1].name not in KNOWN, firsts[p[1].name, rate_of(p[1])] is p[1])
    )
    for _, trace in timed:
        # Any number of bursts may have begun since the last file of a continuous run.
        recent = {latest_by_rate.get(rate_of(trace), 0), *range(len(groups))[-8:]}
        # A channel cannot go back to a run that it has left.
        key = trace.name, rate_of(trace)
        candidates = sorted(
            (i for i in recent if homes.get(key, 0) <= i < len(groups)), reverse=True
        )
        home = next((i for i in candidates if _continues(groups[i], trace)), len(groups))
        if home == len(groups):
            groups.append(_split_off(groups[homes[key]], trace) if key in homes else [])
            homes |= {(moved.name, rate_of(moved)): home for moved in groups[home]}
            latest_by_rate[rate_of(trace)] = home
        groups[home].append(trace)
        homes[key] = home
    return [_merged(group) for group in groups]


def _split_off(group: list[Trace], trace: Trace) -> list[Trace]:
    """Ends the group where this trace begins, and returns what its other channels have after that.

    One channel's new gain or grid thus begins a new run for all.
    """
    earlier, later = [], []
    for other in group:
        index = min(max(round(_place(other, trace)[0]), 0), len(other))
        earlier += [trimmed(other, 0, index)] if index else []
        later += [trimmed(other, index, len(other))] if index < len(other) else []
    group[:] = earlier
    # The first of a group gives it its sample rate.
    return sorted(later, key=lambda other: other.name not in FIELDS)


def _place(first: Trace, trace: Trace) -> tuple[float, float]:
    """Where the trace begins and ends, in samples of the first."""
    offset = seconds_between(first.start, trace.start) * rate_of(first)
    return offset, offset + len(trace) * rate_of(first) / rate_of(trace)


def _continues(group: Sequence[Trace], trace: Trace) -> bool:
    begins = _place(group[0], trace)[0]
    gap = begins - max(_place(group[0], other)[1] for other in group[-32:])
    before = next((other for other in reversed(group) if other.name == trace.name), None)
    if before is None:
        # A channel at another rate belongs to the run if it is slow by nature, as tilt is.
        alike = same_rate(rate_of(trace), rate_of(group[0]), len(trace)) or not {
            trace.name,
            group[0].name,
        } <= set(FIELDS)
        return alike and gap < 0
    offset = _place(before, trace)[0]
    if not same_rate(rate_of(trace), rate_of(before), len(trace)):
        return False
    calibrations = [
        (
            azimuth_of(t.name, t.channel),
            t.channel.response,
            _unit(t),
            str(t.north),
            t.tilt,
            t.dipole,
            t.channel.dipole,
            t.given_azimuth,
        )
        for t in (before, trace)
    ]
    return (
        gap <= LONGEST_GAP
        and abs(offset - round(offset)) < GRID_TOLERANCE
        and calibrations[0] == calibrations[1]
    )


def _unit(trace: Trace) -> object:
    """Equal for all spellings, and for the usual unit and none."""
    unit = trace.channel.units
    return (unit_scale(trace.name, unit) or plain_unit(unit)) if unit else 1


def _merged(group: Sequence[Trace]) -> dict[str, Trace]:
    parts: dict[str, list[Trace]] = {}
    for trace in group:
        parts.setdefault(trace.name, []).append(trace)
    return {name: _joined(series) for name, series in parts.items()}


def as_run(traces: Mapping[str, Trace]) -> Run:
    leading = [t for t in traces.values() if t.name in FIELDS] or list(traces.values())
    rate = max(map(rate_of, leading))
    start = min(trace.start for trace in leading if trace.start is not None)
    channels = {
        name: replace(t.channel, sample_rate=t.sample_rate, start=t.start)
        for name, t in traces.items()
    }
    return Run(channels, rate, start)


def _joined(traces: Sequence[Trace]) -> Trace:
    first = traces[0]
    parts = [(round(_place(first, trace)[0]), trace.channel.samples) for trace in traces]
    samples = joined(parts, parts[-1][0] + len(traces[-1]))
    return replace(first, channel=replace(first.channel, samples=samples))
