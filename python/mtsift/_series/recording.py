"""One station's time series."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.channels import KNOWN, channel_name
from .._base.errors import MtsiftError, finite, within
from .._base.time import as_time, duration_text, iso, seconds_between
from .._base.types import Array, PathLike, TimeLike
from .alignment import align
from .response import Response, Stage, as_response
from .run import Channel, MissingChannel, Run, by_name, same_rate
from .samples import Samples, spread_blocks


@dataclass(frozen=True)
class Position:
    """Degrees north and east, and metres above sea level."""

    latitude: float
    longitude: float
    elevation: float = 0.0

    def __post_init__(self) -> None:
        longitude = within(self.longitude, -180, 360, "longitude")
        object.__setattr__(self, "latitude", within(self.latitude, -90, 90, "latitude"))
        object.__setattr__(self, "longitude", longitude - 360 if longitude > 180 else longitude)
        object.__setattr__(self, "elevation", finite(self.elevation, "elevation"))


def as_position(value: Position | Sequence[float] | None) -> Position | None:
    if value is None or isinstance(value, Position):
        return value
    if not hasattr(value, "__len__") or len(value) not in (2, 3):
        raise MtsiftError(f"a position is (latitude, longitude[, elevation]), not {value!r}")
    return Position(*value)


class Recording:
    """One station: its runs, name and position. Methods return new Recordings and copy no samples.

    Args:
        channels: samples or `Channel`s by name: ex, ey (mV/km), bx, by, bz (nT), tilt_x, tilt_y and
            heading (degrees). Other names are carried along.
        sample_rate: in Hz.
        start: the time of the first sample. Stations without one are taken to begin together.
        azimuths, responses, units: by channel; see `Channel`.

    Attributes:
        steps: what has been done to the recording, in words.
        warnings: what was doubtful in doing it.
        replaced: by channel, the stretches that `repair` or `despike` replaced: rows of the first
            and last second, from the first sample.
    """

    runs: tuple[Run, ...]
    name: str
    position: Position | None
    steps: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    replaced: Mapping[str, Array]

    def __init__(
        self,
        channels: Mapping[str, Channel | Samples],
        sample_rate: float,
        start: TimeLike | None = None,
        name: str = "",
        *,
        position: Position | Sequence[float] | None = None,
        azimuths: Mapping[str, float] | None = None,
        responses: Mapping[str, Response | Stage | float] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        given = {
            key: value if isinstance(value, Channel) else Channel(value)
            for key, value in by_name(channels, "channels").items()
        }
        for attribute, values in (("azimuth", azimuths), ("response", responses), ("units", units)):
            for key, value in by_name(values, f"the {attribute}s").items():
                if key not in given:
                    raise MtsiftError(
                        f"there is no channel {key} to take the {attribute} {value!r}"
                    )
                given[key] = replace(given[key], **{attribute: value})
        self._assemble([Run(given, sample_rate, start)], name, position)

    @classmethod
    def from_runs(
        cls,
        runs: Iterable[Run | Recording],
        name: str = "",
        *,
        position: Position | Sequence[float] | None = None,
    ) -> Recording:
        """A station from several runs, which may differ in start, sample rate and calibration."""
        flat: list[Run] = []
        for item in runs:
            if not isinstance(item, (Run, Recording)):
                raise MtsiftError(
                    f"from_runs takes Runs or Recordings, not a {type(item).__name__}"
                )
            if isinstance(item, Recording):
                name, position = name or item.name, item.position if position is None else position
            flat.extend(item.runs if isinstance(item, Recording) else [item])
        recording = cls.__new__(cls)
        recording._assemble(flat, name, position)
        return recording

    def _assemble(
        self, runs: Sequence[Run], name: str, position: Position | Sequence[float] | None
    ) -> None:
        if name is not None and not isinstance(name, str):
            raise MtsiftError(f"a station's name must be text, not {name!r}")
        self.name, self.position = name or "", as_position(position)
        self.replaced = {}
        runs = [run for run in runs if len(run)]
        if not runs:
            raise MtsiftError(f"{self._label()} has no samples")
        if len(runs) > 1 and any(run.start is None for run in runs):
            raise MtsiftError(f"{self._label()} has several runs, so each needs a start")
        self.runs = tuple(sorted(runs, key=lambda run: seconds_between(runs[0].start, run.start)))
        latest: dict[float, Run] = {}
        for run in self.runs:
            before = latest.get(run.sample_rate)
            if before and seconds_between(run.start, before.end) * run.sample_rate > 1.5:
                raise MtsiftError(
                    f"{self._label()}: {before} and {run} overlap. Check their starts and sample"
                    " rates"
                )
            latest[run.sample_rate] = run

    def _label(self, role: str = "the station") -> str:
        return f"station {self.name}" if self.name else role

    def _derived(
        self, runs: Iterable[Run], step: str = "", warnings: Iterable[str] = ()
    ) -> Recording:
        derived = Recording.from_runs(runs, self.name, position=self.position)
        derived.steps = (*self.steps, step) if step else self.steps
        derived.warnings = (*self.warnings, *warnings)
        shift, span = seconds_between(self.start, derived.start), derived._span()
        derived.replaced = {
            name: rows[(rows[:, 1] > shift) & (rows[:, 0] < shift + span)] - shift
            for name, rows in self.replaced.items()
            if name in derived
        }
        return derived

    def _span(self) -> float:
        """The seconds from the first sample to the end."""
        return seconds_between(self.start, self.end) or self.duration

    def _dated(self) -> Recording:
        """With a start, a made-up one if need be, so that it can be cut into runs."""
        if self.start is not None:
            return self
        return self._derived([Run(self.runs[0].channels, self.sample_rate, "2000-01-01")])

    def _excerpt(self, size: int, count: int) -> Recording:
        """About `count` blocks from all over the record, as runs."""
        dated, total = self._dated(), sum(map(len, self.runs))
        if total <= size * count:
            return dated
        spans = (
            (run, span)
            for run in dated.runs
            for span in spread_blocks(len(run), size, math.ceil(count * len(run) / total))
        )
        return dated._derived(run._part(*span) for run, span in spans)

    def _mapped(self, change: Callable[[Run], Mapping[str, Channel]], step: str = "") -> Recording:
        """With each run's channels replaced by change(run)."""
        changed = ((run, change(run)) for run in self.runs)
        return self._derived(
            (Run(new, run.sample_rate, run.start) for run, new in changed if new), step
        )

    def _named(self, names: Iterable[str], purpose: str = "") -> list[str]:
        """The names as this station spells them. It must have them all."""
        wanted = [channel_name(name) for name in names]
        if missing := [name for name in wanted if name not in self.channels]:
            raise MissingChannel(
                f"{self._label()} has no"
                f" {' or '.join(missing)}{purpose and f', which {purpose} needs'}; its channels are"
                f" {', '.join(self.channels)}"
            )
        return wanted

    @property
    def channels(self) -> tuple[str, ...]:
        """The names of the channels in any run."""
        names = dict.fromkeys(name for run in self.runs for name in run.channels)
        return (
            *(name for name in KNOWN if name in names),
            *(name for name in names if name not in KNOWN),
        )

    @property
    def sample_rate(self) -> float:
        """In Hz; the highest, if the runs differ."""
        return max(run.sample_rate for run in self.runs)

    @property
    def start(self) -> np.datetime64 | None:
        """The time of the first sample."""
        return self.runs[0].start

    @property
    def end(self) -> np.datetime64 | None:
        """One sample after the last."""
        return max(self.runs, key=lambda run: seconds_between(self.start, run.end)).end

    @property
    def duration(self) -> float:
        """The seconds recorded, summed over the runs."""
        return sum(run.duration for run in self.runs)

    def __contains__(self, name: object) -> bool:
        return any(name in run for run in self.runs)

    def __getitem__(self, name: str) -> Array:
        """A channel's samples as recorded. Several runs come on one grid, with NaN between them."""
        (name,) = self._named([name])
        if len(self.runs) == 1:
            return self.runs[0][name]
        rate = self.sample_rate
        length = round(seconds_between(self.start, self.end) * rate)
        if length > 2**25 + 4 * sum(map(len, self.runs)) or not all(
            same_rate(run.sample_rate, rate, len(run)) for run in self.runs
        ):
            raise MtsiftError(
                f"{self._label()}'s runs differ in sample rate or lie far apart, so they make no "
                f"single array: use recording.runs[i][{name!r}]"
            )
        out = np.full(length + 1, np.nan)
        for run in self.runs:
            if name in run:
                first = round(seconds_between(self.start, run.start) * rate)
                out[first : first + len(run)] = run[name]
        return out[:length]

    def keep(self, *names: str) -> Recording:
        """With only these channels."""
        kept = self._named(names)
        return self._mapped(lambda run: {name: run.channels[name] for name in kept if name in run})

    def drop(self, *names: str) -> Recording:
        """Without these channels."""
        dropped = self._named(names)
        return self.keep(*(name for name in self.channels if name not in dropped))

    def between(
        self, start: TimeLike | float | None = None, end: TimeLike | float | None = None
    ) -> Recording:
        """The samples from `start` up to `end`: times, or seconds from the first sample."""
        low, high = self._seconds(start, "start", -math.inf), self._seconds(end, "end", math.inf)
        runs = []
        for run in self.runs:
            offset = seconds_between(self.start, run.start)
            first, last = (
                math.ceil(min(max((moment - offset) * run.sample_rate, 0), len(run)) - 1e-6)
                for moment in (low, high)
            )
            if first < last:
                runs.append(run._part(first, last))
        if not runs:
            raise MtsiftError(f"{self} has no samples between {start} and {end}")
        if self.start is None and low > 0:
            # Without a start, stations are matched by index, so the samples must keep theirs.
            runs = [runs[0]._part(-math.ceil(low * self.sample_rate - 1e-6), len(runs[0]))]
        limits = "".join(
            f" {word} {moment}"
            for word, moment in (("from", start), ("until", end))
            if moment is not None
        )
        return self._derived(runs, limits and f"kept the time{limits}")

    def _seconds(self, moment: TimeLike | float | None, what: str, default: float) -> float:
        if moment is None:
            return default
        if isinstance(moment, (int, float, np.number)):
            return finite(moment, what)
        if self.start is None:
            raise MtsiftError(
                f"{self._label()} has no start, so give {what} in seconds, not as {moment!r}"
            )
        return seconds_between(self.start, as_time(moment, what))

    def calibrate(self, **responses: Response | Stage | float) -> Recording:
        """With these responses, from the field's unit to what the channel now holds, chained on."""
        given = {
            name: as_response(value, f"{name}'s response")
            for name, value in by_name(responses, "responses").items()
        }
        self._named(given)
        return self._mapped(
            lambda run: {
                name: (
                    replace(c, response=c.response * given[name], units=None)
                    if name in given
                    else c
                )
                for name, c in run.channels.items()
            }
        )

    def orient(self, **azimuths: float) -> Recording:
        """With these azimuths, in degrees clockwise from north. Results come out along north and
        east."""
        given = by_name(azimuths, "azimuths")
        self._named(given)
        return self._mapped(
            lambda run: {
                name: replace(c, azimuth=given.get(name, c.azimuth))
                for name, c in run.channels.items()
            }
        )

    def borrow(self, neighbour: Recording, *names: str) -> Recording:
        """With these channels taken from another station, in place of any of its own."""
        taken = require_recording(neighbour, "the neighbour")._named(names)
        own = [name for name in self.channels if name not in taken]
        runs = (
            Run({**segment.stations[0], **segment.stations[1]}, segment.sample_rate, segment.start)
            for segment in align([self, neighbour], [own, taken], calibrated=False)
        )
        return self._derived(
            runs, f"borrowed {', '.join(taken)} from {neighbour._label('a neighbour')}"
        )

    def write(self, path: PathLike) -> None:
        """Write the series as text (.txt, .csv, also .gz) or MTH5 (.h5)."""
        from .._io.series.writer import write_recording

        write_recording(self, path)

    def plot(self, path: PathLike | None = None) -> Any:
        """A Matplotlib figure of the series and their spectra, saved if a path is given."""
        from .._plot.series import plot_recording

        return plot_recording(self, path)

    def __repr__(self) -> str:
        rates = ", ".join(f"{rate:g}" for rate in sorted({run.sample_rate for run in self.runs}))
        runs = f" in {len(self.runs)} runs" if len(self.runs) > 1 else ""
        span = (
            ""
            if self.start is None or self.end is None
            else f", {iso(self.start)} to {iso(self.end)}"
        )
        return (
            f"<Recording{self.name and f' {self.name!r}'} of {' '.join(self.channels)}: "
            f"{duration_text(self.duration)} at {rates} Hz{runs}{span}>"
        )


def require_recording(value: object, what: str) -> Recording:
    if not isinstance(value, Recording):
        cure = (
            "pass several as separate arguments"
            if isinstance(value, (list, tuple))
            else "use mtsift.read(path) or mtsift.Recording(channels, sample_rate)"
        )
        raise MtsiftError(f"{what} must be a Recording, not a {type(value).__name__}: {cure}")
    return value
