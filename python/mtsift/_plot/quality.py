"""How good an estimate is, and what went into it."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure

from .._base.errors import MtsiftError
from .._base.types import Array
from .._results.transfer_function import TransferFunction
from .._workflow.ranking import Ranking
from .canvas import (
    COLOURS,
    MARKERS,
    Destination,
    Margins,
    dress,
    finish,
    literal,
    new_figure,
    time_unit,
)


def draw_map(
    axes: Any, seconds: Array, periods: Array, values: Array, label: str, **colouring: Any
) -> None:
    """Values by period and stretch of time."""
    logs = np.log(periods)
    half = np.diff(logs) / 2 if len(logs) > 1 else np.array([0.15])
    edges = np.exp(
        np.concatenate(
            [logs[:1] - half[0], logs[:-1] + half[: len(logs) - 1], logs[-1:] + half[-1]]
        )
    )
    size, unit = time_unit(seconds[-1])
    mesh = axes.pcolormesh(seconds / size, edges, values, rasterized=True, **colouring)
    axes.set(yscale="log", xlabel=unit, ylabel="Period (s)")
    axes.figure.colorbar(mesh, ax=axes, label=label, pad=0.01)


def plot_usage(result: TransferFunction, path: Destination) -> Figure:
    if result.usage is None:
        raise MtsiftError(
            "this result holds no record of the windows used: only mtsift's estimators and its JSON"
            " keep one"
        )
    figure = new_figure(9, 5.5, path, Margins(left=1, right=0))
    panels = figure.subplots(2, sharex=True)
    for axes, values, label in zip(
        panels,
        (result.usage.kept, result.usage.weights),
        ("Share of windows kept", "Mean robust weight"),
        strict=True,
    ):
        draw_map(
            axes, result.usage.times, result.periods, values, label, vmin=0, vmax=1, cmap="cividis"
        )
        axes.label_outer()
    return finish(figure, path, result.name)


def plot_coherence(result: TransferFunction, path: Destination) -> Figure:
    figure = new_figure(9, 3.2, path, Margins(right=2.1, top=0.1))
    axes = figure.subplots()
    for style, (name, values) in enumerate(result.coherence.items()):
        label = f"{name} with {'the remote' if name in ('bx', 'by') else 'its prediction'}"
        axes.semilogx(
            result.periods,
            values,
            marker=MARKERS[style],
            ms=3.5,
            lw=1,
            color=COLOURS[style],
            label=label,
        )
    axes.set_ylim(0, 1.03)
    dress(axes, "Period (s)", "Squared coherence")
    figure.legend(loc="outside right upper", fontsize="small", frameon=False)
    return finish(figure, path)


def plot_phase_tensor(result: TransferFunction, path: Destination) -> Figure:
    """Ellipses of equal length with the x axis up, coloured by the skew angle."""
    known = np.isfinite(result.phase_tensor).all(axis=(1, 2))
    tensors, periods = result.phase_tensor[known], result.periods[known]
    directions, sizes, _ = np.linalg.svd(tensors)
    skew = (
        np.degrees(
            np.arctan((tensors[:, 0, 1] - tensors[:, 1, 0]) / (tensors[:, 0, 0] + tensors[:, 1, 1]))
        )
        / 2
    )
    figure = new_figure(9, 4, path, Margins(right=0, top=0.1))
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[1, 3])
    length = min(0.4, 7.2 / max(1, len(periods)))
    ellipses = EllipseCollection(
        np.full(len(periods), length),
        length * sizes[:, 1] / sizes[:, 0],
        np.degrees(np.arctan2(directions[:, 0, 0], directions[:, 1, 0])),
        units="inches",
        offsets=np.column_stack([periods, 0 * periods]),
        offset_transform=top.transData,
        array=skew,
        cmap="RdBu_r",
        clim=(-6, 6),
        edgecolors="black",
        linewidths=0.6,
    )
    top.add_collection(ellipses, autolim=False)
    top.set(ylim=(-1, 1), yticks=[], ylabel="x is up")
    top.spines[["top", "right", "left"]].set_visible(False)
    for style, label in enumerate(("greatest", "least")):
        bottom.semilogx(
            periods,
            np.degrees(np.arctan(sizes[:, style])),
            marker=MARKERS[style],
            ms=3.5,
            lw=1,
            color=COLOURS[style],
            label=label,
        )
    bottom.set_ylim(0, 90)
    dress(bottom, "Period (s)", "Principal phase (degrees)", legend=True)
    figure.colorbar(
        ellipses, ax=[top, bottom], label="Skew angle (degrees)", pad=0.01, extend="both"
    )
    return finish(figure, path)


def plot_ranking(ranking: Ranking, path: Destination) -> Figure:
    figure = new_figure(6.4, 4.2, path)
    axes = figure.subplots()
    for style, i in enumerate(ranking.order):
        label = literal(ranking.names[i])
        if ranking.shares_noise[i]:
            label += " (shares the noise)"
        axes.loglog(
            ranking.periods,
            100 * ranking.errors[i],
            "--" if ranking.shares_noise[i] else "-",
            color=COLOURS[style % len(COLOURS)],
            label=label,
        )
    dress(axes, "Period (s)", "Standard error of Z (%)", legend=True)
    return finish(figure, path)
