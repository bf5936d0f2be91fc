"""Commands that estimate: process, monitor, compare, remotes and survey."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial

from .._base.errors import MtsiftError, one_of, warn, warn_of
from .._base.kinds import number_or_text
from .._estimators.base import Estimator
from .._estimators.classic import RemoteReference
from .._results.separated import SeparatedTransferFunction
from .._results.transfer_function import TransferFunction
from .._series.recording import Recording
from .._spectral.spectra import spectra_of
from .._workflow.compare import compare as compare_estimators
from .._workflow.context import Context
from .._workflow.estimators import ESTIMATORS
from .._workflow.keywords import estimator_settings, nested
from .._workflow.monitor import monitor_by
from .._workflow.ranking import rank_remotes
from .._workflow.recipe import Recipe, cleaned_by, edited, estimated_by, warnings_of
from .._workflow.spelling import as_flag, respelled, respelled_result
from . import results
from .options import (
    CLEANING,
    ESTIMATION,
    Command,
    add_options,
    check_pictures,
    given_options,
    print_steps,
    write_all,
)
from .stations import add_neighbour, add_stations, on_time, read_stations, recipe_of


def add_recipe(parser: ArgumentParser, *more: str) -> None:
    add_neighbour(parser)
    add_options(parser, *CLEANING, *ESTIMATION, *more)


def add_commands(command: Command) -> None:
    parser = command(process)
    add_stations(parser)
    results.add_outputs(parser).add_argument(
        "--plot-separation",
        metavar="FILE",
        help="with signal-noise separation: T, and Z beside the noise's",
    )
    add_recipe(parser, "estimator")

    parser = command(monitor)
    add_stations(parser)
    parser.add_argument(
        "--every",
        type=number_or_text,
        required=True,
        metavar="LENGTH",
        help="of a stretch, in seconds or as in 6h and 1.5d",
    )
    parser.add_argument("--plot", metavar="FILE", help="the change against time")
    add_recipe(parser, "estimator")

    parser = command(compare)
    add_stations(parser)
    parser.add_argument(
        "--estimators",
        metavar="NAMES",
        help=f"of {','.join(ESTIMATORS)}, each perhaps with :WEIGHTS; by default all that can run",
    )
    parser.add_argument(
        "--with",
        dest="others",
        nargs="+",
        default=[],
        metavar="FILE",
        help="other codes' results to lay over them",
    )
    parser.add_argument(
        "--truth", metavar="FILE", help="a result to measure misfit and coverage against"
    )
    parser.add_argument("--plot", metavar="FILE")
    add_recipe(parser)

    parser = command(remotes)
    add_stations(parser)
    parser.add_argument("--plot", metavar="FILE")
    add_options(parser, *ESTIMATION)

    parser = command(survey)
    parser.add_argument("file", help="the survey's TOML file")
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="of a Dask cluster; by default it runs here"
    )
    parser.add_argument("--force", action="store_true", help="redo finished stations too")
    parser.add_argument(
        "--no-overview", action="store_true", help="write no overview.html and overview.csv"
    )


def processed(stations: Sequence[Recording], recipe: Recipe) -> tuple[TransferFunction, Context]:
    """Run the recipe, and return what a report needs too."""
    cleaned = cleaned_by(recipe, stations)
    result = edited(estimated_by(recipe, cleaned).result, recipe)
    warn_of(result.warnings, known=warnings_of(stations))
    return respelled_result(result, as_flag), cleaned.context


def write_report_of(result: TransferFunction, context: Context, path: str) -> None:
    try:
        diagnostics = context.diagnose() if context.diagnose else None
    except MtsiftError as error:
        warn(f"the report has no motion diagnostics: {error}")
        diagnostics = None
    result.report(path, diagnostics)


def process(arguments: Namespace) -> None:
    """Estimate a station's impedance and tipper."""
    check_pictures(arguments.plot_separation)
    outputs = [*results.checked_outputs(arguments), arguments.plot_separation]
    if arguments.plot_separation:
        what = "with options of signal-noise separation, --estimator"
        arguments.estimator = one_of(arguments.estimator or "sns", ["sns"], what)
    stations = read_stations(arguments, outputs)
    result, context = processed(stations, recipe_of(arguments))
    results.show_and_write(result, arguments)
    write_all((arguments.report, partial(write_report_of, result, context)))
    if isinstance(result, SeparatedTransferFunction):
        write_all((arguments.plot_separation, result.plot_separation))


def monitor(arguments: Namespace) -> None:
    """Estimate each stretch of time by itself, and tell whether resistivity has changed."""
    check_pictures(arguments.plot)
    stations = read_stations(arguments, [arguments.plot])
    stretches = monitor_by(recipe_of(arguments), stations, arguments.every)
    print_steps(respelled_result(stretches.whole, as_flag).steps)
    print(f"\n{stretches.table()}\n\n{stretches.summary()}")
    write_all((arguments.plot, stretches.plot))


def compare(arguments: Namespace) -> None:
    """Run estimators side by side, on series that are cleaned once as by process."""
    from .._io.results.formats import read_result

    check_pictures(arguments.plot)
    stations = read_stations(arguments, [arguments.plot], [arguments.truth, *arguments.others])
    recipe = recipe_of(arguments)
    cleaned = cleaned_by(recipe, stations)
    local, *others = cleaned.with_findings()
    warn_of(local.warnings, known=warnings_of(stations))
    possible = [
        name
        for name in ESTIMATORS
        if (others or name not in ("rr", "sns"))
        and (name != "admittance" or ("ex" in local and "ey" in local))
    ]
    settings = {item.name: getattr(recipe.estimator, item.name) for item in fields(Estimator)}
    estimators = {}
    for label in arguments.estimators.split(",") if arguments.estimators else possible:
        name, _, weights = label.partition(":")
        estimator = ESTIMATORS[one_of(name, ESTIMATORS, "an estimator")](**settings)
        estimators[label] = cleaned.suited(replace(estimator, weights=weights or estimator.weights))
    truth = read_result(arguments.truth) if arguments.truth else None
    comparison = compare_estimators(
        estimators,
        spectra_of(cleaned.spectra(*estimators.values())),
        others=arguments.others,
        truth=truth and truth.rotate(-truth.rotation),
    )
    print_steps(respelled(step, as_flag) for step in local.steps)
    print(comparison.table())
    write_all((arguments.plot, comparison.plot))


def remotes(arguments: Namespace) -> None:
    """Rank candidate remotes by the error that each gives."""
    check_pictures(arguments.plot)
    local, others = on_time(arguments, read_stations(arguments, [arguments.plot]))
    estimator = RemoteReference(**estimator_settings(nested(given_options(arguments))))
    ranking = rank_remotes(local, *others, estimator=estimator)
    print(ranking.table())
    write_all((arguments.plot, ranking.plot))


def survey(arguments: Namespace) -> int:
    """Process all the stations of a survey file."""
    from .._survey.run import Outcome, run_survey

    said: set[str] = set()

    def show(outcome: Outcome) -> None:
        print(
            f"{outcome.name}: {outcome.status}{outcome.message and ': ' + outcome.message}",
            flush=True,
        )
        for message in outcome.warnings:
            print(f"  warning: {message}", flush=True)
        said.update(outcome.warnings)

    outcomes = run_survey(
        arguments.file,
        arguments.scheduler,
        force=arguments.force,
        on_outcome=show,
        overview=not arguments.no_overview,
    ).values()
    for message in dict.fromkeys(text for own in outcomes for text in own.warnings):
        if message not in said:
            print(f"warning: {message}")
    counts = Counter(outcome.status for outcome in outcomes)
    failed = [outcome.name for outcome in outcomes if outcome.status == "failed"]
    print(
        f"\n{counts['done']} done, {counts['skipped']} skipped, {len(failed)} failed"
        + (f": {', '.join(failed)}" if failed else "")
    )
    return int(bool(failed))
