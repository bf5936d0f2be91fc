"""The step of the filters that a user asks for by name."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ... import filters
from ..._base.errors import MtsiftError
from ..._results.findings import Finding
from ..._series.recording import Recording
from ..context import Context
from ..stations import Stations
from .base import Correction, Step

_SSA_WINDOW = 256


@dataclass(frozen=True, repr=False)
class Filters(Step):
    """Filter the local station, in the order of these settings."""

    name = "filters"
    by_default = False
    lines: bool = False
    pulses: bool = False
    tides: bool = False
    despike: bool = False
    notch: Sequence[float] | float | None = None
    savgol: Sequence[int] | None = None
    ssa: Sequence[int] | str | None = None
    ssa_window: int = _SSA_WINDOW
    channels: Sequence[str] | None = None

    def apply(self, stations: Stations, context: Context) -> Correction:
        local = self.shaped(self.cleaned(stations.local, context.threads), stations.remotes)
        findings = [Finding("idle_option", "warning", text) for text in self.idle()]
        return Correction(replace(stations, local=local), findings)

    def idle(self) -> list[str]:
        """Return warnings of the settings that no filter takes."""
        asked = any((self.lines, self.pulses, self.tides, self.despike, self.notch, self.savgol))
        idle = [] if asked or self.ssa or not self.channels else ["filter_channels="]
        idle += [] if self.ssa or self.ssa_window == _SSA_WINDOW else ["ssa_window="]
        return [f"{option} has no effect without its filter, such as ssa=" for option in idle]

    def cleaned(self, local: Recording, threads: int | None) -> Recording:
        """Apply the filters that find noise and subtract it."""
        channels = self.channels
        if self.lines:
            local = filters.lines(local, channels=channels, threads=threads)
        if self.pulses:
            local = filters.pulses(local, channels=channels, threads=threads)
        if self.tides:
            local = filters.tides(local, channels=channels, threads=threads)
        if self.despike:
            local = filters.despike(local, channels=channels)
        return local

    def shaped(self, local: Recording, remotes: Sequence[Recording]) -> Recording:
        """Apply the filters that have a passband."""
        channels = self.channels
        if self.notch:
            local = filters.notch(local, self.notch, channels=channels)
        if self.savgol:
            *window, order = self.savgol
            if len(window) not in (1, 2):
                raise MtsiftError("savgol= takes WINDOW ORDER, or BEFORE AFTER ORDER")
            reach = window[0] if len(window) == 1 else (window[0], window[1])
            local = filters.savgol(local, reach, order, channels=channels)
        if self.ssa == "auto" and remotes:
            local = filters.ssa(local, self.ssa_window, remote=remotes[0], channels=channels)
        elif self.ssa:
            listed = self.ssa.split(",") if isinstance(self.ssa, str) else list(map(str, self.ssa))
            if not all(map(str.isdecimal, listed)):
                raise MtsiftError("ssa= takes components such as 1,2, or auto with a remote")
            local = filters.ssa(local, self.ssa_window, list(map(int, listed)), channels=channels)
        return local
