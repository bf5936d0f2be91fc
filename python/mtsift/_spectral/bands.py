"""The frequency bands that are estimated."""

from __future__ import annotations

import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base.errors import MtsiftError, flag, listed, positive, whole, within
from .._base.periods import as_period
from .._base.text import settings_repr
from .._base.types import Array, PathLike
from .._series.response import describes_sensor
from .._series.station import Station

# In the shortest period. Loggers hold aliases off up to 0.4 of their rate, and others may not.
_USUAL_SAMPLES = 4
_LEAST_SAMPLES = 2.5
# A period that is read off a table names the band within this share of it. Of 100 bands a decade,
# that is still only one.
_NEAR = 0.01


@dataclass(frozen=True, repr=False)
class Bands:
    """The bands of period in which transfer functions are estimated.

    By default they are adjacent, at the periods ``10**(k / per_decade)`` seconds, from four samples
    to the longest that the record supports. They begin at 2.5 samples if `shortest` asks for that,
    or if the magnetometer's response is given. The class methods give other bands. A band's period
    is that of its middle frequency.

    Parameters
    ----------
    per_decade
        How many bands a decade of period has.
    shortest, longest
        The limits of the periods, in seconds.
    edges
        Each band's two limits, as the class methods set them.
    edges_in_samples
        Whether those count samples and not seconds, as in an EMTF band file.
    ranges
        Pairs of periods in seconds. Only the bands that lie wholly inside one of them are used.

    Examples
    --------
    >>> import mtsift
    >>> site = mtsift.simulate.survey(samples=2**14).local
    >>> mtsift.SingleSite(bands=mtsift.Bands(1, longest=100)).fit(site).periods.round()
    array([ 10., 100.])
    """

    per_decade: float = 8
    shortest: float | None = None
    longest: float | None = None
    edges: tuple[tuple[float, float], ...] = ()
    edges_in_samples: bool = False
    ranges: tuple[tuple[float, float], ...] | None = None

    def __post_init__(self) -> None:
        within(self.per_decade, 1, 100, "bands a decade")
        flag(self.edges_in_samples, "edges_in_samples")
        for name in ("edges", "ranges"):
            pairs = () if getattr(self, name) is None else listed(getattr(self, name), name)
            if isinstance(getattr(self, name), np.ndarray):
                object.__setattr__(self, name, tuple(map(tuple, np.atleast_2d(pairs).tolist())))
            if any(np.shape(pair) != (2,) for pair in pairs):
                raise MtsiftError(f"{name} must be pairs of periods, not {getattr(self, name)!r}")
        for name in ("shortest", "longest"):
            if getattr(self, name) is not None:
                positive(getattr(self, name), f"the {name} period")

    @classmethod
    def between(cls, edges: ArrayLike) -> Bands:
        """One band for each pair of periods.

        Parameters
        ----------
        edges
            Shape (n, 2), in seconds.

        Returns
        -------
        Bands
            To give to an estimator.

        Examples
        --------
        >>> import mtsift
        >>> site = mtsift.simulate.survey(samples=2**14).local
        >>> len(mtsift.SingleSite(bands=mtsift.Bands.between([(8, 12), (12, 20)])).fit(site))
        2
        """
        pairs = _periods(edges)
        if pairs.ndim != 2 or pairs.shape[1] != 2 or (pairs[:, 0] == pairs[:, 1]).any():
            raise MtsiftError(
                "a band's edges are two different periods, such as [(8, 11), (11, 15)]"
            )
        return cls(edges=tuple((min(pair), max(pair)) for pair in pairs.tolist()))

    @classmethod
    def at(cls, periods: ArrayLike, per_decade: float = 8) -> Bands:
        """Bands at given periods.

        Parameters
        ----------
        periods
            Shape (n,), in seconds.
        per_decade
            Each band is as wide as one of so many in a decade.

        Returns
        -------
        Bands
            To give to an estimator.

        Examples
        --------
        >>> import mtsift
        >>> site = mtsift.simulate.survey(samples=2**14).local
        >>> mtsift.SingleSite(bands=mtsift.Bands.at([16, 64])).fit(site).periods.round()
        array([16., 64.])
        """
        ratio = 10 ** (1 / within(per_decade, 1, 100, "bands a decade"))
        longest = np.unique(_periods(periods)) * (1 + ratio) / 2
        return cls.between(np.column_stack([longest / ratio, longest]))

    @classmethod
    def from_emtf(cls, path: PathLike, window: int = 128, decimation: int = 4) -> Bands:
        """The bands of an EMTF band file.

        Parameters
        ----------
        path
            A text file with a count, and then on each line a decimation level and two frequency
            bins.
        window
            The samples in a window, to which the bins refer.
        decimation
            The factor from each level to the next.

        Returns
        -------
        Bands
            To give to an estimator.

        Raises
        ------
        MtsiftError
            If the file cannot be read as such.

        Examples
        --------
        >>> import mtsift
        >>> from pathlib import Path
        >>> _ = Path("bands.txt").write_text("2\\n1 25 30\\n1 20 24\\n")
        >>> len(mtsift.Bands.from_emtf("bands.txt").edges)
        2
        """
        whole(window, "window")
        whole(decimation, "decimation")
        if not isinstance(path, (str, os.PathLike)):
            raise MtsiftError(f"a band file is named by its path, not by {path!r}")
        try:
            lines = Path(path).read_text("utf-8-sig", "replace").splitlines()
        except OSError as error:
            raise MtsiftError(f"cannot read the band file {path}: {error.strerror}") from None
        rows = [row for line in lines if (row := line.split("#")[0].replace(",", " ").split())]
        edges = []
        for row in rows[1:]:
            level, first, last = (
                map(int, row[:3]) if len(row) >= 3 and "".join(row[:3]).isdecimal() else (0, 0, 0)
            )
            if first <= last and last > window // 2:
                raise MtsiftError(
                    f"{path}: windows of {window} samples have no bin {last}. Say for which length"
                    " it was made, with --band-window or Bands.from_emtf(path, window)"
                )
            if not (1 <= level <= 30 and 1 <= first <= last):
                raise MtsiftError(
                    f"{path}: expected a level, a first and a last bin, not {' '.join(row)[:60]!r}"
                )
            length = window * decimation ** (level - 1)
            edges.append((length / (last + 0.5), length / (first - 0.5)))
        if not edges or rows[0][0] != str(len(edges)):
            raise MtsiftError(
                f"{path}: the first line must give the number of bands, which is {len(edges)}"
            )
        return cls(edges=tuple(edges), edges_in_samples=True)

    def __repr__(self) -> str:
        return settings_repr(self)


def is_near(given: float, periods: Array | float) -> Array:
    """Whether a period that a user gives names a band at each of these."""
    return np.abs(np.log(periods / given)) < _NEAR


def reaches_high(asked: Bands, local: Station) -> bool:
    """Whether bands are wanted at periods under four samples: by request, or because a stated
    response of the magnetometer says how far they can go."""
    usual = _USUAL_SAMPLES / max(run.sample_rate for run in local.runs)
    if asked.edges:
        shortest = min(2 / (1 / short + 1 / long) for short, long in asked.edges)
        return shortest < (_USUAL_SAMPLES if asked.edges_in_samples else usual)
    if asked.shortest:
        return asked.shortest < usual
    responses = (run.channels["bx"].response for run in local.runs if "bx" in run.channels)
    return any(map(describes_sensor, responses))


def band_edges(
    asked: Bands, segments: Sequence[_core.Segment], high: bool
) -> list[tuple[float, float]]:
    """The bands' lower and upper frequencies, by ascending period."""
    if asked.edges:
        scale = max(segment.sample_rate for segment in segments) if asked.edges_in_samples else 1
        bands = [(scale / long, scale / short) for short, long in asked.edges]
    else:
        bands = _core.default_bands(
            segments, asked.per_decade, _LEAST_SAMPLES if high else _USUAL_SAMPLES
        )
    if asked.ranges is not None:
        bands = [
            (lower, upper)
            for lower, upper in bands
            if any(a <= 1 / upper and 1 / lower <= b for a, b in asked.ranges)
        ]
    shortest = (asked.shortest or 0) * (1 - 1e-9)
    longest = (asked.longest or np.inf) * (1 + 1e-9)
    return sorted(
        {band for band in bands if shortest <= 2 / sum(band) <= longest},
        key=lambda band: -sum(band),
    )


BandsLike: TypeAlias = (
    "Bands | float | PathLike | Sequence[float] | Sequence[tuple[float, float]] | None"
)


def as_bands(value: BandsLike) -> Bands:
    """From a number a decade, a band file's path, a list of periods or a list of pairs of edges."""
    if value is None or isinstance(value, Bands):
        return value or Bands()
    if isinstance(value, numbers.Real):
        return Bands(float(value))
    if isinstance(value, (str, os.PathLike)):
        return Bands.from_emtf(value)
    return Bands.at(value) if _periods(value).ndim == 1 else Bands.between(value)


def _periods(values: ArrayLike) -> Array:
    try:
        periods = np.asarray(values, float)
    except (TypeError, ValueError):
        periods = np.empty(0)
    if not periods.size or not (np.isfinite(periods) & (periods > 0)).all():
        raise MtsiftError(f"bands need periods in seconds, above zero, not {values!r}")
    return periods


def named_bands(value: BandsLike, window: int | None, periods: Sequence[float] | None) -> Bands:
    """From the commands' --bands, --band-window and --periods."""
    if window is None:
        bands = as_bands(value)
    elif isinstance(value, str):
        bands = Bands.from_emtf(value, window)
    else:
        raise MtsiftError("--band-window goes with a band file in --bands")
    ends = [as_period(period, "one of the periods") for period in periods or ()]
    return replace(bands, shortest=min(ends), longest=max(ends)) if ends else bands
