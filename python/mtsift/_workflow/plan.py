"""The steps of `process`, and the reasons for them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base.channels import ELECTRIC, FIELDS, HORIZONTAL, TILTS
from .._base.errors import MtsiftError
from .._base.memory import as_bytes, spare_address_space
from .._base.threads import meanwhile
from .._estimators.adaptive import Adaptive
from .._estimators.base import Estimator, channels_for, fit_quietly
from .._estimators.classic import RemoteReference, SingleSite
from .._estimators.noisy_inputs import Admittance
from .._estimators.roles import reference_pair
from .._results.transfer_function import TransferFunction
from .._series.recording import Recording
from .._series.station import (
    at_rate,
    excerpt_of,
    label_of,
    size_of_fields,
    with_fields_in_memory,
    with_runs,
)
from .._spectral.array import ArraySpectra
from .._spectral.bands import as_bands
from .._spectral.clock_search import Lag
from .._spectral.drift import Drift, drift_of
from .._spectral.transformation import SharedSpectra
from .._timedomain.cancel import checked_references
from .._timedomain.outliers import find_stretches
from .._timedomain.repair import repair as repaired
from ..clock import correct as correct_clock
from ..filters._automatic import afresh, without_lines, without_pulses
from ..filters._cancel import cancel_quietly
from ..filters._lines import lost_lines
from ..filters._tides import tides_remover
from ..motion import Tiltmeter, orient
from ..motion._diagnostics import Diagnostics, diagnostics_of
from ..motion._examination import Examination
from ..motion._methods import correct_quietly
from .harm import harmless_part, in_words
from .pairings import lags_of, remotes_to_search
from .ranking import rank_quietly

# An excerpt of so many blocks and samples with fewer spikes or steps than this needs no repair:
# robust weights lose only the windows that those touch.
_EXCERPT_BLOCKS = 16
_EXCERPT_LENGTH = 2**13
_LEAST_DISTURBANCES = 10
# A repair draws Z towards its prediction, so it must cut the variance by a tenth. Empirical.
_REPAIR_GAIN = 0.1
# Corrected stations are kept in memory as far as they take at most this share of the memory limit.
_MEMORY_SHARE = 0.4
_DRIFT_ROUNDS = 3


class Plan:
    """The choices of one call, as they are made."""

    spectra: ArraySpectra

    def __init__(
        self,
        stations: Sequence[Recording],
        estimator: Estimator | None,
        settings: dict[str, Any],
        shared: SharedSpectra | None,
    ) -> None:
        spare_address_space()
        self.local, *self.remotes = stations
        self.estimator = estimator
        self.settings = settings
        self.threads = SingleSite(**settings).threads
        self.shared = shared
        self._limit = as_bytes(settings.get("memory_limit"))
        self._held = 0  # bytes of series, and of spectra that a trial may come back to
        self.reasons: list[str] = []
        self.warnings: list[str] = []
        self.swung = False
        self.repaired = False
        self.diagnose: Callable[[int], Diagnostics] | None = None  # of the motion, by threads
        self.drifts: dict[Recording, Drift] = {}
        self.lags: dict[Recording, Lag | None] = {}

    @property
    def _room(self) -> int:
        return max(0, self._limit - self._held)

    def correct_motion(
        self,
        motion: str | bool | None,
        tiltmeter: Tiltmeter | None,
        declination: float | None,
        noise_references: Sequence[str] | str,
    ) -> None:
        def has_motion(station: Recording, demanded: bool) -> bool:
            return motion is not False and (demanded or any(name in station for name in TILTS))

        def corrected(
            station: Recording,
            remote: Recording | None,
            demanded: bool,
            references: Sequence[str] = (),
        ) -> tuple[Recording, Examination | None]:
            if not has_motion(station, demanded):
                return station, None
            try:
                return correct_quietly(
                    station,
                    remote,
                    motion if isinstance(motion, str) else "combined",
                    tiltmeter,
                    self.threads,
                    noise_references=references,
                )
            except MtsiftError as error:
                if demanded:
                    raise
                self.reasons.append(f"the motion correction of {label_of(station)} failed")
                self.warnings.append(
                    f"the motion correction failed, and --motion none leaves it out: {error}"
                )
                return station, None

        self.remotes = [corrected(remote, None, False)[0] for remote in self.remotes]
        self.warnings += [message for remote in self.remotes for message in remote.warnings]
        raw = self.local
        remote = next(iter(self._magnetic_remotes()), None)
        references = checked_references(raw, noise_references)
        self.local, examination = corrected(raw, remote, bool(motion), references)
        self.swung = self.local is not raw
        if references and not self.swung:
            self.local = cancel_quietly(raw, references, remote, self.threads)
        if self.local is not raw:
            self.local = self._kept(self.local)
        if examination:
            self.diagnose = partial(
                diagnostics_of, examination, self.local, memory_limit=self._room
            )
        if declination is not None:
            self.local = orient(self.local, declination, remote)

    def filter(self, lines: bool, pulses: bool) -> None:
        once = self.shared.once if self.shared else afresh
        had_lines = False  # whose removal is slow
        stations = [self.local, *self.remotes] if lines else []
        with tides_remover(stations, self.threads) as without_tides:
            for wanted, name, remove in (
                (lines, "lines", without_lines),
                (pulses, "pulses", without_pulses),
                (lines, "tides", without_tides),
            ):
                if not wanted:
                    continue
                try:
                    cleaned = remove([self.local, *self.remotes], self.threads, once)
                    if name == "pulses" and cleaned[0] is not self.local:
                        cleaned[0] = self._harmless(cleaned[0], "the subtraction of pulses", 0)
                    self.local, *self.remotes = cleaned
                except MtsiftError as error:
                    self.reasons.append(f"the search for {name} failed: {error}")
                had_lines |= any(map(lost_lines, self.local.runs))
        if had_lines:
            self.local, *self.remotes = map(self._kept, [self.local, *self.remotes])

    def _harmless(self, changed: Recording, what: str, least_gain: float) -> Recording:
        """Return the local station with the change at the periods where that does good."""
        station, periods = harmless_part(
            self.local,
            changed,
            self.remotes,
            least_gain=least_gain,
            threads=self.threads,
            memory_limit=self._room,
        )
        several_rates = len({run.sample_rate for run in station.runs}) > 1
        self.reasons.append(in_words(what, periods, several_rates))
        return station

    def _fits(self, station: Recording) -> bool:
        return self._held + size_of_fields(station) <= _MEMORY_SHARE * self._limit

    def _kept(self, station: Recording) -> Recording:
        """In memory if it fits, since each later step reads it again."""
        if not self._fits(station) or (self.shared and self.shared.holds(station)):
            return station
        self._held += size_of_fields(station)
        return with_fields_in_memory(station, self.threads)

    def estimate(self, repair: bool | None, choose_remotes: bool, check: bool) -> TransferFunction:
        local = self.local
        searched = remotes_to_search(self.spectra, self.drifts) if check else []

        def inspect() -> tuple[dict[Recording, Lag | None], bool]:
            return lags_of(local, searched), repair is None and _has_disturbances(local)

        with meanwhile(inspect, self.threads) as inspected:
            if (
                choose_remotes
                and len(self.remotes) > 1
                and not isinstance(self.estimator, SingleSite)
            ):
                self._choose_remotes()
            estimator = self.estimator or self.default_estimator(self.settings)[0]
            if repair:
                self._repair()
                self.repaired = True
            result = fit_quietly(estimator, self.spectra)
            self.lags, is_disturbed = inspected()
        if is_disturbed:
            return self._try_repair(estimator, result)
        if repair is None:
            self.reasons.append("did not repair: there are hardly any spikes or steps")
        return result

    def transform(self) -> None:
        stations = [self.local, *self.remotes]
        names = channels_to_transform(self.estimator, stations)
        self.__dict__.pop("spectra", None)  # or both would be in memory
        self.spectra = ArraySpectra(
            stations,
            names,
            threads=self.threads,
            memory_limit=self._room,
            shared=self.shared,
            serving=as_bands(self.settings.get("bands")),
        )

    def _magnetic_remotes(self) -> list[Recording]:
        return [remote for remote in self.remotes if all(name in remote for name in HORIZONTAL)]

    def measure_drifts(self) -> None:
        self.drifts = {}
        for station, remote in enumerate(self.remotes, 1):
            if self.spectra.has(HORIZONTAL, station) and (drift := drift_of(self.spectra, station)):
                self.drifts[remote] = drift

    def correct_drift(self) -> None:
        """What one round leaves, the next finds."""
        recorded = self.local
        total = 0.0
        for _ in range(_DRIFT_ROUNDS):
            if not (drift := self._certain_drift()):
                break
            total += drift.seconds
            self.local = correct_clock(recorded, total)
            self.transform()
            self.measure_drifts()
        if total:
            errors = [np.hypot(left.seconds, left.error) for left in self.drifts.values()]
            self.reasons.append(
                f"the clock's drift was found against the remote, to within"
                f" {min(errors, default=np.nan):.1g} s; --no-clock leaves it"
            )

    def _certain_drift(self) -> Drift | None:
        """If all the remotes that can tell agree on it. Otherwise the checks warn of it."""
        best = min(self.drifts.values(), key=lambda drift: drift.error, default=None)
        sample = 1 / self.local.sample_rate
        if not (best and best.significant and best.steady and abs(best.seconds) > sample):
            return None
        left = (replace(own, seconds=own.seconds - best.seconds) for own in self.drifts.values())
        return None if any(own.significant and abs(own.seconds) > sample for own in left) else best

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
            self.warnings.append(f"{self.reasons[-1]}. --all-remotes keeps it")
        self.remotes = [self.remotes[i] for i in kept]
        self.spectra = self.spectra.with_remotes(kept)

    def default_estimator(self, settings: dict[str, Any]) -> tuple[Estimator, str]:
        """And the reason for it, to follow its step."""
        if self.remotes:
            return Adaptive(**settings), ""
        if self.swung and self.spectra.has(ELECTRIC):
            why = ": there is no remote, and what is left of the motion is mostly in B"
            return Admittance(**settings), why
        return Adaptive(**settings), ": there is no remote, so noise in B biases Z down"

    def _repair(self) -> None:
        del self.spectra
        self.local = repaired(self.local, *self._magnetic_remotes(), threads=self.threads)
        self.transform()

    def _try_repair(self, estimator: Estimator, result: TransferFunction) -> TransferFunction:
        try:
            local, remotes = self.local, self._magnetic_remotes()
            # With no remote to tell them apart, the impulses in fast runs are mostly lightning's.
            slowest = min(run.sample_rate for run in local.runs)
            faster = [] if remotes else [run for run in local.runs if run.sample_rate > slowest]
            mended = repaired(
                at_rate(local, slowest) if faster else local, *remotes, threads=self.threads
            )
            mended = with_runs(mended, [*mended.runs, *faster])
            mended = self._harmless(mended, "the repair", _REPAIR_GAIN)
        except MtsiftError as error:
            self.reasons.append(f"the repair of spikes and steps failed: {error}")
            return result
        if mended is self.local:
            return result
        self.local, self.repaired = mended, True
        self.transform()
        return fit_quietly(estimator, self.spectra)


def channels_to_transform(
    estimator: Estimator | None, stations: Sequence[Recording]
) -> list[Sequence[str]]:
    """By station: those that the checks need, and those that the estimator does."""
    names: list[Sequence[str]] = [FIELDS, *(reference_pair(remote) for remote in stations[1:])]
    wanted = channels_for(estimator or Adaptive(), stations)
    for place, more in enumerate(wanted):
        names[place] = tuple(dict.fromkeys([*names[place], *more]))
    return names


def _has_disturbances(local: Recording) -> bool:
    excerpt = excerpt_of(local, _EXCERPT_LENGTH, _EXCERPT_BLOCKS)
    count = 0
    for run in excerpt.runs:
        if fields := {name: run.channels[name].samples for name in FIELDS if name in run}:
            count += sum(map(len, find_stretches(fields, threads=1).values()))
    return count >= _LEAST_DISTURBANCES
