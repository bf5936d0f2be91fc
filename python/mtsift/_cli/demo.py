"""The command that needs no data: demo."""

from __future__ import annotations

import time
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np

from .. import simulate
from .._base.channels import FIELDS, HORIZONTAL
from .._base.errors import MtsiftError, warn
from .._estimators.base import fit_quietly
from .._estimators.classic import RemoteReference
from .._io.outputs import Inputs, check_outputs
from .._io.series.reader import read_quietly
from .._io.series.traces import Options
from .._series.recording import Recording
from .._spectral.array import ArraySpectra
from .._spectral.bands import Bands
from .._workflow.compare import Comparison
from .._workflow.recipe import Recipe
from .estimate import processed, write_report_of
from .options import Command, write_all
from .results import print_result

_LAND_FILES = "site.h5", "far.h5", "other.h5"
# What each is, the names of the plain estimate and of `process`, and the files of its stations.
_CASES = {
    "marine": (
        "a swinging seafloor station",
        "raw",
        "motion corrected",
        ("m05.h5", "observatory.h5"),
    ),
    "railway": ("a station beside a railway", "remote reference", "adaptive", _LAND_FILES),
    "pipeline": ("a station beside a pipeline", "raw", "repaired", _LAND_FILES),
    "clean": ("a quiet station", "", "adaptive", _LAND_FILES),
}
_SCORED = 5, 1000  # seconds


def add_commands(command: Command) -> None:
    parser = command(demo)
    parser.add_argument("case", nargs="?", choices=_CASES, default="marine")
    parser.add_argument(
        "-o",
        "--output",
        default=".",
        metavar="FOLDER",
        help="for demo.edi, demo.png and the series",
    )
    parser.add_argument("--report", metavar="FILE")
    parser.add_argument("--seed", type=int, default=0)


def _is_ours(path: Path, station: Recording) -> bool:
    """Whether an earlier demo wrote it. The files' names are ones that a user's data may have."""
    try:
        there = read_quietly(path, Options())
    except MtsiftError:
        return False
    return (there.name, there.start, there.end) == (station.name, station.start, station.end)


def demo(arguments: Namespace) -> None:
    """Simulate a survey, write its series, process it, and draw the result over the truth."""
    from .._plot.sounding import plot_soundings

    what, before, after, files = _CASES[arguments.case]
    folder = Path(arguments.output)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise MtsiftError(f"cannot make the folder {folder}: {error.strerror}") from None
    outputs = [folder / name for name in ("demo.edi", "demo.png", *files)]
    check_outputs([*outputs, arguments.report], Inputs([]))
    print(f"Simulating {what}: 6 days at 1 Hz. It is processed with one remote.")
    case = simulate.survey(arguments.case, samples=2**19, seed=arguments.seed)
    stations = [case.local, case.remotes[0]]
    started = time.perf_counter()
    bands = Bands(longest=5000)
    result, context = processed(stations, Recipe.default(bands=bands))
    print(f"Processed in {time.perf_counter() - started:.1f} s.\n")
    print_result(result)
    estimates = {after: result}
    if before:
        spectra = ArraySpectra(stations, [FIELDS, HORIZONTAL])
        estimates = {before: fit_quietly(RemoteReference(bands=bands), spectra), after: result}
    shown = Comparison(estimates, {}, np.nan, case.truth, _SCORED)
    for name, score in shown.scores.items():
        print(f"{name}: {score.misfit:.1%} from the truth, rms at {_SCORED[0]} to {_SCORED[1]} s")
    truth = case.truth(np.geomspace(result.periods[0], result.periods[-1], 100))
    edi, picture, *series = outputs
    write_all(
        (str(edi), result.write),
        (str(picture), lambda path: plot_soundings(shown, path, truth, f"Simulated data: {what}")),
        (arguments.report, partial(write_report_of, result, context)),
    )
    for path, station in zip(series, (case.local, *case.remotes), strict=False):
        if not path.exists() or _is_ours(path, station):
            write_all((str(path), station.write))
        else:
            warn(f"{path} holds other data, and is left as it is: choose another folder with -o")
