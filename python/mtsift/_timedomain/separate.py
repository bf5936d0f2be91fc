"""A station's series as signal, correlated noise and the rest."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.blocks import Samples, read_block
from .._base.channels import ELECTRIC, FIELDS, HORIZONTAL, MAGNETIC
from .._base.errors import MtsiftError
from .._base.time import seconds_between
from .._base.types import PathLike
from .._estimators.classic import SingleSite
from .._estimators.separation import SignalNoiseSeparation
from .._results.separated import SeparatedTransferFunction
from .._results.transfer_function import TransferFunction
from .._series.linear_filter import LinearFilter
from .._series.recording import Recording, require_recording
from .._series.run import Run
from .._series.station import require_channels, with_runs
from .outliers import THRESHOLD, find_stretches
from .prediction import Transfer, predicted, through


@dataclass(frozen=True)
class Disturbance:
    """A sudden departure of an electric channel from its prediction.

    Parameters
    ----------
    channel
        "ex" or "ey".
    start, end
        In seconds from the station's first sample.
    origin
        "E", or "B" if it came in with the field that predicts E.
    """

    channel: str
    start: float
    end: float
    origin: str


@dataclass(frozen=True, eq=False)
class Parts:
    """What `separate` gives: three Recordings that add up to the station's fields.

    The mean, and periods beyond the result's longest, are left in `residual`.

    Parameters
    ----------
    signal
        The natural fields, which the remote predicts.
    correlated
        The rest of B, and the E that goes with it.
    residual
        What is left.
    result
        The transfer functions that separated them.
    """

    signal: Recording
    correlated: Recording
    residual: Recording
    result: TransferFunction

    def __iter__(self) -> Iterator[Recording]:
        return iter((self.signal, self.correlated, self.residual))

    def disturbances(self, threshold: float = THRESHOLD) -> list[Disturbance]:
        """The spikes and steps in the residual E, and whether each lies in E or in B.

        One that lies in B enters the prediction of E, and so the residual with the opposite sign.

        Parameters
        ----------
        threshold
            In units of the local scatter of the residual's increments.

        Returns
        -------
        list of Disturbance
            Those that exceed the threshold.

        References
        ----------
        Theißing, the sign test.

        Examples
        --------
        >>> import mtsift
        >>> site = mtsift.simulate.survey("spikes", samples=2**16).local
        >>> sorted({found.origin for found in mtsift.separate(site).disturbances()})
        ['B', 'E']
        """
        found = []
        for signal, residual in zip(self.signal.runs, self.residual.runs, strict=True):
            traces = {
                name: residual.channels[name].samples for name in ELECTRIC if name in residual
            }
            offset = seconds_between(self.signal.start, signal.start)
            rate = signal.sample_rate
            for name, stretches in (
                find_stretches(traces, None, threshold) if traces else {}
            ).items():
                for first, last in zip(
                    stretches.first.tolist(), stretches.last.tolist(), strict=True
                ):
                    left, prediction = (
                        np.diff(read_block(run.channels[name].samples, first, last + 1))
                        for run in (residual, signal)
                    )
                    origin = (
                        "B" if np.nansum(left * prediction) < -0.5 * np.nansum(left**2) else "E"
                    )
                    found.append(
                        Disturbance(name, offset + first / rate, offset + last / rate, origin)
                    )
        return sorted(found, key=lambda disturbance: disturbance.start)

    def plot(
        self, path: PathLike | None = None, *, start: float | None = None, samples: int = 600
    ) -> Any:
        """Draws an excerpt of the three parts, as in figures 6 and 11 of Oettinger et al. (2001).

        Parameters
        ----------
        path
            A .png, .pdf or .svg file to save it in, if any.
        start
            Where the excerpt begins, in seconds from the first sample.
        samples
            How long it is.

        Returns
        -------
        matplotlib.figure.Figure
            To show or to change further.

        Examples
        --------
        >>> import mtsift
        >>> case = mtsift.simulate.survey(samples=2**14)
        >>> figure = mtsift.separate(case.local, *case.remotes).plot("parts.png", start=3600)
        """
        from .._plot.separation import plot_parts

        return plot_parts(self, path, start, samples)


def separate(
    local: Recording,
    *remotes: Recording,
    estimator: SignalNoiseSeparation | None = None,
    threads: int | None = None,
    memory_limit: float | str | None = None,
) -> Parts:
    """Splits a station's series into signal, correlated noise and the rest.

    The signal is what the remote predicts. The correlated noise is the rest of B, with the E that
    goes with it. With no remote, B is taken as signal and E is predicted from it. Where the remote
    has a gap, so have all three parts.

    Parameters
    ----------
    local
        The station.
    *remotes
        One or two stations that recorded at the same time, or none.
    estimator
        The settings for the transfer functions that separate the parts.
    threads, memory_limit
        For the estimate, as for any `Estimator`; by default the estimator's.

    Returns
    -------
    Parts
        Recordings that are computed block by block as they are read.

    References
    ----------
    Oettinger, Haak and Larsen (2001), figures 6 and 11; Theißing, equations 1 and 2.

    Examples
    --------
    >>> import numpy as np
    >>> import mtsift
    >>> case = mtsift.simulate.survey(samples=2**14)
    >>> parts = mtsift.separate(case.local, *case.remotes)
    >>> total = parts.signal["ex"] + parts.correlated["ex"] + parts.residual["ex"]
    >>> bool(np.allclose(total, case.local["ex"]))
    True
    """
    if estimator is not None and not hasattr(estimator, "fit"):
        raise MtsiftError(f"estimator must be a SignalNoiseSeparation, not {estimator!r}")
    given = {"threads": threads, "memory_limit": memory_limit}
    limits: dict[str, Any] = {
        key: getattr(estimator, key, None) if value is None else value
        for key, value in given.items()
    }
    fields = require_recording(local, "the local station").keep(
        *(name for name in FIELDS if name in local)
    )
    if not remotes:
        result = SingleSite(**limits).fit(fields)
        transfer = Transfer(
            result.periods, through(result.z, None, np.tile(np.eye(2), (len(result), 1, 1)))
        )
        signal = predicted(fields, [(fields, transfer)], _reach(fields, result), ELECTRIC)
        for run, own in zip(fields.runs, signal, strict=True):
            own.update({name: run.channels[name].samples for name in MAGNETIC if name in run})
        correlated = [
            {name: np.broadcast_to(0.0, len(run)) for name in run.channels} for run in fields.runs
        ]
        return _parts(fields, signal, correlated, result)

    estimator = estimator or SignalNoiseSeparation()
    if isinstance(estimator, SignalNoiseSeparation):
        estimator = replace(estimator, **limits)
    result = estimator.fit(fields, *remotes)
    if not isinstance(result, SeparatedTransferFunction):
        raise MtsiftError(
            f"separate needs a SignalNoiseSeparation as its estimator, not {estimator!r}"
        )
    remote = remotes[result.remote]
    reach = _reach(fields, result)
    require_channels(remote, HORIZONTAL)
    natural = Transfer(result.periods, through(result.z, result.tipper, result.separation))
    # Eq. 17: the noise in B is B less T times the remote's.
    noise = [
        (station, Transfer(result.periods, through(result.z_cn, result.tipper_cn, field)))
        for station, field in (
            (fields, np.tile(np.eye(2), (len(result), 1, 1))),
            (remote, -result.separation),
        )
    ]
    return _parts(
        fields,
        predicted(fields, [(remote, natural)], reach),
        predicted(fields, noise, reach),
        result,
    )


def _reach(local: Recording, result: TransferFunction) -> int:
    return int(np.clip(2 * result.periods[-1] * local.sample_rate, 64, 2**14))


def _parts(
    local: Recording,
    signal: Sequence[Mapping[str, Samples]],
    correlated: Sequence[Mapping[str, Samples]],
    result: TransferFunction,
) -> Parts:
    def recording(series: Sequence[Mapping[str, Samples]], what: str) -> Recording:
        runs = (
            Run(
                {name: replace(c, samples=own[name]) for name, c in run.channels.items()},
                run.sample_rate,
                run.start,
            )
            for run, own in zip(local.runs, series, strict=True)
        )
        return with_runs(local, runs, f"took the {what} after {result.steps[-1]}")

    signs = {"all": np.ones(1), "signal": -np.ones(1), "correlated": -np.ones(1)}
    residual = [
        {
            name: (
                LinearFilter(
                    {"all": c.samples, "signal": first[name], "correlated": second[name]},
                    {name: signs},
                ).channel(name)
            )
            for name, c in run.channels.items()
        }
        for run, first, second in zip(local.runs, signal, correlated, strict=True)
    ]
    return Parts(
        recording(signal, "signal"),
        recording(correlated, "correlated noise"),
        recording(residual, "residual"),
        result,
    )
