"""The command that opens a station in the browser: view."""

from __future__ import annotations

import itertools
import os
import re
import sys
import threading
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from .._base.errors import MtsiftError, whole
from .._base.threads import meanwhile
from .._io import keys
from .._io.optional import optional_module
from .._io.outputs import Inputs
from . import results
from .estimate import add_recipe
from .options import Command, given_options
from .stations import Source, add_stations, read_sources, recipe_of

_OWN_OPTIONS = ("function", "local", "output", "port", "no_browser", "hertz")


def add_commands(command: Command) -> None:
    _add_options(command(view))


def _add_options(parser: ArgumentParser) -> None:
    add_stations(parser)
    group = parser.add_argument_group(
        "the page", "In place of the station, give a survey file, and --station if it has several."
    )
    group.add_argument(
        "-o", "--output", metavar="FOLDER", help="where to save; by default a new one, edited"
    )
    group.add_argument("--port", type=int, default=0, help="by default any that is free")
    group.add_argument("--no-browser", action="store_true", help="only print the address")
    results.add_edits(parser)
    add_recipe(parser, "estimator")


def _given(arguments: Namespace) -> dict[str, Any]:
    """The options that are not at their defaults."""
    parser = ArgumentParser()
    _add_options(parser)
    return {
        key: value
        for key, value in vars(arguments).items()
        if key not in _OWN_OPTIONS and value != parser.get_default(key)
    }


def _plain(value: Any) -> Any:
    """As TOML would give it."""
    if isinstance(value, Mapping):
        return {key: _plain(own) for key, own in value.items()}
    return list(map(_plain, value)) if isinstance(value, (list, tuple)) else value


def _names(sources: Sequence[Source]) -> list[str]:
    """Each its own, and fit to name a file."""
    names: list[str] = []
    for source in sources:
        stem = re.sub(r"[^\w -]", "_", source.recording.name)[:80].strip() or "station"
        numbered = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        names.append(next(name for name in numbered if name not in names))
    return names


def _survey_of(arguments: Namespace, sources: Mapping[str, Source]) -> dict[str, Any]:
    """The survey file that says what the options do."""
    entries = {}
    for name, (recording, paths, options) in sources.items():
        reading = {key: getattr(options, key) for key in keys.READING}
        if options.position:
            reading["position"] = list(vars(options.position).values())
        reading["name"] = None if recording.name == name else recording.name
        entries[name] = {"path": paths} | {
            key: own for key, own in reading.items() if own not in (None, {})
        }
    local, *others = entries
    entry = given_options(arguments) | {"reliable_only": arguments.reliable_only}
    if arguments.magnetic_from:
        entry["magnetic_from"] = others[-1]
    stations = {local: entries.pop(local) | entry}
    return _plain({"remotes": entries, "stations": stations})


def _new_folder() -> Path:
    names = itertools.chain(["edited"], (f"edited-{number}" for number in itertools.count(2)))
    return Path(next(name for name in names if not os.path.lexists(name)))


def session_of(arguments: Namespace) -> Any:
    """The `Session` for a station or a survey file, before its first estimate."""
    from .._survey.plan import plan_of, read_plan
    from .._survey.run import files_of
    from .._view.session import Session, saved_paths

    first = arguments.local[0]
    recordings = {}
    if first.lower().endswith(".toml"):
        if extra := [*arguments.local[1:], *(set(_given(arguments)) - {"station"})]:
            raise MtsiftError(f"a survey file holds all the settings: give {extra[0]} in {first}")
        tasks, stations = read_plan(first)
        by_name = {task.local.name: task for task in tasks}
        name = arguments.station or (tasks[0].local.name if len(tasks) == 1 else "")
        if name not in by_name:
            raise MtsiftError(f"choose a station of {first} with --station: {', '.join(by_name)}")
        task = by_name[name]
    else:
        recipe_of(arguments)  # checks them in the command's words
        read = read_sources(arguments, [])
        sources = dict(zip(_names(read), read, strict=True))
        (task,), stations = plan_of(_survey_of(arguments, sources), Path.cwd())
        recordings = {name: source.recording for name, source in sources.items()}
    folder = Path(arguments.output) if arguments.output else _new_folder()
    inputs = Inputs([first, task.band_file, *files_of(stations)])
    for path in saved_paths(folder, task):
        inputs.refuse_overwriting(path)
    if folder.exists() and not folder.is_dir():
        raise MtsiftError(f"{folder} is a file, and -o names the folder to save in")
    candidates = [own for own in stations if own not in (task.local, task.neighbour)]
    return Session(task, candidates, recordings, folder)


def view(arguments: Namespace) -> None:
    """Look at a station's series, spectra and windows in the browser, and edit its result."""
    import webbrowser

    port = whole(arguments.port, "--port", 0, 65535)
    optional_module("tomli_w", "view", "mtsift view")
    session = session_of(arguments)
    with ExitStack() as stack:
        begun = stack.enter_context(meanwhile(session.begin, arguments.threads))
        optional_module("bokeh", "view", "mtsift view")
        from .._view.server import serving

        address = stack.enter_context(serving(session, port))
        print(f"The page is at {address}\nCtrl-C ends it.", flush=True)
        if not arguments.no_browser:
            # With some browsers, this does not return until they are closed.
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        begun()
        try:
            while True:
                time.sleep(3600)
        finally:
            if not session.is_saved:
                print("The last edits were not saved.", file=sys.stderr)
