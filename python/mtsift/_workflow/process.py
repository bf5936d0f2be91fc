"""`process`: from the data alone to the best estimate that mtsift can make."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .. import motion as motion_module
from .._base.channels import ELECTRIC, FIELDS, HORIZONTAL, TILTS
from .._base.errors import MtsiftError, one_of, warn_of
from .._estimators.base import Estimator, channels_for, fit_quietly
from .._estimators.classic import RemoteReference, SingleSite
from .._estimators.noisy_inputs import Admittance, MultiStation
from .._estimators.roles import reference_pair
from .._estimators.separation import SignalNoiseSeparation
from .._results.scores import error_ratio
from .._results.separated import SeparatedTransferFunction
from .._results.transfer_function import TransferFunction, amended
from .._series.recording import Recording, require_recording
from .._series.station import excerpt_of
from .._spectral.array import ArraySpectra
from .._spectral.bands import BandsLike
from .._spectral.selection import Selection
from .._spectral.transformation import SharedSpectra
from .._timedomain.outliers import despiked
from .._timedomain.repair import repair as repaired
from ..motion._correct import METHODS, correct_quietly
from .field_checks import field_faults
from .ranking import rank_quietly

ESTIMATORS: dict[str, type[Estimator]] = {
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
    repair: bool | None = None,
    choose_remotes: bool = True,
    check: bool = True,
    tiltmeter: motion_module.Tiltmeter | None = None,
    declination: float | None = None,
    weights: str | None = None,
    bands: BandsLike = None,
    select: Selection | str | None = None,
    threads: int | None = None,
    memory_limit: float | str | None = None,
) -> TransferFunction:
    """Corrects, repairs and estimates as the data call for. The result's `steps` say what and why.

    Args:
        estimator: an `Estimator`, or "ss", "rr", "sns", "admittance" or "multi"; None to choose.
        motion: a method of `motion.correct`, or False; by default "combined" where there is tilt.
        repair: whether to `repair`; by default, if there are spikes or steps and it cuts the
            errors.
        choose_remotes: whether to leave out remotes that share the local noise.
        check: whether to look for reversed or swapped channels, and wrong gains, clocks and units.
        declination: if given, the station is oriented by its main field; see `motion.orient`.
        weights, bands, select, threads, memory_limit: as for any `Estimator`.
    """
    stations = [require_recording(station, "a station") for station in (local, *remotes)]
    choices = Choices(
        estimator=estimator,
        motion=motion,
        repair=repair,
        choose_remotes=choose_remotes,
        check=check,
        tiltmeter=tiltmeter,
        declination=declination,
        weights=weights,
        bands=bands,
        select=select,
        threads=threads,
        memory_limit=memory_limit,
    )
    result = process_quietly(stations, choices)
    warn_of(
        result.warnings, known={message for station in stations for message in station.warnings}
    )
    return result


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The keywords of `process`."""

    estimator: Estimator | str | None = None
    motion: str | bool | None = None
    repair: bool | None = None
    choose_remotes: bool = True
    check: bool = True
    tiltmeter: motion_module.Tiltmeter | None = None
    declination: float | None = None
    weights: str | None = None
    bands: BandsLike = None
    select: Selection | str | None = None
    threads: int | None = None
    memory_limit: float | str | None = None


def process_quietly(
    stations: Sequence[Recording], choices: Choices, shared: SharedSpectra | None = None
) -> TransferFunction:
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
    if chosen:
        channels_for(chosen, stations)

    plan = _Plan(stations, chosen, settings, shared)
    plan.correct_motion(choices.motion, choices.tiltmeter, choices.declination)
    result = plan.estimate(choices.repair, choices.choose_remotes)
    faults = field_faults(plan.spectra, result) if choices.check else []
    return amended(
        result,
        steps=(*result.steps[:-1], *plan.reasons, f"{result.steps[-1]}: {plan.why}"),
        warnings=tuple(dict.fromkeys([*result.warnings, *plan.warnings, *faults])),
    )


class _Plan:
    """The choices of one call, as they are made."""

    spectra: ArraySpectra

    def __init__(
        self,
        stations: Sequence[Recording],
        estimator: Estimator | None,
        settings: dict[str, Any],
        shared: SharedSpectra | None,
    ) -> None:
        self.local, *self.remotes = stations
        self.estimator = estimator
        self.settings = settings
        self.threads = SingleSite(**settings).threads
        self.shared = shared
        self.reasons: list[str] = []
        self.warnings: list[str] = []
        self.why = "as asked"
        self.swung = False

    def correct_motion(
        self,
        motion: str | bool | None,
        tiltmeter: motion_module.Tiltmeter | None,
        declination: float | None,
    ) -> None:
        def corrected(station: Recording, remote: Recording | None, demanded: bool) -> Recording:
            if motion is False or not (demanded or any(name in station for name in TILTS)):
                return station
            try:
                return correct_quietly(
                    station,
                    remote,
                    motion if isinstance(motion, str) else "combined",
                    tiltmeter,
                    self.threads,
                )
            except MtsiftError as error:
                if demanded:
                    raise
                self.warnings.append(f"motion was not corrected: {error}")
                return station

        self.remotes = [corrected(remote, None, False) for remote in self.remotes]
        self.warnings += [message for remote in self.remotes for message in remote.warnings]
        raw = self.local
        self.local = corrected(
            raw, next((remote for remote in self.remotes if "bx" in remote), None), bool(motion)
        )
        self.swung = self.local is not raw
        if declination is not None:
            self.local = motion_module.orient(self.local, declination)

    def estimate(self, repair: bool | None, choose_remotes: bool) -> TransferFunction:
        self._transform()
        if choose_remotes and len(self.remotes) > 1 and not isinstance(self.estimator, SingleSite):
            self._choose_remotes()
        estimator = self.estimator or self._first_choice()
        if repair:
            self.local = repaired(self.local, *self._magnetic_remotes(), threads=self.threads)
            self._transform()
        result = fit_quietly(estimator, self.spectra)
        if repair is None and self._has_disturbances():
            result = self._try_repair(estimator, result)
        if (
            self.estimator is None
            and self.remotes
            and "bx" in self.remotes[0]
            and result.z is not None
        ):
            result = self._try_separation(result)
        return result

    def _transform(self) -> None:
        stations = [self.local, *self.remotes]
        names = [FIELDS, *(reference_pair(remote) for remote in self.remotes)]
        wanted = (
            channels_for(self.estimator or SignalNoiseSeparation(), stations)
            if self.remotes
            else []
        )
        for place, more in enumerate(wanted):
            names[place] = tuple(dict.fromkeys([*names[place], *more]))
        self.__dict__.pop("spectra", None)  # or both would be in memory
        self.spectra = ArraySpectra(
            stations,
            names,
            threads=self.threads,
            memory_limit=self.settings.get("memory_limit"),
            shared=self.shared,
        )

    def _magnetic_remotes(self) -> list[Recording]:
        return [remote for remote in self.remotes if all(name in remote for name in HORIZONTAL)]

    def _choose_remotes(self) -> None:
        ranking = rank_quietly(self.spectra, replace(RemoteReference(**self.settings), select=None))
        kept = [
            i
            for i, result in enumerate(ranking.results)
            if result is not None and not ranking.shares_noise[i]
        ]
        if len(kept) in (0, len(self.remotes)):
            self.reasons.append(
                f"kept all {len(self.remotes)} remotes"
                + (": none seems to share the local noise" if kept else "")
            )
            self.warnings += ranking.warnings
            return
        for i in sorted(set(ranking.order) - set(kept)):
            reason = (
                "it seems to share the local noise"
                if ranking.shares_noise[i]
                else "it gives no estimate, being dead or too short"
            )
            self.reasons.append(f"left out {ranking.names[i]}: {reason}")
            self.warnings.append(self.reasons[-1])
        self.remotes = [self.remotes[i] for i in kept]
        self.spectra = self.spectra.with_remotes(kept)

    def _first_choice(self) -> Estimator:
        if self.remotes:
            self.why = "no correlated noise calls for more"
            return RemoteReference(**self.settings)
        if self.swung and all(
            name in self.local and not self.spectra.is_dead(name) for name in ELECTRIC
        ):
            self.why = "there is no remote, and what is left of the motion is mostly in B"
            return Admittance(**self.settings)
        self.why = "there is no remote, so noise in B biases Z down"
        return SingleSite(**self.settings)

    def _has_disturbances(self) -> bool:
        excerpt = excerpt_of(self.local, 2**13, 16)
        found = despiked(
            excerpt, [name for name in FIELDS if name in excerpt], threads=self.threads
        ).replaced
        count = sum(map(len, found.values())) - sum(map(len, excerpt.replaced.values()))
        if count < 10:
            self.reasons.append("did not repair: there are hardly any spikes or steps")
        return count >= 10

    def _try_repair(self, estimator: Estimator, result: TransferFunction) -> TransferFunction:
        before = self.local, self.spectra

        def attempt() -> TransferFunction:
            self.local = repaired(self.local, *self._magnetic_remotes(), threads=self.threads)
            self._transform()
            return fit_quietly(estimator, self.spectra)

        trial, ratio = _tried(attempt, result)
        if ratio < 0.9:
            self.reasons.append(
                f"kept the repair: it brings the errors to {ratio:.2g} of what they were"
            )
            return trial
        self.local, self.spectra = before
        self.reasons.append("did not repair: robust weights deal with the spikes and steps as well")
        return result

    def _try_separation(self, result: TransferFunction) -> TransferFunction:
        # Noise that is correlated between E and B makes B less coherent with the remote.
        if (
            np.quantile(
                np.minimum(*(result.coherence.get(name, np.ones(1)) for name in HORIZONTAL)), 0.3
            )
            > 0.8
        ):
            return result
        trial, ratio = _tried(
            lambda: fit_quietly(SignalNoiseSeparation(**self.settings), self.spectra), result
        )
        if isinstance(trial, SeparatedTransferFunction) and ratio < 0.7:
            share = np.quantile(np.nanmax(trial.partial_coherence[:, :2, 1], axis=1), 0.7)
            if share > 0.2:
                self.why = (
                    f"up to {share:.0%} of E is correlated noise, and the errors are {ratio:.2g} of"
                    " remote reference's"
                )
                return trial
        return result


def _tried(
    attempt: Callable[[], TransferFunction], result: TransferFunction
) -> tuple[TransferFunction, float]:
    """An alternative with its errors against the result's; the result itself if it fails."""
    try:
        trial = attempt()
    except MtsiftError:
        return result, 1.0
    return trial, error_ratio(trial, result) if len(trial) >= len(result) - 2 else 1.0
