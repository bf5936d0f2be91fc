"""Sounding curves."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from .._base.types import Array
from .._results.transfer_function import TransferFunction, element_values, element_variances
from .canvas import COLOURS, MARKERS, Destination, Margins, dress, finish, literal, new_figure

MODES = (("xy", 0, 1), ("yx", 1, 0))


def points(
    axes: Any,
    periods: Array,
    values: Array,
    errors: Array,
    style: int,
    label: str = "",
    **more: Any,
) -> None:
    colour, marker = COLOURS[style % len(COLOURS)], MARKERS[style % len(MARKERS)]
    axes.errorbar(
        periods,
        values,
        np.nan_to_num(errors),
        fmt=marker,
        color=colour,
        ms=3.8,
        elinewidth=0.8,
        label=literal(label),
        **more,
    )
    axes.set_xscale("log")


def judged_points(
    axes: Any,
    result: TransferFunction,
    values: Array,
    errors: Array,
    style: int,
    label: str = "",
    **more: Any,
) -> None:
    """The bands that are not reliable are hollow and faint."""
    good = result.reliable
    points(axes, result.periods[good], values[good], errors[..., good], style, label, **more)
    if not good.all():
        hollow: dict[str, Any] = more | {"mfc": "none", "alpha": 0.55}
        points(axes, result.periods[~good], values[~good], errors[..., ~good], style, **hollow)


def scaled_to(results: Iterable[TransferFunction]) -> list[TransferFunction]:
    """What sets the limits of the axes: the reliable bands, or all if there are none."""
    given = list(results)
    return [result.keep(result.reliable) for result in given if result.reliable.any()] or given


def shown_phase(result: TransferFunction, i: int, j: int) -> Array:
    """Zyx is moved by 180 degrees, so that both lie near 45."""
    return (result.phase[:, i, j] + 180 * i + 135) % 360 - 135


def draw_mode(
    rho_axes: Any,
    phase_axes: Any,
    result: TransferFunction,
    mode: int,
    style: int,
    label: str,
    **more: Any,
) -> None:
    _, i, j = MODES[mode]
    rho = np.where(result.rho[:, i, j] > 0, result.rho[:, i, j], np.nan)
    # Symmetric on the logarithmic axis.
    factor = np.exp(np.minimum(result.rho_err[:, i, j] / rho, 5))
    judged_points(
        rho_axes,
        result,
        rho,
        np.array([rho - rho / factor, rho * factor - rho]),
        style,
        label,
        **more,
    )
    judged_points(
        phase_axes, result, shown_phase(result, i, j), result.phase_err[:, i, j], style, **more
    )


def frame_mode(rho_axes: Any, phase_axes: Any, results: list[TransferFunction]) -> None:
    """Limits that a few wild points do not set."""
    results = scaled_to(results)
    rho = np.concatenate([result.rho[:, i, j] for result in results for _, i, j in MODES])
    phase = np.concatenate([shown_phase(result, i, j) for result in results for _, i, j in MODES])
    low, high = np.log10(np.quantile(rho[rho > 0], [0.02, 0.98])) if (rho > 0).any() else (0, 2)
    margin = max(0.3, (1.5 - (high - low)) / 2)
    rho_axes.set(yscale="log", ylim=(10 ** (low - margin), 10 ** (high + margin)))
    rho_axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high - low < 2 else (1,)))
    rho_axes.yaxis.set_major_formatter("{x:g}")
    rho_axes.yaxis.set_minor_formatter(NullFormatter())
    low, high = np.nanquantile(phase, [0.04, 0.96])
    low, high = min(0, 45 * np.floor((low - 2) / 45)), max(90, 45 * np.ceil((high + 2) / 45))
    phase_axes.set(
        ylim=(low, high), yticks=np.arange(low, high + 1, 15 if high - low <= 90 else 45)
    )
    dress(rho_axes, y="Apparent resistivity (Ω m)")
    dress(phase_axes, y="Phase (degrees; yx + 180)")


def plot_soundings(
    results: Mapping[str, TransferFunction],
    path: Destination,
    truth: TransferFunction | None = None,
    title: str = "",
) -> Figure:
    """One result has both modes in each panel. Several have a column for each mode."""
    columns = 1 if len(results) == 1 else 2
    with_z = [result for result in results.values() if result.z is not None]
    has_tipper = any(result.tipper is not None for result in results.values())
    heights = [3.0, 2.0] if with_z else []
    if has_tipper:
        heights.append(1.5)
    figure = new_figure(6.4 if columns == 1 else 10, 1.1 * sum(heights) + 0.8, path, Margins())
    axes = figure.subplots(
        len(heights), columns, sharex=True, sharey="row", squeeze=False, height_ratios=heights
    )

    for mode, (element, i, j) in enumerate(MODES):
        column = axes[:, mode % columns]
        for number, (name, result) in enumerate(results.items()):
            style, label = (mode, element) if columns == 1 else (number, name)
            if result.z is not None:
                draw_mode(column[0], column[1], result, mode, style, label)
            if result.tipper is not None:
                values = result.tipper[:, mode]
                errors = np.sqrt(element_variances(result)[:, 4 + mode] / 2)
                real, imaginary = (
                    "" if number else f"{part} T{element[0]}" for part in ("Re", "Im")
                )
                judged_points(column[-1], result, values.real, errors, style, real)
                judged_points(
                    column[-1], result, values.imag, errors, style, imaginary, fillstyle="left"
                )
        line = {"color": "black", "linewidth": 1, "zorder": 1}
        if truth is not None and truth.z is not None and with_z:
            column[0].plot(truth.periods, truth.rho[:, i, j], label="" if mode else "truth", **line)
            column[1].plot(truth.periods, shown_phase(truth, i, j), **line)
        if truth is not None and truth.tipper is not None and has_tipper:
            column[-1].plot(
                truth.periods,
                truth.tipper[:, mode].real,
                truth.periods,
                truth.tipper[:, mode].imag,
                **line,
            )
        if columns == 2:
            column[0].set_title(f"Z{element}" if with_z else f"T{element[0]}")

    for column in axes.T:
        if with_z:
            frame_mode(column[0], column[1], with_z)
        if has_tipper:
            tippers = scaled_to(result for result in results.values() if result.tipper is not None)
            sizes = np.concatenate([np.abs(element_values(result)[:, 4:]) for result in tippers])
            limit = min(2.0, max(0.1, 1.6 * np.nanquantile(sizes, 0.9)))
            dress(column[-1], y="Tipper")
            column[-1].set_ylim(-limit, limit)
            column[-1].legend(
                fontsize="x-small",
                frameon=False,
                ncols=4,
                loc="lower left",
                columnspacing=0.8,
                handletextpad=0.1,
            )
        column[-1].set_xlabel("Period (s)")
    for panel in axes.flat:
        panel.label_outer()
    if with_z:
        if not all(result.reliable.all() for result in results.values()):
            axes[0, 0].plot([], [], "o", color="grey", mfc="none", ms=4, label="not reliable")
        axes[0, 0].legend(fontsize="small", frameon=False)
    first = next(iter(results.values()))
    return finish(
        figure,
        path,
        title or first.name + (f", x at {first.rotation:g}°" if first.rotation else ""),
    )
