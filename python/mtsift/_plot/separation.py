"""Signal beside correlated noise."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from .._base.blocks import read_block
from .._base.channels import field_unit
from .._base.errors import finite, whole
from .._base.time import seconds_between
from .._results.separated import SeparatedTransferFunction
from .._timedomain.separate import Parts
from .canvas import COLOURS, FAINT, Destination, dress, finish, legend_above, new_figure
from .sounding import MODES, draw_mode, frame_mode, mark_beyond, points


def plot_separation(result: SeparatedTransferFunction, path: Destination) -> Figure:
    figure = new_figure(11, 8, path)
    (rho, real), (phase, imaginary), (shares, azimuth) = figure.subplots(
        3, 2, sharex=True, height_ratios=[3, 2.2, 1.8]
    )
    if result.z is not None:
        for mode, (element, _, _) in enumerate(MODES):
            draw_mode(rho, phase, result, mode, mode, f"Z{element}")
            draw_mode(
                rho, phase, result.noise, mode, mode, f"Z{element} of the noise", fillstyle="left"
            )
        frame_mode(rho, phase, [result, result.noise] if result.noise_resolved.any() else [result])
        legend_above(rho)

    for axes, part, label in ((real, np.real, "Re T"), (imaginary, np.imag, "Im T")):
        for style, (i, j) in enumerate(np.ndindex(2, 2)):
            smooth = part(result.separation[:, i, j])
            error = np.sqrt(result.separation_var[:, i, j] / 2)
            points(
                axes,
                result.periods,
                part(result.separation_unsmoothed[:, i, j]),
                0 * error,
                style,
                f"T{'xy'[i]}{'xy'[j]}",
                alpha=0.6,
            )
            axes.plot(result.periods, smooth, color=COLOURS[style], lw=1.2)
            axes.fill_between(
                result.periods,
                smooth - error,
                smooth + error,
                color=COLOURS[style],
                alpha=0.2,
                lw=0,
            )
        low, high = part(result.separation).min(), part(result.separation).max()
        axes.set_ylim(low - 0.3 * (high - low) - 0.05, high + 0.3 * (high - low) + 0.05)
        dress(axes, y=f"{label}: by band, and as used")
    legend_above(real)
    mark_beyond(real, imaginary)

    rows = (
        result.partial_coherence[:, :2] if result.z is not None else result.partial_coherence[:, 2:]
    )
    means = np.nansum(rows, axis=1) / np.isfinite(rows).sum(axis=1)
    shares.stackplot(
        result.periods,
        means.T,
        colors=(COLOURS[0], COLOURS[1], FAINT),
        labels=("signal", "correlated noise", "neither"),
        alpha=0.8,
    )
    shares.set_ylim(0, 1)
    dress(shares, "Period (s)", "Share of power in " + ("E" if result.z is not None else "bz"))
    legend_above(shares)
    for chosen, label, fill in (
        (result.near_field, "near field", {}),
        (~result.near_field, "other", {"mfc": "white"}),
    ):
        azimuth.plot(
            result.periods[chosen],
            result.noise_azimuth[chosen],
            "o",
            ms=4,
            color=COLOURS[1],
            label=label,
            **fill,
        )
    azimuth.set(ylim=(0, 180), yticks=range(0, 181, 45))
    dress(azimuth, "Period (s)", "Azimuth of the noise\nin B (degrees)", legend=True)
    return finish(figure, path, result.name)


def plot_parts(parts: Parts, path: Destination, start: float | None, samples: int) -> Figure:
    runs, origin = parts.signal.runs, parts.signal.start
    if start is None:
        index = max(range(len(runs)), key=lambda i: len(runs[i]))
        first = len(runs[index]) // 2
    else:
        index = max(
            [
                0,
                *(
                    i
                    for i, run in enumerate(runs)
                    if seconds_between(origin, run.start) <= finite(start, "start")
                ),
            ]
        )
        first = round(
            (start - seconds_between(origin, runs[index].start)) * runs[index].sample_rate
        )
    run = runs[index]
    last = first + whole(samples, "samples", 2)
    seconds = seconds_between(origin, run.start) + np.arange(first, last) / run.sample_rate
    figure = new_figure(11, 1.3 * len(run.channels) + 1, path)
    panels = figure.subplots(len(run.channels), 3, sharex=True, sharey="row", squeeze=False)
    for column, part, title, colour in zip(
        panels.T,
        parts,
        ("Signal", "Correlated noise", "Residual"),
        (COLOURS[0], COLOURS[1], COLOURS[6]),
        strict=True,
    ):
        for axes, name in zip(column, run.channels, strict=True):
            values = read_block(part.runs[index].channels[name].samples, first, last)
            axes.plot(seconds, values - np.median(np.nan_to_num(values)), lw=0.7, color=colour)
            dress(axes, "Time (s)", f"{name}\n({field_unit(name)})")
            axes.label_outer()
        column[0].set_title(title, fontsize="medium")
        column[-1].locator_params(axis="x", nbins=4)
    figure.align_ylabels()
    return finish(figure, path, parts.signal.name)
