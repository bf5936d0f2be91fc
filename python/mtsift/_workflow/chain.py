"""The one chain from stations to a result: the steps, the estimator and the checks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from .._base.threads import serial_blas
from .._estimators.adaptive import Adaptive
from .._estimators.base import Estimator
from .._results.findings import Finding
from .._results.transfer_function import TransferFunction, with_findings
from .._series.continuity import with_runs_joined
from .._series.station import bytes_to_keep, with_runs
from .._spectral.array import ArraySpectra
from .._spectral.selection import Selection, dated
from ..filters._lines import lost_lines
from .bias import (
    compared_parts,
    with_bias_noted,
    with_clocks_noted,
    with_dipole_tilt_noted,
    with_faulty_channels_noted,
    with_shared_noise_noted,
    with_slow_tilt_noted,
)
from .context import Context
from .estimators import SupportsFit, fitted, is_builtin, resolved
from .field_checks import field_findings
from .pairings import Pairing
from .second_opinion import with_verdicts_of
from .stations import Stations, stations_of
from .steps.base import Step
from .steps.periodic import Pulses

AnyEstimator = TypeVar("AnyEstimator", bound=SupportsFit)

# In bytes. The steps' excerpts would read much of so short a record again, so it is read just once.
_SHORT_RECORD = 300e6


@dataclass(frozen=True)
class Cleaned:
    """Stations after the steps.

    Attributes:
        given: as they were before.
        steps: with their choices filled in.
        findings: those that are not among the stations' own steps and warnings.
        authors: for each of those, the name of the step that added it.
    """

    given: Stations
    stations: Stations
    steps: Sequence[Step]
    findings: Sequence[Finding]
    authors: Mapping[str, str]
    context: Context

    def spectra(self, *estimators: SupportsFit) -> ArraySpectra:
        """Return spectra that serve these estimators."""
        self.context.estimators = estimators
        return self.context.spectra(self.stations)

    def suited(self, estimator: AnyEstimator) -> AnyEstimator:
        """Return the estimator with any times that it names counted as the user meant them."""
        origin = self.context.origin
        if (
            isinstance(estimator, Estimator)
            and isinstance(estimator.select, Selection)
            and origin is not None
        ):
            return replace(estimator, select=dated(estimator.select, origin))
        return estimator

    def with_findings(self) -> Stations:
        """Return the stations with all findings among the local one's steps and warnings."""
        local = with_runs(self.stations.local, self.stations.local.runs)
        local.steps += tuple(f.text for f in self.findings if f.severity == "step")
        local.warnings += tuple(f.text for f in self.findings if f.severity == "warning")
        return replace(self.stations, local=local)


def clean(steps: Sequence[Step], given: Stations, context: Context) -> Cleaned:
    stations = stations_of(list(map(with_runs_joined, given)))
    stations = _held_if_short(stations, context)
    filled: list[Step] = []
    findings: list[Finding] = []
    authors = dict.fromkeys(_said(stations), "input")
    with serial_blas:
        for step in steps:
            # Pulses are subtracted before the lines are removed, and so need them still to be.
            if not isinstance(step, Pulses):
                stations = _with_lines_removed(stations, context)
            correction = step.apply(stations, context)
            stations = correction.stations
            filled.append(replace(step, **correction.choices))
            findings += correction.findings
            authors = dict.fromkeys(_said(stations), step.name) | authors
        stations = _with_lines_removed(stations, context)
    doubts = [text for remote in stations.remotes for text in remote.warnings]
    findings += [Finding(authors[text], "warning", text) for text in doubts]
    return Cleaned(given, stations, filled, findings, authors, context)


def _held_if_short(stations: Stations, context: Context) -> Stations:
    local, *remotes = map(bytes_to_keep, stations)
    if local + sum(remotes) <= _SHORT_RECORD:
        return stations_of(list(map(context.hold, stations)))
    if sum(remotes) <= _SHORT_RECORD / 2:
        return replace(stations, remotes=tuple(map(context.hold, stations.remotes)))
    return stations


def _said(stations: Stations) -> list[str]:
    return [text for station in stations for text in (*station.steps, *station.warnings)]


def _with_lines_removed(stations: Stations, context: Context) -> Stations:
    """Their removal is slow, so in a short record it is done once."""
    if sum(map(bytes_to_keep, stations)) > _SHORT_RECORD:
        context.is_slow_to_read |= any(map(lost_lines, stations.local.runs))
        return stations
    return stations_of([context.hold(s) if any(map(lost_lines, s.runs)) else s for s in stations])


@dataclass(frozen=True)
class Estimate:
    """A result, the estimator that gave it, and how the station compares with each remote."""

    result: TransferFunction
    estimator: SupportsFit
    pairings: Sequence[Pairing]


def estimate(cleaned: Cleaned, estimator: SupportsFit, check: bool) -> Estimate:
    context, raw = cleaned.context, cleaned.given.local
    with serial_blas:
        spectra = cleaned.spectra(estimator)
        estimator, why = resolved(estimator, spectra, context.swung)
        result = fitted(cleaned.suited(estimator), spectra)
        findings = list(cleaned.findings)
        pairings: list[Pairing] = []
        if check:
            # The checks count bands, so they go by the default ones whatever was asked for.
            judge = replace(estimator, bands=None) if is_builtin(estimator) else Adaptive()
            standard = result if judge == estimator else fitted(cleaned.suited(judge), spectra)
            parts = compared_parts(standard, spectra, cleaned.suited(judge))
            standard = with_bias_noted(standard, parts)
            standard = with_shared_noise_noted(standard, cleaned.stations, context)
            if judge == estimator:
                result = standard
            else:
                result = with_bias_noted(result, parts) if is_builtin(estimator) else result
                result = with_verdicts_of(standard, result, is_foreign=not is_builtin(estimator))
            faults, pairings = field_findings(
                cleaned.stations, raw, findings, standard, result, context
            )
            findings += faults
            result = with_clocks_noted(result, pairings, len(spectra.remotes))
    result = with_faulty_channels_noted(result, findings, cleaned.stations.local, context.swung)
    if context.swung:
        result = with_slow_tilt_noted(result, raw)
    if context.dipole_tilt is not None:
        result, notes = with_dipole_tilt_noted(result, context.dipole_tilt, cleaned.stations.local)
        findings += notes

    def labelled(finding: Finding) -> Finding:
        # A remote's steps stand behind its label.
        texts = finding.text, finding.text.partition(": ")[2]
        return replace(
            finding, code=next(filter(None, map(cleaned.authors.get, texts)), "estimate")
        )

    earlier = list(map(labelled, result.findings))
    method = earlier.pop(len(result.steps) - 1)
    findings = [*earlier, *findings, replace(method, text=method.text + why)]
    return Estimate(with_findings(result, findings), estimator, pairings)
