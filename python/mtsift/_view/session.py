"""A station while it is being edited: its task, the result of that, and the way back."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from .._base.errors import MtsiftError
from .._base.periods import shows_hertz
from .._estimators.classic import SingleSite
from .._io.files import write_error
from .._results.transfer_function import TransferFunction, reliable_part
from .._series.recording import Recording
from .._spectral.selection import Selection, dated
from .._survey.plan import Input, Task
from .._survey.writer import write_task
from .._workflow.chain import Cleaned
from .._workflow.keywords import estimator_settings
from .._workflow.recipe import cleaned_by, edited, estimated_by
from .._workflow.spelling import as_key, respelled_result
from .._workflow.steps.exclude import Exclude

# Each holds a station's corrected series and spectra. Two let a user try a remote and go back.
_MOST_CLEANINGS = 2


@dataclass(frozen=True)
class State:
    """A task and what it gives.

    Attributes:
        fitted: as `process` gave it; None if that failed, for the reason in `problem`.
        unmasked, result: edited as the task says, without its mask and with it.
        is_preview: whether some excluded times were left out of the fit alone, and not yet of the
            corrections before it.
    """

    task: Task
    fitted: TransferFunction | None = None
    unmasked: TransferFunction | None = None
    result: TransferFunction | None = None
    problem: str = ""
    is_preview: bool = False


def saved_paths(folder: Path, task: Task) -> list[Path]:
    return [folder / f"{task.local.name}.{ending}" for ending in ("edi", "json", "toml")]


class Session:
    """All the open pages show one session, and are among its `listeners`.

    Args:
        candidates: the stations that may serve as remotes.
        recordings: by name, those stations that have been read already.
        folder: where to save.
    """

    def __init__(
        self,
        task: Task,
        candidates: Sequence[Input],
        recordings: Mapping[str, Recording],
        folder: Path,
    ) -> None:
        self.candidates = {station.name: station for station in candidates}
        self.folder = folder
        self.shows_hertz = shows_hertz()
        self.listeners: list[Callable[[], None]] = []
        self._read = dict(recordings)
        self._on_time: dict[str, Recording] = {}
        self._cleanings: list[tuple[Task, Cleaned]] = []
        self.raw = self._recording(task.local)
        self._history = [State(task)]
        self._place = 0
        self._begun = threading.Event()
        self._saved = self.state

    def begin(self) -> None:
        """The first estimate. Another thread may show the series meanwhile, and if it fails, they
        may tell why."""
        task = self.state.task
        try:
            self._history = [self._state_of(task)]
        except MtsiftError as error:
            self._history = [State(task, problem=str(error))]
        finally:
            self._saved = self.state
            self._begun.set()
        self.move(0)

    @property
    def state(self) -> State:
        return self._history[self._place]

    @property
    def previous(self) -> State | None:
        return self._history[self._place - 1] if self._place else None

    @property
    def can_redo(self) -> bool:
        return self._place + 1 < len(self._history)

    @property
    def is_saved(self) -> bool:
        return self.state is self._saved

    @property
    def cleaned(self) -> Cleaned | None:
        """The corrected stations and the spectra behind the present result."""
        return None if self.state.fitted is None else self._cleaned_for(self.state.task)[1]

    @property
    def selection(self) -> Selection:
        """All that the task leaves out, with times that hold for the corrected station."""
        options = estimator_settings(self.state.task.settings)
        selection = options.get("select")
        selection = selection if isinstance(selection, Selection) else Selection()
        origin = self.cleaned.context.origin if self.cleaned else None
        return selection if origin is None else dated(selection, origin)

    @property
    def stations(self) -> tuple[Recording, Recording | None]:
        """The local one as it goes into the estimate, and the first remote."""
        if cleaned := self.cleaned:
            return cleaned.stations.local, next(iter(cleaned.stations.remotes), None)
        remotes = (self._read.get(remote.name) for remote in self.state.task.remotes)
        return self.raw, next(remotes, None)

    def change(self, edit: Callable[[Task], Task]) -> bool:
        """Whether the edit makes a difference. If it gives no estimate, this raises instead."""
        self._begun.wait()
        task = edit(self.state.task)
        if task == self.state.task:
            return False
        self._history[self._place + 1 :] = [self._state_of(task)]
        self.move(1)
        return True

    def move(self, steps: int) -> None:
        """Back or forth through the edits."""
        self._place = min(max(0, self._place + steps), len(self._history) - 1)
        for listener in list(self.listeners):
            listener()

    def save(self) -> list[Path]:
        if self.state.is_preview:
            self._history[self._place] = self._state_of(self.state.task, may_preview=False)
            self.move(0)
        task, result = self.state.task, self.state.result
        if result is None:
            raise MtsiftError("there is no result to save")
        written = reliable_part(result) if task.reliable_only else result
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise write_error(self.folder, error) from None
        *results, survey = saved_paths(self.folder, task)
        for path in results:
            written.write(path)
        write_task(task, survey)
        self._saved = self.state
        return [*results, survey]

    def _recording(self, station: Input) -> Recording:
        if station.name not in self._read:
            self._read[station.name] = station.read()
        return self._read[station.name]

    def _other(self, station: Input) -> Recording:
        if station.name not in self._on_time:
            self._on_time[station.name] = station.in_pose(station.on_time(self._recording(station)))
        return self._on_time[station.name]

    def _cleaned_for(self, task: Task, may_preview: bool = True) -> tuple[Task, Cleaned]:
        """Return a cleaning that serves this task, and the task that it was made for."""
        for made_for, cleaned in self._cleanings:
            is_alike = made_for.remotes == task.remotes and _corrections(made_for) == _corrections(
                task
            )
            before, now = _excluded(made_for), _excluded(task)
            if is_alike and (before == now or (may_preview and before <= now)):
                return made_for, cleaned
        del self._cleanings[_MOST_CLEANINGS - 1 :]
        others = [self._other(station) for station in task.inputs[1:]]
        self._cleanings.insert(0, (task, cleaned_by(task.recipe(), [self.raw, *others])))
        return self._cleanings[0]

    def _state_of(self, task: Task, may_preview: bool = True) -> State:
        made_for, cleaned = self._cleaned_for(task, may_preview)
        recipe = task.recipe()
        is_preview = _excluded(made_for) != _excluded(task)
        if is_preview:
            recipe = recipe.replace("estimator", select=estimator_settings(task.settings)["select"])
        fitted = respelled_result(estimated_by(recipe, cleaned).result, as_key)
        unmasked = edited(fitted, replace(recipe, mask=()))
        return State(task, fitted, unmasked, edited(fitted, recipe), is_preview=is_preview)


def _corrections(task: Task) -> list[object]:
    """Return the steps but for the times that they exclude, and whether they use the remotes."""
    recipe = task.recipe()
    steps = [
        replace(step, exclude=()) if isinstance(step, Exclude) else step for step in recipe.steps
    ]
    return [steps, isinstance(recipe.estimator, SingleSite) and len(task.remotes) > 1]


def _excluded(task: Task) -> set[object]:
    steps = (step for step in task.recipe().steps if isinstance(step, Exclude))
    return {ends for step in steps for ends in step.exclude}
