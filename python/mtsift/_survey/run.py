"""Runs a survey's stations, here or on Dask."""

from __future__ import annotations

import os
import threading
import uuid
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from .._base.errors import FullDiskError, MtsiftError, flag
from .._base.memory import as_bytes
from .._base.progress import report_progress, stage
from .._base.threads import ahead, threads_each
from .._base.types import PathLike
from .._io.files import as_path
from .._io.optional import optional_module
from .._io.outputs import PICTURES, Inputs, check_outputs
from .._io.series.finding import find_files
from .._results.transfer_function import reliable_part, with_findings
from .._series.recording import Recording
from .._series.station import bytes_to_keep, with_series_kept
from .._spectral.transformation import SharedSpectra
from .._workflow.blame import with_blames
from .._workflow.recipe import Recipe, cleaned_by, edited, estimated_by
from .._workflow.spelling import as_key, respelled, respelled_result
from .overview import further_blames, overview_paths, write_overview
from .plan import Input, Task, read_plan, table_of
from .receipts import Receipt, clear_receipt, earlier_receipt, site_of, write_receipt

# So many remotes stay open, and each may take this share of the memory limit.
_KEPT_REMOTES = 4
_MEMORY_SHARE = 0.1
# In bytes of files. So many such stations are processed at once, which is all that the GIL allows.
_SMALL_STATION = 2**26
_MOST_AT_ONCE = 4


@dataclass(frozen=True)
class Outcome:
    """What became of one station.

    Parameters
    ----------
    name
        The station's, in the survey file.
    status
        "done", "skipped" (it was finished before, and nothing has changed) or "failed".
    files
        Those that hold its results.
    message
        Why it failed.
    warnings
        What was doubtful, in words.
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

    def get(self, station: Input, recipe: Recipe) -> Recording:
        """Each station's searches read it again, so it is kept in memory if it is small."""
        with self._lock:
            recording = self._read.pop(station.name, None)
            if recording is None:
                recording = station.in_pose(station.on_time(station.read()))
                if bytes_to_keep(recording) <= _MEMORY_SHARE * as_bytes(recipe.memory_limit):
                    recording = with_series_kept(recording, recipe.threads)
            self._read[station.name] = recording
            self._read = dict(list(self._read.items())[-_KEPT_REMOTES:])
            self.spectra.remotes = list(self._read.values())
            return recording


def _attempt(task: Task, remotes: _Remotes, sharing: int = 1) -> Receipt | str:
    """The result, or why there is none. One station must not stop the rest.

    The threads and the memory are shared among so many stations.
    """
    try:
        recipe = task.recipe()
        others = [remotes.get(station, recipe) for station in task.inputs[1:]]
        stations = [task.local.read(), *others]
        cleaned = cleaned_by(
            recipe,
            stations,
            threads=threads_each(recipe.threads, sharing),
            memory_limit=as_bytes(recipe.memory_limit) / sharing,
            shared=remotes.spectra,
        )
        done = estimated_by(recipe, cleaned)
        sites = {i.name: site_of(station) for i, station in zip(task.inputs, stations, strict=True)}
        return Receipt(respelled_result(edited(done.result, recipe), as_key), done.pairings, sites)
    except MtsiftError as error:
        return str(error)
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def _here(tasks: Sequence[Task]) -> Generator[tuple[Task, Receipt | str], None, None]:
    """A small station cannot keep all the cores busy, so those go side by side."""
    remotes = _Remotes()
    counts = [threads_each(task.settings.get("threads")) for task in tasks if _is_small(task)]
    sharing = min(*counts, len(tasks), _MOST_AT_ONCE) if len(counts) == len(tasks) > 1 else 1
    with closing(
        ahead(partial(_attempt, remotes=remotes, sharing=sharing), tasks, sharing)
    ) as done:
        for place, task in enumerate(tasks):
            with stage(task.local.name, 1 / (len(tasks) - place)):
                found = next(done)
                report_progress(1)
            yield task, found


def _is_small(task: Task) -> bool:
    try:
        return sum(file.stat().st_size for file in task.local.files()) <= _SMALL_STATION
    except (MtsiftError, OSError):  # It fails at once.
        return True


_ON_WORKER: dict[str, _Remotes] = {}


def _attempt_on_worker(task: Task, token: str) -> Receipt | str:
    # Dask already runs a task on each core.
    return _attempt(
        replace(task, settings={"threads": 1, **task.settings}),
        _ON_WORKER.setdefault(token, _Remotes()),
    )


def _forget(token: str) -> None:
    _ON_WORKER.pop(token, None)


def _on_dask(
    tasks: Sequence[Task], client: Any
) -> Generator[tuple[Task, Receipt | str], None, None]:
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
    overview: bool = False,
) -> Mapping[str, Outcome]:
    """Processes the stations of a survey file.

    Stations whose files and settings are unchanged since they were finished are skipped.

    Parameters
    ----------
    path
        The survey's TOML file.
    client
        A `distributed.Client`, or a scheduler's address. Its workers read the time series
        themselves, by the same paths, and this process writes the results.
    force
        Whether to redo finished stations too.
    on_outcome
        Called as each station ends. Only once all have ended can a warning about two stations name
        the one at fault, as those in the returned outcomes do.
    overview
        Whether to write overview.html and overview.csv among the results, if there are several
        stations.

    Returns
    -------
    mapping
        Each station's `Outcome`, by name. One that fails does not stop the rest.

    Raises
    ------
    MtsiftError
        If the survey file is wrong, or the disk is full.

    Examples
    --------
    >>> import mtsift
    >>> from pathlib import Path
    >>> mtsift.simulate.survey(samples=2**14).local.write("a.h5")
    >>> _ = Path("survey.toml").write_text('stations.a = "a.h5"')
    >>> mtsift.run_survey("survey.toml", force=True)["a"].status
    'done'
    """
    tasks, stations = read_plan(path)
    read = Inputs([path, table_of(path), *files_of(stations), *(task.band_file for task in tasks)])
    flag(force, "force")
    if on_outcome is not None and not callable(on_outcome):
        raise MtsiftError(f"on_outcome must be a function, not {on_outcome!r}")
    if not (client is None or isinstance(client, str) or hasattr(client, "submit")):
        raise MtsiftError(f"client must be a Dask client or a scheduler's address, not {client!r}")
    pages = overview_paths(tasks[0].outputs[0].parent, [task.local.name for task in tasks])
    for file in pages if flag(overview, "overview") else ():
        read.refuse_overwriting(file)
    outcomes = {}
    findings = {}

    with closing(_ended(tasks, read, client, force)) as ended:
        for task, status, found in ended:
            name = task.local.name
            if isinstance(found, str):
                message = respelled(found, as_key) + _left_over(task)
                outcomes[name] = Outcome(name, status, message=message)
            else:
                outcomes[name] = Outcome(name, status, task.outputs, "", found.result.warnings)
                findings[name] = found
            if on_outcome:
                on_outcome(outcomes[name])

    outcomes = {task.local.name: outcomes[task.local.name] for task in tasks}
    findings = {name: findings[name] for name in outcomes if name in findings}
    for name, blames in further_blames(findings).items():
        result = findings[name].result
        result = respelled_result(
            with_findings(result, with_blames(result.findings, blames)), as_key
        )
        outcomes[name] = replace(outcomes[name], warnings=result.warnings)
    if overview and findings and len(tasks) > 1:
        told = {
            name: ("failed", [own.message]) if own.message else ("done", own.warnings)
            for name, own in outcomes.items()
        }
        write_overview(pages, as_path(path).name, told, findings)
    return outcomes


def _left_over(task: Task) -> str:
    """Name the files of a failed station that would pass for its result."""
    names = ", ".join(file.name for file in task.outputs if os.path.isfile(file))
    return names and f". What stands in {names} is not from this run"


def _ended(
    tasks: Sequence[Task], read: Inputs, client: Any, force: bool
) -> Generator[tuple[Task, str, Receipt | str], None, None]:
    """Each task as it ends, with its status, and its findings or why there are none."""
    fingerprints = {}

    for task in tasks:
        try:
            for file in task.outputs:
                read.refuse_overwriting(file)
            fingerprint = task.fingerprint()
            if not (earlier := None if force else earlier_receipt(task, fingerprint)):
                clear_receipt(task)
                check_outputs(task.outputs, read)
                fingerprints[task.local.name] = fingerprint
        except FullDiskError:
            raise
        except MtsiftError as error:
            yield task, "failed", str(error)
        else:
            if earlier:
                yield task, "skipped", earlier

    waiting = [task for task in tasks if task.local.name in fingerprints]
    with ExitStack() as stack:
        if isinstance(client, str) and waiting:
            client = stack.enter_context(_connect(client))
        attempts = _on_dask(waiting, client) if client and waiting else _here(waiting)
        for task, found in stack.enter_context(closing(attempts)):
            try:
                if isinstance(found, str):
                    raise MtsiftError(found)
                _save(task, found, fingerprints[task.local.name])
            except FullDiskError:
                raise
            except MtsiftError as error:
                yield task, "failed", str(error)
            else:
                yield task, "done", found


def files_of(stations: Sequence[Input]) -> Iterator[Path]:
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


def _save(task: Task, findings: Receipt, fingerprint: str) -> None:
    result = findings.result
    written = reliable_part(result) if task.reliable_only else result
    for file in task.outputs:
        if file.suffix.lower() in PICTURES:
            result.plot(file)
        elif file.suffix.lower() == ".html":
            result.report(file)
        else:
            written.write(file)
    write_receipt(task, fingerprint, findings)  # last, so that it vouches for all the rest
