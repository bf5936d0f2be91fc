"""The sounding curves with their verdicts. A band is chosen and masked here."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from bokeh.events import Tap
from bokeh.layouts import column, row
from bokeh.models import ColumnDataSource, HoverTool, Range1d, Select, Span

from .._base.types import Array
from .._results.curves import shown_phase
from .._results.transfer_function import TransferFunction, element_values, element_variances
from . import edits
from .parts import GREY, MODES, Edit, button, fit_range, key, panel, text
from .session import Session

_PANELS = {
    "rho": "Resistivity (Ω m)",
    "phase": "Phase (°; yx + 180)",
    "tipper": "Tipper (■ imaginary)",
}
_NUMBERS = ("period", "value", "low", "high")
_COLUMNS = (*_NUMBERS, "colour", "fill", "marker", "verdict")
_ALWAYS_IN_VIEW = {"phase": (0.0, 90.0), "tipper": (-0.1, 0.1)}
_WIDTH = 430


def _curves(result: TransferFunction, name: str) -> list[tuple[Array, Array, Array, str, str]]:
    """For one panel: each curve's values, the ends of their bars, its colour and its marker."""
    curves = []
    for mode, (_, i, j, colour) in enumerate(MODES):
        if name == "tipper":
            values = element_values(result)[:, 4 + mode]
            error = np.sqrt(element_variances(result)[:, 4 + mode] / 2)
            for part, marker in ((values.real, "circle"), (values.imag, "square")):
                curves.append((part, part - error, part + error, colour, marker))
        elif result.z is not None and name == "rho":
            rho = np.where(result.rho[:, i, j] > 0, result.rho[:, i, j], np.nan)
            factor = np.exp(np.minimum(result.rho_err[:, i, j] / rho, 5))
            curves.append((rho, rho / factor, rho * factor, colour, "circle"))
        elif result.z is not None:
            phase, error = shown_phase(result, i, j), result.phase_err[:, i, j]
            curves.append((phase, phase - error, phase + error, colour, "circle"))
    return curves


def _points(
    result: TransferFunction | None, name: str, kept: Array | None = None
) -> dict[str, Array]:
    """The bands whose periods are not among those kept are masked."""
    if result is None or not (curves := _curves(result, name)):
        return {own: np.empty(0, float if own in _NUMBERS else str) for own in _COLUMNS}
    masked = ~np.isin(result.periods, result.periods if kept is None else kept)
    outputs = ["bz"] * len(curves) if name == "tipper" else ["ex", "ey"]
    rows = [
        (
            result.periods,
            values,
            low,
            high,
            np.where(masked, GREY, colour),
            np.where(result.reliable_for[output], colour, "white"),
            np.where(masked, "x", marker),
            np.where(masked, "masked", [note or "reliable" for note in result.notes_for[output]]),
        )
        for (values, low, high, colour, marker), output in zip(curves, outputs, strict=True)
    ]
    return dict(zip(_COLUMNS, map(np.concatenate, zip(*rows, strict=True)), strict=True))


class Sounding:
    def __init__(self, session: Session, edit: Edit, on_band: Callable[[], None]) -> None:
        self._session, self._edit, self._on_band = session, edit, on_band
        self._band = Select(title="Band", options=[], width=130, name="band")
        self._band.on_change("value", lambda _, __, ___: self._chosen())
        self._mask = button("Mask band", self._toggle_mask, width=110)
        self._verdict = text(align="end", width=165)
        self._periods = Range1d(1, 10)
        self._marker = Span(dimension="height", line_color="#f0c000", line_width=7, line_alpha=0.4)
        self._plots, self._now, self._before = {}, {}, {}
        for name, label in _PANELS.items():
            plot = self._plots[name] = panel(
                label,
                x_range=self._periods,
                y_range=Range1d(1, 10),
                x_axis_type="log",
                y_axis_type="log" if name == "rho" else "linear",
                name=f"sounding {name}",
            )
            plot.min_border_left = 60
            before = self._before[name] = ColumnDataSource(_points(None, name))
            now = self._now[name] = ColumnDataSource(_points(None, name), name=f"points {name}")
            plot.scatter("period", "value", source=before, marker="dash", color="#666666", size=9)
            plot.segment("period", "low", "period", "high", source=now, color="colour")
            dots = plot.scatter(
                "period",
                "value",
                source=now,
                marker="marker",
                line_color="colour",
                fill_color="fill",
                size=6,
            )
            tips = "@period{0.0[000]} s: @verdict"
            plot.add_tools(HoverTool(renderers=[dots], tooltips=tips))
            plot.add_layout(self._marker)
            plot.on_event(Tap, self._tapped)
            plot.xaxis.axis_label = "Period (s)" if name == "phase" else None
        legend = key(*((mode, colour) for mode, _, _, colour in MODES))
        legend.text += " &ensp;○ not reliable &ensp;△ off the scale &ensp;× masked &ensp;– before"
        self.layout = column(
            row(self._band, self._mask, self._verdict),
            legend,
            *self._plots.values(),
            width=_WIDTH,
            sizing_mode="stretch_height",
        )

    def period(self) -> float | None:
        """The chosen band's."""
        return float(self._band.value) if self._band.value else None

    def _choose_near(self, period: float) -> None:
        if result := self._session.state.unmasked:
            self._band.value = repr(
                float(result.periods[np.abs(np.log(result.periods / period)).argmin()])
            )

    def _tapped(self, event: Any) -> None:
        self._choose_near(event.x)

    def _is_masked(self) -> bool:
        result = self._session.state.result
        return result is not None and self.period() not in result.periods

    def _toggle_mask(self) -> None:
        period, result = self.period(), self._session.state.unmasked
        if period and result and self._is_masked():
            self._edit(partial(edits.unmasking, period=period, periods=result.periods))
        elif period:
            self._edit(partial(edits.masking, period=period))

    def _describe_band(self) -> None:
        result, period = self._session.state.unmasked, self.period()
        self._marker.location = period
        self._mask.update(
            label="Unmask band" if self._is_masked() else "Mask band", disabled=not result
        )
        notes = dict(zip(result.periods, result.notes, strict=True)) if result else {}
        self._verdict.text = notes.get(period, " ") or "reliable"

    def _chosen(self) -> None:
        self._describe_band()
        self._on_band()

    def show(self) -> None:
        state, previous = self._session.state, self._session.previous
        result = state.unmasked
        for name, plot in self._plots.items():
            points = _points(result, name, state.result.periods if state.result else None)
            values, is_good = points["value"], points["verdict"] == "reliable"
            plot.visible = result is None or bool(np.isfinite(values).any())
            framed = values[is_good] if is_good.any() else values
            fit_range(
                plot.y_range, np.append(framed, _ALWAYS_IN_VIEW.get(name, ())), name == "rho", 0.2
            )
            low, high = plot.y_range.start, plot.y_range.end
            beyond = np.select(
                [values > high, values < low],
                ["triangle", "inverted_triangle"],
                points["marker"],
            )
            self._now[name].data = points | {"value": np.clip(values, low, high), "marker": beyond}
            self._before[name].data = _points(previous.unmasked if previous else None, name)
        if result:
            fit_range(self._periods, result.periods, logarithmic=True)
            self._band.options = [(repr(own), f"{own:.4g} s") for own in result.periods.tolist()]
            self._choose_near(self.period() or result.periods[len(result) // 4])
        self._describe_band()
