"""Runs a survey's stations, here or on Dask."""

from __future__ import annotations

import json
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from .._base.errors import FullDiskError, MtsiftError, flag
from .._base.types import PathLike
from .._io.files import atomic, write_error
from .._io.optional import optional_module
from .._io.outputs import PICTURES, Inputs, check_outputs
from .._io.series.finding import find_files
from .._results.transfer_function import TransferFunction, reliable_part
from .._series.recording import Recording
from .._spectral.transformation import SharedSpectra
from .._workflow.process import Choices, process_quietly
from .plan import Input, Task, read_plan
from .station import edited, on_time, prepared, read_input


@dataclass(frozen=True)
class Outcome:
    """What became of one station.

    Attributes:
        status: "done", "skipped" (it was finished before, and nothing has changed) or "failed".
        message: why it failed.
    """

    name: str
    status: str
    files: tuple[Path, ...] = ()
    message: str = ""
    warnings: tuple[str, ...] = field(default=(), repr=False)


class _Remotes:
    """The remotes that one process has read during a survey, with their spectra."""

    def __init__(self) -> None:
        self.spectra = SharedSpectra()
        self._read: dict[str, Recording] = {}
        self._lock = threading.Lock()

    def get(self, station: Input) -> Recording:
        with self._lock:
            recording = self._read.pop(station.name, None) or on_time(read_input(station), station)
            self._read[station.name] = recording
            self._read = dict(list(self._read.items())[-4:])
            self.spectra.remotes = list(self._read.values())
            return recording


def _attempt(task: Task, remotes: _Remotes) -> TransferFunction | str:
    """The result, or why there is none. One station must not stop the rest."""
    try:
        others = [remotes.get(remote) for remote in task.remotes]
        choices = Choices(**task.keywords())
        neighbour = remotes.get(task.neighbour) if task.neighbour else None
        local = prepared(task, read_input(task.local), others, neighbour)
        result = process_quietly([local, *others], choices, remotes.spectra).result
        return edited(task, result, others)
    except MtsiftError as error:
        return str(error)
    except Exception as error:
        return f"{type(error).__name__}: {error}"


_ON_WORKER: dict[str, _Remotes] = {}


def _attempt_on_worker(task: Task, token: str) -> TransferFunction | str:
    # Dask already runs a task on each core.
    return _attempt(
        replace(task, settings={"threads": 1, **task.settings}),
        _ON_WORKER.setdefault(token, _Remotes()),
    )


def _forget(token: str) -> None:
    _ON_WORKER.pop(token, None)


def _on_dask(tasks: Sequence[Task], client: Any) -> Iterator[tuple[Task, TransferFunction | str]]:
    distributed = optional_module("distributed", "dask", "a survey on a cluster")
    token = uuid.uuid4().hex
    futures = {
        client.submit(
            _attempt_on_worker, task, token, key=f"mtsift-{task.local.name}-{token}"
        ): task
        for task in tasks
    }
    try:
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                found = future.result()
            except Exception as error:  # such as a station that kills every worker it is tried on
                found = f"{type(error).__name__}: {error}"
            yield futures[future], found
    finally:
        with suppress(Exception):  # the cluster may be gone, and its memory with it
            client.cancel(list(futures))
            client.run(_forget, token, on_error="ignore")


def run_survey(
    path: PathLike,
    client: Any = None,
    *,
    force: bool = False,
    on_outcome: Callable[[Outcome], None] | None = None,
) -> Mapping[str, Outcome]:
    """Processes the stations of a survey file, and gives each one's outcome by name.

    Stations whose files and settings are unchanged since they were finished are skipped.

    Args:
        client: a `distributed.Client`, or a scheduler's address. Its workers read the time series
            themselves, by the same paths, and this process writes the results.
        force: whether to redo finished stations too.
        on_outcome: called as each station ends.
    """
    tasks, stations = read_plan(path)
    read = Inputs([path, *_files_of(stations), *(task.band_file for task in tasks)])
    flag(force, "force")
    if on_outcome is not None and not callable(on_outcome):
        raise MtsiftError(f"on_outcome must be a function, not {on_outcome!r}")
    if not (client is None or isinstance(client, str) or hasattr(client, "submit")):
        raise MtsiftError(f"client must be a Dask client or a scheduler's address, not {client!r}")
    outcomes = {}
    fingerprints = {}

    def conclude(task: Task, status: str, message: str = "", warnings: Sequence[str] = ()) -> None:
        outcome = Outcome(
            task.local.name,
            status,
            () if status == "failed" else task.outputs,
            message,
            tuple(warnings),
        )
        outcomes[outcome.name] = outcome
        if on_outcome:
            on_outcome(outcome)

    for task in tasks:
        try:
            for file in task.outputs:
                read.refuse_overwriting(file)
            fingerprint = task.fingerprint()
            if (warnings := None if force else _finished(task, fingerprint)) is not None:
                conclude(task, "skipped", warnings=warnings)
            else:
                _prepare(task, read)
                fingerprints[task.local.name] = fingerprint
        except FullDiskError:
            raise
        except MtsiftError as error:
            conclude(task, "failed", str(error))

    waiting = [task for task in tasks if task.local.name in fingerprints]
    remotes = _Remotes()
    with ExitStack() as stack:
        if isinstance(client, str) and waiting:
            client = stack.enter_context(_connect(client))
        for task, found in (
            _on_dask(waiting, client)
            if client and waiting
            else ((task, _attempt(task, remotes)) for task in waiting)
        ):
            try:
                if isinstance(found, str):
                    raise MtsiftError(found)
                _save(task, found, fingerprints[task.local.name])
            except FullDiskError:
                raise
            except MtsiftError as error:
                conclude(task, "failed", str(error))
            else:
                conclude(task, "done", warnings=found.warnings)
    return {task.local.name: outcomes[task.local.name] for task in tasks}


def _files_of(stations: Sequence[Input]) -> Iterator[Path]:
    """Each path by itself, so that a wrong one hides no other. Its station fails later."""
    for station in stations:
        for path in station.paths:
            with suppress(MtsiftError):
                yield from find_files(path)
        with suppress(MtsiftError):
            yield from station.files()
        tables = station.keywords.get("responses", {}).values()
        yield from (Path(value) for value in tables if isinstance(value, str))


def _connect(address: str) -> Any:
    distributed = optional_module("distributed", "dask", "a survey on a cluster")
    try:
        return distributed.Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise MtsiftError(
            f"cannot reach a Dask scheduler at {address} ({error}): start one, or leave the"
            " address out"
        ) from None


def _receipt(task: Task) -> Path:
    return task.outputs[0].parent / ".mtsift" / f"{task.local.name}.done"


def _finished(task: Task, fingerprint: str) -> list[str] | None:
    """The warnings of the earlier run, if that still stands."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        receipt = json.loads(_receipt(task).read_text("utf-8"))
        if receipt["fingerprint"] == fingerprint and all(
            file.exists() and file.name in receipt["files"] for file in task.outputs
        ):
            return list(receipt["warnings"])
    return None


def _prepare(task: Task, read: Inputs) -> None:
    try:
        _receipt(task).parent.mkdir(parents=True, exist_ok=True)
        _receipt(task).unlink(missing_ok=True)
    except OSError as error:
        raise write_error(f"in {task.outputs[0].parent}", error) from None
    check_outputs(task.outputs, read)


def _save(task: Task, result: TransferFunction, fingerprint: str) -> None:
    written = reliable_part(result) if task.reliable_only else result
    for file in task.outputs:
        if file.suffix.lower() in PICTURES:
            result.plot(file)
        elif file.suffix.lower() == ".html":
            result.report(file)
        else:
            written.write(file)
    # Last, so that it vouches for all the rest.
    with atomic(_receipt(task)) as temporary:
        temporary.write_text(
            json.dumps(
                {
                    "fingerprint": fingerprint,
                    "files": [file.name for file in task.outputs],
                    "warnings": result.warnings,
                }
            ),
            "utf-8",
        )
