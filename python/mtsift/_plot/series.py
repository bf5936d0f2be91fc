"""Time series and their spectra."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from .._base.blocks import BLOCK, Samples, blocks, read_block
from .._base.channels import field_unit
from .._base.errors import MtsiftError
from .._base.time import seconds_between
from .._base.types import Array
from .._series.recording import Recording
from .._series.station import span_of, with_channels
from .._spectral.spectra import Spectra
from .canvas import COLOURS, Destination, dress, finish, literal, new_figure, time_unit


def _envelope(samples: Samples, size: int) -> Array:
    """The least and the greatest of each `size` samples, in turn."""
    parts = []
    for start, stop in blocks(len(samples), size * max(1, BLOCK // size)):
        rows = read_block(samples, start, stop + (start - stop) % size).reshape(-1, size)
        parts.append(
            np.column_stack([np.fmin.reduce(rows, axis=1), np.fmax.reduce(rows, axis=1)]).ravel()
        )
    return np.concatenate(parts)


def plot_recording(recording: Recording, path: Destination) -> Figure:
    """Runs that lie far apart are drawn end to end."""
    names = recording.channels[:12]
    figure = new_figure(11, 1.35 * len(names) + 1, path)
    axes = figure.subplots(len(names), 2, sharex="col", squeeze=False, width_ratios=[3, 1])
    packed = span_of(recording) > 5 * recording.duration
    unit, label = time_unit(recording.duration if packed else span_of(recording))
    for (series, spectrum), name in zip(axes, names, strict=True):
        elapsed = 0.0
        units = field_unit(name)
        for run in recording.runs:
            if channel := run.channels.get(name):
                size = max(1, round(recording.duration * run.sample_rate / 2000))
                values = _envelope(channel.samples, size)
                first = elapsed if packed else seconds_between(recording.start, run.start)
                series.plot(
                    (first + np.arange(len(values)) // 2 * size / run.sample_rate) / unit,
                    values,
                    lw=0.5,
                    color=COLOURS[0],
                )
                units = channel.units or (
                    units
                    if channel.response.is_flat and channel.response.gain == 1
                    else "as recorded"
                )
            elapsed += run.duration
            if packed:
                series.axvline(elapsed / unit, color="black", lw=0.5)
        series.ticklabel_format(axis="y", useOffset=False)
        dress(series, y=literal(f"{name}\n({units})" if units else name))
        alone = with_channels(
            recording.keep(name),
            lambda run: {
                key: replace(c, units=None, azimuth=None) for key, c in run.channels.items()
            },
        )
        try:
            spectrum.loglog(
                *Spectra(alone, channels=[[name]]).density(name), lw=1, color=COLOURS[1]
            )
        except MtsiftError:
            spectrum.text(0.5, 0.5, "too short, or dead", ha="center", transform=spectrum.transAxes)
        dress(spectrum)
    axes[-1, 0].set_xlabel(f"{label}, runs end to end" if packed else label)
    axes[-1, 1].set_xlabel("Period (s)")
    axes[0, 1].set_title(r"Amplitude per $\sqrt{\mathrm{Hz}}$", fontsize="medium")
    return finish(figure, path, recording.name)
