"""Commands that estimate: process, monitor, compare, remotes and survey."""

from __future__ import annotations

from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from .. import filters, motion
from .._base.errors import MtsiftError, one_of, warn, warn_of
from .._estimators.classic import RemoteReference
from .._results.masking import masked
from .._results.separated import SeparatedTransferFunction
from .._results.transfer_function import TransferFunction
from .._series.recording import Recording
from .._workflow.compare import compare as compare_estimators
from .._workflow.monitor import monitor as monitor_station
from .._workflow.process import ESTIMATORS, Choices, Processed, process_quietly, warnings_of
from .._workflow.ranking import rank_remotes
from ..motion._methods import METHODS
from . import options, results
from .choices import add_choices, choices_of, separation_estimator
from .options import Command, check_pictures, print_steps, write_all
from .stations import add_stations, read_stations


def add_commands(command: Command) -> None:
    parser = command(process)
    add_stations(parser)
    results.add_outputs(parser).add_argument(
        "--plot-separation",
        metavar="FILE",
        help="with signal-noise separation: T, and Z beside the noise's",
    )
    add_choices(parser)

    parser = command(monitor)
    add_stations(parser)
    parser.add_argument(
        "--every",
        type=options.number_or_text,
        required=True,
        metavar="LENGTH",
        help="of a stretch, in seconds or as in 6h and 1.5d",
    )
    parser.add_argument("--plot", metavar="FILE", help="the change against time")
    add_choices(parser)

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
    options.add_settings(parser)
    options.add_tiltmeter(parser).add_argument(
        "--motion", choices=(*METHODS, "none"), default="combined"
    )

    parser = command(remotes)
    add_stations(parser)
    parser.add_argument("--plot", metavar="FILE")
    options.add_settings(parser)

    parser = command(survey)
    parser.add_argument("file", help="the survey's TOML file")
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="of a Dask cluster; by default it runs here"
    )
    parser.add_argument("--force", action="store_true", help="redo finished stations too")
    parser.add_argument(
        "--no-overview", action="store_true", help="write no overview.html and overview.csv"
    )


def processed(stations: Sequence[Recording], choices: Choices) -> Processed:
    done = process_quietly(stations, choices)
    warn_of(done.result.warnings, known=warnings_of(stations))
    return done


def write_report_of(
    result: TransferFunction, done: Processed, threads: int | None, path: str
) -> None:
    try:
        diagnostics = done.diagnose(threads) if done.diagnose else None
    except MtsiftError as error:
        warn(f"the report has no motion diagnostics: {error}")
        diagnostics = None
    result.report(path, diagnostics)


def process(arguments: Namespace) -> None:
    """Estimate a station's impedance and tipper."""
    check_pictures(arguments.plot_separation)
    outputs = [*results.checked_outputs(arguments), arguments.plot_separation]
    local, others = read_stations(arguments, outputs)
    if arguments.plot_separation:
        arguments.estimator = separation_estimator(arguments)
    choices = choices_of(arguments)
    local = options.prefilters(arguments).applied(local, others, arguments.threads)
    done = processed([local, *others], choices)
    result = masked(done.result, arguments.mask).rotate(arguments.rotate)
    warn_of(result.warnings, known=done.result.warnings)
    results.show_and_write(result, arguments)
    write_all((arguments.report, partial(write_report_of, result, done, choices.threads)))
    if isinstance(result, SeparatedTransferFunction):
        write_all((arguments.plot_separation, result.plot_separation))


def monitor(arguments: Namespace) -> None:
    """Estimate each stretch of time by itself, and tell whether resistivity has changed."""
    check_pictures(arguments.plot)
    local, others = read_stations(arguments, [arguments.plot])
    local = options.prefilters(arguments).applied(local, others, arguments.threads)
    found = monitor_station(local, *others, every=arguments.every, **vars(choices_of(arguments)))
    print_steps(found.whole.steps)
    print(f"\n{found.table()}\n\n{found.summary()}")
    write_all((arguments.plot, found.plot))


def compare(arguments: Namespace) -> None:
    """Run estimators side by side on shared spectra."""
    from .._io.results.formats import read_result

    check_pictures(arguments.plot)
    local, others = read_stations(arguments, [arguments.plot], [arguments.truth, *arguments.others])
    remote = next((other for other in others if "bx" in other), None)
    asked = arguments.motion != "combined" or options.tiltmeter(arguments) != motion.Tiltmeter()
    if "tilt_x" not in local and asked and arguments.motion != "none":
        warn("the options of motion have no effect without tilt_x and tilt_y: see --rename")
    if "tilt_x" in local and arguments.motion != "none":
        local = motion.correct(
            local,
            remote,
            arguments.motion,
            tiltmeter=options.tiltmeter(arguments),
            noise_references=arguments.noise_reference,
        )
    elif arguments.noise_reference:
        local = filters.cancel(local, arguments.noise_reference, remote)
    if arguments.declination is not None:
        local = motion.orient(local, arguments.declination, remote)
    possible = [
        name
        for name in ESTIMATORS
        if (others or name not in ("rr", "sns"))
        and (name != "admittance" or ("ex" in local and "ey" in local))
    ]
    estimators = {}
    for label in arguments.estimators.split(",") if arguments.estimators else possible:
        name, _, weights = label.partition(":")
        estimator = ESTIMATORS[one_of(name, ESTIMATORS, "an estimator")](
            **options.settings(arguments)
        )
        estimators[label] = replace(estimator, weights=weights or estimator.weights)
    truth = read_result(arguments.truth) if arguments.truth else None
    found = compare_estimators(
        estimators,
        local,
        *others,
        others=arguments.others,
        truth=truth and truth.rotate(-truth.rotation),
    )
    print_steps(local.steps)
    print(f"{found.table()}\n\nThe spectra took {found.spectra_seconds:.3f} s, once.")
    write_all((arguments.plot, found.plot))


def remotes(arguments: Namespace) -> None:
    """Rank candidate remotes by the error that each gives."""
    check_pictures(arguments.plot)
    local, others = read_stations(arguments, [arguments.plot])
    ranking = rank_remotes(local, *others, estimator=RemoteReference(**options.settings(arguments)))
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
