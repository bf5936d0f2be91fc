"""Sounding curves."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from .._base.errors import flag
from .._base.types import Array
from .._results.curves import shown_phase
from .._results.notes import OUTPUTS
from .._results.rho_plus import rho_plus
from .._results.transfer_function import TransferFunction, element_values, element_variances
from .canvas import (
    COLOURS,
    MARKERS,
    Destination,
    Margins,
    dress,
    finish,
    legend_above,
    literal,
    new_figure,
)

MODES = (("xy", 0, 1), ("yx", 1, 0))
DIAGONAL = (("xx", 0, 0), ("yy", 1, 1))
_TRUTH = {"color": "black", "linewidth": 1, "zorder": 1}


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
    output: str = "",
    **more: Any,
) -> None:
    """The bands that are not reliable, for this output or else as a whole, are hollow and faint."""
    good = result.reliable_for[output] if output else result.reliable
    points(axes, result.periods[good], values[good], errors[..., good], style, label, **more)
    if not good.all():
        hollow: dict[str, Any] = more | {"mfc": "none", "alpha": 0.55}
        points(axes, result.periods[~good], values[~good], errors[..., ~good], style, **hollow)


def scaled_to(results: Iterable[TransferFunction]) -> list[TransferFunction]:
    """What sets the limits of the axes: the reliable bands, or all if there are none."""
    given = list(results)
    return [result.keep(result.reliable) for result in given if result.reliable.any()] or given


def mark_beyond(*panels: Any) -> None:
    """A triangle on the edge for each point that the limits leave out."""
    for axes in panels:
        low, high = axes.get_ylim()
        for line in [container.lines[0] for container in axes.containers]:
            periods, values = (np.asarray(own, float) for own in line.get_data())
            for beyond, edge, marker in ((values > high, high, "^"), (values < low, low, "v")):
                if beyond.any():
                    axes.plot(
                        periods[beyond],
                        np.full(beyond.sum(), edge),
                        marker,
                        ms=6,
                        color=line.get_color(),
                        mfc="white",
                        clip_on=False,
                        zorder=3,
                        gid="beyond",
                    )


def draw_mode(
    rho_axes: Any,
    phase_axes: Any,
    result: TransferFunction,
    mode: int,
    style: int,
    label: str,
    **more: Any,
) -> None:
    _, i, j = (*MODES, *DIAGONAL)[mode]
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
        OUTPUTS[i],
        **more,
    )
    phases, errors = shown_phase(result, i, j), result.phase_err[:, i, j]
    judged_points(phase_axes, result, phases, errors, style, output=OUTPUTS[i], **more)


def frame_mode(
    rho_axes: Any,
    phase_axes: Any,
    results: list[TransferFunction],
    modes: Sequence[tuple[str, int, int]] = MODES,
) -> None:
    """Limits that a few wild points do not set."""
    phase = np.concatenate(
        [
            shown_phase(result, i, j)[result.reliable | ~result.reliable.any()]
            for result in results
            for _, i, j in modes
        ]
    )
    rho = np.concatenate([own.rho[:, i, j] for own in scaled_to(results) for _, i, j in modes])
    low, high = np.log10(np.quantile(rho[rho > 0], [0.02, 0.98])) if (rho > 0).any() else (0, 2)
    margin = max(0.3, (1.5 - (high - low)) / 2)
    rho_axes.set_ylim(10 ** (low - margin), 10 ** (high + margin))
    rho_axes.set_yscale("log")  # second, or it would scale itself to a half-space's single value
    rho_axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high - low < 2 else (1,)))
    rho_axes.yaxis.set_major_formatter("{x:g}")
    rho_axes.yaxis.set_minor_formatter(NullFormatter())
    low, high = np.nanquantile(phase, [0.04, 0.96]) if np.isfinite(phase).any() else (45, 45)
    low, high = min(0, 45 * np.floor((low - 2) / 45)), max(90, 45 * np.ceil((high + 2) / 45))
    phase_axes.set(
        ylim=(low, high),
        yticks=np.arange(low, high + 1, 15 if high - low <= 90 else 45 if high - low < 360 else 90),
    )
    dress(rho_axes, y="Apparent resistivity (Ω m)")
    dress(phase_axes, y="Phase (degrees; yx + 180)" if modes is MODES else "Phase (degrees)")
    mark_beyond(rho_axes, phase_axes)


def _draw_tipper(
    axes: Any, result: TransferFunction, mode: int, style: int, labelled: bool
) -> None:
    values = element_values(result)[:, 4 + mode]
    errors = np.sqrt(element_variances(result)[:, 4 + mode] / 2)
    real, imaginary = (f"{part} T{'xy'[mode]}" if labelled else "" for part in ("Re", "Im"))
    judged_points(axes, result, values.real, errors, style, real, "bz")
    judged_points(axes, result, values.imag, errors, style, imaginary, "bz", fillstyle="left")


def _frame_tipper(axes: Any, results: Iterable[TransferFunction]) -> None:
    sizes = np.concatenate([np.abs(element_values(own)[:, 4:]) for own in scaled_to(results)])
    sizes = sizes[np.isfinite(sizes)]
    limit = min(2.0, max(0.1, 1.6 * np.quantile(sizes, 0.9))) if sizes.size else 1
    axes.set_ylim(-limit, limit)
    dress(axes, y="Tipper", legend=True)
    mark_beyond(axes)


def _draw_truth(
    column: Any, truth: TransferFunction, element: int, label: str, **style: Any
) -> None:
    _, i, j = (*MODES, *DIAGONAL)[element]
    column[0].plot(truth.periods, truth.rho[:, i, j], label=label, **_TRUTH | style)
    column[1].plot(truth.periods, shown_phase(truth, i, j), **_TRUTH | style)


def plot_soundings(
    results: Mapping[str, TransferFunction],
    path: Destination,
    truth: TransferFunction | None = None,
    title: str = "",
    diagonal: bool = False,
    with_rho_plus: bool = False,
) -> Figure:
    """One result has both modes in each panel, and perhaps the diagonal in a second column.
    Several have a column for each mode."""
    first = next(iter(results.values()))
    with_z = [result for result in results.values() if result.z is not None]
    with_tipper = [result for result in results.values() if result.tipper is not None]
    is_one = len(results) == 1
    diagonal = flag(diagonal, "diagonal") and is_one and bool(with_z)
    layered = rho_plus(first) if flag(with_rho_plus, "rho_plus") and with_z else None
    columns = 1 if is_one and not diagonal else 2
    heights = [3.0, 2.0] if with_z else []
    if with_tipper:
        heights.append(1.5)
    figure = new_figure(
        6.4 if columns == 1 else 10, 1.1 * sum(heights) + 1, path, Margins(top=0.65, down=0.2)
    )
    axes = figure.subplots(
        len(heights),
        columns,
        sharex=True,
        sharey=False if is_one else "row",
        squeeze=False,
        height_ratios=heights,
    )

    for mode, (element, _, _) in enumerate(MODES):
        column = axes[:, 0 if is_one else mode]
        tipper_axes = axes[-1, mode % columns]
        for number, (name, result) in enumerate(results.items()):
            style, label = (mode, element) if is_one else (number, name)
            if result.z is not None:
                draw_mode(column[0], column[1], result, mode, style, label)
            if result.tipper is not None:
                _draw_tipper(tipper_axes, result, mode, style, number == 0)
        if diagonal:
            draw_mode(axes[0, 1], axes[1, 1], first, 2 + mode, 2 + mode, DIAGONAL[mode][0])
        if layered:
            _draw_truth(column, layered, mode, f"ρ+ of {element}", color=COLOURS[mode])
        if truth is not None and truth.z is not None and with_z:
            _draw_truth(column, truth, mode, "" if mode else "truth")
            if diagonal:
                _draw_truth(axes[:, 1], truth, 2 + mode, "")
        if truth is not None and truth.tipper is not None and with_tipper:
            for part in (np.real, np.imag):
                tipper_axes.plot(truth.periods, part(truth.tipper[:, mode]), **_TRUTH)
        if not is_one and with_z:
            column[0].set_title(f"Z{element}", loc="right")

    for index, column in enumerate(axes.T):
        if with_z:
            frame_mode(column[0], column[1], with_z, DIAGONAL if diagonal and index else MODES)
        if with_tipper:
            _frame_tipper(column[-1], with_tipper)
        column[-1].set_xlabel("Period (s)")
    for panel in () if is_one else axes.flat:
        panel.label_outer()
    if not all(result.reliable.all() for result in results.values()):
        axes[0, 0].plot([], [], "o", color="grey", mfc="none", ms=4, label="not reliable")
    if any(line.get_gid() == "beyond" for panel in axes.flat for line in panel.lines):
        axes[0, 0].plot([], [], "^", color="grey", mfc="none", ms=5, label="off the scale")
    for panel in axes[0, : 2 if diagonal else 1]:
        legend_above(panel)
    station = first.name if {own.name for own in results.values()} <= {first.name, ""} else ""
    turned = f"x at {first.rotation:g}°" if first.rotation else ""
    return finish(figure, path, title or ", ".join(filter(None, [station, turned])))
