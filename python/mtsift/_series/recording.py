"""One station's time series."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.blocks import Samples
from .._base.channels import HORIZONTAL, KNOWN, channel_name
from .._base.errors import MtsiftError, instance
from .._base.time import duration_text, iso, seconds_between
from .._base.types import Array, PathLike, TimeLike
from .alignment import align
from .position import Position, as_position
from .response import Response, Stage, as_response, response_text
from .run import Channel, Run, by_name, part_of, same_rate, with_given_response
from .station import (
    label_of,
    ordered_runs,
    require_channels,
    seconds_into,
    with_channels,
    with_runs,
)


class Recording:
    """One station: its runs, name and position. Methods return new Recordings and copy no samples.

    Parameters
    ----------
    channels
        Samples or `Channel` objects by name: ex, ey (mV/km), bx, by, bz (nT), tilt_x, tilt_y and
        heading (degrees). Other names are carried along.
    sample_rate
        In Hz.
    start
        The time of the first sample. Stations without one are taken to begin together.
    name
        The station's, for messages, plots and files.
    position
        A `Position`, or its two or three numbers.
    azimuths, responses, units
        by channel; see `Channel`.

    Attributes
    ----------
    steps
        What has been done to the recording, in words.
    warnings
        What was doubtful in doing it.
    replaced
        by channel, the stretches that `repair` or `despike` replaced: rows of the first and last
        second, from the first sample.

    Raises
    ------
    MtsiftError
        If the channels differ in length, or a name, unit or time cannot be understood.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> channels = {"Ex": np.zeros(7200), "Hy": np.zeros(7200)}
    >>> site = mtsift.Recording(channels, sample_rate=2, start="2024-01-01", name="m05")
    >>> site.channels, site.duration
    (('ex', 'by'), 3600.0)
    """

    runs: tuple[Run, ...]
    name: str
    position: Position | None
    steps: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    replaced: Mapping[str, Array]
    _interpolated = 0.0
    _stopbands: tuple[tuple[float, float], ...] = ()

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
        """A station from several runs, which may differ in start, sample rate and calibration.

        Parameters
        ----------
        runs
            `Run` objects, or Recordings whose runs are taken. If there are several, each needs a
            start.
        name
            The station's.
        position
            A `Position`, or its two or three numbers.

        Returns
        -------
        Recording
            With the runs in order of time.

        Raises
        ------
        MtsiftError
            If two runs of one sample rate overlap.

        Examples
        --------
        >>> import numpy as np
        >>> import mtsift
        >>> days = "2024-01-01", "2024-01-02"
        >>> runs = [mtsift.Run({"ex": np.zeros(600)}, 1, day) for day in days]
        >>> mtsift.Recording.from_runs(runs, "m05").duration
        1200.0
        """
        if not isinstance(runs, Iterable):
            raise MtsiftError(f"from_runs takes a list of runs, not a {type(runs).__name__}")
        flat: list[Run] = []
        for item in runs:
            if not isinstance(item, (Run, Recording)):
                raise MtsiftError(
                    f"from_runs takes Runs or Recordings, not a {type(item).__name__}"
                )
            if isinstance(item, Recording):
                name = name or item.name
                position = item.position if position is None else position
            flat.extend(item.runs if isinstance(item, Recording) else [item])
        recording = cls.__new__(cls)
        recording._assemble(flat, name, position)
        return recording

    def _assemble(
        self, runs: Sequence[Run], name: str, position: Position | Sequence[float] | None
    ) -> None:
        if name is not None and not isinstance(name, str):
            raise MtsiftError(f"a station's name must be text, not {name!r}")
        # A file's name may hold bytes that are no text, and that no output could take.
        self.name = (name or "").encode(errors="replace").decode()
        self.position = as_position(position)
        self.replaced = {}
        self.runs = ordered_runs(runs, label_of(self))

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
        (name,) = require_channels(self, [name])
        if len(self.runs) == 1:
            return self.runs[0][name]
        rate = self.sample_rate
        length = round(seconds_between(self.start, self.end) * rate)
        if length > 2**25 + 4 * sum(map(len, self.runs)) or not all(
            same_rate(run.sample_rate, rate, len(run)) for run in self.runs
        ):
            raise MtsiftError(
                f"{label_of(self)}'s runs differ in sample rate or lie far apart, so they make no "
                f"single array: use recording.runs[i][{name!r}]"
            )
        out = np.full(length + 1, np.nan)
        for run in self.runs:
            if name in run:
                first = round(seconds_between(self.start, run.start) * rate)
                out[first : first + len(run)] = run[name]
        return out[:length]

    def keep(self, *names: str) -> Recording:
        """With only these channels.

        Parameters
        ----------
        *names
            The channels to keep.

        Returns
        -------
        Recording
            A new one, which shares the samples.

        Raises
        ------
        MtsiftError
            If the station lacks one of them.

        Examples
        --------
        >>> import mtsift
        >>> site = mtsift.simulate.survey(samples=2**14).local
        >>> site.keep("bx", "by").channels
        ('bx', 'by')
        """
        kept = require_channels(self, names)
        return with_channels(
            self, lambda run: {name: run.channels[name] for name in kept if name in run}
        )

    def drop(self, *names: str) -> Recording:
        """Without these channels.

        Parameters
        ----------
        *names
            The channels to leave out.

        Returns
        -------
        Recording
            A new one, which shares the samples.

        Raises
        ------
        MtsiftError
            If the station lacks one of them.

        Examples
        --------
        >>> import mtsift
        >>> site = mtsift.simulate.survey(samples=2**14).local
        >>> site.drop("bz").channels
        ('ex', 'ey', 'bx', 'by')
        """
        dropped = require_channels(self, names)
        return self.keep(*(name for name in self.channels if name not in dropped))

    def between(
        self, start: TimeLike | float | None = None, end: TimeLike | float | None = None
    ) -> Recording:
        """A stretch of the record.

        Parameters
        ----------
        start, end
            Times; or from the first sample, in seconds or as in "6h" and "1.5d". The sample at
            `end` is left out. None stands for no limit.

        Returns
        -------
        Recording
            A new one, which shares the samples.

        Raises
        ------
        MtsiftError
            If there is no sample between them.

        Examples
        --------
        >>> import mtsift
        >>> site = mtsift.simulate.survey(samples=2**14).local
        >>> site.between("2024-01-01T01:00:00Z", "90min").duration
        1800.0
        """
        low = seconds_into(self, start, "start", -math.inf)
        high = seconds_into(self, end, "end", math.inf)
        runs = []
        for run in self.runs:
            offset = seconds_between(self.start, run.start)
            first, last = (
                math.ceil(min(max((moment - offset) * run.sample_rate, 0), len(run)) - 1e-6)
                for moment in (low, high)
            )
            if first < last:
                runs.append(part_of(run, first, last))
        if not runs:
            raise MtsiftError(f"{self} has no samples between {start} and {end}")
        if self.start is None and low > 0:
            # Without a start, stations are matched by index, so the samples must keep theirs.
            runs = [part_of(runs[0], -math.ceil(low * self.sample_rate - 1e-6), len(runs[0]))]
        limits = "".join(
            f" {word} {moment}"
            for word, moment in (("from", start), ("until", end))
            if moment is not None
        )
        return with_runs(self, runs, limits and f"kept the time{limits}")

    def calibrate(self, **responses: Response | Stage | float) -> Recording:
        """With responses chained on to the channels.

        If only some runs of a channel are still in counts or volts, only those take it. The samples
        stay as they were recorded: processing divides by the response.

        Parameters
        ----------
        **responses
            By channel: a `Response`, a gain, or a function of frequency. It leads from the field's
            unit to what the channel now holds.

        Returns
        -------
        Recording
            A new one, which shares the samples.

        Examples
        --------
        >>> import mtsift
        >>> site = mtsift.simulate.survey(samples=2**14).local
        >>> site.calibrate(bx=2.5).steps[-1]
        'calibrated bx by a gain of 2.5'
        """
        given = {
            name: as_response(value, f"{name}'s response")
            for name, value in by_name(responses, "responses").items()
        }
        require_channels(self, given)
        raw = {name for run in self.runs for name, c in run.channels.items() if c.units}
        listed = []
        for name, response in given.items():
            units = {run.channels[name].units for run in self.runs if name in run}
            where = f", where it was in {min(filter(None, units))}" if name in raw else ""
            listed.append(f"{name} by {response_text(response)}{where if None in units else ''}")
        return with_channels(
            self,
            lambda run: {
                name: with_given_response(name, c, given[name])
                if name in given and (c.units or name not in raw)
                else c
                for name, c in run.channels.items()
            },
            f"calibrated {'; '.join(listed)}" if given else "",
        )

    def rename(self, **names: str) -> Recording:
        """With new names for channels.

        Each keeps its azimuth, response and units. Two channels may swap their names.

        Parameters
        ----------
        **names
            The new name, by the old one.

        Returns
        -------
        Recording
            A new one, which shares the samples.

        Raises
        ------
        MtsiftError
            If two channels would get one name.

        Examples
        --------
        >>> import numpy as np
        >>> import mtsift
        >>> mtsift.Recording({"e1": np.zeros(10)}, 1).rename(e1="ex").channels
        ('ex',)
        """
        given = {old: channel_name(new) for old, new in by_name(names, "names").items()}
        require_channels(self, given)

        def change(run: Run) -> Mapping[str, Channel]:
            channels = {given.get(name, name): c for name, c in run.channels.items()}
            if len(channels) < len(run.channels):
                raise MtsiftError(
                    f"renaming would give {label_of(self)} two channels of one name: it has"
                    f" {', '.join(run.channels)}. Rename or drop the other too"
                )
            return channels

        renamed = with_channels(self, change, renaming_step(given))
        renamed.replaced = {given.get(name, name): rows for name, rows in self.replaced.items()}
        return renamed

    def orient(self, **azimuths: float) -> Recording:
        """With the sensors' true directions, so that results come out along north and east.

        Parameters
        ----------
        **azimuths
            By channel, in degrees clockwise from north.

        Returns
        -------
        Recording
            A new one, which shares the samples.

        Examples
        --------
        >>> import mtsift
        >>> site = mtsift.simulate.survey(samples=2**14).local
        >>> site.orient(ex=12, ey=102).runs[0].channels["ex"].azimuth
        12
        """
        given = by_name(azimuths, "azimuths")
        require_channels(self, given)
        return with_channels(
            self,
            lambda run: {
                name: replace(c, azimuth=given.get(name, c.azimuth))
                for name, c in run.channels.items()
            },
            orienting_step(given),
        )

    def borrow(self, neighbour: Recording, *names: str) -> Recording:
        """With these channels taken from another station, in place of any of its own.

        Parameters
        ----------
        neighbour
            A station that recorded at the same time. It is resampled if need be.
        *names
            The channels to take; by default bx and by.

        Returns
        -------
        Recording
            A new one, which shares the samples.

        Raises
        ------
        MtsiftError
            If the neighbour lacks one of them, or the two share no time.

        Examples
        --------
        >>> import mtsift
        >>> case = mtsift.simulate.survey(samples=2**14)
        >>> case.local.keep("ex", "ey").borrow(case.remotes[0], "bx", "by").channels
        ('ex', 'ey', 'bx', 'by')
        """
        taken = require_channels(require_recording(neighbour, "the neighbour"), names or HORIZONTAL)
        own = [name for name in self.channels if name not in taken]
        runs = (
            Run({**segment.stations[0], **segment.stations[1]}, segment.sample_rate, segment.start)
            for segment in align([self, neighbour], [own, taken], calibrated=False)
        )
        return with_runs(
            self, runs, f"borrowed {', '.join(taken)} from {label_of(neighbour, 'a neighbour')}"
        )

    def write(self, path: PathLike) -> None:
        """Writes the series, block by block.

        Parameters
        ----------
        path
            Its ending gives the format: .txt or .csv, perhaps with .gz, or .h5 for MTH5.

        Raises
        ------
        MtsiftError
            If the file cannot be written, or the format cannot hold this station.

        Examples
        --------
        >>> import mtsift
        >>> site = mtsift.simulate.survey(samples=2**14).local
        >>> site.write("site.h5")
        >>> mtsift.read("site.h5").duration
        16384.0
        """
        from .._io.series.writer import write_recording

        write_recording(self, path)

    def plot(self, path: PathLike | None = None, *, before: Recording | None = None) -> Any:
        """Draws the series and their spectra.

        Parameters
        ----------
        path
            A .png, .pdf or .svg file to save it in, if any.
        before
            The station as it was before a repair or a filter, to be drawn in grey.

        Returns
        -------
        matplotlib.figure.Figure
            To show or to change further.

        Examples
        --------
        >>> import mtsift
        >>> site = mtsift.simulate.survey(samples=2**14).local
        >>> figure = mtsift.filters.despike(site).plot("series.png", before=site)
        """
        from .._plot.series import plot_recording

        return plot_recording(self, path, instance(before, Recording, "before"))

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


def renaming_step(names: Mapping[str, str]) -> str:
    listed = ", ".join(f"{old} to {new}" for old, new in names.items())
    return listed and f"renamed {listed}"


def orienting_step(azimuths: Mapping[str, float]) -> str:
    listed = ", ".join(f"{name} at {value}" for name, value in azimuths.items())
    return listed and f"set the azimuths by hand: {listed} degrees"


def require_recording(value: object, what: str) -> Recording:
    if not isinstance(value, Recording):
        cure = (
            "pass several as separate arguments"
            if isinstance(value, (list, tuple))
            else "use mtsift.read(path) or mtsift.Recording(channels, sample_rate)"
        )
        raise MtsiftError(f"{what} must be a Recording, not a {type(value).__name__}: {cure}")
    return value
