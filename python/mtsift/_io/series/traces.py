"""What readers find, and how it is joined into runs."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._base.blocks import Samples, read_block
from ..._base.channels import KNOWN
from ..._base.errors import MtsiftError, one_of, positive
from ..._base.time import after, seconds_between
from ..._base.types import TimeLike
from ..._series.position import Position
from ..._series.run import Channel, Run, azimuth_of, same_rate
from ..._series.samples import cut, joined

# A longer gap, in samples, begins a new run.
LONGEST_GAP = 2**14


@dataclass(frozen=True)
class Options:
    """The keywords of `read`."""

    sample_rate: float | None = None
    start: TimeLike | None = None
    channels: Sequence[str] | None = None
    station: str | None = None
    run: str | Sequence[str] | None = None
    date_order: str | None = None
    decimal: str | None = None
    fill: float | Sequence[float] | None = None
    calibration: Any = None
    name: str | None = None
    position: Position | Sequence[float] | None = None
    azimuths: Mapping[str, float] | None = None
    responses: Mapping[str, Any] | None = None
    units: Mapping[str, str] | None = None

    def __post_init__(self) -> None:
        if self.sample_rate is not None:
            object.__setattr__(self, "sample_rate", positive(self.sample_rate, "sample_rate"))
        if isinstance(self.channels, str):
            object.__setattr__(self, "channels", re.split(r"[,\s]+", self.channels.strip()))
        one_of(self.date_order, (None, "dmy", "mdy", "ymd"), "date_order")
        one_of(self.decimal, (None, ".", ","), "decimal")


@dataclass(frozen=True)
class Trace:
    name: str
    channel: Channel
    sample_rate: float | None
    start: np.datetime64 | None
    origin: str = ""

    def __len__(self) -> int:
        return len(self.channel.samples)


@dataclass
class Content:
    """One station's share of one file."""

    traces: list[Trace]
    station: str = ""
    position: Position | None = None
    warnings: list[str] = field(default_factory=list)


def completed(
    traces: Iterable[Trace], options: Options, start: np.datetime64 | None
) -> list[Trace]:
    """With a rate and a start. A channel's files that have no start follow one another."""
    done: list[Trace] = []
    elapsed: dict[str, float] = {}
    for trace in traces:
        rate = trace.sample_rate or options.sample_rate
        if rate is None:
            raise MtsiftError(
                f"{trace.origin} has no time column and states no sample rate: give sample_rate= or"
                " --sample-rate"
            )
        if options.sample_rate and abs(rate / options.sample_rate - 1) > 1e-3:
            raise MtsiftError(
                f"{trace.origin} is sampled at {rate:g} Hz, not at the {options.sample_rate:g} Hz"
                " that was given: leave that out"
            )
        own = trace.start
        if own is None:
            before = elapsed.get(trace.name, 0.0)
            elapsed[trace.name] = before + len(trace) / rate
            own = after(UNDATED if start is None else start, before)
        done.append(replace(trace, sample_rate=rate, start=own))
    return done


# Stands in for the start of records that have none, while they are being joined.
UNDATED = np.datetime64("1800-01-01", "ns")


def assemble(traces: Sequence[Trace]) -> list[Run]:
    """Traces that touch in time become a run, as long as their grid and calibration stay the
    same."""
    groups: list[list[Trace]] = []
    for trace in sorted(
        (t for t in traces if len(t)),
        key=lambda t: (seconds_between(UNDATED, t.start), t.name not in KNOWN),
    ):
        home = next((group for group in reversed(groups[-8:]) if _continues(group, trace)), None)
        if home is None:
            groups.append([trace])
        else:
            home.append(trace)
    return [_run(group) for group in groups]


def _place(first: Trace, trace: Trace) -> tuple[float, float]:
    """Where the trace begins and ends, in samples of the first."""
    offset = seconds_between(first.start, trace.start) * _rate(first)
    return offset, offset + len(trace) * _rate(first) / _rate(trace)


def _rate(trace: Trace) -> float:
    return trace.sample_rate or 1.0


def _continues(group: Sequence[Trace], trace: Trace) -> bool:
    begins = _place(group[0], trace)[0]
    gap = begins - max(_place(group[0], other)[1] for other in group[-32:])
    before = next((other for other in reversed(group) if other.name == trace.name), None)
    if before is None:
        # A channel at another rate belongs to the run if it is slow by nature, as tilt is.
        alike = same_rate(_rate(trace), _rate(group[0]), len(trace)) or not {
            trace.name,
            group[0].name,
        } <= set(KNOWN[:5])
        return alike and gap < 0
    offset = _place(before, trace)[0]
    end = len(before)
    if not same_rate(_rate(trace), _rate(before), len(trace)):
        return False
    if offset < end - 0.5:
        return True
    calibrations = [
        (azimuth_of(t.name, t.channel), t.channel.response, t.channel.units)
        for t in (before, trace)
    ]
    return (
        gap <= LONGEST_GAP
        and abs(offset - round(offset)) < 0.02
        and calibrations[0] == calibrations[1]
    )


def _run(group: Sequence[Trace]) -> Run:
    by_name: dict[str, list[Trace]] = {}
    for trace in group:
        by_name.setdefault(trace.name, []).append(trace)
    merged = {name: _joined(parts) for name, parts in by_name.items()}
    leading = [trace for trace in merged.values() if trace.name in KNOWN[:5]] or list(
        merged.values()
    )
    rate = max(map(_rate, leading))
    start = min(trace.start for trace in leading if trace.start is not None)
    channels: Mapping[str, Channel] = {
        name: replace(t.channel, sample_rate=t.sample_rate, start=t.start)
        for name, t in merged.items()
    }
    return Run(channels, rate, start)


def _joined(traces: Sequence[Trace]) -> Trace:
    first = traces[0]
    end = 0
    parts: list[tuple[int, Samples]] = []
    for trace in traces:
        offset = round(_place(first, trace)[0])
        samples = trace.channel.samples
        if offset < end:
            shared = min(end - offset, len(trace), 4096)
            if not np.allclose(
                read_block(joined(parts, end), offset, offset + shared),
                read_block(samples, 0, shared),
                rtol=1e-6,
                atol=0,
                equal_nan=True,
            ):
                raise MtsiftError(
                    f"{trace.origin} and {first.origin} both have {trace.name} at {trace.start}, "
                    "with different values. If they are different stations, read them apart"
                )
            if first.channel.units and not trace.channel.units:
                first = replace(
                    first, channel=replace(trace.channel, samples=first.channel.samples)
                )
            offset, samples = end, cut(samples, end - offset, max(len(trace), end - offset))
        if len(samples):
            parts.append((offset, samples))
            end = offset + len(samples)
    return replace(first, channel=replace(first.channel, samples=joined(parts, end)))
