"""How good an estimate is, and what went into it."""

from __future__ import annotations

from typing import Any

import numpy as np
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
        label = name.replace("-", " with ") if "-" in name else label
        axes.semilogx(
            result.periods,
            values,
            marker=MARKERS[style % len(MARKERS)],
            ms=3.5,
            lw=1,
            color=COLOURS[style % len(COLOURS)],
            label=label,
        )
    axes.set_ylim(0, 1.03)
    dress(axes, "Period (s)", "Squared coherence")
    figure.legend(loc="outside right upper", fontsize="small", frameon=False)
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
