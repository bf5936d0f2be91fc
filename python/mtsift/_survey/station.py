"""What a task does before and after `process`. Surveys and the viewer share it, and so agree."""

from __future__ import annotations

from collections.abc import Sequence

from .. import clock
from .._base.errors import MtsiftError, finite
from .._io.series.reader import read_quietly
from .._results.masking import masked
from .._results.transfer_function import TransferFunction, amended
from .._series.recording import Recording
from .._workflow.telluric import with_neighbours_field
from .plan import Input, Task


def read_input(station: Input) -> Recording:
    return read_quietly(station.paths, station.options())


def on_time(recording: Recording, station: Input, remotes: Sequence[Recording] = ()) -> Recording:
    """Without the drift that the survey file states."""
    if station.drift is None:
        return recording
    if station.drift != "auto":
        return clock.correct(recording, finite(station.drift, "drift"))
    if not remotes:
        raise MtsiftError(
            f'drift = "auto" needs a remote to go by, and {station.name} has none here: give its'
            " drift in seconds"
        )
    return clock.correct(recording, clock.estimate(recording, remotes[0]))


def prepared(
    task: Task, local: Recording, remotes: Sequence[Recording], neighbour: Recording | None
) -> Recording:
    """The local station as `process` is to get it. The others are on time already."""
    threads = task.settings.get("threads")
    local = on_time(local, task.local, remotes)
    if neighbour:
        local = with_neighbours_field(local, neighbour, threads)
    return task.filters.applied(local, remotes, threads)


def edited(task: Task, result: TransferFunction, remotes: Sequence[Recording]) -> TransferFunction:
    """Masked and rotated, with every warning."""
    result = masked(result, task.mask)
    doubts = [message for remote in remotes for message in remote.warnings]
    warnings = dict.fromkeys([*result.warnings, *doubts, *task.filters.idle()])
    return amended(result, warnings=tuple(warnings)).rotate(task.rotate)
