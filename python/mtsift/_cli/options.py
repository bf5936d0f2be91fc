"""Options that several commands share, and what they turn into."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

from .._base.errors import warn_of
from .._base.weights import WEIGHTS
from .._io.outputs import PICTURES
from .._spectral.bands import Bands, named_bands
from .._spectral.selection import Selection
from .._workflow.prefilters import SSA_WINDOW, Prefilters
from ..motion import Tiltmeter

Command = Callable[[Callable[[Namespace], int | None]], ArgumentParser]


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def numbers(text: str) -> tuple[float, ...]:
    return tuple(map(float, text.split(",")))


def add_tiltmeter(parser: ArgumentParser) -> Any:
    group = parser.add_argument_group("motion")
    group.add_argument("--tilt-kind", choices=("dip", "pitch-roll"), default="dip")
    group.add_argument(
        "--tilt-units", default="degrees", metavar="UNITS", help="degrees, radians, mrad, arcmin..."
    )
    group.add_argument(
        "--tilt-signs",
        type=int,
        nargs=2,
        default=(1, 1),
        metavar="SIGN",
        help="-1 for a tilt that counts the other way",
    )
    group.add_argument(
        "--declination",
        type=float,
        metavar="DEGREES",
        help="orient the station by its main field, or without one by the remote's variations",
    )
    add_noise_references(group)
    return group


def add_noise_references(group: Any) -> None:
    group.add_argument(
        "--noise-reference",
        action="append",
        default=[],
        metavar="CHANNEL",
        help="such as a current meter, whose noise is taken out of the fields; may be repeated",
    )


def tiltmeter(arguments: Namespace) -> Tiltmeter:
    return Tiltmeter(arguments.tilt_kind, arguments.tilt_units, arguments.tilt_signs)


def add_resources(group: Any) -> None:
    group.add_argument("--threads", type=int)
    group.add_argument(
        "--memory-limit",
        metavar="SIZE",
        help="for Fourier coefficients, past which they go to disk (512MB)",
    )


def add_settings(parser: ArgumentParser) -> Any:
    group = parser.add_argument_group("estimation")
    group.add_argument("--weights", choices=WEIGHTS, default="bounded")
    group.add_argument(
        "--bands",
        type=number_or_text,
        metavar="N|FILE",
        help="a number a decade (8), or an EMTF band file",
    )
    group.add_argument(
        "--band-window",
        type=int,
        metavar="N",
        help="the samples that a band file's bins are of (128)",
    )
    group.add_argument("--periods", type=float, nargs=2, metavar=("SHORTEST", "LONGEST"))
    add_resources(group)
    chosen = parser.add_argument_group("selection")
    chosen.add_argument(
        "--select", choices=("auto",), help="leave out what is much noisier than the quietest part"
    )
    for option in ("include", "exclude"):
        chosen.add_argument(
            f"--{option}",
            type=number_or_text,
            nargs=2,
            action="append",
            default=[],
            metavar=("FROM", "TO"),
            help="times; or from the start, in seconds or as in 6h and 1.5d; may be repeated",
        )
    chosen.add_argument(
        "--reject",
        type=number_or_text,
        nargs=3,
        action="append",
        default=[],
        metavar=("PERIOD", "FROM", "TO"),
        help="as --exclude, for the band at that period alone",
    )
    chosen.add_argument("--min-coherence", type=float, metavar="SQUARED")
    chosen.add_argument("--max-power", type=float, metavar="TIMES_MEDIAN")
    chosen.add_argument(
        "--polarisation",
        type=number_or_text,
        nargs="+",
        metavar="AZIMUTH",
        help="two azimuths of B to leave out between, or auto",
    )
    return group


def settings(arguments: Namespace) -> dict[str, Any]:
    sector = arguments.polarisation
    selection = Selection(
        include=arguments.include,
        exclude=arguments.exclude,
        reject=arguments.reject,
        coherence=arguments.min_coherence,
        power=arguments.max_power,
        polarisation="auto" if sector == ["auto"] else sector,
        auto=bool(arguments.select),
    )
    bands = named_bands(arguments.bands, arguments.band_window, arguments.periods)
    return {
        "weights": arguments.weights,
        "bands": None if bands == Bands() else bands,
        "select": None if selection == Selection() else selection,
        "threads": arguments.threads,
        "memory_limit": arguments.memory_limit,
    }


def add_filters(parser: ArgumentParser) -> Any:
    group = parser.add_argument_group("filters", "They act on the local station, in this order.")
    group.add_argument(
        "--lines", action="store_true", help="find and remove narrow lines, such as the mains"
    )
    group.add_argument(
        "--pulses", action="store_true", help="find and subtract repeating pulses, as of a fence"
    )
    group.add_argument(
        "--tides", action="store_true", help="subtract the tides and the harmonics of the day"
    )
    group.add_argument(
        "--despike", action="store_true", help="remove spikes and steps, with no remote"
    )
    group.add_argument(
        "--notch", type=numbers, metavar="HZ[,HZ]", help="remove these lines and their harmonics"
    )
    group.add_argument(
        "--savgol", type=int, nargs="+", metavar="N", help="WINDOW ORDER, or BEFORE AFTER ORDER"
    )
    group.add_argument(
        "--ssa", metavar="N[,N]|auto", help="the components to drop; auto chooses by the remote"
    )
    group.add_argument("--ssa-window", type=int, default=SSA_WINDOW, metavar="N")
    group.add_argument(
        "--filter-channels",
        type=lambda text: text.split(","),
        metavar="NAMES",
        help="by default all the fields",
    )
    return group


def prefilters(arguments: Namespace) -> Prefilters:
    asked = Prefilters(**{item.name: getattr(arguments, item.name) for item in fields(Prefilters)})
    warn_of(asked.idle())
    return asked


def check_pictures(*paths: str | None) -> None:
    """Matplotlib takes long to load, and is asked only about an unusual ending."""
    for path in paths:
        if path is not None and Path(path).suffix.lower() not in PICTURES:
            from .._plot.canvas import picture_format

            picture_format(path)


def write_all(*jobs: tuple[str | None, Callable[[Any], object]]) -> None:
    for path, write in jobs:
        if path:
            write(path)
            print(f"wrote {path}")


def print_steps(steps: Iterable[str]) -> None:
    for step in steps:
        print(f"- {step}")
