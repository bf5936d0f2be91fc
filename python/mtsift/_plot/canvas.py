"""What all figures share."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import (
    FixedLocator,
    LogFormatterSciNotation,
    LogLocator,
    MaxNLocator,
    NullLocator,
)

from .._base.errors import MtsiftError
from .._base.periods import FREQUENCY_LABEL, PERIOD_LABEL, shows_hertz
from .._base.types import PathLike
from .._io.files import as_path, atomic

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
MARKERS = "osD^vPX"
FAINT = "#999999"
# A logarithmic axis that spans this factor can be read by its decades.
_WIDE_RANGE = 100
# A tick this far past a limit, as a share of it, is on it but for rounding.
_SLACK = 1e-9
# The room that a legend's entry takes: for its symbol, and for each letter.
_KEY_INCHES = 0.35
_LETTER_INCHES = 0.06


class ForPage:
    """Marks a figure as a picture in an HTML page."""


# A figure is saved to a file, or made for a page, or else only returned.
Destination: TypeAlias = PathLike | ForPage | None


class Margins(NamedTuple):
    """Around the panels in inches, and between them as shares of a panel."""

    left: float = 0.8
    right: float = 0.15
    bottom: float = 0.55
    top: float = 0.4
    across: float = 0.25
    down: float = 0.1


def new_figure(
    width: float, height: float, path: Destination, margins: Margins | None = None
) -> Figure:
    """A figure of pyplot's if the user works with that, so that `show` finds it.

    To find the margins takes longer than to draw, so the report's figures state theirs.
    """
    if path is None and "matplotlib.pyplot" in sys.modules:
        return sys.modules["matplotlib.pyplot"].figure(
            figsize=(width, height), layout="constrained"
        )
    if margins is None or not isinstance(path, ForPage):
        return Figure(figsize=(width, height), layout="constrained")
    figure = Figure(figsize=(width, height))
    figure.set_layout_engine("none")
    figure.subplots_adjust(
        margins.left / width,
        margins.bottom / height,
        1 - margins.right / width,
        1 - margins.top / height,
        margins.across,
        margins.down,
    )
    return figure


def literal(text: str) -> str:
    """Users' text, which must not be taken for mathematics or for a hidden label."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if text.startswith("_") else escaped


def dress(axes: Any, x: str = "", y: str = "", legend: bool = False) -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.grid(color="#e6e6e6", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    if legend:
        legend_above(axes)


def legend_above(axes: Any, handles: Sequence[Any] | None = None) -> None:
    """Outside the panel, where it covers no data, in as many rows as it needs."""
    handles = handles or axes.get_legend_handles_labels()[0]
    if not handles:
        return
    inches = axes.get_position().width * axes.figure.get_figwidth()
    widest = _KEY_INCHES + _LETTER_INCHES * max(len(handle.get_label()) for handle in handles)
    axes.legend(
        handles=handles,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=max(1, int(inches / widest)),
        fontsize="small",
        frameon=False,
        borderaxespad=0,
        columnspacing=1,
        handlelength=1.4,
        handletextpad=0.3,
    )


def time_unit(seconds: float) -> tuple[float, str]:
    size, name = next(
        (
            (size, name)
            for size, name in ((86400, "d"), (3600, "h"), (60, "min"))
            if seconds > 3 * size
        ),
        (1, "s"),
    )
    return size, f"Time from the start ({name})"


def label_dates(axes: Any) -> None:
    formatter: Any = ConciseDateFormatter
    axes.xaxis.set_major_formatter(formatter(axes.xaxis.get_major_locator()))


def picture_format(path: PathLike) -> str:
    ending = as_path(path).suffix.lower().lstrip(".")
    if ending not in FigureCanvasBase.get_supported_filetypes():
        raise MtsiftError(
            f"cannot save a figure as {path}: the name must end in .png, .pdf or .svg"
        )
    return ending


def _simplify(figure: Figure) -> None:
    """Minor ticks and powers of ten, which are set as mathematics, are slow to draw. Matplotlib
    would also make the ticks beyond the limits, several times over."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        low, high = sorted(axis.get_view_interval())
        if axis.get_scale() == "log":
            if high < _WIDE_RANGE * low:
                continue
            axis.set_minor_locator(NullLocator())
            if isinstance(axis.get_major_formatter(), LogFormatterSciNotation):
                axis.set_major_formatter("{x:g}")
        if isinstance(axis.get_major_locator(), (LogLocator, MaxNLocator)):
            ticks = axis.get_majorticklocs()
            inside = (ticks >= low - _SLACK * abs(low)) & (ticks <= high + _SLACK * abs(high))
            axis.set_major_locator(FixedLocator(list(ticks[inside])))


def _label_frequencies(figure: Figure) -> None:
    """The curves stay as they are, so frequency falls to the right, as is the custom."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if axis.get_label_text() == PERIOD_LABEL:
            low, high = sorted(axis.get_view_interval())
            axis.set_label_text(FREQUENCY_LABEL)
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < _WIDE_RANGE * low else (1,)))
            axis.set_major_formatter(lambda period, _: f"{1 / period:g}")
            axis.set_minor_locator(NullLocator())


def finish(figure: Figure, path: Destination, title: str = "") -> Figure:
    if title:
        figure.suptitle(literal(title))
    if isinstance(path, ForPage):
        _simplify(figure)
    if shows_hertz():
        _label_frequencies(figure)
    if not (path is None or isinstance(path, ForPage)):
        ending = picture_format(path)
        with atomic(path) as temporary:
            figure.savefig(temporary, format=ending, dpi=130)
    return figure
