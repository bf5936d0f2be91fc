"""The step that finds which way the station points."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ... import motion
from ..._base.channels import ELECTRIC, HORIZONTAL
from ..._base.errors import MtsiftError
from ..._results.findings import Finding, as_keywords
from ..._series.recording import Recording
from ..._series.station import channel_azimuth, label_of
from ...motion._heading import has_main_field, heading_error, is_turned, with_heading
from ...motion._instrument import short_way
from ..context import Context, Loan
from ..stations import Stations, magnetic_remotes
from .base import Correction, Step


@dataclass(frozen=True, repr=False)
class Orient(Step):
    """Set the local azimuths, and check them against the first remote's variations.

    They come from the `heading`, or else from the main field, or else from those variations.
    `orient_by` chooses one of the last two.
    """

    name = "orient"
    by_default = False
    declination: float = 0.0
    heading: float | None = None
    orient_by: str | None = None

    def apply(self, stations: Stations, context: Context) -> Correction:
        local, loan = stations.local, context.loan
        remote = next(iter(magnetic_remotes(stations)), None)
        findings = []
        if self.heading is not None and not self.orient_by:
            source, oriented = (
                "the stated heading",
                self._as_stated(self.heading, local, remote, loan),
            )
        else:
            oriented = motion.orient(local, self.declination, remote, by=self.orient_by)
            source = "the main field" * (self.orient_by != "remote" and has_main_field(local))
            turn = channel_azimuth(oriented, "bx") - channel_azimuth(local, "bx")
            if loan and not loan.is_aligned and is_turned(short_way(turn - self.declination), 0):
                text = (
                    f"the dipoles of {label_of(local)} were turned with the B that it borrows, by"
                    f" {short_way(turn):.0f} degrees. Unless the two lay alike, give heading="
                )
                findings.append(Finding("heading", "warning", text))
        if source and remote:
            findings += _checked(oriented, remote, source, context.threads)
        return Correction(replace(stations, local=oriented), findings)

    def _as_stated(
        self, heading: float, local: Recording, remote: Recording | None, loan: Loan | None
    ) -> Recording:
        if not loan:
            return with_heading(local, heading)
        if loan.is_aligned and not loan.is_oriented:
            return with_heading(local, heading, ELECTRIC + HORIZONTAL)
        if not loan.is_oriented and (remote or has_main_field(local)):
            local = motion.orient(local, self.declination, remote)
        return with_heading(local, heading, ELECTRIC)


def _checked(
    oriented: Recording, remote: Recording, source: str, threads: int | None
) -> list[Finding]:
    try:
        turn, error = heading_error(oriented, remote, threads)
    except MtsiftError:  # The checks of the fields name the cause.
        return []
    heading, other = channel_azimuth(oriented, "bx"), label_of(remote, "the remote")
    values = {"heading": heading, "by_remote": (heading + turn) % 360, "error": error}
    text = f"the variations at {other} put x at {values['by_remote']:.1f} +- {error:.1f} degrees"
    if not is_turned(turn, error):
        return [Finding("heading_checked", "step", f"{text}, which agrees", values)]
    remedy = {"orient_by": "remote"}
    cause = "Iron in the frame can turn a compass or the main field"
    text = (
        f"{text}, and {source} of {label_of(oriented)} puts it at {heading:.1f}. {cause}. If the"
        f" remote's north is right, {as_keywords(remedy)} takes its heading"
    )
    return [Finding("heading", "warning", text, values, remedy)]
