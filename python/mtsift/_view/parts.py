"""What the parts of the page share: their look, the time in view, and text that stays text."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from bokeh.events import RangesUpdate
from bokeh.layouts import row
from bokeh.models import (
    Button,
    ColumnDataSource,
    DatetimeTickFormatter,
    Div,
    FixedTicker,
    PlainText,
    Range1d,
    VStrip,
    WheelZoomTool,
)
from bokeh.plotting import figure

from .._base.periods import FREQUENCY_LABEL, PERIOD_LABEL
from .._base.time import nanoseconds, seconds_between
from .._base.types import Array
from .._series.recording import Recording
from .._series.station import span_of
from .._survey.plan import Task

BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#aaaaaa"
MODES = (("xy", 0, 1, BLUE), ("yx", 1, 0, ORANGE))
_AXIS_PIXELS = 40

# Asks for an edit. The page says that it is busy, makes it, and tells of any error.
Edit = Callable[[Callable[[Task], Task]], None]


def text(words: str = "", **more: Any) -> Any:
    """Neither HTML nor mathematics."""
    return Div(text=words, render_as_text=True, disable_math=True, **more)


def key(*entries: tuple[str, str]) -> Any:
    """A legend that covers no data. The labels are our own, and go in as HTML."""
    marks = (f'<span style="color:{colour}">■</span>&nbsp;{label}' for label, colour in entries)
    return Div(text=" &ensp;".join(marks), align="center", disable_math=True)


def button(label: str, action: Callable[[], None], **more: Any) -> Any:
    made = Button(label=label, align="end", **more)
    made.on_click(lambda: action())
    return made


def controls(*widgets: Any) -> Any:
    """A row that goes on in another line where the window is narrow."""
    return row(*widgets, sizing_mode="stretch_width", styles={"flex-wrap": "wrap"})


def panel(label: str, **more: Any) -> Any:
    plot = figure(
        tools=[],
        toolbar_location=None,
        sizing_mode="stretch_both",
        min_border_left=100,
        min_height=60,
        **more,
    )
    plot.yaxis.axis_label = PlainText(label)
    plot.axis.axis_label_text_font_style = "normal"
    plot.axis.minor_tick_line_color = None
    plot.grid.grid_line_alpha = 0.5
    return plot


def fit_range(axis: Any, values: Array, logarithmic: bool = False, share: float = 0.06) -> None:
    """To the known values, with that share of their range to spare at each end."""
    known = values[np.isfinite(values) & ((values > 0) | (not logarithmic))]
    if not known.size:
        return
    low, high = (np.log10(own) if logarithmic else own for own in (known.min(), known.max()))
    margin = max(share * (high - low), 0.15 * logarithmic) or 1
    ends = np.array([low - margin, high + margin])
    start, end = (10**ends if logarithmic else ends).tolist()
    axis.update(start=start, end=end)


def label_periods(axis: Any, limits: Any, in_hertz: bool) -> None:
    """Tick an axis of period, which lies between these limits, in seconds or in Hz."""
    label_logarithms(axis, limits, (lambda period: 1 / period) if in_hertz else float)
    if axis.axis_label:
        axis.axis_label = FREQUENCY_LABEL if in_hertz else PERIOD_LABEL


def label_logarithms(axis: Any, limits: Any, shown: Callable[[float], float] = float) -> None:
    """Bokeh's own ticks can leave a short logarithmic axis with one label."""
    low, high = np.log10([limits.start, limits.end])
    steps = (1, 2, 5) if high - low < 2.5 else (1,)
    decades = range(math.floor(low) - 1, math.ceil(high) + 1, 1 + int((high - low) // 8))
    ticks = [float(f"{step}e{decade}") for decade in decades for step in steps]
    axis.ticker = FixedTicker(ticks=ticks)
    axis.major_label_overrides = {tick: f"{shown(tick):g}" for tick in ticks}


class Timeline:
    """The stretch in view, which the tabs share. Its axis is in UTC, or in hours for a station that
    has no start. Seconds count from the first sample of the station that is named with them."""

    def __init__(self, raw: Recording, on_move: Callable[[], None]) -> None:
        self._start = raw.start
        self._on_move = on_move
        self._origin = 0 if raw.start is None else nanoseconds(raw.start) / 1e6
        self._scale = 1 / 3600 if raw.start is None else 1000
        self._whole = self._origin, self._origin + span_of(raw) * self._scale
        self._narrowest = 8 * self._scale / raw.sample_rate
        self.range = Range1d(*self._whole, bounds=self._whole, min_interval=self._narrowest)
        self.excluded = ColumnDataSource({"x0": [], "x1": []})
        self._shade = VStrip(fill_color=ORANGE, fill_alpha=0.18, line_color=None)

    def places(self, station: Recording, seconds: Any) -> Array:
        lead = seconds_between(self._start, station.start)
        return self._origin + (np.asarray(seconds) + lead) * self._scale

    def seconds(self, station: Recording, places: Sequence[float] | None = None) -> list[float]:
        """By default, of the two ends of the view."""
        lead = seconds_between(self._start, station.start)
        places = places or (self.range.start, self.range.end)
        return [(place - self._origin) / self._scale - lead for place in places]

    def zoom(self, start: float, end: float) -> None:
        first, last = self._whole
        width = min(max(end - start, self._narrowest), last - first)
        start = min(max(first, (start + end - width) / 2), last - width)
        self.range.update(start=start, end=start + width)
        self._on_move()

    def zoom_out(self, factor: float) -> None:
        start, end = self.range.start, self.range.end
        more = (factor - 1) / 2 * (end - start)
        self.zoom(start - more, end + more)

    def pan(self, share: float) -> None:
        shift = share * (self.range.end - self.range.start)
        self.zoom(self.range.start + shift, self.range.end + shift)

    def show_all(self) -> None:
        self.zoom(*self._whole)

    def shade(self, station: Recording, stretches: Sequence[tuple[float, float]]) -> None:
        ends = np.clip(self.places(station, np.reshape(stretches, (-1, 2))), *self._whole)
        self.excluded.data = {"x0": ends[:, 0], "x1": ends[:, 1]}

    def panel(self, label: str, is_last: bool, **more: Any) -> Any:
        """With the excluded times shaded, and a wheel that zooms."""
        kind = "linear" if self._start is None else "datetime"
        plot = panel(label, x_range=self.range, x_axis_type=kind, **more)
        plot.add_glyph(self.excluded, self._shade, level="overlay")
        wheel = WheelZoomTool(dimensions="width", maintain_focus=False)
        plot.add_tools(wheel)
        plot.toolbar.active_scroll = wheel
        plot.on_event(RangesUpdate, lambda _: self._on_move())
        plot.xaxis.visible = is_last
        plot.styles = {"flex": f"1 1 {_AXIS_PIXELS * is_last}px"}
        if self._start is None:
            plot.xaxis.axis_label = "Hours from the start"
        elif is_last:
            plot.xaxis.formatter = DatetimeTickFormatter(
                **dict.fromkeys(("microseconds", "milliseconds"), "%S.%f s"),
                **dict.fromkeys(("seconds", "minsec"), "%H:%M:%S"),
                **dict.fromkeys(("minutes", "hourmin", "hours"), "%H:%M"),
                **dict.fromkeys(("days", "months"), "%b %d"),
                context=DatetimeTickFormatter(
                    **dict.fromkeys(("microseconds", "milliseconds"), "%F %H:%M UTC"),
                    **dict.fromkeys(("seconds", "minsec", "minutes", "hourmin", "hours"), "%F UTC"),
                    **dict.fromkeys(("days", "months"), "%Y UTC"),
                ),
                context_which="center",
            )
        return plot
