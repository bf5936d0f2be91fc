"""The options that steer `process`, for all the commands that run it."""

from __future__ import annotations

from argparse import ArgumentParser, BooleanOptionalAction, Namespace

from .._base.errors import one_of
from .._estimators.separation import SignalNoiseSeparation
from .._workflow.process import ESTIMATORS, Choices
from ..motion._methods import METHODS
from . import options
from .stations import add_neighbour


def add_choices(parser: ArgumentParser) -> None:
    add_neighbour(parser)
    group = options.add_settings(parser)
    group.add_argument("--estimator", choices=ESTIMATORS, help="by default adaptive")
    group.add_argument(
        "--sns-mode", choices=("ls-ls", "rr-ls", "rr-rr"), help="implies --estimator sns"
    )
    group.add_argument(
        "--no-smooth", action="store_true", help="separate band by band; implies --estimator sns"
    )
    for name, what in (("lines", "lines and tides"), ("pulses", "pulses")):
        group.add_argument(
            f"--no-{name}", action="store_true", help=f"do not look for {what} to remove"
        )
    group.add_argument("--repair", action=BooleanOptionalAction, help="by default, if it helps")
    group.add_argument(
        "--all-remotes", action="store_true", help="keep even those that seem to share the noise"
    )
    group.add_argument(
        "--no-check", action="store_true", help="do not look for wrong polarity, gain or clock"
    )
    group.add_argument(
        "--no-clock", action="store_true", help="do not correct a drift that the remote shows"
    )
    options.add_tiltmeter(parser).add_argument(
        "--motion", choices=(*METHODS, "none"), help="by default combined, where there is tilt"
    )
    options.add_filters(parser)


def separation_estimator(arguments: Namespace) -> str:
    """The estimator that its options imply. Raises if another was asked for."""
    what = "with options of signal-noise separation, --estimator"
    return one_of(arguments.estimator or "sns", ["sns"], what)


def choices_of(arguments: Namespace) -> Choices:
    estimator = arguments.estimator
    if arguments.sns_mode or arguments.no_smooth:
        separation_estimator(arguments)
        estimator = SignalNoiseSeparation(arguments.sns_mode, not arguments.no_smooth)
    return Choices(
        estimator=estimator,
        motion=False if arguments.motion == "none" else arguments.motion,
        lines=not arguments.no_lines,
        pulses=not arguments.no_pulses,
        repair=arguments.repair,
        choose_remotes=not arguments.all_remotes,
        check=not arguments.no_check,
        tiltmeter=options.tiltmeter(arguments),
        declination=arguments.declination,
        noise_references=arguments.noise_reference,
        clock=not arguments.no_clock,
        **options.settings(arguments),
    )
