"""A run: channels on one sample grid."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from .._base.blocks import Samples, checked_samples
from .._base.channels import (
    ELECTRIC,
    KNOWN,
    channel_name,
    default_azimuth,
    field_unit,
    unit_scale,
    volts_scale,
)
from .._base.errors import MtsiftError, finite, positive
from .._base.time import after, as_time, duration_text, iso, seconds_between
from .._base.types import Array, TimeLike
from .response import BandLimit, Response, as_response
from .samples import Scaled, cut, joined, resampled

# The share of the slower sample rate up to which resampling is exact.
RESAMPLED_BAND = 0.37


@dataclass(frozen=True, eq=False)
class Channel:
    """Samples with what is known of their sensor.

    Parameters
    ----------
    samples
        Anything sliceable. It is read in blocks and never changed. NaN is a gap.
    azimuth
        Degrees clockwise from north; by default 0 for x and 90 for y.
    response
        A `Response`, a gain, or a function of frequency.
    units
        Of the samples once the response is divided out. Units of the field, such as "V/m" or "T",
        are converted. Others, such as "counts", cannot be processed until `Recording.calibrate` is
        given a response.
    sample_rate, start
        Where they are not the run's, as for a slow tiltmeter.
    dipole
        The length in metres that has been allowed for already. A `Response.dipole` that is given
        later takes its place.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> channel = mtsift.Channel(np.zeros(1000), azimuth=12, response=mtsift.Response.dipole(50))
    >>> mtsift.Recording({"ex": channel}, sample_rate=1).channels
    ('ex',)
    """

    samples: Samples = field(repr=False)
    _: KW_ONLY
    azimuth: float | None = None
    response: Response = field(default_factory=Response)
    units: str | None = None
    sample_rate: float | None = None
    start: TimeLike | None = None
    dipole: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "response", as_response(self.response, "a response"))
        if self.azimuth is not None:
            finite(self.azimuth, "an azimuth")
        if self.dipole is not None:
            positive(self.dipole, "a dipole's length")
        if self.units is not None and not isinstance(self.units, str):
            raise MtsiftError(f"units must be text such as 'nT', not {self.units!r}")


class RawUnit(str):
    """A unit such as "V", with the calibration file that its reader looked for in vain."""

    wanted: str

    def __new__(cls, unit: str, wanted: str = "") -> RawUnit:
        raw = super().__new__(cls, unit)
        raw.wanted = wanted
        return raw


class GivenLength(float):
    """A dipole's length that the user gave, who will not give it again as a bare gain."""


class Run:
    """An unbroken recording at one sample rate. A channel's name indexes its samples.

    Parameters
    ----------
    channels
        Samples or `Channel` objects by name, all of one length.
    sample_rate
        In Hz.
    start
        The time of the first sample.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> mtsift.Run({"ex": np.zeros(600)}, sample_rate=10).duration
    60.0
    """

    def __init__(
        self,
        channels: Mapping[str, Channel | Samples],
        sample_rate: float,
        start: TimeLike | None = None,
    ) -> None:
        self.sample_rate = positive(sample_rate, "sample_rate")
        self.start = None if start is None else as_time(start)
        given = {
            name: _checked(name, channel) for name, channel in by_name(channels, "channels").items()
        }
        lengths = {
            name: len(channel.samples)
            for name, channel in given.items()
            if channel.sample_rate is None and channel.start is None
        }
        if len(set(lengths.values())) > 1:
            listed = ", ".join(f"{name} {length}" for name, length in lengths.items())
            raise MtsiftError(
                f"the channels differ in length ({listed}): pad them with NaN, or give the odd one "
                "as Channel(samples, sample_rate=..., start=...)"
            )
        if not given:
            raise MtsiftError("a recording needs at least one channel")
        self._length = max(lengths.values() or [self._reach(channel) for channel in given.values()])
        self.channels: Mapping[str, Channel] = {
            name: self._adopted(name, channel) for name, channel in given.items()
        }

    def _offset(self, channel: Channel) -> float:
        if channel.start is not None and self.start is None:
            raise MtsiftError("a channel has a start of its own, so its recording needs one too")
        return 0.0 if channel.start is None else seconds_between(self.start, as_time(channel.start))

    def _reach(self, channel: Channel) -> int:
        seconds = self._offset(channel) + len(channel.samples) / (
            channel.sample_rate or self.sample_rate
        )
        return max(0, round(seconds * self.sample_rate))

    def _adopted(self, name: str, channel: Channel) -> Channel:
        if channel.sample_rate is None and channel.start is None:
            return channel
        own_rate = self.sample_rate if channel.sample_rate is None else channel.sample_rate
        rate = positive(own_rate, f"{name}'s sample rate")
        return on_grid(name, channel, self._offset(channel), rate, self.sample_rate, self._length)

    def __len__(self) -> int:
        return self._length

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and channel_name(name) in self.channels

    def __getitem__(self, name: str) -> Array:
        if name not in self:
            raise MissingChannel(f"there is no channel {name!r}, only {', '.join(self.channels)}")
        samples = self.channels[channel_name(name)].samples
        if hasattr(samples, "filled"):
            return samples.astype(float).filled(np.nan)  # type: ignore[attr-defined]
        return np.asarray(samples if hasattr(samples, "__array__") else samples[0 : len(self)])

    @property
    def duration(self) -> float:
        """In seconds."""
        return len(self) / self.sample_rate

    @property
    def end(self) -> np.datetime64 | None:
        """One sample after the last."""
        return self.time_of(len(self))

    def time_of(self, index: float) -> np.datetime64 | None:
        """When a sample was taken.

        Parameters
        ----------
        index
            Counted from 0. It may have a fraction.

        Returns
        -------
        numpy.datetime64 or None
            In UTC; None for a run without a start.

        Examples
        --------
        >>> import numpy as np
        >>> import mtsift
        >>> str(mtsift.Run({"ex": np.zeros(600)}, 10, "2024-01-01").time_of(300))[:19]
        '2024-01-01T00:00:30'
        """
        return None if self.start is None else after(self.start, index / self.sample_rate)

    def __repr__(self) -> str:
        since = "" if self.start is None else f" from {iso(self.start)}"
        return (
            f"<Run of {' '.join(self.channels)}: {duration_text(self.duration)} at"
            f" {self.sample_rate:g} Hz{since}>"
        )


class MissingChannel(MtsiftError, KeyError):
    """Caught as a failed look-up, too."""

    __str__ = Exception.__str__


def by_name(values: Any, what: str) -> dict[str, Any]:
    """A mapping with its keys as channel names."""
    if values is None:
        return {}
    if not hasattr(values, "keys"):
        raise MtsiftError(
            f"{what} must map channel names to values, not be a {type(values).__name__}"
        )
    named: dict[str, Any] = {}
    for key in values.keys():  # noqa: SIM118 (not everything with keys iterates over them)
        name = channel_name(key)
        if name in named:
            raise MtsiftError(f"{what} has {name} twice, the second time as {key!r}: leave one out")
        named[name] = values[key]
    return named


def _checked(name: str, given: Channel | Samples) -> Channel:
    channel = given if isinstance(given, Channel) else Channel(given)
    samples = checked_samples(channel.samples, f"channel {name}")
    units = channel.units or None
    if units and (scale := unit_scale(name, units)):
        samples = samples if scale == 1 else Scaled(samples, scale)
        units = None
    if samples is channel.samples and units is channel.units:
        return channel
    return replace(channel, samples=samples, units=units)


def part_of(run: Run, first: int, last: int) -> Run:
    """The samples [first, last), with NaN where they lie outside the run."""
    channels = {
        name: replace(c, samples=cut(c.samples, first, last)) for name, c in run.channels.items()
    }
    return Run(channels, run.sample_rate, run.time_of(first))


def same_rate(rate: float, other: float, length: int) -> bool:
    """Whether the two clocks stay within a hundredth of a sample."""
    return abs(rate / other - 1) * max(length, 1000) < 0.01


def on_grid(
    name: str, channel: Channel, offset: float, rate: float, grid_rate: float, length: int
) -> Channel:
    """The channel on a grid that starts `offset` seconds before it.

    At the same rate the samples stay as they are, and a fraction of a sample goes into the
    response.
    """
    samples: Samples
    if same_rate(rate, grid_rate, len(channel.samples)):
        shift = round(offset * grid_rate)
        samples = joined([(shift, channel.samples)], length)
        delay = round(shift / grid_rate - offset, 9)
        response = channel.response * Response(delay=delay) if delay else channel.response
    else:
        if not 1e-6 < rate / grid_rate < 1e6:
            raise MtsiftError(
                f"cannot resample from {rate:g} to {grid_rate:g} Hz: check the sample rates"
            )
        samples = resampled(name, channel.samples, -offset * rate, rate / grid_rate, length)
        limit = BandLimit(RESAMPLED_BAND * min(rate, grid_rate))
        response = channel.response * Response(stages=(limit,))
    return replace(channel, samples=samples, response=response, sample_rate=None, start=None)


def azimuth_of(name: str, channel: Channel) -> float:
    return default_azimuth(name) if channel.azimuth is None else channel.azimuth


def calibrated_by(channel: Channel, response: Response) -> Channel:
    """With the response chained on, from the field's unit to what the channel now holds."""
    held, wanted = volts_scale(channel.units), volts_scale(response.unit)
    scale = wanted / held if held and wanted else 1.0
    dipole = channel.dipole
    if dipole and (length := _length_of(response)):
        scale, dipole = (wanted or 1) * 1000 / dipole, length
    elif dipole and abs(response.gain) != 1 and not isinstance(dipole, GivenLength):
        # The same dipole again, for a channel in mV, V or uV, must not be divided out twice.
        for stated in (dipole / 1e3, dipole / 1e6, dipole):
            if 0.8 < abs(response.gain) / stated < 1.25:
                scale = 1 / stated
                dipole *= abs(response.gain) / stated
                break
    total = channel.response * response * Response(scale)
    return replace(channel, response=total, units=None, dipole=dipole)


def _length_of(response: Response) -> float | None:
    """In metres, if the response is a dipole's."""
    millivolts = volts_scale(response.unit) if response.is_flat else None
    return millivolts and round(abs(response.gain) * millivolts * 1000, 9)


def with_given_response(name: str, channel: Channel, response: Response) -> Channel:
    """As `calibrated_by`. A dipole's length is kept, so that another can take its place."""
    channel = calibrated_by(channel, response)
    length = _length_of(response) if name in ELECTRIC else None
    return replace(channel, dipole=GivenLength(length)) if length else channel


def require_calibrated(name: str, channel: Channel, station: str, *, remote: bool = False) -> None:
    if not channel.units or name not in KNOWN:
        return
    prefix = "--remote-" if remote else "--"
    if name[0] == "e" and volts_scale(channel.units):
        cure = f"its length with calibrate({name}=Response.dipole(metres)) or {prefix}dipole"
    else:
        cure = f"its response with calibrate({name}=Response(...)) or {prefix}response"
    lack = ""
    if isinstance(channel.units, RawUnit):
        lack = f" It needs {channel.units.wanted}: put that beside the series."
    raise MtsiftError(
        f"{station}: {name} is in {channel.units}, not {field_unit(name)}.{lack} Give {cure}, or"
        f" state the true units with units= or {prefix}units"
    )
