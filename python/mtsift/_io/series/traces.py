"""What readers find, and how it is joined into runs."""

from __future__ import annotations

import bisect
import numbers
import re
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..._base.blocks import Samples, read_block
from ..._base.channels import FIELDS, KNOWN, channel_name, plain_unit, unit_scale
from ..._base.errors import MtsiftError, one_of, positive
from ..._base.time import after, seconds_between
from ..._base.types import TimeLike
from ..._series.position import Position, as_position
from ..._series.run import Channel, Run, azimuth_of, by_name, same_rate
from ..._series.samples import cut, joined
from ..files import as_path
from ..remarks import Remarks

# A longer gap, in samples, begins a new run.
LONGEST_GAP = 2**14

_Found = TypeVar("_Found")


@dataclass(frozen=True)
class Options:
    """The keywords of `read`.

    Attributes:
        described_in: the folder's file that some of them came from.
        scratch: a folder for samples that would otherwise stay in memory.
    """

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
    names: Mapping[str, str] | None = None
    dipoles: Mapping[str, float] | None = None
    response_columns: Sequence[str] | str | None = None
    described_in: Path | None = None
    scratch: Path | None = None
    _found: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.sample_rate is not None:
            object.__setattr__(self, "sample_rate", positive(self.sample_rate, "sample_rate"))
        if isinstance(self.channels, str):
            object.__setattr__(self, "channels", re.split(r"[,\s]+", self.channels.strip()))
        one_of(self.date_order, (None, "dmy", "mdy", "ymd"), "date_order")
        one_of(self.decimal, (None, ".", ","), "decimal")
        for key in ("azimuths", "responses", "units", "names", "dipoles"):
            object.__setattr__(self, key, by_name(getattr(self, key), key))
        names = {old: channel_name(new) for old, new in (self.names or {}).items()}
        object.__setattr__(self, "names", names)
        object.__setattr__(self, "position", as_position(self.position))
        for key in ("channels", "run", "station"):
            value = getattr(self, key)
            texts = [value] if key == "station" or not isinstance(value, Collection) else value
            if value is not None and not all(isinstance(text, str) for text in texts):
                raise MtsiftError(f"{key} is given as text, not as {value!r}")
        if self.channels is not None:
            object.__setattr__(self, "channels", list(self.channels))
        if self.calibration is not None:
            as_path(self.calibration)
        if self.fill is not None:
            fills = self.fill if isinstance(self.fill, Collection) else [self.fill]
            if not all(isinstance(value, numbers.Real) for value in fills):
                raise MtsiftError(f"fill is a number or a list of numbers, not {self.fill!r}")

    def once(self, key: Hashable, find: Callable[[], _Found]) -> _Found:
        """What many files of a station share, such as a calibration, is looked up once."""
        if key not in self._found:
            self._found[key] = find()
        return self._found[key]

    def renamed(self, name: str) -> str:
        return (self.names or {}).get(name, name)

    def calibrates(self, name: str) -> bool:
        """Whether the user has said what this channel's samples mean."""
        return any(name in (given or ()) for given in (self.units, self.responses, self.dipoles))


@dataclass(frozen=True)
class Trace:
    """One channel's unbroken samples in one file, with what the file states of them.

    Attributes:
        channel: its azimuth is None, and its units are empty, unless they are stated.
        north: the true azimuth of the direction that its azimuth counts from. NaN for magnetic
            north with no declination.
        tilt: in degrees, positive down.
        dipole: its length in metres.
    """

    name: str
    channel: Channel
    sample_rate: float | None
    start: np.datetime64 | None
    origin: str = ""
    north: float = 0.0
    tilt: float = 0.0
    dipole: float | None = None

    def __len__(self) -> int:
        return len(self.channel.samples)


@dataclass
class Content:
    """One station's share of one file.

    Attributes:
        heeded: the options that only some formats have a use for, as far as this one had.
        damage: why some of it is lost. That is an error if the file is read alone.
    """

    traces: list[Trace]
    station: str = ""
    position: Position | None = None
    remarks: Remarks = field(default_factory=Remarks)
    heeded: Collection[str] = ()
    damage: str = ""


class NoSeries(MtsiftError):
    """The file is something else, and in a folder it is passed over."""


class Unnamed(NoSeries):
    """It is a table whose columns have no names, so passing it over is warned of."""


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


def assemble(traces: Sequence[Trace]) -> list[dict[str, Trace]]:
    """For each run, its channels. Traces that touch in time become a run, as long as their grid
    and calibration stay the same."""
    groups: list[list[Trace]] = []
    latest_by_rate: dict[float, list[Trace]] = {}
    for trace in sorted(
        (t for t in traces if len(t)),
        key=lambda t: (seconds_between(UNDATED, t.start), t.name not in KNOWN),
    ):
        # Any number of bursts may have begun since the last file of a continuous run.
        recent = [latest_by_rate.get(_rate(trace), []), *groups[-8:]]
        home = next((own for own in reversed(recent) if own and _continues(own, trace)), None)
        if home is None:
            groups.append([trace])
            latest_by_rate[_rate(trace)] = groups[-1]
        else:
            home.append(trace)
    return [_merged(group) for group in groups]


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
        } <= set(FIELDS)
        return alike and gap < 0
    offset = _place(before, trace)[0]
    end = len(before)
    if not same_rate(_rate(trace), _rate(before), len(trace)):
        return False
    if offset < end - 0.5:
        return True
    calibrations = [
        (
            azimuth_of(t.name, t.channel),
            t.channel.response,
            _unit(t),
            str(t.north),
            t.tilt,
            t.dipole,
        )
        for t in (before, trace)
    ]
    return (
        gap <= LONGEST_GAP
        and abs(offset - round(offset)) < 0.02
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
    return {name: _joined(own) for name, own in parts.items()}


def as_run(traces: Mapping[str, Trace]) -> Run:
    leading = [t for t in traces.values() if t.name in FIELDS] or list(traces.values())
    rate = max(map(_rate, leading))
    start = min(trace.start for trace in leading if trace.start is not None)
    channels = {
        name: replace(t.channel, sample_rate=t.sample_rate, start=t.start)
        for name, t in traces.items()
    }
    return Run(channels, rate, start)


def _reaching(parts: Sequence[tuple[int, Samples]], offset: int) -> Sequence[tuple[int, Samples]]:
    """The last parts, from the one that holds this sample."""
    return parts[max(0, bisect.bisect_right(parts, offset, key=lambda part: part[0]) - 1) :]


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
                read_block(joined(_reaching(parts, offset), end), offset, offset + shared),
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
