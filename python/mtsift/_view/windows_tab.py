"""One band's windows against time. Single windows are rejected here."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from bokeh.layouts import column
from bokeh.models import ColumnDataSource, LassoSelectTool, Range1d

from .._base.channels import ELECTRIC
from .._base.time import merged
from .._base.types import Array
from .._estimators.roles import referenced_roles
from .._results.rotation import rotation_matrix
from .._results.transfer_function import TransferFunction
from .._spectral.bands import as_bands, is_near
from .._spectral.groups import Groups
from .._spectral.selection import (
    excluded_times,
    is_within,
    rejected_times,
)
from . import edits
from .parts import GREY, MODES, Edit, Timeline, button, controls, fit_range, key
from .session import Session

# In a wider view, a point stands for more windows.
_MOST_POINTS = 1500
_DARK = "#333333"
_PANELS = {
    "rho": "Resistivity (Ω m)",
    "phase": "Phase (°)",
    "coherence": "Coherence² with\nthe reference",
    "polarisation": "Azimuth of B (°)",
    "weight": "Robust weight",
}
_LIMITS = {
    "phase": (-135, 225),
    "coherence": (0, 1.05),
    "polarisation": (-90, 90),
    "weight": (-0.05, 1.05),
}
_COLUMNS = (
    *(
        f"{name}_{mode}"
        for name in ("rho", "phase", "coherence", "colour")
        for mode in ("xy", "yx")
    ),
    *("x", "start", "end", "coherence", "polarisation", "weight", "colour"),
)


class WindowsTab:
    def __init__(
        self, session: Session, timeline: Timeline, edit: Edit, period: Callable[[], float | None]
    ) -> None:
        self._session, self._timeline, self._edit, self._period = session, timeline, edit, period
        self._source = ColumnDataSource({name: [] for name in _COLUMNS}, name="windows")
        self._plots = {}
        for name, label in _PANELS.items():
            plot = self._plots[name] = timeline.panel(
                label,
                name == "weight",
                y_range=Range1d(*_LIMITS.get(name, (1, 10))),
                y_axis_type="log" if name == "rho" else "linear",
                name=f"windows {name}",
            )
            suffixes = [own for own in ("", "_xy", "_yx") if name + own in _COLUMNS]
            dots = [
                plot.scatter(
                    "x",
                    name + own,
                    source=self._source,
                    color=f"colour{own}",
                    size=3,
                    line_color=None,
                )
                for own in suffixes
            ]
            plot.toolbar.active_drag = lasso = LassoSelectTool(renderers=dots, continuous=False)
            plot.add_tools(lasso)
        above = controls(
            button("Reject the lassoed windows", self._reject),
            button("Restore this band's", self._accept),
            button("Whole record", timeline.show_all),
            key(
                *((mode, colour) for mode, _, _, colour in MODES),
                ("B", _DARK),
                ("left out by hand", GREY),
            ),
        )
        self.layout = column(above, *self._plots.values(), sizing_mode="stretch_both")

    def _reject(self) -> None:
        data, period = self._source.data, self._period()
        chosen = self._source.selected.indices
        if period and len(chosen):
            # Neighbours meet only to within rounding.
            stretches = merged(
                [(data["start"][i], np.round(data["end"][i], 6) + 1e-6) for i in chosen]
            )
            local = self._session.stations[0]
            self._edit(partial(edits.rejecting, local=local, period=period, stretches=stretches))

    def _accept(self) -> None:
        if period := self._period():
            self._edit(partial(edits.accepting, period=period))

    def show(self) -> None:
        self._source.selected.indices = []
        self._source.data = data = self._columns() or {
            name: np.empty(0, str if "colour" in name else float) for name in _COLUMNS
        }
        rho = np.concatenate([data["rho_xy"], data["rho_yx"]])
        fit_range(self._plots["rho"].y_range, rho, logarithmic=True)

    def _columns(self) -> dict[str, Array] | None:
        cleaned, period = self._session.cleaned, self._period()
        state = self._session.state
        if not (cleaned and period and state.fitted):
            return None
        estimator = state.fitted.recipe.estimator
        spectra = cleaned.spectra(estimator)
        roles = referenced_roles(spectra)
        start, end = self._timeline.seconds(spectra.local)
        gather = partial(
            spectra.supported, as_bands(estimator.bands), roles.core.needs(), roles.core.equalised()
        )
        # A view may be too narrow to support the band.
        for outside in ([(-np.inf, start), (end, np.inf)], []):
            if bands := [band for band in gather(outside) if is_near(period, 1 / band.frequency)]:
                break
        else:
            return None
        groups = Groups(bands[0], spectra, roles.references, _MOST_POINTS)
        middles = (groups.starts + groups.ends) / 2
        select = self._session.selection
        left_out = is_within(middles, excluded_times(select, spectra.local))
        left_out |= is_within(middles, rejected_times(select, spectra.local, period))

        rows = [i for i, name in enumerate(ELECTRIC) if spectra.row(name) >= 0]
        z = np.full((len(middles), 2, 2), np.nan + 0j)
        coherence = np.full((len(middles), 2), np.nan)
        z[:, rows] = groups.responses()[:, : len(rows)]
        coherences = groups.coherences()
        coherence[:, rows or [0]] = coherences[:, : len(rows) or 1]
        if angle := state.task.settings.get("rotate"):
            turn = rotation_matrix(angle)
            z = turn @ z @ turn.T
        columns = {
            "x": self._timeline.places(spectra.local, middles),
            "start": groups.starts,
            "end": groups.ends,
            "coherence": coherences[:, groups.field].min(axis=1)
            if roles.references
            else middles * np.nan,
            "polarisation": np.angle(groups.polarisations(), deg=True) / 2,
            "weight": np.where(left_out, 0, _weights(state.fitted, period, middles)),
            "colour": np.where(left_out, GREY, _DARK),
        }
        for mode, i, j, colour in MODES:
            values = z[:, i, j] * (-1) ** i
            columns[f"rho_{mode}"] = np.where(
                values != 0, 0.2 * period * np.abs(values) ** 2, np.nan
            )
            columns[f"phase_{mode}"] = (np.angle(values, deg=True) + 135) % 360 - 135
            columns[f"coherence_{mode}"] = coherence[:, i]
            columns[f"colour_{mode}"] = np.where(left_out, GREY, colour)
        return columns


def _weights(result: TransferFunction, period: float, seconds: Array) -> Array:
    """The mean weight about each time, with what automatic selection left out as zero."""
    if result.usage is None:
        return np.full(len(seconds), np.nan)
    usage, band = result.usage, np.abs(result.periods - period).argmin()
    columns = np.searchsorted(usage.times[1:-1], seconds)
    return np.where(usage.kept[band] == 0, 0, usage.weights[band])[columns]
