"""The step that gives channels other gains and azimuths."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ..._base.errors import finite
from ..context import Context
from ..stations import Stations
from .base import Correction, Step


@dataclass(frozen=True, repr=False)
class Calibrate(Step):
    """Divide local channels by these gains, and set these azimuths."""

    name = "calibrate"
    by_default = False
    azimuths: Mapping[str, float] | None = None
    responses: Mapping[str, float] | None = None

    def apply(self, stations: Stations, context: Context) -> Correction:
        gains = {
            name: finite(gain, f"the response of {name}, unless Recording.calibrate gets it,")
            for name, gain in (self.responses or {}).items()
        }
        local = stations.local.orient(**(self.azimuths or {})).calibrate(**gains)
        return Correction(replace(stations, local=local))
