"""`process`: from the data alone to the best estimate that mtsift can make."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace

from .. import motion as motion_module
from .._base.channels import FIELDS, TILTS
from .._base.errors import flag, instance, one_of, warn_of
from .._base.threads import serial_blas
from .._estimators.adaptive import Adaptive
from .._estimators.base import Estimator, channels_for
from .._estimators.classic import RemoteReference, SingleSite
from .._estimators.noisy_inputs import Admittance, MultiStation
from .._estimators.separation import SignalNoiseSeparation
from .._results.transfer_function import TransferFunction, amended
from .._series.alignment import require_units, station_labels
from .._series.recording import Recording, require_recording
from .._spectral.bands import BandsLike
from .._spectral.selection import Selection
from .._spectral.transformation import SharedSpectra
from .._timedomain.cancel import checked_references
from ..motion._methods import METHODS
from ..motion._untilted import turn_warnings
from .field_checks import field_faults, swing_left, unused_channels, with_slow_tilt_noted
from .plan import Plan

ESTIMATORS: dict[str, type[Estimator]] = {
    "adaptive": Adaptive,
    "ss": SingleSite,
    "rr": RemoteReference,
    "sns": SignalNoiseSeparation,
    "admittance": Admittance,
    "multi": MultiStation,
}


def process(
    local: Recording,
    *remotes: Recording,
    estimator: Estimator | str | None = None,
    motion: str | bool | None = None,
    lines: bool = True,
    pulses: bool = True,
    repair: bool | None = None,
    choose_remotes: bool = True,
    check: bool = True,
    tiltmeter: motion_module.Tiltmeter | None = None,
    declination: float | None = None,
    noise_references: Sequence[str] | str = (),
    clock: bool = True,
    weights: str | None = None,
    bands: BandsLike = None,
    select: Selection | str | None = None,
    threads: int | None = None,
    memory_limit: float | str | None = None,
) -> TransferFunction:
    """Corrects, repairs and estimates as the data call for. The result's `steps` say what and why,
    and its `reliable` and `notes` give a verdict on each band.

    Args:
        estimator: an `Estimator`, or "adaptive", "ss", "rr", "sns", "admittance" or "multi". By
            default it is `Adaptive`, or `Admittance` for a station that swung and has no remote.
        motion: a method of `motion.correct`, or False; by default "combined" where there is tilt.
        lines, pulses: False to leave out `filters.lines` and `filters.tides`, or `filters.pulses`,
            which are otherwise applied where there are any.
        repair: whether to `repair`; by default, if there are spikes or steps and it cuts the
            errors.
        choose_remotes: whether to leave out remotes that share the local noise.
        check: whether to look for reversed or swapped channels, and wrong gains, clocks and units.
        declination: if given, the station is oriented by its main field, or without one by the
            remote's variations; see `motion.orient`.
        noise_references: channels of the local station, such as a current meter, whose noise is
            taken out of the fields; see `filters.cancel`.
        clock: whether to correct a drift of the local clock, where the remotes make it certain.
        weights, bands, select, threads, memory_limit: as for any `Estimator`.
    """
    stations = [require_recording(station, "a station") for station in (local, *remotes)]
    choices = Choices(
        estimator=estimator,
        motion=motion,
        lines=lines,
        pulses=pulses,
        repair=repair,
        choose_remotes=choose_remotes,
        check=check,
        tiltmeter=tiltmeter,
        declination=declination,
        noise_references=noise_references,
        clock=clock,
        weights=weights,
        bands=bands,
        select=select,
        threads=threads,
        memory_limit=memory_limit,
    )
    result = process_quietly(stations, choices).result
    warn_of(result.warnings, known=warnings_of(stations))
    return result


def warnings_of(stations: Sequence[Recording]) -> set[str]:
    return {message for station in stations for message in station.warnings}


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The keywords of `process`."""

    estimator: Estimator | str | None = None
    motion: str | bool | None = None
    lines: bool = True
    pulses: bool = True
    repair: bool | None = None
    choose_remotes: bool = True
    check: bool = True
    tiltmeter: motion_module.Tiltmeter | None = None
    declination: float | None = None
    noise_references: Sequence[str] | str = ()
    clock: bool = True
    weights: str | None = None
    bands: BandsLike = None
    select: Selection | str | None = None
    threads: int | None = None
    memory_limit: float | str | None = None


@dataclass(frozen=True)
class Processed:
    """The result, and if motion was corrected, what gives its diagnostics from the work done."""

    result: TransferFunction
    diagnose: Callable[[], motion_module.Diagnostics] | None


def process_quietly(
    stations: Sequence[Recording], choices: Choices, shared: SharedSpectra | None = None
) -> Processed:
    """As `process`, with the warnings only in the result."""
    keys = [item.name for item in fields(Estimator)]
    settings = {key: value for key in keys if (value := getattr(choices, key)) is not None}
    chosen = None
    if isinstance(choices.estimator, Estimator):
        chosen = replace(choices.estimator, **settings)
        settings = {key: getattr(chosen, key) for key in keys}
    elif choices.estimator is not None:
        chosen = ESTIMATORS[one_of(choices.estimator, ESTIMATORS, "estimator")](**settings)
    if not isinstance(choices.motion, bool):
        one_of(choices.motion, (None, *METHODS), "motion")
    for name in ("lines", "pulses", "clock", "check", "choose_remotes"):
        flag(getattr(choices, name), name)
    instance(choices.tiltmeter, motion_module.Tiltmeter, "tiltmeter")
    if choices.repair is not None:
        flag(choices.repair, "repair")
    if chosen:
        channels_for(chosen, stations)

    require_units(stations[0], FIELDS, station_labels(stations)[0], is_remote=False)

    plan = Plan(stations, chosen, settings, shared)
    with serial_blas:
        return Processed(_carry_out(plan, stations, choices), plan.diagnose)


def _carry_out(plan: Plan, stations: Sequence[Recording], choices: Choices) -> TransferFunction:
    plan.correct_motion(
        choices.motion, choices.tiltmeter, choices.declination, choices.noise_references
    )
    plan.filter(choices.lines, choices.pulses)
    plan.transform()
    if choices.clock or choices.check:
        plan.measure_drifts()
    if choices.clock:
        plan.correct_drift()
    result = plan.estimate(choices.repair, choices.choose_remotes, choices.check)
    if plan.swung:
        result = with_slow_tilt_noted(result, stations[0])
    references = checked_references(stations[0], choices.noise_references)
    unused, faults = unused_channels(stations[0], references)
    plan.reasons += unused
    if choices.motion is False:
        faults = []
    elif choices.tiltmeter not in (None, motion_module.Tiltmeter()) and not any(
        name in station for station in stations for name in TILTS
    ):
        faults.append(
            "a tiltmeter was described, and no station has tilt_x and tilt_y: name them with"
            " --rename"
        )
    if choices.check:
        faults += field_faults(plan.spectra, result, plan.drifts, plan.lags)
        if not plan.swung:
            faults += turn_warnings(stations[0], plan.threads)
            plan.reasons += swing_left(stations[0], result)
    return amended(
        result,
        steps=(*result.steps[:-1], *plan.reasons, f"{result.steps[-1]}{plan.why}"),
        warnings=tuple(dict.fromkeys([*result.warnings, *plan.warnings, *faults])),
    )
