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
from .._results.masking import PARTS, Mask, masked_outputs
from .._results.notes import OUTPUTS
from .._results.rho_plus import rho_plus
from .._results.transfer_function import TransferFunction, element_values, element_variances
from . import edits
from .parts import (
    GREY,
    MODES,
    Edit,
    button,
    fit_range,
    key,
    label_logarithms,
    label_periods,
    panel,
    text,
)
from .session import Session

_PANELS = {
    "rho": "Resistivity (Ω m)",
    "phase": "Phase (°; yx + 180)",
    "tipper": "Tipper (■ imaginary)",
}
_NUMBERS = ("period", "hertz", "value", "low", "high")
_COLUMNS = (*_NUMBERS, "colour", "fill", "marker", "verdict")
_ALWAYS_IN_VIEW = {"phase": (0.0, 90.0), "tipper": (-0.1, 0.1)}
_WHOLE = "all"
_WIDTH = 380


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


def _points(result: TransferFunction | None, name: str, mask: Mask = ()) -> dict[str, Array]:
    if result is None or not (curves := _curves(result, name)):
        return {own: np.empty(0, float if own in _NUMBERS else str) for own in _COLUMNS}
    masked = dict(zip(OUTPUTS, masked_outputs(result.periods, mask).T, strict=True))
    outputs = ["bz"] * len(curves) if name == "tipper" else ["ex", "ey"]
    rows = [
        (
            result.periods,
            result.frequencies,
            values,
            low,
            high,
            np.where(masked[output], GREY, colour),
            np.where(result.reliable_for[output], colour, "white"),
            np.where(masked[output], "x", marker),
            np.where(
                masked[output], "masked", [note or "reliable" for note in result.notes_for[output]]
            ),
        )
        for (values, low, high, colour, marker), output in zip(curves, outputs, strict=True)
    ]
    return dict(zip(_COLUMNS, map(np.concatenate, zip(*rows, strict=True)), strict=True))


def _lines(layered: TransferFunction | None, name: str) -> dict[str, list[Any]]:
    curves = _curves(layered, name) if layered and name != "tipper" else []
    return {
        "periods": [layered.periods for _ in curves if layered],
        "values": [curve[0] for curve in curves],
        "colour": [curve[3] for curve in curves],
    }


class Sounding:
    def __init__(self, session: Session, edit: Edit, on_band: Callable[[], None]) -> None:
        self._session, self._edit, self._on_band = session, edit, on_band
        self._band = Select(title="Band", options=[], width=120, name="band")
        self._band.on_change("value", lambda _, __, ___: self._chosen())
        self._part = Select(
            title="Part", options=[_WHOLE, *PARTS], value=_WHOLE, name="part", width=85
        )
        self._part.on_change("value", lambda _, __, ___: self._describe_band())
        self._mask = button("Mask band", self._toggle_mask, width=110)
        self._verdict = text(name="verdict", sizing_mode="stretch_width")
        self._periods = Range1d(1, 10)
        self._marker = Span(dimension="height", line_color="#f0c000", line_width=7, line_alpha=0.4)
        self._plots, self._now, self._before, self._layered = {}, {}, {}, {}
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
            plot.scatter(
                "period", "hertz", "value", source=before, marker="dash", color="#666666", size=9
            )
            lines = self._layered[name] = ColumnDataSource(_lines(None, name), name=f"rho+ {name}")
            plot.multi_line("periods", "values", source=lines, color="colour", line_alpha=0.45)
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
            tips = "@period{0.0[000]} s, @hertz{0.0[00000]} Hz: @verdict"
            plot.add_tools(HoverTool(renderers=[dots], tooltips=tips))
            plot.add_layout(self._marker)
            plot.on_event(Tap, self._tapped)
            plot.xaxis.axis_label = "Period (s)" if name == "phase" else None
        legend = key(*((mode, colour) for mode, _, _, colour in MODES))
        legend.text += " &ensp;○ not reliable &ensp;△ off the scale &ensp;× masked"
        legend.text += " &ensp;–&nbsp;before &ensp;—&nbsp;ρ+"
        self.layout = column(
            row(self._band, self._part, self._mask),
            self._verdict,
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
        period, mask = self.period(), self._session.state.task.settings.get("mask", ())
        if not period:
            return False
        covered = dict(zip(PARTS, masked_outputs(np.array([period]), mask)[0], strict=True))
        return all(covered[part] for part in self._parts() or PARTS)

    def _parts(self) -> list[str]:
        return [] if self._part.value == _WHOLE else [self._part.value]

    def _toggle_mask(self) -> None:
        period, result = self.period(), self._session.state.unmasked
        if period and result and self._is_masked():
            self._edit(
                partial(edits.unmasking, period=period, periods=result.periods, parts=self._parts())
            )
        elif period:
            self._edit(partial(edits.masking, period=period, parts=self._parts()))

    def _describe_band(self) -> None:
        result, period = self._session.state.unmasked, self.period()
        self._marker.location = period
        verb, (what, *_) = "Unmask" if self._is_masked() else "Mask", (*self._parts(), "band")
        self._mask.update(label=f"{verb} {what}", disabled=not result)
        notes = dict(zip(result.periods, result.notes, strict=True)) if result else {}
        self._verdict.text = notes.get(period, " ") or "reliable"

    def _chosen(self) -> None:
        self._describe_band()
        self._on_band()

    def show(self) -> None:
        state, previous = self._session.state, self._session.previous
        result, in_hertz = state.unmasked, self._session.shows_hertz
        layered = rho_plus(state.result) if state.result else None
        if result:
            fit_range(self._periods, result.periods, logarithmic=True)
        for name, plot in self._plots.items():
            points = _points(result, name, state.task.settings.get("mask", ()))
            values, is_good = points["value"], points["verdict"] == "reliable"
            plot.visible = result is None or bool(np.isfinite(values).any())
            framed = values[is_good] if is_good.any() else values
            fit_range(
                plot.y_range, np.append(framed, _ALWAYS_IN_VIEW.get(name, ())), name == "rho", 0.2
            )
            label_periods(plot.xaxis[0], self._periods, in_hertz)
            if name == "rho":
                label_logarithms(plot.yaxis[0], plot.y_range)
            self._layered[name].data = _lines(layered, name)
            low, high = plot.y_range.start, plot.y_range.end
            beyond = np.select(
                [values > high, values < low],
                ["triangle", "inverted_triangle"],
                points["marker"],
            )
            self._now[name].data = points | {"value": np.clip(values, low, high), "marker": beyond}
            self._before[name].data = _points(previous.unmasked if previous else None, name)
        if result:
            self._band.options = [
                (repr(own), f"{1 / own:.4g} Hz" if in_hertz else f"{own:.4g} s")
                for own in result.periods.tolist()
            ]
            self._choose_near(self.period() or result.periods[len(result) // 4])
        self._describe_band()
