"""The step that repairs spikes and steps."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..._base.channels import FIELDS
from ..._base.errors import MtsiftError, flag
from ..._results.findings import Finding
from ..._series.recording import Recording
from ..._series.station import at_rate, excerpt_of, with_runs
from ..._timedomain.outliers import find_stretches
from ..._timedomain.repair import repair
from ..context import Context
from ..harm import KeptPeriods, harmless_part, in_words
from ..stations import Stations, magnetic_remotes
from .base import Correction, Step

# An excerpt of so many blocks and samples with fewer spikes or steps than this needs no repair:
# robust weights lose only the windows that those touch.
_EXCERPT_BLOCKS = 16
_EXCERPT_LENGTH = 2**13
_LEAST_DISTURBANCES = 10
# A repair draws Z towards its prediction, so it must cut the variance by a tenth. Empirical.
_LEAST_GAIN = 0.1


@dataclass(frozen=True, repr=False)
class Repair(Step):
    """Repair the local station: wholly, at `periods`, or by default where that does good."""

    name = "repair"
    wholly: bool = False
    periods: KeptPeriods | None = None

    def apply(self, stations: Stations, context: Context) -> Correction:
        local, remotes = stations.local, magnetic_remotes(stations)
        if not flag(self.wholly, "repair") and self.periods == ():
            return Correction(stations)
        if not self.wholly and self.periods is None and not _has_disturbances(local):
            return _declined(
                stations, "no_repair", "did not repair: there are hardly any spikes or steps"
            )
        if context.is_slow_to_read:
            local = context.hold(local)
        if self.wholly:
            return Correction(
                replace(stations, local=repair(local, *remotes, threads=context.threads))
            )
        # With no remote to tell them apart, the impulses in fast runs are mostly lightning's.
        slowest = min(run.sample_rate for run in local.runs)
        faster = [] if remotes else [run for run in local.runs if run.sample_rate > slowest]
        try:
            mended = repair(
                at_rate(local, slowest) if faster else local, *remotes, threads=context.threads
            )
        except MtsiftError as error:
            return _declined(
                stations, "repair_failed", f"the repair of spikes and steps failed: {error}"
            )
        local, periods = harmless_part(
            local,
            with_runs(mended, [*mended.runs, *faster]),
            remotes,
            periods=self.periods,
            least_gain=_LEAST_GAIN,
            threads=context.threads,
            memory_limit=context.room,
        )
        finding = Finding(
            "repair_judged", "step", in_words("the repair", periods, local), {"periods": periods}
        )
        return Correction(replace(stations, local=local), [finding], {"periods": periods})


def _declined(stations: Stations, code: str, text: str) -> Correction:
    return Correction(stations, [Finding(code, "step", text)], {"periods": ()})


def _has_disturbances(local: Recording) -> bool:
    excerpt = excerpt_of(local, _EXCERPT_LENGTH, _EXCERPT_BLOCKS)
    count = 0
    for run in excerpt.runs:
        if fields := {name: run.channels[name].samples for name in FIELDS if name in run}:
            count += sum(map(len, find_stretches(fields, threads=1).values()))
    return count >= _LEAST_DISTURBANCES
