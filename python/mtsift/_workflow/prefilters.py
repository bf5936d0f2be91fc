"""The filters that a command or a survey file asks for by name."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from .. import filters
from .._base.errors import MtsiftError
from .._series.recording import Recording

SSA_WINDOW = 256


@dataclass(frozen=True)
class Prefilters:
    """They act on the local station, in this order."""

    lines: bool = False
    pulses: bool = False
    tides: bool = False
    despike: bool = False
    notch: Sequence[float] | float | None = None
    savgol: Sequence[int] | None = None
    ssa: Sequence[int] | str | None = None
    ssa_window: int = SSA_WINDOW
    filter_channels: Sequence[str] | None = None

    def idle(self) -> list[str]:
        """Warnings of the settings that no filter takes."""
        asked = any((self.lines, self.pulses, self.tides, self.despike, self.notch, self.savgol))
        idle = [] if asked or self.ssa or not self.filter_channels else ["--filter-channels"]
        idle += [] if self.ssa or self.ssa_window == SSA_WINDOW else ["--ssa-window"]
        return [f"{option} has no effect without its filter, such as --ssa" for option in idle]

    def applied(
        self, local: Recording, remotes: Sequence[Recording], threads: int | None
    ) -> Recording:
        return self.shaped(self.cleaned(local, threads), remotes)

    def cleaned(self, local: Recording, threads: int | None) -> Recording:
        """By the filters that find noise and subtract it."""
        channels = self.filter_channels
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
        """By those that have a passband."""
        channels = self.filter_channels
        if self.notch:
            local = filters.notch(local, self.notch, channels=channels)
        if self.savgol:
            *window, order = self.savgol
            if len(window) not in (1, 2):
                raise MtsiftError("--savgol takes WINDOW ORDER, or BEFORE AFTER ORDER")
            reach = window[0] if len(window) == 1 else (window[0], window[1])
            local = filters.savgol(local, reach, order, channels=channels)
        if self.ssa == "auto" and remotes:
            local = filters.ssa(local, self.ssa_window, remote=remotes[0], channels=channels)
        elif self.ssa:
            listed = self.ssa.split(",") if isinstance(self.ssa, str) else list(map(str, self.ssa))
            if not all(map(str.isdecimal, listed)):
                raise MtsiftError("--ssa takes components such as 1,2, or auto with a --remote")
            local = filters.ssa(local, self.ssa_window, list(map(int, listed)), channels=channels)
        return local
