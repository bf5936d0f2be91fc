"""One channel's spectrum and spectrogram, for the stretch in view."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from bokeh.layouts import column
from bokeh.models import (
    BoxZoomTool,
    ColorBar,
    ColumnDataSource,
    HoverTool,
    LinearColorMapper,
    PlainText,
    Range1d,
    ResetTool,
    Select,
)

from .parts import Timeline, button, controls, fit_range, key, label_periods, panel
from .reduction import Spectrogram, spectrogram, units_shown
from .series_tab import LAYERS, channels_shown
from .session import Session

_ROWS = 300


class SpectraTab:
    def __init__(self, session: Session, timeline: Timeline) -> None:
        self._session, self._timeline = session, timeline
        durations: defaultdict[float, float] = defaultdict(float)
        for run in session.raw.runs:
            durations[run.sample_rate] += len(run) / run.sample_rate
        names = channels_shown(session)
        rates = [repr(rate) for rate in sorted(durations, key=lambda rate: -durations[rate])]
        self._channel = Select(title="Channel", options=names, value=names[0])
        self._rate = Select(
            title="Sample rate (Hz)", options=rates, value=rates[0], visible=len(rates) > 1
        )
        self._layer = Select(title="Spectrogram", options=list(LAYERS), value="as used")
        for choice in (self._channel, self._rate, self._layer):
            choice.on_change("value", lambda _, __, ___: self.show())

        self._spectrum = panel(
            "",
            name="spectrum",
            x_axis_type="log",
            y_axis_type="log",
            x_range=Range1d(1, 10),
            y_range=Range1d(1, 10),
        )
        self._spectrum.xaxis.axis_label = "Period (s)"
        self._lines = {}
        for layer, colour in LAYERS.items():
            self._lines[layer] = ColumnDataSource({"period": [], "hertz": [], "amplitude": []})
            self._spectrum.line("period", "amplitude", source=self._lines[layer], color=colour)
        tips = [("period", "@period{0.0000} s"), ("frequency", "@hertz{0.00000} Hz")]
        self._spectrum.add_tools(BoxZoomTool(), ResetTool(), HoverTool(tooltips=tips))
        self._spectrum.update(toolbar_location="right")
        self._spectrum.toolbar.logo = None

        self._map = timeline.panel("Period (s)", True, y_axis_type="log", y_range=Range1d(1, 10))
        self._image = ColumnDataSource({name: [] for name in ("image", "x", "y", "dw", "dh")})
        colours = LinearColorMapper("Viridis256", low=-1, high=1.5, nan_color="white")
        self._map.image("image", "x", "y", "dw", "dh", source=self._image, color_mapper=colours)
        bar = ColorBar(color_mapper=colours, width=12, title="Decades of amplitude over its trend")
        self._map.add_layout(bar, "right")
        self._map.grid.visible = False
        above = controls(
            self._channel,
            self._rate,
            self._layer,
            button("Whole record", timeline.show_all),
            key(*LAYERS.items()),
        )
        self.layout = column(above, self._spectrum, self._map, sizing_mode="stretch_both")

    def show(self) -> None:
        local, remote = self._session.stations
        name, rate = self._channel.value, float(self._rate.value)
        for layer, station in zip(LAYERS, (self._session.raw, remote, local), strict=True):
            found = (
                spectrogram(station, name, rate, *self._timeline.seconds(station))
                if station
                else None
            )
            hertz, amplitudes = np.empty((2, 0))
            if found:
                hertz, amplitudes = found.frequencies, np.sqrt(np.nanmean(found.powers, axis=0))
            self._lines[layer].data = {"period": 1 / hertz, "hertz": hertz, "amplitude": amplitudes}
            if layer == self._layer.value:
                self._draw_map(found)
        for axis, values in (
            (self._spectrum.x_range, "period"),
            (self._spectrum.y_range, "amplitude"),
        ):
            fit_range(
                axis, np.concatenate([own.data[values] for own in self._lines.values()]), True
            )
            axis.update(reset_start=axis.start, reset_end=axis.end)
        if self._session.shows_hertz:
            label_periods(self._spectrum.xaxis[0], self._spectrum.x_range, in_hertz=True)
            label_periods(self._map.yaxis[0], self._map.y_range, in_hertz=True)
        units = units_shown(self._session.raw, name)
        self._spectrum.yaxis.axis_label = PlainText(f"{name} ({units or 'its units'} per √Hz)")

    def _draw_map(self, found: Spectrogram | None) -> None:
        if found is None:
            self._image.data = {name: [] for name in self._image.data}
            return
        periods = 1 / found.frequencies[::-1]
        wanted = np.geomspace(periods[0], periods[-1], _ROWS, endpoint=False)
        edges = np.searchsorted(np.sqrt(periods[1:] * periods[:-1]), wanted)
        # Each row has its strongest bin, so that no line is lost.
        rows = np.maximum.reduceat(found.powers[:, ::-1], edges, axis=1).T
        decades = np.log10(np.where(rows > 0, rows, np.nan)) / 2
        places = np.linspace(-1, 1, _ROWS)
        trend = np.polyval(np.polyfit(places, np.nanmedian(decades, axis=1), 4), places)
        view = self._timeline.range
        self._image.data = {
            "image": [(decades - trend[:, None]).astype(np.float32)],
            "x": [view.start],
            "y": [periods[0]],
            "dw": [view.end - view.start],
            "dh": [periods[-1] - periods[0]],
        }
        self._map.y_range.update(start=periods[0], end=periods[-1])
