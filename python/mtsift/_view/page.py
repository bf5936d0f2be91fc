"""One open page: its controls and tabs, and how it follows the session."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from html import escape
from typing import Any

import numpy as np
from bokeh.layouts import column, row
from bokeh.models import Checkbox, CheckboxGroup, Div, Select, Spacer, TabPanel, Tabs

from .._base.errors import MtsiftError
from .._base.periods import in_hertz
from .._results.scores import relative_errors
from .._spectral.selection import excluded_times
from .._survey.plan import Task
from .._workflow.estimators import ESTIMATORS
from . import edits
from .parts import ORANGE, Timeline, button, controls, text
from .series_tab import SeriesTab
from .session import Session, State
from .sounding import Sounding
from .spectra_tab import SpectraTab
from .windows_tab import WindowsTab

_AUTOMATIC = "automatic"
_BUSY = "Estimating…"


def _summary(state: State) -> str:
    if state.result is None:
        return f"No estimate: {state.problem}" if state.problem else _BUSY
    result = state.result
    warnings = len(result.warnings)
    return (
        f"{result.reliable.sum()} of {len(result)} bands reliable, median error"
        f" {np.nanmedian(relative_errors(result)):.2%}"
        + (f", {warnings} warning{'s' * (warnings > 1)}: {result.warnings[0]}" if warnings else "")
    )


def _is_repaired(state: State) -> bool:
    """Tell whether a repair was asked for, or else was found to do good at some periods."""
    steps = state.fitted.recipe.steps if state.fitted else ()
    was_kept = any(step.name == "repair" and step.periods for step in steps)
    return state.task.settings.get("repair", was_kept)


class _StepsTab:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.layout = Div(
            disable_math=True, sizing_mode="stretch_both", styles={"overflow": "auto"}
        )

    def show(self) -> None:
        def listed(title: str, lines: Iterable[str]) -> str:
            items = "".join(f"<li>{escape(line)}</li>" for line in lines)
            return f"<h3>{title}</h3><ul>{items or 'None.'}</ul>"

        state = self._session.state
        if result := state.result:
            with in_hertz(self._session.shows_hertz):
                values = f"<h3>Values</h3><pre>{escape(result.table())}</pre>"
            self.layout.text = (
                listed("Warnings", result.warnings) + listed("Steps", result.steps) + values
            )
        else:
            self.layout.text = listed("No estimate", [state.problem])


class Page:
    """Only the tab in front is built and kept up to date, which keeps the page quick."""

    def __init__(self, session: Session, document: Any) -> None:
        self._session, self._document = session, document
        self._timeline = timeline = Timeline(session.raw, self._show_tab)
        self._sounding = Sounding(session, self._edit, self._show_tab)
        self._makers: dict[str, Callable[[], Any]] = {
            "Series": partial(SeriesTab, session, timeline, self._edit),
            "Spectra": partial(SpectraTab, session, timeline),
            "Windows": partial(WindowsTab, session, timeline, self._edit, self._sounding.period),
            "Steps and warnings": partial(_StepsTab, session),
        }
        self._made: dict[str, Any] = {}
        self._shown: dict[str, object] = {}
        self._tabs = Tabs(
            name="tabs",
            tabs=[
                TabPanel(title=title, child=column(Spacer(), sizing_mode="stretch_both"))
                for title in self._makers
            ],
            sizing_mode="stretch_both",
            styles={"min-width": "0"},
        )
        self._status = text(name="status", sizing_mode="stretch_width", height=38)
        above = self._controls()
        # Before the first look at the session, whose first estimate may end at any moment.
        listener = partial(document.add_next_tick_callback, self.show)
        session.listeners.append(listener)
        document.on_session_destroyed(lambda _: session.listeners.remove(listener))
        self.show()
        self._tabs.on_change("active", lambda _, __, ___: self._show_tab())

        document.title = session.raw.name or session.state.task.local.name
        body = row(self._tabs, self._sounding.layout, sizing_mode="stretch_both")
        document.add_root(column(above, self._status, body, sizing_mode="stretch_both"))

    def _controls(self) -> Any:
        session = self._session
        self._remotes = CheckboxGroup(
            labels=list(session.candidates),
            inline=True,
            align="end",
            max_width=600,
            styles={"overflow-x": "auto"},
        )
        self._estimator = Select(
            title="Estimator", options=[_AUTOMATIC, *ESTIMATORS], value=_AUTOMATIC
        )
        self._repair = Checkbox(label="Repair spikes and steps", align="end")
        self._undo = button("Undo", partial(session.move, -1))
        self._redo = button("Redo", partial(session.move, 1))
        self._save = button("Save", partial(self._attempt, self._saved), button_type="primary")
        self._show_controls()
        self._remotes.on_change("active", lambda _, __, ticks: self._choose_remotes(ticks))
        self._estimator.on_change("value", lambda _, __, name: self._choose_estimator(name))
        self._repair.on_change("active", lambda _, __, wanted: self._choose_repair(wanted))
        name = session.raw.name or session.state.task.local.name
        return controls(
            text(
                name, name="title", align="end", styles={"font-size": "22px", "font-weight": "600"}
            ),
            self._estimator,
            self._repair,
            text("Remotes:" if session.candidates else "No remote", align="end"),
            self._remotes,
            Spacer(sizing_mode="stretch_width"),
            self._undo,
            self._redo,
            self._save,
        )

    # The controls also report the values that `show` gives them, which are no edits.

    def _choose_remotes(self, ticks: list[int]) -> None:
        ticked = [self._remotes.labels[tick] for tick in ticks]
        now = [remote.name for remote in self._session.state.task.remotes]
        # The first remote has a part of its own, so those that stay keep their order.
        names = dict.fromkeys(name for name in (*now, *ticked) if name in ticked)
        remotes = tuple(self._session.candidates[name] for name in names)
        if set(ticked) != set(now):
            self._edit(lambda task: replace(task, remotes=remotes))

    def _choose_estimator(self, choice: str) -> None:
        name = None if choice == _AUTOMATIC else choice
        if name != edits.estimator_name(self._session.state.task):
            self._edit(partial(edits.with_setting, key="estimator", value=name))

    def _choose_repair(self, wanted: bool) -> None:
        if wanted != _is_repaired(self._session.state):
            self._edit(partial(edits.with_setting, key="repair", value=wanted))

    def _edit(self, change: Callable[[Task], Task]) -> None:
        def work() -> str | None:
            return None if self._session.change(change) else _summary(self._session.state)

        self._say(_BUSY)
        self._document.add_next_tick_callback(partial(self._attempt, work))

    def _saved(self) -> str:
        *results, survey = self._session.save()
        return f"Saved {', '.join(map(str, results))} and {survey}, which mtsift survey repeats"

    def _attempt(self, work: Callable[[], str | None]) -> None:
        try:
            if said := work():
                self._say(said)
        except Exception as error:
            self._show_controls()
            self._say(f"Not done: {error}", is_wrong=True)
            if not isinstance(error, MtsiftError):
                raise

    def _say(self, words: str, is_wrong: bool = False) -> None:
        styles = {"color": ORANGE if is_wrong else "#222222", "overflow": "hidden"}
        self._status.update(text=words, styles=styles)

    def _show_controls(self) -> None:
        session, task = self._session, self._session.state.task
        self._remotes.active = [self._remotes.labels.index(own.name) for own in task.remotes]
        self._estimator.value = edits.estimator_name(task) or _AUTOMATIC
        self._repair.active = _is_repaired(session.state)
        self._undo.disabled = session.previous is None
        self._redo.disabled = not session.can_redo
        self._save.disabled = session.state.result is None

    def _show_tab(self) -> None:
        session, tab = self._session, self._tabs.tabs[self._tabs.active]
        if tab.title not in self._made:
            self._made[tab.title] = self._makers[tab.title]()
        view = self._timeline.range
        subject = [view.start, view.end, *session.stations]
        if tab.title not in ("Series", "Spectra"):
            subject += [session.state.fitted, session.state.result, self._sounding.period()]
        if self._shown.get(tab.title) != subject:
            self._shown[tab.title] = subject
            self._made[tab.title].show()
        tab.child.children = [self._made[tab.title].layout]

    def show(self) -> None:
        session = self._session
        self._show_controls()
        self._sounding.show()
        local = session.stations[0]
        self._timeline.shade(
            local, excluded_times(session.selection, local) if session.cleaned else []
        )
        self._show_tab()
        result = session.state.result
        self._say(
            _summary(session.state),
            is_wrong=bool(result.warnings if result else session.state.problem),
        )
