"""The command line."""

from __future__ import annotations

import argparse
import atexit
import gc
import os
import signal
import sys
import time
import warnings
from collections.abc import Sequence
from typing import Any

from .._base.errors import MtsiftError
from .._base.memory import spare_address_space
from .._base.periods import in_hertz
from .._base.progress import reporting_to
from .._base.version import __version__
from .._workflow.spelling import as_flag, respelled
from . import demo, edit, estimate, export, inspect, series, view
from .interrupts import Stopped, stoppable


class _Progress:
    """One bar for the whole command. It shows up only once the work has taken a second."""

    def __init__(self) -> None:
        self._next = time.monotonic() + 1
        self._showing = self._has_shown = False

    def __call__(self, task: str, share: float) -> None:
        live = sys.stderr.isatty()
        if share >= 1 and live:
            self.clear()
        elif time.monotonic() > self._next or (share >= 1 and self._has_shown):
            self._next = time.monotonic() + (0.1 if live else 5)
            self._showing, self._has_shown = live, share < 1
            bar = "#" * round(20 * share)
            print(
                f"\r{task:12.12} [{bar:20}] {share:.0%}" if live else f"{task}: {share:.0%}",
                end="" if live else "\n",
                file=sys.stderr,
                flush=True,
            )

    def clear(self) -> None:
        if self._showing:
            print("\r" + " " * 42 + "\r", end="", file=sys.stderr, flush=True)
        self._showing = False


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mtsift",
        description="Impedances and tippers from noisy magnetotelluric time series.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"mtsift {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(function: Any) -> argparse.ArgumentParser:
        own = commands.add_parser(
            function.__name__.rstrip("_"),
            help=function.__doc__.replace("%", "%%"),
            description=function.__doc__,
            allow_abbrev=False,
        )
        own.set_defaults(function=function)
        if function.__name__ not in ("convert", "export"):
            own.add_argument(
                "--hertz", action="store_true", help="frequencies, not periods, in plots and tables"
            )
        return own

    for module in (demo, estimate, view, edit, export, series, inspect):
        module.add_commands(command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0, or 1 if a station of a survey failed, 2 for bad input, and 130 after Ctrl-C."""
    if argv is None:
        # Or Python would search all that was imported for cycles, and all objects on its way out.
        gc.freeze()
        atexit.register(gc.freeze)
        spare_address_space()
    arguments = build_parser().parse_args(argv)
    progress = _Progress()

    def say(text: str) -> None:
        progress.clear()
        print(respelled(text, as_flag), file=sys.stderr)

    try:
        with (
            stoppable(),
            warnings.catch_warnings(),
            reporting_to(progress),
            in_hertz(getattr(arguments, "hertz", False)),
        ):
            warnings.filterwarnings("default", category=UserWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            return arguments.function(arguments) or 0
    except MtsiftError as error:
        say(f"mtsift: error: {error}")
    except MemoryError:
        say(
            "mtsift: error: out of memory. Lower --memory-limit, or convert text to MTH5, which is"
            " read in blocks"
        )
    except (Stopped, KeyboardInterrupt) as stopped:
        say("mtsift: interrupted")
        return 128 + getattr(stopped, "number", signal.SIGINT)
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:  # as when the standard output is on a full disk
        say(f"mtsift: error: {error}")
    return 2
