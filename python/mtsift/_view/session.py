"""A station while it is being edited: its task, the result of that, and the way back."""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from .._base.errors import MtsiftError
from .._io.files import write_error
from .._results.transfer_function import TransferFunction, reliable_part
from .._series.recording import Recording
from .._survey.plan import Input, Task
from .._survey.station import edited, on_time, prepared, read_input
from .._survey.writer import write_task
from .._workflow.process import Choices, Processing
from .edits import with_setting

# Each holds a station's corrected series and spectra. Two let a user try a remote and go back.
_MOST_PROCESSINGS = 2


@dataclass(frozen=True)
class State:
    """A task and what it gives.

    Attributes:
        fitted: as `process` gave it; None if that failed, for the reason in `problem`.
        unmasked, result: edited as the task says, without its mask and with it.
    """

    task: Task
    fitted: TransferFunction | None = None
    unmasked: TransferFunction | None = None
    result: TransferFunction | None = None
    problem: str = ""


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
        self.listeners: list[Callable[[], None]] = []
        self._read = dict(recordings)
        self._on_time: dict[str, Recording] = {}
        self._processings: list[tuple[Sequence[Input], Processing]] = []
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
    def choices(self) -> Choices:
        return Choices(**self.state.task.keywords())

    @property
    def processing(self) -> Processing | None:
        """With the corrected stations and the spectra behind the present result."""
        return None if self.state.fitted is None else self._processing_for(self.state.task)[0]

    @property
    def stations(self) -> tuple[Recording, Recording | None]:
        """The local one as it goes into the estimate, and the first remote."""
        if processing := self.processing:
            return processing.plan.local, next(iter(processing.plan.remotes), None)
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
            self._read[station.name] = read_input(station)
        return self._read[station.name]

    def _other(self, station: Input) -> Recording:
        if station.name not in self._on_time:
            self._on_time[station.name] = on_time(self._recording(station), station)
        return self._on_time[station.name]

    def _processing_for(self, task: Task) -> tuple[Processing, bool]:
        """One whose spectra serve this task, and whether it was made for it just now."""
        choices = Choices(**task.keywords())
        for remotes, processing in self._processings:
            if remotes == task.remotes and processing.suits(choices):
                return processing, False
        others = [self._other(remote) for remote in task.remotes]
        neighbour = self._other(task.neighbour) if task.neighbour else None
        del self._processings[_MOST_PROCESSINGS - 1 :]
        processing = Processing([prepared(task, self.raw, others, neighbour), *others], choices)
        self._processings.insert(0, (task.remotes, processing))
        return processing, True

    def _state_of(self, task: Task) -> State:
        fitted = self.state.fitted
        if fitted is None or replace(task, mask=self.state.task.mask) != self.state.task:
            processing, is_new = self._processing_for(task)
            # Left open, the choice could turn with each edit, and would cost a second fit.
            task = with_setting(task, "repair", processing.choices.repair)
            done = processing.done if is_new else processing.again(Choices(**task.keywords()))
            fitted = done.result
        others = [self._other(remote) for remote in task.remotes]
        unmasked = edited(replace(task, mask=[]), fitted, others)
        return State(task, fitted, unmasked, edited(task, fitted, others))
