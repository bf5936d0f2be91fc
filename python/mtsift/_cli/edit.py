"""The command that changes results without estimating again: edit."""

from __future__ import annotations

import itertools
from argparse import Namespace
from typing import Any

from .._base.errors import MtsiftError, warn_of
from .._base.kinds import number_or_text
from .._base.periods import as_period
from .._io.outputs import Inputs, check_outputs
from .._io.results.formats import read_result
from .._results.header import STATED, updated_header
from .._results.masking import bands_in, checked_mask, masked
from .._results.merging import Range, merge
from .._results.transfer_function import amended
from .._series.position import as_position
from . import results
from .options import Command, write_all


def add_commands(command: Command) -> None:
    parser = command(edit)
    parser.add_argument("files", nargs="+", metavar="RESULT", help="several are merged into one")
    parser.add_argument(
        "--join-at",
        type=number_or_text,
        nargs="+",
        metavar="PERIOD",
        help="where each result ends and the next begins; by default overlaps are averaged",
    )
    parser.add_argument(
        "--periods",
        type=number_or_text,
        nargs=2,
        metavar=("SHORTEST", "LONGEST"),
        help="keep only these",
    )
    parser.add_argument("--name", help="the station's")
    parser.add_argument(
        "--position", type=float, nargs="+", metavar="X", help="latitude, longitude and elevation"
    )
    results.add_outputs(parser)


def _ranges(joints: list[Any] | None, count: int) -> list[Range] | None:
    if joints is None:
        return None
    joints = [as_period(own, "--join-at") for own in joints]
    if len(joints) != count - 1 or joints != sorted(joints):
        raise MtsiftError(
            "--join-at takes one period fewer than there are results, both in ascending order"
        )
    return list(itertools.pairwise([None, *joints, None]))


def edit(arguments: Namespace) -> None:
    """Merge results, mask their bands, rotate them, or write them in another format."""
    ranges = _ranges(arguments.join_at, len(arguments.files))
    check_outputs(results.checked_outputs(arguments), Inputs(arguments.files))
    given = [read_result(path) for path in arguments.files]
    result = merge(*given, ranges=ranges) if len(given) > 1 else given[0]
    if arguments.periods:
        result = result.keep(bands_in(result.periods, *checked_mask([arguments.periods])))
        step = f"kept the periods from {result.periods[0]:.4g} to {result.periods[-1]:.5g} s"
        result = amended(result, steps=(*result.steps, step))
    edited = masked(result.rotate(arguments.rotate or 0), arguments.mask or ())
    warn_of(edited.warnings, known=result.warnings)
    stated = {key: getattr(arguments, key) for key in STATED}
    edited = amended(edited, header=updated_header(edited.header, stated))
    if arguments.name is not None:
        edited = amended(edited, name=arguments.name)
    if arguments.position:
        edited = amended(edited, position=as_position(arguments.position))
    results.show_and_write(edited, arguments)
    write_all((arguments.report, edited.report))
