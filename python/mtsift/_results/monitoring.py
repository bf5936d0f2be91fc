"""A station's results through time, and whether its resistivity changed."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np

from .._base.errors import one_of, positive
from .._base.text import text_table
from .._base.time import after, duration_text, iso
from .._base.types import Array, PathLike
from .transfer_function import TransferFunction

MODES = {"xy": [0], "yx": [1], "both": [0, 1]}
# How often a record without any change may be said to have one, if its errors were normal. They
# have longer tails than that.
_FALSE_ALARMS = 1e-4
# Past this standard error of its logarithm, a resistivity is far from normal.
_LARGEST_ERROR = 0.3
# Neighbouring bands leak into each other, which correlates their errors by about this much. Beside
# a railway, the errors of a mean over bands are larger by this factor still. Both are empirical.
_NEIGHBOURS = 0.2
_WIDENING = 1.25


@dataclass(frozen=True)
class Change:
    """A time in which the apparent resistivity differs from the rest of the record.

    Parameters
    ----------
    start, end
        In seconds from the first sample. A step lasts to the record's end.
    size, error
        The change as a share, so that 0.05 is a rise of 5 %, and one standard error of it.
    mode, periods
        Where it is clearest: in "xy", "yx" or "both", and in which range of seconds.
    chance
        How often normal errors alone would give one as clear, anywhere in a record.
    """

    start: float
    end: float
    size: float
    error: float
    mode: str
    periods: tuple[float, float]
    chance: float


class Monitoring(Sequence[TransferFunction]):
    """What `monitor` gives: a sequence of results, one for each stretch of time.

    Parameters
    ----------
    results
        A `TransferFunction` for each stretch.
    times
        Shape (n, 2): where each stretch starts and ends, in seconds from the first sample.
    whole
        The result for the whole record. Its warnings hold for all stretches.

    Attributes
    ----------
    change
        The clearest `Change`, or None if its `chance` is over one in ten thousand. A change of
        gain, as of a failing electrode, looks the same as one of the earth.
    """

    def __init__(
        self, results: Sequence[TransferFunction], times: Array, whole: TransferFunction
    ) -> None:
        self._results = tuple(results)
        self.times = times
        self.whole = whole
        self._periods, self._logs, self._weights = _deviations(results)
        clearest = min(self._candidates(), key=lambda own: own[0], default=None)
        self.change = clearest[1] if clearest and clearest[1].chance < _FALSE_ALARMS else None

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, index: int) -> TransferFunction: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[TransferFunction]: ...
    def __getitem__(self, index: int | slice) -> TransferFunction | Sequence[TransferFunction]:
        return self._results[index]

    def history(
        self, mode: str = "both", periods: tuple[float, float] | None = None
    ) -> tuple[Array, Array]:
        """The apparent resistivity of each stretch against its mean through time.

        Parameters
        ----------
        mode
            "xy", "yx" or "both".
        periods
            The range of the bands to average, in seconds; by default all.

        Returns
        -------
        change, error : numpy.ndarray
            Shape (n,): the share by which it exceeds the mean, and one standard error of that. Both
            are NaN for a stretch with no reliable band.

        Examples
        --------
        >>> import numpy as np
        >>> import mtsift
        >>> case = mtsift.simulate.survey(samples=2**14)
        >>> stretches = mtsift.monitor(case.local, *case.remotes, every="1h")
        >>> change, error = stretches.history("xy", periods=(5, 50))
        >>> bool(np.all(np.abs(change) < 4 * error))
        True
        """
        logs, variances = self._means(mode, periods)
        return np.expm1(logs), np.exp(logs) * np.sqrt(variances)

    def _means(self, mode: str, periods: tuple[float, float] | None) -> tuple[Array, Array]:
        shortest, longest = (
            (positive(own, "a period") for own in periods) if periods else (0, np.inf)
        )
        bands = (self._periods >= shortest) & (self._periods <= longest)
        modes = MODES[one_of(mode, MODES, "mode")]
        logs, weights = (own[:, bands][..., modes] for own in (self._logs, self._weights))
        total = weights.sum(axis=(1, 2))
        total[total == 0] = np.nan
        shared = 2 * _NEIGHBOURS * np.sqrt(weights[:, 1:] * weights[:, :-1]).sum(axis=(1, 2))
        variances = _WIDENING**2 * (total + shared) / total**2
        return (weights * logs).sum(axis=(1, 2)) / total, variances

    def _candidates(self) -> Iterator[tuple[float, Change]]:
        """The clearest change in each mode, over all periods and in each decade, after its rank."""
        if not len(self._periods):
            return
        first, last = np.log10(self._periods[[0, -1]])
        edges = np.clip(
            10 ** np.arange(np.floor(first), last + 1), *self._periods[[0, -1]]
        ).tolist()
        ranges = [(edges[0], edges[-1]), *(itertools.pairwise(edges) if len(edges) > 2 else ())]
        for mode, periods in itertools.product(MODES, ranges):
            logs, variances = self._means(mode, periods)
            known = np.flatnonzero(np.isfinite(logs))
            if len(known) < 2:
                continue
            start, stop, size, error = _clearest_stretch(logs[known], 1 / variances[known])
            trials = len(MODES) * len(ranges) * len(known) * (len(known) - 1) / 2
            yield (
                -abs(size / error),
                Change(
                    float(self.times[known[start], 0]),
                    float(self.times[known[stop - 1], 1]),
                    float(np.expm1(size)),
                    float(np.exp(size) * error),
                    mode,
                    periods,
                    min(1.0, trials * math.erfc(abs(size / error) / math.sqrt(2))),
                ),
            )

    def _moment(self, seconds: float) -> str:
        start = self.whole.start
        return duration_text(seconds) if start is None else iso(after(start, round(seconds)))

    def summary(self) -> str:
        """The change in words, or that there is none.

        Returns
        -------
        str
            One line.

        Examples
        --------
        >>> import mtsift
        >>> case = mtsift.simulate.survey(samples=2**14)
        >>> stretches = mtsift.monitor(case.local, *case.remotes, every="1h")
        >>> stretches.summary().startswith("no change")
        True
        """
        if not len(self._periods):
            return "no band is reliable in enough of the stretches, so a change cannot be told"
        if not (change := self.change):
            error = np.nanmedian(self.history()[1])
            return f"no change of apparent resistivity beyond its errors ({error:.1%} in a stretch)"
        until = "on" if change.end == self.times[-1, 1] else f"to {self._moment(change.end)}"
        return (
            f"apparent resistivity differs by {change.size:+.1%} +- {change.error:.1%} from"
            f" {self._moment(change.start)} {until} ({change.mode}, {change.periods[0]:.3g} to"
            f" {change.periods[1]:.4g} s)"
        )

    def table(self) -> str:
        """The `history` of both modes as text, in per cent.

        Returns
        -------
        str
            A line for each stretch.

        Examples
        --------
        >>> import mtsift
        >>> case = mtsift.simulate.survey(samples=2**14)
        >>> stretches = mtsift.monitor(case.local, *case.remotes, every="1h")
        >>> print(stretches.table().split()[:3])
        ['from', 'rho_xy/%', 'rho_yx/%']
        """
        columns = {"from": [self._moment(start) for start in self.times[:, 0]]}
        for mode in ("xy", "yx"):
            columns[f"rho_{mode}/%"] = [
                f"{100 * value:+.2f} +- {100 * error:.2f}" if np.isfinite(value) else "not reliable"
                for value, error in zip(*self.history(mode), strict=True)
            ]
        return text_table(columns)

    def plot(self, path: PathLike | None = None) -> Any:
        """Draws the change against time, and its significance by period and time.

        Parameters
        ----------
        path
            A .png, .pdf or .svg file to save it in, if any.

        Returns
        -------
        matplotlib.figure.Figure
            To show or to change further.

        Examples
        --------
        >>> import mtsift
        >>> case = mtsift.simulate.survey(samples=2**14)
        >>> stretches = mtsift.monitor(case.local, *case.remotes, every="1h")
        >>> figure = stretches.plot("change.png")
        """
        from .._plot.monitoring import plot_monitoring

        return plot_monitoring(self, self._periods, self._logs * np.sqrt(self._weights), path)

    def __repr__(self) -> str:
        return f"<Monitoring of {self.whole.name!r} in {len(self)} stretches: {self.summary()}>"


def _deviations(results: Sequence[TransferFunction]) -> tuple[Array, Array, Array]:
    """The periods; and by stretch, period and mode, the logarithm of resistivity less its mean
    through time, and the inverse of its variance, which is zero where there is no good value."""
    periods = np.unique(np.concatenate([result.periods for result in results]))
    logs, weights = np.zeros((2, len(results), len(periods), 2))
    for own_logs, own_weights, result in zip(logs, weights, results, strict=True):
        rho, error = (values[:, [0, 1], [1, 0]] for values in (result.rho, result.rho_err))
        good = result.reliable[:, None] & (error > 0) & (error < _LARGEST_ERROR * rho)
        places = np.searchsorted(periods, result.periods)
        with np.errstate(all="ignore"):
            own_logs[places] = np.where(good, np.log(rho), 0)
            own_weights[places] = np.where(good, (rho / error) ** 2, 0)
    weights *= (weights > 0).sum(axis=0) >= max(2, len(results) / 4)
    used = weights.any(axis=(0, 2))
    mean = (weights * logs).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
    return periods[used], (logs - mean)[:, used], weights[:, used]


def _clearest_stretch(values: Array, weights: Array) -> tuple[int, int, float, float]:
    """The run of values that differs most clearly from the rest: its start and stop, by how much,
    and the error of that, which is widened if they scatter more than their own errors say."""
    sums, totals = (np.append(0, np.cumsum(own)) for own in (weights * values, weights))
    # A run from the first value says what the run after it does.
    starts, stops = (own + 1 for own in np.triu_indices(len(values), 1))
    inside, within = sums[stops] - sums[starts], totals[stops] - totals[starts]
    sizes = inside / within - (sums[-1] - inside) / (totals[-1] - within)
    variances = 1 / within + 1 / (totals[-1] - within)
    best = np.argmax(sizes**2 / variances)
    left = weights @ values**2 - sums[-1] ** 2 / totals[-1] - sizes[best] ** 2 / variances[best]
    scatter = max(1, left / (len(values) - 2)) if len(values) > 2 else 1
    return int(starts[best]), int(stops[best]), sizes[best], np.sqrt(scatter * variances[best])
