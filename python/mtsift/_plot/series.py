"""Time series and their spectra."""

from __future__ import annotations

import bisect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._base.errors import MtsiftError
from .._base.time import seconds_between
from .._base.types import Array
from .._series.envelope import envelope
from .._series.recording import Recording
from .._series.run import Run
from .._series.station import span_of, units_of, with_channels
from .._spectral.spectra import Spectra
from .canvas import (
    COLOURS,
    FAINT,
    Destination,
    dress,
    finish,
    legend_above,
    literal,
    new_figure,
    time_unit,
)


def _lines(recording: Recording, name: str, place: Callable[[Run], float]) -> Array:
    """(2, points): seconds and values, with NaN between runs. place(run) says where one begins."""
    pieces = []
    for run in recording.runs:
        if channel := run.channels.get(name):
            size = max(1, round(recording.duration * run.sample_rate / 2000))
            values = envelope([channel.samples], 0, len(run), size)[0].ravel()
            seconds = place(run) + np.arange(len(values)) // 2 * size / run.sample_rate
            pieces += [np.array([seconds, values]), np.full((2, 1), np.nan)]
    return np.hstack(pieces)


def _level(values: Array) -> float:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else 0


def _draw_spectrum(axes: Any, recording: Recording, name: str, colour: str) -> None:
    alone = with_channels(
        recording.keep(name),
        lambda run: {key: replace(c, units=None, azimuth=None) for key, c in run.channels.items()},
    )
    try:
        # A spike near an end is in the short windows alone, and would make a cliff of a mean.
        density = Spectra(alone, channels=[[name]]).density(name, robust=True)
        axes.loglog(*density, lw=1, color=colour)
    except MtsiftError:
        axes.text(0.5, 0.5, "too short, or dead", ha="center", transform=axes.transAxes)


def plot_recording(recording: Recording, path: Destination, before: Recording | None) -> Figure:
    """Runs that lie far apart are drawn end to end."""
    names = recording.channels[:12]
    figure = new_figure(11, 1.35 * len(names) + 1, path)
    axes = figure.subplots(len(names), 2, sharex="col", squeeze=False, width_ratios=[3, 1])
    packed = span_of(recording) > 5 * recording.duration
    unit, label = time_unit(recording.duration if packed else span_of(recording))
    starts = [seconds_between(recording.start, run.start) for run in recording.runs]
    ends = np.cumsum([run.duration for run in recording.runs])
    drawn_at = np.append(0, ends[:-1]) if packed else starts

    def place(run: Run) -> float:
        start = seconds_between(recording.start, run.start)
        index = max(0, bisect.bisect_right(starts, start) - 1)
        return drawn_at[index] + start - starts[index]

    for (series, spectrum), name in zip(axes, names, strict=True):
        seconds, values = _lines(recording, name, place)
        if before is not None and name in before:
            # A correction may move the level by far more than the noise that it removes.
            times, old = _lines(before, name, place)
            series.plot(times / unit, old - _level(old) + _level(values), lw=0.5, color=FAINT)
            _draw_spectrum(spectrum, before, name, FAINT)
        series.plot(seconds / unit, values, lw=0.5, color=COLOURS[0])
        _draw_spectrum(spectrum, recording, name, COLOURS[0])
        for end in ends if packed else ():
            series.axvline(end / unit, color="black", lw=0.5)
        units = units_of(recording, name)
        series.ticklabel_format(axis="y", useOffset=False)
        dress(series, y=literal(f"{name}\n({units})" if units else name))
        dress(spectrum)
        spectrum.tick_params(which="minor", labelbottom=False, labelleft=False)
    if before is not None:
        keys = (("before, at the same level", FAINT), ("after", COLOURS[0]))
        legend_above(axes[0, 0], [Line2D([], [], color=own, label=text) for text, own in keys])
    axes[-1, 0].set_xlabel(f"{label}, runs end to end" if packed else label)
    axes[-1, 1].set_xlabel("Period (s)")
    axes[0, 1].set_title(r"Amplitude per $\sqrt{\mathrm{Hz}}$", fontsize="medium")
    return finish(figure, path, recording.name)
