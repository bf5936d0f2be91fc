"""The commands for a survey's results as a whole: strike and export."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path

from .._base.errors import MtsiftError
from .._base.kinds import number_or_text
from .._base.text import text_table
from .._io.outputs import Inputs, check_outputs
from .._io.results import inversion
from .._io.results.formats import RESULT_MODULES, read_result
from .._results.dimensionality import dimensionality
from .options import Command, print_steps


def _add_results(parser: ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="RESULT", help="or a survey's folder of them")
    parser.add_argument(
        "--periods",
        type=number_or_text,
        nargs=2,
        metavar=("SHORTEST", "LONGEST"),
        help="only these, in seconds or as in 100Hz",
    )


def add_commands(command: Command) -> None:
    _add_results(command(strike))

    parser = command(export)
    _add_results(parser)
    parser.add_argument("--format", choices=inversion.FORMATS, required=True)
    parser.add_argument("-o", "--output", metavar="FILE", required=True)
    parser.add_argument(
        "--error-floor", type=float, default=5, metavar="PERCENT", help="of |Z| (5)"
    )
    parser.add_argument("--tipper-floor", type=float, default=0.03, metavar="ERROR", help="(0.03)")
    parser.add_argument(
        "--strike",
        type=float,
        metavar="DEGREES",
        help="the azimuth of x from true north; for MARE2DEM it is found by default",
    )
    parser.add_argument(
        "--per-decade", type=float, metavar="N", help="by default the results' own periods, or 8"
    )


def _files(paths: list[str]) -> list[Path]:
    """Of a folder, each station's JSON, or else its first other result that can be read."""
    files = []
    for path in map(Path, paths):
        endings = [".json", *(own for own in RESULT_MODULES if own != ".csv")]
        inside = [file for file in path.glob("*") if file.suffix.lower() in endings]
        inside.sort(key=lambda file: -endings.index(file.suffix.lower()))
        files += sorted({file.stem: file for file in inside}.values()) or [path]
    return files


def strike(arguments: Namespace) -> None:
    """Give the strike, skew and ellipticity of each station, and of all together."""
    results = [read_result(file) for file in _files(arguments.files)]
    whole = dimensionality(*results, periods=arguments.periods)
    rows = []
    for result in results:
        with suppress(MtsiftError):
            rows.append((result.name, dimensionality(result, periods=arguments.periods)))
    rows += [("all", whole)] * (len(results) > 1)
    columns = {
        "station": [name for name, _ in rows],
        "bands": [str(own.bands) for _, own in rows],
        "strike/deg": [f"{own.strike:.1f} +- {own.strike_err:4.1f}" for _, own in rows],
        "skew/deg": [f"{own.skew:.1f} +- {own.skew_err:.1f}" for _, own in rows],
        "ellipticity": [f"{own.ellipticity:.3f} +- {own.ellipticity_err:.3f}" for _, own in rows],
    }
    print(f"{text_table(columns)}\n\nThe strike is east of north, or 90 degrees from that.")


def export(arguments: Namespace) -> None:
    """Write a survey's results as a data file for ModEM or MARE2DEM."""
    files = _files(arguments.files)
    check_outputs([arguments.output], Inputs(files))
    names = ("error_floor", "tipper_floor", "strike", "periods", "per_decade")
    options = {name: getattr(arguments, name) for name in names}
    results = [read_result(file) for file in files]
    print_steps(inversion.export(results, arguments.output, arguments.format, **options))
    print(f"wrote {arguments.output}")
