"""What a result says of directions: the phase tensor, the strike and the induction arrows."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._base.errors import MtsiftError
from .._base.types import Array
from .._results.phase_tensor import phase_tensor_angles
from .._results.transfer_function import TransferFunction, element_values, element_variances
from .canvas import COLOURS, Destination, Margins, dress, finish, legend_above, new_figure
from .sounding import judged_points, mark_beyond, scaled_to

_FAINT_ALPHA = 0.35
# In inches: the longest arrow that a reliable band has.
_ARROW_LENGTH = 0.95


def _draw_ellipses(axes: Any, result: TransferFunction, angles: dict[str, Array]) -> Any:
    """Of equal length, with north up, and coloured by the skew angle."""
    length = min(0.4, 7.2 / len(result))
    greatest, least = (np.tan(np.radians(angles[name])) for name in ("phi_max", "phi_min"))
    ellipses = EllipseCollection(
        np.full(len(result), length),
        length * np.abs(least / greatest),
        90 - angles["strike"],
        units="inches",
        offsets=np.column_stack([result.periods, np.zeros(len(result))]),
        offset_transform=axes.transData,
        array=angles["skew"],
        cmap="RdBu_r",
        clim=(-6, 6),
        edgecolors="black",
        linewidths=0.6,
        alpha=np.where(result.reliable, 1, _FAINT_ALPHA),
    )
    axes.add_collection(ellipses, autolim=False)
    axes.set(ylim=(-1, 1), yticks=[], ylabel="North is up")
    axes.spines[["top", "right", "left"]].set_visible(False)
    return ellipses


def has_phase_tensor(result: TransferFunction) -> bool:
    return result.z is not None and bool(np.isfinite(result.phase_tensor).all(axis=(1, 2)).any())


def plot_phase_tensor(result: TransferFunction, path: Destination) -> Figure:
    if not has_phase_tensor(result):
        raise MtsiftError(f"{result} has no phase tensor, which needs all four elements of Z")
    result = result.keep(np.isfinite(result.phase_tensor).all(axis=(1, 2)))
    found = phase_tensor_angles(result)
    angles = {name: values for name, (values, _) in found.items()}
    angles["strike"] = (angles["strike"] + result.rotation) % 180
    figure = new_figure(9, 7, path, Margins(right=0, down=0.25))
    panels = figure.subplots(4, sharex=True, height_ratios=[1, 3, 1.5, 2])
    top, phases, skew, strike = panels
    ellipses = _draw_ellipses(top, result, angles)

    trusted = result.reliable if result.reliable.any() else ~result.reliable
    for style, (name, label) in enumerate((("phi_max", "greatest"), ("phi_min", "least"))):
        judged_points(phases, result, *found[name], style, label)
    phases.set_ylim(min(0, 15 * np.floor(angles["phi_min"][trusted].min() / 15)), 90)
    dress(phases, y="Principal phase (°)")
    legend_above(phases)
    judged_points(skew, result, *found["skew"], 2)
    reach = max(5, 1.3 * np.quantile(np.abs(angles["skew"][trusted]), 0.9))
    skew.set_ylim(-reach, reach)
    dress(skew, y="Skew (°)")
    # Either axis may be the strike, so the one nearest to their mean direction is drawn.
    weights = trusted / np.maximum(np.nan_to_num(found["strike"][1], nan=1), 1) ** 2
    middle = np.angle(weights @ np.exp(4j * np.radians(angles["strike"])), deg=True) / 4 % 90
    folded = (angles["strike"] - middle + 45) % 90 + middle - 45
    judged_points(strike, result, folded, found["strike"][1], 3)
    strike.set_ylim(middle - 45, middle + 45)
    dress(strike, "Period (s)", "Strike, or 90° from it\n(° east of north)")
    mark_beyond(phases, skew)
    figure.colorbar(ellipses, ax=list(panels), label="Skew (°)", pad=0.01, extend="both", aspect=40)
    return finish(figure, path, result.name)


def plot_arrows(result: TransferFunction, path: Destination) -> Figure:
    """Both parts are reversed, so that the real arrows point towards conductors."""
    if result.tipper is None or not np.isfinite(result.tipper).all(axis=1).any():
        raise MtsiftError(f"{result} has no induction arrows, which need a tipper, and so bz")
    result = result.keep(np.isfinite(result.tipper).all(axis=1)).rotate(-result.rotation)
    north, east = -element_values(result)[:, 4:].T
    errors = np.sqrt(element_variances(result)[:, 4:].mean(axis=1) / 2)
    longest = np.linalg.norm(element_values(scaled_to([result])[0])[:, 4:], axis=1).max()
    per_inch = max(longest, 0.05) / _ARROW_LENGTH
    figure = new_figure(9, 3.2, path, Margins(top=0.7))
    axes = figure.subplots()
    axes.set_xscale("log")
    places = np.column_stack([result.periods, np.zeros(len(result))])
    for part, colour in ((np.imag, COLOURS[1]), (np.real, COLOURS[0])):
        arrows = axes.quiver(
            *places.T,
            part(east),
            part(north),
            color=colour,
            alpha=np.where(result.reliable, 1, _FAINT_ALPHA),
            units="inches",
            scale=per_inch,
            width=0.018,
        )
    # About the foot of each arrow, a circle of one standard error.
    sizes = np.where(result.reliable, 2 * np.nan_to_num(errors) / per_inch, 0)
    axes.add_collection(
        EllipseCollection(
            sizes,
            sizes,
            0,
            units="inches",
            offsets=places,
            offset_transform=axes.transData,
            facecolors="none",
            edgecolors="grey",
            linewidths=0.6,
        ),
        autolim=False,
    )
    key = float(f"{0.6 * per_inch:.1g}")
    axes.quiverkey(arrows, 0.9, 1.07, key, f"{key:g}", labelpos="W", color="black")
    reach = (result.periods[-1] / result.periods[0] * 10) ** 0.12
    axes.set(ylim=(-1, 1), yticks=[], xlim=(result.periods[0] / reach, result.periods[-1] * reach))
    dress(axes, "Period (s)", "North is up")
    labels = ("real, towards conductors", "imaginary")
    legend_above(
        axes, [Line2D([], [], color=COLOURS[i], label=own) for i, own in enumerate(labels)]
    )
    return finish(figure, path, result.name)
