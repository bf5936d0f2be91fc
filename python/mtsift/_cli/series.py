"""Commands that write time series: convert, correct, separate, repair and filter."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from .. import filters, motion
from .._base.errors import warn, warn_of
from .._io.files import scratch_beside
from .._io.series.writer import check_series_path
from .._series.recording import Recording
from .._timedomain.outliers import THRESHOLD
from .._timedomain.repair import repair as repair_station
from .._timedomain.separate import separate as separate_station
from .._workflow.keywords import nested, tiltmeter_of
from .._workflow.steps.filters import Filters
from ..motion._methods import METHODS
from .options import Command, add_options, check_pictures, given_options, print_steps, write_all
from .stations import add_stations, on_time, read_stations, recipe_of

_PARTS = ("signal", "correlated", "residual")


def add_commands(command: Command) -> None:
    def common(parser: ArgumentParser, plot: str) -> ArgumentParser:
        add_stations(parser)
        parser.add_argument(
            "-o",
            "--output",
            required=True,
            metavar="FILE",
            help=".h5 for MTH5, or .txt or .csv, perhaps with .gz",
        )
        parser.add_argument("--plot", metavar="FILE", help=plot)
        return parser

    common(command(convert), "the series")
    group = common(command(correct), "the diagnostics")
    add_options(
        group, "--tilt_kind", "--tilt_units", "--tilt_signs", "--noise_references", "--declination"
    )
    group.add_argument("--method", choices=METHODS, default="combined")
    group.add_argument(
        "--by-period", action="store_true", help="the full tilt response, in place of a constant"
    )
    add_options(common(command(separate), "an excerpt of the three parts"), "resources")
    common(command(repair), "the series before and after").add_argument(
        "--threshold", type=float, default=THRESHOLD, help="in units of the local scatter"
    )
    parser = common(command(filter_), "the series before and after")
    add_options(parser, "filters", "--noise_references")


def _stations(arguments: Namespace, outputs: Sequence[str]) -> tuple[Recording, list[Recording]]:
    check_pictures(arguments.plot)
    for output in outputs:
        check_series_path(output)
    return on_time(arguments, read_stations(arguments, [*outputs, arguments.plot]))


def convert(arguments: Namespace) -> None:
    """Write a station's files, in any format and of any size, as one MTH5 or text file."""
    check_pictures(arguments.plot)
    check_series_path(arguments.output)
    if arguments.remote and arguments.drift != "auto":
        warn("convert has no use for a --remote, but for --drift auto")
    with scratch_beside(arguments.output) as scratch:
        outputs = [arguments.output, arguments.plot]
        local, _ = on_time(arguments, read_stations(arguments, outputs, scratch=scratch))
        print_steps(local.steps)
        write_all((arguments.output, local.write), (arguments.plot, local.plot))


def correct(arguments: Namespace) -> None:
    """Remove a seafloor station's motion noise, and write the series."""
    local, remotes = _stations(arguments, [arguments.output])
    remote = remotes[0] if remotes else None
    if len(remotes) > 1:
        warn("correct uses only the first --remote")
    tiltmeter = tiltmeter_of(nested(given_options(arguments)))
    corrected = motion.correct(
        local,
        remote,
        arguments.method,
        tiltmeter=tiltmeter,
        by_period=arguments.by_period,
        noise_references=arguments.noise_references or (),
    )
    result = (
        corrected
        if arguments.declination is None
        else motion.orient(corrected, arguments.declination, remote)
    )
    print_steps(result.steps)
    write_all((arguments.output, result.write))
    if arguments.plot:
        diagnostics = motion.diagnose(local, corrected, remote, tiltmeter=tiltmeter)
        print(f"\n{diagnostics.table()}\n")
        write_all((arguments.plot, diagnostics.plot))


def separate(arguments: Namespace) -> None:
    """Write a station as signal, correlated noise and residual: OUTPUT with those words in its
    name."""
    check_series_path(arguments.output)
    output = Path(arguments.output)
    ending = "".join(output.suffixes[-2 if output.suffix == ".gz" else -1 :])
    paths = [
        str(output.with_name(f"{output.name.removesuffix(ending)}_{part}{ending}"))
        for part in _PARTS
    ]
    local, remotes = _stations(arguments, paths)
    parts = separate_station(
        local, *remotes, threads=arguments.threads, memory_limit=arguments.memory_limit
    )
    print_steps(parts.result.steps)
    write_all(
        *((path, part.write) for path, part in zip(paths, parts, strict=True)),
        (arguments.plot, parts.plot),
    )


def repair(arguments: Namespace) -> None:
    """Replace spikes and switching steps with their prediction, and write the series."""
    local, remotes = _stations(arguments, [arguments.output])
    repaired = repair_station(local, *remotes, threshold=arguments.threshold)
    print_steps(repaired.steps)
    write_all(
        (arguments.output, repaired.write), (arguments.plot, partial(repaired.plot, before=local))
    )


def filter_(arguments: Namespace) -> None:
    """Filter a station and write the series. Of --notch, --savgol and --ssa, it tells which periods
    keep 90 % of their amplitude."""
    local, remotes = _stations(arguments, [arguments.output])
    filtered = local
    if arguments.noise_references:
        remote = next((other for other in remotes if "bx" in other), None)
        filtered = filters.cancel(local, arguments.noise_references, remote)
    steps = recipe_of(arguments).steps
    asked = next((step for step in steps if isinstance(step, Filters)), Filters())
    warn_of(asked.idle())
    cleaned = asked.cleaned(filtered, None)
    filtered = asked.shaped(cleaned, remotes)
    print_steps(filtered.steps)
    write_all(
        (arguments.output, filtered.write), (arguments.plot, partial(filtered.plot, before=local))
    )
    # The others subtract noise, and what that takes from a period is no loss of signal.
    if filtered is not cleaned and max(map(len, local.runs)) >= 256:
        ranges = filters.passband(cleaned, filtered).ranges or ()
        print(
            "periods that keep 90 % of their amplitude:",
            ", ".join(f"{short:.4g} to {long:.4g} s" for short, long in ranges[:12]) or "none",
        )
