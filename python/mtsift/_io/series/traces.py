"""What readers are told, and what they find."""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..._base.channels import channel_name, unit_scale
from ..._base.errors import MtsiftError, one_of, positive
from ..._base.time import after
from ..._base.types import TimeLike
from ..._series.position import Position, as_position
from ..._series.run import Channel, by_name
from ..._series.samples import cut
from ..files import as_path
from ..remarks import Remarks

# A longer gap, in samples, begins a new run.
LONGEST_GAP = 2**14
# Stands in for the start of records that have none, while they are being joined.
UNDATED = np.datetime64("1800-01-01", "ns")

_Found = TypeVar("_Found")


@dataclass(frozen=True)
class Options:
    """The keywords of `read`.

    Attributes:
        described_in: the folder's file that some of them came from.
        given: these options without the folder's.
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
    given: Options | None = None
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
        given_azimuth: the user's, which takes the place of the stated one.
    """

    name: str
    channel: Channel
    sample_rate: float | None
    start: np.datetime64 | None
    origin: str = ""
    north: float = 0.0
    tilt: float = 0.0
    dipole: float | None = None
    given_azimuth: float | None = None

    def __len__(self) -> int:
        return len(self.channel.samples)


@dataclass
class Content:
    """One station's share of one file.

    Attributes:
        heeded: the options that only some formats have a use for, as far as this one had.
        damage: why some of it is lost. That is an error if the file is read alone.
        history: the steps that it records, if mtsift wrote it.
        options: those that it was read with, which may be its folder's.
        reports_losses: whether it is left to its logger's reader to tell what is missing.
    """

    traces: list[Trace]
    station: str = ""
    position: Position | None = None
    remarks: Remarks = field(default_factory=Remarks)
    heeded: Collection[str] = ()
    damage: str = ""
    history: Sequence[str] | None = None
    options: Options | None = None
    reports_losses: bool = False


class NoSeries(MtsiftError):
    """The file is something else, and in a folder it is passed over."""


class Unnamed(NoSeries):
    """It is a table whose columns have no names, so passing it over is warned of."""


def rate_of(trace: Trace) -> float:
    """For traces whose sample rate is known by now."""
    return trace.sample_rate or 1.0


def trimmed(trace: Trace, first: int, last: int) -> Trace:
    """The samples [first, last), with NaN where they lie outside it."""
    if (first, last) == (0, len(trace)):
        return trace
    channel = replace(trace.channel, samples=cut(trace.channel.samples, first, last))
    start = None if trace.start is None else after(trace.start, first / rate_of(trace))
    return replace(trace, channel=channel, start=start)


def is_raw(trace: Trace) -> bool:
    """Whether it is in a unit such as counts or volts."""
    return bool(trace.channel.units) and not unit_scale(trace.name, trace.channel.units or "")
