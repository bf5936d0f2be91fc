"""The step that corrects a seafloor station's motion, or levels it by a fixed tilt."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ... import motion
from ..._base.channels import KNOWN, TILTS
from ..._base.errors import MtsiftError, instance, one_of
from ..._results.findings import Finding, as_keywords
from ..._series.recording import Recording
from ..._series.station import label_of
from ..._timedomain.cancel import checked_references
from ...filters._cancel import cancel_quietly
from ...motion._correct import posed
from ...motion._diagnostics import diagnostics_of
from ...motion._examination import Examination, longest
from ...motion._methods import METHODS, correct_quietly
from ..context import Context, require_fields
from ..stations import Stations, magnetic_remotes
from .base import Correction, Step

_TILT_NAMES = r"pitch|roll|tilt|incl|^t_?[xy12]$|^dip_?[xy]$"


@dataclass(frozen=True, repr=False)
class Motion(Step):
    """Correct each station that has tilt, and subtract from the local one what references predict.

    With a `method`, the local station must have tilt. With False, no motion is corrected.
    `pitch` and `roll`, in degrees, level a station that has no tilt record.
    """

    name = "motion"
    method: str | bool | None = None
    tiltmeter: motion.Tiltmeter | None = None
    noise_references: Sequence[str] | str = ()
    pitch: float = 0.0
    roll: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method == "none":  # as the commands spell it
            object.__setattr__(self, "method", False)
        if not isinstance(self.method, bool):
            one_of(self.method, (None, *METHODS), "motion")
        instance(self.tiltmeter, motion.Tiltmeter, "tiltmeter")

    def apply(self, stations: Stations, context: Context) -> Correction:
        require_fields(stations)
        raw = stations.local
        references = checked_references(raw, self.noise_references)
        findings = self._unused_channels(stations, references)
        if (self.pitch or self.roll) and _has_tilt(raw):
            text = f"did not use the stated pitch and roll: {label_of(raw)} recorded its tilt"
            findings.append(Finding("idle_option", "step", text))
        elif self.pitch or self.roll:
            raw = posed(raw, self.pitch, self.roll, is_borrowed=context.loan is not None)
        method = self.method if isinstance(self.method, str) else "combined"

        def corrected(
            station: Recording, remote: Recording | None = None
        ) -> tuple[Recording, Examination | None]:
            is_demanded = bool(self.method) and station is raw
            if self.method is False or not (is_demanded or _has_tilt(station)):
                return station, None
            try:
                return correct_quietly(
                    station,
                    remote,
                    method,
                    self.tiltmeter,
                    context.threads,
                    noise_references=references if station is raw else (),
                    fits=context.fits(
                        f"{method} {self.tiltmeter} {references}",
                        [station, remote] if remote else [station],
                    ),
                )
            except MtsiftError as error:
                if is_demanded:
                    raise
                remedy = {"motion": "none"}
                text = (
                    f"the motion correction failed for {label_of(station)}, and"
                    f" {as_keywords(remedy)} leaves it out: {error}"
                )
                findings.append(Finding("motion_failed", "warning", text, {}, remedy))
                return station, None

        stations = Stations(raw, tuple(corrected(remote)[0] for remote in stations.remotes))
        remote = next(iter(magnetic_remotes(stations)), None)
        local, examination = corrected(raw, remote)
        if references and not examination:
            local = cancel_quietly(raw, references, remote, context.threads)
        if examination:
            context.swung = True
            deployment = longest(examination.recorded)
            if deployment.tiltmeter.dipoles is None:
                context.dipole_tilt = np.linalg.inv(deployment.levelling.T[:2, :2]) - np.eye(2)
            context.diagnose = partial(
                diagnostics_of, examination, local, context.threads, context.room
            )
        choices = {"method": method} if examination else {}
        return Correction(replace(stations, local=local), findings, choices)

    def _unused_channels(self, stations: Stations, references: Sequence[str]) -> list[Finding]:
        """Name the channels that mtsift does not know, and warn if the tilt may be among them."""
        local = stations.local
        others = [name for name in local.channels if name not in KNOWN and name not in references]
        text = f"did not use the channels {', '.join(others)}"
        findings = (
            [Finding("unused_channels", "step", text, {"channels": others})] if others else []
        )
        if self.method is False:
            return findings
        tilts = [name for name in others if re.search(_TILT_NAMES, name)]
        if tilts and not all(name in local for name in TILTS):
            text = (
                f"{', '.join(tilts)} of {label_of(local)} may be its tilt, and nothing was"
                f" corrected by it: if so, read it with names={ {tilts[0]: 'tilt_x'} } and so on,"
                " and say how it is reported with tilt_kind="
            )
            findings.append(Finding("unnamed_tilt", "warning", text, {"channels": tilts}))
        is_described = self.tiltmeter not in (None, motion.Tiltmeter())
        if is_described and not any(map(_has_tilt, stations)):
            text = (
                "a tiltmeter was described, and no station has tilt_x and tilt_y: name them with"
                " names="
            )
            findings.append(Finding("idle_option", "warning", text))
        return findings


def _has_tilt(station: Recording) -> bool:
    return any(name in station for name in TILTS)
