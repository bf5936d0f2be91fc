"""Options that several commands share, and what they turn into."""

from __future__ import annotations

import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import clock
from .._base.errors import MtsiftError
from .._base.weights import WEIGHTS
from .._io.series.reader import find_files, read
from .._series.recording import Recording
from .._series.response import Response
from .._spectral.bands import Bands, as_bands
from .._spectral.selection import Selection
from ..motion import Tiltmeter

Command = Callable[[Callable[[Namespace], int | None]], ArgumentParser]


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def numbers(text: str) -> tuple[float, ...]:
    return tuple(map(float, text.split(",")))


def _pair(text: str) -> tuple[str, float | str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"expected CHANNEL=VALUE, not {text!r}")
    return name, number_or_text(value)


def add_reading(parser: ArgumentParser) -> Any:
    group = parser.add_argument_group(
        "reading",
        "What the files do not say themselves. FILE::NAME picks one of a file's stations.",
    )
    group.add_argument("--sample-rate", type=float, metavar="HZ")
    group.add_argument(
        "--start", metavar="TIME", help="of the first sample, such as 2024-01-31T12:00:00Z"
    )
    group.add_argument(
        "--channels", metavar="NAMES", help="the columns in order, such as bx,by,bz,ex,ey"
    )
    group.add_argument("--date-order", choices=("dmy", "mdy", "ymd"))
    group.add_argument("--decimal", choices=(".", ","), metavar="MARK")
    group.add_argument(
        "--fill", type=float, action="append", metavar="VALUE", help="a value that marks a gap"
    )
    group.add_argument("--calibration", metavar="FOLDER", help="of Metronix coil files")
    return group


def add_stations(parser: ArgumentParser) -> None:
    parser.add_argument("local", nargs="+", help="the station: files, a folder or a quoted glob")
    parser.add_argument(
        "-r",
        "--remote",
        nargs="+",
        action="append",
        default=[],
        metavar="PATH",
        help="a remote's files; repeat it for each remote",
    )
    group = add_reading(parser)
    group.add_argument("--station", help="which of the local files' stations")
    group.add_argument("--run", action="append", help="which runs of an MTH5 station")
    group.add_argument("--name", help="the local station's name in the results")
    group.add_argument(
        "--position",
        type=float,
        nargs="+",
        metavar="X",
        help="latitude, longitude and perhaps elevation",
    )
    for option, value, text in (
        ("azimuth", "DEGREES", "clockwise from north"),
        ("units", "UNITS", "such as ex=V/m"),
        ("dipole", "METRES", "for a channel in mV"),
        ("response", "GAIN|FILE", "recorded units for each nT or mV/km"),
    ):
        group.add_argument(
            f"--{option}",
            type=_pair,
            action="append",
            default=[],
            metavar=f"CHANNEL={value}",
            help=text,
        )
    group.add_argument(
        "--drift",
        type=number_or_text,
        metavar="SECONDS|auto",
        help="what the local clock gained; auto finds that and its offset",
    )
    group.add_argument(
        "--remote-sample-rate",
        type=float,
        metavar="HZ",
        help="these three are for remotes that differ from the local files",
    )
    group.add_argument("--remote-start", metavar="TIME")
    group.add_argument("--remote-channels", metavar="NAMES")


def reading_keywords(arguments: Namespace) -> dict[str, Any]:
    return {
        key: getattr(arguments, key)
        for key in (
            "sample_rate",
            "start",
            "channels",
            "date_order",
            "decimal",
            "fill",
            "calibration",
        )
    }


def split_station(paths: Sequence[str]) -> tuple[Any, str | None]:
    parts = [
        (path, None) if os.path.exists(path) or "::" not in path else path.rsplit("::", 1)
        for path in paths
    ]
    return parts[0][0] if len(parts) == 1 else [path for path, _ in parts], parts[-1][1]


def stations(
    arguments: Namespace, outputs: Iterable[str | None] = ()
) -> tuple[Recording, list[Recording]]:
    """Reads them, once it is clear that the outputs can be written."""
    inputs = [
        file
        for paths in (arguments.local, *arguments.remote)
        for file in find_files(split_station(paths)[0])
    ]
    for output in (Path(output) for output in outputs if output):
        if not output.absolute().parent.is_dir():
            raise MtsiftError(f"cannot write {output}: create its folder first")
        if output.exists() and any(output.samefile(file) for file in inputs):
            raise MtsiftError(
                f"{output} is an input, and would be overwritten: choose another name"
            )
    source, station = split_station(arguments.local)
    local = read(
        source,
        **reading_keywords(arguments),
        station=station or arguments.station,
        run=arguments.run,
        name=arguments.name,
        position=arguments.position,
        azimuths=dict(arguments.azimuth),
        units=dict(arguments.units),
        responses=dict(arguments.response)
        | {name: Response.dipole(length) for name, length in arguments.dipole},
    )
    remotes = [_remote(paths, arguments) for paths in arguments.remote]
    if arguments.drift == "auto":
        if not remotes:
            raise MtsiftError("--drift auto needs a --remote")
        local = clock.correct(local, clock.estimate(local, remotes[0]))
    elif arguments.drift is not None:
        local = clock.correct(local, arguments.drift)
    return local, remotes


def _remote(paths: Sequence[str], arguments: Namespace) -> Recording:
    """A remote takes from the local options only what it cannot do without."""
    source, station = split_station(paths)
    shared = reading_keywords(arguments)
    own = shared | {
        key: getattr(arguments, f"remote_{key}") for key in ("sample_rate", "start", "channels")
    }
    for borrowed in ((), ("sample_rate",), ("channels",), ("sample_rate", "channels")):
        keywords = own | {key: own[key] or shared[key] for key in borrowed}
        try:
            remote = read(source, station=station, **keywords)
            break
        except MtsiftError:
            if len(borrowed) == 2 or not (shared["sample_rate"] or shared["channels"]):
                raise
    return (
        read(source, station=station, **keywords | {"start": shared["start"]})
        if remote.start is None and shared["start"]
        else remote
    )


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


def add_settings(parser: ArgumentParser) -> Any:
    group = parser.add_argument_group("estimation")
    group.add_argument("--weights", choices=WEIGHTS, default="bounded")
    group.add_argument(
        "--bands",
        type=number_or_text,
        metavar="N|FILE",
        help="a number a decade (8), or an EMTF band file",
    )
    group.add_argument("--periods", type=float, nargs=2, metavar=("SHORTEST", "LONGEST"))
    group.add_argument("--threads", type=int)
    group.add_argument(
        "--memory-limit",
        metavar="SIZE",
        help="for Fourier coefficients, past which they go to disk (512MB)",
    )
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
            help="times, or seconds from the start",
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
        coherence=arguments.min_coherence,
        power=arguments.max_power,
        polarisation="auto" if sector == ["auto"] else sector,
        auto=bool(arguments.select),
    )
    bands = as_bands(arguments.bands)
    if arguments.periods:
        bands = replace(bands, shortest=min(arguments.periods), longest=max(arguments.periods))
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
    group.add_argument("--ssa-window", type=int, default=256, metavar="N")
    group.add_argument(
        "--filter-channels",
        type=lambda text: text.split(","),
        metavar="NAMES",
        help="by default all the fields",
    )
    return group


def filtered(local: Recording, remotes: Sequence[Recording], arguments: Namespace) -> Recording:
    from .. import filters

    channels = arguments.filter_channels
    threads = getattr(arguments, "threads", None)
    if arguments.lines:
        local = filters.lines(local, channels=channels, threads=threads)
    if arguments.pulses:
        local = filters.pulses(local, channels=channels, threads=threads)
    if arguments.tides:
        local = filters.tides(local, channels=channels, threads=threads)
    if arguments.despike:
        local = filters.despike(local, channels=channels)
    if arguments.notch:
        local = filters.notch(local, arguments.notch, channels=channels)
    if arguments.savgol:
        *window, order = arguments.savgol
        if len(window) not in (1, 2):
            raise MtsiftError("--savgol takes WINDOW ORDER, or BEFORE AFTER ORDER")
        local = filters.savgol(
            local,
            window[0] if len(window) == 1 else (window[0], window[1]),
            order,
            channels=channels,
        )
    if arguments.ssa == "auto" and remotes:
        local = filters.ssa(local, arguments.ssa_window, remote=remotes[0], channels=channels)
    elif arguments.ssa:
        if not all(map(str.isdecimal, arguments.ssa.split(","))):
            raise MtsiftError("--ssa takes components such as 1,2, or auto with a --remote")
        local = filters.ssa(
            local, arguments.ssa_window, list(map(int, arguments.ssa.split(","))), channels=channels
        )
    return local


def write_all(*jobs: tuple[str | None, Callable[[Any], object]]) -> None:
    for path, write in jobs:
        if path:
            write(path)
            print(f"wrote {path}")


def print_steps(steps: Iterable[str]) -> None:
    for step in steps:
        print(f"- {step}")
