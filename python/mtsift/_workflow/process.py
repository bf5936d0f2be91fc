"""`process`: from the data alone to the best estimate that mtsift can make."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

from .. import motion as motion_module
from .._base.channels import ELECTRIC, FIELDS, TILTS
from .._base.errors import MtsiftError, flag, instance, one_of, warn_of
from .._base.threads import meanwhile, serial_blas
from .._estimators.adaptive import Adaptive
from .._estimators.base import Estimator, fit_quietly
from .._estimators.classic import RemoteReference, SingleSite
from .._estimators.noisy_inputs import Admittance, MultiStation
from .._estimators.separation import SignalNoiseSeparation
from .._results.transfer_function import TransferFunction, amended
from .._series.alignment import require_units, station_labels
from .._series.recording import Recording, require_recording
from .._series.station import label_of
from .._spectral.array import ArraySpectra
from .._spectral.bands import BandsLike
from .._spectral.selection import Selection
from .._spectral.transformation import SharedSpectra
from .._timedomain.cancel import checked_references
from ..motion._methods import METHODS
from ..motion._untilted import turn_warnings
from .blame import blames, with_blames
from .field_checks import (
    field_faults,
    swing_left,
    unused_channels,
    with_slow_tilt_noted,
    without_shared_noise,
)
from .pairings import Link, Pairing, links_of, pairings_of
from .plan import Plan, channels_to_transform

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
    """Corrects, repairs and estimates, as the data call for.

    Parameters
    ----------
    local
        The station.
    *remotes
        Stations that recorded at the same time, beyond the reach of the local noise.
    estimator
        An `Estimator`, or "adaptive", "ss", "rr", "sns", "admittance" or "multi". By default it is
        `Adaptive`, or `Admittance` for a station that swung and has no remote.
    motion
        A method of `motion.correct`, or False; by default "combined" where there is tilt.
    lines, pulses
        False to leave out `filters.lines` and `filters.tides`, or `filters.pulses`, which are
        otherwise applied where there are any.
    repair
        Whether to `repair`; by default, if there are spikes or steps and it cuts the errors.
    choose_remotes
        Whether to leave out remotes that share the local noise.
    check
        Whether to look for reversed or swapped channels, and wrong gains, clocks and units.
    tiltmeter
        How the tilt is reported; see `motion.Tiltmeter`.
    declination
        In degrees, positive to the east. If given, the station is oriented by its main field, or
        without one by the remote's variations; see `motion.orient`.
    noise_references
        Channels of the local station, such as a current meter, whose noise is taken out of the
        fields; see `filters.cancel`.
    clock
        Whether to correct a drift of the local clock, where the remotes make it certain.
    weights, bands, select, threads, memory_limit
        As for any `Estimator`.

    Returns
    -------
    TransferFunction
        Its `steps` say what was done and why, and its `reliable` and `notes` give a verdict on each
        band. Whatever is doubtful is in its `warnings`, and is issued as an `MtsiftWarning` too.

    Raises
    ------
    MtsiftError
        If a channel that is needed is missing, dead or not calibrated, or no band can be estimated.

    Examples
    --------
    >>> import mtsift
    >>> case = mtsift.simulate.survey("motion", samples=2**16)
    >>> tf = mtsift.process(case.local, case.remotes[0])
    >>> tf.steps[-1]
    'adaptive, with reference to station remote1, bounded weights'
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
    """The result; if motion was corrected, what gives its diagnostics from the work done, on so
    many threads; and how the station compares with each remote."""

    result: TransferFunction
    diagnose: Callable[[int], motion_module.Diagnostics] | None
    pairings: Sequence[Pairing]


def process_quietly(
    stations: Sequence[Recording], choices: Choices, shared: SharedSpectra | None = None
) -> Processed:
    """As `process`, with the warnings only in the result."""
    return Processing(stations, choices, shared).done


def _estimator_and_settings(choices: Choices) -> tuple[Estimator | None, dict[str, Any]]:
    keys = [item.name for item in fields(Estimator)]
    settings = {key: value for key in keys if (value := getattr(choices, key)) is not None}
    if isinstance(choices.estimator, Estimator):
        chosen = replace(choices.estimator, **settings)
        return chosen, {key: getattr(chosen, key) for key in keys}
    if choices.estimator is None:
        return None, settings
    return ESTIMATORS[one_of(choices.estimator, ESTIMATORS, "estimator")](**settings), settings


def _check(choices: Choices) -> None:
    if not isinstance(choices.motion, bool):
        one_of(choices.motion, (None, *METHODS), "motion")
    for name in ("lines", "pulses", "clock", "check", "choose_remotes"):
        flag(getattr(choices, name), name)
    instance(choices.tiltmeter, motion_module.Tiltmeter, "tiltmeter")
    if choices.repair is not None:
        flag(choices.repair, "repair")


def _require_own_field(local: Recording) -> None:
    if set(local.channels) <= {*ELECTRIC, "bz"}:
        raise MtsiftError(
            f"{label_of(local)} has no bx or by, only {', '.join(local.channels)}: take those of a"
            " neighbour with --magnetic-from, or with Recording.borrow"
        )


class Processing:
    """One call of `process`. It keeps its spectra, so other windows or estimators cost only a fit.

    Attributes:
        plan: what was chosen, with the corrected stations and their spectra.
        choices: those given, with `repair` as it was decided.
    """

    def __init__(
        self, stations: Sequence[Recording], choices: Choices, shared: SharedSpectra | None = None
    ) -> None:
        chosen, settings = _estimator_and_settings(choices)
        _check(choices)
        _require_own_field(stations[0])
        self._stations = stations
        self._known_links: WeakKeyDictionary[ArraySpectra, dict[int, Link]] = WeakKeyDictionary()
        self._needs = self._needs_of(chosen, settings)
        require_units(stations[0], FIELDS, station_labels(stations)[0], is_remote=False)
        self.plan = plan = Plan(stations, chosen, settings, shared)
        with serial_blas:
            plan.correct_motion(
                choices.motion, choices.tiltmeter, choices.declination, choices.noise_references
            )
            plan.filter(choices.lines, choices.pulses)
            plan.transform()
            # The checks will find the links done, unless the spectra change before then.
            with meanwhile(self._links, plan.threads if choices.check else 1):
                if choices.clock or choices.check:
                    plan.measure_drifts()
            if choices.clock:
                plan.correct_drift()
            result = plan.estimate(choices.repair, choices.choose_remotes, choices.check)
            self.choices = replace(choices, repair=plan.repaired)
            self.done = self._concluded(result, chosen)

    def _needs_of(self, estimator: Estimator | None, settings: dict[str, Any]) -> object:
        """All of an estimator that the spectra and the choice of remotes depend on."""
        wanted = zip(self._stations, channels_to_transform(estimator, self._stations), strict=True)
        return (
            [[name for name in names if name in station] for station, names in wanted],
            len(self._stations) > 2 and isinstance(estimator, SingleSite),
            {key: value for key, value in settings.items() if key != "select"},
        )

    def suits(self, choices: Choices) -> bool:
        """Whether `again` gives what `process` would with these."""
        rest = replace(choices, estimator=self.choices.estimator, select=self.choices.select)
        needs = self._needs_of(*_estimator_and_settings(choices))
        return rest == self.choices and needs == self._needs

    def estimator(self, choices: Choices) -> Estimator:
        chosen, settings = _estimator_and_settings(choices)
        return chosen or self.plan.default_estimator(settings)[0]

    def again(self, choices: Choices) -> Processed:
        """With another estimator or selection."""
        with serial_blas:
            result = fit_quietly(self.estimator(choices), self.plan.spectra)
            return self._concluded(result, _estimator_and_settings(choices)[0])

    def _links(self) -> dict[int, Link]:
        spectra = self.plan.spectra
        if spectra not in self._known_links:
            self._known_links[spectra] = links_of(spectra)
        return self._known_links[spectra]

    @cached_property
    def _turn_warnings(self) -> list[str]:
        return turn_warnings(self._stations[0], self.plan.threads)

    def _concluded(self, result: TransferFunction, chosen: Estimator | None) -> Processed:
        """With the reasons among its steps, and the checks' warnings."""
        plan, choices, raw = self.plan, self.choices, self._stations[0]
        if plan.swung:
            result = with_slow_tilt_noted(result, raw)
        reasons, faults = unused_channels(raw, checked_references(raw, choices.noise_references))
        if choices.motion is False:
            faults = []
        elif choices.tiltmeter not in (None, motion_module.Tiltmeter()) and not any(
            name in station for station in self._stations for name in TILTS
        ):
            faults.append(
                "a tiltmeter was described, and no station has tilt_x and tilt_y: name them with"
                " --rename"
            )
        pairings = []
        if choices.check:
            pairings = pairings_of(plan.spectra, self._links(), plan.drifts, plan.lags)
            pairings = without_shared_noise(pairings, result)
            faults += field_faults(plan.spectra, result, self._links().values(), pairings)
            if not plan.swung:
                faults += self._turn_warnings
                reasons += swing_left(raw, result)
        why = ": as asked" if chosen else plan.default_estimator({})[1]
        result = amended(
            result,
            steps=(*result.steps[:-1], *plan.reasons, *reasons, f"{result.steps[-1]}{why}"),
            warnings=with_blames([*result.warnings, *plan.warnings, *faults], blames(pairings)),
        )
        return Processed(result, plan.diagnose, pairings)
