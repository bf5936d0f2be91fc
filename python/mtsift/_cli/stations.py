"""The options that name and describe stations, and the reading of those."""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from .._base.errors import MtsiftError, warn, warn_of
from .._base.kinds import number_or_text
from .._io.outputs import Inputs, check_outputs
from .._io.series.finding import files_read, split_station
from .._io.series.reader import read_noting_idle
from .._io.series.traces import Options
from .._series.recording import Recording
from .._workflow.recipe import Recipe
from .options import add_options, given_options

# Each option that goes by channel: its keyword of `read`, its value, and its help.
_BY_CHANNEL = {
    "rename": ("names", "NAME", "such as e1=ex; the other options take the new name"),
    "azimuth": ("azimuths", "DEGREES", "clockwise from north"),
    "units": ("units", "UNITS", "such as ex=V/m"),
    "dipole": ("dipoles", "METRES", "for a channel in volts or millivolts"),
    "response": ("responses", "GAIN|FILE", "recorded units for each nT or mV/km"),
}
_FOR_ALL = ("date_order", "decimal", "fill", "calibration", "response_columns")
_FOR_EACH = ("sample_rate", "start", "channels")


def _pairs(text: str) -> list[tuple[str, float | str]]:
    """One, or several with commas between them."""
    parts = text.split(",")
    parts = parts if all("=" in part for part in parts) else [text]
    if "=" not in text:
        raise ArgumentTypeError(f"expected CHANNEL=VALUE, not {text!r}")
    return [(name, number_or_text(value)) for name, _, value in (p.partition("=") for p in parts)]


def _add_by_channel(group: Any, prefix: str) -> None:
    for option, (_, value, text) in _BY_CHANNEL.items():
        group.add_argument(
            f"--{prefix}{option}",
            type=_pairs,
            action="extend",
            default=[],
            metavar=f"CHANNEL={value}",
            help=None if prefix else text,
        )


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
    group.add_argument("--calibration", metavar="FOLDER", help="of the logger's and sensors' files")
    _add_by_channel(group, "")
    group.add_argument(
        "--response-columns",
        metavar="TITLES",
        help="for response files with no heading, such as frequency,real,imaginary",
    )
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
    add_options(parser, "clock")
    group = parser.add_argument_group(
        "reading the remotes",
        "These hold for all remotes. Of the first three, a remote takes the local one if it must.",
    )
    group.add_argument("--remote-sample-rate", type=float, metavar="HZ")
    group.add_argument("--remote-start", metavar="TIME")
    group.add_argument("--remote-channels", metavar="NAMES")
    _add_by_channel(group, "remote-")


def reading_options(arguments: Namespace, prefix: str = "") -> Options:
    """The local station's, or with the prefix "remote_" the remotes'."""
    keywords = {key: getattr(arguments, key) for key in _FOR_ALL}
    keywords |= {key: getattr(arguments, prefix + key) for key in _FOR_EACH}
    for option, (key, _, _) in _BY_CHANNEL.items():
        keywords[key] = dict(getattr(arguments, prefix + option))
    return Options(**keywords)


def add_neighbour(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--magnetic-from",
        nargs="+",
        metavar="PATH",
        help="a neighbour whose bx and by serve in place of the site's; it is read as a remote is",
    )


class Source(NamedTuple):
    """A station as it was read, and how."""

    recording: Recording
    paths: str | list[str]
    options: Options


def recipe_of(arguments: Namespace) -> Recipe:
    """Return the recipe that the flags ask for. A neighbour is read after the remotes."""
    neighbour = len(arguments.remote) if getattr(arguments, "magnetic_from", None) else None
    return Recipe.default(**given_options(arguments), magnetic_from=neighbour)


def read_stations(
    arguments: Namespace,
    outputs: Iterable[str | None],
    inputs: Iterable[str | None] = (),
    scratch: Path | None = None,
) -> list[Recording]:
    """Read the local station, the remotes and any neighbour."""
    return [source.recording for source in read_sources(arguments, outputs, inputs, scratch)]


def on_time(
    arguments: Namespace, stations: Sequence[Recording]
) -> tuple[Recording, list[Recording]]:
    """Take out any --drift, for a command that runs no recipe."""
    steps = [step for step in Recipe.default(drift=arguments.drift).steps if step.name == "drift"]
    local, *remotes = Recipe(steps).clean(*stations) if steps else stations
    return local, remotes


def read_sources(
    arguments: Namespace,
    outputs: Iterable[str | None],
    inputs: Iterable[str | None] = (),
    scratch: Path | None = None,
) -> list[Source]:
    """The local station, the remotes and any neighbour, once it is clear that the outputs can be
    written and replace no input."""
    source, station = split_station(arguments.local)
    if station and arguments.station not in (None, station):
        raise MtsiftError(f"--station {arguments.station} contradicts ::{station}: give only one")
    own = replace(
        reading_options(arguments),
        station=station or arguments.station,
        run=arguments.run,
        name=arguments.name,
        position=arguments.position,
        scratch=scratch,
    )
    far = reading_options(arguments, "remote_")
    files = files_read(source, own)
    others = [*arguments.remote, *filter(None, [getattr(arguments, "magnetic_from", None)])]
    for paths in others:
        files += files_read(split_station(paths)[0], far)
    bands = getattr(arguments, "bands", None)
    check_outputs(outputs, Inputs([*files, *inputs, bands if isinstance(bands, str) else None]))

    local, idle = read_noting_idle(source, own)
    remotes = []
    for paths in others:
        remote, also_idle = _remote(paths, far, own)
        remotes.append(remote)
        idle = {key: text for key, text in idle.items() if key not in _FOR_ALL or key in also_idle}
        idle |= {f"remote {key}": also_idle[key] for key in {"channels"} & set(also_idle)}
    local.warnings += tuple(idle.values())
    if not remotes and any(value for key, value in vars(arguments).items() if "remote_" in key):
        warn("the --remote-... options have no effect without a --remote")
    sources = [Source(local, source, own), *remotes]
    warn_of(message for read in sources for message in read.recording.warnings)
    return sources


def _remote(paths: Sequence[str], own: Options, local: Options) -> tuple[Source, dict[str, str]]:
    """A remote takes from the local options only what it cannot do without."""
    source, station = split_station(paths)
    spare = [key for key in ("sample_rate", "channels") if getattr(local, key)]
    tries = [[], *([key] for key in spare), *([spare] if len(spare) > 1 else [])]
    for borrowed in tries:
        keywords: dict[str, Any] = {
            key: getattr(own, key) or getattr(local, key) for key in borrowed
        }
        options = replace(own, station=station, **keywords)
        try:
            remote, idle = read_noting_idle(source, options)
            break
        except MtsiftError:
            if borrowed is tries[-1]:
                raise
    if remote.start is None and local.start:
        options = replace(options, start=local.start)
        remote, idle = read_noting_idle(source, options)
        borrowed = [*borrowed, "start"]
    if taken := [key.replace("_", " ") for key in borrowed if not getattr(own, key)]:
        remote.steps += (f"assumed that it has the local station's {' and '.join(taken)}",)
    return Source(remote, source, options), idle
