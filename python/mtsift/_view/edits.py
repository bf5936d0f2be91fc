"""What a user can change. Each edit gives another task, which a survey file can repeat."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from .._base.time import after, iso
from .._base.types import Array
from .._results.masking import PARTS, bands_in, checked_mask, parts_in
from .._series.recording import Recording
from .._series.station import seconds_into
from .._spectral.bands import is_near
from .._survey.plan import Task


def with_setting(task: Task, key: str, value: Any) -> Task:
    """None or an empty table leaves it to `process`."""
    settings = {**task.settings, key: value}
    if value is None or value == {}:
        del settings[key]
    return replace(task, settings=settings)


def estimator_name(task: Task) -> str | None:
    chosen = task.settings.get("estimator")
    return chosen.get("name") if isinstance(chosen, dict) else chosen


def _selection(task: Task) -> dict[str, Any]:
    select = task.settings.get("select", {})
    return {"auto": True} if select == "auto" else dict(select)


def _with_ranges(task: Task, key: str, ranges: Sequence[Sequence[Any]]) -> Task:
    selection = _selection(task) | {key: list(ranges)}
    return with_setting(task, "select", {name: own for name, own in selection.items() if own})


def _moment(local: Recording, seconds: float) -> str | float:
    """To within a sample."""
    rounded = round(float(seconds), max(0, math.ceil(math.log10(local.sample_rate))))
    return rounded if local.start is None else iso(after(local.start, rounded))


def _short(period: float) -> float:
    return float(f"{period:.5g}")


def excluding(task: Task, local: Recording, start: float, end: float) -> Task:
    """The times of all these edits are seconds from the first sample of `local`."""
    added = [_moment(local, start), _moment(local, end)]
    return _with_ranges(task, "exclude", [*_selection(task).get("exclude", ()), added])


def restoring(task: Task, local: Recording, start: float, end: float) -> Task:
    """Without the excluded stretches that this one touches."""
    kept = [
        (first, last)
        for first, last in _selection(task).get("exclude", ())
        if seconds_into(local, first, "a start", 0) > end
        or seconds_into(local, last, "an end", 0) < start
    ]
    return _with_ranges(task, "exclude", kept)


def rejecting(
    task: Task, local: Recording, period: float, stretches: Iterable[tuple[float, float]]
) -> Task:
    added = (
        [_short(period), _moment(local, start), _moment(local, end)] for start, end in stretches
    )
    return _with_ranges(task, "reject", [*_selection(task).get("reject", ()), *added])


def accepting(task: Task, period: float) -> Task:
    """With none of that band's windows rejected."""
    rejected = _selection(task).get("reject", ())
    return _with_ranges(task, "reject", [own for own in rejected if not is_near(own[0], period)])


def masking(task: Task, period: float, parts: Sequence[str] = ()) -> Task:
    """With no parts, the whole band is masked."""
    return with_setting(task, "mask", [*task.settings.get("mask", ()), [_short(period), *parts]])


def unmasking(task: Task, period: float, periods: Array, parts: Sequence[str] = ()) -> Task:
    """A masked range that holds that band gives way to its other bands, and its other parts."""
    chosen = is_near(period, periods)
    mask: list[list[Any]] = []
    for entry in checked_mask(task.settings.get("mask", ())):
        bands, covered = bands_in(periods, entry), parts_in(entry)
        left = [part for part in covered or PARTS if part not in (parts or PARTS)]
        if not bands[chosen].any() or left == covered != []:
            mask.append(entry)
            continue
        mask += [[_short(own), *covered] for own in periods[bands & ~chosen]]
        mask += [[_short(period), *left]] * bool(left)
    return with_setting(task, "mask", mask or None)
