"""A survey's resistivities and phases, by station and period."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from .._base.periods import PERIOD_LABEL
from .._results.curves import shown_phase
from .._results.profile import along_profile
from .._results.transfer_function import TransferFunction, is_sound
from .canvas import Destination, finish, literal, new_figure
from .sounding import MODES

_MOST_NAMED = 24
_REACH = 10 ** (1 / 16)


def plot_pseudosection(results: Mapping[str, TransferFunction], path: Destination) -> Figure:
    """The stations are in their order along the profile, if all have a position."""
    names = list(results)
    positions = [own.position for own in results.values() if own.position]
    if len(positions) == len(names):
        names = [names[i] for i in np.argsort(along_profile(positions), kind="stable")]
    rho = np.concatenate(
        [own.rho[:, [0, 1], [1, 0]][is_sound(own)[:, :2]] for own in results.values()]
    )
    low, high = np.quantile(rho[rho > 0], [0.02, 0.98]) if (rho > 0).any() else (1, 100)
    scales = LogNorm(low / 1.1, 1.1 * high), Normalize(0, 90)
    figure = new_figure(11, 7, path)
    axes = figure.subplots(2, 2, sharex=True, sharey=True)
    for panels, scale, label in zip(axes, scales, ("Resistivity (Ω m)", "Phase (°)"), strict=True):
        is_rho = scale is scales[0]
        for panel, (element, i, j) in zip(panels, MODES, strict=True):
            for place, result in enumerate(map(results.__getitem__, names)):
                values = result.rho[:, i, j] if is_rho else shown_phase(result, i, j)
                # A cell for each band, and an empty one between bands, which shows where they part.
                cells = np.full(2 * len(result) - 1, np.nan)
                cells[::2] = np.where(is_sound(result)[:, i], values, np.nan)
                steps = np.diff(np.log(result.periods))
                reach = np.exp(np.median(steps) / 2) if len(steps) else _REACH
                edges = np.maximum.accumulate(np.outer(result.periods, [1 / reach, reach]).ravel())
                colours = "viridis_r" if is_rho else "magma"
                mesh = panel.pcolormesh(
                    [place - 0.5, place + 0.5], edges, cells[:, None], norm=scale, cmap=colours
                )
            panel.set(yscale="log", ylabel=PERIOD_LABEL, title=f"Z{element}" * is_rho)
            panel.label_outer()
        figure.colorbar(mesh, ax=panels, label=label, format="{x:g}")
    every = 1 + len(names) // _MOST_NAMED
    for panel in axes[1]:
        panel.set_xticks(
            range(0, len(names), every), list(map(literal, names[::every])), rotation=90
        )
    axes[0, 0].invert_yaxis()
    return finish(figure, path)
