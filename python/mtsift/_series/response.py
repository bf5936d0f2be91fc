"""Instrument responses."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import MtsiftError, finite, positive, warn_of
from .._base.types import Array, PathLike
from .jumps import describe_jumps

Stage = Callable[[Array], ArrayLike]


@dataclass(frozen=True)
class Response:
    """What a channel records for each unit of the field, by frequency. Processing divides by it.

    It is ``gain * prod(s - zeros) / prod(s - poles) * exp(-s * delay)``, with ``s = 2 pi i f``,
    times any stages. Call it with frequencies in Hz for its complex values. Responses multiply to
    form a chain.

    Parameters
    ----------
    gain
        Recorded units for each nT or mV/km.
    zeros, poles
        In radians a second.
    delay
        In seconds.
    stages
        Functions of the frequency in Hz, which give NaN where they do not hold.
    unit
        The voltage that it leads to, such as "mV", if that is known. `Recording.calibrate` then
        allows for a channel that is in another.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> coil = mtsift.Response(800, zeros=[0], poles=[-2 * np.pi * 4])
    >>> np.angle(coil([4.0]), deg=True).round()
    array([45.])
    """

    gain: float = 1.0
    zeros: tuple[complex, ...] = ()
    poles: tuple[complex, ...] = ()
    delay: float = 0.0
    stages: tuple[Stage, ...] = ()
    unit: str | None = field(default=None, compare=False, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        if finite(self.gain, "a response's gain") == 0:
            raise MtsiftError("a response's gain cannot be zero")
        finite(self.delay, "a response's delay")
        for name in ("zeros", "poles"):
            if not isinstance(values := getattr(self, name), tuple) or values:
                object.__setattr__(self, name, tuple(_numbers(values, name, complex)))
        if not isinstance(self.stages, Iterable):
            raise MtsiftError("a response's stages must be a list of functions of frequency")
        object.__setattr__(self, "stages", tuple(self.stages))

    @classmethod
    def dipole(cls, length: float) -> Response:
        """The response of an electric dipole.

        Parameters
        ----------
        length
            In metres.

        Returns
        -------
        Response
            From mV/km to the millivolts across the dipole.

        Examples
        --------
        >>> import mtsift
        >>> mtsift.Response.dipole(50).gain
        0.05
        """
        return cls(gain=positive(length, "a dipole's length") / 1000, unit="mV")

    @classmethod
    def table(cls, frequencies: ArrayLike, values: ArrayLike) -> Response:
        """A response from a table, interpolated in the logarithm of amplitude and in phase.

        Below the table it goes on as a power of frequency, if it has settled to one. Elsewhere
        outside the table there is no response, and so no estimate. A jump between its rows is
        warned of.

        Parameters
        ----------
        frequencies
            Shape (n,), in Hz.
        values
            Shape (n,), complex: recorded units for each nT or mV/km.

        Returns
        -------
        Response
            To give to `Recording.calibrate`.

        Examples
        --------
        >>> import numpy as np
        >>> import mtsift
        >>> np.abs(mtsift.Response.table([1, 100], [2, 200])([10.0])).round(6)
        array([20.])
        """
        response = tabulated(frequencies, values)
        warn_of(jumps_in(response, "the table"))
        return cls(stages=response.stages)

    @classmethod
    def read(
        cls, path: PathLike, chopper: bool = True, *, columns: Sequence[str] | str | None = None
    ) -> Response:
        """A table of a response by frequency or period, as its heading describes it.

        It may give amplitude, also in dB, and phase, in degrees or radians; or the real and
        imaginary parts. A Metronix coil's becomes mV/nT.

        Parameters
        ----------
        path
            A text file.
        chopper
            Which section to take, where there is one for each state.
        columns
            The heading, for a file that has none, such as "period,amplitude,phase (rad)". By
            default that is frequency in Hz, amplitude, and phase in degrees.

        Returns
        -------
        Response
            To give to `Recording.calibrate`.

        Raises
        ------
        MtsiftError
            If a row cannot be read, or the numbers do not fit that default.

        Examples
        --------
        >>> import numpy as np
        >>> import mtsift
        >>> np.savetxt("coil.txt", [[1, 2, 90], [10, 20, 90], [100, 200, 90]])
        >>> np.abs(mtsift.Response.read("coil.txt")([5.0])).round(6)
        array([10.])
        """
        from .._io.series.response_file import read_response

        return read_response(path, chopper, columns)

    @classmethod
    def fir(cls, taps: ArrayLike, sample_rate: float, centre: float | None = None) -> Response:
        """The response of a digital filter.

        Parameters
        ----------
        taps
            Shape (n,): the weights of a convolution.
        sample_rate
            In Hz, of the filter's input.
        centre
            The tap at which the output is timed; by default the middle one.

        Returns
        -------
        Response
            To chain on to a sensor's.

        Examples
        --------
        >>> import numpy as np
        >>> import mtsift
        >>> np.abs(mtsift.Response.fir([0.25, 0.5, 0.25], sample_rate=4)([1.0])).round(6)
        array([0.5])
        """
        weights = tuple(_numbers(taps, "taps", float))
        if not any(weights):
            raise MtsiftError("a FIR response needs a tap that is not zero")
        middle = (len(weights) - 1) / 2 if centre is None else finite(centre, "centre")
        return cls(stages=(_Fir(weights, positive(sample_rate, "sample_rate"), middle),))

    @property
    def is_flat(self) -> bool:
        """Whether it is a gain and a delay alone."""
        return not (self.zeros or self.poles or self.stages)

    def __call__(self, frequencies: ArrayLike) -> Array:
        try:
            hertz = np.asarray(frequencies, float)
        except (TypeError, ValueError):
            raise MtsiftError(f"a response takes frequencies, not {frequencies!r}") from None
        s = 2j * np.pi * hertz
        values = self.gain * np.exp(-s * self.delay)
        with np.errstate(all="ignore"):
            for zero in self.zeros:
                values = values * (s - zero)
            for pole in self.poles:
                values = values / (s - pole)
            for stage in self.stages:
                values = values * np.asarray(stage(hertz))
        return np.asarray(values)

    def __mul__(self, other: Response) -> Response:
        if not isinstance(other, Response):
            return NotImplemented
        return Response(
            self.gain * other.gain,
            self.zeros + other.zeros,
            self.poles + other.poles,
            self.delay + other.delay,
            self.stages + other.stages,
        )


def tabulated(frequencies: ArrayLike, values: ArrayLike, file_name: str = "") -> Response:
    """As `Response.table`, for readers: their warnings go into the station's."""
    at, given = _numbers(frequencies, "frequencies", float), _numbers(values, "values", complex)
    if len(at) != len(given) or len(set(at)) < 2 or min(at) <= 0 or 0 in given:
        raise MtsiftError(
            "a response table needs two or more frequencies above zero, each with a value "
            "that is not zero"
        )
    pairs = sorted(dict(zip(at, given, strict=True)).items())
    hertz, in_order = zip(*pairs, strict=True)
    return Response(stages=(_Table(hertz, in_order, file_name),))


def jumps_in(response: Response, unnamed: str) -> list[str]:
    """A warning for each of its tables that jumps. One that came from no file is `unnamed`."""
    tables = (stage for stage in response.stages if isinstance(stage, _Table))
    return [f"{table.file_name or unnamed} {table.jumps}" for table in tables if table.jumps]


def as_response(value: Response | Stage | float | None, what: str) -> Response:
    if value is None or isinstance(value, Response):
        return value or Response()
    return Response(stages=(value,)) if callable(value) else Response(gain=finite(value, what))


def response_text(response: Response) -> str:
    """In words, for a station's steps."""
    parts = [f"a gain of {response.gain:.6g}"]
    for name, roots in (("zeros", response.zeros), ("poles", response.poles)):
        if roots:
            parts.append(f"{name} at {' '.join(f'{root:.6g}' for root in roots)}")
    if response.delay:
        parts.append(f"a delay of {response.delay:.6g} s")
    parts += [
        repr(stage) if isinstance(stage, (_Table, _Fir)) else "a function"
        for stage in response.stages
    ]
    return ", ".join(parts)


def chain(responses: Iterable[Response]) -> Response:
    total = Response()
    for response in responses:
        total = total * response
    return total


def sensor_part(response: Response) -> Response:
    """The response without the limits that resampling has put on it."""
    return replace(
        response, stages=tuple(s for s in response.stages if not isinstance(s, BandLimit))
    )


def describes_sensor(response: Response) -> bool:
    """Whether it varies with frequency by more than mtsift's own filters and resampling."""
    own = (Filtering, BandLimit)
    return bool(response.poles) or any(not isinstance(stage, own) for stage in response.stages)


def band_limit(response: Response) -> float:
    """The frequency in Hz up to which a resampled channel is exact; infinite for any other."""
    return min((s.highest for s in response.stages if isinstance(s, BandLimit)), default=np.inf)


@dataclass(frozen=True)
class BandLimit:
    """Marks what lies above the reach of a resampled channel."""

    highest: float

    def __call__(self, frequencies: Array) -> Array:
        return np.where(frequencies <= self.highest, 1.0, np.nan)


@dataclass(frozen=True)
class Filtering:
    """A filter's response. Where little passes, leakage outweighs it and it cannot be undone."""

    LEAST = 0.2

    response: Stage

    def __call__(self, frequencies: Array) -> Array:
        values = np.asarray(self.response(frequencies))
        return np.where(np.abs(values) > self.LEAST, values, np.nan)


@dataclass(frozen=True, repr=False)
class _Table:
    frequencies: tuple[float, ...]
    values: tuple[complex, ...]
    file_name: str = field(default="", compare=False)

    @functools.cached_property
    def jumps(self) -> str:
        return describe_jumps(np.array(self.frequencies), np.array(self.values))

    @functools.cached_property
    def _logarithms(self) -> tuple[Array, Array]:
        values = np.array(self.values)
        return np.log(self.frequencies), np.log(np.abs(values)) + 1j * np.unwrap(np.angle(values))

    def __call__(self, frequencies: Array) -> Array:
        known, logs = self._logarithms
        at = np.log(frequencies)
        below = np.minimum(at - known[0], 0)
        # A fluxgate tends to a constant, and a coil to i f. The phase closes in as f does.
        slope = (logs[1] - logs[0]).real / (known[1] - known[0])
        lag = (logs[0].imag - round(slope) * np.pi / 2 + np.pi / 2) % np.pi - np.pi / 2
        settled = abs(slope - round(slope)) < 0.15 and abs(lag) < 0.3
        values = np.exp(
            np.interp(at, known, logs) + round(slope) * below + 1j * lag * np.expm1(below)
        )
        return np.where((at <= known[-1] + 1e-9) & (settled | (below > -1e-9)), values, np.nan)

    def __repr__(self) -> str:
        return f"table({self.frequencies[0]:g} to {self.frequencies[-1]:g} Hz)"


@dataclass(frozen=True, repr=False)
class _Fir:
    taps: tuple[float, ...]
    sample_rate: float
    centre: float

    def __call__(self, frequencies: Array) -> Array:
        turn = -2j * np.pi * frequencies / self.sample_rate
        return np.polyval(self.taps[::-1], np.exp(turn)) * np.exp(-turn * self.centre)

    def __repr__(self) -> str:
        return f"fir({len(self.taps)} taps at {self.sample_rate:g} Hz)"


def _numbers(values: ArrayLike, what: str, kind: type) -> list[Any]:
    try:
        array: Array = np.asarray(values).astype(kind, casting="same_kind")
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.ndim != 1 or not np.isfinite(array).all():
        raise MtsiftError(f"a response's {what} must be a list of finite numbers")
    return list(array.tolist())
