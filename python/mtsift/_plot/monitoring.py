"""A station's resistivity through time."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from .._base.types import Array
from .._results.monitoring import Monitoring
from .canvas import COLOURS, FAINT, MARKERS, Destination, dress, finish, new_figure, time_unit
from .quality import draw_map

# In standard errors: where the colours end.
_FULL_COLOUR = 5


def plot_monitoring(found: Monitoring, periods: Array, sigmas: Array, path: Destination) -> Figure:
    """The sigmas are departures from the mean, in standard errors, by stretch, period and mode."""
    figure = new_figure(9, 8, path)
    history, *maps = figure.subplots(3, sharex=True, height_ratios=[3, 2, 2])
    unit, label = time_unit(found.times[-1, 1])
    change = found.change
    for style, mode in enumerate(("xy", "yx")):
        values, errors = found.history(mode, change.periods if change else None)
        history.errorbar(
            found.times.mean(axis=1) / unit,
            100 * values,
            100 * errors,
            fmt=MARKERS[style],
            color=COLOURS[style],
            ms=4,
            elinewidth=0.8,
            label=mode,
        )
    if change:
        history.axvspan(change.start / unit, change.end / unit, color="0.9", label="the change")
    history.axhline(0, color=FAINT, lw=0.8)
    dress(history, y="Apparent resistivity\nagainst its mean (%)", legend=True)

    # Every other column is the pause between two stretches.
    cells = np.full((2, len(periods), 2 * len(found) - 1), np.nan)
    cells[..., ::2] = np.where(sigmas == 0, np.nan, sigmas).T
    for axes, values, mode in zip(maps, cells, ("xy", "yx"), strict=True) if len(periods) else ():
        colours = {"cmap": "RdBu", "vmin": -_FULL_COLOUR, "vmax": _FULL_COLOUR}
        draw_map(axes, found.times.ravel(), periods, values, f"{mode}, standard errors", **colours)
        axes.set(xlabel="", facecolor="0.8")
    maps[-1].set_xlabel(label)
    summary = found.summary().replace("+-", "±").replace(" (", "\n(")
    return finish(figure, path, f"{found.whole.name or 'Station'}: {summary}")
