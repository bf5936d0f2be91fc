"""What a step is."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar

from ..._base.errors import MtsiftError
from ..._base.text import settings_repr
from ..._results.findings import Finding
from ..._series.recording import Recording
from ..._series.station import with_runs
from ..context import Context
from ..stations import Stations


@dataclass(frozen=True)
class Correction:
    """What a step gives.

    Attributes:
        stations: corrected. What it adds to their steps and warnings becomes a finding too.
        choices: the settings that it was left to choose, as it chose them.
    """

    stations: Stations
    findings: Sequence[Finding] = ()
    choices: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, repr=False)
class Step:
    """Settings that correct stations. They must be plain values, so that a result can store them.

    Attributes:
        name: what a recipe calls it.
        by_default: whether the default recipe has it even if none of its options is given.
    """

    name: ClassVar[str]
    by_default: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for item in fields(self):
            object.__setattr__(self, item.name, frozen(getattr(self, item.name)))

    def apply(self, stations: Stations, context: Context) -> Correction:
        raise NotImplementedError

    def __repr__(self) -> str:
        return settings_repr(self)


def frozen(value: Any) -> Any:
    """Turn lists into tuples, so that settings compare alike wherever they came from."""
    return tuple(map(frozen, value)) if isinstance(value, (list, tuple)) else value


@dataclass(frozen=True, repr=False)
class UserStep(Step):
    """A user's function of the local station. A file keeps only its name."""

    label: str
    function: Callable[[Recording], Recording] | None = None

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.label

    def apply(self, stations: Stations, context: Context) -> Correction:
        if self.function is None:
            raise MtsiftError(
                f"the step {self.name} was a user's function, which a file does not hold: give it"
                f" again with recipe.replace({self.name!r}, function)"
            )
        local = stations.local
        changed = self.function(local)
        if not isinstance(changed, Recording):
            raise MtsiftError(
                f"the step {self.name} must return a Recording, not a {type(changed).__name__}"
            )
        # It may have built a new Recording, which has lost the station's history.
        changed = with_runs(changed, changed.runs)
        new_steps = [step for step in changed.steps if step not in local.steps]
        changed.steps = (*local.steps, *new_steps, f"applied the user's {self.name}")
        changed.warnings = tuple(dict.fromkeys([*local.warnings, *changed.warnings]))
        changed.name = changed.name or local.name
        changed.position = changed.position or local.position
        return Correction(replace(stations, local=changed))

    def __repr__(self) -> str:
        return self.name
