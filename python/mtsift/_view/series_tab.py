"""The series, from months to single samples. Times are excluded here."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from bokeh.events import SelectionGeometry
from bokeh.layouts import column
from bokeh.models import (
    BoxSelectTool,
    CheckboxGroup,
    ColumnDataSource,
    Line,
    RadioButtonGroup,
    Range1d,
    Scatter,
)

from .._base.channels import FIELDS, HORIZONTAL
from . import edits
from .parts import BLUE, GREEN, GREY, Edit, Timeline, button, controls, fit_range, key, text
from .reduction import traces, units_shown
from .session import Session

_MOST_CHANNELS = 8
# So few samples in view get a dot each.
_FEW_SAMPLES = 120
_DRAGS = ("Zoom", "Exclude", "Restore")
# From the back to the front.
LAYERS = {"as recorded": GREY, "remote": GREEN, "as used": BLUE}


def channels_shown(session: Session) -> list[str]:
    names = dict.fromkeys(
        [*session.raw.channels, *(HORIZONTAL if session.state.task.neighbour else ())]
    )
    return sorted(names, key=lambda name: name not in FIELDS)[:_MOST_CHANNELS]


class SeriesTab:
    def __init__(self, session: Session, timeline: Timeline, edit: Edit) -> None:
        self._session, self._timeline, self._edit = session, timeline, edit
        self._drag = RadioButtonGroup(labels=list(_DRAGS), active=0)
        self._overlays = CheckboxGroup(
            labels=list(LAYERS)[:2], active=[0, 1], inline=True, align="center"
        )
        self._overlays.on_change("active", lambda _, __, ___: self.show())
        self._plots: dict[str, Any] = {}
        self._sources: dict[tuple[str, str], Any] = {}
        self._dots: dict[str, Any] = {}
        names = channels_shown(session)
        for name in names:
            self._add_panel(name, name == names[-1])
        above = controls(
            text("Drag to", align="center"),
            self._drag,
            button("Earlier", partial(timeline.pan, -0.75)),
            button("Later", partial(timeline.pan, 0.75)),
            button("Zoom out", partial(timeline.zoom_out, 4)),
            button("Whole record", timeline.show_all),
            self._overlays,
            key(*LAYERS.items()),
        )
        self.layout = column(above, *self._plots.values(), sizing_mode="stretch_both")

    def _add_panel(self, name: str, is_last: bool) -> None:
        units = units_shown(self._session.raw, name)
        plot = self._timeline.panel(
            f"{name}\n({units})" if units else name,
            is_last,
            y_range=Range1d(),
            name=f"series {name}",
        )
        plot.yaxis.ticker.desired_num_ticks = 3
        for layer, colour in LAYERS.items():
            source = self._sources[name, layer] = ColumnDataSource(
                {"x": [], "y": []}, name=f"{layer} {name}"
            )
            plot.add_glyph(source, Line(line_color=colour, line_join="bevel"))
        self._dots[name] = plot.add_glyph(
            source, Scatter(fill_color=BLUE, line_color=None), visible=False
        )
        box = BoxSelectTool(dimensions="width", renderers=[])
        plot.add_tools(box)
        plot.toolbar.active_drag = box
        plot.on_event(SelectionGeometry, self._dragged)
        self._plots[name] = plot

    def _dragged(self, event: Any) -> None:
        ends = sorted([event.geometry["x0"], event.geometry["x1"]])
        drag = _DRAGS[self._drag.active]
        if drag == "Zoom":
            self._timeline.zoom(*ends)
            return
        local = self._session.raw
        start, end = self._timeline.seconds(local, ends)
        change = edits.excluding if drag == "Exclude" else edits.restoring
        self._edit(partial(change, local=local, start=start, end=end))

    def show(self) -> None:
        local, remote = self._session.stations
        stations = dict(zip(LAYERS, (self._session.raw, remote, local), strict=True))
        wanted = ["as used", *(self._overlays.labels[own] for own in self._overlays.active)]
        found = {
            layer: (station, traces(station, *self._timeline.seconds(station)))
            for layer in wanted
            if (station := stations[layer])
        }
        for name, plot in self._plots.items():
            drawn = {layer: {"x": np.empty(0), "y": np.empty(0)} for layer in LAYERS}
            level = None
            for layer, (station, lines) in found.items():
                seconds, values = lines.get(name, np.empty((2, 0)))
                if np.isfinite(values).any():
                    # A remote has another main field, and a correction may take that out.
                    own = np.nanmedian(values)
                    level = own if level is None else level
                    places = self._timeline.places(station, seconds)
                    drawn[layer] = {"x": places, "y": values - own + level}
            for layer, data in drawn.items():
                self._sources[name, layer].data = data
            self._dots[name].visible = len(drawn["as used"]["x"]) <= _FEW_SAMPLES
            fit_range(plot.y_range, np.concatenate([data["y"] for data in drawn.values()]))
