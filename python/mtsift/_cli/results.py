"""What the commands print and write of a result."""

from __future__ import annotations

import math
from argparse import ArgumentParser, Namespace
from functools import partial
from typing import Any

import numpy as np

from .._base.errors import finite, warn
from .._base.text import period_list
from .._io.results.formats import check_result_path
from .._results.masking import checked_mask
from .._results.transfer_function import TransferFunction, reliable_part
from .options import add_options, check_pictures, print_steps, write_all


def add_edits(parser: ArgumentParser) -> None:
    add_options(parser, "edits")
    parser.add_argument(
        "--reliable-only",
        action="store_true",
        help="leave the rows that are not reliable out of -o",
    )


def add_outputs(parser: ArgumentParser) -> Any:
    group = parser.add_argument_group("results")
    group.add_argument(
        "-o",
        "--output",
        action="append",
        default=[],
        metavar="FILE",
        help=".edi, .zrr, .xml, .csv or .json; may be repeated",
    )
    add_edits(parser)
    group.add_argument("--plot", metavar="FILE", help="the sounding curves: .png, .pdf or .svg")
    group.add_argument("--diagonal", action="store_true", help="with Zxx and Zyy in --plot")
    group.add_argument("--rho-plus", action="store_true", help="with each mode's rho+ in --plot")
    group.add_argument("--plot-phase-tensor", metavar="FILE", help="its ellipses, skew and strike")
    group.add_argument("--plot-arrows", metavar="FILE", help="the induction arrows")
    group.add_argument("--plot-usage", metavar="FILE", help="the windows kept and their weights")
    group.add_argument(
        "--report", metavar="FILE", help="one HTML page with all plots, steps and warnings"
    )
    return group


def checked_outputs(arguments: Namespace) -> list[str | None]:
    """The files that `add_outputs` names, once their options are known to be good."""
    for output in arguments.output:
        check_result_path(output)
    pictures = [
        arguments.plot,
        arguments.plot_phase_tensor,
        arguments.plot_arrows,
        arguments.plot_usage,
    ]
    check_pictures(*pictures)
    finite(arguments.rotate or 0, "--rotate")
    checked_mask(arguments.mask or ())
    if arguments.reliable_only and not arguments.output:
        warn("--reliable-only has no effect without -o")
    if (arguments.diagonal or arguments.rho_plus) and not arguments.plot:
        warn(f"--{'diagonal' if arguments.diagonal else 'rho-plus'} has no effect without --plot")
    return [*arguments.output, arguments.report, *pictures]


def print_result(result: TransferFunction) -> None:
    print(
        f"{result.name}: {len(result)} periods from {result.periods[0]:.4g} to"
        f" {result.periods[-1]:.5g} s"
    )
    print_steps(result.steps)
    print(f"\n{result.table(math.ceil(len(result) / 12))}\n")
    notes = np.array(result.notes)
    for note in dict.fromkeys(filter(None, result.notes)):
        print(f"not reliable at {period_list(result.periods[notes == note])}: {note}")


def show_and_write(result: TransferFunction, arguments: Namespace) -> None:
    """All of `add_outputs` but the report."""
    print_result(result)
    written = reliable_part(result) if arguments.reliable_only else result
    write_all(
        *((output, written.write) for output in arguments.output),
        (
            arguments.plot,
            partial(result.plot, diagonal=arguments.diagonal, rho_plus=arguments.rho_plus),
        ),
        (arguments.plot_phase_tensor, result.plot_phase_tensor),
        (arguments.plot_arrows, result.plot_arrows),
        (arguments.plot_usage, result.plot_usage),
    )
